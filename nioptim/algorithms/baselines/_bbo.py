"""Biogeography-based optimisation."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_newest


@public
class BBO(Optimizer):
    """Biogeography-based optimisation (Simon, 2008).

    A habitat takes in each variable with a chance that rises linearly with its rank, from one that
    is drawn with a chance that falls likewise. A variable mutates to a uniform value, at one rate
    for all habitats. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    mutation : float, default=0.01
        The chance that a variable mutates.
    elites : int, default=2
        How many of the best habitats compete with the new generation.
    """

    mutation: float = 0.01
    elites: int = 2

    def _start(self, points: np.ndarray, context: Context) -> Population:
        check_number("mutation", self.mutation, 0, 1)
        check_number("elites", self.elites, 0, whole=True)
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        rng, habitats, n = context.rng, state.points, len(state.points)
        emigration = np.arange(n, 0, -1) / (n + 1)  # the members are sorted
        sources = rng.choice(n, habitats.shape, p=emigration / emigration.sum())
        arrives = rng.random(habitats.shape) < 1 - emigration[:, None]
        settled = np.where(arrives, np.take_along_axis(habitats, sources, axis=0), habitats)
        mutates = rng.random(habitats.shape) < self.mutation
        return np.where(mutates, rng.uniform(-1, 1, habitats.shape), settled)

    def _update(self, state: Population, results: Results, context: Context) -> None:
        keep_newest(state, results, self.elites)
