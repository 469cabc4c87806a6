"""Steps of Bayesian optimisation over the whole cube, by expected improvement."""

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import is_feasible, loss_of
from .. import _constants as c
from .._population import some_coordinates
from ..surrogate._acquisition import log_expected_improvement, log_feasibility
from ..surrogate._archive import Archive, joined, spread_out
from ..surrogate._surrogate import Fit, Surrogate
from ._method import MethodContext


def global_steps(
    archive: Archive, fits: list[Fit], taken: np.ndarray, context: MethodContext
) -> np.ndarray:
    """Return the points that a generation lacks, beside those that are `taken`."""
    known, count = spread_out(archive), context.population_size - len(taken)
    earlier = context.approximation and spread_out(context.approximation)
    surrogate = Surrogate(known, fits, context, approximation=earlier)
    best, parents = known.costs.min(keepdims=True), joined(known, earlier) if earlier else known
    taken, pool = np.vstack([context.running, taken]), _candidates(parents, count, context)
    surrogate.believe(taken)
    gaps = cdist(pool, np.vstack([archive.points, taken]), "chebyshev").min(axis=1)
    chosen: list[int] = []
    for step in range(count):
        if step < c.MOST_STEPS:  # after that, distance alone keeps them apart
            surrogate.believe(pool[chosen[-1:]])
            prediction = surrogate.predict(pool)
            acquisition = log_feasibility(prediction)
            if is_feasible(best)[0]:
                acquisition += log_expected_improvement(
                    prediction, surrogate.models[0].warping(loss_of(best))[0]
                )
        chosen.append(np.lexsort([acquisition, gaps > 0, gaps > c.SPACING])[-1])
        gaps = np.minimum(gaps, np.abs(pool - pool[chosen[-1]]).max(axis=1))
    return pool[chosen]


def _candidates(known: Archive, count: int, context: MethodContext) -> np.ndarray:
    """Return good points with some of their variables moved, or drawn anew."""
    rng, size = context.rng, c.CANDIDATES + count
    shape, best_first = (size, context.dim), known.points[np.argsort(known.costs, kind="stable")]
    parents = best_first[(len(best_first) * rng.random(size) ** 3).astype(int)]
    moved = parents + c.SPACING ** rng.random((size, 1)) * rng.standard_normal(shape)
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
