"""Swarms: particles, grey wolves and masses."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import ranks, worst_costs
from ...core._hooks import Context, Record, Results
from .._population import Population, keep_best, keep_improvements, reflected, seated


@dataclass
class Particles(Population):
    """The members are the personal bests."""

    positions: np.ndarray
    velocities: np.ndarray


@dataclass
class Pack(Population):
    """The members are the best points so far."""

    positions: np.ndarray


@dataclass
class Masses(Record):
    positions: np.ndarray
    costs: np.ndarray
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
        _move_to(state, results)
        keep_improvements(state, results)


@public
class GWO(Optimizer):
    """The Grey Wolf Optimizer (Mirjalili, Mirjalili and Lewis, 2014).

    Each wolf moves to the mean of three steps, one around each of the three best points so far.
    The steps scale with the distance from the box's centre, so an optimum there is found far more
    exactly than any other. It takes the parameters of `Optimizer`.
    """

    def _start(self, points: np.ndarray, context: Context) -> Pack:
        return Pack(points, worst_costs(len(points)), points.copy())

    def _propose(self, state: Pack, context: Context) -> np.ndarray:
        leaders = state.points[:3, None]
        r1, r2 = context.rng.random((2, len(leaders), *state.positions.shape))
        a = 2 * (1 - context.progress) * (2 * r1 - 1)
        return np.mean(leaders - a * np.abs(2 * r2 * leaders - state.positions), axis=0)

    def _update(self, state: Pack, results: Results, context: Context) -> None:
        follow(state, results)


@public
class GSA(Optimizer):
    """The Gravitational Search Algorithm (Rashedi, Nezamabadi-pour and Saryazdi, 2009).

    The heaviest agents, all at first and 2% at the end, attract the others. Mass falls linearly
    with rank, so that failures and constraints need no numbers. It also takes every parameter of
    `Optimizer`.

    Parameters
    ----------
    gravity : float, default=1.0
        The first gravitational constant, in half-widths of the box: the usual 100 on a box of
        -100 to 100.
    decay : float, default=20.0
        The constant falls as ``exp(-decay * s)``, where s is the share of the budget used.
    """

    gravity: float = 1.0
    decay: float = 20.0

    def _start(self, points: np.ndarray, context: Context) -> Masses:
        check_number("gravity", self.gravity, high=1e6, positive=True)
        check_number("decay", self.decay, 0, 1e6)
        return Masses(points, worst_costs(len(points)), np.zeros_like(points))

    def _propose(self, state: Masses, context: Context) -> np.ndarray:
        rng, positions, n = context.rng, state.positions, len(state.positions)
        masses = n - 1 - ranks(state.costs)
        count = max(1, round(n * (1 - 0.98 * context.progress)))
        heavy = np.argsort(state.costs, kind="stable")[:count]
        pulls = masses[heavy] / masses.sum() / (cdist(positions, positions[heavy]) + 1e-100)
        offsets = positions[heavy] - positions[:, None]
        forces = np.einsum("ij,ijk->ik", pulls, rng.random(offsets.shape) * offsets)
        gravity = self.gravity * np.exp(-self.decay * context.progress)
        return positions + rng.random(positions.shape) * state.velocities + gravity * forces

    def _update(self, state: Masses, results: Results, context: Context) -> None:
        results = seated(results, state.costs)
        _move_to(state, results)
        state.costs[results.slots] = results.costs


def follow(state: Pack, results: Results) -> None:
    """Keep the best points so far, and move each agent to its new point, better or not."""
    keep_best(state, results)
    results = seated(results, state.costs)
    state.positions[results.slots] = results.points


def _move_to(state: Particles | Masses, results: Results) -> None:
    """Move each agent to its new point, and make that move its velocity."""
    moves = results.points - state.positions[results.slots]
    state.velocities[results.slots] = moves if results.generation > 0 else 0
    state.positions[results.slots] = results.points
