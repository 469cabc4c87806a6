"""Pareto fronts. A table of *losses* has a column for each objective, to be minimised.

moocore is imported where it is used, since a run with one objective never needs it.
"""

from collections.abc import Callable

import numpy as np

from ._goal import is_feasible, ranks, violation_of

_MARGIN = 0.1  # of a front's range, by which the default reference lies beyond it
_CHECKPOINTS, _FEW_CHECKPOINTS = 100, 25  # the latter beyond four objectives, where each is slow
_DIRECTIONS = 2**16  # from which a large front's hypervolume is estimated


def nondominated(losses: np.ndarray) -> np.ndarray:
    """Mark the rows that no other dominates. Equal rows do not dominate each other."""
    if losses.shape[1] == 1 or not len(losses):
        return losses[:, 0] == losses.min(initial=np.inf)
    import moocore

    return moocore.is_nondominated(losses, keep_weakly=True)


def layers(costs: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Rank feasible rows by non-dominated sorting, then the rest by violation (Deb, 2002)."""
    import moocore

    found, feasible = len(costs) + ranks(violation_of(costs)), is_feasible(costs)
    if feasible.any():
        several = losses.shape[1] > 1
        found[feasible] = (
            moocore.pareto_rank(losses[feasible]) if several else ranks(costs[feasible])
        )
    return found


def scaled(losses: np.ndarray, front: np.ndarray) -> np.ndarray:
    """Map each objective's range on a front to [0, 1], so that units do not matter."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2  # halves cannot overflow
    size = np.where(high > low, high - low, np.where(low == 0, 0.5, np.abs(low)))
    with np.errstate(over="ignore"):
        return ((losses / 2 - low) / size).clip(-1e6, 1e6)


def default_reference(front: np.ndarray) -> np.ndarray:
    low, high = front.min(axis=0), front.max(axis=0)
    size = np.where(high > low, high / 2 - low / 2, np.where(high == 0, 0.5, np.abs(high) / 2))
    return high + 2 * _MARGIN * size


def hypervolume(losses: np.ndarray, reference: np.ndarray) -> float:
    import moocore

    inside = losses[(losses < reference).all(axis=1)]
    count, width = inside.shape
    if not count or width == 1:
        return float(reference[0] - inside.min(initial=reference[0]))
    # The exact algorithm's time grows with the count to a power that grows with the width.
    if width <= 4 or count ** (width / 2 - 1) <= (200_000 if width == 5 else 30_000):
        return float(moocore.hypervolume(inside, ref=reference))
    # The estimate's directions are spread evenly, so they would miss a box that is long and thin.
    half_sides = reference / 2 - inside.min(axis=0) / 2  # halves cannot overflow
    unit = (inside / 2 - reference / 2) / half_sides
    share = moocore.hv_approx(unit, ref=np.zeros(width), nsamples=_DIRECTIONS)
    with np.errstate(over="ignore", divide="ignore"):
        return float(np.exp(np.log(share * 2**width) + np.log(half_sides).sum()))


def front_curve(
    costs: np.ndarray, losses: np.ndarray, ends: np.ndarray, measure: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Return `measure` of the Pareto front up to each row in `ends`; NaN while there is none.

    It is computed at some of `ends`, and held constant in between.
    """
    rows, curve = np.flatnonzero(is_feasible(costs)), np.full(len(ends), np.nan)
    front, start = rows[:0], 0
    count = _CHECKPOINTS if losses.shape[1] <= 4 else _FEW_CHECKPOINTS
    for index in np.unique(np.linspace(0, len(ends) - 1, count * bool(len(ends))).astype(int)):
        stop = int(np.searchsorted(rows, ends[index], "right"))
        candidates = np.append(front, rows[start:stop])
        before, front, start = front, candidates[nondominated(losses[candidates])], stop
        if not np.array_equal(before, front):
            curve[index:] = measure(losses[front])
    return curve


def volume_curve(
    costs: np.ndarray, losses: np.ndarray, ends: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """Return `front_curve` of the hypervolume, using the default reference of the front `span`."""
    return front_curve(
        costs, losses, ends, lambda front: hypervolume(front, default_reference(span))
    )
