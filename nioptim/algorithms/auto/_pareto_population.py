"""A population for several objectives, which survives by hypervolume."""

from dataclasses import dataclass, replace

import numpy as np

from ...core._fronts import layers
from ...core._hooks import Record, Results
from .. import _constants as c
from .._population import Contenders, joined, take
from ..surrogate._archive import without_penalties
from ..surrogate._hypervolume import survivors
from ._method import Brief, Method
from ._offspring import N_OPERATORS, offspring


@dataclass
class Operators(Record):
    """Those that made one proposal."""

    generation: int
    operators: np.ndarray


@dataclass
class Breeding(Contenders):
    drawn: list[Operators]
    tries: np.ndarray  # by operator, fading
    successes: np.ndarray


class ParetoPopulation(Method[Breeding]):
    """Operators are drawn by how often their children have survived."""

    name = "population"

    def start(self, brief: Brief) -> Breeding:
        archive, ones = without_penalties(brief.archive, brief), np.ones(N_OPERATORS)
        losses = np.nan_to_num(archive.outputs[:, : brief.n_objectives], nan=np.inf)
        state = Breeding(archive.points, archive.costs, losses, [], ones, ones)
        take(state, state, survivors(state.costs, losses, _size(brief), brief.rng))
        return state

    def propose(self, state: Breeding, brief: Brief) -> np.ndarray:
        rng, count = brief.rng, max(brief.population_size, len(state.costs) // 2)
        rates = state.successes / state.tries
        chances = c.OPERATOR_CHANCES + (1 - sum(c.OPERATOR_CHANCES)) * rates / rates.sum()
        operators = rng.choice(N_OPERATORS, count, p=chances)
        state.drawn = [*state.drawn[-c.REMEMBERED :], Operators(brief.generation, operators)]
        fronts = layers(state.costs, state.losses)
        first, second = rng.integers(len(fronts), size=(2, count))
        parents = np.where(fronts[first] <= fronts[second], first, second)
        # Few children of an end survive, but it is there that a rugged objective is improved.
        ends = state.losses.argmin(axis=0)
        parents = np.where(rng.random(count) < c.ENDS, ends[first % len(ends)], parents)
        return offspring(state.points, parents, operators, rng)

    def update(self, state: Breeding, results: Results, brief: Brief) -> None:
        rivals = joined(state, replace(results, points=brief.snap(results.points)))
        kept = survivors(rivals.costs, rivals.losses, _size(brief), brief.rng)
        take(state, rivals, kept)
        for drawn in state.drawn:
            if drawn.generation == results.generation:
                operators = drawn.operators[results.slots]
                winners = operators[kept[kept < len(operators)]]
                state.tries = (
                    c.FADING * state.tries + np.bincount(operators, None, N_OPERATORS) + 0.05
                )
                state.successes = (
                    c.FADING * state.successes + np.bincount(winners, None, N_OPERATORS) + 0.01
                )


def _size(brief: Brief) -> int:
    """Few members converge fast, and many then fill the front."""
    if brief.n_objectives > 3:  # too few would lose whole sides of it
        return round(np.interp(brief.progress, [0, 1], c.MANY_MEMBERS))
    return round(np.interp(brief.progress, [0, 1], c.MEMBERS) * brief.n_objectives)
