"""L-SHADE, as a method of Auto."""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Record, Results
from .._population import round_up
from ..baselines._de import DE, Evolution
from ._method import GENERATION, Method, MethodContext

_DE = DE()


@dataclass
class Evolving(Record):
    evolution: Evolution
    size: int


class LShade(Method[Evolving]):
    """It starts afresh: another method's local optimum would draw it into that valley."""

    name = "L-SHADE"

    def start(self, context: MethodContext) -> Evolving:
        size = _DE._default_population_size(context.dim, context.max_evals)
        if context.population_size > GENERATION:
            size = round_up(size, context.population_size)
        return Evolving(_DE._start(context.rng.uniform(-1, 1, (size, context.dim)), context), size)

    def propose(self, state: Evolving, context: MethodContext) -> np.ndarray:
        context.population_size = state.size
        is_first = context.generation == 1
        return state.evolution.points.copy() if is_first else _DE._propose(state.evolution, context)

    def update(self, state: Evolving, results: Results, context: MethodContext) -> None:
        _DE._update(state.evolution, results, context)
