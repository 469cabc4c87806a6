"""The Arithmetic Optimization Algorithm."""

import warnings

import numpy as np

from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, Published, keep_best, signs, some_coordinates

_EPSILON = np.finfo(float).eps


@public
class AOA(Published):
    """The Arithmetic Optimization Algorithm (Abualigah et al., 2021).

    Each coordinate of a new point is the best point's, divided, multiplied, lowered or raised by
    a shrinking step. The defaults are those of the authors' code; the paper prints ``mu=0.5``,
    ``moa_max=0.9`` and ``explore="above"``. The best point is updated once a generation.

    As published it works in your own coordinates and is drawn to their origin. Where the optimum
    lies elsewhere it does little better than random search, so it warns until `unbiased` is set.
    It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    unbiased : bool, optional
        True multiplies or divides the offset between two of the best points so far and adds it to
        the best. Or it adds or subtracts, in about two coordinates, a random share of the
        half-width times MOP to a random power up to four. `mu` is not used.
    alpha : float, default=5.0
        The exponent of MOP, the math optimiser probability (Eq. 4).
    mu : float, default=0.499
        The step is ``low + mu * (high - low)``: exactly zero at 0.5 on a symmetric box.
    moa_min, moa_max : float, default=0.2 and 1.0
        The ends of MOA, the math optimiser accelerated function (Eq. 2).
    explore : {"below", "above"}, default="below"
        Whether to multiply and divide when a uniform draw is below MOA, or above it.
    start : {"uniform", "opposition"}, default="uniform"
        As for `ALO`.
    """

    alpha: float = 5.0
    mu: float = 0.499
    moa_min: float = 0.2
    moa_max: float = 1.0
    explore: str = "below"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("alpha", self.alpha, positive=True)
        for name in ("mu", "moa_min", "moa_max"):
            check_number(name, getattr(self, name), 0, 1)
        check_option("explore", self.explore, ("below", "above"))
        if self.unbiased is None:
            warnings.warn(
                "AOA as published is drawn to the origin, and fails when the optimum lies "
                "elsewhere. Pass unbiased=True for a form that works anywhere, or "
                "unbiased=False to keep the published one without this warning.",
                stacklevel=1,  # one place, so Python shows it once
            )

    def _start(self, points: np.ndarray, context: Context) -> Population:
        return Population(points, worst_costs(len(points)))

    def _propose(self, state: Population, context: Context) -> np.ndarray:
        moa = self.moa_min + context.progress * (self.moa_max - self.moa_min)  # Eq. 2
        mop = 1 - context.progress ** (1 / self.alpha)  # Eq. 4
        move = self._move_anywhere if self.unbiased else self._move_as_published
        return move(state, context, moa, mop)

    def _update(self, state: Population, results: Results, context: Context) -> None:
        keep_best(state, results)

    def _explores(self, draws: np.ndarray, moa: float) -> np.ndarray:
        return draws < moa if self.explore == "below" else draws > moa

    def _move_as_published(
        self, state: Population, context: Context, moa: float, mop: float
    ) -> np.ndarray:
        low, high = context.low, context.high
        half_low, half_high = low / 2, high / 2  # whose sum and difference cannot overflow
        middle, half = half_low + half_high, np.maximum(half_high - half_low, 1e-300)
        best, step = middle + half * state.points[0], high * self.mu + low * (1 - self.mu)
        with np.errstate(over="ignore"):  # infinity is clipped like anything else
            divided, multiplied = best * step / (mop + _EPSILON), best * mop * step  # Eq. 3
            shift = mop * step
            outcomes = np.array([divided, multiplied, best - shift, best + shift])  # Eq. 5
            outcomes = ((outcomes - middle) / half).clip(-1.0, 1.0)
        r1, r2 = context.rng.random(state.points.shape), context.rng.random(state.points.shape)
        operator = np.where(self._explores(r1, moa), 0, 2) + (r2 >= 0.5)
        return outcomes.take(operator * context.dim + np.arange(context.dim))

    def _move_anywhere(
        self, state: Population, context: Context, moa: float, mop: float
    ) -> np.ndarray:
        rng, shape = context.rng, state.points.shape
        n = shape[0]
        offsets = state.points[rng.integers(n, size=n)] - state.points[rng.integers(n, size=n)]
        scaled = offsets * rng.uniform(0.3, 1, shape) ** signs(rng, shape)  # multiply or divide
        # Long steps leave a basin and short ones refine it, so each point draws its own scale.
        reach = mop ** rng.uniform(0, 4, (n, 1))
        nudged = some_coordinates(rng, shape, 1 / context.dim) * rng.uniform(-1, 1, shape) * reach
        return state.points[0] + np.where(self._explores(rng.random((n, 1)), moa), scaled, nudged)
