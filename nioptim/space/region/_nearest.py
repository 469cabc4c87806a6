"""The shortest step that satisfies linear constraints."""

import numpy as np

_HARD = 1e-14  # how far a bound is relaxed, for each unit of its multiplier
_SOFT = 1e-11  # and a constraint, which may conflict with others once it is linearised


def step_inside(
    constraints: np.ndarray,
    jacobian: np.ndarray,
    margins: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
) -> np.ndarray:
    """Return the shortest step within `down` and `up` that meets the linearised constraints.

    It aims inside them by `margins`, or by less if that fails.
    """
    rows = np.vstack([jacobian, np.eye(len(up)), -np.eye(len(up))])
    for share in (1, 0.01, 0):
        slack = np.concatenate([-constraints - share * margins, up, -down])
        step = shortest_step(rows, slack, len(constraints))[0]
        if (constraints + jacobian @ step <= 0).all():
            break
    return step.clip(down, up)


def shortest_step(
    jacobian: np.ndarray, slack: np.ndarray, soft: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shortest step with ``jacobian @ step <= slack``, and its Lagrange multipliers.

    This is Lawson and Hanson's (1974) least distance programming, except that constraints which
    conflict are relaxed: the first `soft` of them before the rest.
    """
    from scipy.optimize import nnls  # slow to import

    dim, lengths = jacobian.shape[1], np.maximum(np.linalg.norm(jacobian, axis=1), 1e-150)
    slack = np.where(lengths > 1e-150, slack.clip(-1e150, 1e150) / lengths, np.inf)
    unit = -slack.min(initial=0.0)
    if not unit > 0:
        return np.zeros(dim), np.zeros(len(slack))
    near = slack < 1e8 * unit
    yields = np.sqrt(np.where(np.arange(len(slack)) < soft, _SOFT, _HARD)[near])
    system = np.vstack(
        [(jacobian[near] / lengths[near, None]).T, np.diag(yields), slack[near] / unit]
    )
    wanted = np.zeros(len(system))
    wanted[-1] = -1
    multipliers = np.zeros(len(slack))
    try:
        weights, residual = nnls(system, wanted, maxiter=30 * len(system))
    except RuntimeError:  # it cycled
        return np.zeros(dim), multipliers
    multipliers[near] = weights * unit / max(residual**2, 1e-30) / lengths[near]
    return -jacobian.T @ multipliers, multipliers
