"""The Jacobian at a point, and its own error, from trials that were not placed to measure it.

Each residual is linear, plus the higher terms of its Taylor series, plus noise such as rounding.
The higher terms are a Gaussian process, so generalised least squares weighs the nonlinearity of far
results against the noise of near ones. The hyperparameters, which all the residuals share, maximise
the restricted likelihood (Patterson and Thompson, 1971).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

_RADII = np.logspace(-7, 0, 15)  # in the cube
_DRAWS = 64
_JITTER = 1e-10  # of each variance
_RIDGE = 1e-12  # on the linear terms, so that a direction without results gets a vast error
_LOG_NOISE, _LOG_SCALE, _LOG_HIGHER = (-40.0, 2.0), (-12.0, 8.0), (-8.0, 8.0)  # bounds
_SCALE_SPREAD = 1.5  # the prior standard deviation of the log scales about their mean


class Jacobian(NamedTuple):
    """An estimated Jacobian, with samples that show its error."""

    estimate: np.ndarray  # a row for each residual
    draws: np.ndarray  # a stack of samples from its posterior


def informative_rows(steps: np.ndarray, most: int) -> np.ndarray:
    """Return the indices of at most `most` steps, which span every direction at every scale."""
    if len(steps) <= most:
        return np.arange(len(steps))
    chosen, squares = np.zeros(len(steps), bool), np.sum(steps**2, axis=1, keepdims=True)
    order: list[int] = []
    while len(order) < most:
        for radius in _RADII:
            rows = np.flatnonzero(~chosen)
            # Each step's signal over its error, if noise equals curvature at this radius.
            worth = steps[rows] / (radius**2 + squares[rows])
            if len(rows):
                pivots = linalg.qr(worth.T, mode="r", pivoting=True)[1][: steps.shape[1]]
                chosen[rows[pivots]] = True
                order += rows[pivots].tolist()
    return np.array(order[:most])


def estimate_jacobian(steps: np.ndarray, changes: np.ndarray, resolution: float) -> Jacobian:
    """Return the Jacobian at a step of zero, from the `changes` of the residuals over the `steps`.

    There must be more steps than a linear model has terms. The Jacobian has a further row for each
    variable. Those are zero in the estimate, and in the draws stand for noise, which is orthogonal
    to every column and so passes for information. That includes rounding, which may hide a change
    whose norm is under `resolution` and leave no trace.
    """
    count, dim = steps.shape
    size = np.median(np.abs(changes).max(axis=1)) or np.abs(changes).max() or 1.0
    changes = changes / size
    bounds = [_LOG_NOISE, _LOG_HIGHER, *[_LOG_SCALE] * dim]
    starts = [np.array([noise, 0, *[scale] * dim]) for noise in (-20, -12, -4) for scale in (-2, 1)]
    start = min(starts, key=lambda logs: _deviance(logs, steps, changes)[0])
    logs = optimize.minimize(
        _deviance, start, (steps, changes), "L-BFGS-B", True, bounds=bounds, options={"maxiter": 40}
    ).x
    fit = _regress(_covariance(logs, steps)[0], steps, changes)
    misfits = size * fit.misfits / np.sqrt(count - dim - 1)
    # The errors of different residuals are correlated as the regression's own misfits are.
    normals = np.random.default_rng(0).standard_normal((_DRAWS, dim + 1, count))
    gradients, errors = size * fit.coefficients[1:], fit.root[1:] @ normals @ misfits
    _, spans, directions = np.linalg.svd(steps - steps.mean(axis=0), full_matrices=False)
    hidden = resolution * directions / np.maximum(spans, _RIDGE)[:, None]
    seen = np.exp(logs[0]) * np.linalg.norm(misfits) * fit.weights[1:].T
    noise = np.asarray(np.linalg.qr(np.vstack([hidden, seen]), mode="r"))
    draws = [np.vstack([draw.T, noise]) for draw in gradients + errors]
    return Jacobian(np.vstack([gradients.T, 0 * noise]), np.array(draws))


class _Regression(NamedTuple):
    coefficients: np.ndarray  # the intercepts, then the gradients
    weights: np.ndarray  # the matrix that maps the changes to the coefficients
    root: np.ndarray  # a square root of the coefficients' covariance
    misfits: np.ndarray  # whitened
    contrasts: np.ndarray  # the matrix that maps the changes to the misfits
    log_determinant: float


def _regress(covariance: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> _Regression:
    """Return the generalised least squares fit of a linear model to the changes."""
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviations, deviations) + _JITTER * np.eye(len(steps))
    lower = linalg.cholesky(correlation, lower=True)
    whiten = linalg.solve_triangular(lower, np.diag(1 / deviations), lower=True)
    terms = whiten @ np.column_stack([np.ones(len(steps)), steps])
    ridge = _RIDGE * np.eye(terms.shape[1]) / deviations.max()
    basis, upper = np.linalg.qr(np.vstack([terms, ridge]))
    basis, root = basis[: len(steps)], np.linalg.inv(upper)
    projected = basis.T @ whiten
    contrasts = whiten - basis @ projected
    diagonals = np.concatenate([deviations, np.diag(lower), np.abs(np.diag(upper))])
    return _Regression(
        root @ projected @ changes,
        root @ projected,
        root,
        contrasts @ changes,
        contrasts,
        2 * np.log(diagonals).sum(),
    )


def _covariance(logs: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the covariance of the changes about the linear model, and two derivatives of it.

    Those are by the log of the higher terms' size, and by the products of the scaled steps. `logs`
    are the log hyperparameters: the noise, that size, and an inverse length scale per variable.
    """
    noise, higher, scaled = np.exp(2 * logs[0]), np.exp(logs[1]), steps * np.exp(logs[2:])
    products = scaled @ scaled.T
    cubic = higher * products
    remainder = np.diag(np.diag(cubic) ** 2)  # of the fourth order, and each result's own
    return (
        products**2 * (1 + cubic + remainder) + noise * np.eye(len(steps)),
        products**2 * (cubic + 2 * remainder),
        products * (2 + 3 * cubic + 4 * remainder),
    )


def _deviance(logs: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> tuple[float, np.ndarray]:
    """Return minus twice the log posterior, at the likeliest overall variance, and its gradient."""
    covariance, by_higher, by_products = _covariance(logs, steps)
    fit, freedom = _regress(covariance, steps, changes), len(steps) - steps.shape[1] - 1
    squares = np.sum(fit.misfits**2) + 1e-200
    weighted = fit.contrasts.T @ fit.misfits
    by_covariance = fit.contrasts.T @ fit.contrasts - freedom / squares * weighted @ weighted.T
    scaled, z_scores = steps * np.exp(logs[2:]), (logs[2:] - logs[2:].mean()) / _SCALE_SPREAD
    by_scales = 2 * np.sum(scaled * ((by_covariance * by_products) @ scaled), axis=0)
    gradient = [
        2 * np.exp(2 * logs[0]) * np.trace(by_covariance),
        np.sum(by_covariance * by_higher),
        *(by_scales + 2 * z_scores / _SCALE_SPREAD),
    ]
    return freedom * np.log(squares) + fit.log_determinant + z_scores @ z_scores, np.array(gradient)
