"""Optimisers of the library, as methods of Auto."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._optimizer import Optimizer
from ...core._hooks import Record, Results
from .._population import round_up
from ..baselines._cmaes import CMAES
from ._method import SMALLEST, Brief, Method


@dataclass
class Borrowed(Record):
    inner: Any  # the optimiser's state
    size: int
    first: np.ndarray | None  # its first generation, until that is proposed


class Evolving(Method[Borrowed]):
    """It starts afresh: another method's local optimum would draw it into that valley."""

    def __init__(self, optimizer: Optimizer, name: str) -> None:
        self.optimizer, self.name = optimizer, name

    def start(self, brief: Brief) -> Borrowed:
        size = max(SMALLEST, self.optimizer._default_population_size(brief.dim, brief.max_evals))
        if brief.population_size != SMALLEST:
            size = round_up(size, brief.population_size)
        first, brief.population_size = brief.rng.uniform(-1, 1, (size, brief.dim)), size
        return Borrowed(self.optimizer._start(first.copy(), brief), size, first)

    def propose(self, state: Borrowed, brief: Brief) -> np.ndarray:
        points, state.first, brief.population_size = state.first, None, state.size
        return self.optimizer._propose(state.inner, brief) if points is None else points

    def update(self, state: Borrowed, results: Results, brief: Brief) -> None:
        brief.population_size = state.size
        self.optimizer._update(state.inner, results, brief)


class EvolvingStrategy(Evolving):
    def __init__(self) -> None:
        super().__init__(CMAES(), "CMA-ES")

    def since(self, state: Borrowed) -> int:
        return state.inner.since
