"""The Ant Lion Optimizer and its variants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, Published, keep_best, keep_newest, signs
from ._walks import deal, deal_flights, new_flights, new_pool

_CENTRED = np.array([-1.0, 1.0]).reshape(2, 1, 1, 1)


@dataclass
class Antlions(Population):
    walks: Any  # `Walks` or `Flights`


@public
class ALO(Published):
    """The Ant Lion Optimizer (Mirjalili, 2015).

    Each ant is the mean of two random walks in shrinking traps: one around an antlion chosen by
    roulette, and one around the elite. The best of the antlions and ants survive. As in the
    author's code, each end of a trap takes a random sign. Roulette weights fall linearly with
    rank, because the paper's 1/f breaks on zero and negative values.

    The equations apply to the box scaled onto [-1, 1], so on an asymmetric box its centre stands
    for the paper's origin. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    unbiased : bool, optional
        True centres each trap on its antlion. The published signs are shared by all dimensions,
        so half of the walks run along the box's diagonal.
    stages : tuple of float, default=(0.1, 0.5, 0.75, 0.9, 0.95)
        The shares of the budget after which the traps' exponent w becomes 2, 3, 4 and so on.
    survivors : {"best", "ants"}, default="best"
        The paper keeps the best of the antlions and ants. The author's code never refreshes the
        antlions' fitness, so there the new ants and the elite survive in effect.
    walk : {"steps", "levy"}, default="steps"
        "levy" gives the walks heavy-tailed steps in place of +1 and -1, as the paper proposes.
    start : {"uniform", "opposition"}, default="uniform"
        "opposition" also evaluates each first point's mirror image through the box's centre, and
        keeps the better half (Rahnamayan, Tizhoosh and Salama, 2008).
    """

    stages: tuple[float, ...] = (0.1, 0.5, 0.75, 0.9, 0.95)
    survivors: str = "best"
    walk: str = "steps"

    def _start(self, points: np.ndarray, context: Context) -> Antlions:
        for stage in self.stages:
            check_number("each of stages", stage, 0, 1)
        check_option("survivors", self.survivors, ("best", "ants"))
        check_option("walk", self.walk, ("steps", "levy"))
        generations = max(2, -(-context.max_evals // len(points)))
        make_pool = new_flights if self.walk == "levy" else new_pool
        walks = make_pool(max(1024, 2 * points.size), generations, context.rng)
        return Antlions(points, worst_costs(len(points)), walks)

    def _propose(self, state: Antlions, context: Context) -> np.ndarray:
        rng, progress = context.rng, context.progress
        chosen = self._choose(state, context)
        n, dim = chosen.shape[1], context.dim
        walks = (deal_flights if self.walk == "levy" else deal)(
            state.walks, progress, (2, n, dim), rng
        )
        ends = _CENTRED if self.unbiased else signs(rng, (2, 2, n, 1))
        traps = ends / self._ratio(progress, (2, n, 1), rng)  # Eqs. 2.10 and 2.11
        low, high = traps[0], traps[1]
        around = state.points.take(chosen, axis=0)  # Eqs. 2.7 to 2.9, in place for speed
        around += low
        walks *= high - low
        around += walks
        return self._combine(around[0], around[1], state, rng)

    def _choose(self, state: Antlions, context: Context) -> np.ndarray:
        """Return two rows of indices: each ant's antlion by roulette, and its elite."""
        # The antlions are sorted, so the elite is the first. The square root gives the k-th a
        # chance in proportion to n - k - 1/2.
        n = len(state.points)
        chosen = np.zeros((2, n), dtype=np.intp)
        chosen[0] = (n - 1e-9) * (1.0 - np.sqrt(context.rng.random(n)))
        return chosen

    def _update(self, state: Antlions, results: Results, context: Context) -> None:
        if self.survivors == "ants":
            keep_newest(state, results, elites=1)
        else:
            keep_best(state, results)  # Eq. 2.12, as the paper's appendix does it

    def _ratio(self, progress: float, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        """Return I, by which each walk's trap is smaller than the box."""
        passed = sum([progress > stage for stage in self.stages])
        if not passed:
            return 1.0
        return 1 + 10.0 ** (passed + 1) * progress * self._weight(progress, shape, rng)

    def _weight(self, progress: float, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        return 1.0

    def _combine(
        self, first: np.ndarray, second: np.ndarray, state: Antlions, rng: np.random.Generator
    ) -> np.ndarray:
        return (first + second) * 0.5  # Eq. 2.13


@public
class EALO(ALO):
    """The exponential-weighted Ant Lion Optimizer (Chen et al., 2022).

    `ALO` whose traps shrink by ``I = 1 + 10^w s exp(s) U eta`` (Eq. 12), where s is the share of
    the budget used and U is uniform. The 1, and I = 1 until the first stage, are as in `ALO`; the
    printed equation has neither. It also takes every parameter of `ALO`.

    Parameters
    ----------
    eta : float, default=20.0
        How much faster the traps shrink.
    draw : {"walk", "ant", "generation"}, default="walk"
        How often U is drawn. The paper's formula leaves it open.
    """

    eta: float = 20.0
    draw: str = "walk"

    def _start(self, points: np.ndarray, context: Context) -> Antlions:
        check_number("eta", self.eta, 0, 1e100)
        check_option("draw", self.draw, ("walk", "ant", "generation"))
        return super()._start(points, context)

    def _weight(
        self, progress: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        draws = {"walk": shape, "ant": shape[1:], "generation": (1,)}[self.draw]
        return np.exp(progress) * rng.random(draws) * self.eta


@public
class SaALO(ALO):
    """The sine-weighted Ant Lion Optimizer (Liu et al., 2020, as in Eq. 13 of Chen et al., 2022).

    `ALO` whose traps shrink by ``I = 1 + 10^w s (0.5 + sin(s U pi / 2))``, where s is the share
    of the budget used and U is uniform, drawn for each walk. The 1 is added as in `EALO`. It
    takes the parameters of `ALO`.
    """

    def _weight(
        self, progress: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        return 0.5 + np.sin(progress * rng.random(shape) * np.pi / 2)


@public
class IALO(ALO):
    """The Ant Lion Optimizer with vector projection.

    `ALO` whose ant is one walk projected onto the other, either way with equal chance (Eq. 10).
    A projection pulls towards the box's centre and diagonal, which is where its published gains
    come from. With ``unbiased=True``, the traps are centred and the offsets of the walks from a
    random antlion are projected. It takes the parameters of `ALO`.
    """

    def _combine(
        self, first: np.ndarray, second: np.ndarray, state: Antlions, rng: np.random.Generator
    ) -> np.ndarray:
        n = len(first)
        swap = rng.random((n, 1)) < 0.5
        origin = state.points[rng.integers(n, size=n)] if self.unbiased else 0.0
        a, b = np.where(swap, second, first) - origin, np.where(swap, first, second) - origin
        length = np.sum(b * b, axis=1, keepdims=True)
        return origin + b * np.sum(a * b, axis=1, keepdims=True) / np.where(length > 0, length, 1)
