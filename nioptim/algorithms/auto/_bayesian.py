"""Bayesian optimisation in a trust region, with global steps and restarts."""

import numpy as np

from ...core._goal import has_value, is_feasible, loss_of
from ..baselines._gaussian import rounding
from ..surrogate._archive import Archive, neighbours, subset, without_penalties
from ..surrogate._surrogate import Surrogate
from ..surrogate._trust_region import TrustRegion
from ._global_steps import global_steps
from ._method import GENERATION, Method, MethodContext
from ._search import (
    CHOICE_OFFSET,
    MOST_STEPS,
    MOST_TURNS,
    NEIGHBOURS,
    PENALTY,
    SPARE_NEIGHBOURS,
    TURNING,
    WORTH,
    Search,
    Step,
    is_unsearched,
    merits,
    promising_points,
)

LOCAL_WEIGHT = 20  # A local step's promise counts this many times, since more steps build on it.
MOST_GLOBAL = 0.8  # Global steps never have more than this share of a start's trials.
GLOBAL_DIM = 3  # With more variables they cannot cover the space, and their share falls steeply.

# A step is its region's size, its confidence and its caution, as `best_point` takes them.
STEPS = (1, 0, 1), (1.5, 1.5, -0.3), (0.4, 1.5, 3), (0.7, 3, 2)
# A step that runs alone must both gain and explore, so these differ less from each other.
SINGLE_STEPS = (1, 0.5, 0.5), (1, 1.5, -0.3), (1, 0.7, 1), (0.7, 3, -0.7)
BREACHES = 6  # Each run of this many infeasible results adds as much caution again.
MOST_WARINESS = 6  # Caution is never multiplied by more than this.

# These lengths are in the cube, whose width is 2.
RADIUS = 0.4  # A start's trust region has this radius at first.
NEAR_RADIUS = 0.1  # It has this one after an earlier model, unless there are constraints.
MOST_RADIUS = 0.8  # It never grows beyond this.
LEAST_RADIUS = 1e-15  # A start ends when it has shrunk to this.
GROWTH = 1.5  # The radius is at least this many times the last move.
HALVING = 3  # Otherwise it halves in this many steps, and one more for every two variables.
SHORT_STEP = 1.7  # It shrinks this many times as fast after a short move.
ZOOM = 0.4  # It is multiplied by this for each step that fails to improve on the user's own point.
NARROWEST = 0.1  # No variable has less than this share of the radius.
TURN_AFTER = 3  # The region may turn once there are this many results for each variable.
LONGEST_AXIS = 1e4  # None of its axes is then stretched or squeezed by more than this.

MOST_NEIGHBOURS = 200  # No local surrogate is fitted to more results than this.
REACH = 100  # None of those lies further from the centre than this many radii.
APPROXIMATE = 2  # An earlier model adds this many of its results for each of those.

PATIENCE = 12  # A start ends after this many steps without a gain, and two for each variable.
SETTLED = 1e-9  # With constraints or residuals, a gain must be this share of the value.
OPTIMA_KEPT = 64  # The ends of this many earlier starts are remembered.


class Bayesian(Method[Search]):
    """Steps to the best points of a local surrogate, or of a global one, by what each promises.

    The centre is the result with the least merit, which may break a constraint by a little. Each
    later start has its centre outside the basins that earlier ones have searched.
    """

    name = "Gaussian process"
    local_weight = LOCAL_WEIGHT

    def needs_archive(self, context: MethodContext) -> bool:
        return True

    def start(self, context: MethodContext) -> Search:
        none = np.empty((0, context.dim))
        # With a change of model, an optimum moves little unless it can slide along a constraint.
        radius = NEAR_RADIUS if context.approximation and not context.is_constrained else RADIUS
        return Search(radius, np.eye(context.dim), none, [], [])

    def ended(self, state: Search) -> np.complex128:
        return state.ended

    def propose(self, state: Search, context: MethodContext) -> np.ndarray:
        archive, count = without_penalties(context.archive, context), context.population_size
        # Parts of a trial carry over, so that the share is the same for any size of generation.
        due, state.credit = divmod(state.credit + count * self._global_share(state, context), 1)
        points, wanted = archive.points[:0], min(count - int(due), MOST_STEPS)
        if wanted:
            points = _local_steps(self, state, archive, wanted, context)
        state.turn += wanted
        if len(points) == count:
            return points
        more, state.global_promise = global_steps(archive, state.global_fits, points, context)
        return np.vstack([points, more])

    def _global_share(self, state: Search, context: MethodContext) -> float:
        """Return the share of trials that global steps are due, by the two kinds' promises."""
        # Until something is feasible there is no promise. In a long run, other methods explore.
        if not (state.local_promises and context.is_modelled):
            return 0.0
        promise = state.global_promise
        if promise is None:  # Until one has been taken, the range of the values stands in for it.
            values = context.archive.outputs[has_value(context.archive.costs), 0]
            promise = np.ptp(values.clip(-1e100, 1e100))
        most = min(MOST_GLOBAL, (GLOBAL_DIM / context.dim) ** 3)
        # Along a narrow valley, each step promises far less than the descent will gain.
        most /= np.linalg.cond(state.frame)
        return most * promise / max(promise, self.local_weight * max(state.local_promises))

    def resize(
        self, state: Search, move: np.ndarray, steps: int, is_guess: bool, context: MethodContext
    ) -> None:
        """Set the radius, after `steps` have made the centre `move`.

        `is_guess` says that they have failed to improve on the user's own point.
        """
        length = np.abs(move).max(initial=0)
        shrinking = 0.5 ** (steps / (HALVING + context.dim / 2))
        if is_guess:
            # A range may be a billion times wider than the way from a good guess to the optimum.
            shrinking = ZOOM**steps
        elif length and GROWTH * length < state.radius:
            shrinking **= SHORT_STEP
        state.radius = min(max(GROWTH * length, state.radius * shrinking), MOST_RADIUS)

    def best_points(
        self, state: Search, archive: Archive, count: int, bar: float, context: MethodContext
    ) -> np.ndarray:
        """Return up to `count` new points that may have a merit below `bar`, and count them."""
        centre, cells = state.centre, context.cells
        assert centre is not None
        surrogate, local, shape = _local_surrogate(state, archive, centre, cells, context)
        scales, turned, real = np.maximum(state.radius, cells), state.frame, context.levels == 0
        # A constraint steers the search more than curvature does.
        is_free = context._excess is None and not (local.outputs[:, 1:] > 0).any()
        if is_free and real.any() and len(local.costs) > TURN_AFTER * context.dim + 1:
            state.frame = _turned(
                turned, surrogate.hessian(), TURNING * min(count, MOST_TURNS), real
            )
        context.landscape.frame = state.frame
        taken = context.running[np.abs((context.running - centre) / scales).max(axis=1) < 4]

        first, steps = state.turn if context.population_size < GENERATION else 0, []
        table = STEPS if len(taken) or count > 1 else SINGLE_STEPS
        wariness = _wariness(archive)
        for turn in range(first, first + max(count, len(STEPS))):
            size, confidence, caution = table[turn % len(table)]
            frame = turned @ np.diag(np.maximum(size * state.radius * shape, 1.01 * cells))
            caution *= wariness if caution > 0 else 1
            steps.append(Step(TrustRegion(centre, frame), confidence, caution))
        points = promising_points(
            state, surrogate, local, taken, steps, count, bar, scales, context
        )
        state.steps += len(points)
        return points


def _wariness(archive: Archive) -> float:
    """Return a factor for caution, since with many active limits nearly every step breaks one."""
    numbers = archive.numbers[is_feasible(archive.costs)]
    breaches = archive.count - 1 - numbers.max() if len(numbers) else 0
    return min(1 + breaches / BREACHES, MOST_WARINESS)


def _candidates(state: Search, archive: Archive) -> Archive:
    """Return the results that may be the centre."""
    known = has_value(archive.costs)
    if not known.any():  # then a broken constraint may show the way
        known = (archive.outputs[:, 1:] > 0).any(axis=1)
    if archive.costs.min() < state.ended:
        return subset(archive, known)
    return subset(archive, known & is_unsearched(state, archive.points))


def _move(
    method: Bayesian, state: Search, candidates: Archive, context: MethodContext
) -> tuple[np.ndarray, float]:
    """Resize the region. Return its new centre, and the least gain that is worth a trial."""
    ranked, best = merits(state, candidates.outputs), context.best_cost
    row, steps, state.steps = ranked.argmin(), state.steps, 0
    centre, merit, old = candidates.points[row], ranked[row], state.centre
    gap = merit - loss_of(best) if is_feasible(best) and len(state.optima) else 0.0
    settled = SETTLED * abs(merit) * context.is_structured
    least = max(context.resolution(merit), WORTH * gap, settled)
    state.centre = centre
    if old is None:
        if len(state.optima):  # another method may have brought it close already
            gaps = np.sort(np.abs(context.archive.points - centre).max(axis=1))
            state.radius = min(RADIUS, gaps[: 2 * context.dim + 1][-1])
        return centre, least

    move = np.linalg.solve(state.frame, centre - old)[~context.unordered]
    is_guess = bool(
        candidates.numbers[row] < context.n_given and state.idle and not len(state.optima)
    )
    method.resize(state, move, steps, is_guess, context)
    before = ranked[(candidates.points == old).all(axis=1)].min(initial=np.inf)
    state.idle = 0 if before - merit > least else state.idle + steps * (not is_guess)
    return centre, least


def _local_steps(
    method: Bayesian, state: Search, archive: Archive, count: int, context: MethodContext
) -> np.ndarray:
    """Return up to `count` points. If there is none to be had, end this start."""
    points, candidates = archive.points[:0], _candidates(state, archive)
    if not len(candidates.costs):
        return points
    centre, least = _move(method, state, candidates, context)
    if state.idle < PATIENCE + 2 * context.dim and state.radius > LEAST_RADIUS:
        best = candidates.costs.min()
        # A model of one value promises nothing, so then any new point will do.
        can_judge = is_feasible(best) and has_value(archive.costs).sum() > 1
        bar = loss_of(best) - least if can_judge else np.inf
        points = method.best_points(state, archive, count, bar, context)
        if len(points) or _has_running_steps(state, context):
            return points
    state.optima = np.vstack([state.optima[-OPTIMA_KEPT:], centre])
    state.ended = context.best_cost
    state.frame, context.landscape.frame = np.eye(context.dim), None
    state.centre, state.idle, state.penalty = None, 0, PENALTY
    return points


def _has_running_steps(state: Search, context: MethodContext) -> bool:
    """Tell whether trials are running in the trust region, so that it may yet show a gain."""
    gaps = np.abs(context.running - state.centre).max(axis=1)
    return state.idle < context.dim and bool((gaps <= 2 * state.radius).any())


def _local_surrogate(
    state: Search, archive: Archive, centre: np.ndarray, cells: np.ndarray, context: MethodContext
) -> tuple[Surrogate, Archive, np.ndarray]:
    """Return a surrogate, the results that it is fitted to, and the trust region's shape."""
    scales, inverse = np.maximum(state.radius, cells), np.linalg.inv(state.frame)
    count = SPARE_NEIGHBOURS + NEIGHBOURS * context.dim
    if not context.is_constrained:  # twice the terms of a quadratic
        count = max(count, (context.dim + 1) * (context.dim + 2))

    def nearest(results: Archive, count: int) -> tuple[Archive, np.ndarray]:
        offsets = (results.points - centre) @ inverse
        offsets = np.where(context.unordered, (offsets != 0) * CHOICE_OFFSET, offsets / scales)
        rows = neighbours(results, offsets, min(count, MOST_NEIGHBOURS))
        rows = rows[np.abs(offsets[rows]).max(axis=1) < REACH]
        return subset(results, rows), offsets[rows]

    (local, offsets), shape, earlier = nearest(archive, count), np.ones(context.dim), None
    if context.approximation is not None:
        earlier, more = nearest(context.approximation, APPROXIMATE * count)
        offsets = np.vstack([offsets, more])
    if np.count_nonzero(inverse) == context.dim:
        # Until it is turned, the region is narrow where the search has been, as at a bound.
        shape = np.sqrt(np.mean(offsets**2, axis=0)) + 1e-100
        shape = np.maximum(shape / shape.mean(), NARROWEST)
    whitener = inverse / (scales * shape)
    fits = state.local_fits
    surrogate = Surrogate(local, fits, context, centre, whitener, earlier, by_pieces=True)
    return surrogate, local, shape


def _turned(frame: np.ndarray, hessian: np.ndarray, share: float, real: np.ndarray) -> np.ndarray:
    """Return the frame changed, at equal volume, towards one in which the Hessian is round."""
    block, turned = np.ix_(real, real), frame.copy()
    axes, lengths, _ = np.linalg.svd(
        frame[block] @ rounding((frame @ hessian @ frame)[block], share)
    )
    turned[block] = (axes * lengths.clip(1 / LONGEST_AXIS, LONGEST_AXIS)) @ axes.T
    return turned
