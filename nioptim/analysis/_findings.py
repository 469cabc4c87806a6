"""What a study's owner asks: is it still improving, what holds it back, which range is tight?"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._old_pickles import upgraded
from .._public import public_in
from ..space._axes import Numeric, Quantile
from ..space._space import Box
from ..space._variables import Integer
from ..space.region._region import Region
from ..tables._table import some_of
from ._view import RunView

_LEAST_TRIALS = 20
_NEAR = 0.01  # of a limit's size, or of half a range


@public_in("nioptim.diagnostics")
@dataclass(repr=False)
class Findings:
    """The result of `findings`. It prints as its `warnings` and `words`.

    Attributes
    ----------
    levelled_off : bool or None
        Whether the last quarter of the trials gained next to nothing; None if it is too soon.
    active, broken : list of str
        The limits and constraints that the best design is within 1% of, and those that it breaks.
    on_bounds : dict
        "low" or "high", for each variable that is at an end of its range in the best design.
    wider : dict
        For each of those, the variable with half as much range again at that end. An end never
        reaches or crosses zero, so a count that begins at 1 stays as it is.
    revise : str
        The call that widens them, for an optimiser named ``opt`` and any ``problem`` that gave it
        its space; empty if there are none.
    words : dict
        A few sentences each on the "progress", the "limits" and the "ranges".
    warnings : list of str
        On a changed simulator, diverged trials, outliers, and outputs that could not be read.
    outliers : list of int
        The trials whose values are far outside all the others, as `Optimizer.retract` takes them.
    """

    levelled_off: bool | None
    active: list[str]
    broken: list[str]
    on_bounds: dict[str, str]
    wider: dict[str, Any]
    revise: str
    words: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    outliers: list[int] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("Findings", state))

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.warnings, *self.words.values(), self.revise]))


def findings(run: Any) -> Findings:
    """Say whether a search has levelled off, which limits are active, and which ranges are tight.

    With several objectives, progress is that of the hypervolume, limits are those of the knee,
    and a variable is on a bound if it is for a fifth of the Pareto front.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run, finished or not.

    Returns
    -------
    findings : Findings
        The answers that head the report.
    """
    view = RunView(run)
    return make_findings(view, view.best_so_far())


def make_findings(view: RunView, curve: np.ndarray) -> Findings:
    """Return the findings of a run whose best value so far is `curve`."""
    levelled_off, progress = _progress(view, curve)
    if view.incumbent is None:
        words = {"progress": progress} | dict.fromkeys(
            ("limits", "ranges"), "There is no design yet."
        )
        return Findings(None, [], [], {}, {}, "", words, view.warnings)
    design = "the knee" if view.goal.several and len(view.front) else "the best design"
    margins = _margins(view)
    if design == "the knee" and view.has_points:
        front = view.front[:: len(view.front) // 200 + 1]
        counts = Counter(
            pair for row in front for pair in bounds_reached(view, view.codes[row]).items()
        )
        sides = dict(pair for pair, count in counts.most_common()[::-1] if 5 * count >= len(front))
        where = "a fifth of the front"
    else:
        sides, where = bounds_reached(view, view.incumbent.codes), design
    active = [name for name, margin in margins.items() if -1 <= margin <= 0]
    broken = [name for name, margin in margins.items() if margin > 0]
    limits = f"{design.capitalize()} breaks {some_of(broken)}. " * bool(broken)
    limits = (limits + f"Active at {design}: {some_of(active)}." * bool(active)).strip()
    if not limits:
        limits = f"None is active at {design}." if margins else "The run has recorded no limits."
    if view.has_constraint_functions:
        limits += " Constraints that are Python functions are not checked here."

    axes = dict(zip(view.space.names, view.space.axes))
    wider = {name: _wider(axes[name], side, view.space.when(name)) for name, side in sides.items()}
    moved = {n: v for n, v in wider.items() if getattr(v, sides[n]) != getattr(axes[n], sides[n])}
    ranges = " ".join(
        f"At the {end} end in {where}: {some_of(names)}."
        for end in ("low", "high")
        if (names := [f"{n} ({getattr(axes[n], end):g})" for n in sides if sides[n] == end])
    )
    ranges = ranges or f"No variable is at an end of its range in {where}."
    if any(isinstance(axis, Quantile) for axis in view.space.axes):
        ranges += " Distributions are not checked."
    words = {"progress": progress, "limits": limits, "ranges": ranges}
    call, outliers = _revise_call(view, moved), view.ids[view.is_outlier].tolist()
    return Findings(
        levelled_off, active, broken, sides, wider, call, words, view.warnings, outliers
    )


def _progress(view: RunView, curve: np.ndarray) -> tuple[bool | None, str]:
    """Return whether the run has levelled off, or None if that is unknown, and a sentence on it."""
    if view.incumbent is None or np.isnan(curve[-1]):
        return None, view.no_best if view.incumbent is None else "No trial is feasible yet."
    name = view.progress[0]
    recent = np.flatnonzero(view.asked & (view.ids >= view.question.since))
    if len(recent) < _LEAST_TRIALS:
        since = " since the question changed" * bool(view.question.since)
        return None, f"It is too soon to say, after {len(recent)} trials{since}."
    count = len(recent) // 4
    # Leaving an outlier behind is no gain to measure others by.
    known = curve[~np.isnan(view.without_outliers(curve))]
    before, now = float(curve[recent[-count - 1]]), float(curve[-1])
    first = float(known[0]) if len(known) else now
    span = f"over the last {count:,} trials"
    if math.isnan(before):
        return False, f"Still improving: the first feasible trial is among the last {count:,}."
    gain, whole = abs(now / 2 - before / 2), abs(now / 2 - first / 2)
    if not gain:
        return True, f"It has levelled off: the {name} has stayed at {now:.6g} {span}."
    change = f"the {name} gained {float(f'{2 * gain:.3g}'):g} {span}, to reach {now:.6g}"
    # A value that heads for zero keeps making large gains beside its own size.
    if gain <= 1e-6 * whole or gain <= 0.01 * min(whole, abs(now) / 2):
        return True, f"It has levelled off: {change}. That is under 1% of its whole gain."
    return False, f"Still improving: {change}."


def _margins(view: RunView) -> dict[str, float]:
    """Return each constraint's value at the incumbent: broken above 0, and active from -1 to 0."""
    margins = {}
    for (output, low, high), size in zip(view.goal.limits, view.limit_sizes):
        near = min(_NEAR * size, math.inf if low is None or high is None else (high - low) / 10)
        for end, sign, relation in ((low, -1, ">="), (high, 1, "<=")):
            if end is not None:
                margin = sign * (float(view.best_outputs[output]) - end)
                margins[f"{output} {relation} {end:g}"] = margin / (near or 1e-300)
    columns = {f"g{number}": g for number, g in enumerate(view.constraints.T, 1)}
    at_best = dict(zip(columns, view.best_constraints))
    for rule in view.question.rules if view.has_points else ():
        columns[rule] = Region(None, view.space, [rule]).excess(view.codes).max(axis=1)
        at_best[rule] = columns[rule][view.best]
    for name, column in columns.items():
        if len(sizes := np.abs(column[np.isfinite(column)])):
            margins[name] = float(at_best[name]) / (
                _NEAR * float(np.quantile(sizes, 0.9)) or 1e-300
            )
    return margins


def bounds_reached(view: RunView, codes: np.ndarray) -> dict[str, str]:
    """Return "low" or "high" for each variable that is at an end of its range in this design."""
    space, sides = view.space, {}
    places = space.encode(codes[None])[0]
    for name, axis, code, place, on in zip(
        space.names, space.axes, codes, places, space.active(codes)
    ):
        if on and isinstance(axis, Numeric) and axis.levels not in (1, 2):
            ends = (axis.low, axis.nth(axis.levels - 1))
            if code in ends if axis.levels else abs(place) >= 1 - _NEAR:
                sides[name] = "low" if place < 0 else "high"
    return sides


def _wider(axis: Any, side: str, when: Any) -> Any:
    """Return the variable with half as much range again on that `side`."""
    low, high, sign = axis.low, axis.high, 1 if side == "high" else -1
    end = getattr(axis, side)
    new = end * math.sqrt(high / low) ** sign if axis.log else end + sign * (high / 2 - low / 2)
    if new * end < 0 or (end and not new):  # a size that is positive most often has to be
        new = end / 2
    if axis.step:
        steps = max(round(abs(new - end) / axis.step), 1)
        new = round(end + sign * steps * axis.step, axis.digits)
        new = end if new * end <= 0 and end else new
    else:
        new = float(f"{new:.{3 + max(0, round(math.log10(abs(new or 1) / (high - low))))}g}")
    variable = replace(axis.variable(), when=when)
    return replace(variable, **{side: int(new) if isinstance(variable, Integer) else new})


def _revise_call(view: RunView, wider: dict[str, Any]) -> str:
    """Return the text of the `revise` call that widens the ranges, or ""."""
    if not wider or view.space.facts:
        return ""
    if isinstance(view.space, Box):
        ends = [wider.get(name, axis) for name, axis in zip(view.space.names, view.space.axes)]
        return f"opt.revise(space={[(float(end.low), float(end.high)) for end in ends]})"
    entries = []
    for name, variable in wider.items():
        more = "".join(
            f", {k}={v!r}" for k in ("log", "step", "when") if (v := vars(variable).get(k))
        )
        entries.append(
            f"{name!r}: ni.{type(variable).__name__}({variable.low}, {variable.high}{more})"
        )
    return f"opt.revise(space={view.space_owner}.space | {{{', '.join(entries)}}})"
