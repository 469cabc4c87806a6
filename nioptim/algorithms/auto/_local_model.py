"""A surrogate around the best point, in the coordinates of a search distribution."""

import copy

import numpy as np

from ...core._goal import has_value, loss_of
from ..baselines._gaussian import Gaussian, frame, to_normal
from ..models._archive import Archive
from ..models._surrogate import Surrogate
from ..models._trust_region import constrained_point, newton_point
from ._findings import blur
from ._method import Brief

FULL_MODEL = 24  # variables, up to which enough points are fitted to settle a whole quadratic


def fitted_count(brief: Brief) -> int:
    if brief.dim > FULL_MODEL:
        return 160
    twice_the_terms = min((brief.dim + 1) * (brief.dim + 2), 320)
    return max(twice_the_terms, 120 * brief.noisy)


class LocalModel:
    """It takes and gives points of the cube."""

    def __init__(
        self,
        archive: Archive,
        gaussian: Gaussian,
        centre: np.ndarray,
        settings: np.ndarray,
        brief: Brief,
    ) -> None:
        self._brief, self.centre, self.sigma = brief, centre, gaussian.sigma
        self._view = view = copy.deepcopy(gaussian)  # which later steps must not move
        view.mean = centre
        # The nearest results with values, and the failures among them.
        order = np.argsort(np.sum(to_normal(gaussian, archive.points) ** 2, axis=1), kind="stable")
        rows = order[np.cumsum(has_value(archive.costs[order])) <= fitted_count(brief)]
        self._known, costs = to_normal(view, archive.points[rows]), archive.costs[rows]
        noise = blur(brief.findings, loss_of(costs.min()))
        self.surrogate = Surrogate(
            self._known, costs, archive.constraints[rows], settings, brief, frame(view), noise
        )

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self.surrogate.costs(to_normal(self._view, self._brief.snap(points)))

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Return the value alone, on the scale of the surrogate's `noise`."""
        return self.surrogate.predict(to_normal(self._view, points))[:, 0]

    def hessian(self, gaussian: Gaussian) -> np.ndarray:
        """Return the curvature in the `frame` that a distribution has now."""
        change = to_normal(self._view, self.centre + frame(gaussian).T)
        return change @ self.surrogate.hessian() @ change.T

    def minima(self, radii: np.ndarray) -> np.ndarray:
        """Return the best point of each trust region, if it is new. Discrete variables stay."""
        model, view, brief, centre = self.surrogate, self._view, self._brief, self.centre
        discrete, axes, known = brief.levels > 0, frame(view), self._known
        gradient, hessian = model.gradients(np.zeros(brief.dim))[0], model.hessian()
        found = []
        for radius in radii:
            if model.targets.shape[1] > 1:
                caution = 10 ** brief.rng.uniform(-4, -1)
                point = constrained_point(model, centre, axes, discrete, radius, caution)
            else:
                point = newton_point(gradient, hessian, centre, axes, discrete, radius)
            if model.crashes_cluster:  # stop short of where it would crash
                steps = centre + np.outer([1, 0.5, 0.25], point - centre)
                point = steps[model.crashes(to_normal(view, steps)).argmin()]
            point = brief.repair(point[None])[0]
            offset = to_normal(view, point[None])
            if np.abs(known - offset).max(axis=1).min() > 1e-7:
                found.append(point)
                known = np.concatenate([known, offset])
        return np.reshape(found, (-1, brief.dim))
