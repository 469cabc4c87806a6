"""Reads a study file."""

import contextlib
import inspect
import re
import tomllib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._checks import check_keys, check_number, check_option, prefixed
from ..core._goal import make_goal
from ..core._text import decode, parse_number
from ..execution.external._command import Command
from ..execution.external._output import SOURCES
from ..execution.external._readout import check_outputs, formulas_of
from ..run._opening import visit_run
from ..run._question import Wish
from ..run._run import Run
from ..run._settings import SETTINGS, Settings
from ..space._space import make_space
from ..space._variables import Categorical, Integer, Real
from ..space.region._formula import check_formulas
from ..space.region._region import Region, numeric_names

if TYPE_CHECKING:
    from .._optimizer import Optimizer

_SECTIONS = ("variables", "optimizer", "command", "outputs", "constraints", "cluster")
_RUN_KEYS = ("direction", "max_evals", "storage")
_LARGEST, _DEEPEST = 10_000_000, 50
_OFF_CENTRE = np.sqrt(3) / 100  # in the cube [-1, 1]^d
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212\u200b", '"""\'\' - ')


class Study:
    def __init__(self, path: Path) -> None:
        self.path, self._shown = path.absolute(), path
        with prefixed(self._shown):
            top = check_keys(
                _parse(path), (*_SECTIONS, *_RUN_KEYS, "workers", "reproducible"), "the file"
            )
            self.workers = _numeric(top.get("workers", 1))
            self.reproducible = top.get("reproducible", False)
            check_number("workers", self.workers, 1, whole=True)
            check_option("reproducible", self.reproducible, (False, True))
            if not isinstance(variables := top.get("variables"), dict) or not variables:
                raise ValueError("it needs a [variables] section with at least one variable.")
            self.space = {name: _variable(name, spec) for name, spec in variables.items()}
            self._read_parameters(top)
            self._command, self.cluster = top.get("command"), top.get("cluster")
            self._read_question(top)

    def _read_parameters(self, top: dict[str, Any]) -> None:
        params = check_keys(top.get("optimizer", {}), None, "[optimizer]")
        self._name = params.pop("name", "auto")
        for key in _RUN_KEYS:
            if key in top and params.setdefault(key, top[key]) != top[key]:
                raise ValueError(f"{key} is given twice.")
        storage = Path(str(params.pop("storage", f"{self.path.stem}.db"))).expanduser()
        self.storage = self.path.parent / storage
        self._params = {key: _numeric(value) for key, value in params.items()}
        if "direction" in self._params:
            self._params["direction"] = _direction(self._params["direction"])

    def _read_question(self, top: dict[str, Any]) -> None:
        outputs = top.get("outputs", {})
        if not isinstance(outputs, dict):
            raise ValueError(f"[outputs] must be a table of names, not {outputs!r}.")
        goals, limits, self._sources = {}, {}, {}
        for name, given in outputs.items():
            allowed = (*SOURCES, "file", "goal", "min", "max")
            spec = check_keys(
                {"pattern": given} if isinstance(given, str) else given, allowed, f"outputs.{name}"
            )
            if "goal" in spec:
                goals[name] = _direction(spec.pop("goal"))
                check_option(f"The goal of outputs.{name}", goals[name], ("minimize", "maximize"))
            if spec.keys() & {"min", "max"}:
                limits[name] = tuple(_numeric(spec.pop(end, None)) for end in ("min", "max"))
            self._sources[name] = spec
        if outputs:
            if not goals:
                raise ValueError("at least one of [outputs] needs a goal.")
            if "direction" in self._params:
                raise ValueError("with [outputs], leave out direction: the output's goal says it.")
            self._params |= {"direction": goals, "limits": limits}

        space = make_space(self.space)
        # An output with no source is one that `tell` brings.
        formulas = formulas_of(check_outputs({n: s for n, s in self._sources.items() if s}, "."))
        if twice := sorted(outputs.keys() & set(space.names)):
            raise ValueError(f"{twice[0]!r} names both a variable and an output.")
        check_formulas(formulas, [*numeric_names(space), *outputs])
        rules = top.get("constraints", [])
        rules = tuple(rules) if isinstance(rules, list) else (rules,)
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
        from ..algorithms._registry import make_optimizer  # it takes scikit-learn, and a second

        with prefixed(self._shown):
            optimizer = make_optimizer(self._name)
            allowed = optimizer.get_params().keys() - {"space", "constraints", "n_jobs"}
            params = check_keys(self._params, allowed, "[optimizer]")
            optimizer._texts = (self.wish.formulas, self.wish.rules)
            return optimizer.set_params(space=self.space, storage=self.storage, **params)

    def visit(self, *, any_question: bool = False) -> Run:
        if not self.storage.exists():
            raise FileNotFoundError(
                f"{self._shown} has not been started: there is no {self.storage}."
            )
        settings = Settings(**{name: self._params[name] for name in SETTINGS & set(self._params)})
        settings.check()
        return visit_run(self.storage, settings, None if any_question else self.wish)

    @property
    def folder(self) -> Path:
        name = check_keys(self._command or {}, None, "[command]").get("folder")
        return self.path.parent / Path(str(name or f"{self.path.stem}-trials")).expanduser()

    def command(self) -> Command:
        with prefixed(self._shown):
            allowed = inspect.signature(Command).parameters.keys() - {"outputs"}
            options = check_keys(self._command or {}, allowed, "[command]")
            if not options.keys() & {"args", "steps"}:
                raise ValueError("it needs a [command] section with args or steps, to be run.")
            options |= {
                key: _numeric(options[key]) for key in options.keys() & {"timeout", "retries"}
            }
            with contextlib.chdir(self.path.parent):
                options["folder"] = self.folder
                return Command(**options, outputs=self._sources)


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if data.startswith(b"SQLite format 3"):
        raise ValueError("this is a database. Give the study's .toml file.")
    if len(data) > _LARGEST:
        raise ValueError(f"a study file may have at most {_LARGEST:,} bytes.")
    guess = f"{path} is not Unicode, so it was read as cp1252. Save it as UTF-8."
    text = re.sub(r"\r+\n?", "\n", decode(data, lambda: warnings.warn(guess, stacklevel=1))).rstrip(
        "\x1a\0"
    )
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return _load(text)
    try:  # as a word processor leaves it
        return _load(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = ""
        if "\\" in line:
            hint = " Put text with backslashes in single quotes."
        elif re.search(r"\d,\d", line):
            hint = " Write numbers with a decimal point, and no thousands separator."
        raise ValueError(f"{error}: {line[:100]!r}.{hint}") from None


def _load(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time and memory over a dotted key.
    if not re.search(
        rf"(\.[ \t]*+(\w[\w-]*+|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}", text
    ):
        with contextlib.suppress(RecursionError):
            if _depth(data := tomllib.loads(text)) <= _DEEPEST:
                return data
    raise ValueError(f"it is nested more than {_DEEPEST} deep.")


def _depth(data: Any) -> int:
    items = data.values() if isinstance(data, dict) else data if isinstance(data, list) else None
    return 0 if items is None else 1 + max(map(_depth, items), default=0)


def _direction(text: Any) -> Any:
    if isinstance(text, list):
        return list(map(_direction, text))
    return text.strip().lower().replace("ise", "ize") if isinstance(text, str) else text


def _numeric(value: Any) -> Any:
    """Take "300" and 3e2 for 300."""
    if isinstance(value, str) and (number := parse_number(value)) is not None:
        value = number
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _variable(name: str, spec: Any) -> Any:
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
    return kinds[kind](**{key: _numeric(value) for key, value in fields.items()})
