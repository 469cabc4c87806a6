"""Moth-flame optimisation."""

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Pack, follow, reflected


@public
class MFO(Optimizer):
    """Moth-flame optimisation (Mirjalili, 2015).

    The flames are the best points so far, and fall in number to one. Each moth moves to a point on
    a logarithmic spiral around its flame. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    spiral : float, default=1.0
        The paper's b, which sets the spiral's shape.
    """

    spiral: float = 1.0

    def _start(self, points: np.ndarray, context: Context) -> Pack:
        check_number("spiral", self.spiral, 0, 100)
        return Pack(points, worst_costs(len(points)), points.copy())

    def _propose(self, state: Pack, context: Context) -> np.ndarray:
        moths, n = state.positions, len(state.positions)
        count = round(n - context.progress * (n - 1))  # Eq. 3.14
        flames = state.points[np.minimum(np.arange(n), count - 1)]
        t = context.rng.uniform(-1 - context.progress, 1, moths.shape)
        turn = np.exp(self.spiral * t) * np.cos(2 * np.pi * t)
        return reflected(np.abs(flames - moths) * turn + flames)  # Eqs. 3.12 and 3.13

    def _update(self, state: Pack, results: Results, context: Context) -> None:
        follow(state, results)
