"""A fit's residuals under its loss, and whether they are as large as its sigmas say."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core._match import Match
from ._matched import Matched

# A warning needs a departure that is both this rare by chance, and large enough to matter.
_RARE = 0.005
_MOST_SCATTER = 1.5  # the factor by which the residuals may be larger or smaller than expected
_MAD_TO_SIGMA, _MAD_EFFICIENCY = 1.4826, 0.37  # of the median absolute value, for normal noise
_OUTLYING, _MOST_OUTLYING = 3.0, 0.25  # sigmas; a share of the measurements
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


def sigma_warnings(matched: list[Matched], freedom: int) -> list[str]:
    """Return a warning for each match whose residuals are not of the size of its sigma."""
    share, warnings = freedom / sum(len(each.data) for each in matched), []
    for each in (each for each in matched if each.match.sigma is not None and freedom > 0):
        ratio = _variance(each) / share
        own = len(each.data) * share * (1 if each.match.loss == "linear" else _MAD_EFFICIENCY)
        is_rare = not _RARE < special.chdtr(own, own * ratio) < 1 - _RARE
        if is_rare and not _MOST_SCATTER**-2 < ratio < _MOST_SCATTER**2:
            warnings.append(
                f"The residuals of {each.output} are {math.sqrt(ratio):.2g} times its sigma: "
                "either that is wrong, or the fit is."
            )
    return warnings


def flattened(matched: list[Matched]) -> list[str]:
    """Return a warning for each match of which a loss that levels off has given up on much."""
    return [
        f"The loss takes {share:.0%} of {each.output} for outliers, so no errors are given. The "
        "fit may be a local one, or its sigma too small."
        for each in matched
        if each.match.loss in ("cauchy", "arctan")
        and (share := np.mean(np.abs(each.residuals) > _OUTLYING)) > _MOST_OUTLYING
    ]


def _variance(each: Matched) -> float:
    """Return the residuals' mean square; with a robust loss, one that outliers do not move."""
    if each.match.loss == "linear":
        return float(np.mean(each.residuals**2))
    return float(_MAD_TO_SIGMA * np.median(np.abs(each.residuals))) ** 2
