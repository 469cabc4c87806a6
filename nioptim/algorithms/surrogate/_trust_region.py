"""The best point of a surrogate within a trust region."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .. import _constants as c
from ._surrogate import Surrogate

_STEP = 1e-7  # of the cheap constraints' differences
_DAMPINGS = np.logspace(-20, 20, 401)  # as shares of the greatest curvature

Linearise = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class TrustRegion(NamedTuple):
    """The points ``centre + frame @ u`` of the cube, for which no ``|u|`` exceeds 1."""

    centre: np.ndarray
    frame: np.ndarray


def best_point(
    surrogate: Surrogate,
    region: TrustRegion,
    confidence: float = 0.0,
    caution: float = 0.0,
    *,
    reals_only: bool = False,
) -> np.ndarray:
    """Minimise the bound that lies `confidence` deviations below the mean, under the constraints.

    Choices are drawn first. Integers are relaxed and then rounded. The reals then make up for the
    rounding, and keep `caution` standard deviations inside each modelled constraint.
    """
    context, centre = surrogate.context, region.centre
    if not reals_only and (confidence or context.unordered.any()):
        centre = _start(surrogate, region, confidence)
    wiggled = context.snap(centre + np.outer([-1.0, 1.0], context.levels == 0))
    real = (context.levels == 0) & (wiggled[0] != wiggled[1])  # and part of this point
    whole = (context.levels > 0) & ~context.unordered & (not reals_only)
    margins = np.zeros(len(surrogate.columns) - 1)

    def linearise(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = surrogate.bounds(point, confidence)
        values[1:] += margins
        if context._excess is None:
            return values, jacobian
        steps = np.where(point > 0, -_STEP, _STEP) * real
        excess = context._excess(np.vstack([point, point + np.diag(steps)])).clip(-1e100, 1e100)
        slopes = (excess[1:] - excess[0]).T / np.where(real, steps, 1)
        return np.append(values, excess[0]), np.vstack([jacobian, slopes])

    def solve(start: np.ndarray, free: np.ndarray) -> np.ndarray:
        if surrogate.has_residuals and not confidence:
            # SLSQP would have to learn the curvature that the residuals' Jacobian gives.
            start = gauss_newton(surrogate.residuals, region, start, free)
            if (linearise(start)[0][1:] <= 0).all():
                return start
        return _solve(linearise, region, start, free)

    relaxed = solve(centre, real | whole)
    point = context.snap(relaxed[None])[0]
    if len(margins) and caution:
        is_output = np.array(surrogate.columns) >= 0  # the model of failures is never sure
        margins += caution * (surrogate.predict(point[None]).deviations[0] * is_output)[1:]
    if margins.any() or (point != relaxed).any():
        point = solve(point, real)
    return context.snap(context.repair(point[None]))[0]


def _start(surrogate: Surrogate, region: TrustRegion, confidence: float) -> np.ndarray:
    """Return the best of some points near the centre, since the bound has a peak at the centre."""
    context, centre = surrogate.context, region.centre
    rng, shape = context.rng, (c.STARTS, context.dim)
    steps = rng.uniform(-1, 1, shape) * rng.uniform(0, c.START_REACH, (c.STARTS, 1))
    pool = centre + (steps @ region.frame.T) * (context.levels == 0)
    changed = context.unordered & (rng.random(shape) * context.unordered.sum() < c.CHANGED_CHOICES)
    pool = context.snap(np.where(changed, rng.uniform(-1, 1, shape), pool))
    means, deviations = surrogate.predict(pool)
    hopes = confidence * np.where(changed.any(axis=1, keepdims=True), c.CHOICE_CONFIDENCE, 1)
    bounds = means - hopes * deviations
    return pool[(bounds[:, 0] + bounds[:, 1:].clip(0).sum(axis=1)).argmin()]


def gauss_newton(
    linearise: Linearise, region: TrustRegion, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Return the point of least squares in the region's inner ellipsoid, which must not be turned.

    Each iteration is a step of Levenberg and Marquardt, damped to stay inside (Moré, 1978).
    """
    point, (residuals, jacobian) = start, linearise(start)
    for _ in range(c.ITERATIONS):
        is_pressed = (np.abs(point) >= 1) & (point * (residuals @ jacobian) < 0)
        if not (moving := free & ~is_pressed).any():
            break
        centre, radii = region.centre[moving], region.frame.diagonal()[moving]
        left, sizes, right = np.linalg.svd(jacobian[:, moving] * radii, full_matrices=False)
        pulls = sizes * ((residuals + jacobian[:, moving] @ (centre - point[moving])) @ left)
        steps = pulls / (sizes**2 + _DAMPINGS[:, None] * (sizes[0] ** 2 + 1e-100))
        target = point.copy()
        target[moving] = centre - radii * (steps[np.argmax(np.sum(steps**2, axis=1) <= 1)] @ right)
        for share in c.BACKTRACKS:
            trial = (point + share * (target - point)).clip(-1, 1)
            found = linearise(trial)
            if found[0] @ found[0] < residuals @ residuals:
                break
        else:
            break
        point, (residuals, jacobian) = trial, found
    return point


def _solve(
    linearise: Linearise, region: TrustRegion, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Minimise the first value with the others at most 0, or else with the worst of them least."""
    if not free.any():
        return start
    frame, centre = region.frame[np.ix_(free, free)], region.centre[free]
    count, reach = len(frame), np.abs(frame).sum(axis=1)
    low, high = np.full(count, -1.0), np.full(count, 1.0)
    near = reach > 1 - np.abs(centre)  # the faces of the cube that are within reach
    if np.count_nonzero(frame) == count:  # SLSQP is quicker with bounds
        low, high = np.maximum(low, (-1 - centre) / reach), np.minimum(high, (1 - centre) / reach)
        near[:] = False
    walls = np.vstack([frame[near], -frame[near]]) / np.tile(reach[near], 2)[:, None]
    room = np.append((1 - centre)[near], (1 + centre)[near]) / np.tile(reach[near], 2)

    def place(u: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] = centre + frame @ u[:count]
        return point

    # Each row is measured by what it does across the region, whatever its units.
    first = np.linalg.solve(frame, start[free] - centre).clip(low, high)
    values, jacobian = linearise(place(first))
    units = np.linalg.norm(jacobian[:, free] @ frame, axis=1)
    units[units <= 1e-12 * np.abs(values)] = np.inf  # no step can change it
    origin = np.append(values[0], np.zeros(len(values) - 1))
    latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (key := u.tobytes()) not in latest:
            if len(latest) == c.SOLVER_CALLS:  # its line search can thrash in the rounding errors
                raise StopIteration
            values, jacobian = linearise(place(u))
            slopes = np.column_stack(
                [jacobian[:, free] @ frame / units[:, None], -np.ones(len(units))]
            )
            slopes[0, -1] = c.ELASTIC_WEIGHT
            latest[key] = (values - origin) / units + slopes[:, -1] * u[-1], slopes
        return latest[key]

    # The last variable lets the constraints yield, at a high price, where they cannot all be met.
    walls = np.column_stack([walls, np.zeros(len(walls))])
    limits = {
        "type": "ineq",
        "fun": lambda u: np.append(-at(u)[0][1:], room - walls @ u),
        "jac": lambda u: -np.vstack([at(u)[1][1:], walls]),
    }
    iterates = [np.append(first, (values / units)[1:].max(initial=0))]

    def gradient(u: np.ndarray) -> np.ndarray:
        iterates.append(u.copy())
        return at(u)[1][0]

    with suppress(StopIteration), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside")  # by rounding, in older scipy
        found = minimize(
            lambda u: at(u)[0][0],
            iterates[0],
            jac=gradient,
            bounds=[*zip(low, high), (0, None)],
            constraints=[limits] * (len(values) + len(walls) > 1),
            method="SLSQP",
            options={"ftol": c.SOLVER_TOLERANCES[len(values) > 1]},
        )
        iterates.append(found.x)
    return place(np.nan_to_num(iterates[-1][:count]).clip(low, high)).clip(-1, 1)
