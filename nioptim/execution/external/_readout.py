"""Turns a finished trial's folder into its outcome."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...core._checks import check_keys, check_number, prefixed
from ...core._trial import Outcome
from ...space.region._formula import check_formulas, derive
from ._output import SOURCES, Reading, compile_pattern, read, read_last_line


class Readout(NamedTuple):
    """By name: the outputs, or else "value"; and the constraints, as "g1" and so on."""

    found: dict[str, Reading]
    missing: dict[str, str]  # with the reasons
    constraints: list[str]


def inside_folder(name: Any) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{str(name)!r} must lie in the trial's folder, or trials would share it.")
    return str(name)


def check_outputs(outputs: Any, default_file: str) -> dict[str, dict[str, Any]]:
    if not isinstance(outputs, Mapping):
        raise TypeError(f"outputs must map names to where they are found, not {outputs!r}.")
    checked = {}
    for name, given in outputs.items():
        where = f"outputs.{name}"
        spec = check_keys(
            {"pattern": given} if isinstance(given, str) else given, (*SOURCES, "file"), where
        )
        with prefixed(f"In {where}"):
            if len(sources := spec.keys() & SOURCES) != 1:
                raise ValueError(f"It needs exactly one of {', '.join(SOURCES)}.")
            (source,) = sources
            if source == "pattern":
                compile_pattern(spec[source])
            elif source == "column" and not isinstance(spec[source], str):
                check_number("A column's number", spec[source], 1, whole=True)
            elif not (isinstance(spec[source], str) and spec[source]):
                raise ValueError(f"Its {source} must be text, not {spec[source]!r}.")
            checked[name] = spec | {"file": inside_folder(spec.get("file", default_file))}
    check_formulas(formulas_of(checked), None)
    return checked


def formulas_of(outputs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    return {name: spec["formula"] for name, spec in outputs.items() if "formula" in spec}


def read_folder(
    folder: Path,
    file: str,
    outputs: Mapping[str, Mapping[str, Any]],
    constraints: Sequence[str],
    x: Mapping[str, Any],
) -> Readout:
    """With no `outputs`, the last line of `file` holds the value and the constraints."""
    if not outputs:
        try:
            value, *rest = read_last_line(folder / file)
        except ValueError as error:
            return Readout({}, {"value": str(error)}, [])
        numbered = {f"g{number}": reading for number, reading in enumerate(rest, 1)}
        return Readout({"value": value, **numbered}, {}, list(numbered))

    specs = {
        f"g{n}": {"pattern": pattern, "file": file} for n, pattern in enumerate(constraints, 1)
    }
    readout, formulas = Readout({}, {}, list(specs)), formulas_of(outputs)
    for name, spec in {**outputs, **specs}.items():
        try:
            if name not in formulas:
                readout.found[name] = read(folder / spec["file"], spec)
        except ValueError as error:
            readout.missing[name] = str(error)
    known = dict.fromkeys(readout.missing) | {name: r.value for name, r in readout.found.items()}
    for name, number in derive(formulas, {**x, **known}).items():
        readout.found[name] = Reading(number, formulas[name])
    return readout


def to_outcome(readout: Readout, needed: Collection[str], named: bool) -> tuple[Outcome, bool]:
    """Also say whether it succeeded: whether the `needed` outputs and constraints are numbers."""
    problems = dict(readout.missing)
    values = dict.fromkeys(problems, math.nan) | {k: r.value for k, r in readout.found.items()}
    for name in [*needed, *readout.constraints]:
        if isinstance(value := values[name], str):
            problems[name], values[name] = f"{value!r} is not a number", math.nan
        elif math.isnan(value) or (math.isinf(value) and name in list(needed)[:1]):
            problems.setdefault(name, f"the program reported {[value]}")
    success = not problems.keys() & {*needed, *readout.constraints}
    constraints = [values.pop(name) for name in readout.constraints]
    if not named:
        note = next(iter(problems.values()), "")
        return (
            Outcome(values["value"], constraints) if success else Outcome(None, note=note)
        ), success
    reasons: dict[str, list[str]] = {}
    for name, reason in problems.items():
        reasons.setdefault(reason, []).append(name)
    note = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
    return Outcome(values, constraints, note), success
