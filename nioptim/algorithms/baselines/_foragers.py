"""Yang's algorithms: cuckoo search, flower pollination, and the bat and firefly algorithms."""

from dataclasses import dataclass

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_improvements, levy_steps, reflected, seated


@dataclass
class Bats(Population):
    velocities: np.ndarray
    loudness: np.ndarray
    pulse_rates: np.ndarray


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


@public
class FA(Optimizer):
    """The firefly algorithm (Yang, 2009), with its author's floor on attraction and fading noise.

    Each firefly moves in turn towards every brighter one, with some noise, and the brightest only
    by noise. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    alpha : float, default=0.5
        The first noise, as a share of the box's width. It fades to a ten-thousandth of that.
    beta_min : float, default=0.2
        The attraction from afar. It rises to 1 as ``exp(-gamma * distance**2)``.
    gamma : float, default=1.0
        With distances in half-widths of the box.
    """

    alpha: float = 0.5
    beta_min: float = 0.2
    gamma: float = 1.0

    def _start(self, points: np.ndarray, context: Context) -> Population:
        for name in ("alpha", "beta_min"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("gamma", self.gamma, 0, 1e100)
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        order = state.costs.argsort(kind="stable")
        moved, noise = state.points[order], self.alpha * 1e-4**context.progress
        moved[0] += context.rng.uniform(-noise, noise, context.dim)
        for rank, light in enumerate(state.points[order[:-1]], 1):
            offsets = light - moved[rank:]
            nearness = np.exp(-self.gamma * np.einsum("ij,ij->i", offsets, offsets))[:, None]
            offsets *= self.beta_min + (1 - self.beta_min) * nearness
            moved[rank:] += offsets + context.rng.uniform(-noise, noise, offsets.shape)
        return reflected(moved[order.argsort()])

    def _update(self, state: Population, results: Results, context: Context) -> None:
        results = seated(results, state.costs)
        state.points[results.slots], state.costs[results.slots] = results.points, results.costs
