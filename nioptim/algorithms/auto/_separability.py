"""The *survey* of `strategy_`: a noise estimate, and a test of additive separability."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import has_value, loss_of
from ...core._hooks import Record, Results
from ._method import Method, MethodContext

SURVEY_ROUNDS = 4  # The test is tried up to this many times, in case its points fail.
LEAST_JITTER = 1e-6  # A twin's difference counts as noise if it is above this share of the value.
MOST_JITTER = 0.01  # It must also be below this share, or else it is a jump.
COUPLING = 0.02  # An interaction counts as none if it is under this share of the values' range.

_TWIN = 1e-9  # the step to a point's twin, so short that only noise shows


@dataclass
class Swaps(Record):
    corners: np.ndarray  # two points with values
    heights: np.ndarray  # their values, then the latest swaps' and the twins'; NaN for a failure
    waiting: int
    rounds: int  # that are left
    mismatches: list[float]


class Separability(Method[Swaps]):
    """Effects add up if two points' values have the same sum after they swap some coordinates."""

    name = "survey"

    def start(self, context: MethodContext) -> Swaps:
        archive = context.archive
        rows = np.flatnonzero(has_value(archive.costs))[:2]
        heights = np.append(archive.outputs[rows, 0].clip(-1e300, 1e300), np.full(6, np.nan))
        return Swaps(archive.points[rows], heights, 0, SURVEY_ROUNDS, [])

    def is_ready(self, state: Swaps | None, context: MethodContext) -> bool:
        if state is None:
            return bool(has_value(context.archive.costs).sum() > 1)
        return not state.waiting and state.rounds > 0

    def propose(self, state: Swaps, context: MethodContext) -> np.ndarray:
        halves = [context.rng.permutation(context.dim) < context.dim / 2 for _ in range(2)]
        pairs = [np.where(half, state.corners, state.corners[::-1]) for half in halves]
        pairs.append(state.corners * (1 - _TWIN * (context.levels == 0)))
        state.waiting, state.rounds = 6, state.rounds - 1
        return np.vstack(pairs)

    def update(self, state: Swaps, results: Results, context: MethodContext) -> None:
        if results.generation < 0:
            return
        losses = loss_of(results.costs).clip(-1e300, 1e300)
        state.heights[2 + results.slots] = np.where(has_value(results.costs), losses, np.nan)
        state.waiting -= len(losses)
        if state.waiting:
            return
        heights, (first, *swaps, twins) = state.heights, state.heights.reshape(4, 2)
        level, spread = np.abs(first).sum(), np.ptp(heights[~np.isnan(heights)])
        jitter = np.nansum(np.abs(twins - first)) / (level + 1e-300)
        context.landscape.jitter = jitter if LEAST_JITTER < jitter < MOST_JITTER else 0.0
        gaps = np.abs(np.sum(swaps, axis=1) - first.sum())
        state.mismatches += (gaps[~np.isnan(gaps)] / (level + 1e-300)).tolist()
        if (gaps >= COUPLING * spread).any():
            state.rounds = 0
        elif len(state.mismatches) > 1:
            state.rounds, context.landscape.mismatch = 0, max(state.mismatches)
