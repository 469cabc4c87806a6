"""The shortest step that meets linear limits."""

import numpy as np

_HARD = 1e-14  # how far a hard limit yields, for each unit of its multiplier
_SOFT = 1e-11  # and a constraint, which may conflict with others once it is linearised


def step_inside(
    limits: np.ndarray, slopes: np.ndarray, margins: np.ndarray, down: np.ndarray, up: np.ndarray
) -> np.ndarray:
    """Return the shortest step within `down` and `up` to meet the limits, by `margins` or less."""
    rows = np.vstack([slopes, np.eye(len(up)), -np.eye(len(up))])
    for share in (1, 0.01, 0):
        room = np.concatenate([-limits - share * margins, up, -down])
        step = shortest_step(rows, room, len(limits))[0]
        if (limits + slopes @ step <= 0).all():
            break
    return step.clip(down, up)


def shortest_step(slopes: np.ndarray, room: np.ndarray, soft: int) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ``|step|`` with ``slopes @ step <= room``. Also return the limits' multipliers.

    This is Lawson and Hanson's (1974) least distance programming, except that limits which conflict
    give way: the first `soft` of them before the rest.
    """
    from scipy.optimize import nnls  # slow to import

    dim, lengths = slopes.shape[1], np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)
    room = np.where(lengths > 1e-150, room.clip(-1e150, 1e150) / lengths, np.inf)
    unit = -room.min(initial=0.0)
    if not unit > 0:
        return np.zeros(dim), np.zeros(len(room))
    near = room < 1e8 * unit
    yields = np.sqrt(np.where(np.arange(len(room)) < soft, _SOFT, _HARD)[near])
    system = np.vstack([(slopes[near] / lengths[near, None]).T, np.diag(yields), room[near] / unit])
    wanted = np.zeros(len(system))
    wanted[-1] = -1
    multipliers = np.zeros(len(room))
    try:
        weights, residual = nnls(system, wanted, maxiter=30 * len(system))
    except RuntimeError:  # it went round in circles
        return np.zeros(dim), multipliers
    multipliers[near] = weights * unit / max(residual**2, 1e-30) / lengths[near]
    return -slopes.T @ multipliers, multipliers
