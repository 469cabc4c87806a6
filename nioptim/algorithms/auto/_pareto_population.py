"""A population for several objectives, which survives by hypervolume."""

from dataclasses import dataclass, replace

import numpy as np

from ...core._fronts import layers
from ...core._hooks import Record, Results
from .._population import Contenders, joined, take
from ..surrogate._archive import without_penalties
from ..surrogate._hypervolume import survivors
from ._method import Method, MethodContext
from ._offspring import N_OPERATORS, offspring

MEMBERS = 10, 27  # The population has these many members for each objective, at first and at last.
MANY_MEMBERS = 70, 130  # With more than three objectives, it has these many in all.
OPERATOR_CHANCES = 0.05, 0.05, 0.17, 0.28  # Each has at least this chance. The rest go by success.
FADING = 0.95  # The count of that success is multiplied by this in each generation.
JUMPS = -1.5, -0.1  # The scale of a jump lies between these powers of ten.
ENDS = 0.25  # This share of the children has a parent that is best in one objective.
REMEMBERED = 64  # The operators of this many generations are remembered, for late results.


@dataclass
class Operators(Record):
    """The operator that made each point of one proposal."""

    generation: int
    operators: np.ndarray


@dataclass
class Members(Contenders):
    drawn: list[Operators]
    tries: np.ndarray  # by operator, fading
    successes: np.ndarray


class ParetoPopulation(Method[Members]):
    """Operators are drawn by how often their children have survived."""

    name = "population"

    def start(self, context: MethodContext) -> Members:
        archive, ones = without_penalties(context.archive, context), np.ones(N_OPERATORS)
        losses = np.nan_to_num(archive.outputs[:, : context.n_objectives], nan=np.inf)
        state = Members(archive.points, archive.costs, losses, [], ones, ones)
        take(state, state, survivors(state.costs, losses, _size(context), context.rng))
        return state

    def propose(self, state: Members, context: MethodContext) -> np.ndarray:
        rng, count = context.rng, max(context.population_size, len(state.costs) // 2)
        rates = state.successes / state.tries
        chances = OPERATOR_CHANCES + (1 - sum(OPERATOR_CHANCES)) * rates / rates.sum()
        operators = rng.choice(N_OPERATORS, count, p=chances)
        state.drawn = [*state.drawn[-REMEMBERED:], Operators(context.generation, operators)]
        fronts = layers(state.costs, state.losses)
        first, second = rng.integers(len(fronts), size=(2, count))
        parents = np.where(fronts[first] <= fronts[second], first, second)
        # Few children of an end survive, but it is there that a rugged objective is improved.
        ends = state.losses.argmin(axis=0)
        parents = np.where(rng.random(count) < ENDS, ends[first % len(ends)], parents)
        return offspring(state.points, parents, operators, JUMPS, rng)

    def update(self, state: Members, results: Results, context: MethodContext) -> None:
        pool = joined(state, replace(results, points=context.snap(results.points)))
        kept = survivors(pool.costs, pool.losses, _size(context), context.rng)
        take(state, pool, kept)
        for drawn in state.drawn:
            if drawn.generation == results.generation:
                operators = drawn.operators[results.slots]
                winners = operators[kept[kept < len(operators)]]
                state.tries = (
                    FADING * state.tries + np.bincount(operators, None, N_OPERATORS) + 0.05
                )
                state.successes = (
                    FADING * state.successes + np.bincount(winners, None, N_OPERATORS) + 0.01
                )


def _size(context: MethodContext) -> int:
    """Return the population's size: small to converge fast, then large to fill the front."""
    if context.n_objectives > 3:  # too few would lose whole sides of it
        return round(np.interp(context.progress, [0, 1], MANY_MEMBERS))
    return round(np.interp(context.progress, [0, 1], MEMBERS) * context.n_objectives)
