"""The best point of a surrogate within a radius of its centre, and within the cube.

`frame` maps the surrogate's offsets to the cube: a point is ``centre + frame @ offset``.
Coordinates that are `held` do not move.
"""

import numpy as np
from scipy.optimize import minimize

from ._surrogate import Surrogate

_DAMPINGS = np.append(1e-14, np.logspace(-6, 0, 40))[:, None]


def newton_point(
    gradient: np.ndarray,
    hessian: np.ndarray,
    centre: np.ndarray,
    frame: np.ndarray,
    held: np.ndarray,
    radius: float,
) -> np.ndarray:
    """Step towards a quadratic's minimum, and go on along each bound that is met."""
    offset, held = np.zeros(len(centre)), held.copy()
    while not held.all():
        free = _free_directions(frame, held)
        step = free @ _damped_step(
            free.T @ (gradient + hessian @ offset), free.T @ hessian @ free, radius
        )
        move = frame @ step
        blocked = ~held & (np.abs(move) > 1e-200)
        reach = np.full(len(move), np.inf)
        reach[blocked] = (np.sign(move) - centre - frame @ offset)[blocked] / move[blocked]
        offset = offset + np.clip(reach.min(), 0, 1) * step
        if reach.min() >= 1:
            break
        held |= reach <= reach.min() + 1e-9
    return (centre + frame @ offset).clip(-1, 1)


def _damped_step(gradient: np.ndarray, hessian: np.ndarray, radius: float) -> np.ndarray:
    """Return the least damped Newton step that is no longer than `radius`."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    dampings = (np.linalg.norm(slopes) / radius + 1e-100) * _DAMPINGS
    steps = -slopes / (curvatures - min(curvatures[0], 0) + dampings)
    return axes @ steps[np.argmax(np.sum(steps**2, axis=1) <= 1.001 * radius**2)]


def constrained_point(
    model: Surrogate,
    centre: np.ndarray,
    frame: np.ndarray,
    held: np.ndarray,
    radius: float,
    caution: float,
) -> np.ndarray:
    """Minimise under the modelled constraints, tightened by `caution` times their spread."""
    if held.all():
        return centre
    free = radius * _free_directions(frame, held)
    margins = caution * model.targets[:, 1:].std(axis=0)
    lengths = np.linalg.norm(frame @ free, axis=1)
    near = ~held & (lengths > 1 - np.abs(centre))  # the bounds that are within reach
    walls, room = (frame @ free)[near] / lengths[near, None], np.array([1 - centre, 1 + centre])
    walls, room = np.concatenate([walls, -walls]), (room[:, near] / lengths[near]).ravel()

    def slack(u: np.ndarray) -> np.ndarray:
        limits = model.predict((free @ u)[None])[0, 1:]
        return np.concatenate([-limits - margins, room - walls @ u, [1 - u @ u]])

    def slack_slopes(u: np.ndarray) -> np.ndarray:
        return -np.vstack([model.gradients(free @ u)[1:] @ free, walls, 2 * u])

    found = minimize(
        lambda u: model.predict((free @ u)[None])[0, 0],
        np.zeros(free.shape[1]),
        jac=lambda u: model.gradients(free @ u)[0] @ free,
        constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
        method="SLSQP",
        options={"maxiter": 15, "ftol": 1e-8},
    ).x
    found = np.nan_to_num(found).clip(-1, 1)  # it may give up anywhere
    return (centre + frame @ free @ found).clip(-1, 1)


def _free_directions(frame: np.ndarray, held: np.ndarray) -> np.ndarray:
    if not held.any():
        return np.eye(len(frame))
    rows = frame[held] / np.abs(frame[held]).max(axis=1, keepdims=True)
    return np.linalg.svd(rows)[2][len(rows) :].T
