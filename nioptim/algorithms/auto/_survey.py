"""Tests whether the values jitter, and whether the variables' effects add up."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import has_value, loss_of
from ...core._hooks import Record, Results
from .. import _constants as c
from ._method import Brief, Method

_TWIN = 1e-9  # a step so short that only jitter shows


@dataclass
class Survey(Record):
    corners: np.ndarray  # two points with values
    heights: np.ndarray  # their values, then the latest trades' and their twins'; NaN for a failure
    waiting: int
    rounds: int  # that are left
    mismatches: list[float]


class Additivity(Method[Survey]):
    """Effects add up if two points' values have the same sum after they trade some coordinates."""

    name = "survey"

    def start(self, brief: Brief) -> Survey:
        archive = brief.archive
        rows = np.flatnonzero(has_value(archive.costs))[:2]
        heights = np.append(archive.outputs[rows, 0].clip(-1e300, 1e300), np.full(6, np.nan))
        return Survey(archive.points[rows], heights, 0, c.SURVEY_ROUNDS, [])

    def is_ready(self, state: Survey, brief: Brief) -> bool:
        return not state.waiting and state.rounds > 0

    def propose(self, state: Survey, brief: Brief) -> np.ndarray:
        halves = [brief.rng.permutation(brief.dim) < brief.dim / 2 for _ in range(2)]
        pairs = [np.where(half, state.corners, state.corners[::-1]) for half in halves]
        pairs.append(state.corners * (1 - _TWIN * (brief.levels == 0)))
        state.waiting, state.rounds = 6, state.rounds - 1
        return np.vstack(pairs)

    def update(self, state: Survey, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        losses = loss_of(results.costs).clip(-1e300, 1e300)
        state.heights[2 + results.slots] = np.where(has_value(results.costs), losses, np.nan)
        state.waiting -= len(losses)
        if state.waiting:
            return
        heights, (first, *trades, twins) = state.heights, state.heights.reshape(4, 2)
        level, spread = np.abs(first).sum(), np.ptp(heights[~np.isnan(heights)])
        jitter = np.nansum(np.abs(twins - first)) / (level + 1e-300)
        brief.landscape.jitter = jitter if c.JITTER[0] < jitter < c.JITTER[1] else 0.0
        gaps = np.abs(np.sum(trades, axis=1) - first.sum())
        state.mismatches += (gaps[~np.isnan(gaps)] / (level + 1e-300)).tolist()
        if (gaps >= c.COUPLING * spread).any():
            state.rounds = 0
        elif len(state.mismatches) > 1:
            state.rounds, brief.landscape.mismatch = 0, max(state.mismatches)
