"""Quasi-Newton steps from slopes, within the cube and along the edges of constraints.

`slopes` has a row for the value and one for each constraint. `moves` are the latest steps, and
`changes` what each did to the slopes.
"""

import numpy as np

from ...space._nearest import shortest_step
from ..models._surrogate import T



def free_step(
    x: np.ndarray, gradient: np.ndarray, moves: np.ndarray, changes: np.ndarray, radius: float
) -> np.ndarray:
    """Return the step of L-BFGS, by Nocedal's (1980) two loops."""
    free = ~((np.abs(x) == 1) & (x * gradient < 0))  # not pressed on a bound
    step, moves, changes = -gradient * free, moves * free, changes * free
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


def lagrangian_hessian(moves: np.ndarray, changes: np.ndarray, usual: float) -> np.ndarray:
    """Replay BFGS with Powell's (1978) damping, from `usual` where the moves show no curvature."""
    lengths = np.sum(moves**2, axis=1)
    bends = np.abs(np.sum(moves * changes, axis=1)) / np.maximum(lengths, 1e-300)
    first = min(max(float(np.quantile(bends[-int(T("LAST",60)):], T("Q", 0))), 1e-3 * usual), T("UP",1)*usual) if len(moves) else usual
    hessian = first * np.eye(moves.shape[1])
    for move, change in zip(moves, changes):
        image = hessian @ move
        if (expected := move @ image) > 1e-250:
            if (bend := move @ change) < 0.2 * expected:
                change = image + 0.8 * expected / (expected - bend) * (change - image)
            hessian += np.outer(change, change / (move @ change)) - np.outer(image, image / expected)
    return hessian


def constrained_step(
    x: np.ndarray, limits: np.ndarray, slopes: np.ndarray, hessian: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve SQP's quadratic programme. Also return the constraints' multipliers."""
    dim = len(x)
    curvatures, axes = np.linalg.eigh(hessian)
    floor = max(1e-12 * curvatures[-1], T("FL",1e-4) * np.linalg.norm(slopes[0]) / radius, 1e-100)
    root = axes / np.sqrt(np.maximum(curvatures, floor))  # makes the quadratic round
    newton = -root @ (root.T @ slopes[0])
    rows = np.vstack([slopes[1:], np.eye(dim), -np.eye(dim)])
    room = np.concatenate([-limits, np.minimum(1 - x, radius), np.minimum(1 + x, radius)])
    step, multipliers = shortest_step(rows @ root, room - rows @ newton, len(limits))
    return (newton + root @ step).clip(-radius, radius), multipliers[: len(limits)]
