"""Optimisers of the library, as methods of Auto."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._optimizer import Optimizer
from ...core._hooks import Record, Results
from .._population import round_up
from ._method import Brief, Method


@dataclass
class Borrowed(Record):
    inner: Any
    size: int
    first: np.ndarray | None  # its first generation, until that is proposed
    starts: int


class Evolving(Method[Borrowed]):
    """It starts afresh: another method's local optimum would draw it into that valley."""

    def __init__(self, optimizer: Optimizer, name: str) -> None:
        self.optimizer, self.name = optimizer, name

    def start(self, brief: Brief) -> Borrowed:
        usual = self.optimizer._default_population_size(brief.dim, brief.max_evals)
        size = max(4, usual if brief.population_size == 4 else round_up(usual, brief.population_size))
        first = brief.rng.uniform(-1, 1, (size, brief.dim))
        inner = self.optimizer._start(first.copy(), replace(brief, population_size=size))
        return Borrowed(inner, size, first, 0)

    def starts(self, state: Borrowed) -> int:
        return state.starts

    def propose(self, state: Borrowed, brief: Brief) -> np.ndarray:
        if state.first is not None:
            points, state.first = state.first, None
            return points
        brief.population_size, before = state.size, getattr(state.inner, "since", 0)
        points = self.optimizer._propose(state.inner, brief)
        state.starts += getattr(state.inner, "since", 0) != before
        return points

    def update(self, state: Borrowed, results: Results, brief: Brief) -> None:
        brief.population_size = state.size
        self.optimizer._update(state.inner, results, brief)
