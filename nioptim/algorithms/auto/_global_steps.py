"""Steps of Bayesian optimisation over the whole cube, by expected improvement."""

import numpy as np
from scipy.spatial.distance import cdist

from .._population import some_coordinates
from ..surrogate._acquisition import log_acquisition
from ..surrogate._archive import SPACING, Archive, joined, spread_out
from ..surrogate._surrogate import Fit, Prediction, Surrogate
from ._method import MethodContext
from ._search import MOST_STEPS

CANDIDATES = 400  # The steps are chosen from a pool of this many points.
DOUBT = 3  # Deviations are multiplied by this, since a basin that no trial has touched is unknown.
LEAST_GAIN = 1e-12  # However sure the model is, a point promises this for each unit of its gap.


def global_steps(
    archive: Archive, fits: list[Fit], taken: np.ndarray, context: MethodContext
) -> tuple[np.ndarray, float]:
    """Return the points that a generation lacks beside those `taken`, and the last's promise."""
    known, count = spread_out(archive), context.population_size - len(taken)
    earlier = context.approximation and spread_out(context.approximation)
    surrogate = Surrogate(known, fits, context, approximation=earlier)
    taken = np.vstack([context.running, taken])
    pool = _candidates(joined(known, earlier) if earlier else known, count, context)
    surrogate.believe(taken)
    gaps = cdist(pool, np.vstack([archive.points, taken]), "chebyshev").min(axis=1)
    chosen: list[int] = []
    for step in range(count):
        if step < MOST_STEPS:  # After that, distance alone keeps them apart.
            surrogate.believe(pool[chosen[-1:]])
            means, deviations = surrogate.predict(pool)
            deviations[:, 0] *= DOUBT
            acquisition = log_acquisition(Prediction(means, deviations), surrogate.least)
            if surrogate.least is not None:
                acquisition = np.logaddexp(acquisition, np.log(LEAST_GAIN * gaps + 1e-300))
        chosen.append(np.lexsort([acquisition, gaps > 0, gaps > SPACING])[-1])
        gaps = np.minimum(gaps, np.abs(pool - pool[chosen[-1]]).max(axis=1))
    if surrogate.least is None:
        return pool[chosen], 0.0
    targets = surrogate.least - np.array([[0], [np.exp(acquisition[chosen[-1]])]])
    return pool[chosen], float(np.ptp(np.nan_to_num(surrogate.values(targets)).clip(-1e100, 1e100)))


def _candidates(known: Archive, count: int, context: MethodContext) -> np.ndarray:
    """Return good points with some of their variables moved, or drawn anew."""
    rng, size = context.rng, CANDIDATES + count
    shape, best_first = (size, context.dim), known.points[np.argsort(known.costs, kind="stable")]
    parents = best_first[(len(best_first) * rng.random(size) ** 3).astype(int)]
    moved = parents + SPACING ** rng.random((size, 1)) * rng.standard_normal(shape)
    moved = np.where(
        context.unordered | (rng.random((size, 1)) < 0.5), rng.uniform(-1, 1, shape), moved
    )
    pool = context.snap(
        np.where(some_coordinates(rng, shape, rng.random((size, 1))), moved, parents)
    )
    if context._excess is None:
        return pool
    inside = (context._excess(pool) <= 0).all(axis=1)
    repaired = context.repair(pool[~inside][: 3 * count])  # only a few, since that is slow
    return np.vstack([pool[inside], context.snap(repaired)])
