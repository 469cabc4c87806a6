"""Standard errors from a Jacobian that is itself uncertain. All lengths are in the cube."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ._jacobian import Jacobian

_MOST_SPREAD = 0.08  # of a log standard error over the draws, so that it is good to a fifth
_FIRM = 0.1  # a verdict must hold in all but this share of the draws
_TIED = 0.99  # the correlation by which a variable is as undetermined as its partner
# The largest error of a direction. The first lets the ranges limit what an undetermined direction
# adds to other variables' errors. The second only keeps out the rounding of this arithmetic.
_RANGES, _BOUNDLESS = 4.0, 1e3


class Errors(NamedTuple):
    values: np.ndarray  # infinite if they are beyond measure, and NaN if they are not known
    correlation: np.ndarray
    undetermined: np.ndarray  # a mask, as is the next
    unexplored: np.ndarray
    offset: float  # of the optimum from the best point, in standard errors, at the least
    covariance: np.ndarray  # with every direction, however badly it is known


def unknown_errors(dim: int, *, unexplored: bool = False) -> Errors:
    blank, none = np.full((dim, dim), np.nan), np.zeros(dim, bool)
    return Errors(np.full(dim, np.nan), blank, none, none | unexplored, 0.0, blank.copy())


def among(errors: Errors, mask: np.ndarray) -> Errors:
    """Return these errors where the mask is true, with those of unexplored variables between."""
    whole, block = unknown_errors(len(mask), unexplored=True), np.ix_(mask, mask)
    whole.values[mask], whole.correlation[block] = errors.values, errors.correlation
    whole.undetermined[mask], whole.unexplored[mask] = errors.undetermined, errors.unexplored
    whole.covariance[block] = errors.covariance
    return whole._replace(offset=errors.offset)


def standard_errors(
    jacobian: Jacobian, residuals: np.ndarray, best: np.ndarray, t: float
) -> Errors:
    """Return them for residuals whose noise is 1. An interval is `t` errors to each side."""
    every = np.concatenate([jacobian.estimate[None], jacobian.draws])
    covariances = _covariances(every, _RANGES)
    errors, boundless = (
        np.sqrt(np.diagonal(each, axis1=1, axis2=2))
        for each in (covariances, _covariances(every, _BOUNDLESS))
    )
    correlations = covariances / (errors[:, :, None] * errors[:, None, :])
    is_steady = np.sqrt(np.mean(np.log(errors[1:] / errors[0]) ** 2, axis=0)) < _MOST_SPREAD
    is_measured = is_steady & (np.log(boundless[0] / errors[0]) < _MOST_SPREAD)
    # An error in the Jacobian looks like information, so it can only hide that there is none.
    undetermined = t * np.quantile(boundless[1:], _FIRM, axis=0) > 1
    is_tied = np.quantile(np.abs(correlations[1:]), _FIRM, axis=0) > _TIED
    undetermined |= is_tied[undetermined].any(axis=0) & ~is_measured
    unexplored = ~is_steady & ~undetermined
    # Any variable may trade off against one that is unexplored.
    values = np.where(unexplored.any(), np.nan, errors[0])
    values = np.where(undetermined & ~(is_measured & np.isfinite(values)), np.inf, values)
    correlation = np.where(np.isnan(values[:, None] + values), np.nan, correlations[0])
    offsets = [_offset(draw, residuals, best) for draw in jacobian.draws]
    offset = float(np.quantile(offsets, _FIRM))
    return Errors(values, correlation, undetermined, unexplored, offset, covariances[0])


def _covariances(jacobians: np.ndarray, most: float) -> np.ndarray:
    """Return the inverse of each J'J, in which no direction has an error above `most`."""
    _, singular, directions = np.linalg.svd(jacobians, full_matrices=False)
    roots = directions / np.maximum(singular, 1 / most)[..., None]
    return roots.swapaxes(1, 2) @ roots


def _offset(jacobian: np.ndarray, residuals: np.ndarray, best: np.ndarray) -> float:
    """Return the root of what a Gauss-Newton step within the cube would take off chi-square."""
    # Damped, since a long step along a valley would leave the plane that stands for it.
    damped = np.vstack([jacobian, np.eye(len(best))])
    target = np.append(-residuals, np.zeros(len(best)))
    step = lsq_linear(damped, target, (-1 - best, 1 - best), method="bvls")
    return float(np.sqrt(max(residuals @ residuals - 2 * step.cost, 0)))
