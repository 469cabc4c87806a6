"""What Auto asks of each of its methods, and what it tells them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...core._goal import WORST
from ...core._hooks import Context, Record, Results
from ..surrogate._archive import Archive

StateT = TypeVar("StateT")

GENERATION = 4  # This is the size of a generation that does not follow the number of workers.
EXACT_DIGITS = 12  # Values with at least this many significant digits count as not rounded.
FULL_MODEL = 24  # With more variables than this, a quadratic has too many terms to be fitted.


@dataclass
class Landscape(Record):
    """What has been measured of the objective."""

    digits: int  # the most significant digits that any value has had
    decimals: int  # and the most places after the point
    frame: np.ndarray | None = None  # the shape of its valley, as the trust region found it
    jitter: float = 0.0  # the noise estimate from almost equal points, as a share of the value
    mismatch: float | None = None  # the relative error of additivity, if the objective has it
    has_design: bool = False  # whether the initial design has ended


def is_exact(landscape: Landscape) -> bool:
    return landscape.digits >= EXACT_DIGITS


def count_digits(landscape: Landscape, losses: np.ndarray) -> None:
    """Raise the landscape's counts of digits and decimals to those that these values show."""
    for loss in losses[np.isfinite(losses)].tolist():
        mantissa, _, exponent = f"{abs(loss):.{EXACT_DIGITS + 1}e}".partition("e")
        digits = len(mantissa.replace(".", "").rstrip("0"))
        landscape.digits = max(landscape.digits, digits)
        landscape.decimals = max(landscape.decimals, digits - 1 - int(exponent))


@dataclass(kw_only=True)
class MethodContext(Context):
    """The context of a run that began with one method, and all that Auto knows.

    When the method proposes, `population_size` is how many points the generation still lacks.
    """

    archive: Archive
    approximation: Archive | None  # an earlier model's results, while they are of use
    landscape: Landscape
    is_modelled: bool  # whether surrogates are still worth their time

    @property
    def best_cost(self) -> np.complex128:
        return self.archive.costs.min(initial=WORST)

    @property
    def incumbent(self) -> np.ndarray:
        return self.archive.points[self.archive.costs.argmin()]

    @property
    def running(self) -> np.ndarray:
        return self._running() if self._running else self.archive.points[:0]

    @property
    def is_constrained(self) -> bool:
        return self.archive.outputs.shape[1] > self.n_objectives or self._excess is not None

    @property
    def is_integer(self) -> np.ndarray:
        return (self.levels > 0) & ~self.unordered

    @property
    def cells(self) -> np.ndarray:
        """The distance between neighbouring values of each coordinate; 0 for a continuum."""
        return np.where(self.levels > 0, 2 / np.maximum(self.levels, 1), 0)

    @property
    def is_misfit(self) -> bool:
        return self._residuals is not None

    @property
    def is_structured(self) -> bool:
        """Whether there are constraints or residuals, of which surrogates make the most."""
        return self.is_constrained or self.is_misfit

    def resolution(self, loss: float) -> float:
        """Return the rounding error or the jitter of a value near `loss`."""
        size, step = abs(float(loss)) if math.isfinite(loss) else 0.0, 0.0
        if self.landscape.digits and not is_exact(self.landscape):
            last = math.floor(math.log10(size)) + 1 - self.landscape.digits if size else -300
            step = 10.0 ** max(last, -self.landscape.decimals, -300)
        return max(step / 2, max(1e-15, self.landscape.jitter) * size)


class Method(ABC, Generic[StateT]):
    """Like an optimiser's hooks, but it makes its own first generation, and may have to wait."""

    name: str

    def needs_archive(self, context: MethodContext) -> bool:
        """Tell whether all of its results are to be kept, and not only a new incumbent."""
        return context.is_modelled

    @abstractmethod
    def start(self, context: MethodContext) -> StateT: ...

    @abstractmethod
    def propose(self, state: StateT, context: MethodContext) -> np.ndarray: ...

    def update(self, state: StateT, results: Results, context: MethodContext) -> None:
        """Take in its own results, or with a generation of -1 the user's."""
        return None

    def is_ready(self, state: StateT | None, context: MethodContext) -> bool:
        """Tell whether it can propose now. Its `state` is None until it has started."""
        return True

    def ended(self, state: StateT) -> np.complex128:
        """Return the best cost that was known when a start of its last ended; WORST if none has."""
        return WORST

    def favourite(self, state: StateT) -> np.ndarray | None:
        """Return the point that it believes to be best, whatever the noise has made of it."""
        return None
