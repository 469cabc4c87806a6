"""Random search."""

from typing import ClassVar

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._hooks import Context, Record, Results


@public
class RandomSearch(Optimizer):
    """Random search, by independent uniform points. It takes the parameters of `Optimizer`."""

    _several_objectives: ClassVar[bool] = True

    def _start(self, points: np.ndarray, context: Context) -> Record:
        return Record()

    def _propose(self, state: Record, context: Context) -> np.ndarray:
        return context.rng.uniform(-1, 1, (context.population_size, context.dim))

    def _update(self, state: Record, results: Results, context: Context) -> None:
        """Learn nothing."""
