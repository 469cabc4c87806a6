"""The first points to try when a search goes on after a revision."""

import numpy as np

from ...core._goal import WORST
from .._ranking import Ranking
from .._trials import Trials

_MOST = 12
_UNTRIED = 0.4  # the least gap at a range's end that counts as untried; the cube is 2 wide
_SHARES = (0.3, 0.65, 0.1, 1.0)  # how far into such a gap to go, in order


def warm_start_points(ranking: Ranking, count: int, new_space: bool) -> np.ndarray:
    """Return the codes of the points to try first.

    Up to `count` are good results that a revision has left outside, moved into the space. With
    `new_space`, more probe the parts of it that no trial has reached.
    """
    points = _beside_best_outside(ranking.trials, count)
    if new_space:
        points = np.concatenate([points, _in_untried_ranges(ranking)])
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


def _in_untried_ranges(ranking: Ranking) -> np.ndarray:
    """Return copies of the incumbent, each with one variable moved to where no trial has been."""
    trials, space, moves = ranking.trials, ranking.trials.space, []
    if ranking.leader is None or not trials.has_points:
        return np.empty((0, space.dim))
    tried = space.encode(trials.codes(np.setdiff1d(trials.finished(), trials.outside())))
    ends = space.snap(np.outer([-1.0, 1.0], np.ones(space.dim)))
    for index in space.free.tolist():
        column = tried[:, index]
        if space.unordered[index]:
            options = np.setdiff1d(space.axes[index].encode(np.arange(space.levels[index])), column)
            moves += [(rank, index, place) for rank, place in enumerate(options)]
            continue
        for end, reached in zip(ends[:, index], (column.min(), column.max())):
            if abs(end - reached) > _UNTRIED:
                moves += [
                    (rank, index, reached + s * (end - reached)) for rank, s in enumerate(_SHARES)
                ]
    points = np.tile(space.encode(ranking.leader_codes[None]), (min(len(moves), _MOST), 1))
    for point, (_, index, place) in zip(points, sorted(moves)):
        point[index] = place
    return points
