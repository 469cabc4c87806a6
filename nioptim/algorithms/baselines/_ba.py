"""The bat algorithm."""

from dataclasses import dataclass

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_improvements, reflected, seated


@dataclass
class Bats(Population):
    velocities: np.ndarray
    loudness: np.ndarray
    pulse_rates: np.ndarray


@public
class BA(Optimizer):
    """The bat algorithm (Yang, 2010).

    A bat's velocity gains its offset from the best, times a random frequency. It flies by that or,
    unless its pulse rate says otherwise, tries a point beside the best. It takes a better point
    with a chance equal to its loudness, which then falls while its pulse rate rises. It also takes
    every parameter of `Optimizer`.

    Parameters
    ----------
    loudness, pulse_rate : float, default=0.5
        The first loudness, and the pulse rate that a bat tends to.
    max_frequency : float, default=2.0
        Frequencies are uniform from 0 to this.
    fading : float, default=0.9
        The paper's alpha and gamma.
    step : float, default=0.01
        How far from the best a bat tries at a mean loudness of 1, in half-widths of the box: the
        paper's one unit on a box of -100 to 100.
    """

    loudness: float = 0.5
    pulse_rate: float = 0.5
    max_frequency: float = 2.0
    fading: float = 0.9
    step: float = 0.01

    def _start(self, points: np.ndarray, context: Context) -> Bats:
        for name in ("loudness", "pulse_rate", "fading", "step"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("max_frequency", self.max_frequency, 0, 100)
        n = len(points)
        loudness, rates = np.full(n, float(self.loudness)), np.full(n, float(self.pulse_rate))
        return Bats(points, worst_costs(n), np.zeros_like(points), loudness, rates)

    def _propose(self, state: Bats, context: Context) -> np.ndarray:
        rng, bats, best = context.rng, state.points, state.points[state.costs.argmin()]
        state.velocities += (bats - best) * self.max_frequency * rng.random((len(bats), 1))  # Eq. 3
        beside = best + self.step * state.loudness.mean() * rng.uniform(-1, 1, bats.shape)  # Eq. 5
        searches = rng.random(len(bats)) > state.pulse_rates
        return reflected(np.where(searches[:, None], beside, bats + state.velocities))

    def _update(self, state: Bats, results: Results, context: Context) -> None:
        results = seated(results, state.costs)
        if results.generation > 0:
            heard = context.rng.random(len(results.slots)) < state.loudness[results.slots]
            is_new_best = results.costs < state.costs.min()  # or the best would be forgotten
            results = results[is_new_best | heard & (results.costs < state.costs[results.slots])]
            state.loudness[results.slots] *= self.fading  # Eq. 6
            rate = self.pulse_rate * (1 - np.exp(-self.fading * results.generation))
            state.pulse_rates[results.slots] = rate
        keep_improvements(state, results)
