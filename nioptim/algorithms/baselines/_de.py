"""Differential evolution: classic, and L-SHADE."""

from dataclasses import dataclass

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import half_gain, has_value, violation_of, worst_costs
from ...core._hooks import Context, Record, Results
from .._population import Population, keep_improvements, seated, some_coordinates

# Tanabe and Fukunaga's tuned values.
_MEMORY, _PBEST_SHARE, _ARCHIVE_RATE, _MEMBERS_PER_DIM, _LAST_SIZE = 6, 0.11, 2.6, 18, 4
_REMEMBERED = 8  # proposals whose F and CR are kept, for results that come late


@dataclass
class Rates(Record):
    """What one proposal drew for each member."""

    generation: int
    members: np.ndarray
    f: np.ndarray
    cr: np.ndarray


@dataclass
class Evolution(Population):
    members: np.ndarray  # their first slots, which stay as others leave
    archive: np.ndarray  # parents that were replaced
    f: np.ndarray  # the memories of successful rates
    cr: np.ndarray
    turn: int  # the memory to be overwritten next
    drawn: list[Rates]


@public
class DE(Optimizer):
    """Differential evolution: L-SHADE (Tanabe and Fukunaga, 2014) or Storn and Price's (1997).

    L-SHADE adapts its two rates, here without the rule that freezes CR at zero, and shrinks its
    population linearly to four. By default that starts at 18 for each variable or a 140th of the
    budget, whichever is less, but no lower than other optimisers' default. A coordinate that
    leaves the box goes halfway from its parent to the bound. It also takes every parameter of
    `Optimizer`.

    Parameters
    ----------
    variant : {"lshade", "classic"}, default="lshade"
        "classic" is DE/rand/1/bin.
    mutation : float, default=0.5
        The scale factor F. For L-SHADE, where its adaptation starts.
    crossover : float, optional
        The crossover rate CR; 0.9 by default. For L-SHADE, where its adaptation starts; 0.5.
    """

    variant: str = "lshade"
    mutation: float = 0.5
    crossover: float | None = None

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        usual = super()._default_population_size(dim, max_evals)
        if self.variant == "classic":
            return usual
        return max(usual, min(_MEMBERS_PER_DIM * dim, max_evals // 140))

    def _start(self, points: np.ndarray, context: Context) -> Evolution:
        check_option("variant", self.variant, ("lshade", "classic"))
        check_number("mutation", self.mutation, high=2, positive=True)
        check_number("crossover", self.crossover, 0, 1, optional=True)
        check_number("population_size", len(points), _LAST_SIZE)
        usual = 0.9 if self.variant == "classic" else 0.5
        return Evolution(
            points,
            worst_costs(len(points)),
            members=np.arange(len(points)),
            archive=points[:0].copy(),
            f=np.full(_MEMORY, float(self.mutation)),
            cr=np.full(_MEMORY, usual if self.crossover is None else float(self.crossover)),
            turn=0,
            drawn=[],
        )

    def _propose(self, state: Evolution, context: Context) -> np.ndarray:
        rng = context.rng
        if self.variant == "classic":
            x = state.points
            first, second, third = _others(rng, len(x), [len(x)] * 3)
            mutants, cr = x[first] + self.mutation * (x[second] - x[third]), state.cr[0]
        else:
            _shrink(state, context)
            x = state.points
            f, cr = _draw_rates(state, context)
            elite = np.argsort(state.costs, kind="stable")[: max(2, round(_PBEST_SHARE * len(x)))]
            pool = np.concatenate([x, state.archive])
            first, second = _others(rng, len(x), [len(x), len(pool)])
            pbest = x[elite[rng.integers(len(elite), size=len(x))]]
            mutants = x + f * (pbest - x + x[first] - pool[second])  # current-to-pbest/1
        mutants = np.where(np.abs(mutants) > 1, (x + np.sign(mutants)) / 2, mutants)
        return np.where(some_coordinates(rng, x.shape, cr), mutants, x)

    def _update(self, state: Evolution, results: Results, context: Context) -> None:
        drawn = [rates for rates in state.drawn if rates.generation == results.generation]
        if not drawn:
            keep_improvements(state, seated(results, state.costs))
            return
        rates = drawn[-1]
        members = rates.members[results.slots]
        results = results[np.flatnonzero(np.isin(members, state.members))]
        f, cr = rates.f[results.slots], rates.cr[results.slots]
        results.slots = np.searchsorted(state.members, rates.members[results.slots])

        old = state.costs[results.slots]
        wins = results.costs < old
        if wins.any():
            state.archive = np.concatenate([state.archive, state.points[results.slots[wins]]])
            _adapt(state, f[wins], cr[wins], _gains(old[wins], results.costs[wins]))
        keep_improvements(state, results)


def _others(rng: np.random.Generator, n: int, sizes: list[int]) -> list[np.ndarray]:
    """Draw an index below each size for every member, all different from it and each other."""
    taken = [np.arange(n)]
    for size in sizes:
        index = rng.integers(size - len(taken), size=n)
        for used in np.sort(taken, axis=0):
            index += index >= used
        taken.append(index)
    return taken[1:]


def _shrink(state: Evolution, context: Context) -> None:
    """Reduce the population linearly with the budget used, and the archive with it."""
    size = round(
        context.population_size + context.progress * (_LAST_SIZE - context.population_size)
    )
    if size < len(state.points):
        kept = np.sort(np.argsort(state.costs, kind="stable")[:size])
        state.points, state.costs = state.points[kept], state.costs[kept]
        state.members = state.members[kept]
    if len(state.archive) > (capacity := round(_ARCHIVE_RATE * len(state.points))):
        state.archive = state.archive[context.rng.permutation(len(state.archive))[:capacity]]


def _draw_rates(state: Evolution, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's F and CR, drawn once a generation around the success history."""
    rng, n = context.rng, len(state.points)
    if state.drawn and state.drawn[-1].generation == context.generation:  # more, for screening
        return state.drawn[-1].f[:, None], state.drawn[-1].cr[:, None]
    memory = rng.integers(_MEMORY, size=n)
    cr = np.clip(rng.normal(state.cr[memory], 0.1), 0, 1)
    # Cauchy around the remembered F, given that it is positive.
    angle = rng.uniform(np.arctan(-state.f[memory] / 0.1), np.pi / 2)
    f = np.clip(state.f[memory] + 0.1 * np.tan(angle), 1e-6, 1)
    rates = Rates(context.generation, state.members, f, cr)
    state.drawn = [*state.drawn[1 - _REMEMBERED :], rates]
    return f[:, None], cr[:, None]


def _gains(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return a weight for each success: its gain in value, or 1 if some gain is not in value."""
    if not (has_value(old).all() and (violation_of(old) == violation_of(new)).all()):
        return np.ones(len(old))
    gains = half_gain(old, new)
    return gains / gains.max() if gains.max() > 0 else np.ones(len(old))


def _adapt(state: Evolution, f: np.ndarray, cr: np.ndarray, weights: np.ndarray) -> None:
    """Write the weighted means of the successful F and CR into the success history."""
    for memory, rates in ((state.f, f), (state.cr, cr)):
        memory[state.turn] = weights @ rates**2 / max(weights @ rates, 1e-300)  # Lehmer's mean
    state.turn = (state.turn + 1) % _MEMORY
