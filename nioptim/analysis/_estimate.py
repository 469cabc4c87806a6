"""From the trials around a fit's best to its standard errors. All lengths are in the cube."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ._errors import StandardErrors, standard_errors, unknown_errors
from ._jacobian import Jacobian, estimate_jacobian
from ._matched import HUGE_RESIDUAL, Matched, neighbours
from ._noise import UPPER, allow_for_noise
from ._residuals import flattened, linearised
from ._view import RunView

_SPARE_TRIALS = 3  # beyond a linear model's terms, from which to estimate its error
_ROUNDING = 1e-6  # of a value that is printed to six digits
_MOST_EXACT = 0.25  # of the residuals, that may be zero unless rounding is all their noise
_STEP, _NEAR = 1e-6, 0.01  # for a constraint's gradient; within which it may hold the best back
_STIFF = 1e6  # of a constraint, beside the best determined direction
_TOO_FEW_DIGITS = (
    "The data are as exact as the simulator's printed digits, so no errors are given. Print more "
    "digits."
)


class BestFit(NamedTuple):
    """A run's best trial as a fit of its `free` variables, with no change along the `normals`."""

    view: RunView
    matched: list[Matched]
    free: np.ndarray
    normals: np.ndarray  # orthonormal columns, with a row for each variable of the space
    absolute_sigma: bool

    @property
    def residuals(self) -> np.ndarray:
        return np.concatenate([each.residuals for each in self.matched])

    @property
    def freedom(self) -> int:
        return sum(len(each.data) for each in self.matched) - len(self.free) + self.normals.shape[1]

    @property
    def is_scaled(self) -> bool:
        """Whether the size of the noise comes from the residuals, and not from the sigmas."""
        return self.freedom > 0 and not self.absolute_sigma

    @property
    def t(self) -> float:
        """The half width of an interval, in standard errors."""
        return float(special.stdtrit(self.freedom if self.is_scaled else 1e12, UPPER))

    def errors(self, ignored: Any = ()) -> StandardErrors:
        """Return the errors, from trials that differ only in the free and `ignored` variables."""
        view, dim, normals = self.view, len(self.free), _basis(self.normals[self.free])
        tangents = linalg.null_space(normals.T) if normals.size else np.eye(dim)
        if not tangents.size:
            return unknown_errors(dim)
        steps, changes = neighbours(view, np.append(self.free, ignored).astype(int), self.residuals)
        across = steps[:, :dim] @ normals
        across = across[:, np.abs(across).max(axis=0, initial=0) > _STEP]
        steps = np.hstack([steps[:, :dim] @ tangents, across, steps[:, dim:]])
        if len(steps) < steps.shape[1] + 1 + _SPARE_TRIALS:
            return unknown_errors(dim, unexplored=True)

        residuals, weights = linearised(self.matched)
        simulated = np.concatenate([each.simulated / each.sigma for each in self.matched])
        size = float(linalg.norm(simulated * weights))
        scatter = math.sqrt(residuals @ residuals / self.freedom) if self.is_scaled else 1.0
        scatter = max(scatter, math.ulp(size), 1 / HUGE_RESIDUAL)  # data may be matched exactly
        # A rotation keeps the trials' products, and leaves no more residuals than there are trials.
        rotation, rows = np.linalg.qr(np.vstack([residuals, changes * weights]).T / scatter)
        estimate, draws = estimate_jacobian(steps, rows.T[1:], _ROUNDING * size / scatter)
        every = np.concatenate([estimate[None], draws])[..., : tangents.shape[1]]
        rotated = np.pad(rows[:, 0], (0, steps.shape[1]))

        # What a constraint keeps the fit from removing is no sign of the kind of noise.
        span = np.linalg.qr(estimate[: len(rows), : tangents.shape[1] + across.shape[1]])[0]
        basis, own = rotation @ span, slice(tangents.shape[1])
        noise = allow_for_noise(
            self.matched, residuals / scatter, basis, scatter if self.is_scaled else None
        )
        errors = plain = self._along(tangents, normals, every, rotated)
        if noise.spread is not None and not plain.unexplored.any():
            padded = np.pad(span[:, own], ((0, steps.shape[1]), (0, 0)))
            whitener = _whitener(padded, noise.spread[own, own])
            errors = self._along(tangents, normals, whitener @ every, whitener @ rotated)
            errors = errors._replace(plain=plain.values)

        if flat := flattened(self.matched):
            return errors.withheld()._replace(warnings=flat, offset=0.0)
        is_exact = residuals[changes.any(axis=0)] == 0
        is_rounding = residuals.any() and is_exact.sum() > max(_MOST_EXACT * len(is_exact), dim)
        if self.is_scaled and is_rounding:
            return errors.withheld()._replace(warnings=[_TOO_FEW_DIGITS], offset=0.0)
        return (errors.withheld() if noise.drifts else errors)._replace(warnings=noise.warnings)

    def _along(
        self, tangents: np.ndarray, normals: np.ndarray, every: np.ndarray, residuals: np.ndarray
    ) -> StandardErrors:
        """Return the errors from `every` Jacobian by the tangents: the estimate, and its draws."""
        # A constraint acts as a measurement without error.
        held = np.tile(normals.T * _STIFF * max(np.abs(every[0]).max(), 1), (len(every), 1, 1))
        every = np.concatenate([every @ tangents.T, held], axis=1)
        residuals, best = np.pad(residuals, (0, normals.shape[1])), self.view.best_point[self.free]
        errors = standard_errors(Jacobian(every[0], every[1:]), residuals, best, self.t)
        errors.values[np.linalg.norm(tangents, axis=1) < _STEP**0.5] = np.nan  # those that it fixes
        return errors


def _whitener(span: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return the matrix that gives noise with this `spread` along `span` a variance of 1."""
    variances, directions = np.linalg.eigh(spread)
    factors = np.maximum(variances, 1e-24 * variances[-1]) ** -0.5
    axes: np.ndarray = span @ directions
    usual = float(np.exp(np.log(factors).mean()))  # for the Jacobian's own errors, outside the span
    return np.asarray(np.dot(axes * (factors - usual), axes.T) + usual * np.eye(len(span)))


def constraint_normals(view: RunView, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normals at the best trial of the cheap equalities, and of all that are near it."""
    space, best = view.space, view.best_point
    equalities = near = np.empty((space.dim, 0))
    if view.region and len(free):
        moves = np.diag(np.where(best > 0, -_STEP, _STEP))[free]
        designs = space.decode(np.vstack([best, best + moves]))
        excess = view.region.excess(designs).clip(-1e100, 1e100)
        gradients = np.zeros((space.dim, excess.shape[1]))
        gradients[free] = np.divide(excess[1:] - excess[0], moves.sum(axis=1, keepdims=True))
        lengths = np.linalg.norm(gradients, axis=0)
        is_near = np.abs(excess[0]) < _NEAR * lengths
        near = gradients[:, is_near] / lengths[is_near]
        has_opposite = (near.T @ near).min(axis=0, initial=0) < _STEP - 1
        equalities = near[:, has_opposite]
    return _basis(equalities), _basis(near)


def _basis(columns: np.ndarray) -> np.ndarray:
    return linalg.orth(columns, 1e-4) if columns.size else columns
