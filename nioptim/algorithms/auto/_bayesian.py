"""Bayesian optimisation in a trust region, with global steps and restarts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, is_feasible, loss_of
from ...core._hooks import Record
from .. import _constants as c
from ..baselines._gaussian import rounding
from ..surrogate._archive import Archive, neighbours, subset, without_penalties
from ..surrogate._surrogate import Fit, Surrogate
from ..surrogate._trust_region import TrustRegion, best_point
from ._global_steps import global_steps
from ._method import Brief, Method

_LARGEST = 1e100


@dataclass
class Search(Record):
    centre: np.ndarray | None  # of the trust region; None between starts
    radius: float
    steps: int  # since the radius was last set
    idle: int  # and since the last gain that mattered
    prices: np.ndarray | None  # of each constraint's breach, in the merit that ranks centres
    penalty: float  # a price, as a multiple of what the breach would gain in the objective
    optima: np.ndarray  # where earlier starts have ended
    ended: np.complex128  # the best cost when the last one did
    turn: int  # in the table of steps
    frame: np.ndarray  # symmetric; it turns the region along a valley
    local_fits: list[Fit]
    global_fits: list[Fit]


class Step(NamedTuple):
    """The arguments of `best_point`."""

    region: TrustRegion
    confidence: float
    caution: float


class Bayesian(Method[Search]):
    """Steps to the best points of a local surrogate. Where it has none to offer, steps are global.

    The centre is the result with the least merit, which may break a constraint by a little. Each
    later start has its centre outside the basins that earlier ones have searched.
    """

    name = "Gaussian process"

    def needs_archive(self, brief: Brief) -> bool:
        return True

    def start(self, brief: Brief) -> Search:
        none = np.empty((0, brief.dim))
        # With a change of model, an optimum moves little unless it can slide along a constraint.
        radius = c.NEAR_RADIUS if brief.approximation and not brief.is_constrained else c.RADIUS
        return Search(
            None, radius, 0, 0, None, c.PENALTY, none, WORST, 0, np.eye(brief.dim), [], []
        )

    def propose(self, state: Search, brief: Brief) -> np.ndarray:
        archive, count = without_penalties(brief.archive, brief), brief.population_size
        points = _local_steps(self, state, archive, min(count, c.MOST_STEPS), brief)
        state.turn += count
        if len(points) == count:
            return points
        return np.vstack([points, global_steps(archive, state.global_fits, points, brief)])

    def resize(
        self, state: Search, move: np.ndarray, steps: int, is_guess: bool, brief: Brief
    ) -> int:
        """Set the radius, after `steps` have made the centre `move`; return how many count.

        `is_guess` says that they have failed to improve on the user's own point.
        """
        length = np.abs(move).max(initial=0)
        shrinking = 0.5 ** (steps / (c.HALVING[0] + c.HALVING[1] * brief.dim))
        if is_guess:
            # A range may be a billion times wider than the way from a good guess to the optimum.
            shrinking, steps = c.ZOOM**steps, 1
        elif length and c.GROWTH * length < state.radius:
            shrinking **= c.SHORT_STEP
        state.radius = min(max(c.GROWTH * length, state.radius * shrinking), c.MOST_RADIUS)
        return steps

    def best_points(
        self, state: Search, archive: Archive, count: int, bar: float, brief: Brief
    ) -> np.ndarray:
        """Return up to `count` new points that may have a merit below `bar`, and count them."""
        centre, cells = state.centre, brief.cells
        assert centre is not None
        surrogate, local, shape = _local_surrogate(state, archive, centre, cells, brief)
        scales, turned, real = np.maximum(state.radius, cells), state.frame, brief.levels == 0
        # A constraint bends the search more than curvature does.
        is_free = brief._excess is None and not (local.outputs[:, 1:] > 0).any()
        if is_free and real.any() and len(local.costs) > c.TURN_AFTER * brief.dim + 1:
            state.frame = _turned(
                turned, surrogate.hessian(), c.TURNING * min(count, c.MOST_TURNS), real
            )
        brief.landscape.frame = state.frame
        taken = brief.running[np.abs((brief.running - centre) / scales).max(axis=1) < 4]

        first, steps = state.turn if brief.population_size < c.GENERATION else 0, []
        table = c.STEPS if len(taken) or count > 1 else c.SINGLE_STEPS
        for turn in range(first, first + max(count, len(c.STEPS))):
            size, confidence, caution = table[turn % len(table)]
            frame = turned @ np.diag(np.maximum(size * state.radius * shape, 1.01 * cells))
            steps.append(Step(TrustRegion(centre, frame), confidence, caution))
        points = promising_points(state, surrogate, local, taken, steps, count, bar, scales, brief)
        state.steps += len(points)
        return points


def _merits(state: Search, outputs: np.ndarray) -> np.ndarray:
    """Return the value plus the price of the breaches. A result with no value has the worst."""
    outputs = outputs.clip(-_LARGEST, _LARGEST)
    values = np.nan_to_num(outputs[:, 0], nan=np.nan_to_num(np.fmax.reduce(outputs[:, 0])))
    breaches = np.nan_to_num(outputs[:, 1:]).clip(0)
    if state.prices is None or len(state.prices) != breaches.shape[1]:
        return values + _LARGEST * breaches.sum(axis=1)
    return values + breaches @ state.prices


def _is_unsearched(state: Search, points: np.ndarray) -> np.ndarray:
    return cdist(points, state.optima, "chebyshev").min(axis=1, initial=np.inf) > c.BASIN


def _candidates(state: Search, archive: Archive) -> Archive:
    """Return the results that may be the centre."""
    known = has_value(archive.costs)
    if not known.any():  # then a broken constraint may show the way
        known = (archive.outputs[:, 1:] > 0).any(axis=1)
    if archive.costs.min() < state.ended:
        return subset(archive, known)
    return subset(archive, known & _is_unsearched(state, archive.points))


def _move(
    method: Bayesian, state: Search, rivals: Archive, brief: Brief
) -> tuple[np.ndarray, float]:
    """Resize the region. Return its new centre, and the least gain that is worth a trial."""
    merits, best = _merits(state, rivals.outputs), brief.best_cost
    row, steps, state.steps = merits.argmin(), state.steps, 0
    centre, merit, old = rivals.points[row], merits[row], state.centre
    gap = merit - loss_of(best) if is_feasible(best) and len(state.optima) else 0.0
    settled = c.SETTLED * abs(merit) * (brief.is_constrained or brief.is_misfit)
    least = max(brief.resolution(merit), c.WORTH * gap, settled)
    state.centre = centre
    if old is None:
        if len(state.optima):  # another method may have brought it close already
            gaps = np.sort(np.abs(brief.archive.points - centre).max(axis=1))
            state.radius = min(c.RADIUS, gaps[: 2 * brief.dim + 1][-1])
        return centre, least

    move = np.linalg.solve(state.frame, centre - old)[~brief.unordered]
    is_guess = bool(rivals.numbers[row] < brief.n_given and state.idle and not len(state.optima))
    steps = method.resize(state, move, steps, is_guess, brief)
    before = merits[(rivals.points == old).all(axis=1)].min(initial=np.inf)
    state.idle = 0 if before - merit > least else state.idle + steps
    return centre, least


def _local_steps(
    method: Bayesian, state: Search, archive: Archive, count: int, brief: Brief
) -> np.ndarray:
    """Return up to `count` points. If there is none, this start has ended."""
    points, rivals = archive.points[:0], _candidates(state, archive)
    if not len(rivals.costs):
        return points
    centre, least = _move(method, state, rivals, brief)
    if state.idle < c.PATIENCE[0] + c.PATIENCE[1] * brief.dim and state.radius > c.LEAST_RADIUS:
        best = rivals.costs.min()
        bar = loss_of(best) - least if is_feasible(best) else np.inf
        points = method.best_points(state, archive, count, bar, brief)
        if len(points) or _is_awaited(state, brief):
            return points
    state.optima = np.vstack([state.optima[-c.REMEMBERED :], centre])
    state.ended = brief.best_cost
    state.frame, brief.landscape.frame = np.eye(brief.dim), None
    state.centre, state.idle, state.penalty = None, 0, c.PENALTY
    return points


def _is_awaited(state: Search, brief: Brief) -> bool:
    """Tell whether trials are running in the trust region, so that it may yet show a gain."""
    gaps = np.abs(brief.running - state.centre).max(axis=1)
    return state.idle < brief.dim and bool((gaps <= 2 * state.radius).any())


def _local_surrogate(
    state: Search, archive: Archive, centre: np.ndarray, cells: np.ndarray, brief: Brief
) -> tuple[Surrogate, Archive, np.ndarray]:
    """Return it, the results that it is fitted to, and the trust region's shape."""
    scales, inverse = np.maximum(state.radius, cells), np.linalg.inv(state.frame)
    count = c.NEIGHBOURS[0] + c.NEIGHBOURS[1] * brief.dim
    if not brief.is_constrained:  # twice the terms of a quadratic
        count = max(count, (brief.dim + 1) * (brief.dim + 2))

    def nearest(results: Archive, count: int) -> tuple[Archive, np.ndarray]:
        offsets = (results.points - centre) @ inverse
        offsets = np.where(brief.unordered, (offsets != 0) * c.CHOICE_OFFSET, offsets / scales)
        rows = neighbours(results, offsets, min(count, c.MOST_NEIGHBOURS))
        rows = rows[np.abs(offsets[rows]).max(axis=1) < c.REACH]
        return subset(results, rows), offsets[rows]

    (local, offsets), shape, earlier = nearest(archive, count), np.ones(brief.dim), None
    if brief.approximation is not None:
        earlier, more = nearest(brief.approximation, c.APPROXIMATE * count)
        offsets = np.vstack([offsets, more])
    if np.count_nonzero(inverse) == brief.dim:
        # Until it is turned, the region is narrow where the search has been, as at a bound.
        shape = np.sqrt(np.mean(offsets**2, axis=0)) + 1e-100
        shape = np.maximum(shape / shape.mean(), c.NARROWEST)
    whitener = inverse / (scales * shape)
    return Surrogate(local, state.local_fits, brief, centre, whitener, earlier), local, shape


def _turned(frame: np.ndarray, hessian: np.ndarray, share: float, real: np.ndarray) -> np.ndarray:
    """Return the frame bent, at equal volume, towards one in which the curvature is round."""
    block, turned = np.ix_(real, real), frame.copy()
    axes, lengths, _ = np.linalg.svd(
        frame[block] @ rounding((frame @ hessian @ frame)[block], share)
    )
    turned[block] = (axes * lengths.clip(1 / c.LONGEST_AXIS, c.LONGEST_AXIS)) @ axes.T
    return turned


def promising_points(
    state: Search,
    surrogate: Surrogate,
    local: Archive,
    taken: np.ndarray,
    steps: list[Step],
    count: int,
    bar: float,
    scales: np.ndarray,
    brief: Brief,
) -> np.ndarray:
    """Return the points of the first `count` steps that are new, and may have a merit below `bar`.

    `local` are the surrogate's results, `taken` are trials to come, and `scales` the region's size.
    """
    centre, best = surrogate.centre, float(loss_of(brief.best_cost).clip(-_LARGEST, _LARGEST))
    surrogate.believe(taken)
    points: list[np.ndarray] = []
    for turn, step in enumerate(steps):
        point = best_point(surrogate, *step)
        if not turn and brief.archive.outputs.shape[1] > 1:
            _set_prices(state, surrogate, point, scales)
        hope = _merits(state, surrogate.outputs(point[None], max(step.confidence, c.HOPE)))[0]
        is_known = not (brief.best_cost < state.ended or _is_unsearched(state, point[None])[0])
        if not turn and is_known and hope > best - c.WORTH * abs(bar - best):
            break  # it leads back into a basin that has been searched
        gaps = np.abs((np.vstack([local.points, taken, *points]) - point) / scales).max(axis=1)
        if hope < bar and gaps.min() > c.DISTINCT * np.abs((point - centre) / scales).max() + 1e-9:
            points.append(point)
            if len(points) == count:
                break
            surrogate.believe(point[None])
    return np.reshape(points, (-1, brief.dim))


def _set_prices(state: Search, surrogate: Surrogate, step: np.ndarray, scales: np.ndarray) -> None:
    """Price breaches by the slopes, and so dearly that a `step` which mends them is a gain."""
    centre = surrogate.centre
    after, here, *around = surrogate.outputs(
        np.vstack([step, centre, centre + np.diag(scales) / 100])
    )
    pull, *slopes = np.linalg.norm(around - here, axis=0)
    ratios = (pull or 1.0) / np.where(slopes, slopes, np.inf)
    relief = (here[1:].clip(0) - after[1:].clip(0)) @ ratios
    needed = min(2 * (after[0] - here[0]) / relief, c.MOST_PENALTY) if relief > 1e-200 else 0
    state.penalty = max(c.PENALTY, c.PENALTY_FADING * state.penalty, needed)
    state.prices = np.where(ratios > 0, state.penalty * ratios, _LARGEST).clip(max=_LARGEST)
