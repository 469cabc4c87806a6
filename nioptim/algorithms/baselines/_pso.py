"""Particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, keep_improvements, move_to, reflected, seated


@dataclass
class Particles(Population):
    """The members are the personal bests."""

    positions: np.ndarray
    velocities: np.ndarray


@public
class PSO(Optimizer):
    """Particle swarm optimisation (Kennedy and Eberhart, 1995), with a falling inertia.

    A particle that would leave the box is reflected, and its velocity is its last move. It also
    takes every parameter of `Optimizer`.

    Parameters
    ----------
    inertia_start, inertia_end : float, default=0.9 and 0.4
        The inertia falls linearly between these.
    cognitive, social : float, default=1.5
        The pulls towards a particle's own best and the swarm's.
    max_velocity : float, default=0.2
        The longest move, as a share of each variable's range.
    """

    inertia_start: float = 0.9
    inertia_end: float = 0.4
    cognitive: float = 1.5
    social: float = 1.5
    max_velocity: float = 0.2

    def _start(self, points: np.ndarray, context: Context) -> Particles:
        for name in ("inertia_start", "inertia_end", "cognitive", "social"):
            check_number(name, getattr(self, name), 0, 100)
        check_number("max_velocity", self.max_velocity, positive=True)
        return Particles(points, worst_costs(len(points)), points.copy(), np.zeros_like(points))

    def _propose(self, state: Particles, context: Context) -> np.ndarray:
        inertia = self.inertia_start + context.progress * (self.inertia_end - self.inertia_start)
        r1, r2 = context.rng.random((2, *state.points.shape))
        velocities = (
            inertia * state.velocities
            + self.cognitive * r1 * (state.points - state.positions)
            + self.social * r2 * (state.points[state.costs.argmin()] - state.positions)
        )
        reach = 2 * self.max_velocity
        return reflected(state.positions + np.clip(velocities, -reach, reach))

    def _update(self, state: Particles, results: Results, context: Context) -> None:
        results = seated(results, state.costs)
        move_to(state, results)
        keep_improvements(state, results)
