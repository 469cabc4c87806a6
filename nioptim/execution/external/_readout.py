"""Turns a finished trial's folder into its outcome."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core._told import value_name
from ...core._trial import Outcome
from ...space.region._formula import derive, inputs_of
from ._output import Reading, read, read_plain


class Readout(NamedTuple):
    """All that was read from a trial's folder, by name. Constraints are "g1" and so on."""

    found: dict[str, Reading]
    missing: dict[str, str]  # with the reasons
    constraints: list[str]


def inside_folder(name: Any) -> str:
    """Return a file's name as text, or raise if it leads out of the trial's folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{str(name)!r} must lie in the trial's folder, or trials would share it.")
    return str(name)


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
    find: Callable[[str], Path],
    file: str,
    outputs: Mapping[str, Mapping[str, Any]],
    constraints: Sequence[str],
    x: Mapping[str, Any],
) -> Readout:
    """Read the outputs and constraints. `find` gives a file's path, and `x` has the constants."""
    specs = {
        f"g{n}": {"pattern": pattern, "file": file} for n, pattern in enumerate(constraints, 1)
    }
    readout, formulas = Readout({}, {}, list(specs)), formulas_of(outputs)
    for name, spec in {**outputs, **specs}.items():
        try:
            if name not in formulas:
                readout.found[name] = read(find(spec["file"]), spec)
        except ValueError as error:
            readout.missing[name] = str(error)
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


def to_plain_outcome(readout: Readout) -> tuple[Outcome, bool]:
    """Like `to_outcome`, for a command without named outputs."""
    names = [name for name in readout.found | readout.missing if name not in readout.constraints]
    values, constraints, problems = _numbers(readout, names, len(names))
    if problems:
        return Outcome(None, note=next(iter(problems.values()))), False
    numbers = [values[name] for name in names]
    return Outcome(numbers if len(numbers) > 1 else numbers[0], constraints), True


def to_outcome(readout: Readout, needed: list[str], n_objectives: int) -> tuple[Outcome, bool]:
    """Return the outcome, and whether the `needed` outputs and the constraints are all numbers."""
    values, constraints, problems = _numbers(readout, needed, n_objectives)
    reasons: dict[str, list[str]] = {}
    for name, reason in problems.items():
        reasons.setdefault(reason, []).append(name)
    note = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
    return Outcome(values, constraints, note), not problems.keys() & {*needed, *readout.constraints}


def _numbers(
    readout: Readout, needed: list[str], n_objectives: int
) -> tuple[dict[str, Any], list[Any], dict[str, str]]:
    """Return the outputs, the constraints, and what is wrong with any. Objectives lead `needed`."""
    problems = dict(readout.missing)
    values = dict.fromkeys(problems, math.nan) | {k: r.value for k, r in readout.found.items()}
    for name in [*needed, *readout.constraints]:
        if isinstance(value := values[name], str):
            problems[name], values[name] = f"{value!r} is not a number", math.nan
        elif isinstance(value, np.ndarray):
            continue  # the run compares a curve with its measurements
        elif math.isnan(value) or (math.isinf(value) and name in needed[:n_objectives]):
            problems.setdefault(name, f"the program reported {[value]}")
    constraints = [values.pop(name) for name in readout.constraints]
    return values, constraints, problems
