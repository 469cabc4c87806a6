"""The state of a trust-region search, and which of its steps are worth a trial."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, loss_of
from ...core._hooks import Record
from ..surrogate._archive import Archive
from ..surrogate._surrogate import Fit, Surrogate
from ..surrogate._trust_region import TrustRegion, best_point
from ._method import MethodContext

MOST_STEPS = 16  # One generation solves for no more steps than this.
NEIGHBOURS = 5  # A local surrogate is fitted to this many results for each variable.
SPARE_NEIGHBOURS = 8  # It is fitted to this many more besides.
CHOICE_OFFSET = 2  # A result with another option of a choice counts as this many radii away.
TURNING = 0.06  # Each result turns a region by this share of the way towards the curvature.
MOST_TURNS = 10  # No more results than this count towards one turn.

LEAST_CONFIDENCE = 1  # A step is judged by bounds at least this many deviations below the means.
DISTINCT = 0.1  # It must lie this share of its length away from every other point.
WORTH = 0.3  # In a worse basin, it must promise this share of the gap to the best.
BASIN = 0.3  # No later start has its centre within this distance of an earlier one's end.
PENALTY = 2  # This is the least `Search.penalty`.
MOST_PENALTY = 1e3  # This is the greatest.
FADING = 0.8  # A penalty that is no longer needed is multiplied by this at each step.
PROMISES = 4  # Local steps promise the greatest of this many last ones, since they differ in kind.

_LARGEST = 1e100


@dataclass
class Search(Record):
    radius: float
    frame: np.ndarray  # It is symmetric, and turns the region along a valley.
    optima: np.ndarray  # Earlier starts have ended at these points.
    local_fits: list[Fit]
    global_fits: list[Fit]
    centre: np.ndarray | None = None  # The trust region has none between starts.
    steps: int = 0  # This many were taken since the radius was last set.
    idle: int = 0  # This many were taken since the last gain that mattered.
    turn: int = 0  # This is the place of the next one in the table of steps.
    prices: np.ndarray | None = None  # In the merit that ranks centres, each breach costs this.
    penalty: float = PENALTY  # A price is this many times what the breach gains in the objective.
    ended: np.complex128 = WORST  # This was the best cost when the last start ended.
    # The latest local steps may have gained these, by their lower bounds.
    local_promises: list[float] = field(default_factory=list)
    global_promise: float | None = None  # The last global step was expected to gain this.
    credit: float = 0.0  # This part of a trial is owed to global steps.


class Step(NamedTuple):
    """The arguments of `best_point`."""

    region: TrustRegion
    confidence: float
    caution: float


def merits(state: Search, outputs: np.ndarray) -> np.ndarray:
    """Return the value plus the price of the breaches. A result with no value has the worst."""
    outputs = outputs.clip(-_LARGEST, _LARGEST)
    values = np.nan_to_num(outputs[:, 0], nan=np.nan_to_num(np.fmax.reduce(outputs[:, 0])))
    breaches = np.nan_to_num(outputs[:, 1:]).clip(0)
    if state.prices is None or len(state.prices) != breaches.shape[1]:
        return values + _LARGEST * breaches.sum(axis=1)
    return values + breaches @ state.prices


def is_unsearched(state: Search, points: np.ndarray) -> np.ndarray:
    """Tell, for each point, whether it lies outside the basins where earlier starts ended."""
    return cdist(points, state.optima, "chebyshev").min(axis=1, initial=np.inf) > BASIN


def promising_points(
    state: Search,
    surrogate: Surrogate,
    local: Archive,
    taken: np.ndarray,
    steps: list[Step],
    count: int,
    bar: float,
    scales: np.ndarray,
    context: MethodContext,
) -> np.ndarray:
    """Return the points of the first `count` steps that are new, and may have a merit below `bar`.

    `local` are the surrogate's results, `taken` are trials to come, and `scales` the region's size.
    """
    centre, best = surrogate.centre, float(loss_of(context.best_cost).clip(-_LARGEST, _LARGEST))
    surrogate.believe(taken)
    has_breach = (local.outputs[:, 1:] > 0).any(axis=1)
    points: list[np.ndarray] = []
    for turn, step in enumerate(steps):
        point = best_point(surrogate, *step)
        if not turn and context.archive.outputs.shape[1] > 1:
            _set_prices(state, surrogate, point, scales)
        bound = merits(
            state, surrogate.outputs(point[None], max(step.confidence, LEAST_CONFIDENCE))
        )[0]
        is_known = not (context.best_cost < state.ended or is_unsearched(state, point[None])[0])
        if not turn and is_known and bound > best - WORTH * abs(bar - best):
            break  # it leads back into a basin that has been searched
        gaps = np.abs((np.vstack([local.points, taken, *points]) - point) / scales).max(axis=1)
        # A step may come close to a design that just broke a limit, since it corrects that one.
        is_corrected = has_breach & (gaps[: len(has_breach)] > 1e-9)
        gap = np.delete(gaps, np.flatnonzero(is_corrected)).min(initial=np.inf)
        if bound < bar and gap > DISTINCT * np.abs((point - centre) / scales).max() + 1e-9:
            if not points and np.isfinite(bar):
                state.local_promises = [*state.local_promises[1 - PROMISES :], float(bar - bound)]
            points.append(point)
            if len(points) == count:
                break
            surrogate.believe(point[None])
    return np.reshape(points, (-1, context.dim))


def _set_prices(state: Search, surrogate: Surrogate, step: np.ndarray, scales: np.ndarray) -> None:
    """Set the merit's prices from the gradients' norms, so that a `step` to feasibility gains."""
    centre = surrogate.centre
    after, here, *around = surrogate.outputs(
        np.vstack([step, centre, centre + np.diag(scales) / 100])
    )
    objective, *constraints = np.linalg.norm(around - here, axis=0)
    ratios = (objective or 1.0) / np.where(constraints, constraints, np.inf)
    relief = (here[1:].clip(0) - after[1:].clip(0)) @ ratios
    needed = min(2 * (after[0] - here[0]) / relief, MOST_PENALTY) if relief > 1e-200 else 0
    state.penalty = max(PENALTY, FADING * state.penalty, needed)
    state.prices = np.where(ratios > 0, state.penalty * ratios, _LARGEST).clip(max=_LARGEST)
