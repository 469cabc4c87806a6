"""Quasi-Newton descent on finite differences, for more variables than a surrogate can follow."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import WORST, has_value, loss_of
from ...core._hooks import Record, Results, overwrite
from ._method import GENERATION, Method, MethodContext

MEMORY = 100  # BFGS remembers this many steps.
PATIENCE = 3  # A descent ends after this many steps in a row that gain too little.
WORTH = 0.003  # A gain is too little if it is under this share of the gap to the best.
LINE_STEPS = 3, 1, 0.25, 0.03  # A line search tries these multiples of the step.
SHORTER_STEPS = 0.2, 0.03, 3e-3, 1e-4  # If all were too long, it tries these of the shortest.

_SAMPLE, _GRADIENT, _LINE_SEARCH = range(3)
_LARGEST = 1e100


@dataclass
class Path(Record):
    """One descent. Each stage is a proposal, and the next waits for all of its results."""

    number: int
    polished: np.complex128  # the best cost that any descent has reached, or set out from
    stage: int
    points: np.ndarray  # that are out
    values: np.ndarray  # their results; NaN for a failure
    waiting: int
    x: np.ndarray  # where it stands, and the value there
    y: float
    origins: np.ndarray  # the real variables where the latest gradients were measured
    gradients: np.ndarray
    curvatures: np.ndarray | None  # along each of those, once differences have been central
    step: np.ndarray
    lengths: np.ndarray  # its multiples that are out, longest first
    radius: float = 0.5
    failures: int = 0  # steps in a row that gained nothing, or too little


class Descent(Method[Path]):
    name = "gradient descent"

    def start(self, context: MethodContext) -> Path:
        return _new_path(0, WORST, context)

    def needs_archive(self, context: MethodContext) -> bool:
        return False

    def is_ready(self, state: Path | None, context: MethodContext) -> bool:
        # A gradient gains nothing by itself, so none is begun unless a line search can follow.
        can_end = context.max_evals - context.used >= context.dim + len(LINE_STEPS)
        if state is None:
            return can_end
        return not state.waiting and (can_end or state.stage == _LINE_SEARCH)

    def propose(self, state: Path, context: MethodContext) -> np.ndarray:
        if state.stage == _SAMPLE:
            _choose_start(state, context)
        state.waiting, state.values = len(state.points), np.full(len(state.points), np.nan)
        return state.points

    def update(self, state: Path, results: Results, context: MethodContext) -> None:
        if results.generation < 0:
            return
        # A point that the run has moved, being a repeat, says nothing about the one asked for.
        asked = (results.points == state.points[results.slots]).all(axis=1)
        sound = results[has_value(results.costs) & asked]
        state.values[sound.slots] = loss_of(sound.costs).clip(-_LARGEST, _LARGEST)
        state.polished = min(state.polished, results.costs.min())
        state.waiting -= len(results.slots)
        go_on = (_after_sample, _after_gradient, _after_line_search)[state.stage]
        if not (state.waiting or go_on(state, context)):
            overwrite(state, _new_path(state.number + 1, state.polished, context))


def _new_path(number: int, polished: np.complex128, context: MethodContext) -> Path:
    none, empty = np.empty((0, np.sum(context.levels == 0))), np.empty(0)
    return Path(number, polished, _SAMPLE, none, empty, 0, empty, 0, none, none, None, empty, empty)


def _choose_start(state: Path, context: MethodContext) -> None:
    """Start from another method's incumbent if there is a new one, or else look for a start."""
    if (best := context.best_cost) < state.polished:
        state.polished, state.x = best, context.incumbent
        state.y = float(loss_of(best).clip(-_LARGEST, _LARGEST))
        _ask_for_gradient(state, context)
        return
    points = context.rng.uniform(-1, 1, (GENERATION, context.dim))
    if state.number % 3 == 2:  # a neighbouring valley may be better than a distant one
        points = context.incumbent + 10 ** context.rng.uniform(-1.3, 0) * points
    state.points = context.snap(points)


def _after_sample(state: Path, context: MethodContext) -> bool:
    """Go to the best of the sampled points. Return whether the descent goes on."""
    row = np.nan_to_num(state.values, nan=np.inf).argmin()
    state.x, state.y = state.points[row], float(state.values[row])
    return not np.isnan(state.y) and _ask_for_gradient(state, context)


def _ask_for_gradient(
    state: Path, context: MethodContext, *, central: bool = False, untried: bool = False
) -> bool:
    """Queue differences sized to the values' rounding, then the point itself if `untried`."""
    real, rounding = context.levels == 0, context.resolution(state.y)
    x, radius = state.x[real], state.radius
    widths = np.full(len(x), 2 * np.sqrt(rounding / abs(state.y)) if state.y else 1e-8)
    if state.curvatures is not None:  # Moré and Wild (2012)
        widths = np.minimum(
            3 * np.sqrt(rounding / (np.abs(state.curvatures) + 1e-100)), 10 * widths
        )
    if central:  # wide enough for the curvature to show
        widths = np.maximum(3 * widths, min(1e-5, 1e-4 * radius))
    widths = widths.clip(min(1e-10, 1e-6 * radius) + 1e-15, min(0.1, radius))
    steps = np.diag(np.where(x > 0, -widths, widths))
    if central:
        steps = np.vstack([steps, steps * np.where(np.abs(x) + widths > 1, 2, -1)])
    state.stage, state.points = _GRADIENT, np.tile(state.x, (len(steps) + untried, 1))
    state.points[: len(steps), real] += steps
    return True


def _after_gradient(state: Path, context: MethodContext) -> bool:
    """Work out the gradient and the next step. Return whether the descent goes on."""
    real, points, values = context.levels == 0, state.points, state.values
    if (points[-1] == state.x).all():
        state.y = state.y if np.isnan(values[-1]) else float(values[-1])
        points, values = points[:-1], values[:-1]
    x, dim = state.x[real], int(real.sum())
    runs = (points[:, real] - x).sum(axis=1)
    quotients = ((values - state.y) / np.where(runs, runs, np.nan)).clip(-_LARGEST, _LARGEST)
    if len(runs) > dim:
        curvatures = 2 * (quotients[:dim] - quotients[dim:]) / (runs[:dim] - runs[dim:] + 1e-200)
        state.curvatures = np.nan_to_num(curvatures).clip(-_LARGEST, _LARGEST)
    gradient = quotients[:dim] - (
        0 if state.curvatures is None else state.curvatures * runs[:dim] / 2
    )
    gradient = np.where(np.isnan(gradient), state.gradients[-1:].sum(axis=0), gradient)
    kept = np.flatnonzero((state.origins != x).any(axis=1))[-MEMORY:]
    state.origins = np.vstack([state.origins[kept], x])
    state.gradients = np.vstack([state.gradients[kept], gradient])
    state.step, state.lengths = _newton_step(state), np.array(LINE_STEPS)
    if state.curvatures is None and not state.step.any():
        # A forward difference from a bound may have stepped over a minimum that lies just inside.
        return _ask_for_gradient(state, context, central=True)
    return _ask_for_line_search(state, context)


def _newton_step(state: Path) -> np.ndarray:
    """Return the step of limited-memory BFGS, by Nocedal's (1980) two loops."""
    x, gradient = state.origins[-1], state.gradients[-1]
    free = ~((np.abs(x) == 1) & (x * gradient < 0))  # not pressed on a bound
    moves, changes = (np.diff(rows, axis=0) * free for rows in (state.origins, state.gradients))
    step, curvatures = -gradient * free, np.sum(moves * changes, axis=1)
    sound = (
        curvatures
        > 1e-12 * np.linalg.norm(moves, axis=1) * np.linalg.norm(changes, axis=1) + 1e-200
    )
    if not sound.any():
        if state.curvatures is not None and (state.curvatures > 0).all():
            return (step / np.maximum(state.curvatures, 1 / _LARGEST)).clip(-2, 2)
        return step * (state.radius / max(float(np.linalg.norm(step)), 1e-200))
    moves, changes, curvatures, shares = moves[sound], changes[sound], curvatures[sound], []
    for move, change, curvature in zip(moves[::-1], changes[::-1], curvatures[::-1]):
        shares.append(move @ step / curvature)
        step = step - shares[-1] * change
    # From the least curvature seen: a line search mends a long step sooner than BFGS a short one.
    step = step * np.max(np.sum(moves**2, axis=1) / curvatures)
    for move, change, curvature, share in zip(moves, changes, curvatures, shares[::-1]):
        step = step + (share - change @ step / curvature) * move
    return step * min(1, 2 / max(np.abs(step).max(), 1e-200))


def _along(state: Path, lengths: np.ndarray, context: MethodContext) -> np.ndarray:
    """Return the points at these multiples of the step."""
    points = np.tile(state.x, (len(lengths), 1))
    points[:, context.levels == 0] += np.outer(lengths, state.step)
    return points.clip(-1, 1)


def _ask_for_line_search(state: Path, context: MethodContext) -> bool:
    state.stage, state.points = _LINE_SEARCH, _along(state, state.lengths, context)
    return bool((state.points != state.x).any())


def _after_line_search(state: Path, context: MethodContext) -> bool:
    """Move to the lowest point on the line. Return whether the descent goes on."""
    values = np.nan_to_num(np.append(state.values, state.y), nan=10 * _LARGEST)
    lengths, row, rounding = (
        np.append(state.lengths, 0),
        values.argmin(),
        context.resolution(state.y),
    )
    if (
        not (gain := state.y - values[row]) > 0
        and lengths[0] > 1
        and values[-2] - state.y > 3 * rounding
    ):
        state.lengths = lengths[-2] * np.array(SHORTER_STEPS)  # all were too long
        return _ask_for_line_search(state, context)
    # Creeping along far above the incumbent, or by less than shows, is not worth its evaluations.
    least = max(WORTH * (state.y - loss_of(context.best_cost).clip(-_LARGEST)), rounding)
    state.failures = 0 if gain > least else state.failures + 1
    if state.failures >= PATIENCE:
        return False
    if not gain > 0:  # measure better, and the second time forget the curvature too
        state.radius = max(state.radius / 4, 1e-14)
        if state.failures > 1:
            state.origins, state.gradients = state.origins[-1:], state.gradients[-1:]
        return _ask_for_gradient(state, context, central=True)

    x, y, around = state.points[row], values[row], slice(row - 1, row + 2)
    state.radius = float(np.clip(4 * np.abs(x - state.x).max(), state.radius / 4, 1))
    if row > 0 and values[around].max() <= _LARGEST:
        length, y = _vertex(lengths[around], values[around])
        x = _along(state, np.array([length]), context)[0]
    state.x, state.y = x, float(y)
    return _ask_for_gradient(state, context, untried=bool((x != state.points[row]).any()))


def _vertex(places: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """Return the lowest point of the parabola through three, whose middle one is the lowest."""
    first, second = np.diff(heights) / np.diff(places)
    curvature = (second - first) / (places[2] - places[0])
    shift = (
        -(first + curvature * (places[1] - places[0])) / (2 * curvature) if curvature > 0 else 0.0
    )
    return places[1] + shift, heights[1] - curvature * shift**2
