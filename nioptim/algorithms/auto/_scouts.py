"""Measures what the other methods need to know."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, loss_of, worst_costs
from ...core._hooks import Record, Results
from ._findings import best_point, blur, record
from ._method import Brief, Method

_SPACING = 1e-6  # of the three points on a line from which jitter is measured
_SMOOTH = 1e-9  # a second difference below this share of the value is curvature
_COUPLING = 0.02  # the largest interaction, as a share of the values' range, that counts as none
_MOST_ROUNDS = 4
_REMEMBERED = 500


@dataclass
class Survey(Record):
    corners: np.ndarray  # two points with values, between which the tests are made
    heights: np.ndarray
    costs: np.ndarray  # of the points that are out
    waiting: int
    rounds: int
    mismatches: list[float]


class Surveyor(Method[Survey]):
    """Tests, with eight points, whether values jitter and whether the variables' effects add up.

    Jitter shows in the second differences along a short line (Moré and Wild, 2011). Effects add
    up if two points' values have the same sum after the points trade some coordinates.
    """

    name = "survey"

    def start(self, brief: Brief) -> Survey:
        trail = brief.findings.trail
        rows = np.flatnonzero(has_value(trail.costs))[:2]
        heights = loss_of(trail.costs[rows]).clip(-1e300, 1e300)
        return Survey(trail.points[rows], heights, worst_costs(0), 0, 0, [])

    def is_ready(self, state: Survey) -> bool:
        return not state.waiting and state.rounds < _MOST_ROUNDS

    def propose(self, state: Survey, brief: Brief) -> np.ndarray:
        rng, corners, dim = brief.rng, state.corners, brief.dim
        halves = [rng.permutation(dim) < dim / 2 for _ in range(2)]
        points = [np.where(half, corners, corners[::-1]) for half in halves]
        if not state.rounds:
            step = -_SPACING * np.sign(corners) * rng.uniform(0.5, 1, dim) * (brief.levels == 0)
            points += [corners + step, corners + 2 * step] * bool(step.any())
        state.costs, state.waiting = worst_costs(2 * len(points)), 2 * len(points)
        state.rounds += 1
        return np.concatenate(points)

    def update(self, state: Survey, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        state.costs[results.slots] = results.costs
        state.waiting -= len(results.slots)
        if state.waiting:
            return
        heights = state.heights
        found = np.where(has_value(state.costs), loss_of(state.costs).clip(-1e300, 1e300), np.nan)
        traded = found[:4].reshape(2, 2)
        if len(found) > 4:
            bends = (heights - 2 * found[4:6] + found[6:]) / 6**0.5
            jitter = np.fmax.reduce(np.abs(bends) / (np.abs(heights) + 1e-300), initial=0.0)
            brief.findings.jitter = float(min(jitter, 0.01)) if jitter > _SMOOTH else 0.0

        spread = np.ptp(np.append(heights, traded[np.isfinite(traded)]))
        gaps = np.abs(traded.sum(axis=1) - heights.sum())
        state.mismatches += (gaps[np.isfinite(gaps)] / (np.abs(heights).sum() + 1e-300)).tolist()
        if (gaps >= _COUPLING * spread).any():
            state.rounds = _MOST_ROUNDS
        elif len(state.mismatches) >= 2:
            state.rounds, brief.findings.mismatch = _MOST_ROUNDS, max(state.mismatches)
            level = np.abs(heights).sum()
            brief.findings.coupled = bool(
                max(state.mismatches) * level > 20 * blur(brief.findings, level) + 1e-9 * spread
            )


@dataclass
class Zoom(Record):
    reach: float  # of the next pair of points; 0 once it has finished
    centre: np.ndarray
    cost: np.complex128
    waiting: int


class Zoomer(Method[Zoom]):
    """Looks ever closer around the user's own point, until it finds a better one.

    A range may be a billion times wider than the distance from a good guess to the optimum.
    """

    name = "zoom"

    def start(self, brief: Brief) -> Zoom:
        return Zoom(0.1, best_point(brief.findings), record(brief.findings), 0)

    def is_ready(self, state: Zoom) -> bool:
        return not state.waiting and state.reach > 1e-14

    def propose(self, state: Zoom, brief: Brief) -> np.ndarray:
        direction = brief.rng.standard_normal(brief.dim) * (brief.levels == 0)
        steps = np.outer([1, -1, 0.1, -0.1], state.reach * direction / np.linalg.norm(direction))
        state.reach, state.waiting = state.reach / 100, len(steps)
        return state.centre + steps

    def update(self, state: Zoom, results: Results, brief: Brief) -> None:
        if results.generation >= 0:
            state.waiting -= len(results.slots)
            if (results.costs < state.cost).any():
                better = results.points[results.costs < state.cost]
                scale = np.linalg.norm(better - state.centre, axis=1).max()
                if scale < 0.005:  # otherwise the usual steps will do
                    brief.findings.scale = max(float(scale), brief.findings.scale or 0)
                state.reach = 0.0
            elif (results.costs == state.cost).all() and state.cost < WORST:  # below its digits
                state.reach = 0.0


@dataclass
class Coverage(Record):
    points: np.ndarray


class Explorer(Method[Coverage]):
    """Fills the space evenly, for as long as every result is the same or a failure."""

    name = "exploration"

    def start(self, brief: Brief) -> Coverage:
        return Coverage(brief.findings.trail.points)

    def propose(self, state: Coverage, brief: Brief) -> np.ndarray:
        count = brief.population_size
        pool = brief.snap(brief.rng.uniform(-1, 1, (3 * count, brief.dim)))
        # Far from the others alone would mean in the corners, so opposite faces count as joined.
        wrapped = [np.hstack([np.sin(np.pi * p), np.cos(np.pi * p)]) for p in (pool, state.points)]
        gaps, chosen = cdist(*wrapped).min(axis=1, initial=np.inf), []
        for _ in range(count):
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, cdist(wrapped[0], wrapped[0][chosen[-1:]])[:, 0])
        state.points = np.concatenate([state.points, pool[chosen]])[-_REMEMBERED:]
        return pool[chosen]

    def update(self, state: Coverage, results: Results, brief: Brief) -> None:
        """Learn nothing."""
