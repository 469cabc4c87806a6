"""A command's outputs: how they are described, and what a finished folder gives for them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core._checks import check_keys, check_number, check_option, prefixed
from ..core._told import Remarks, value_name
from ..space.region._formula import REDUCTIONS, check_formulas, derive, inputs_of
from ..tables._numbers import Unsettled
from ._columns import WEIGHTED
from ._folders import inside_folder
from ._logs import compile_marker, compile_pattern
from ._output import Reading, read, read_plain

_SOURCES = ("pattern", "key", "column", "formula")
_OPTIONS = {  # and the sources that each goes with
    "reduce": ("pattern", "key", "column"),
    "last": ("pattern", "key", "column"),
    "after": ("pattern", "column"),
    "axis": ("column",),
}
OUTPUT_KEYS = (*_SOURCES, "file", *_OPTIONS)


def axis_name(output: str) -> str:
    return f"{output}_axis"


def is_curve(spec: Mapping[str, Any]) -> bool:
    return bool(spec.get("reduce", "none" if "axis" in spec else "last") == "none")


def check_outputs(outputs: Any, default_file: str) -> dict[str, dict[str, Any]]:
    """Return how each output is read. A curve's `axis` becomes an output of its own.

    Both then have as `table` the heading, if either has one, by which their rows are found.
    """
    if not isinstance(outputs, Mapping):
        raise TypeError(f"outputs must map names to where they are found, not {outputs!r}.")
    checked = {}
    for name, given in outputs.items():
        where = f"outputs.{name}"
        spec = check_keys(
            {"pattern": given} if isinstance(given, str) else given, OUTPUT_KEYS, where
        )
        with prefixed(f"In {where}"):
            _check_source(spec)
            _check_rows(spec)
            checked[name] = spec
            spec["file"] = inside_folder(spec.get("file", default_file))
            if is_curve(spec) and (axis := spec.pop("axis", None)) is not None:
                if axis_name(name) in outputs:
                    raise ValueError(f"Its axis is the output {axis_name(name)}, which is taken.")
                headings = [key for key in (spec["column"], axis) if isinstance(key, str)]
                spec |= {"reduce": "none"} | ({"table": headings[0]} if headings else {})
                checked[axis_name(name)] = spec | {"column": axis}
    check_formulas(formulas_of(checked), None)
    return checked


def check_constants(constants: Any) -> dict[str, Any]:
    """Return the constants as plain numbers and text."""
    if not isinstance(constants, Mapping):
        raise TypeError(f"constants must map names to numbers or text, not {constants!r}.")
    checked: dict[str, Any] = {}
    for name, value in constants.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"A constant's name has letters, digits and _, unlike {name!r}.")
        if name in ("e", "pi"):
            raise ValueError(f"Formulas have their own {name}. Give the constant another name.")
        if isinstance(value, str):
            checked[name] = value
        elif isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            checked[name] = int(value) if isinstance(value, Integral) else float(value)
        else:
            raise TypeError(f"constants.{name} must be a finite number or text, not {value!r}.")
    return checked


def check_distinct(constants: Collection[str], names: Collection[str], kind: str) -> None:
    """Refuse a constant whose name is among `names`, which are of that `kind`."""
    if twice := [name for name in constants if name in names]:
        raise ValueError(f"{twice[0]!r} names both a constant and {kind}.")


def numeric_constants(constants: Mapping[str, Any]) -> list[str]:
    return [name for name, value in constants.items() if not isinstance(value, str)]


def _check_source(spec: Mapping[str, Any]) -> None:
    """Check that an output has exactly one source, and only the options that go with it."""
    if len(sources := spec.keys() & _SOURCES) != 1:
        raise ValueError(f"It needs exactly one of {', '.join(_SOURCES)}.")
    (source,) = sources
    for option in spec.keys() & _OPTIONS:
        if source not in _OPTIONS[option]:
            raise ValueError(f"{option} goes with {' or '.join(_OPTIONS[option])}, not {source}.")
    if source == "pattern":
        compile_pattern(spec[source])
    for key in spec.keys() & {"key", "column", "formula", "axis"}:
        if key in ("column", "axis") and not isinstance(spec[key], str):
            check_number("A column's number", spec[key], 1, whole=True)
        elif not (isinstance(spec[key], str) and spec[key]):
            raise ValueError(f"Its {key} must be text, not {spec[key]!r}.")


def _check_rows(spec: Mapping[str, Any]) -> None:
    """Check the keys that choose among rows or matches, and reduce them."""
    reduce = spec.get("reduce", "none" if "axis" in spec else "last")
    check_option("reduce", reduce, (*REDUCTIONS, "integral", "none"))
    if "axis" in spec and reduce not in (*WEIGHTED, "none"):
        raise ValueError(f"An axis goes with a curve, or with {[*WEIGHTED]}, not with {reduce!r}.")
    if reduce == "integral" and "axis" not in spec:
        raise ValueError("An integral needs a column, and an axis to be taken along.")
    if "last" in spec:
        check_number("last", spec["last"], 1, whole=True)
        if reduce == "last":
            raise ValueError('Say what to make of the last rows, as in reduce = "mean".')
    if "after" in spec:
        with prefixed("after"):
            compile_marker(spec["after"])


class Readout(NamedTuple):
    """All that was read from a trial's folder, by name. Constraints are "g1" and so on."""

    found: dict[str, Reading]
    missing: dict[str, str]  # with the reasons
    constraints: list[str]
    unsettled: Collection[str] = ()  # the missing that only a change of their reading can mend

    def doubt(self) -> str:
        return ". ".join(f"outputs.{name}: {self.missing[name]}" for name in self.unsettled)


def formulas_of(outputs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Return the formula of each output that has one."""
    return {name: spec["formula"] for name, spec in outputs.items() if "formula" in spec}


def read_numbers(file: Path, count: int) -> Readout:
    """Read a last line that holds `count` values, and then the constraints."""
    names = [value_name(index) for index in range(count)] if count > 1 else ["value"]
    try:
        readings = read_plain(file, count)
    except ValueError as error:
        return Readout({}, dict.fromkeys(names, str(error)), [])
    constraints = [f"g{number + 1}" for number in range(len(readings) - count)]
    return Readout(dict(zip(names + constraints, readings)), {}, constraints)


def read_folder(
    find: Callable[[str], list[Path]],
    file: str,
    outputs: Mapping[str, Mapping[str, Any]],
    constraints: Sequence[str],
    x: Mapping[str, Any],
) -> Readout:
    """Read the outputs and constraints. `find` gives a name's files, and `x` has the constants."""
    specs = {
        f"g{n}": {"pattern": pattern, "file": file} for n, pattern in enumerate(constraints, 1)
    }
    unsettled: list[str] = []
    readout, formulas = Readout({}, {}, list(specs), unsettled), formulas_of(outputs)
    for name, spec in {**outputs, **specs}.items():
        try:
            if name not in formulas:
                *earlier, path = find(spec["file"])
                readout.found[name] = read(path, spec, earlier)
        except ValueError as error:
            readout.missing[name] = str(error)
            unsettled += [name] * isinstance(error, Unsettled)
    known = dict.fromkeys(readout.missing) | {name: r.value for name, r in readout.found.items()}
    values = {**x, **known}
    for name, number in derive(formulas, values).items():
        if np.isnan(number).any() and (reason := _lacking_input(formulas[name], values)):
            readout.missing[name], values[name] = reason, None
        else:
            readout.found[name] = Reading(number, formulas[name])
    return readout


def _lacking_input(formula: str, values: Mapping[str, Any]) -> str:
    """Return why a formula has no value, if one of its inputs is text or unread; or else ""."""
    for name in sorted(inputs_of(formula) & values.keys()):
        if isinstance(value := values[name], str):
            return f"its formula needs {name}, which is the text {value!r} and not a number"
        if value is None:
            return f"its formula needs {name}"
    return ""


def to_result(readout: Readout, needed: list[str] | None) -> tuple[Any, Any, Remarks]:
    """Return a value, its constraints, and why any number is missing. The run judges the rest.

    The value is a dict if outputs have names, of which those `needed` must be numbers.
    """
    unread = dict(readout.missing)
    values = dict.fromkeys(unread, math.nan) | {k: r.value for k, r in readout.found.items()}
    for name in values if needed is None else [*needed, *readout.constraints]:
        if isinstance(value := values[name], str):
            unread[name], values[name] = f"{value!r} is not a number", math.nan
        elif isinstance(value, float) and math.isnan(value):
            unread.setdefault(name, f"the program reported {[value]}")
    constraints = [values.pop(name) for name in readout.constraints]
    if needed is not None:
        return values, constraints, Remarks(unread=unread)
    if unread:
        return None, (), Remarks(reason=next(iter(unread.values())))
    numbers = list(values.values())
    return numbers if numbers[1:] else numbers[0], constraints, Remarks()
