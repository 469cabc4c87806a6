"""The trials in the forms that users read: `history_`, `convergence_` and the like."""

from typing import Any

import numpy as np

from ...core._curve import Curve, as_array, with_arrays
from ...core._fronts import volume_curve
from ...core._goal import WORST, numbers_of
from ...space._space import Space
from ...storage._rows import ADDED, RETRACTED
from ...tables._columns import VERSION
from ._trials import Trials

OWN_COLUMNS = ("id", "generation", "status", "value", "violation")


def history(
    trials: Trials, *, with_points: bool, ids: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Return the columns of `history_`, with each curve still a `Curve`."""
    ids = trials.finished() if ids is None else ids
    status = np.where(trials.stage[ids] == ADDED, "added", "ok")
    status = np.where(np.isin(ids, trials.failures()), "failed", status)
    retracted = trials.standing[ids] == RETRACTED
    columns = {
        "id": ids,
        "generation": trials.generation[ids],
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
    if len(trials.models.versions) > 1:
        columns.setdefault(VERSION, trials.version[ids].astype(int))
    return columns


def read_curves(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the columns with an array in place of each curve."""
    return {
        name: np.fromiter(map(as_array, column), object) if column.dtype == object else column
        for name, column in columns.items()
    }


def in_order(trials: Trials) -> np.ndarray:
    """Return the ids of the Pareto front, best first by the first objective."""
    front = trials.front()
    return front[np.lexsort(trials.losses(front).T[::-1])]


def constraint_columns(trials: Trials, ids: np.ndarray) -> dict[str, np.ndarray]:
    return {f"g{number}": column for number, column in enumerate(trials.constraints[ids].T, 1)}


def best_outputs(trials: Trials) -> dict[str, Any]:
    if (best := trials.incumbent()) is None:
        return {}
    outputs = with_arrays(trials.outputs.get(best.id, {}))
    if trials.noisy and trials.has_points:
        ids = np.flatnonzero(trials.cost[: trials.size] < WORST)
        rows = [
            trials.outputs.get(key, {})
            for key in ids[(trials.codes(ids) == best.codes).all(axis=1)].tolist()
        ]
        for name, first in outputs.items():
            if isinstance(first, np.ndarray):
                curves = (row.get(name) for row in rows)
                alike = [c.values for c in curves if isinstance(c, Curve) and c.size == len(first)]
                outputs[name] = np.mean(alike, axis=0)
            elif len(numbers := [n for n in numbers_of(name, rows).tolist() if n == n]):
                outputs[name] = sum(numbers) / len(numbers)
    return outputs


def generation_ends(trials: Trials) -> np.ndarray:
    """Return the last id of each generation, up to the last that has a result."""
    generations = trials.generation[: trials.size]
    count = generations[trials.finished()].max(initial=-1) + 1
    return np.searchsorted(generations, np.arange(count), "right") - 1


def convergence(trials: Trials) -> np.ndarray:
    """Return the best value, or the hypervolume, up to and including each generation."""
    ends, costs = generation_ends(trials), trials.cost[: trials.size]
    if trials.goal.several:
        losses = trials.losses(np.arange(trials.size))
        return volume_curve(costs, losses, ends, losses[trials.front()])
    return trials.goal.values(np.minimum.accumulate(costs)[ends])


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
