"""Descent in the real variables: BFGS or, with constraints, SQP. Each stage is one proposal.

A walk alternates between measuring the slopes and trying a few lengths of one step. Each function
that moves it on returns False when it has nothing more to give, and a new one then starts.
"""

from dataclasses import dataclass

import numpy as np

from ...core._goal import WORST, has_value, is_feasible, loss_of, violation_of, worst_costs
from ...core._hooks import Record, Results, overwrite
from ...core._told import widened
from ...space.region._nearest import step_inside
from ._findings import best_point, blur, is_inherited, record
from ._local_model import FULL_MODEL
from ._method import Brief, Method
from ._slopes import LARGEST, Slopes, difference_steps, measure
from ._steps import newton_step

_SCATTER, _SLOPES, _LINE = range(3)
_NEAR_MISS = 0.1  # as a share of the limits
_PATIENCE = 3  # steps in a row that may fail, or crawl


@dataclass
class Line(Record):
    step: np.ndarray
    lengths: np.ndarray  # its multiples that are out, longest first
    multipliers: np.ndarray  # of the constraints
    weights: np.ndarray  # of their violations, in the merit


@dataclass
class Walk(Record):
    number: int
    polished: np.complex128  # the best cost that any walk has reached, or set out from
    stage: int
    points: np.ndarray  # that are out, and then their results
    costs: np.ndarray
    outputs: np.ndarray  # the value and the constraints; NaN for a failure
    waiting: int
    x: np.ndarray  # where it stands
    y: np.ndarray  # the outputs there
    slopes: Slopes | None = None
    line: Line | None = None
    radius: float = 0.5
    failures: int = 0
    crawls: int = 0
    nearest: float = np.inf  # the least violation so far, which must keep falling
    farthest: float = 0.0
    strayed: int = 0  # steps since it did


class Descent(Method[Walk]):
    name = "gradient descent"

    def start(self, brief: Brief) -> Walk:
        return _new_walk(0, WORST, brief.dim)

    def is_ready(self, state: Walk) -> bool:
        return not state.waiting

    def propose(self, state: Walk, brief: Brief) -> np.ndarray:
        if state.stage == _SCATTER:
            _set_out(state, brief)
        state.waiting = count = len(state.points)
        state.costs, state.outputs = worst_costs(count), np.full((count, len(state.y)), np.nan)
        return state.points

    def update(self, state: Walk, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        rows = results.slots
        outputs = np.column_stack([loss_of(results.costs), np.nan_to_num(results.constraints)])
        # A point that the run has moved, being a repeat, says nothing about the one asked for.
        sound = has_value(results.costs) & (results.points == state.points[rows]).all(axis=1)
        state.outputs = widened(state.outputs, outputs.shape[1])
        state.outputs[rows[sound], : outputs.shape[1]] = outputs[sound].clip(-LARGEST, LARGEST)
        state.costs[rows[sound]] = results.costs[sound]
        state.polished, state.waiting = (
            min(state.polished, results.costs.min()),
            state.waiting - len(rows),
        )
        if state.waiting:
            return
        go_on = (_after_scatter, _after_slopes, _after_line)[state.stage]
        late_constraints = state.stage != _SCATTER and state.outputs.shape[1] != len(state.y)
        if late_constraints or not go_on(state, brief):
            overwrite(state, _new_walk(state.number + 1, state.polished, brief.dim))


def _new_walk(number: int, polished: np.complex128, dim: int) -> Walk:
    none = np.empty((0, dim))
    return Walk(
        number, polished, _SCATTER, none, worst_costs(0), none, 0, np.zeros(dim), np.zeros(1)
    )


def _set_out(state: Walk, brief: Brief) -> None:
    """Start from another method's record if there is a new one, or else look for a start."""
    findings, rng = brief.findings, brief.rng
    if record(findings) < state.polished and has_value(record(findings)):
        trail, row = findings.trail, findings.trail.costs.argmin()
        if is_inherited(findings) and not state.number:
            # After a limit has moved, a near miss is closer to the optimum than the best hit.
            near = has_value(trail.costs) & (violation_of(trail.costs) < _NEAR_MISS)
            row = np.where(near, loss_of(trail.costs), np.inf).argmin() if near.any() else row
        state.polished, state.x = record(findings), trail.points[row]
        outputs = np.append(loss_of(trail.costs[row]), np.nan_to_num(trail.constraints[row]))
        state.y = outputs.clip(-LARGEST, LARGEST)
        state.radius = min(state.radius, 3 * (findings.scale or 1))
        _ask_for_slopes(state, brief)
        return
    points = rng.uniform(-1, 1, (max(4, brief.population_size), brief.dim))
    if state.number % 3 == 2:  # a neighbouring valley may be better than a distant one
        points = best_point(findings) + 10 ** rng.uniform(-1.3, 0) * points
    state.points = brief.snap(points)


def _after_scatter(state: Walk, brief: Brief) -> bool:
    row = state.costs.argmin()
    state.x, state.y = state.points[row], np.nan_to_num(state.outputs[row])
    return bool(has_value(state.costs[row])) and _ask_for_slopes(state, brief)


def _ask_for_slopes(
    state: Walk, brief: Brief, *, central: bool = False, untried: bool = False
) -> bool:
    """If the walk stands on an `untried` point, that comes last."""
    real, loss = brief.levels == 0, state.y[0]
    noise = blur(brief.findings, loss)
    # A small budget means a slow program, whose every run should show something new. Only long
    # runs and many variables need the accuracy of the narrowest differences.
    least = 1e-3 if brief.max_evals <= 2000 and brief.dim <= FULL_MODEL else 0.0
    steps = difference_steps(state.x[real], loss, noise, state.radius, state.slopes, central, least)
    state.stage, state.points = _SLOPES, np.tile(state.x, (len(steps) + untried, 1))
    state.points[: len(steps), real] += steps
    return True


def _after_slopes(state: Walk, brief: Brief) -> bool:
    real, points, outputs = brief.levels == 0, state.points, state.outputs
    if (points[-1] == state.x).all():
        state.y = np.where(np.isnan(outputs[-1]), state.y, outputs[-1])
        points, outputs = points[:-1], outputs[:-1]
    x, limits = state.x[real], state.y[1:]
    slopes = state.slopes = measure(x, points[:, real] - x, outputs - state.y, state.slopes)

    old = state.line or Line(x, x, np.zeros(len(limits)), np.zeros(len(limits)))
    step, multipliers = newton_step(slopes, limits, old.multipliers, state.radius)
    pull, *steep = np.linalg.norm(slopes.first, axis=1) + 1e-100
    forces = multipliers * steep
    fading = np.minimum(old.weights / 2, 10 * forces.sum() / np.array(steep))
    weights = np.maximum.reduce([1.5 * multipliers, fading, 0.1 * pull / np.array(steep)])
    # Those of constraints that conflict are no estimates of anything.
    multipliers = multipliers / max(1, forces.max(initial=0) / (100 * pull))
    lengths = np.array([2, 1, 0.4, 0.1] if len(limits) else [3, 1, 0.25, 0.03])
    state.line = Line(step, lengths, multipliers, weights)

    if len(limits):
        promise = abs(slopes.first[0] @ step) + weights @ limits.clip(0)
        if promise < _least_gain(state, brief) and (
            limits.max() <= 0 or promise < _gap(state, brief)
        ):
            return False
    return _ask_for_line(state, state.line, brief)


def _ask_for_line(state: Walk, line: Line, brief: Brief) -> bool:
    real = brief.levels == 0
    state.stage, state.points = _LINE, np.tile(state.x, (len(line.lengths), 1))
    state.points[:, real] = (state.x[real] + np.outer(line.lengths, line.step)).clip(-1, 1)
    return bool((state.points != state.x).any())


def _after_line(state: Walk, brief: Brief) -> bool:
    line, slopes, real = state.line, state.slopes, brief.levels == 0
    assert line is not None and slopes is not None
    outputs, lengths = np.vstack([state.outputs, state.y]), np.append(line.lengths, 0)
    merits = np.nan_to_num(outputs[:, 0] + outputs[:, 1:].clip(0) @ line.weights, nan=1e300)
    noise = blur(brief.findings, state.y[0])
    if len(state.y) > 1:
        if _is_lost(state, outputs):
            return False
        for index in np.flatnonzero(merits[:-1] < 1e300).tolist():
            merits[index] = _corrected_merit(state, index, slopes, line, real)
    row = merits.argmin()
    if not (gain := merits[-1] - merits[row]) > 0:
        if lengths[0] > 1 and merits[-2] - merits[-1] > 3 * noise:  # all were too long
            line.lengths = lengths[-2] * np.array([0.2, 0.03, 3e-3, 1e-4])
            return _ask_for_line(state, line, brief)
        return _recover(state, slopes, brief)

    x, y = state.points[row].copy(), outputs[row].copy()
    moved = np.abs(x - state.x).max()
    if len(y) > 1:
        step = _back_to_the_edges(x[real], y, slopes, moved, noise)
        x[real], y = (x[real] + step).clip(-1, 1), y + slopes.first @ step
    elif row > 0 and merits[row - 1 : row + 2].max() < 1e300:
        length, y[0] = _vertex(lengths[row - 1 : row + 2], merits[row - 1 : row + 2])
        x[real] = (state.x[real] + length * line.step).clip(-1, 1)
    elif row == 0 and 1 < lengths[0] < 100 and moved < 0.3 and _is_straight(lengths, merits):
        line.lengths = lengths[0] * np.array([100, 20, 4, 1.01])
        return _ask_for_line(state, line, brief)
    state.x, state.y, state.radius = x, y, float(np.clip(4 * moved, state.radius / 4, 1))
    state.failures = state.failures if gain < 3 * noise else 0
    untried = bool((x != state.points[row]).any())
    return _pays(state, gain, brief) and _ask_for_slopes(state, brief, untried=untried)


def _recover(state: Walk, slopes: Slopes, brief: Brief) -> bool:
    """After a step that gained nothing, measure better; after two, forget the curvature too."""
    state.failures, state.radius = state.failures + 1, max(state.radius / 4, 1e-14)
    if state.failures == 2:
        slopes.moves, slopes.changes = slopes.moves[:0], slopes.changes[:0]
    hopeful = state.failures < _PATIENCE and _pays(state, 0.0, brief)
    return hopeful and _ask_for_slopes(state, brief, central=True)


def _is_lost(state: Walk, outputs: np.ndarray) -> bool:
    """Tell whether it circles a place where the constraints cannot be met."""
    least = np.nanmin(outputs[:, 1:].clip(0).sum(axis=1))
    state.strayed = state.strayed + 1 if least > 0.9 * state.nearest else 0
    state.nearest = min(state.nearest, least)
    state.farthest = max(state.farthest, least)
    return state.strayed >= 5 and state.nearest > 1e-3 * state.farthest


def _corrected_merit(state: Walk, row: int, slopes: Slopes, line: Line, real: np.ndarray) -> float:
    """Judge a point as it will be once back on the edges, or every long step would look bad."""
    x, y = state.points[row, real], state.outputs[row]
    step = step_inside(y[1:], slopes.first[1:], 0 * y[1:], -1 - x, 1 - x)
    left = 1.5 * np.abs(step).max() / (np.abs(x - slopes.origin).max() + 1e-100)
    penalty = y[1:].clip(0) @ line.weights
    unmet = (y[1:] + slopes.first[1:] @ step).clip(0) @ line.weights
    return y[0] + (
        min(penalty, slopes.first[0] @ step + left * penalty + unmet) if left < 1 else penalty
    )


def _back_to_the_edges(
    x: np.ndarray, y: np.ndarray, slopes: Slopes, moved: float, noise: float
) -> np.ndarray:
    """Correct for the constraints' curvature, and a little more: the answer must be feasible."""
    doubt = np.sqrt(noise / (abs(y[0]) + 1e-100)) * moved + 3e-14  # as a distance
    margins = min(0.2, 3 * moved) * y[1:].clip(0) + doubt * np.linalg.norm(slopes.first[1:], axis=1)
    step = step_inside(y[1:], slopes.first[1:], margins, -1 - x, 1 - x)
    return step * (np.abs(step).max() < moved / 2 + 1e-6)  # beyond that the slopes do not hold


def _is_straight(lengths: np.ndarray, merits: np.ndarray) -> bool:
    far, near = (merits[-1] - merits[:2]) / lengths[:2]
    return far > 0.8 * near


def _vertex(places: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """Return the lowest point of the parabola through three, whose middle one is the lowest."""
    first, second = np.diff(heights) / np.diff(places)
    bend = (second - first) / (places[2] - places[0])
    shift = -(first + bend * (places[1] - places[0])) / (2 * bend) if bend > 0 else 0.0
    return places[1] + shift, heights[1] - bend * shift**2


def _gap(state: Walk, brief: Brief) -> float:
    best = record(brief.findings)
    return state.y[0] - loss_of(best).clip(-LARGEST, LARGEST) if is_feasible(best) else 0.0


def _least_gain(state: Walk, brief: Brief) -> float:
    """Creeping along far above the record, or by less than shows, is not worth its evaluations."""
    settled = 1e-8 * abs(state.y[0]) * (len(state.y) > 1)  # then another valley is the better bet
    return max(0.003 * _gap(state, brief), blur(brief.findings, state.y[0]), settled)


def _pays(state: Walk, gain: float, brief: Brief) -> bool:
    state.crawls = state.crawls + 1 if gain <= _least_gain(state, brief) else 0
    return state.crawls < _PATIENCE
