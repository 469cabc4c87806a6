"""What users ask of a Pareto front: its hypervolume, and one design from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core._checks import check_number, check_option
from ...core._fronts import default_reference, hypervolume, knee, nondominated
from ...core._goal import check_limits, is_feasible, numbers_of
from ...space.region._region import numeric_names
from ._trials import NEEDS_POINTS, Incumbent, Trials


class NothingWithin(ValueError):
    """No feasible trial meets the limits."""


def front_volume(trials: Trials, reference: Any) -> float:
    goal, front = trials.goal, trials.losses(trials.front())
    if reference is None:
        return hypervolume(front, default_reference(front)) if len(front) else 0.0
    if hasattr(reference, "keys"):
        if set(reference.keys()) != set(goal.objectives):
            raise ValueError(f"reference must name {goal.objectives}, not {[*reference.keys()]}.")
        reference = [reference[name] for name in goal.objectives]
    worst = list(reference) if np.iterable(reference) else [reference]
    if len(worst) != len(goal.aims):
        raise ValueError(f"reference needs {len(goal.aims)} values, not {len(worst)}.")
    for value in worst:
        check_number("Each value of reference", value, -1e308, 1e308)
    return hypervolume(front, goal.signs * np.array(worst, float))


def choose(trials: Trials, limits: Mapping[str, Any] | None, by: str | None) -> Incumbent:
    goal, checked = trials.goal, check_limits(limits)
    check_option("by", by, [None, *goal.objectives])
    if not trials.has_points:
        raise ValueError(NEEDS_POINTS)
    ids = np.flatnonzero(is_feasible(trials.cost[: trials.size]))
    if not len(ids):
        raise NothingWithin("No trial is feasible, so there is none to choose.")
    columns = [_column(trials, ids, limit.output) for limit in checked]
    met = np.ones(len(ids), dtype=bool)
    for limit, column in zip(checked, columns):
        met &= limit.is_met(column)
    if not met.any():
        spans = (
            f"{limit.output} from {np.nanmin(column):.6g} to {np.nanmax(column):.6g}"
            for limit, column in zip(checked, columns)
        )
        raise NothingWithin(
            f"No feasible trial is within those limits. They have {', '.join(spans)}."
        )

    ids = ids[met][nondominated(trials.losses(ids[met]))]
    judges = [aim.output == by if by else aim.output not in (limits or ()) for aim in goal.aims]
    losses = trials.losses(ids)[:, judges if any(judges) else slice(None)]
    kept = nondominated(losses)
    return trials.as_incumbent(int(ids[kept][knee(losses[kept])]))


def _column(trials: Trials, ids: np.ndarray, name: str) -> np.ndarray:
    rows = [trials.outputs.get(key, {}) for key in ids.tolist()]
    column, variables = numbers_of(name, rows), numeric_names(trials.space)
    if np.isnan(column).all() and name in variables:
        column = trials.space.columns(trials.codes(ids))[name].astype(float)
    if np.isnan(column).all():
        raise ValueError(
            f"No feasible trial has a number for {name!r}. There are {[*rows[0], *variables]}."
        )
    return column
