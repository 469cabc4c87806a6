"""Gauss-Newton steps in a trust region, for an objective that is a misfit."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import has_value
from ..surrogate._archive import Archive, neighbours, subset
from ..surrogate._surrogate import Surrogate
from ..surrogate._trust_region import TrustRegion, best_point
from ._bayesian import Bayesian
from ._method import MethodContext
from ._search import CHOICE_OFFSET, NEIGHBOURS, SPARE_NEIGHBOURS, Search, Step, promising_points

RESIDUALS_WEIGHT = 2000  # This replaces LOCAL_WEIGHT, since global steps see only the misfit.
RESULTS = 3  # If only residuals are modelled, this many results for each variable are enough.
SPARE_RESULTS = 4  # This many more are taken besides.
FIRST_RADIUS = 0.8  # The trust region is a ball, which has this radius at first.
WIDEST = 2  # Its radius never grows beyond this.
SHRINKING = 0.5  # A round of trials multiplies the radius by this.
STRETCH = 2  # But the radius is at least this many times the last move.
CAUTION = 0.5  # The first step keeps this many deviations inside each constraint.
OTHER_LENGTHS = (0.4, 2), (2.5, 0)  # The next have these multiples of its length, and cautions.
AROUND = 0.3  # The rest lie around the first, within this share of its length.
AROUND_CONFIDENCE = 2  # They minimise the bound that lies this many deviations below the mean.
FIRST_WIDTH = 0.2  # The geometry steps that open a start have this length.
LAST_WIDTH = 4e-3  # Those that end it have this one.
POISED = 0.1  # A point adds a direction if it reaches this share of that length along it.
POISED_REACH = 3  # At the end, only the points within this many of those lengths count.


class GaussNewton(Bayesian):
    """Models each residual, as DFO-LS does (Cartis and others, 2019), but by a Gaussian process.

    So d + 1 results give a first Jacobian, and later ones add curvature. Where the results near the
    centre leave out a direction, a geometry step supplies it.
    """

    name = "Gauss-Newton"
    local_weight = RESIDUALS_WEIGHT

    def start(self, context: MethodContext) -> Search:
        return replace(super().start(context), radius=FIRST_RADIUS)

    def resize(
        self, state: Search, move: np.ndarray, steps: int, is_guess: bool, context: MethodContext
    ) -> None:
        # It shrinks once for each round of trials, however many workers share that.
        shrinking = SHRINKING ** (steps / max(steps + len(context.running), 1))
        length = float(np.linalg.norm(move))
        state.radius = min(max(STRETCH * length, state.radius * shrinking), WIDEST)

    def best_points(
        self, state: Search, archive: Archive, count: int, bar: float, context: MethodContext
    ) -> np.ndarray:
        centre = state.centre
        assert centre is not None
        # Before a start ends, it measures the Jacobian by steps that printed digits can show.
        checks = partial(_geometry_steps, centre, archive, LAST_WIDTH, POISED_REACH, context)
        if state.idle and state.radius < POISED * LAST_WIDTH:
            points = checks()[:count]
        else:
            points = _geometry_steps(centre, archive, FIRST_WIDTH, np.inf, context)[:count]
        if len(points) < count:
            steps = _steps(state, archive, count - len(points), bar, points, context)
            state.steps += len(steps)
            points = np.vstack([points, steps])
        return points if len(points) else checks()[:count]


def _geometry_steps(
    centre: np.ndarray, archive: Archive, width: float, reach: float, context: MethodContext
) -> np.ndarray:
    """Return steps of `width` along the axes that the trials within `reach` widths lack.

    They are found by Gram-Schmidt with pivoting (Conn, Scheinberg and Vicente, 2009, chapter 6).
    """
    widths, ordered = np.maximum(width, context.cells), ~context.unordered
    valued = has_value(archive.costs)
    offsets = ((np.vstack([archive.points[valued], context.running]) - centre) / widths)[:, ordered]
    offsets = offsets[np.abs(offsets).max(axis=1, initial=0) <= reach]
    missing = np.eye(ordered.sum())  # projects onto the directions that no offset has
    while len(offsets) and (lengths := np.linalg.norm(offsets, axis=1)).max() > POISED:
        direction = offsets[lengths.argmax()] / lengths.max()
        offsets, missing = (_without(rows, direction) for rows in (offsets, missing))
    if np.trace(missing) < 0.5:
        return archive.points[:0]

    # A step inwards is preferred. If that has failed, a shorter one goes the other way.
    steps = np.diag(np.where(centre > 0, -widths, widths))[ordered]
    pool = context.snap(context.repair((centre + np.vstack([steps, -0.6 * steps])).clip(-1, 1)))
    gaps = cdist(pool / widths, archive.points[~valued] / widths).min(axis=1, initial=np.inf)
    pool, chosen = pool[gaps > POISED], []
    offsets = ((pool - centre) / widths)[:, ordered] @ missing
    while (lengths := np.linalg.norm(offsets, axis=1)).max(initial=0) > POISED:
        chosen.append(lengths.argmax())
        offsets = _without(offsets, offsets[chosen[-1]] / lengths.max())
    return pool[chosen]


def _without(rows: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the rows less their components along a unit `direction`."""
    return rows - np.outer(rows @ direction, direction)


def _steps(
    state: Search,
    archive: Archive,
    count: int,
    bar: float,
    taken: np.ndarray,
    context: MethodContext,
) -> np.ndarray:
    """Return up to `count` points: the model's minimum, and others that allow for its errors.

    If that minimum lies well inside the trust region, the region is drawn in.
    """
    centre, cells = state.centre, context.cells
    assert centre is not None
    scales = np.maximum(state.radius, cells)
    offsets = (archive.points - centre) / scales
    offsets = np.where(context.unordered, (offsets != 0) * CHOICE_OFFSET, offsets)
    is_plain = not (context.is_constrained or context.noisy or context.unordered.any())
    base, each = (SPARE_RESULTS, RESULTS) if is_plain else (SPARE_NEIGHBOURS, NEIGHBOURS)
    local = subset(archive, neighbours(archive, offsets, base + each * context.dim))
    surrogate = Surrogate(
        local, state.local_fits, context, centre, by_residuals=True, by_pieces=True
    )

    def region(middle: np.ndarray, radius: float) -> TrustRegion:
        return TrustRegion(middle, np.diag(np.maximum(radius, 1.01 * cells)))

    whole = region(centre, state.radius)
    minimum = best_point(surrogate, whole)
    length = float(np.linalg.norm((minimum - centre)[context.levels == 0])) or state.radius
    steps = [Step(whole, 0, CAUTION)]
    steps += [Step(region(centre, size * length), 0, caution) for size, caution in OTHER_LENGTHS]
    # Points around the minimum give the Jacobian there a generation sooner.
    steps += [Step(region(minimum, AROUND * length), AROUND_CONFIDENCE, 0)] * count
    taken = np.vstack([taken, context.running])
    points = promising_points(state, surrogate, local, taken, steps, count, bar, scales, context)
    state.radius = min(state.radius, STRETCH * length)
    return points
