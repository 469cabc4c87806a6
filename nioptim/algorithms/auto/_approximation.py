"""How a search begins when an earlier model has results, and whether to trust those."""

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import has_value
from .. import _constants as c
from .._population import reflected
from ..surrogate._archive import Archive, spread_out
from ..surrogate._hypervolume import survivors
from ._method import Brief, Method


class EarlierModel(Method[np.ndarray]):
    """Tries the approximation's best point, one far from it to test it, and then some near it."""

    name = "earlier model"

    def needs_archive(self, brief: Brief) -> bool:
        return True

    def start(self, brief: Brief) -> np.ndarray:
        earlier, width = brief.approximation, brief.n_objectives
        assert earlier is not None
        count = 1 if width == 1 else c.GENERATION  # of a front, its ends and its middle
        best = earlier.points[
            survivors(earlier.costs, earlier.outputs[:, :width], count, brief.rng)
        ]
        is_far = cdist(earlier.points, best, "chebyshev").min(axis=1) > c.BASIN
        far = earlier.points[is_far & has_value(earlier.costs)]
        # Of those the most central, which is no loss to a search that has to start afresh.
        return np.vstack([best, far[np.abs(far).max(axis=1).argsort(kind="stable")[:1]]])

    def propose(self, state: np.ndarray, brief: Brief) -> np.ndarray:
        steps = brief.rng.uniform(-1, 1, (brief.population_size, brief.dim)) * (brief.levels == 0)
        near = brief.repair(reflected(state[0] + c.NEAR_BEST * steps))
        return np.vstack([state[brief.used :], near])[: brief.population_size]


def is_useful(approximation: Archive, archive: Archive) -> bool:
    """Tell whether it still has more results, and its outputs have moved as the model's have."""
    if archive.count >= max(approximation.count, c.GENERATION):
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
    return not ratios or bool(np.mean(ratios) <= c.MISLEADING)
