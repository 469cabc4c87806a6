"""How a search begins when an earlier model has results, and whether to trust those."""

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import has_value
from .._population import reflected
from ..surrogate._archive import Archive, spread_out
from ..surrogate._hypervolume import survivors
from ._method import Method, MethodContext
from ._search import BASIN

FIRST_TRIALS = 4  # This many trials test the earlier model, before any surrogate is fitted.
NEAR_BEST = 0.03  # Those that are near its best point lie within this distance of it.
MISLEADING = 0.35  # It is dropped if the discrepancy exceeds this share of both models' spread.


class EarlierModel(Method[np.ndarray]):
    """Tries the approximation's best point, one far from it to test it, and then some near it."""

    name = "earlier model"

    def needs_archive(self, context: MethodContext) -> bool:
        return True

    def start(self, context: MethodContext) -> np.ndarray:
        earlier, width = context.approximation, context.n_objectives
        assert earlier is not None
        count = 1 if width == 1 else FIRST_TRIALS  # of a front, its ends and its middle
        best = earlier.points[
            survivors(earlier.costs, earlier.outputs[:, :width], count, context.rng)
        ]
        is_far = cdist(earlier.points, best, "chebyshev").min(axis=1) > BASIN
        far = earlier.points[is_far & has_value(earlier.costs)]
        # Of those the most central, which is no loss to a search that has to start afresh.
        return np.vstack([best, far[np.abs(far).max(axis=1).argsort(kind="stable")[:1]]])

    def propose(self, state: np.ndarray, context: MethodContext) -> np.ndarray:
        steps = context.rng.uniform(-1, 1, (context.population_size, context.dim)) * (
            context.levels == 0
        )
        near = context.repair(reflected(state[0] + NEAR_BEST * steps))
        return np.vstack([state[context.used :], near])[: context.population_size]


def is_useful(approximation: Archive, archive: Archive) -> bool:
    """Tell whether the approximation has more results than the model, and varies as it does."""
    if archive.count >= max(approximation.count, FIRST_TRIALS):
        return False
    ours, theirs = np.nonzero(cdist(archive.points, approximation.points, "chebyshev") < 1e-9)
    if len(ours) < 2:
        return True
    width = min(archive.outputs.shape[1], approximation.outputs.shape[1])
    ratios = []
    for own, earlier, wide in zip(
        archive.outputs[ours, :width].T.clip(-1e100, 1e100),
        approximation.outputs[theirs].T.clip(-1e100, 1e100),
        spread_out(approximation).outputs.T.clip(-1e100, 1e100),
    ):
        if (known := np.isfinite(own + earlier)).sum() > 1:
            own, earlier, wide = own[known], earlier[known], wide[np.isfinite(wide)]
            # Two points may be level by chance, so the approximation's usual spread counts too.
            usual = np.median(np.abs(wide - np.median(wide))) if len(wide) else 0.0
            if spread := max(own.std() + earlier.std(), usual):
                ratios.append((own - earlier).std() / spread)
    return not ratios or bool(np.mean(ratios) <= MISLEADING)
