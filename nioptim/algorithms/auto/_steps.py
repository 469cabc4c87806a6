"""Quasi-Newton steps, within the cube and along the edges of constraints."""

import numpy as np

from ...space.region._nearest import shortest_step
from ._slopes import Slopes

_DENSE = 100  # variables, up to which a whole Hessian is worth its time


def newton_step(
    slopes: Slopes, limits: np.ndarray, multipliers: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve SQP's quadratic programme. Also return the constraints' new multipliers."""
    x, gradient, dim = slopes.origin, slopes.first[0], len(slopes.origin)
    if dim > _DENSE and not len(limits):
        return _limited_memory_step(slopes, radius), multipliers
    pull = float(np.linalg.norm(gradient)) + 1e-100
    hessian = _bfgs(slopes.moves, np.append(1, multipliers) @ slopes.changes, pull / radius)
    reach = radius if len(limits) else 2.0  # only linearised constraints need a trust region
    curvatures, axes = np.linalg.eigh(hessian)
    floor = max(1e-12 * curvatures[-1], 1e-4 * pull / reach)
    root = axes / np.sqrt(np.maximum(curvatures, floor))  # makes the quadratic round
    free = -root @ (root.T @ gradient)
    rows = np.vstack([slopes.first[1:], np.eye(dim), -np.eye(dim)])
    room = np.concatenate([-limits, np.minimum(1 - x, reach), np.minimum(1 + x, reach)])
    step, multipliers = shortest_step(rows @ root, room - rows @ free, len(limits))
    return (free + root @ step).clip(-reach, reach), multipliers[: len(limits)]


def _bfgs(moves: np.ndarray, changes: np.ndarray, usual: float) -> np.ndarray:
    """Replay BFGS with Powell's (1978) damping.

    It starts from the least curvature seen, since a line search mends a step that is too long far
    sooner than BFGS mends one that is too short.
    """
    bends = np.abs(np.sum(moves * changes, axis=1)) / np.maximum(np.sum(moves**2, axis=1), 1e-300)
    hessian = max(bends.min(initial=usual), 1e-3 * usual) * np.eye(moves.shape[1])
    for move, change in zip(moves, changes):
        image = hessian @ move
        if (expected := move @ image) > 1e-250:
            if (bend := move @ change) < 0.2 * expected:
                change = image + 0.8 * expected / (expected - bend) * (change - image)
            if (bend := move @ change) > 1e-250:
                hessian += np.outer(change, change / bend) - np.outer(image, image / expected)
    return hessian


def _limited_memory_step(slopes: Slopes, radius: float) -> np.ndarray:
    """Nocedal's (1980) two loops."""
    x, gradient = slopes.origin, slopes.first[0]
    free = ~((np.abs(x) == 1) & (x * gradient < 0))  # not pressed on a bound
    step, moves, changes = -gradient * free, slopes.moves * free, slopes.changes[:, 0] * free
    bends = np.sum(moves * changes, axis=1)
    sound = bends > 1e-12 * np.linalg.norm(moves, axis=1) * np.linalg.norm(changes, axis=1) + 1e-200
    if not sound.any():
        return step * (radius / max(float(np.linalg.norm(step)), 1e-200))
    moves, changes, bends, shares = moves[sound], changes[sound], bends[sound], []
    for move, change, bend in zip(moves[::-1], changes[::-1], bends[::-1]):
        shares.append(move @ step / bend)
        step = step - shares[-1] * change
    step = step * (bends[-1] / max(changes[-1] @ changes[-1], 1e-300))
    for move, change, bend, share in zip(moves, changes, bends, shares[::-1]):
        step = step + (share - change @ step / bend) * move
    return step * min(1, 2 / max(np.abs(step).max(), 1e-200))
