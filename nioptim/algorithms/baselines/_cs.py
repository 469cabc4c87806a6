"""Cuckoo search."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_improvements, levy_steps, reflected, seated


@public
class CS(Optimizer):
    """Cuckoo search (Yang and Deb, 2009), in the form of its authors' code.

    Generations alternate. In one, each nest takes a Levy flight that is scaled by its offset from
    the best. In the next, some of its variables move by a share of the offset between two random
    nests. A nest keeps whichever is better. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    discovery : float, default=0.25
        The papers' p_a. As in the code, it is the chance that a variable stays as it is.
    step : float, default=0.01
        The scale of the flights.
    """

    discovery: float = 0.25
    step: float = 0.01

    def _start(self, points: np.ndarray, context: Context) -> Population:
        check_number("discovery", self.discovery, 0, 1)
        check_number("step", self.step, high=1e6, positive=True)
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        rng, nests = context.rng, state.points
        if context.generation % 2:
            flights = levy_steps(rng, nests.shape) * rng.standard_normal(nests.shape)
            return reflected(nests + self.step * flights * (nests - nests[state.costs.argmin()]))
        offsets = rng.permutation(nests) - rng.permutation(nests)
        return reflected(
            nests + rng.random() * offsets * (rng.random(nests.shape) > self.discovery)
        )

    def _update(self, state: Population, results: Results, context: Context) -> None:
        keep_improvements(state, seated(results, state.costs))
