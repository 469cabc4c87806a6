"""The gravitational search algorithm."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import ranks, worst_costs
from ...core._hooks import Context, Record, Results
from .._population import move_to, seated


@dataclass
class Masses(Record):
    positions: np.ndarray
    costs: np.ndarray
    velocities: np.ndarray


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
        move_to(state, results)
        state.costs[results.slots] = results.costs
