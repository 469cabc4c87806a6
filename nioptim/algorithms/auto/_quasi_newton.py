"""L-BFGS on finite differences, restarted, with each stage as one generation."""

import numpy as np

from ..._optimizer import Optimizer
from ...core._goal import WORST
from ...core._hooks import Context, Results, State
from .._population import round_up

_DIFFERENCE = 1e-8
_PAIRS = 20
_TRIES = 3  # line searches in a row that may fail


class QuasiNewton(Optimizer):
    """For smooth functions of real variables. It cannot propose while `state.waiting`."""

    def _start(self, points: np.ndarray, context: Context) -> State:
        state = State(record=np.complex128(WORST), generation=0)
        _scatter(state, points)
        return state

    def _update(self, state: State, results: Results, context: Context) -> None:
        best = results.costs.argmin()
        if results.generation == state.generation:
            state.points[results.slots], state.costs[results.slots] = results.points, results.costs
            state.waiting -= len(results.slots)
        elif (
            results.generation < 0 and state.stage == "scatter" and results.costs[best] < state.cost
        ):
            state.x, state.cost = results.points[best], results.costs[best]
        state.record = min(state.record, results.costs[best])

    def _propose(self, state: State, context: Context) -> np.ndarray:
        stage = _after_differences if state.stage == "differences" else _after_search
        if not stage(state, context):
            _scatter(state, context.rng.uniform(-1, 1, (context.population_size, context.dim)))
        state.generation = context.generation
        return state.points


def _hand_out(state: State, stage: str, points: np.ndarray) -> None:
    state.stage, state.points, state.waiting = stage, points, len(points)
    state.costs = np.full(len(points), WORST)


def _scatter(state: State, points: np.ndarray) -> None:
    _hand_out(state, "scatter", points)
    state.x, state.cost, state.last = points[0], np.complex128(WORST), None
    state.moves, state.changes = points[:0], points[:0]
    state.failures = state.crawls = 0


def _after_search(state: State, context: Context) -> bool:
    """Move to the best point and ask for its gradient. Return False to start again."""
    best = state.costs.argmin()
    if state.costs[best] < state.cost:
        if state.stage == "line":
            # Creeping along far above the record is not worth its evaluations.
            gain, gap = (
                state.cost.imag / 2 - state.costs[best].imag / 2,
                state.cost.imag / 2 - state.record.imag / 2,
            )
            state.crawls = state.crawls + 1 if gain < 0.003 * gap else 0
        state.x, state.cost, state.failures = state.points[best], state.costs[best], 0
    elif state.stage == "line":
        state.failures += 1
        return state.failures < _TRIES and _search_line(state, context)
    if not np.isfinite(state.cost) or state.crawls >= 3:
        return False
    count = round_up(context.dim, context.population_size)
    # Spare rows repeat a coordinate with another step.
    rows = np.arange(count)
    steps = (
        _DIFFERENCE * (1 + rows // context.dim) * np.where(state.x > 0, -1, 1)[rows % context.dim]
    )
    points = np.tile(state.x, (count, 1))
    points[rows, rows % context.dim] += steps
    _hand_out(state, "differences", points)
    return True


def _after_differences(state: State, context: Context) -> bool:
    dim = context.dim
    rises = (state.costs.imag[:dim] / 2 - state.cost.imag / 2).clip(-1e100, 1e100)
    gradient = np.where(np.isfinite(state.costs[:dim]), rises, 0) / (
        np.where(state.x > 0, -1, 1) * _DIFFERENCE
    )
    if state.last is not None:
        move, change = state.x - state.last.x, gradient - state.last.gradient
        if move @ change > 1e-10 * np.linalg.norm(move) * np.linalg.norm(change) > 1e-200:
            state.moves = np.vstack([state.moves[1 - _PAIRS :], move])
            state.changes = np.vstack([state.changes[1 - _PAIRS :], change])
    state.last = State(x=state.x, gradient=gradient)
    return _search_line(state, context)


def _search_line(state: State, context: Context) -> bool:
    free = ~((np.abs(state.x) == 1) & (state.x * state.last.gradient < 0))  # not pressed on a bound
    direction = -state.last.gradient * free
    if not (length := np.linalg.norm(direction)) > 1e-200:
        return False
    if len(state.moves):
        direction = _times_inverse_hessian(direction, state.moves, state.changes) * free
        steps = np.append(1, np.geomspace(3, 0.1, context.population_size - 1))
    else:
        direction, steps = direction / length, np.geomspace(1, 0.01, context.population_size)
    direction *= min(1, 2 / max(np.abs(direction).max(), 1e-200)) * 0.01**state.failures
    _hand_out(state, "line", (state.x + steps[:, None] * direction).clip(-1, 1))
    return True


def _times_inverse_hessian(
    vector: np.ndarray, moves: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """Nocedal's (1980) two loops."""
    curvatures, shares = np.sum(moves * changes, axis=1), []
    for move, change, curvature in zip(moves[::-1], changes[::-1], curvatures[::-1]):
        shares.append(move @ vector / curvature)
        vector = vector - shares[-1] * change
    vector = vector * (curvatures[-1] / max(changes[-1] @ changes[-1], 1e-300))
    for move, change, curvature, share in zip(moves, changes, curvatures, shares[::-1]):
        vector = vector + (share - change @ vector / curvature) * move
    return vector
