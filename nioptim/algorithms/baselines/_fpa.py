"""The flower pollination algorithm."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_improvements, levy_steps, reflected, seated


@public
class FPA(Optimizer):
    """The flower pollination algorithm (Yang, 2012).

    A flower takes a Levy flight along its offset from the best, or else moves by a share of the
    offset between two random flowers, and keeps whichever is better. It also takes every parameter
    of `Optimizer`.

    Parameters
    ----------
    switch : float, default=0.8
        The chance of a flight.
    step : float, default=0.1
        The scale of the flights.
    """

    switch: float = 0.8
    step: float = 0.1

    def _start(self, points: np.ndarray, context: Context) -> Population:
        check_number("switch", self.switch, 0, 1)
        check_number("step", self.step, high=1e6, positive=True)
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        rng, flowers, n = context.rng, state.points, len(state.points)
        far = self.step * levy_steps(rng, flowers.shape) * (flowers[state.costs.argmin()] - flowers)
        near = rng.random((n, 1)) * (rng.permutation(flowers) - rng.permutation(flowers))
        return reflected(flowers + np.where(rng.random((n, 1)) < self.switch, far, near))

    def _update(self, state: Population, results: Results, context: Context) -> None:
        keep_improvements(state, seated(results, state.costs))
