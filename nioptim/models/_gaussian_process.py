"""The Gaussian process. Equation numbers are those of Rasmussen and Williams (2006)."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize

from ._priors import Priors
from ._warping import Ratios, Warpings, warp_inputs

# The places of the hyperparameters, as in `Priors`. All but the power are logarithms.
PRODUCTS, SQUARES, BOWL, ROUGHNESS, RANGE, NOISE, REMOTE_NOISE, POWER, LENGTHS = range(9)
_JITTER = 1e-13  # This share of the diagonal is added, to keep the covariance positive definite.
PRIOR_REACH = 5  # No hyperparameter goes further from its prior than this many deviations.
FIRST_EFFORT = 15  # A first fit of the hyperparameters evaluates the likelihood this often.
EFFORT = 8  # A later fit starts from the last one, and needs fewer evaluations.


class Terms(NamedTuple):
    """The parts of a covariance that the likelihood's gradient needs again."""

    covariance: np.ndarray
    dots: np.ndarray
    rough: np.ndarray
    decay: np.ndarray  # minus the derivative of `rough` by distance, over the distance


def _matern(squared: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Matern 5/2 term (Eq. 4.17) at these squared distances, and its `decay`."""
    rate = 5 / weights[RANGE] ** 2
    squared = rate * np.abs(squared)
    root = np.sqrt(squared)
    tail = weights[ROUGHNESS] * np.exp(-root)
    first = (1 + root) * tail
    return first + squared * tail / 3, rate / 3 * first


def _bowls(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the rows whose product with a point's squares is the trend's term in them."""
    squares = points * points
    bowl = weights[BOWL] * squares.sum(axis=-1, keepdims=True)
    return weights[SQUARES] * points.shape[-1] / 3 * squares + bowl


def _terms(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> Terms:
    """Return the kernel between two sets of scaled inputs, with its parts."""
    dots, ours, theirs = first @ second.T, first**2, second**2
    rough, decay = _matern(ours.sum(axis=1)[:, None] + theirs.sum(axis=1) - 2 * dots, weights)
    trend = 1 + dots * (1 + weights[PRODUCTS] * dots) + ours @ _bowls(second, weights).T
    return Terms(trend + rough, dots, rough, decay)


class GaussianProcess:
    """Models columns of values that share hyperparameters, each with its own warping and size.

    The kernel is a quadratic trend and a Matern term for what that misses, with a length scale for
    each variable. Inputs should lie about 1 from the origin. `variables` says which length scale
    each of their columns has. A point's noise grows with its `remoteness`, by as much as the data
    ask for, so the model is most exact where it matters. `ratios` are those of `warp_inputs`, and
    `is_margin` and `is_warped` are those of `Warpings`.

    It takes about `effort` evaluations of the likelihood to improve on `hyperparameters`.
    Predictions are *targets*: values after `warping`.
    """

    def __init__(
        self,
        inputs: np.ndarray,
        values: np.ndarray,
        variables: np.ndarray,
        priors: Priors,
        hyperparameters: np.ndarray | None = None,
        *,
        effort: int = FIRST_EFFORT,
        remoteness: np.ndarray | float = 0.0,
        ratios: Ratios | None = None,
        is_margin: bool = False,
        is_warped: bool = True,
    ) -> None:
        self._inputs, self._variables = inputs, variables
        self._remoteness, self._ratios = remoteness, ratios
        self._prior, self._prior_deviations = np.array(
            [*priors, *[priors.lengths] * variables.max()]
        ).T
        self._warpings = Warpings(values, is_margin, is_warped)
        self.hyperparameters = self._prior if hyperparameters is None else hyperparameters
        self.hyperparameters = self._fit(effort)

        weights = self._weights = np.exp(self.hyperparameters)
        self._length_scales = weights[LENGTHS:][variables]
        self._known = self._scaled(inputs)
        self._bowls = _bowls(self._known, weights)
        self._whitener = self._factorise(self._known, weights)[0]
        best, whitened, variances, _ = self._choose_warpings(self._whitener)
        self.warping = self._warpings.take(best)
        self._sizes, self._alpha = np.sqrt(variances), self._whitener.T @ whitened
        self.noise = math.sqrt(weights[NOISE]) * self._sizes
        self.is_quadratic = not best[0] and weights[ROUGHNESS] < weights[NOISE]

    def _scaled(self, inputs: np.ndarray) -> np.ndarray:
        """Return the inputs warped, and divided by their length scales."""
        length_scales = np.exp(self.hyperparameters)[LENGTHS:][self._variables]
        return warp_inputs(inputs, self._ratios, self.hyperparameters[POWER])[0] / length_scales

    def _covariance(self, terms: Terms) -> np.ndarray:
        """Return the covariance of the known values, without their noise."""
        return terms.covariance

    def _factorise(self, known: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Terms]:
        """Return the inverse of the covariance's Cholesky factor, and the covariance's terms."""
        terms = _terms(known, known, weights)
        noise = weights[NOISE] + weights[REMOTE_NOISE] * self._remoteness
        whole = self._covariance(terms)
        jitter, failed = _JITTER * whole.diagonal(), True
        while failed:
            covariance = whole.copy()
            covariance.flat[:: len(known) + 1] += noise + jitter
            factor, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
            jitter = 100 * jitter
        return dtrtri(factor, lower=True, overwrite_c=True)[0], terms

    def _choose_warpings(self, whitener: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, float]:
        """Return each column's likeliest warping, whitened targets and variance; and the loss."""
        count, _, width = self._warpings.targets.shape
        whitened = (whitener @ self._warpings.targets.reshape(count, -1)).reshape(count, -1, width)
        variances = np.maximum(np.mean(whitened**2, axis=0), 1e-30)
        losses = count / 2 * np.log(variances) - self._warpings.log_odds
        best, columns = losses.argmin(axis=0), np.arange(width)
        loss = losses[best, columns].sum() - width * np.log(whitener.diagonal()).sum()
        return best, whitened[:, best, columns], variances[best, columns], loss

    def loss(self, hyperparameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log posterior of the hyperparameters (Eq. 5.8), and its gradient."""
        weights = np.exp(hyperparameters)
        length_scales = weights[LENGTHS:][self._variables]
        warped, _, by_power = warp_inputs(self._inputs, self._ratios, hyperparameters[POWER])
        known = warped / length_scales
        whitener, terms = self._factorise(known, weights)
        _, whitened, variances, loss = self._choose_warpings(whitener)
        alpha = whitener.T @ (whitened / np.sqrt(variances))
        by_covariance = (len(variances) * (whitener.T @ whitener) - alpha @ alpha.T) / 2  # Eq. 5.9

        squares = known**2
        on_squares = by_covariance @ squares
        by_square = weights[SQUARES] * known.shape[1] / 3 * on_squares
        by_norm = weights[BOWL] * on_squares.sum(axis=1, keepdims=True)
        products, decays = (
            weights[PRODUCTS] * by_covariance * terms.dots,
            by_covariance * terms.decay,
        )
        by_distance = 2 * (decays @ known - decays.sum(axis=1, keepdims=True) * known)
        by_point = (
            by_distance
            + 2 * (by_covariance + 2 * products) @ known
            + 4 * known * (by_square + by_norm)
        )
        gradient = np.append(
            [
                np.vdot(products, terms.dots),
                np.vdot(by_square, squares),
                np.sum(by_norm * squares),
                np.vdot(by_covariance, terms.rough),
                -np.vdot(by_distance, known),
                weights[NOISE] * np.trace(by_covariance),
                weights[REMOTE_NOISE] * np.sum(by_covariance.diagonal() * self._remoteness),
                np.sum(by_point * by_power / length_scales),
            ],
            np.bincount(self._variables, -np.sum(by_point * known, axis=0)),
        )
        z_scores = (hyperparameters - self._prior) / self._prior_deviations
        return loss + z_scores @ z_scores / 2, gradient + z_scores / self._prior_deviations

    def _fit(self, effort: int) -> np.ndarray:
        """Return the hyperparameters of the greatest posterior that `effort` finds."""
        if not effort:
            return self.hyperparameters

        # In units of the prior's deviations, the loss is about as steep in every direction.
        def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.loss(self._prior + self._prior_deviations * steps)
            return value, gradient * self._prior_deviations

        start = ((self.hyperparameters - self._prior) / self._prior_deviations).clip(
            -PRIOR_REACH, PRIOR_REACH
        )
        found = minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-PRIOR_REACH, PRIOR_REACH)] * len(start),
            options={"maxfun": effort - 1, "maxls": 5, "ftol": 1e-4, "gtol": 0.1},
        )
        return self._prior + self._prior_deviations * found.x

    def _kernel(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs' covariances with the known points, and their prior variances."""
        points = self._scaled(inputs)
        return _terms(points, self._known, self._weights).covariance, self._variance(points)

    def mean(self, inputs: np.ndarray) -> np.ndarray:
        """Return each column's predicted targets (Eq. 2.25)."""
        return self._kernel(inputs)[0] @ self._alpha

    def predict(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means, and the standard deviations without the noise (Eq. 2.26)."""
        covariance, variances = self._kernel(inputs)
        left = variances - np.sum((covariance @ self._whitener.T) ** 2, axis=1)
        return covariance @ self._alpha, np.sqrt(np.maximum(left, 1e-20))[:, None] * self._sizes

    def _variance(self, points: np.ndarray) -> np.ndarray:
        """Return the prior variance at scaled inputs."""
        weights, squares = self._weights, points * points
        norms, bowls = squares.sum(axis=-1), (squares * _bowls(points, weights)).sum(axis=-1)
        return 1 + norms * (1 + weights[PRODUCTS] * norms) + bowls + weights[ROUGHNESS]

    def bound(self, point: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's mean less `confidence` deviations, and a row for each gradient."""
        point, stretch, _ = warp_inputs(point, self._ratios, self.hyperparameters[POWER])
        point, known, weights = point / self._length_scales, self._known, self._weights
        dots, gaps, bowls = known @ point, point - known, self._bowls
        rough, decay = _matern((gaps * gaps).sum(axis=1), weights)
        products = weights[PRODUCTS] * dots
        covariance = 1 + dots * (1 + products) + bowls @ (point * point) + rough
        jacobian = (1 + 2 * products)[:, None] * known + 2 * point * bowls - decay[:, None] * gaps
        values, gradients = covariance @ self._alpha, self._alpha.T @ jacobian
        if confidence:
            explained = self._whitener @ covariance
            if (left := self._variance(point) - explained @ explained) > 1e-20:
                rise = point * (
                    1 + 2 * (_bowls(point, weights) + weights[PRODUCTS] * point @ point)
                )
                rise -= (explained @ self._whitener) @ jacobian
                values = values - confidence * math.sqrt(left) * self._sizes
                gradients = gradients - np.outer(confidence * self._sizes, rise / math.sqrt(left))
        return values, gradients * (stretch / self._length_scales)

    def hessian(self) -> np.ndarray:
        """Return the Hessian of the first column's mean at the origin."""
        known, weights, alpha = self._known, self._weights, self._alpha[:, 0]
        norms = np.sum(known**2, axis=1)
        decay, rate = _matern(norms, weights)[1], 5 / weights[RANGE] ** 2
        curvatures = weights[ROUGHNESS] * rate**2 / 3 * np.exp(-np.sqrt(rate * norms))
        outer = (known.T * (alpha * (2 * weights[PRODUCTS] + curvatures))) @ known
        diagonal = 2 * alpha @ self._bowls - alpha @ decay
        return (outer + np.diag(diagonal)) / np.outer(self._length_scales, self._length_scales)

    def believe(self, point: np.ndarray) -> None:
        """Take a trial that is running to turn out as predicted (Ginsbourger and others, 2010)."""
        count, ((covariance,), (variance,)) = len(self._known), self._kernel(point[None])
        explained = self._whitener @ covariance
        # Where rounding leaves less than nothing, its size is the noise that keeps this stable.
        left = abs(variance - explained @ explained) + self._weights[NOISE] + _JITTER * variance
        whitener = np.zeros((count + 1, count + 1))
        whitener[:count, :count] = self._whitener
        whitener[count] = np.append(-explained @ self._whitener, 1) / math.sqrt(left)
        self._whitener, self._known = whitener, np.vstack([self._known, self._scaled(point)])
        self._bowls = _bowls(self._known, self._weights)
        self._alpha = np.vstack([self._alpha, np.zeros(self._alpha.shape[1])])
