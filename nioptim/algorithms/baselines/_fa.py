"""The firefly algorithm."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, reflected, seated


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
