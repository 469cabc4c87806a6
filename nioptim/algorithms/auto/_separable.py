"""Searches each variable alone, if a test shows that their effects add up."""

import numpy as np

from ..._optimizer import Optimizer
from ...core._goal import WORST
from ...core._hooks import Context, Results, State
from .._population import round_up

_MOST_ROUNDS = 300
_SETTLED = 20  # rounds
_FINEST = 1e-11


class Separable(Optimizer):
    """Brent-STEP (Baudis and Posik, 2015) along every coordinate through one base point.

    It cannot propose while `state.waiting` is above 0, which is for good once it has finished.
    """

    def _start(self, points: np.ndarray, context: Context) -> State:
        # The test: does the change to another point equal the sum of the changes one at a time?
        base, other = points[:2]
        singles = np.where(np.eye(context.dim, dtype=bool), other, base)
        state = State(base=base, generation=0, rounds=0, lines=None, total=0.0)
        _hand_out(state, np.vstack([base, other, singles]), context)
        return state

    def _update(self, state: State, results: Results, context: Context) -> None:
        if results.generation == state.generation:
            state.points[results.slots], state.costs[results.slots] = results.points, results.costs
            state.waiting -= len(results.slots)
            if not state.waiting and not _absorb(state, context.dim):
                state.waiting, state.lines, state.points = 1, None, state.points[:0]

    def _propose(self, state: State, context: Context) -> np.ndarray:
        state.generation, state.rounds = context.generation, state.rounds + 1
        explore = state.rounds % 8 == 0
        singles = np.tile(state.base, (context.dim, 1))
        np.fill_diagonal(singles, [_next_place(x, y, explore) for x, y in state.lines])
        # The point with every variable at its best is only worth trying once it has changed.
        total = float(sum(values.min() for _, values in state.lines))
        combined = [[places[values.argmin()] for places, values in state.lines]]
        _hand_out(state, np.vstack([singles, *combined[: total != state.total]]), context)
        state.total = total
        return state.points


def _hand_out(state: State, points: np.ndarray, context: Context) -> None:
    """Fill the generation with random moves of one variable each."""
    spare = np.tile(state.base, (round_up(len(points), context.population_size) - len(points), 1))
    columns = context.rng.integers(context.dim, size=len(spare))
    spare[np.arange(len(spare)), columns] = context.rng.uniform(-1, 1, len(spare))
    state.points = np.vstack([points, spare])
    state.costs, state.waiting = np.full(len(state.points), WORST), len(state.points)


def _absorb(state: State, dim: int) -> bool:
    """Add the results to each variable's line. Return whether to go on."""
    values = state.costs.imag
    if state.costs.real.any() or np.abs(values).max() > 1e100:
        return False
    if state.lines is None:
        whole, parts = values[1] - values[0], values[2 : 2 + dim] - values[0]
        if not abs(whole - parts.sum()) < 1e-9 * np.abs(parts).sum():
            return False
        state.height = values[0]
        state.lines = [[state.base[[index]], values[[0]]] for index in range(dim)]
    best = values.argmin()
    if state.rounds >= _SETTLED and abs(values[best]) < 0.01 * abs(state.height):
        # Through a far better point, the other variables no longer drown each line's last digits.
        state.base, state.height, state.rounds = state.points[best], values[best], 0
        state.lines = [[state.base[[index]], values[[best]]] for index in range(dim)]
        return True
    moved = state.points != state.base
    for row in np.flatnonzero(moved.sum(axis=1) == 1):
        index = moved[row].argmax()
        places, heights = state.lines[index]
        if (place := state.points[row, index]) not in places:
            at = np.searchsorted(places, place)
            state.lines[index] = [_insert(places, at, place), _insert(heights, at, values[row])]
    return state.rounds < _MOST_ROUNDS


def _insert(array: np.ndarray, at: np.intp, item: float) -> np.ndarray:
    return np.concatenate([array[:at], [item], array[at:]])


def _next_place(x: np.ndarray, y: np.ndarray, explore: bool) -> float:
    if x[0] > -1 or x[-1] < 1:
        return -1.0 if x[0] > -1 else 1.0
    rise, widths = y - y.min(), np.maximum(x[1:] - x[:-1], 1e-100)
    aim = 1e-14 * np.abs(y).min() + 1e-200  # the least improvement that counts
    if not explore and len(x) > 2:
        # The parabola through each three points whose middle one is lowest.
        slopes = (y[1:] - y[:-1]) / widths
        (dips,) = ((slopes[:-1] < 0) & (slopes[1:] > 0)).nonzero()
        left, right = widths[dips], widths[dips + 1]
        bend = (slopes[dips + 1] - slopes[dips]) / (left + right)
        shift = -(slopes[dips] + bend * left) / (2 * bend)
        lows = np.where(np.abs(shift) > _FINEST, rise[dips + 1] - bend * shift**2, np.inf)
        if len(dips) and lows.min() < -aim:
            k = lows.argmin()
            # A lopsided bracket would only creep, so its long side is cut down first.
            if max(left[k], right[k]) > 20 * min(left[k], right[k]) > abs(shift[k]):
                shift[k] = np.sqrt(left[k] * right[k]) * np.sign(right[k] - left[k])
            return x[dips[k] + 1] + shift[k]
    # Otherwise halve the interval where the least curvature would hide an improvement.
    roots = np.sqrt(rise + aim + 1e-3 * np.median(rise))
    k = np.where(widths > _FINEST, (roots[1:] + roots[:-1]) / widths, np.inf).argmin()
    return (x[k] + x[k + 1]) / 2
