"""A model of a misfit that is made of models of its residuals."""

from typing import Any

import numpy as np

from ._gaussian_process import GaussianProcess
from ._priors import Priors
from ._warping import Ratios, Warping

LEADING_COMPONENTS = 3  # This many principal components set the hyperparameters of them all.


class MisfitModel:
    """Stands in for a `GaussianProcess` of one column: the root mean square of rows of residuals.

    It models the residuals' principal components, of which there are no more than results however
    long the curve. The first few set the hyperparameters. A deviation is the length of the error
    in the residuals, which bounds that in the misfit. Targets are multiples of the least misfit.

    It takes the arguments of `GaussianProcess`. Unless `is_noisy`, it is exact at the result that
    is nearest the origin. A row may be padded with NaN.
    """

    is_quadratic = False

    def __init__(
        self,
        inputs: np.ndarray,
        residuals: np.ndarray,
        variables: np.ndarray,
        priors: Priors,
        hyperparameters: np.ndarray | None = None,
        *,
        effort: int = 0,
        ratios: Ratios | None = None,
        is_noisy: bool = False,
    ) -> None:
        centre = np.sum(inputs**2, axis=1).argmin()
        components, unit = _principal_components(residuals, centre)
        self.warping = Warping(np.array([unit]), np.zeros(1), np.ones(1), np.ones(1))
        options: dict[str, Any] = {"ratios": ratios, "is_warped": False}
        leading = components[:, : min(LEADING_COMPONENTS, inputs.shape[1])]
        if effort:
            hyperparameters = GaussianProcess(
                inputs, leading, variables, priors, hyperparameters, effort=effort, **options
            ).hyperparameters
        self._process = GaussianProcess(
            inputs, components, variables, priors, hyperparameters, effort=0, **options
        )
        self.hyperparameters, self.believe = self._process.hyperparameters, self._process.believe

        # The warping is straight, so two targets give its line.
        self._offsets, ones = self._process.warping.invert(np.array([[0.0], [1.0]]))
        self._scales = ones - self._offsets
        self.noise = np.array([np.linalg.norm(self._process.noise * self._scales)])
        if not is_noisy:
            self._offsets += components[centre] - self.residuals(inputs[centre])[0]

    def residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted components, whose norm is the target, and their Jacobian."""
        means, jacobian = self._process.bound(point, 0)
        return self._offsets + self._scales * means, self._scales[:, None] * jacobian

    def mean(self, inputs: np.ndarray) -> np.ndarray:
        return self.predict(inputs)[0]

    def predict(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a column of predicted targets, and one of their deviations."""
        means, deviations = self._process.predict(inputs)
        return (
            np.linalg.norm(self._offsets + self._scales * means, axis=1, keepdims=True),
            np.linalg.norm(self._scales * deviations, axis=1, keepdims=True),
        )

    def bound(self, point: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the predicted target less `confidence` deviations, and a row for its gradient."""
        residuals, jacobian = self.residuals(point)
        value = np.linalg.norm(residuals)
        gradient = residuals @ jacobian / (value or 1.0)
        if confidence:
            lows, low_jacobian = self._process.bound(point, confidence)
            errors = residuals - (self._offsets + self._scales * lows)
            error = np.linalg.norm(errors)
            value -= error
            gradient -= errors @ (jacobian - self._scales[:, None] * low_jacobian) / (error or 1.0)
        return np.array([value]), gradient[None]


def _principal_components(residuals: np.ndarray, centre: np.intp) -> tuple[np.ndarray, float]:
    """Return rows whose norms are the misfits over a unit, and that unit.

    The columns are those in which the rows differ most from row `centre`, in order. The last holds
    what is the same in every row.
    """
    counts = np.sum(~np.isnan(residuals), axis=1, keepdims=True)
    rows = np.nan_to_num(residuals) / np.sqrt(counts)
    unit = max(float(np.abs(rows[centre]).max()), 1e-100 * float(np.abs(rows).max())) or 1.0
    # The triangular factor has the same lengths and angles, in few columns.
    rows = np.transpose(np.linalg.qr(rows.T / unit, mode="r"))
    _, spreads, axes = np.linalg.svd(rows - rows[centre], full_matrices=False)
    axes = axes[spreads > 1e-13 * spreads[0]]
    rest = np.linalg.norm(rows[centre] - axes.T @ (axes @ rows[centre]))
    return np.column_stack([rows @ axes.T, np.full(len(rows), rest)]), unit
