"""Searches each variable alone, where their effects add up."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import has_value, loss_of, worst_costs
from ...core._hooks import Record, Results
from ._method import Method, MethodContext

_FINEST = 1e-15


@dataclass
class LineSearch(Record):
    """The values along one variable, with the others as at the base."""

    places: np.ndarray
    heights: np.ndarray
    crashed: float  # the last place that failed, if it was the last to be tried; or NaN


@dataclass
class LineSearches(Record):
    """One line search for each variable, all through the point `base`."""

    base: np.ndarray
    height: float  # the value there
    lines: list[LineSearch]
    points: np.ndarray  # that are out, and their costs
    costs: np.ndarray
    waiting: int
    rounds: int
    combined: np.ndarray  # the last point tried with every variable at its best


class Separable(Method[LineSearches]):
    """Brent-STEP (Baudis and Posik, 2015) along every ordered variable through one base point."""

    name = "separable search"

    def start(self, context: MethodContext) -> LineSearches:
        base, height = context.incumbent, float(loss_of(context.best_cost).clip(-1e100, 1e100))
        lines = [LineSearch(np.array([place]), np.array([height]), np.nan) for place in base]
        return LineSearches(base, height, lines, base[None][:0], worst_costs(0), 0, 0, base)

    def needs_archive(self, context: MethodContext) -> bool:
        return False

    def is_ready(self, state: LineSearches | None, context: MethodContext) -> bool:
        return context.max_evals - context.used > context.dim and not (state and state.waiting)

    def propose(self, state: LineSearches, context: MethodContext) -> np.ndarray:
        state.rounds += 1
        noise, explore = _noise(state.height, context), state.rounds % 8 == 0
        ends = context.snap(np.outer([-1.0, 1.0], np.ones(context.dim))).T
        places = np.array([_next_place(*pair, explore, noise) for pair in zip(state.lines, ends)])
        # Beside a crash, another place may do as well.
        for index in np.flatnonzero([not np.isnan(line.crashed) for line in state.lines]):
            nearest = np.abs(state.lines[index].places - places[index]).min()
            places[index] += nearest * context.rng.uniform(-0.3, 0.3)
        places = _untried(places, state, context)
        singles = np.where(np.eye(context.dim, dtype=bool), places, state.base)[
            places != state.base
        ]
        combined = np.array([_lowest(line) for line in state.lines])
        is_new = (combined != state.combined).any() and np.sum(combined != state.base) > 1
        state.points = np.vstack([singles, *[combined] * bool(is_new or not len(singles))])
        state.combined, state.waiting = combined, len(state.points)
        state.costs = worst_costs(state.waiting)
        return state.points.copy()

    def update(self, state: LineSearches, results: Results, context: MethodContext) -> None:
        if results.generation >= 0:
            state.points[results.slots] = context.snap(results.points)
            state.costs[results.slots] = results.costs
            state.waiting -= len(results.slots)
            if not state.waiting:
                _add_results(state, context)


def _lowest(line: LineSearch) -> float:
    """Return the place of a line's least value; of several, the middle one."""
    tied = line.places[line.heights == line.heights.min()]
    return tied[len(tied) // 2]


def _noise(height: float, context: MethodContext) -> float:
    """Return the least difference between values near `height` that is not error."""
    return max(context.resolution(height), (context.landscape.mismatch or 0) * abs(height))


def _untried(places: np.ndarray, state: LineSearches, context: MethodContext) -> np.ndarray:
    """Move discrete places to the nearest new value, or to the base if there is none."""
    places = context.snap(places[None])[0]
    for index in np.flatnonzero(context.levels):
        tried = state.lines[index].places
        if places[index] in tried:
            nearby = np.tile(places, (24, 1))
            cells = np.arange(2, 26) // 2 * np.tile([1, -1], 12)
            nearby[:, index] += 2 * cells / context.levels[index]
            new = [place for place in context.snap(nearby)[:, index] if place not in tried]
            places[index] = new[0] if new else state.base[index]
    return places


def _add_results(state: LineSearches, context: MethodContext) -> None:
    """Add the results to each variable's line."""
    values, moved = loss_of(state.costs).clip(-1e100, 1e100), state.points != state.base
    for row in np.flatnonzero(moved.sum(axis=1) == 1):
        index = moved[row].argmax()
        line, place = state.lines[index], state.points[row, index]
        again = not np.isnan(line.crashed) and context.rng.random() < 0.5
        line.crashed = np.nan if has_value(state.costs[row]) or again else place
        if np.isnan(line.crashed) and place not in line.places:
            at = np.searchsorted(line.places, place)
            height = values[row] if has_value(state.costs[row]) else line.heights.max()
            line.places, line.heights = (
                _insert(line.places, at, place),
                _insert(line.heights, at, height),
            )

    # Through a far better point, the other variables no longer drown each line's last digits.
    best, noise = values.argmin(), _noise(state.height, context)
    point = state.points[best]
    known = all(place in line.places for place, line in zip(point, state.lines))
    if known and values[best] < state.height and _noise(values[best], context) < noise / 2:
        state.base, state.height = point, float(values[best])
        for place, line in zip(point, state.lines):
            rises = line.heights - line.heights[line.places == place]
            kept = (np.abs(rises) > 3 * noise) | (line.places == place)
            line.places, line.heights = line.places[kept], state.height + rises[kept]


def _insert(array: np.ndarray, at: np.intp, item: float) -> np.ndarray:
    return np.concatenate([array[:at], [item], array[at:]])


def _next_place(line: LineSearch, ends: np.ndarray, explore: bool, noise: float) -> float:
    """Return where to evaluate a line next: at an end, a parabola's minimum or a midpoint."""
    x, y = line.places, line.heights
    if x[0] > ends[0] or x[-1] < ends[1]:
        return ends[0] if x[0] > ends[0] else ends[1]
    if len(x) < 2:  # a variable that is part of neither corner of the cube
        return x[0]
    rise, widths = y - y.min(), np.diff(x).clip(1e-100)
    aim = max(1e-14 * np.abs(y).min(), noise, 1e-200)  # the least improvement that counts
    if not explore and len(x) > 2:
        # The parabola through each three points whose middle one is lowest.
        slopes = (y[1:] - y[:-1]) / widths
        (dips,) = ((slopes[:-1] < 0) & (slopes[1:] > 0)).nonzero()
        left, right = widths[dips], widths[dips + 1]
        curvature = (slopes[dips + 1] - slopes[dips]) / (left + right)
        shift = -(slopes[dips] + curvature * left) / (2 * curvature)
        lows = np.where(np.abs(shift) > _FINEST, rise[dips + 1] - curvature * shift**2, np.inf)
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
