"""The best point of a surrogate within a trust region."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ._rounding import roundings
from ._surrogate import Surrogate

STARTS = 32  # The solver starts from the best of this many points near the centre.
START_REACH = 0.5  # They lie within this share of the radius.
CHANGED_CHOICES = 0.7  # On average, each of them has this many choices drawn anew.
CHOICE_CONFIDENCE = 0.6  # Another option is judged with this share of the confidence.
OTHER_ROUNDINGS = 2  # Beside the nearest sizes, this many others have their reals solved for.
ELASTIC_WEIGHT = 100  # The solver may let the constraints yield, at this price.
RESTORING_WEIGHT = 1e4  # If they have yielded, it tries again at this one, which is less exact.
SOLVER_CALLS = 40  # SLSQP evaluates the models at most this often.
TOLERANCE = 1e-11  # It stops at this tolerance if there are no constraints.
CONSTRAINED_TOLERANCE = 1e-7  # It stops at this one if there are.
ITERATIONS = 6  # Levenberg-Marquardt takes at most this many steps on the model.
BACKTRACKS = 1, 0.5, 0.2, 0.05  # It tries these shares of each, until one gains.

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

    Choices are drawn first. Integers and listed numbers are relaxed, and then rounded. The reals
    make up for the rounding, and keep `caution` standard deviations inside each modelled
    constraint. A negative `caution` takes the constraints' lower bounds, and so tests them.
    """
    context, centre = surrogate.context, region.centre
    if not reals_only and (confidence or context.unordered.any()):
        centre = _start(surrogate, region, confidence)
    wiggled = context.snap(centre + np.outer([-1.0, 1.0], context.levels == 0))
    real = (context.levels == 0) & (wiggled[0] != wiggled[1])  # and part of this point
    whole = (context.levels > 0) & ~context.unordered & (not reals_only)
    margins = np.zeros(len(surrogate.columns) - 1)
    n_pieces = int(surrogate.n_pieces[0])  # of the objective

    def linearise(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = surrogate.bounds(point, confidence, max(-caution, 0))
        values[n_pieces:] += margins.repeat(surrogate.n_pieces[1:])
        if context._excess is None:
            return values, jacobian
        steps = np.where(point > 0, -_STEP, _STEP) * real
        excess = context._excess(np.vstack([point, point + np.diag(steps)])).clip(-1e100, 1e100)
        differences = (excess[1:] - excess[0]).T / np.where(real, steps, 1)
        return np.append(values, excess[0]), np.vstack([jacobian, differences])

    def solve(start: np.ndarray, free: np.ndarray) -> np.ndarray:
        if surrogate.has_residuals and not confidence:
            # SLSQP would have to learn the curvature that the residuals' Jacobian gives.
            start = gauss_newton(surrogate.residuals, region, start, free)
            if (linearise(start)[0][1:] <= 0).all():
                return start
        for weight in (ELASTIC_WEIGHT, RESTORING_WEIGHT):  # A thin region has large multipliers.
            start, has_yielded = _solve(linearise, region, start, free, n_pieces, weight)
            if not has_yielded:
                break
        return start

    relaxed = solve(centre, real | whole)
    options = context.snap(relaxed[None])
    if whole.any():
        # The reals may yet mend a rounding, so with them the nearest and some others are tried.
        found = roundings(surrogate, relaxed, whole)
        others = found[(found != options).any(axis=1)][:OTHER_ROUNDINGS]
        options = np.vstack([options, others]) if real.any() else found[:1]
    if len(margins) and caution > 0:
        is_output = np.array(surrogate.columns) >= 0  # the model of failures is never sure
        margins += caution * (surrogate.predict(options[:1]).deviations[0] * is_output)[1:]
    if margins.any() or whole.any():
        options = np.array([solve(option, real) for option in options])
    if len(options) > 1:
        means, deviations = surrogate.predict(options)
        breaches = RESTORING_WEIGHT * means[:, 1:].clip(0).sum(axis=1)
        options = options[[np.argmin(means[:, 0] - confidence * deviations[:, 0] + breaches)]]
    return context.snap(context.repair(options))[0]


def _start(surrogate: Surrogate, region: TrustRegion, confidence: float) -> np.ndarray:
    """Return the best of some points near the centre, since the bound has a peak at the centre."""
    context, centre = surrogate.context, region.centre
    rng, shape = context.rng, (STARTS, context.dim)
    steps = rng.uniform(-1, 1, shape) * rng.uniform(0, START_REACH, (STARTS, 1))
    pool = centre + (steps @ region.frame.T) * (context.levels == 0)
    changed = context.unordered & (rng.random(shape) * context.unordered.sum() < CHANGED_CHOICES)
    pool = context.snap(np.where(changed, rng.uniform(-1, 1, shape), pool))
    means, deviations = surrogate.predict(pool)
    confidences = confidence * np.where(changed.any(axis=1, keepdims=True), CHOICE_CONFIDENCE, 1)
    bounds = means - confidences * deviations
    return pool[(bounds[:, 0] + bounds[:, 1:].clip(0).sum(axis=1)).argmin()]


def gauss_newton(
    linearise: Linearise, region: TrustRegion, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Return the point of least squares in the region's inner ellipsoid, which must not be turned.

    Each iteration is a step of Levenberg and Marquardt, damped to stay inside (Moré, 1978).
    """
    point, (residuals, jacobian) = start, linearise(start)
    for _ in range(ITERATIONS):
        is_pressed = (np.abs(point) >= 1) & (point * (residuals @ jacobian) < 0)
        if not (moving := free & ~is_pressed).any():
            break
        centre, radii = region.centre[moving], region.frame.diagonal()[moving]
        left, sizes, right = np.linalg.svd(jacobian[:, moving] * radii, full_matrices=False)
        projections = sizes * ((residuals + jacobian[:, moving] @ (centre - point[moving])) @ left)
        steps = projections / (sizes**2 + _DAMPINGS[:, None] * (sizes[0] ** 2 + 1e-100))
        target = point.copy()
        target[moving] = centre - radii * (steps[np.argmax(np.sum(steps**2, axis=1) <= 1)] @ right)
        for share in BACKTRACKS:
            trial = (point + share * (target - point)).clip(-1, 1)
            found = linearise(trial)
            if found[0] @ found[0] < residuals @ residuals:
                break
        else:
            break
        point, (residuals, jacobian) = trial, found
    return point


def _solve(
    linearise: Linearise,
    region: TrustRegion,
    start: np.ndarray,
    free: np.ndarray,
    n_pieces: int,
    weight: float,
) -> tuple[np.ndarray, bool]:
    """Minimise the greatest of the first `n_pieces` values, with the others at most 0.

    The worst breach of those is allowed, at the price `weight`. Also return whether there is one.
    """
    if not free.any():
        return start, False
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
    units[:n_pieces] = units[values[:n_pieces].argmax()]
    origin = np.append(np.full(n_pieces, values[:n_pieces].max()), np.zeros(len(values) - n_pieces))
    slacks = _slack_jacobian(len(values), n_pieces, weight)
    breach = (values / units)[n_pieces:].max(initial=0)
    iterates = [np.concatenate([first, np.zeros(slacks.shape[1] - 1), [breach]])]
    latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (key := u.tobytes()) not in latest:
            if len(latest) == SOLVER_CALLS:  # its line search can thrash in the rounding errors
                raise StopIteration
            values, jacobian = linearise(place(u))
            rows = np.column_stack([values - origin, jacobian[:, free] @ frame]) / units[:, None]
            if n_pieces > 1:  # the objective is then a slack variable alone
                rows = np.vstack([np.zeros(count + 1), rows])
            latest[key] = rows[:, 0] + slacks @ u[count:], np.hstack([rows[:, 1:], slacks])
        return latest[key]

    walls = np.column_stack([walls, np.zeros((len(walls), slacks.shape[1]))])
    limits = {
        "type": "ineq",
        "fun": lambda u: np.append(-at(u)[0][1:], room - walls @ u),
        "jac": lambda u: -np.vstack([at(u)[1][1:], walls]),
    }

    def gradient(u: np.ndarray) -> np.ndarray:
        iterates.append(u.copy())
        return at(u)[1][0]

    with suppress(StopIteration), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside")  # by rounding, in older scipy
        found = minimize(
            lambda u: at(u)[0][0],
            iterates[0],
            jac=gradient,
            bounds=[*zip(low, high), *[(None, None)] * (n_pieces > 1), (0, None)],
            constraints=[limits] * (len(values) + len(walls) > 1),
            method="SLSQP",
            options={"ftol": CONSTRAINED_TOLERANCE if len(values) > 1 else TOLERANCE},
        )
        iterates.append(found.x)
    last = np.nan_to_num(iterates[-1])
    return place(last[:count].clip(low, high)).clip(-1, 1), last[-1] > CONSTRAINED_TOLERANCE


def _slack_jacobian(n_values: int, n_pieces: int, weight: float) -> np.ndarray:
    """Return the derivatives by the slack variables: of the objective, then of each constraint.

    The last variable lets the constraints yield, at that price. Several pieces have one more,
    which is minimised while each of them is constrained to lie below it (the epigraph form).
    """
    if n_pieces == 1:
        return np.append(weight, -np.ones(n_values - 1))[:, None]
    is_piece = np.arange(n_values) < n_pieces
    return np.vstack([[1, weight], -1.0 * np.column_stack([is_piece, ~is_piece])])
