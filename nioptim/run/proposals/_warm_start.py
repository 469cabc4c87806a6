"""The first points to try when a search goes on after a revision."""

import numpy as np

from ...core._goal import WORST
from ...space._axes import Numeric
from ...space._space import Space
from .._ranking import Ranking
from .._trials import Trials
from ._memory import Memory

_MOST = 12
_UNTRIED = 0.4  # the least gap at a range's end that counts as untried; the cube is 2 wide
_SHARES = (0.3, 0.65, 0.1, 1.0)  # how far into such a gap to go, in order


def note_new_space(memory: Memory, old: Space, new: Space) -> None:
    """Record that the space has changed, and which ends of its ranges have no new ground."""
    before, kept = dict(zip(old.names, old.axes)), []
    for name, axis in zip(new.names, new.axes):
        if isinstance(axis, Numeric) and isinstance(earlier := before.get(name), Numeric):
            kept += [f"{name} low"] * (axis.low >= earlier.low)
            kept += [f"{name} high"] * (axis.high <= earlier.high)
    memory.kept_ends = [end for end in kept if end in memory.kept_ends or not memory.new_space]
    memory.new_space = True


def warm_start_points(ranking: Ranking, count: int, kept_ends: list[str] | None) -> np.ndarray:
    """Return the codes of the points to try first.

    Up to `count` are good results that a revision has left outside, moved into the space. If
    that has changed, more probe the parts that no trial has reached, except at its `kept_ends`.
    """
    points = _beside_best_outside(ranking.trials, count)
    if kept_ends is not None:
        points = np.concatenate([points, _in_untried_ranges(ranking, kept_ends)])
    return ranking.trials.space.decode(points)


def _beside_best_outside(trials: Trials, count: int) -> np.ndarray:
    """Return the nearest cube points to up to `count` outside results that beat the incumbent."""
    ids = trials.outside()
    ids = ids[ids >= trials.first_kept]
    costs = trials.own_costs(ids)
    order = costs.argsort(kind="stable")[:count]
    is_better = costs[order] < trials.cost.min(initial=WORST)
    ids = ids[order][is_better]
    with np.errstate(all="ignore"):  # such as the logarithm of a value below the range
        return np.nan_to_num(trials.space.encode(trials.codes(ids)), nan=-1.0)


def _in_untried_ranges(ranking: Ranking, kept_ends: list[str]) -> np.ndarray:
    """Return copies of the incumbent, each with one variable moved to where no trial has been."""
    trials, space, moves = ranking.trials, ranking.trials.space, []
    if ranking.leader is None or not trials.has_points:
        return np.empty((0, space.dim))
    tried = space.encode(trials.codes(np.setdiff1d(trials.finished(), trials.outside())))
    ends = space.snap(np.outer([-1.0, 1.0], np.ones(space.dim)))
    best = space.encode(ranking.leader_codes[None])
    for index in space.free.tolist():
        column = tried[:, index]
        if space.unordered[index]:
            options = np.setdiff1d(space.axes[index].encode(np.arange(space.levels[index])), column)
            moves += [(rank, index, place) for rank, place in enumerate(options)]
            continue
        for side, end, reached in zip(
            ("low", "high"), ends[:, index], (column.min(), column.max())
        ):
            # Any gap is worth a look if the best design is at its edge.
            least = 0 if best[0, index] == reached else _UNTRIED
            if abs(end - reached) > least and f"{space.names[index]} {side}" not in kept_ends:
                moves += [
                    (rank, index, reached + s * (end - reached)) for rank, s in enumerate(_SHARES)
                ]
    points = np.tile(best, (min(len(moves), _MOST), 1))
    for point, (_, index, place) in zip(points, sorted(moves)):
        point[index] = place
    return points
