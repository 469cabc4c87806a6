"""NSGA-II, the usual multi-objective baseline."""

from typing import ClassVar

import numpy as np

from ..._public import public
from ...core._fronts import layers, scaled
from ...core._goal import is_feasible
from ...core._hooks import Context, Results
from .._population import Contenders, joined, new_contenders, take
from ._ga import GA


@public
class NSGA2(GA):
    """NSGA-II (Deb et al., 2002), the multi-objective non-dominated sorting genetic algorithm.

    `GA` whose members are ranked by their Pareto fronts, and within a front by crowding distance.
    Crossover mixes each variable with chance one half. By default the population is 100, or a
    tenth of a budget below 1,000. It takes the parameters of `GA`, with 20 as the default
    ``crossover_index``.
    """

    crossover_index: float = 20.0

    _several_objectives: ClassVar[bool] = True

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return min(100, max(4, max_evals // 10))

    def _start(self, points: np.ndarray, context: Context) -> Contenders:
        return new_contenders(super()._start(points, context).points, context)

    def _blend(
        self, mother: np.ndarray, father: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        blend = super()._blend(mother, father, rng)
        return np.where(rng.random(mother.shape) < 0.5, blend, mother)

    def _update(self, state: Contenders, results: Results, context: Context) -> None:  # type: ignore[override]
        pool = joined(state, results)
        fronts, crowding = layers(pool.costs, pool.losses), np.zeros(len(pool.costs))
        last = np.sort(fronts)[len(state.costs) - 1]
        for front in np.unique(fronts[is_feasible(pool.costs) & (fronts <= last)]):
            crowding[fronts == front] = crowding_distances(pool.losses[fronts == front])
        take(state, pool, np.lexsort([-crowding, fronts])[: len(state.costs)])


def crowding_distances(front: np.ndarray) -> np.ndarray:
    order = front.argsort(axis=0, kind="stable")
    ordered = np.take_along_axis(scaled(front, front), order, axis=0)
    gaps = np.full(front.shape, np.inf)
    np.put_along_axis(gaps, order[1:-1], ordered[2:] - ordered[:-2], axis=0)
    return gaps.sum(axis=1)
