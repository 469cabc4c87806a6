"""The grey wolf optimiser."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Pack, follow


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
