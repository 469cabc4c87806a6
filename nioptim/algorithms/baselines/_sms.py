"""States of matter search."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._optimizer import Optimizer
from ..._public import public
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Pack, follow, reflected

# Up to which share of the budget each state lasts; the ends of rho; beta, alpha and H.
_STATES = (
    (0.5, (0.8, 1.0), 0.8, 0.8, 0.9),
    (0.9, (0.3, 0.6), 0.4, 0.2, 0.2),
    (1.0, (0.0, 0.1), 0.1, 0.0, 0.0),
)


@dataclass
class Molecules(Pack):
    directions: np.ndarray


@public
class SMS(Optimizer):
    """States of matter search (Cuevas, Echavarria and Ramirez-Ortegon, 2014).

    Molecules head for the best point, trade directions when they collide, and jump at random. All
    three weaken as gas, for half of the budget, gives way to liquid and, for the last tenth, to
    solid. The paper's step has the box's width in it twice, so here the box is one unit wide. It
    takes the parameters of `Optimizer`.
    """

    def _start(self, points: np.ndarray, context: Context) -> Molecules:
        directions = context.rng.uniform(-1, 1, points.shape)
        return Molecules(points, worst_costs(len(points)), points.copy(), directions)

    def _propose(self, state: Molecules, context: Context) -> np.ndarray:
        rng, places, n = context.rng, state.positions, len(state.positions)
        _, rho, beta, alpha, jumping = next(s for s in _STATES if context.progress <= s[0])
        pulls = state.points[0] - places
        pulls /= np.linalg.norm(pulls, axis=1, keepdims=True) + 1e-300
        directions = state.directions * (1 - context.progress) / 2 + pulls
        moved = places + 2 * beta * directions * rng.random(places.shape) * rng.uniform(*rho)
        order = list(range(n))
        for first, second in np.argwhere(np.triu(cdist(moved, moved) < 2 * alpha, 1)).tolist():
            order[first], order[second] = order[second], order[first]
        state.directions = directions[order]
        jumps = rng.random((n, 1)) < jumping
        return np.where(jumps, rng.uniform(-1, 1, places.shape), reflected(moved))

    def _update(self, state: Molecules, results: Results, context: Context) -> None:
        follow(state, results)
