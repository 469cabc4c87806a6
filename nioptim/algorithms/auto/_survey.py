"""Tests whether the variables' effects add up."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import has_value, loss_of
from ...core._hooks import Record, Results
from .. import _constants as c
from ._method import Brief, Method


@dataclass
class Survey(Record):
    corners: np.ndarray  # two points with values
    heights: np.ndarray  # those values, and then the latest trades'; NaN for a failure
    waiting: int
    rounds: int  # that are left
    mismatches: list[float]


class Additivity(Method[Survey]):
    """Effects add up if two points' values have the same sum after they trade some coordinates."""

    name = "survey"

    def start(self, brief: Brief) -> Survey:
        archive = brief.archive
        rows = np.flatnonzero(has_value(archive.costs))[:2]
        heights = np.append(archive.outputs[rows, 0].clip(-1e300, 1e300), np.zeros(4))
        return Survey(archive.points[rows], heights, 0, c.SURVEY_ROUNDS, [])

    def is_ready(self, state: Survey, brief: Brief) -> bool:
        return not state.waiting and state.rounds > 0

    def propose(self, state: Survey, brief: Brief) -> np.ndarray:
        halves = [brief.rng.permutation(brief.dim) < brief.dim / 2 for _ in range(2)]
        state.waiting, state.rounds = 4, state.rounds - 1
        return np.vstack([np.where(half, state.corners, state.corners[::-1]) for half in halves])

    def update(self, state: Survey, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        losses = loss_of(results.costs).clip(-1e300, 1e300)
        state.heights[2 + results.slots] = np.where(has_value(results.costs), losses, np.nan)
        state.waiting -= len(losses)
        if state.waiting:
            return
        sums, level = state.heights.reshape(3, 2).sum(axis=1), np.abs(state.heights[:2]).sum()
        gaps, spread = np.abs(sums[1:] - sums[0]), np.ptp(state.heights[~np.isnan(state.heights)])
        state.mismatches += (gaps[~np.isnan(gaps)] / (level + 1e-300)).tolist()
        if (gaps >= c.COUPLING * spread).any():
            state.rounds = 0
        elif len(state.mismatches) > 1:
            state.rounds, brief.landscape.mismatch = 0, max(state.mismatches)
