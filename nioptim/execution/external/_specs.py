"""Checks how a command's outputs and constants are described."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from ...core._checks import check_keys, check_number, check_option, prefixed
from ...space.region._formula import REDUCTIONS, check_formulas
from ._patterns import compile_marker, compile_pattern
from ._readout import formulas_of, inside_folder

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


def check_outputs(outputs: Any, default_file: str) -> dict[str, dict[str, Any]]:
    """Return how each output is read. An `axis` becomes an output of its own.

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
            if (axis := spec.pop("axis", None)) is not None:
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
    check_option("reduce", reduce, (*REDUCTIONS, "none"))
    if "axis" in spec and reduce != "none":
        raise ValueError(f'An axis belongs to a curve, so reduce must be "none", not {reduce!r}.')
    if "last" in spec:
        check_number("last", spec["last"], 1, whole=True)
        if reduce == "last":
            raise ValueError('Say what to make of the last rows, as in reduce = "mean".')
    if "after" in spec:
        with prefixed("after"):
            compile_marker(spec["after"])
