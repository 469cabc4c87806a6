"""Measures what the other methods need to know."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, loss_of
from ...core._hooks import Record, Results
from ._findings import Findings, best_point, blur, is_exact, record
from ._method import Brief, Method

_SPACING = 1e-6  # of the three points on a line from which jitter is measured
_SMOOTH = 1e-9  # a second difference below this share of the value is curvature
_PRINTED = 1e-5  # the blur assumed of an output that does not move along that line
_COUPLING = 0.02  # the largest interaction, as a share of the values' range, that counts as none
_MOST_ROUNDS = 4
_REMEMBERED = 500


@dataclass
class Survey(Record):
    corners: np.ndarray  # two points with values, between which the tests are made
    heights: np.ndarray  # a row for each: the value, and then the constraints
    points: np.ndarray  # that are out
    found: np.ndarray  # their rows; NaN for a failure
    waiting: int
    rounds: int
    mismatches: list[float]


class Surveyor(Method[Survey]):
    """Tests whether outputs jitter and whether the variables' effects add up, on four points each.

    Jitter shows in the second differences along a short line (Moré and Wild, 2011). Effects add
    up if two points' values have the same sum after the points trade some coordinates, which is
    of no use under constraints.
    """

    name = "survey"

    def start(self, brief: Brief) -> Survey:
        trail = brief.findings.trail
        rows = np.flatnonzero(has_value(trail.costs))[:2]
        heights = _outputs(trail.costs[rows], trail.constraints[rows])
        return Survey(trail.points[rows], heights, trail.points[:0], heights[:0], 0, 0, [])

    def is_ready(self, state: Survey) -> bool:
        return not state.waiting and state.rounds < _MOST_ROUNDS

    def propose(self, state: Survey, brief: Brief) -> np.ndarray:
        rng, corners, dim = brief.rng, state.corners, brief.dim
        halves = [rng.permutation(dim) < dim / 2 for _ in range(2 * _is_free(state))]
        points = [np.where(half, corners, corners[::-1]) for half in halves]
        if not state.rounds:
            step = -_SPACING * np.sign(corners) * rng.uniform(0.5, 1, dim) * (brief.levels == 0)
            points += [corners + step, corners + 2 * step] * bool(step.any() or not points)
        state.points, state.waiting = np.concatenate(points), 2 * len(points)
        state.found = np.full((state.waiting, state.heights.shape[1]), np.nan)
        state.rounds += 1
        return state.points

    def update(self, state: Survey, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        outputs = _outputs(results.costs, results.constraints)[:, : state.found.shape[1]]
        # The run moves a repeat. Among the trades that just ends the test, but it is no jitter.
        n_traded, slots = 4 * _is_free(state), results.slots
        sound = (slots < n_traded) | (results.points == state.points[slots]).all(axis=1)
        state.found[slots[sound], : outputs.shape[1]] = outputs[sound]
        state.waiting -= len(slots)
        if state.waiting:
            return
        if len(line := state.found[n_traded:]):
            brief.findings.jitter = _jitter(state.heights, line[:2], line[2:], brief.findings)
        if not _is_free(state) or _is_settled(state, brief.findings):
            state.rounds = _MOST_ROUNDS


def _outputs(costs: np.ndarray, constraints: np.ndarray) -> np.ndarray:
    outputs = np.column_stack([loss_of(costs), constraints]).clip(-1e300, 1e300)
    return np.where(has_value(costs)[:, None], outputs, np.nan)


def _is_free(state: Survey) -> bool:
    return state.heights.shape[1] == 1


def _jitter(start: np.ndarray, near: np.ndarray, far: np.ndarray, findings: Findings) -> float:
    """Return the largest share by which any output strays from a straight line."""
    sizes = np.abs(start)
    sizes[:, 1:] = sizes[:, 1:].max(axis=0)  # a constraint may be near zero by chance
    shares = np.abs(start - 2 * near + far) / 6**0.5 / (sizes + 1e-300)
    jitter = np.fmax.reduce(shares, axis=None, initial=0.0)
    # A mass may be exact beside a stress that is printed, whose digits its scaling has hidden.
    stuck = (start == far).any(axis=0) & (start[0] != start[1])
    if is_exact(findings) and stuck[1:].any():
        jitter = max(jitter, _PRINTED)
    return float(min(jitter, 0.01)) if jitter > _SMOOTH else 0.0


def _is_settled(state: Survey, findings: Findings) -> bool:
    """Note it if the trades show that effects add up. Tell whether they show anything."""
    heights, traded = state.heights[:, 0], state.found[:4, 0].reshape(2, 2)
    spread, level = np.ptp(np.append(heights, traded[np.isfinite(traded)])), np.abs(heights).sum()
    gaps = np.abs(traded.sum(axis=1) - heights.sum())
    state.mismatches += (gaps[np.isfinite(gaps)] / (level + 1e-300)).tolist()
    if (gaps >= _COUPLING * spread).any():
        return True
    if len(state.mismatches) < 2:
        return False
    findings.mismatch = worst = max(state.mismatches)
    findings.coupled = bool(worst * level > 20 * blur(findings, level) + 1e-9 * spread)
    return True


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
