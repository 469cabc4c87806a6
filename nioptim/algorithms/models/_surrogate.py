"""A local model of the value, the simulated constraints and where trials crash."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.spatial.distance import cdist

from ...core._goal import WORST, has_value, loss_of, make_costs
from ...core._hooks import Context

FIRST_SETTINGS = (-3.0, -6.0)  # the logs of the Matern term's weight and of the noise
_ROOT5 = math.sqrt(5)
_ROUND = 0.5  # the weight of the squared distance, beside each variable's own square
_POWERS = np.array([1.0, 0.25, 0.5, 1.5, 2.0])
_KNEE = 0.5  # the height, in medians, below which no power has much effect


def matern(distances: np.ndarray) -> np.ndarray:
    scaled = _ROOT5 * distances
    return (1 + scaled + scaled * scaled / 3) * np.exp(-scaled)


class Surrogate:
    """Kernel regression: a quadratic, plus a Matern 5/2 term for what that misses.

    Points are given as offsets from the best one, in coordinates where the search is round, and
    each row of `frame` turns an offset into one variable's move. With too few points for every
    term, the quadratic leans to a round one, and then to one without cross terms. Poor points count
    as noisier, so the model is most exact where it matters. Points without a value are not fitted.
    """

    def __init__(
        self,
        offsets: np.ndarray,
        costs: np.ndarray,
        constraints: np.ndarray,
        settings: np.ndarray,
        context: Context,
        frame: np.ndarray,
        blur: float = 0.0,
    ) -> None:
        good = has_value(costs)
        self.radius = math.sqrt(np.mean(np.sum(offsets[good] ** 2, axis=1))) or 1.0
        self._known, self._failed = offsets[good] / self.radius, offsets[~good] / self.radius
        self.crashes_cluster = _cluster(self._failed, self._known)
        self._axes = frame / np.abs(frame).max(axis=1, keepdims=True)
        self._axes /= np.linalg.norm(self._axes, axis=1, keepdims=True)
        self._squares = self._squared(self._known)

        halves = loss_of(costs[good]) / 2  # so that differences cannot overflow
        self._floor = halves.min()
        self.unit = np.median(halves - self._floor) or np.ptp(halves) or 1.0
        heights = np.minimum(halves - self._floor, min(self.unit, 1e290) * 1e9) / self.unit
        # asinh keeps each constraint's sign and tames its poles.
        limits = np.nan_to_num(constraints[good], nan=-1.0).clip(-1e100, 1e100)
        self._limit_units = 3 * np.median(np.abs(limits), axis=0) + 1e-100
        drowned = context.noisy or blur > self.unit / 5
        poorness = np.sum(self._known**2, axis=1) if limits.size or context.noisy else heights
        noise = (0.1 + poorness) ** 1.5 + drowned
        limits = np.arcsinh(limits / self._limit_units)
        # Without a cap, "it is all noise" becomes an explanation that nothing dislodges.
        self._fit(heights, limits, noise, settings, 0 if drowned else -5, context.rng)

    def _squared(self, points: np.ndarray) -> np.ndarray:
        squares = np.empty((len(points), len(self._axes) + 1))
        squares[:, :-1] = (points @ self._axes.T) ** 2
        squares[:, -1] = _ROUND * np.sum(points**2, axis=1)
        return squares

    def _fit(
        self,
        heights: np.ndarray,
        limits: np.ndarray,
        noise: np.ndarray,
        settings: np.ndarray,
        most_noise: float,
        rng: np.random.Generator,
    ) -> None:
        """Solve for the weights, and let the settings take one random step up their likelihood.

        The heights are raised to whichever power makes them likeliest (Box and Cox, 1964).
        """
        count, powers = len(heights), _POWERS[: 1 if limits.size else None]
        quadratic = (1 + self._known @ self._known.T) ** 2 + self._squares @ self._squares.T
        rough = matern(cdist(self._known, self._known))
        moved = np.clip(settings + rng.normal(0, 1.5, 2), (-20, -25), (3, most_noise))
        logs = np.log1p(heights / _KNEE)
        targets = np.column_stack([_KNEE * np.expm1(np.outer(logs, powers)) / powers, limits])
        # The logs of the Jacobians, and a preference for no change.
        stretches = 2 * (powers - 1) * logs.sum() + 0.3 * count * (powers == 1)

        least, best, self.settings = math.inf, 0, np.array(FIRST_SETTINGS)
        chosen = np.zeros_like(targets)
        for candidate in (np.minimum(settings, (3, most_noise)), moved):
            kernel = quadratic + math.exp(candidate[0]) * rough
            kernel.flat[:: count + 1] += (
                math.exp(candidate[1]) * noise + 1e-13 * quadratic.diagonal()
            )
            factor, failed = dpotrf(kernel.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                weights, _ = dpotrs(factor, targets, lower=True)
                misfits = count * np.log(np.maximum(np.sum(weights * targets, axis=0), 1e-300))
                losses = misfits.mean(keepdims=True) if limits.size else misfits - stretches
                if (loss := losses.min() + 2 * np.log(factor.diagonal()).sum()) < least:
                    least, best, self.settings, chosen = loss, losses.argmin(), candidate, weights
        columns = [best, *range(len(powers), targets.shape[1])]
        self._power, self.targets, self._weights = (
            powers[best],
            targets[:, columns],
            chosen[:, columns],
        )
        self._on_squares = self._squares.T @ self._weights
        residuals = self._weights[:, 0] * math.exp(self.settings[1]) * noise
        fitted = self.targets[:, 0] - residuals
        # What the fit leaves unexplained at the better points, on the scale of `predict`.
        self.noise = math.sqrt(np.mean(residuals[fitted <= np.median(fitted)] ** 2))
        self.is_quadratic = self._power == 1 and self.settings[0] < self.settings[1]

    def predict(self, offsets: np.ndarray) -> np.ndarray:
        """Return the scaled value and constraints, a column each."""
        points = offsets / self.radius
        rough = math.exp(self.settings[0]) * matern(cdist(points, self._known))
        kernel = (1 + points @ self._known.T) ** 2 + rough
        return kernel @ self._weights + self._squared(points) @ self._on_squares

    def costs(self, offsets: np.ndarray) -> np.ndarray:
        predicted = self.predict(offsets)
        violations = np.sinh(predicted[:, 1:].clip(0, 100)) @ self._limit_units
        scaled = predicted[:, 0].clip(-1e30, 1e30)
        above = np.expm1(np.log1p(self._power * scaled.clip(0) / _KNEE) / self._power)
        heights = _KNEE * above + scaled.clip(max=0)
        with np.errstate(over="ignore"):
            costs = make_costs(violations, 2 * (self._floor + self.unit * heights))
        costs[self.crashes(offsets)] = WORST
        return costs

    def crashes(self, offsets: np.ndarray) -> np.ndarray:
        """Expect a crash nearest to a crash, unless those seem to strike anywhere."""
        if not self.crashes_cluster:
            return np.zeros(len(offsets), dtype=bool)
        points = offsets / self.radius
        return cdist(points, self._failed).min(axis=1) < cdist(points, self._known).min(axis=1)

    def gradients(self, offset: np.ndarray) -> np.ndarray:
        """Return the gradient of each column of `predict`, as rows."""
        point = offset / self.radius
        gaps, scaled, decay = self._from_known(point)
        slopes = 2 * (1 + self._known @ point)[:, None] * self._known
        squares = np.vstack([(self._axes @ point)[:, None] * self._axes, _ROUND * point])
        kernel = self._weights.T @ (slopes - (decay * (1 + scaled))[:, None] * gaps)
        return (kernel + 2 * self._on_squares.T @ squares) / self.radius

    def hessian(self) -> np.ndarray:
        """Return the value's curvature at the best point."""
        dim, weights, squares = self._known.shape[1], self._weights[:, 0], self._on_squares[:, 0]
        _, scaled, decay = self._from_known(np.zeros(dim))
        outer = (self._known.T * (weights * (2 + 5 * decay))) @ self._known
        outer += (self._axes.T * (2 * squares[:-1])) @ self._axes
        even = 2 * _ROUND * squares[-1] - weights @ (decay * (1 + scaled))
        return (outer + even * np.eye(dim)) / self.radius**2

    def _from_known(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gaps = point - self._known
        scaled = _ROOT5 * np.sqrt(np.sum(gaps**2, axis=1))
        return gaps, scaled, math.exp(self.settings[0]) * 5 / 3 * np.exp(-scaled)


def _cluster(failed: np.ndarray, good: np.ndarray) -> bool:
    """Tell whether crashes lie beside crashes, or to one side, more than chance would have it."""
    if len(failed) < 2:
        return False
    points = np.concatenate([failed, good])
    rate, count = (len(failed) - 1) / (len(points) - 1), min(3, len(points) - 1)
    neighbours = np.argpartition(cdist(failed, points), count, axis=1)[:, : count + 1]
    alike = (np.sum(neighbours < len(failed)) - len(failed)) / (count * len(failed))
    chance = rate + 2.5 * math.sqrt(rate * (1 - rate) / (count * len(failed)))
    return bool(alike > chance or rate > 0.5)
