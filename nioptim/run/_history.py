"""The trials in the forms that users read: `history_`, `convergence_` and the like."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._checks import check_number, check_option
from ..core._curve import Curve, as_array, with_arrays
from ..core._fronts import default_reference, hypervolume, volume_curve
from ..core._goal import check_limits, numbers_of
from ..core._records import ADDED, FAILED, RETRACTED
from ..space._space import Space
from ..space.region._region import numeric_names
from ..tables._columns import VERSION
from ..versions._versions import advice_on
from ._ranking import Design, Ranking
from ._run import Run
from ._trials import NEEDS_POINTS, NO_IDS, Trials

OWN_COLUMNS = ("id", "generation", "status", "value", "violation")


def history(
    trials: Trials, *, with_points: bool, ids: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Return the columns of `history_`, with each curve still a `Curve`."""
    ids = trials.finished() if ids is None else ids
    status = np.where(trials.origin[ids] == ADDED, "added", "ok")
    status = np.where(trials.status[ids] >= FAILED, "failed", status)
    retracted = trials.standing[ids] == RETRACTED
    columns = {
        "id": ids,
        "generation": trials.generation[ids].astype(int),
        "status": np.where(retracted, "retracted", status),
        "value": trials.value[ids],
        "violation": trials.violation[ids],
    }
    if trials.goal.several:  # each has a column among the outputs
        del columns["value"]
    if with_points:
        for name, column in trials.space.columns(trials.codes(ids)).items():
            columns[column_name(name, trials.space)] = column
    rows = [trials.outputs.get(key, {}) for key in ids.tolist()] if trials.outputs else []
    for name in dict.fromkeys([*(name for row in rows for name in row), *trials.goal.names]):
        cells = [row.get(name) for row in rows] or [None] * len(ids)
        is_plain = not any(isinstance(cell, str | Curve) for cell in cells)
        column = np.array(cells, float) if is_plain else np.fromiter(cells, object)
        columns[output_column(name, trials.space)] = column
    if trials.goal.objectives:  # `violation` sums the constraints and limits together
        columns |= {
            name: g for name, g in constraint_columns(trials, ids).items() if name not in columns
        }
    if len(trials.versions.known) > 1:
        columns.setdefault(VERSION, trials.versions.numbers()[trials.version[ids]])
    return columns


def read_curves(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the columns with an array in place of each curve."""
    return {
        name: np.fromiter(map(as_array, column), object) if column.dtype == object else column
        for name, column in columns.items()
    }


def in_order(ranking: Ranking) -> np.ndarray:
    """Return the ids of the Pareto front, best first by the first objective."""
    front = ranking.front()
    return front[np.lexsort(ranking.trials.losses(front).T[::-1])]


def constraint_columns(trials: Trials, ids: np.ndarray) -> dict[str, np.ndarray]:
    return {f"g{number}": column for number, column in enumerate(trials.constraints[ids].T, 1)}


def design_outputs(trials: Trials, ids: np.ndarray) -> dict[str, Any]:
    """Return the outputs of one design's trials: with several, the means of their numbers."""
    rows = [trials.outputs.get(key, {}) for key in ids.tolist()]
    outputs = with_arrays(rows[0]) if rows else {}
    for name, first in outputs.items() if len(rows) > 1 else ():
        if isinstance(first, np.ndarray):
            curves = (row.get(name) for row in rows)
            alike = [c.values for c in curves if isinstance(c, Curve) and c.size == len(first)]
            outputs[name] = np.mean(alike, axis=0)
        elif numbers := [n for n in numbers_of(name, rows).tolist() if not np.isnan(n)]:
            outputs[name] = sum(numbers) / len(numbers)
    return outputs


def best_outputs(ranking: Ranking) -> dict[str, Any]:
    return design_outputs(ranking.trials, best.trials if (best := ranking.best()) else NO_IDS)


def notes(run: Run) -> dict[int, str]:
    """Return, by id, what is known of each result in words, with a failure's folder."""
    texts = {}
    for key, remarks in sorted(run.trials.remarks.items()):
        for attempt in run.trials.attempts[key][-1:]:
            folder = attempt.folder and os.path.normpath(run.home / attempt.folder)
            remarks = remarks._replace(folder=folder)
        texts[key] = remarks.as_text()
    return {key: text for key, text in texts.items() if text}


def generation_ends(trials: Trials) -> np.ndarray:
    """Return the last id of each generation, up to the last that has a result."""
    generations = trials.generation[: trials.size]
    count = generations[trials.finished()].max(initial=-1) + 1
    return np.searchsorted(generations, np.arange(count), "right") - 1


def convergence(ranking: Ranking) -> np.ndarray:
    """Return the best value, or the hypervolume, up to and including each generation."""
    trials, ends = ranking.trials, generation_ends(ranking.trials)
    if trials.goal.several and not ranking.is_mixed:
        losses = trials.losses(np.arange(trials.size))
        return volume_curve(trials.cost[: trials.size], losses, ends, losses[ranking.front()])
    return trials.goal.values(ranking.best_so_far()[ends])


def column_name(variable: str, space: Space) -> str:
    """Return a variable's column name, with a prefix if one such as "value" is taken."""
    name = variable
    while name in OWN_COLUMNS or (name != variable and name in space.names):
        name = f"x_{name}"
    return name


def output_column(output: str, space: Space) -> str:
    return f"y_{output}" if output in OWN_COLUMNS or output in space.names else output


def renamed_outputs(space: Space) -> dict[str, str]:
    """Return the outputs that `output_column` would rename, by their columns."""
    return {f"y_{output}": output for output in (*OWN_COLUMNS, *space.names)}


class NothingWithin(ValueError):
    """No feasible trial meets the limits."""


def front_volume(ranking: Ranking, reference: Any) -> float:
    goal, front = ranking.goal, ranking.trials.losses(ranking.front())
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


def choose(ranking: Ranking, limits: Mapping[str, Any] | None, by: str | None) -> Design:
    """Return the best feasible design within further limits."""
    trials, goal, checked = ranking.trials, ranking.goal, check_limits(limits)
    check_option("by", by, [None, *goal.objectives])
    if not trials.has_points:
        raise ValueError(NEEDS_POINTS)
    if ranking.is_mixed:
        raise NothingWithin(advice_on(ranking.conflicts(trials.versions), "TARGET"))
    ids, _, violations, _ = ranking.designs()
    if not len(ids := ids[violations == 0]):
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

    judges = [aim.output == by if by else aim.output not in (limits or ()) for aim in goal.aims]
    return ranking.best_among(ids[met], judges if any(judges) else slice(None))


def _column(trials: Trials, ids: np.ndarray, name: str) -> np.ndarray:
    """Return an output or a variable of the designs whose first trials these are."""
    every = trials.successes()
    rows = [trials.outputs.get(key, {}) for key in every.tolist()]
    numbers, variables = numbers_of(name, rows), numeric_names(trials.space)
    designs = trials.design[every[known := ~np.isnan(numbers)]]
    sums, counts = (np.bincount(designs, each, trials.size) for each in (numbers[known], None))
    column = (sums / np.where(counts, counts, np.nan))[trials.design[ids]]
    if np.isnan(column).all() and name in variables:
        column = trials.space.columns(trials.codes(ids))[name].astype(float)
    if np.isnan(column).all():
        raise ValueError(
            f"No feasible trial has a number for {name!r}. There are {[*rows[0], *variables]}."
        )
    return column
