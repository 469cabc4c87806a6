"""The evaluated points that models are fitted to."""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Context, Record, Results
from ...core._told import widened

_MOST_CATEGORIES = 32  # beyond this a choice stays one coordinate


@dataclass
class Archive(Record):
    points: np.ndarray
    costs: np.ndarray
    constraints: np.ndarray


def new_archive(dim: int) -> Archive:
    return Archive(np.empty((0, dim)), np.empty(0, complex), np.empty((0, 0)))


def remember(archive: Archive, results: Results, capacity: int, context: Context) -> None:
    """Keep the latest results and the best, so that a model's cost does not grow with the run."""
    width = max(archive.constraints.shape[1], results.constraints.shape[1])
    old, new = (widened(table, width) for table in (archive.constraints, results.constraints))
    points = np.concatenate([archive.points, context.snap(results.points)])
    costs = np.concatenate([archive.costs, results.costs])
    constraints = np.concatenate([old, new])
    kept = np.arange(len(costs)) >= len(costs) - capacity
    kept[np.argsort(costs, kind="stable")[: 1 + capacity // 10]] = True
    archive.points, archive.costs, archive.constraints = (
        points[kept],
        costs[kept],
        constraints[kept],
    )


def features(points: np.ndarray, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Give each unordered choice a column of its own. Also return each column's coordinate."""
    widths = np.where(context.unordered & (context.levels <= _MOST_CATEGORIES), context.levels, 1)
    source = np.repeat(np.arange(context.dim), widths.astype(int))
    columns = points[:, source]
    for index in np.flatnonzero(widths > 1):
        cell = ((points[:, index] + 1) / 2 * widths[index]).astype(int)
        columns[:, source == index] = cell[:, None] == np.arange(widths[index])
    return columns, source
