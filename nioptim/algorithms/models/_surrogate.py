"""A local model of the value and the simulated constraints."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, loss_of, make_costs
from ...core._hooks import Context

FIRST_SETTINGS = (-3.0, -6.0)  # the logs of the Matern term's weight and of the noise
_ROOT5 = math.sqrt(5)


def matern(distances: np.ndarray) -> np.ndarray:
    scaled = _ROOT5 * distances
    return (1 + scaled + scaled * scaled / 3) * np.exp(-scaled)


class Surrogate:
    """Kernel regression: a quadratic, plus a Matern 5/2 term for what that misses.

    Points are given as offsets from the best one, in coordinates where the search is round. Poor
    points count as noisier, so the model is most exact where it matters. Points without a value
    are not fitted: whatever lies nearest to one is expected to fail too.
    """

    def __init__(
        self,
        offsets: np.ndarray,
        costs: np.ndarray,
        constraints: np.ndarray,
        settings: np.ndarray,
        context: Context,
    ) -> None:
        good = has_value(costs)
        self.radius = math.sqrt(np.mean(np.sum(offsets[good] ** 2, axis=1))) or 1.0
        self._known, self._failed = offsets[good] / self.radius, offsets[~good] / self.radius

        halves = loss_of(costs[good]) / 2  # so that differences cannot overflow
        self._floor = halves.min()
        self._unit = np.median(halves - self._floor) or np.ptp(halves) or 1.0
        heights = np.minimum(halves - self._floor, min(self._unit, 1e290) * 1e9) / self._unit
        # asinh keeps each constraint's sign and tames its poles.
        limits = np.nan_to_num(constraints[good], nan=-1.0).clip(-1e100, 1e100)
        self._limit_units = 3 * np.median(np.abs(limits), axis=0) + 1e-100
        self.targets = np.column_stack([heights, np.arcsinh(limits / self._limit_units)])
        poorness = np.sum(self._known**2, axis=1) if limits.size else heights
        self._fit((0.1 + poorness) ** 1.5, settings, context)

    def _fit(self, noise: np.ndarray, settings: np.ndarray, context: Context) -> None:
        """Solve for the weights, and let the settings take one random step up their likelihood."""
        count = len(self._known)
        quadratic = (1 + self._known @ self._known.T) ** 2
        rough = matern(cdist(self._known, self._known))
        # Without a cap, "it is all noise" becomes an explanation that nothing dislodges.
        most_noise = 0 if context.noisy else -5
        moved = np.clip(settings + context.rng.normal(0, 1.5, 2), (-20, -25), (3, most_noise))

        least, self.settings = math.inf, np.array(FIRST_SETTINGS)
        self._weights = np.zeros_like(self.targets)
        for candidate in (settings, moved):
            kernel = quadratic + math.exp(candidate[0]) * rough
            kernel.flat[:: count + 1] += (
                math.exp(candidate[1]) * noise + 1e-13 * quadratic.diagonal()
            )
            factor, failed = dpotrf(kernel, lower=True)
            if not failed:
                weights, _ = dpotrs(factor, self.targets, lower=True)
                misfit = np.maximum(np.sum(weights * self.targets, axis=0), 1e-300)
                loss = count * np.log(misfit).mean() + 2 * np.log(factor.diagonal()).sum()
                if loss < least:
                    least, self.settings, self._weights = loss, candidate, weights

    def predict(self, offsets: np.ndarray) -> np.ndarray:
        """Return the scaled value and constraints, a column each."""
        points = offsets / self.radius
        rough = math.exp(self.settings[0]) * matern(cdist(points, self._known))
        return ((1 + points @ self._known.T) ** 2 + rough) @ self._weights

    def costs(self, offsets: np.ndarray) -> np.ndarray:
        predicted = self.predict(offsets)
        violations = np.sinh(predicted[:, 1:].clip(0, 100)) @ self._limit_units
        with np.errstate(over="ignore"):
            costs = make_costs(violations, 2 * (self._floor + self._unit * predicted[:, 0]))
        if len(self._failed):
            points = offsets / self.radius
            costs[
                cdist(points, self._failed).min(axis=1) < cdist(points, self._known).min(axis=1)
            ] = WORST
        return costs

    def gradients(self, offset: np.ndarray) -> np.ndarray:
        """Return the gradient of each column of `predict`, as rows."""
        point = offset / self.radius
        gaps, scaled, decay = self._from_known(point)
        slopes = 2 * (1 + self._known @ point)[:, None] * self._known
        return self._weights.T @ (slopes - (decay * (1 + scaled))[:, None] * gaps) / self.radius

    def hessian(self) -> np.ndarray:
        """Return the value's curvature at the best point."""
        dim, weights = self._known.shape[1], self._weights[:, 0]
        _, scaled, decay = self._from_known(np.zeros(dim))
        outer = (self._known.T * (weights * (2 + 5 * decay))) @ self._known
        return (outer - weights @ (decay * (1 + scaled)) * np.eye(dim)) / self.radius**2

    def _from_known(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gaps = point - self._known
        scaled = _ROOT5 * np.sqrt(np.sum(gaps**2, axis=1))
        return gaps, scaled, math.exp(self.settings[0]) * 5 / 3 * np.exp(-scaled)
