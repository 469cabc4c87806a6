"""What Auto asks of each of its methods."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...core._hooks import Context, Results
from ._findings import Findings

SMALLEST = 4  # generation, unless the user fixes the size
StateT = TypeVar("StateT")


@dataclass(kw_only=True)
class Brief(Context):
    """The context of a run that began with one method, and what Auto has found out so far.

    When it proposes, `population_size` is how many points the generation still lacks.
    """

    findings: Findings


class Method(ABC, Generic[StateT]):
    """Like an optimiser's hooks, but it makes its own first generation, and may have to wait."""

    name: str  # for display only

    @abstractmethod
    def start(self, brief: Brief) -> StateT: ...

    @abstractmethod
    def propose(self, state: StateT, brief: Brief) -> np.ndarray: ...

    @abstractmethod
    def update(self, state: StateT, results: Results, brief: Brief) -> None:
        """Take in its own results, or with a generation of -1 the user's."""

    def is_ready(self, state: StateT) -> bool:
        return True

    def since(self, state: StateT) -> int:
        """Return the number of the proposal with which it last started afresh, if it has."""
        return 0

    def favourite(self, state: StateT, brief: Brief) -> np.ndarray | None:
        """Return the point that it believes to be best, whatever the noise has made of it."""
        return None
