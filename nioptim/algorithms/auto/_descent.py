"""Descent on finite differences: L-BFGS, or with constraints SQP. Each stage is one proposal."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import WORST, has_value, is_feasible, loss_of, worst_costs
from ...core._hooks import Record, Results, overwrite
from ...core._told import widened
from ..models._surrogate import T
from ...space._nearest import step_inside
from ._findings import best_point, blur, record
from ._method import Brief, Method
from ._steps import constrained_step, free_step, lagrangian_hessian

_SCATTER, _SLOPES, _LINE = range(3)
_LARGEST = 1e100


@dataclass
class Walk(Record):
    stage: int
    points: np.ndarray  # that are out, and then their results
    costs: np.ndarray
    outputs: np.ndarray  # the value and the constraints; NaN for a failure
    waiting: int
    starts: int
    polished: np.complex128  # the best cost that any walk has reached, or set out from

    x: np.ndarray  # where it stands
    y: np.ndarray  # the outputs there; NaN until they are known
    widths: np.ndarray  # of the differences, for each real variable
    slopes: np.ndarray  # of each output, where they were last measured
    origin: np.ndarray  # which was here
    bends: np.ndarray | None  # second derivatives, once differences have been central
    moves: np.ndarray
    changes: np.ndarray
    step: np.ndarray
    lengths: np.ndarray  # the multiples of the step that are out
    radius: float
    multipliers: np.ndarray
    weights: np.ndarray  # of the constraints, in the merit
    failures: int
    crawls: int


class Descent(Method[Walk]):
    """Follows the slopes in the real variables, with differences sized to the values' blur."""

    name = "gradient descent"

    def start(self, brief: Brief) -> Walk:
        return _new_walk(best_point(brief.findings), WORST, 0, brief)

    def is_ready(self, state: Walk) -> bool:
        return not state.waiting

    def starts(self, state: Walk) -> int:
        return state.starts

    def update(self, state: Walk, results: Results, brief: Brief) -> None:
        if results.generation < 0:
            return
        rows, width = results.slots, 1 + results.constraints.shape[1]
        state.outputs = widened(state.outputs, width)
        outputs = np.column_stack([loss_of(results.costs), np.nan_to_num(results.constraints)])
        # A point that the run has moved, being a repeat, says nothing about the one asked for.
        sound = has_value(results.costs) & (results.points == state.points[rows]).all(axis=1)
        state.outputs[rows[sound], :width] = outputs[sound].clip(-_LARGEST, _LARGEST)
        state.costs[rows[sound]] = results.costs[sound]
        state.waiting -= len(rows)
        state.polished = min(state.polished, results.costs.min())
        if not state.waiting and not _STAGES[state.stage](state, brief):
            overwrite(state, _new_walk(state.x, state.polished, state.starts + 1, brief))

    def propose(self, state: Walk, brief: Brief) -> np.ndarray:
        if state.stage == _SCATTER:
            _scatter(state, brief)
        state.waiting = count = len(state.points)
        state.costs, state.outputs = worst_costs(count), np.full((count, len(state.y)), np.nan)
        return state.points


def _new_walk(x: np.ndarray, polished: np.complex128, starts: int, brief: Brief) -> Walk:
    none, dim = np.empty(0), int(np.sum(brief.levels == 0))
    return Walk(
        stage=_SCATTER,
        points=x[None][:0],
        costs=worst_costs(0),
        outputs=np.empty((0, 1)),
        waiting=0,
        starts=starts,
        polished=polished,
        x=x,
        y=np.full(1, np.nan),
        widths=none,
        slopes=np.empty((0, dim)),
        origin=none,
        bends=None,
        moves=np.empty((0, dim)),
        changes=none,
        step=none,
        lengths=none,
        radius=0.5,
        multipliers=none,
        weights=none,
        failures=0,
        crawls=0,
    )


def _scatter(state: Walk, brief: Brief) -> None:
    """Set out from another method's record if there is a new one, and otherwise look for a start."""
    findings, rng = brief.findings, brief.rng
    best = best_point(findings)
    if record(findings) < state.polished:
        row = findings.trail.costs.argmin()
        state.polished, state.x = record(findings), best
        limits = np.nan_to_num(findings.trail.constraints[row])
        state.y = np.append(loss_of(state.polished), limits).clip(-_LARGEST, _LARGEST)
        state.radius = min(state.radius, 3 * (findings.scale or 1))
        _ask_for_slopes(state, brief)
        return
    points = rng.uniform(-1, 1, (max(4, brief.population_size), brief.dim))
    if state.starts % 3 == 2:  # a neighbouring valley may be better than a distant one
        points = best + 10 ** rng.uniform(-1.3, 0) * points
    state.points = brief.snap(points)


def _after_scatter(state: Walk, brief: Brief) -> bool:
    row = state.costs.argmin()
    state.x, state.y = state.points[row], state.outputs[row]
    return bool(has_value(state.costs[row])) and _ask_for_slopes(state, brief)


def _ask_for_slopes(state: Walk, brief: Brief, *, central: bool = False) -> bool:
    real, loss = np.flatnonzero(brief.levels == 0), state.y[0]
    here, noise = state.x[real], blur(brief.findings, loss)
    widths = np.full(len(real), 2 * np.sqrt(noise / abs(loss)) if loss else 1e-8)
    if len(state.y) == 1 and state.bends is not None:  # Moré and Wild (2012)
        widths = np.minimum(3 * np.sqrt(noise / (np.abs(state.bends[0]) + 1e-100)), 10 * widths)
    if central:
        widths = np.maximum(3 * widths, 1e-5 * min(1, 10 * state.radius))
    widths = widths.clip(1e-10 * min(1, 1e4 * state.radius) + 1e-15, min(0.1, state.radius))
    state.widths = np.where(here > 0, -widths, widths)
    steps = [state.widths, np.where(np.abs(here) + widths > 1, 2, -1) * state.widths]
    points = np.tile(state.x, ((1 + central) * len(real), 1))
    points[np.arange(len(points)), np.tile(real, 1 + central)] += np.concatenate(steps[: 1 + central])
    unknown = not (state.points == state.x).all(axis=1).any() and state.stage == _LINE and not central
    state.stage, state.points = _SLOPES, np.vstack([points, *[state.x] * unknown])
    return True


def _after_slopes(state: Walk, brief: Brief) -> bool:
    real = np.flatnonzero(brief.levels == 0)
    dim, outputs = len(real), state.outputs
    if outputs.shape[1] != len(state.y):  # constraints have come late
        return False
    if (state.points[-1] == state.x).all():
        if np.isnan(outputs[-1, 0]):
            outputs[-1] = state.y
        state.y, outputs = outputs[-1], outputs[:-1]
    runs = (state.points[: len(outputs), real] - state.x[real]).sum(axis=1)
    chords = ((outputs - state.y).T / np.where(runs, runs, np.nan)).clip(-_LARGEST, _LARGEST)
    if len(outputs) == 2 * dim:
        bends = 2 * (chords[:, :dim] - chords[:, dim:]) / (runs[:dim] - runs[dim:] + 1e-300)
        state.bends = np.nan_to_num(bends).clip(-_LARGEST, _LARGEST)
    slopes = chords[:, :dim] - (0 if state.bends is None else state.bends * runs[:dim] / 2)
    if len(state.slopes):
        slopes = np.where(np.isnan(slopes), state.slopes, slopes)
        if (move := state.x[real] - state.origin).any():
            kept = 20 if dim > 100 or len(state.y) > 1 else 60
            changes = state.changes.reshape(-1, *slopes.shape)[1 - kept :]
            state.moves = np.vstack([state.moves[1 - kept :], move])
            state.changes = np.concatenate([changes, [slopes - state.slopes]])
    else:
        state.changes = np.empty((0, *slopes.shape))
        state.multipliers = state.weights = np.zeros(len(slopes) - 1)
    state.slopes, state.origin = np.nan_to_num(slopes), state.x[real]
    return _ask_for_line(state, brief)


def _ask_for_line(state: Walk, brief: Brief) -> bool:
    real, slopes, limits = brief.levels == 0, state.slopes, state.y[1:]
    steep, pull = np.linalg.norm(slopes[1:], axis=1) + 1e-100, np.linalg.norm(slopes[0]) + 1e-100
    if len(state.origin) > T("DENSE", 100) and not len(limits):
        state.step = free_step(state.origin, slopes[0], state.moves, state.changes[:, 0], state.radius)
    else:
        mixed = np.append(1, state.multipliers) @ state.changes
        hessian = lagrangian_hessian(state.moves, mixed, pull / state.radius)
        radius = state.radius if len(limits) or T("TR", 0) else 2.0
        state.step, multipliers = constrained_step(state.origin, limits, slopes, hessian, radius)
        fading = np.minimum(state.weights / 2, 10 * (multipliers @ steep) / steep)
        state.weights = np.maximum.reduce([1.5 * multipliers, fading, 0.1 * pull / steep])
        # Those of constraints that conflict are no estimates of anything.
        state.multipliers = multipliers / max(1, (multipliers * steep).max(initial=0) / (T("MM",100) * pull))
    if len(limits):
        promise = abs(slopes[0] @ state.step) + state.weights @ limits.clip(0)
        if promise < _least_gain(state, brief) and (limits.max() <= 0 or _gap(state, brief) > promise):
            return False
    state.lengths = np.array([2, 1, 0.4, 0.1] if len(limits) else [T("L0",3), 1, T("L2",0.25), T("L3",0.03)])
    return _hand_out_line(state, real)


def _hand_out_line(state: Walk, real: np.ndarray) -> bool:
    state.stage, state.points = _LINE, np.tile(state.x, (len(state.lengths), 1))
    state.points[:, real] = (state.x[real] + np.outer(state.lengths, state.step)).clip(-1, 1)
    return bool((state.points != state.x).any())


def _after_line(state: Walk, brief: Brief) -> bool:
    real, outputs = brief.levels == 0, np.vstack([state.outputs[:, : len(state.y)], state.y])
    merits = np.nan_to_num(outputs[:, 0] + outputs[:, 1:].clip(0) @ state.weights, nan=np.inf)
    row, lengths = merits.argmin(), np.append(state.lengths, 0)
    gain, noise = merits[-1] - merits[row], blur(brief.findings, state.y[0])
    if not gain > 0:
        if lengths[0] > 1 and merits[-2] - merits[-1] > 3 * noise:  # all too long
            state.lengths = lengths[-2] * np.array([0.2, 0.03, 3e-3, 1e-4])
            return _hand_out_line(state, real)
        state.failures += 1
        state.radius = max(state.radius / 4, 1e-14)
        if state.failures == 2:
            state.moves, state.changes = state.moves[:0], state.changes[:0]
        return state.failures < 3 and _pays(state, 0.0, brief) and _ask_for_slopes(state, brief, central=True)

    moved = np.abs(state.points[row] - state.x).max()
    x, y = state.points[row].copy(), outputs[row].copy()
    if len(y) > 1:
        # Back onto the edges, and a little beyond, since only a feasible point can be the answer.
        rounding = 3 * (noise / (abs(y[0]) + 1e-100)) ** 0.5 * moved + 1e-13
        margins = min(T("PHI",0.2), T("PHK",3) * moved) * y[1:].clip(0) + rounding * np.linalg.norm(state.slopes[1:], axis=1) * T("RM", 0.3)
        step = step_inside(y[1:], state.slopes[1:], margins, -1 - x[real], 1 - x[real])
        if np.abs(step).max() < T("SOC", 0.5) * moved + 1e-6:
            x[real], y = (x[real] + step).clip(-1, 1), y + state.slopes @ step
    elif row == 0 and 1 < lengths[0] < 100 and gain > 0.8 * lengths[0] * (merits[-1] - merits[1]) / lengths[1] and moved < 0.3:
        state.lengths = lengths[0] * np.array([100, 20, 4, 1.01])  # hardly any curvature yet
        return _hand_out_line(state, real)
    elif row > 0 and np.isfinite(merits[row - 1 : row + 2]).all():
        length, y[0] = _vertex(lengths[row - 1 : row + 2], merits[row - 1 : row + 2])
        x[real] = (state.x[real] + length * state.step).clip(-1, 1)
    state.radius = float(np.clip(4 * moved, state.radius / 4, 1))
    state.x, state.y = x, y
    state.failures = state.failures if gain < 3 * noise else 0
    return _pays(state, gain, brief) and _ask_for_slopes(state, brief)


def _vertex(places: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """Return the lowest point of the parabola through three, whose middle one is the lowest."""
    first, second = np.diff(heights) / np.diff(places)
    bend = (second - first) / (places[2] - places[0])
    shift = -(first + bend * (places[1] - places[0])) / (2 * bend) if bend > 0 else 0.0
    return places[1] + shift, heights[1] - bend * shift**2


def _gap(state: Walk, brief: Brief) -> float:
    best = record(brief.findings)
    return state.y[0] - loss_of(best) if is_feasible(best) else 0.0


def _least_gain(state: Walk, brief: Brief) -> float:
    """Creeping along far above the record, or by less than shows, is not worth its evaluations."""
    enough = T("ENOUGH",1e-8) * abs(state.y[0]) * (len(state.y) > 1)
    return max(T("GAP",0.003) * _gap(state, brief), blur(brief.findings, state.y[0]), enough)


def _pays(state: Walk, gain: float, brief: Brief) -> bool:
    state.crawls = state.crawls + 1 if gain <= _least_gain(state, brief) else 0
    return state.crawls < 3


_STAGES = {_SCATTER: _after_scatter, _SLOPES: _after_slopes, _LINE: _after_line}
