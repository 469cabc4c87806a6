"""Reads a study file."""

import contextlib
import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._access import access_of, restrict
from ..core._checks import check_keys, check_number, check_option, prefixed
from ..core._goal import make_goal
from ..execution.cluster._table import check_cluster
from ..programs._command import Command
from ..programs._readout import (
    check_constants,
    check_distinct,
    check_outputs,
    formulas_of,
    numeric_constants,
)
from ..run._opening import visit_run
from ..run._question import Wish
from ..run._run import Run
from ..run._settings import SETTINGS, Settings
from ..space._space import make_space
from ..space._variables import Categorical, Integer, Real
from ..space.region._formula import Formula, check_formulas
from ..space.region._region import Region, numeric_names
from ..versions._files import of_constants
from ..versions._fingerprint import Fingerprint
from ._command_section import check_command, check_templates, template_paths
from ._outputs import read_outputs
from ._toml import as_direction, as_number, parse

if TYPE_CHECKING:
    from .._optimizer import Optimizer

_SECTIONS = ("variables", "optimizer", "command", "outputs", "constraints", "constants", "cluster")
_RUN_KEYS = ("direction", "max_evals", "storage")
_TOP_KEYS = (*_RUN_KEYS, "workers", "reproducible")
_OFF_CENTRE = np.sqrt(3) / 100  # in the cube [-1, 1]^d


class Study:
    """A study file, checked: its space, goal, optimiser, command and cluster."""

    def __init__(self, path: Path) -> None:
        self.path, self._shown = path.absolute(), path
        with prefixed(self._shown):
            top = check_keys(parse(path), (*_SECTIONS, *_TOP_KEYS), "the file")
            self.workers = as_number(top.get("workers", 1))
            self.reproducible = top.get("reproducible", False)
            check_number("workers", self.workers, 1, whole=True)
            check_option("reproducible", self.reproducible, (False, True))
            if not isinstance(variables := top.get("variables"), dict) or not variables:
                raise ValueError("it needs a [variables] section with at least one variable.")
            self.space = {name: _variable(name, spec) for name, spec in variables.items()}
            self._read_parameters(top)
            self.constants = check_constants(top.get("constants", {}))
            for key in filter(self.constants.__contains__, _TOP_KEYS):
                raise ValueError(
                    f"{key} is under [constants], where it would not apply to the study. "
                    "Move it above the first section, or give the constant another name."
                )
            self._command = check_command(top.get("command") or {})
            self.cluster = check_cluster(top["cluster"]) if "cluster" in top else None
            self._read_question(top)

    def _read_parameters(self, top: dict[str, Any]) -> None:
        """Read [optimizer], and the top-level keys that are parameters of the optimiser too."""
        params = check_keys(top.get("optimizer", {}), None, "[optimizer]")
        self._name = params.pop("name", "auto")
        for key in _RUN_KEYS:
            if key in top and params.setdefault(key, top[key]) != top[key]:
                raise ValueError(f"{key} is given twice.")
        storage = Path(str(params.pop("storage", f"{self.path.stem}.db"))).expanduser()
        self.storage = self.path.parent / storage
        self._params = {key: as_number(value) for key, value in params.items()}
        if "direction" in self._params:
            self._params["direction"] = as_direction(self._params["direction"])

    def _read_question(self, top: dict[str, Any]) -> None:
        """Read the objectives, limits and constraints, and check every name and formula."""
        goals, limits, self._sources, files = read_outputs(top.get("outputs", {}), self.path.parent)
        self.inputs = [*files, *template_paths(self._command, self.path.parent).values()]
        self.access = access_of(self.path, *self.inputs)
        if self._sources:
            if not goals:
                raise ValueError("at least one of [outputs] needs a goal, or a match.")
            if "direction" in self._params:
                raise ValueError("with [outputs], leave out direction: the output's goal says it.")
            more = self._params.get("limits") or {}
            if not isinstance(more, dict) or more.keys() & limits.keys():
                raise ValueError(
                    "with [outputs], leave out limits: give each output a min or a max."
                )
            self._params |= {"direction": goals, "limits": more | limits}

        space = make_space(self.space)
        # An output with no source is one that `tell` brings.
        read = check_outputs({n: s for n, s in self._sources.items() if s}, ".")
        outputs, formulas = self._sources.keys() | read.keys(), formulas_of(read)
        if twice := sorted(outputs & set(space.names)):
            raise ValueError(f"{twice[0]!r} names both a variable and an output.")
        check_distinct(self.constants, space.names, "a variable")
        check_distinct(self.constants, outputs, "an output")
        numbers = [*numeric_names(space), *numeric_constants(self.constants)]
        check_formulas(formulas, [*numbers, *outputs])
        check_templates(self._command, self.path.parent, [*space.names, *self.constants], numbers)
        rules = top.get("constraints", [])
        rules = tuple(rules) if isinstance(rules, list) else (rules,)
        _refuse_constants(rules, self.constants)
        self.region = Region(None, space, rules)
        direction, limits = (
            self._params.get("direction", "minimize"),
            self._params.get("limits") or {},
        )
        self.goal = make_goal(direction, limits)
        self.wish = Wish(space, direction, limits, formulas, rules)

    def first_point(self) -> dict[str, Any]:
        """Return `x0`, or else a point near the middle whose numbers have all their digits.

        A round one would hide a program's trouble with long numbers.
        """
        space, x0 = self.region.space, self._params.get("x0")
        if x0:
            return space.named(space.many_codes(x0)[0])
        point = np.where(space.levels, 0, _OFF_CENTRE)[None]
        return space.named(space.decode(self.region.repair(point))[0])

    def optimizer(self) -> "Optimizer":
        """Return the study's optimiser, with its space and storage set."""
        from ..algorithms._registry import make_optimizer  # slow, since it imports scikit-learn

        with prefixed(self._shown):
            optimizer = make_optimizer(self._name)
            allowed = optimizer.get_params().keys() - {"space", "constraints", "n_jobs"}
            params = check_keys(self._params, allowed, "[optimizer]")
            optimizer._texts = (self.wish.formulas, self.wish.rules)
            optimizer._expected, optimizer._access = self.fingerprint(), self.access
            self._restrict_run()
            return optimizer.set_params(space=self.space, storage=self.storage, **params)

    def visit(self, *, any_question: bool = False, with_model: bool = False) -> Run:
        """Open the stored run without its algorithm.

        With `any_question`, it may differ from the study's. `with_model` gives it the simulator's
        fingerprint, which takes time.
        """
        if not self.storage.exists():
            raise FileNotFoundError(
                f"{self._shown} has not been started: there is no {self.storage}."
            )
        settings = Settings(**{name: self._params[name] for name in SETTINGS & set(self._params)})
        settings.check()
        run = visit_run(self.storage, settings, None if any_question else self.wish)
        run.expected = self.fingerprint() if with_model else None
        self._restrict_run()
        return run

    def _restrict_run(self) -> None:
        trials = self.path.with_name(self._default_folder)  # a named folder may be shared
        for path in (self.storage, f"{self.storage}-journal", trials):
            restrict(path, self.access)

    def fingerprint(self) -> Fingerprint:
        """Return the simulator's fingerprint; only the constants, if its program is not here."""
        with contextlib.suppress(OSError, ValueError), warnings.catch_warnings(action="ignore"):
            return self.command()._fingerprint()
        return Fingerprint(of_constants(self.constants))

    @property
    def folder(self) -> Path:
        """Where the trials' folders go."""
        name = self._command.get("folder")
        return self.path.parent / Path(str(name or self._default_folder)).expanduser()

    @property
    def _default_folder(self) -> str:
        return f"{self.path.stem}-trials"

    @property
    def has_command(self) -> bool:
        return bool(self._command.keys() & {"args", "steps"})

    def command(self) -> Command:
        with prefixed(self._shown), contextlib.chdir(self.path.parent):
            allowed = inspect.signature(Command).parameters.keys() - {"outputs", "constants"}
            options = check_keys(self._command, allowed, "[command]")
            options["folder"] = self.folder
            if not self.has_command:
                raise ValueError("it needs a [command] section with args or steps, to be run.")
            command = Command(**options, outputs=self._sources, constants=self.constants)
        command._access &= self.access
        return command


def _refuse_constants(rules: tuple[Any, ...], constants: dict[str, Any]) -> None:
    """Refuse a constraint that names a constant: a new model would change the feasible region."""
    for index, rule in enumerate(rules):
        with prefixed(f"In constraints[{index}]"):
            if named := sorted(Formula(rule).names & constants.keys()):
                raise ValueError(
                    f"{named[0]} is a constant, which belongs to the model and not to the space. "
                    "Write its number, or give an output with that formula a min or a max."
                )


def _variable(name: str, spec: Any) -> Any:
    """Return the `Real`, `Integer` or `Categorical` that an entry of [variables] describes."""
    if isinstance(spec, list) and all(isinstance(choice, str) for choice in spec):
        return Categorical(spec)
    if not isinstance(spec, dict):
        raise ValueError(
            f"write variable {name!r} as {{ low = ..., high = ... }} or {{ choices = [...] }}."
        )
    fields = check_keys(spec, None, name)
    kind = str(fields.pop("type", "categorical" if "choices" in fields else "real")).strip().lower()
    kinds: dict[str, Any] = {"real": Real, "integer": Integer, "categorical": Categorical}
    kind = {"int": "integer", "float": "real"}.get(kind, kind)
    check_option(f"the type of variable {name!r}", kind, list(kinds))
    parameters = inspect.signature(kinds[kind]).parameters
    check_keys(fields, parameters, f"variable {name!r}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in fields:
            raise ValueError(f"variable {name!r} needs {key}.")
    check_option(f"log, for variable {name!r},", fields.get("log", False), (False, True))
    return kinds[kind](**{key: as_number(value) for key, value in fields.items()})
