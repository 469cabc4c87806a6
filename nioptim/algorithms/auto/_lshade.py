"""L-SHADE, as a method of Auto."""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Record, Results
from .. import _constants as c
from .._population import round_up
from ..baselines._de import DE, Evolution
from ._method import Brief, Method

_DE = DE()


@dataclass
class Evolving(Record):
    evolution: Evolution
    size: int


class LShade(Method[Evolving]):
    """It starts afresh: another method's local optimum would draw it into that valley."""

    name = "L-SHADE"

    def start(self, brief: Brief) -> Evolving:
        size = _DE._default_population_size(brief.dim, brief.max_evals)
        if brief.population_size > c.GENERATION:
            size = round_up(size, brief.population_size)
        return Evolving(_DE._start(brief.rng.uniform(-1, 1, (size, brief.dim)), brief), size)

    def propose(self, state: Evolving, brief: Brief) -> np.ndarray:
        brief.population_size = state.size
        is_first = brief.generation == 1
        return state.evolution.points.copy() if is_first else _DE._propose(state.evolution, brief)

    def update(self, state: Evolving, results: Results, brief: Brief) -> None:
        _DE._update(state.evolution, results, brief)
