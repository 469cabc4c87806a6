"""Ant colony optimisation."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_best, reflected


@public
class ACO(Optimizer):
    """Ant colony optimisation for real variables (Socha and Dorigo, 2008).

    An archive holds the best points so far, as many as a generation has. Each ant picks one by its
    rank, and samples each variable around it, with a spread that follows the other members' mean
    distance. The axes are not rotated. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    q : float, default=0.1
        The spread of the ranks that are picked, as a share of the archive.
    xi : float, default=0.85
        The spread of a sample, over that mean distance.
    """

    q: float = 0.1
    xi: float = 0.85

    def _start(self, points: np.ndarray, context: Context) -> Population:
        check_number("q", self.q, 1e-100, 1e6)
        check_number("xi", self.xi, high=1e6, positive=True)
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        rng, archive, k = context.rng, state.points, len(state.points)
        weights = np.exp(-((np.arange(k) / (self.q * k)) ** 2) / 2)  # Eq. 7
        ranks, ants = np.unique(rng.choice(k, k, p=weights / weights.sum()), return_inverse=True)
        distances = np.array([np.abs(archive - archive[rank]).sum(axis=0) for rank in ranks])
        spreads = self.xi * distances[ants] / (k - 1)  # Eq. 9
        return reflected(archive[ranks[ants]] + spreads * rng.standard_normal(archive.shape))

    def _update(self, state: Population, results: Results, context: Context) -> None:
        keep_best(state, results)
