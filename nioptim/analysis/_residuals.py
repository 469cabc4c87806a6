"""What a fit's residuals say of the noise, and whether they look like noise at all."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core._match import Match
from ._matched import Matched

# A warning needs a departure that is both this rare by chance, and large enough to matter.
_RARE = 0.005
_MOST_AUTOCORRELATION = 0.2  # which makes the true errors about a fifth larger
_MOST_SCATTER = 1.5  # the factor by which the residuals may be larger or smaller than expected
_MAD_TO_SIGMA, _MAD_EFFICIENCY = 1.4826, 0.37  # of the median absolute value, for normal noise
_STEP = 1e-3  # of a residual, for the derivatives of a loss


class Linearised(NamedTuple):
    """Residuals and weights for the Jacobian's rows, whose least squares approximates the loss."""

    residuals: np.ndarray
    weights: np.ndarray


def linearised(matched: list[Matched]) -> Linearised:
    """Return Huber's pseudo-residuals (1981, section 7.6), or plain ones if the loss is linear."""
    residuals, weights = [], []
    for each in matched:
        derivatives, curvature = _loss_derivatives(each)
        weights.append(np.full(len(derivatives), math.sqrt(curvature)))
        residuals.append(derivatives / weights[-1])
    return Linearised(np.concatenate(residuals), np.concatenate(weights))


def _loss_derivatives(each: Matched) -> tuple[np.ndarray, float]:
    """Return the derivative of half the loss at each residual, and its mean second derivative."""
    if each.match.loss == "linear":
        return each.residuals, 1.0
    loss = Match(0, loss=each.match.loss)
    low, middle, high = (
        loss._residuals("z", {"z": each.residuals.clip(-1e6, 1e6) + step}) ** 2 / 2
        for step in (-_STEP, 0, _STEP)
    )
    curvature = np.mean(low - 2 * middle + high) / _STEP**2
    return (high - low) / (2 * _STEP), max(curvature, 1 / len(middle))


def noise_warnings(matched: list[Matched], freedom: int) -> list[str]:
    """Return a warning for each match whose residuals are autocorrelated or of the wrong size."""
    if freedom < 1:
        return []
    counts = np.array([len(each.data) for each in matched])
    share = freedom / counts.sum()
    variances = np.array([_variance(each) for each in matched]) / share
    pooled, warnings = np.average(variances, weights=counts), []
    for each, count, variance in zip(matched, counts, variances):
        correlation = _autocorrelation(_loss_derivatives(each)[0])
        if correlation > max(_MOST_AUTOCORRELATION, -special.ndtri(_RARE) / math.sqrt(count)):
            warnings.append(
                f"The residuals of {each.output} are not independent noise: neighbours have a "
                f"correlation of {correlation:.2f}. The model misses something, the fit is a local "
                "one, or the data were smoothed. The true errors are larger."
            )
        has_sigma = each.match.sigma is not None
        ratio = variance if has_sigma else variance / pooled if pooled else 1.0
        own = count * share * (1 if each.match.loss == "linear" else _MAD_EFFICIENCY)
        is_rare = not _RARE < special.chdtr(own, own * ratio) < 1 - _RARE
        if is_rare and not _MOST_SCATTER**-2 < ratio < _MOST_SCATTER**2:
            size = f"The residuals of {each.output} are {math.sqrt(ratio):.2g} times"
            warnings.append(
                f"{size} its sigma: either that is wrong, or the fit is."
                if has_sigma
                else f"{size} those of all the matches. Give each its sigma, to weigh them rightly."
            )
    return warnings


def _variance(each: Matched) -> float:
    """Return the residuals' mean square; with a robust loss, one that outliers do not move."""
    if each.match.loss == "linear":
        return float(np.mean(each.residuals**2))
    return float(_MAD_TO_SIGMA * np.median(np.abs(each.residuals))) ** 2


def _autocorrelation(values: np.ndarray) -> float:
    """Return the autocorrelation at lag 1, about a mean of zero."""
    return float(values[1:] @ values[:-1] / (values @ values or 1))
