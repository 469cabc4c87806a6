"""The evaluated points that surrogates are fitted to, with every output."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value
from ...core._hooks import Context, Record, Results
from ...core._told import widened
from ...run._ranking import outliers
from ._hypervolume import survivors

CAPACITY = 400  # An archive holds this many results.
KEPT_OF_BEST = 0.1  # This share of them are the best, and the rest are the latest.
PARETO_CAPACITY = 200  # With several objectives it holds this many.
KEPT_OF_FRONT = 2 / 3  # This share of those are the best.
SPACING = 0.1  # Results that cover the cube lie at least this far apart.
MOST_SPREAD = 80  # No more of them than these are taken.
TWINS = 0.05  # Two points are twins if their gap is under this share of their way to the centre.
TWINS_AT_CENTRE = 0.1  # That way is counted as longer by this, so that the centre has twins too.


@dataclass
class Archive(Record):
    points: np.ndarray
    costs: np.ndarray
    outputs: np.ndarray  # the objectives, then the constraints; NaN where one is not known
    numbers: np.ndarray  # in the order of arrival
    ids: np.ndarray  # of the trials, by which their residuals are read; -1 if there is none
    count: int  # of all that have arrived


def new_archive(context: Context) -> Archive:
    points, outputs = np.empty((0, context.dim)), np.empty((0, context.n_objectives))
    return Archive(points, np.empty(0, complex), outputs, np.empty(0, int), np.empty(0, int), 0)


def remember(archive: Archive, results: Results, capacity: int, context: Context) -> None:
    """Keep the latest results and the best, so that a model's cost does not grow with the run."""
    outputs = np.hstack([results.losses, results.constraints])
    outputs[~has_value(results.costs), : context.n_objectives] = np.nan
    width = max(archive.outputs.shape[1], outputs.shape[1])
    outputs = np.vstack([widened(archive.outputs, width), widened(outputs, width)])
    points = np.vstack([archive.points, context.snap(results.points)])
    costs = np.append(archive.costs, results.costs)
    numbers = np.append(archive.numbers, archive.count + np.arange(len(results.costs)))
    ids = np.full(len(results.costs), -1) if results._ids is None else results._ids
    archive.count += len(results.costs)

    kept = np.arange(len(costs))
    if len(kept) > capacity:
        if context.n_objectives > 1:
            count = round(KEPT_OF_FRONT * capacity)
            best = survivors(costs, outputs[:, : context.n_objectives], count, context.rng)
        else:
            best = costs.argsort(kind="stable")[: round(KEPT_OF_BEST * capacity)]
        kept = np.sort(np.append(best, np.delete(kept, best)[len(best) - capacity :]))
    archive.points, archive.costs = points[kept], costs[kept]
    archive.outputs, archive.numbers = outputs[kept], numbers[kept]
    archive.ids = np.append(archive.ids, ids)[kept]


def subset(archive: Archive, rows: np.ndarray) -> Archive:
    columns = (archive.points, archive.costs, archive.outputs, archive.numbers, archive.ids)
    points, costs, outputs, numbers, ids = (column[rows] for column in columns)
    return Archive(points, costs, outputs, numbers, ids, archive.count)


def joined(first: Archive, second: Archive) -> Archive:
    """Return the rows of both, with the count of the first."""
    width = max(first.outputs.shape[1], second.outputs.shape[1])
    return Archive(
        np.vstack([first.points, second.points]),
        np.append(first.costs, second.costs),
        np.vstack([widened(first.outputs, width), widened(second.outputs, width)]),
        np.append(first.numbers, second.numbers),
        np.append(first.ids, second.ids),
        first.count,
    )


def spread_out(archive: Archive) -> Archive:
    """Return results that cover the cube, each the best of those that lie near it."""
    order = np.argsort(archive.costs, kind="stable")
    points, kept = archive.points[order], [0]
    gaps = np.linalg.norm(points - points[0], axis=1)
    while len(kept) < MOST_SPREAD and gaps.max() > SPACING:
        kept.append(int(np.argmax(gaps > max(SPACING, gaps.max() / 3))))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[kept[-1]], axis=1))
    return subset(archive, order[kept])


def without_penalties(archive: Archive, context: Context) -> Archive:
    """Return the archive with penalty values, such as 1e10, marked as failures."""
    losses = archive.outputs.T[: context.n_objectives]
    marks = np.array([outliers(column) for column in losses])
    # An outlier in only some objectives may be a new side of the front, unless it looks typed:
    # a round number, or one that recurs.
    made_up = marks.all(axis=0)
    for column, marked in zip(losses, marks):
        values = column[marked].tolist()
        is_typed = [float(f"{value:.1g}") == value or values.count(value) > 1 for value in values]
        made_up[marked] |= np.array(is_typed, bool)
    if not made_up.any() or made_up[has_value(archive.costs)].all():
        return archive
    costs = np.where(made_up, WORST, archive.costs)
    outputs = np.where(made_up[:, None], np.nan, archive.outputs)
    return Archive(archive.points, costs, outputs, archive.numbers, archive.ids, archive.count)


def neighbours(archive: Archive, offsets: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of the `count` nearest results, and of the failures among them.

    `offsets` are the points' from a centre, in units of the region of interest. A point is left
    out if a nearer one is almost its twin, since a search leaves crowds that show nothing new.
    """
    distances = np.sqrt(np.sum(offsets**2, axis=1))
    order = np.lexsort([archive.costs, distances])
    valued = np.isfinite(archive.outputs[order]).any(axis=1)
    if valued.sum() > count:
        least = TWINS * (distances[order] + TWINS_AT_CENTRE)
        twins = cdist(offsets[order], offsets[order], "sqeuclidean") < least[:, None] ** 2
        alone = twins.argmax(axis=1) == np.arange(len(order))
        order, valued = order[alone], valued[alone]
    return order[(np.cumsum(valued) <= count) & (valued | (np.cumsum(~valued) <= count))]
