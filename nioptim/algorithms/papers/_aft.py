"""Ali Baba and the Forty Thieves, and its variants."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import worst_costs
from ...core._hooks import Context, Results
from .._population import Population, Published, keep_improvements, seated


@dataclass
class Thieves(Population):
    """AFT's state: `points` has each thief's personal best, and `latest` its last trial."""

    latest: np.ndarray


@dataclass
class CountingThieves(Thieves):
    latest_costs: np.ndarray
    streaks: np.ndarray  # successes in a row if positive, failures in a row if negative


@dataclass
class ChaoticThieves(Thieves):
    chaos: float


@public
class AFT(Published):
    """Ali Baba and the Forty Thieves (Braik et al., 2021).

    Thieves move around the best point, by the offsets between their latest trial, their own best
    and the best of a random thief (Marjaneh's plan). A few search at random. As in the authors'
    code, Eq. 5 draws once for each thief, and Eqs. 10 and 11 for each dimension. Points are
    clipped to the box, as the paper says. The defaults are the code's; the paper prints
    ``alpha0=1`` and ``beta1=2``. On an asymmetric box, its centre stands for the paper's origin.
    It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    unbiased : bool, optional
        True makes Eq. 10 sample around the best point instead of the box's centre, and puts a
        coordinate that leaves the box halfway between the best point and the bound.
    alpha0, alpha1 : float, default=2.0
        The tracking distance is ``alpha0 * exp(-alpha1 * s**alpha1)`` (Eq. 8), where s is the
        share of the budget used.
    beta0, beta1 : float, default=0.1 and 2.75
        The perception potential is ``beta0 * log(beta1 * s**beta0)`` (Eq. 9).
    start : {"uniform", "opposition"}, default="uniform"
        As for `ALO`.
    """

    alpha0: float = 2.0
    alpha1: float = 2.0
    beta0: float = 0.1
    beta1: float = 2.75

    def _start(self, points: np.ndarray, context: Context) -> Thieves:
        for name in ("alpha0", "alpha1", "beta0", "beta1"):
            check_number(name, getattr(self, name), high=1e6, positive=True)
        return Thieves(points, worst_costs(len(points)), points.copy())

    def _propose(self, state: Thieves, context: Context) -> np.ndarray:
        moved = self._move(state, context)
        if not self.unbiased:
            return moved
        best = state.points[state.costs.argmin()]
        return np.where(np.abs(moved) > 1, (best + np.sign(moved)) / 2, moved)

    def _update(self, state: Thieves, results: Results, context: Context) -> None:
        results = seated(results, state.costs)
        state.latest[results.slots] = results.points
        keep_improvements(state, results)

    def _move(self, state: Thieves, context: Context) -> np.ndarray:
        rng, (n, dim) = context.rng, state.points.shape
        best = state.points[state.costs.argmin()]
        distance = self._tracking_distance(state, context)
        informed, perceptive = self._cases(state, context)
        own = self._own_offsets(state, context, informed)
        plan = state.latest - state.points.take((rng.random(n) * n).astype(int), axis=0)  # Eq. 6

        draws = rng.random((3, n, dim))
        r1, r2, coin = np.where(informed, draws[:, :, :1], draws)
        # Eq. 11 subtracts what Eq. 5 adds. The sign is random, so one formula serves both.
        moved = best + (own * r1 + plan * r2) * np.copysign(distance, coin - 0.5)
        if np.count_nonzero(roams := informed & ~perceptive):
            roaming = distance * (2 * draws[0] - 1) + (best if self.unbiased else 0)  # Eq. 10
            return np.where(roams, roaming, moved)
        return moved

    def _own_offsets(self, state: Thieves, context: Context, informed: np.ndarray) -> np.ndarray:
        return state.points - state.latest

    def _tracking_distance(self, state: Thieves, context: Context) -> np.ndarray | float:
        return self.alpha0 * math.exp(-self.alpha1 * context.progress**self.alpha1)  # Eq. 8

    def _perception(self, context: Context) -> float:
        progress = max(context.progress, 1 / context.max_evals)
        return self.beta0 * (math.log(self.beta1) + self.beta0 * math.log(progress))  # Eq. 9

    def _cases(self, state: Thieves, context: Context) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each thief, whether r3 >= 0.5 and whether r4 > Pp."""
        shape = len(state.points), 1
        r3, r4 = context.rng.random(shape), context.rng.random(shape)
        return r3 >= 0.5, r4 > self._perception(context)


@public
class SAFT(AFT):
    """`AFT` with a self-adaptive tracking distance (Eqs. 15 to 19 of Braik et al., 2021).

    Each thief counts how many trials in a row were better, or worse, than its one before. Once a
    count exceeds `theta`, its tracking distance is multiplied by Eq. 18 with chance `p`, for that
    generation only. The paper's text has a draw above `p`, but its Table 6 improves as `p` falls,
    which fits a draw below. Eq. 19 takes the size of Pp, which can be negative. It also takes
    every parameter of `AFT`.

    Parameters
    ----------
    theta : int, default=3
        The count to exceed.
    p : float, default=0.2
        The chance of a longer step.
    """

    theta: int = 3
    p: float = 0.2

    def _start(self, points: np.ndarray, context: Context) -> CountingThieves:
        check_number("theta", self.theta, 0, whole=True)
        check_number("p", self.p, 0, 1)
        return CountingThieves(
            **vars(super()._start(points, context)),
            latest_costs=worst_costs(len(points)),
            streaks=np.zeros(len(points), dtype=int),
        )

    def _update(self, state: CountingThieves, results: Results, context: Context) -> None:  # type: ignore[override]
        mine = seated(results, state.costs)
        before, streaks = state.latest_costs[mine.slots], state.streaks[mine.slots]
        successes = (mine.costs < before) * (np.maximum(streaks, 0) + 1)  # Eq. 15
        failures = (mine.costs > before) * (np.maximum(-streaks, 0) + 1)  # Eq. 16
        state.streaks[mine.slots], state.latest_costs[mine.slots] = successes - failures, mine.costs
        super()._update(state, results, context)

    def _tracking_distance(self, state: CountingThieves, context: Context) -> np.ndarray:  # type: ignore[override]
        distance = max(float(super()._tracking_distance(state, context)), 1e-100)
        c = abs(math.log(distance / max(abs(self._perception(context)), 1e-100)))  # Eq. 19
        factor = c if c >= 1 else 2 / max(c, 1e-12)  # Eq. 18
        adapts = (np.abs(state.streaks) > self.theta) & (
            context.rng.random(len(state.points)) < self.p
        )
        return distance * np.where(adapts, factor, 1.0)[:, None]  # Eq. 17


@public
class HAFT(AFT):
    """`AFT` with a hierarchy of thieves (Eqs. 20 and 21 of Braik et al., 2021).

    The tracking distance is ``t0 / (1 + exp((s - 1/2) / step_length))``, where s is the share of
    the budget used, so `alpha0` and `alpha1` are not used. The medium layer is the thieves with
    the best personal bests, and shrinks linearly from all of them to one. Where one of them would
    follow Eq. 11, it follows Eq. 21, drawn for each dimension. It also takes the parameters of
    `AFT`.

    Parameters
    ----------
    t0 : float, default=1.0
        The first tracking distance.
    step_length : float, default=0.1
        The paper's L as a share of the budget.
    """

    t0: float = 1.0
    step_length: float = 0.1

    def _start(self, points: np.ndarray, context: Context) -> Thieves:
        check_number("t0", self.t0, high=1e6, positive=True)
        check_number("step_length", self.step_length, 1e-3)
        return super()._start(points, context)

    def _tracking_distance(self, state: Thieves, context: Context) -> float:
        return self.t0 / (1 + math.exp((context.progress - 0.5) / self.step_length))  # Eq. 20

    def _own_offsets(self, state: Thieves, context: Context, informed: np.ndarray) -> np.ndarray:
        n = len(state.points)
        medium = np.zeros((n, 1), dtype=bool)
        count = math.ceil(n * (1 - context.progress))
        medium[np.argsort(state.costs, kind="stable")[:count]] = True
        # Eq. 21 is Eq. 11 without this term.
        return np.where(medium & ~informed, 0, super()._own_offsets(state, context, informed))


def _piecewise(x: float, p: float = 0.4) -> float:
    x = min(x, 1 - x)  # the map is symmetric about one half
    return x / p if x < p else (x - p) / (0.5 - p)


_MAPS: dict[str, Callable[[float], float]] = {  # Table 8
    "iterative": lambda x: math.sin(0.7 * math.pi / x),
    "circle": lambda x: (x + 0.2 - 0.5 / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1,
    "logistic": lambda x: 4 * x * (1 - x),
    "piecewise": _piecewise,
}


@public
class CAFT(AFT):
    """`AFT` whose cases are chosen by a chaotic map (section 7.6 of Braik et al., 2021).

    One sequence, advanced once for each thief, replaces the draw r3 that chooses between Eq. 11
    and the other two cases. The iterative map's values are rescaled from (-1, 1) to (0, 1). A
    value within 1e-9 of zero or one, where the maps stall or lose all their digits, is replaced
    by a uniform draw: from 0.7, the iterative map falls there at once. It also takes every
    parameter of `AFT`.

    Parameters
    ----------
    chaotic_map : {"logistic", "iterative", "circle", "piecewise"}, default="logistic"
        The map, from the paper's Table 8.
    chaos_start : float, default=0.7
        The sequence's first value.
    """

    chaotic_map: str = "logistic"
    chaos_start: float = 0.7

    def _start(self, points: np.ndarray, context: Context) -> ChaoticThieves:
        check_option("chaotic_map", self.chaotic_map, list(_MAPS))
        check_number("chaos_start", self.chaos_start, 1e-9, 1)
        thieves = super()._start(points, context)
        return ChaoticThieves(**vars(thieves), chaos=float(self.chaos_start))

    def _cases(self, state: ChaoticThieves, context: Context) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        _, perceptive = super()._cases(state, context)
        advance, sequence = _MAPS[self.chaotic_map], []
        for _ in perceptive:
            state.chaos = advance(state.chaos)
            if not 1e-9 < abs(state.chaos) < 1 - 1e-9:
                state.chaos = context.rng.uniform(0.01, 0.99)
            sequence.append([state.chaos])
        return np.array(sequence) >= (0 if self.chaotic_map == "iterative" else 0.5), perceptive
