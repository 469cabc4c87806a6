"""Standard errors from a Jacobian that is itself uncertain. All lengths are in the cube."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ._jacobian import Jacobian

_MOST_SPREAD = 0.08  # of a log standard error over the draws, so that it is good to a fifth
_DRAW_QUANTILE = 0.1  # a conclusion must hold in all but this share of the draws
_TIED = 0.99  # a variable this correlated with an undetermined one is undetermined too
# Caps on the error of a direction. The first lets the ranges limit what an undetermined direction
# adds to other variables' errors. The second only guards against rounding errors.
_CAP_BY_RANGES, _CAP_BY_ROUNDING = 4.0, 1e3


class StandardErrors(NamedTuple):
    """The standard errors of a fit's variables, and which of them cannot be given."""

    values: np.ndarray  # infinite if too large to measure, and NaN if not known
    correlation: np.ndarray
    undetermined: np.ndarray  # a mask of the variables that the data do not determine
    unexplored: np.ndarray  # a mask of those with too few trials near the best
    offset: float  # a lower bound on the best point's distance from the optimum, in errors
    covariance: np.ndarray  # with every direction, however badly it is known
    plain: np.ndarray  # the values, if the noise were plain
    warnings: Sequence[str] = ()  # of the noise

    def withheld(self) -> "StandardErrors":
        """Return these errors with no finite value among them."""
        return self._replace(values=np.where(np.isinf(self.values), np.inf, np.nan))


def unknown_errors(dim: int, *, unexplored: bool = False) -> StandardErrors:
    """Return errors that are all NaN, with every variable `unexplored` or none."""
    blank, none = np.full((dim, dim), np.nan), np.zeros(dim, bool)
    values, plain = np.full((2, dim), np.nan)
    return StandardErrors(values, blank, none, none | unexplored, 0.0, blank.copy(), plain)


def embedded(errors: StandardErrors, mask: np.ndarray) -> StandardErrors:
    """Return errors for all the variables: these where `mask` is true, and unexplored elsewhere."""
    whole, block = unknown_errors(len(mask), unexplored=True), np.ix_(mask, mask)
    whole.values[mask], whole.correlation[block] = errors.values, errors.correlation
    whole.undetermined[mask], whole.unexplored[mask] = errors.undetermined, errors.unexplored
    whole.covariance[block], whole.plain[mask] = errors.covariance, errors.plain
    return whole._replace(offset=errors.offset, warnings=errors.warnings)


def standard_errors(
    jacobian: Jacobian, residuals: np.ndarray, best: np.ndarray, t: float
) -> StandardErrors:
    """Return the standard errors, for residuals of unit variance. Intervals are ± `t` errors."""
    every = np.concatenate([jacobian.estimate[None], jacobian.draws])
    covariances = _covariances(every, _CAP_BY_RANGES)
    errors, uncapped = (
        np.sqrt(np.diagonal(each, axis1=1, axis2=2))
        for each in (covariances, _covariances(every, _CAP_BY_ROUNDING))
    )
    correlations = covariances / (errors[:, :, None] * errors[:, None, :])
    is_steady = np.sqrt(np.mean(np.log(errors[1:] / errors[0]) ** 2, axis=0)) < _MOST_SPREAD
    is_measured = is_steady & (np.log(uncapped[0] / errors[0]) < _MOST_SPREAD)
    # An error in the Jacobian looks like information, so it can only hide that there is none.
    undetermined = t * np.quantile(uncapped[1:], _DRAW_QUANTILE, axis=0) > 1
    is_tied = np.quantile(np.abs(correlations[1:]), _DRAW_QUANTILE, axis=0) > _TIED
    undetermined |= is_tied[undetermined].any(axis=0) & ~is_measured
    unexplored = ~is_steady & ~undetermined
    # Any variable may trade off against one that is unexplored.
    values = np.where(unexplored.any(), np.nan, errors[0])
    values = np.where(undetermined & ~(is_measured & np.isfinite(values)), np.inf, values)
    correlation = np.where(np.isnan(values[:, None] + values), np.nan, correlations[0])
    offsets = [_offset(draw, residuals, best) for draw in jacobian.draws]
    offset = float(np.quantile(offsets, _DRAW_QUANTILE))
    return StandardErrors(
        values, correlation, undetermined, unexplored, offset, covariances[0], values
    )


def _covariances(jacobians: np.ndarray, most: float) -> np.ndarray:
    """Return the inverse of each J'J, in which no direction has an error above `most`."""
    _, singular, directions = np.linalg.svd(jacobians, full_matrices=False)
    roots = directions / np.maximum(singular, 1 / most)[..., None]
    return roots.swapaxes(1, 2) @ roots


def _offset(jacobian: np.ndarray, residuals: np.ndarray, best: np.ndarray) -> float:
    """Return the square root of what a Gauss-Newton step within the cube takes off chi-square."""
    # Damped, since a long step along a valley would go beyond where the linear model holds.
    damped = np.vstack([jacobian, np.eye(len(best))])
    target = np.append(-residuals, np.zeros(len(best)))
    step = lsq_linear(damped, target, (-1 - best, 1 - best), method="bvls")
    return float(np.sqrt(max(residuals @ residuals - 2 * step.cost, 0)))
