"""Moves points of the cube to where constraints are met, by Gauss-Newton steps."""

from collections.abc import Callable

import numpy as np

from .._space import Space
from ._nearest import step_inside

_STEP = 1e-7
_ROUNDS = 40
_STALLS = 4  # rounds without progress, after which a point is given up

Excess = Callable[[np.ndarray], np.ndarray]  # from rows of codes to columns that are met at <= 0


def project(points: np.ndarray, space: Space, excess: Excess) -> np.ndarray:
    """Return a feasible point near each infeasible one, or the point itself if none is found."""
    result, here = points.copy(), space.snap(points)
    rows, least = np.arange(len(points)), np.full(len(points), np.inf)
    stalls, ends = np.zeros(len(points), int), space.snap(np.outer([-1.0, 1.0], np.ones(space.dim)))
    for attempt in range(_ROUNDS):
        constraints = excess(space.decode(here[rows]))
        total = constraints.clip(0).sum(axis=1)
        if attempt:
            result[rows[total == 0]] = here[rows[total == 0]]
        stalls[rows] += ~(total < 0.9 * least[rows])
        least[rows] = np.fmin(least[rows], total)
        going = (total > 0) & np.isfinite(total) & (stalls[rows] < _STALLS)
        rows, constraints = rows[going], constraints[going].clip(-1e100)
        if not len(rows):
            break
        jacobians = _jacobians(here[rows], constraints, space, excess)
        steps = _steps(here[rows], constraints, jacobians, ends, space, careful=attempt > 0)
        here[rows] = space.snap(here[rows] + steps)
    return result


def _jacobians(
    points: np.ndarray, constraints: np.ndarray, space: Space, excess: Excess
) -> np.ndarray:
    """Return finite-difference Jacobians, indexed by point, constraint and variable.

    A discrete variable moves to its next value.
    """
    count, dim = points.shape
    inward, moved = np.where(points > 0, -1, 1), points
    for reach in (1, 3, 9, 27):  # the cells of a logarithmic scale differ in width
        widths = np.where(space.levels > 0, 2 * reach / np.maximum(space.levels, 1), _STEP)
        moved = np.where(moved == points, space.snap(points + inward * widths), moved)
        if (moved != points)[:, space.free].all():
            break
    singles = np.where(np.eye(dim, dtype=bool), moved[:, None], points[:, None])
    rises = excess(space.decode(singles.reshape(-1, dim))).clip(-1e100, 1e100)
    runs = np.where(space.unordered | (moved == points), np.inf, moved - points)
    jacobians = (rises.reshape(count, dim, -1) - constraints[:, None]) / runs[:, :, None]
    return np.nan_to_num(jacobians).transpose(0, 2, 1)


def _steps(
    points: np.ndarray,
    constraints: np.ndarray,
    jacobians: np.ndarray,
    ends: np.ndarray,
    space: Space,
    careful: bool,
) -> np.ndarray:
    """Return each point's step. They are rounded together, since one snap costs as much as many."""
    steep = np.linalg.norm(jacobians, axis=2)
    distances = np.max(constraints / np.where(steep, steep, np.inf), axis=1, keepdims=True)
    # Aim a little inside, or a curved edge would only be approached from outside.
    margins = steep * (2e-15 + careful * 0.01 * distances)
    down, up = ends[:, None] - points
    steps = np.array(list(map(step_inside, constraints, jacobians, margins, down, up)))
    discrete = space.levels > 1
    loose = np.tile(discrete & careful, (len(points), 1))
    while len(rows := np.flatnonzero((loose & (steps != 0)).any(axis=1))):
        # Plain rounding has failed, so round one variable at a time, and let the rest make up.
        indices = np.where(loose[rows], np.abs(steps[rows]) * space.levels, -1).argmax(axis=1)
        chosen = rows, indices
        first = (down < up)[rows][:, discrete].all(axis=1)  # it must move, or nothing might
        least = first * 1.2 / space.levels[indices]
        steps[chosen] = np.sign(steps[chosen]) * abs(steps[chosen]).clip(least)
        rounded = space.snap(points[rows] + steps[rows])[np.arange(len(rows)), indices]
        down[chosen] = up[chosen] = rounded - points[chosen]
        loose[chosen] = False
        for row in rows:
            steps[row] = step_inside(
                constraints[row], jacobians[row], margins[row], down[row], up[row]
            )
    return steps
