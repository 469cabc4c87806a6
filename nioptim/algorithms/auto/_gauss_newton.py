"""Gauss-Newton steps in a trust region, for an objective that is a misfit."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, loss_of
from .. import _constants as c
from ..surrogate._archive import Archive, neighbours, subset, without_penalties
from ..surrogate._surrogate import Surrogate
from ..surrogate._trust_region import TrustRegion, best_point
from ._bayesian import Bayesian, Search, Step, promising_points
from ._global_steps import global_steps
from ._method import Brief


class GaussNewton(Bayesian):
    """Models each residual, as DFO-LS does (Cartis and others, 2019), but by a Gaussian process.

    So d + 1 results give a first Jacobian, and later ones add curvature. Where the results near the
    centre leave out a direction, a geometry step supplies it.
    """

    name = "Gauss-Newton"

    def start(self, brief: Brief) -> Search:
        return replace(super().start(brief), radius=c.FIRST_RADIUS)

    def propose(self, state: Search, brief: Brief) -> np.ndarray:
        # Far from any fit the steps creep on without end, so other basins get every second turn.
        if brief.generation % 2 and _is_creeping(state, brief):
            archive = without_penalties(brief.archive, brief)
            return global_steps(archive, state.global_fits, archive.points[:0], brief)
        return super().propose(state, brief)

    def resize(
        self, state: Search, move: np.ndarray, steps: int, is_guess: bool, brief: Brief
    ) -> int:
        # It shrinks once for each round of trials, however many workers share that.
        shrinking = c.SHRINKING ** (steps / max(steps + len(brief.running), 1))
        length = float(np.linalg.norm(move))
        state.radius = min(max(c.STRETCH * length, state.radius * shrinking), c.WIDEST)
        return steps

    def best_points(
        self, state: Search, archive: Archive, count: int, bar: float, brief: Brief
    ) -> np.ndarray:
        centre = state.centre
        assert centre is not None
        # Before a start ends, it measures the Jacobian by steps that printed digits can show.
        checks = partial(_geometry_steps, centre, archive, c.LAST_WIDTH, c.POISED_REACH, brief)
        if state.idle and state.radius < c.POISED * c.LAST_WIDTH:
            points = checks()[:count]
        else:
            points = _geometry_steps(centre, archive, c.FIRST_WIDTH, np.inf, brief)[:count]
        if len(points) < count:
            steps = _steps(state, archive, count - len(points), bar, points, brief)
            state.steps += len(steps)
            points = np.vstack([points, steps])
        return points if len(points) else checks()[:count]


def _is_creeping(state: Search, brief: Brief) -> bool:
    """Tell whether the centre is the incumbent, and has gained little over many results."""
    archive = brief.archive
    is_old = archive.numbers < archive.count - c.PATIENCE[0] - c.PATIENCE[1] * brief.dim
    earlier = archive.costs[is_old].min(initial=WORST)
    is_slow = loss_of(brief.best_cost) > (1 - c.CREEPING) * loss_of(earlier)
    return bool(is_slow and brief.best_cost < state.ended)


def _geometry_steps(
    centre: np.ndarray, archive: Archive, width: float, reach: float, brief: Brief
) -> np.ndarray:
    """Return steps of `width` along the axes that the trials within `reach` widths lack.

    They are found by Gram-Schmidt with pivoting (Conn, Scheinberg and Vicente, 2009, chapter 6).
    """
    widths, ordered = np.maximum(width, brief.cells), ~brief.unordered
    valued = has_value(archive.costs)
    offsets = ((np.vstack([archive.points[valued], brief.running]) - centre) / widths)[:, ordered]
    offsets = offsets[np.abs(offsets).max(axis=1, initial=0) <= reach]
    missing = np.eye(ordered.sum())  # projects onto the directions that no offset has
    while len(offsets) and (lengths := np.linalg.norm(offsets, axis=1)).max() > c.POISED:
        direction = offsets[lengths.argmax()] / lengths.max()
        offsets, missing = (_without(rows, direction) for rows in (offsets, missing))
    if np.trace(missing) < 0.5:
        return archive.points[:0]

    # A step inwards is preferred. If that has failed, a shorter one goes the other way.
    steps = np.diag(np.where(centre > 0, -widths, widths))[ordered]
    pool = brief.snap(brief.repair((centre + np.vstack([steps, -0.6 * steps])).clip(-1, 1)))
    gaps = cdist(pool / widths, archive.points[~valued] / widths).min(axis=1, initial=np.inf)
    pool, chosen = pool[gaps > c.POISED], []
    offsets = ((pool - centre) / widths)[:, ordered] @ missing
    while (lengths := np.linalg.norm(offsets, axis=1)).max(initial=0) > c.POISED:
        chosen.append(lengths.argmax())
        offsets = _without(offsets, offsets[chosen[-1]] / lengths.max())
    return pool[chosen]


def _without(rows: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return rows - np.outer(rows @ direction, direction)


def _steps(
    state: Search, archive: Archive, count: int, bar: float, taken: np.ndarray, brief: Brief
) -> np.ndarray:
    """Return up to `count` points: the model's minimum, and others that allow for its errors.

    If that minimum lies well inside the trust region, the region is drawn in.
    """
    centre, cells = state.centre, brief.cells
    assert centre is not None
    scales = np.maximum(state.radius, cells)
    offsets = (archive.points - centre) / scales
    offsets = np.where(brief.unordered, (offsets != 0) * c.CHOICE_OFFSET, offsets)
    is_plain = not (brief.is_constrained or brief.noisy or brief.unordered.any())
    base, each = c.MISFIT_NEIGHBOURS if is_plain else c.NEIGHBOURS
    local = subset(archive, neighbours(archive, offsets, base + each * brief.dim))
    surrogate = Surrogate(local, state.local_fits, brief, centre, by_residuals=True)

    def region(middle: np.ndarray, radius: float) -> TrustRegion:
        return TrustRegion(middle, np.diag(np.maximum(radius, 1.01 * cells)))

    whole = region(centre, state.radius)
    minimum = best_point(surrogate, whole)
    length = float(np.linalg.norm((minimum - centre)[brief.levels == 0])) or state.radius
    steps = [Step(whole, 0, c.CAUTION)]
    steps += [Step(region(centre, size * length), 0, caution) for size, caution in c.OTHER_LENGTHS]
    # Points around the minimum give the Jacobian there a generation sooner.
    steps += [Step(region(minimum, c.AROUND * length), c.AROUND_CONFIDENCE, 0)] * count
    taken = np.vstack([taken, brief.running])
    points = promising_points(state, surrogate, local, taken, steps, count, bar, scales, brief)
    state.radius = min(state.radius, c.STRETCH * length)
    return points
