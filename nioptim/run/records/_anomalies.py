"""Warnings about results that count but look suspect: outliers, and outputs that were not read."""

import math
import re
from typing import NamedTuple

import numpy as np

from ...core._checks import warn
from ...core._goal import WORST, numbers_of
from ...tables._table import show, some_of
from ._trials import Trials

_FIRST = 5  # the first distinct values, whose median gives an ordinary size
_GAP_FOR_FEW = 20  # the factor by which a minority must exceed all other sizes to be outliers
_GAP_FOR_MANY = 1e6  # the same for any number of values


class Outliers(NamedTuple):
    output: str  # "value", if the result is a plain number
    ids: np.ndarray
    values: np.ndarray
    ordinary: float  # the largest size among the other values
    has_best: bool


def find_outliers(trials: Trials) -> list[Outliers]:
    """Return the outliers of each objective, and of a limited output if the incumbent is one."""
    ids, goal, best = _succeeded(trials), trials.goal, trials.incumbent()
    rows = [trials.outputs[key] for key in ids.tolist()] if goal.objectives else []
    columns = {name: numbers_of(name, rows) for name in goal.names} or {"value": trials.value[ids]}
    found = []
    for place, (name, values) in enumerate(columns.items()):
        is_objective = place < len(goal.aims)
        # The incumbent is often near a limit that other trials are far from.
        ordinary = _ordinary_size(values, _GAP_FOR_FEW if is_objective else _GAP_FOR_MANY)
        far = np.abs(values) > ordinary
        has_best = best is not None and best.id in ids[far]
        if has_best or (far.any() and is_objective):
            found.append(Outliers(name, ids[far], values[far], ordinary, has_best))
    return found


def describe_anomalies(trials: Trials, outliers: list[Outliers]) -> list[str]:
    """Return a warning for each output that has outliers, and each that could not be read."""
    return [*map(_describe, outliers), *_unread_outputs(trials)]


def warn_of_anomalies(trials: Trials) -> None:
    for message in describe_anomalies(trials, find_outliers(trials)):
        warn(message)


def _succeeded(trials: Trials) -> np.ndarray:
    return np.flatnonzero(trials.cost[: trials.size] < WORST)


def _ordinary_size(values: np.ndarray, factor: float) -> float:
    """Return the size above which values lie beyond a gap of this factor, or infinity.

    A search that converges on zero leaves wide gaps too, but those lie below its first values.
    """
    sizes, first = np.unique(np.abs(values[np.isfinite(values)]), return_index=True)
    if len(sizes) < _FIRST:
        return math.inf
    early = np.sort(np.argsort(first)[:_FIRST])[: _FIRST // 2 + 1]  # the smaller half of those
    with np.errstate(divide="ignore"):
        logs = np.log(sizes)
    # Where ordinary values already lie decades apart, a gap must be wider still.
    gaps, usual = np.diff(logs), np.diff(logs[early]).min()
    for index in np.flatnonzero(gaps > max(math.log(factor), _FIRST * usual)):
        is_few = 2 * (index + 1) > len(sizes)
        if index >= early[-1] and (is_few or gaps[index] > math.log(_GAP_FOR_MANY)):
            return float(sizes[index])
    return math.inf


def _describe(found: Outliers) -> str:
    name, several = show(found.output), len(found.ids) > 1
    ends = " to ".join(dict.fromkeys(f"{end:.3g}" for end in np.sort(found.values)[[0, -1]]))
    trials = (
        f"{len(found.ids):,} trials ({some_of(found.ids.tolist())})"
        if several
        else f"trial {found.ids[0]}"
    )
    facts = f"{name} is {ends} in {trials}, and at most {found.ordinary:.3g} in size elsewhere"
    if found.has_best:
        return (
            f"The best trial is far outside the others: {facts}. If the solver diverged there, "
            f"retract {'them' if several else 'it'}."
        )
    return f"Outliers: {facts}. If that marks a failure, give NaN instead."


def _unread_outputs(trials: Trials) -> list[str]:
    """Return a warning for each output that could not be read in trials that succeeded."""
    ids = _succeeded(trials)
    reasons: dict[str, list[str]] = {}
    for key in np.intersect1d(ids, list(trials.notes)).astype(int).tolist():
        unread = [name for name, value in trials.outputs.get(key, {}).items() if value != value]
        for name, reason in _reasons(trials.notes[key], unread).items():
            reasons.setdefault(name, []).append(reason)
    return [
        f"The output {show(name)} has no value in {len(found):,} of {len(ids):,} trials: "
        f"{show(found[-1])}."
        for name, found in reasons.items()
    ]


def _reasons(note: str, names: list[str]) -> dict[str, str]:
    """Return the reason for each name in a program's note, which reads "a, b: why; c: why"."""
    if not names:
        return {}
    name = "|".join(map(re.escape, names))
    _, *parts = re.split(rf"(?:^|; )((?:{name})(?:, (?:{name}))*): ", note)
    pairs = zip(parts[::2], parts[1::2])
    return {n: why for listed, why in pairs for n in names if f", {n}, " in f", {listed}, "}
