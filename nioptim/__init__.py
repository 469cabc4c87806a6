"""Black-box, derivative-free optimisation in the style of scikit-learn.

It is for slow simulators, fits to data, hyperparameters and plain functions. Problems may be
constrained, mixed-integer, noisy or multi-objective. The default, `Auto`, is Bayesian optimisation
followed by CMA-ES. Beside it are the Ant Lion Optimizer (`ALO`), the Arithmetic Optimization
Algorithm (`AOA`), Ali Baba and the Forty Thieves (`AFT`) and their variants, both as published and
bias-corrected, with baselines such as `PSO` and `DE`.
"""

import typing as _typing
from importlib import import_module as _import_module

from . import _old_pickles

__version__ = "0.3.0"

__all__ = [
    "ACO",
    "AFT",
    "ALO",
    "AOA",
    "BA",
    "BBO",
    "CAFT",
    "CMAES",
    "CS",
    "DE",
    "EALO",
    "FA",
    "FPA",
    "GA",
    "GSA",
    "GWO",
    "HAFT",
    "IALO",
    "MFO",
    "MOALO",
    "NSGA2",
    "OPTIMIZERS",
    "PSO",
    "SAFT",
    "SMS",
    "Auto",
    "Categorical",
    "CenterBias",
    "Command",
    "Comparison",
    "Context",
    "Integer",
    "Match",
    "NatureFeatureSelector",
    "NatureSearchCV",
    "Optimizer",
    "Outcome",
    "Problem",
    "RandomSearch",
    "Real",
    "Results",
    "SaALO",
    "Screened",
    "State",
    "StorageError",
    "Table",
    "Trial",
    "center_bias",
    "compare",
    "diagnostics",
    "load",
    "load_study",
    "minimize",
    "plot",
    "problems",
    "report",
]

# Each name is imported when it is first used, so that the command starts at once.
_HOMES = {
    "._load": "load",
    "._minimize": "minimize",
    ".study._loading": "load_study",
    ".algorithms.papers._aft": "AFT CAFT HAFT SAFT",
    ".algorithms.papers._alo": "ALO EALO IALO SaALO",
    ".algorithms.papers._aoa": "AOA",
    ".algorithms.auto._auto": "Auto",
    ".algorithms.baselines._cmaes": "CMAES",
    ".algorithms.baselines._de": "DE",
    ".algorithms.baselines._ga": "GA",
    ".algorithms.baselines._random_search": "RandomSearch",
    ".algorithms.baselines._nsga2": "NSGA2",
    ".algorithms.papers._moalo": "MOALO",
    ".algorithms.baselines._aco": "ACO",
    ".algorithms.baselines._bbo": "BBO",
    ".algorithms.baselines._mfo": "MFO",
    ".algorithms.baselines._sms": "SMS",
    ".algorithms.baselines._ba": "BA",
    ".algorithms.baselines._cs": "CS",
    ".algorithms.baselines._fa": "FA",
    ".algorithms.baselines._fpa": "FPA",
    ".search._selector": "NatureFeatureSelector",
    ".algorithms._registry": "OPTIMIZERS",
    ".algorithms._screened": "Screened",
    ".algorithms.baselines._gsa": "GSA",
    ".algorithms.baselines._gwo": "GWO",
    ".algorithms.baselines._pso": "PSO",
    ".analysis._bias": "CenterBias center_bias",
    ".analysis._compare": "compare",
    ".analysis._comparison": "Comparison",
    ".web._report": "report",
    ".tables._table": "Table",
    ".programs._command": "Command",
    ".core._hooks": "Context Results State",
    ".core._match": "Match",
    "._optimizer": "Optimizer",
    ".storage._run_file": "StorageError",
    ".core._trial": "Outcome Trial",
    ".problems": "Problem",
    ".search._search": "NatureSearchCV",
    ".space._variables": "Categorical Integer Real",
}

if _typing.TYPE_CHECKING:
    from . import diagnostics, plot, problems
    from ._load import load
    from ._minimize import minimize
    from ._optimizer import Optimizer
    from .algorithms._registry import OPTIMIZERS
    from .algorithms._screened import Screened
    from .algorithms.auto._auto import Auto
    from .algorithms.baselines._aco import ACO
    from .algorithms.baselines._ba import BA
    from .algorithms.baselines._bbo import BBO
    from .algorithms.baselines._cmaes import CMAES
    from .algorithms.baselines._cs import CS
    from .algorithms.baselines._de import DE
    from .algorithms.baselines._fa import FA
    from .algorithms.baselines._fpa import FPA
    from .algorithms.baselines._ga import GA
    from .algorithms.baselines._gsa import GSA
    from .algorithms.baselines._gwo import GWO
    from .algorithms.baselines._mfo import MFO
    from .algorithms.baselines._nsga2 import NSGA2
    from .algorithms.baselines._pso import PSO
    from .algorithms.baselines._random_search import RandomSearch
    from .algorithms.baselines._sms import SMS
    from .algorithms.papers._aft import AFT, CAFT, HAFT, SAFT
    from .algorithms.papers._alo import ALO, EALO, IALO, SaALO
    from .algorithms.papers._aoa import AOA
    from .algorithms.papers._moalo import MOALO
    from .analysis._bias import CenterBias, center_bias
    from .analysis._compare import compare
    from .analysis._comparison import Comparison
    from .core._hooks import Context, Results, State
    from .core._match import Match
    from .core._trial import Outcome, Trial
    from .problems import Problem
    from .programs._command import Command
    from .search._search import NatureSearchCV
    from .search._selector import NatureFeatureSelector
    from .space._variables import Categorical, Integer, Real
    from .storage._run_file import StorageError
    from .study._loading import load_study
    from .tables._table import Table
    from .web._report import report
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names.split()), None)
        module = _import_module(home or f".{name}", __name__)
        globals()[name] = getattr(module, name) if home else module
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})


_old_pickles.install()
