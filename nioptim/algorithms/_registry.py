"""The optimisers by name."""

from typing import Any

from sklearn.base import clone

from .._optimizer import Optimizer
from .auto._auto import Auto
from .baselines._aco import ACO
from .baselines._ba import BA
from .baselines._bbo import BBO
from .baselines._cmaes import CMAES
from .baselines._cs import CS
from .baselines._de import DE
from .baselines._fa import FA
from .baselines._fpa import FPA
from .baselines._ga import GA
from .baselines._gsa import GSA
from .baselines._gwo import GWO
from .baselines._mfo import MFO
from .baselines._nsga2 import NSGA2
from .baselines._pso import PSO
from .baselines._random_search import RandomSearch
from .baselines._sms import SMS
from .papers._aft import AFT, CAFT, HAFT, SAFT
from .papers._alo import ALO, EALO, IALO, SaALO
from .papers._aoa import AOA
from .papers._moalo import MOALO

_PAPERS = (ALO, EALO, SaALO, IALO, MOALO, AOA, AFT, SAFT, HAFT, CAFT)
_RIVALS = (PSO, GA, DE, GWO, GSA, CS, FA, BA, FPA, MFO, BBO, ACO, SMS, CMAES, NSGA2, RandomSearch)

OPTIMIZERS: dict[str, type[Optimizer]] = {
    cls.__name__.lower(): cls for cls in (Auto, *_PAPERS, *_RIVALS)
}

_OTHERS_NAMES = {
    **dict.fromkeys(("maxiter", "maxfev", "maxfun"), "max_evals"),
    **dict.fromkeys(("seed", "rng"), "random_state"),
    "popsize": "population_size",
    "workers": "n_jobs",
    "integrality": "a dict space with nioptim.Integer",
}


def make_optimizer(optimizer: Any, **params: Any) -> Optimizer:
    """Return a new optimiser from a name, a class or an instance, which is left as it is."""
    if isinstance(optimizer, str):
        if optimizer.lower() not in OPTIMIZERS:
            raise ValueError(
                f"Unknown optimiser {optimizer!r}. Choose from {', '.join(OPTIMIZERS)}."
            )
        optimizer = OPTIMIZERS[optimizer.lower()]
    if isinstance(optimizer, type) and issubclass(optimizer, Optimizer):
        optimizer = optimizer()
    if not isinstance(optimizer, Optimizer):
        raise TypeError(f"Expected an optimiser or its name, not {optimizer!r}.")
    if foreign := sorted((params.keys() & _OTHERS_NAMES) - optimizer.get_params().keys()):
        raise ValueError(f"There is no parameter {foreign[0]}. Use {_OTHERS_NAMES[foreign[0]]}.")
    return clone(optimizer).set_params(**params)
