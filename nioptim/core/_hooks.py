"""All that a run knows of an algorithm, and all that the algorithm knows of its run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .._public import public
from ._goal import loss_of

# Given trials' ids and a number of segments, it returns a table for each argument of a maximum, or
# none if they are not known. A row has one number, or the greatest in each segment of a curve.
PieceReader = Callable[[np.ndarray, int], list[np.ndarray]]


@public
class State(SimpleNamespace):
    """All that an algorithm remembers, as attributes.

    Attributes may be arrays, numbers, strings, None, other states, or lists of these, so that
    storage needs no pickle.
    """


if TYPE_CHECKING:  # mypy lets a namespace have any attribute, and would then check nothing
    _Declared = object
else:
    _Declared = State


class Record(_Declared):
    """A `State` with declared fields: subclass it as a dataclass, and give it no methods.

    A file or a pickle keeps only the fields, and gives them back as a plain `State`.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (), vars(self)


def overwrite(state: Record, fresh: Record) -> None:
    """Give a state new fields in place, since the hooks cannot replace it."""
    vars(state).update(vars(fresh))


class Demand(NamedTuple):
    """How trials are being asked for, to which an algorithm may suit its generations."""

    workers: int = 0  # How many trials will run at once; 0 if the history must not depend on that.
    one_by_one: bool = False  # Whether each trial is asked for only when a worker is free.
    is_reproducible: bool = False  # Whether the run is to keep its size if its workers change.


@public
@dataclass
class Context:
    """What an algorithm may know of its run.

    Attributes
    ----------
    rng : numpy.random.Generator
        The only source of randomness that a hook may use.
    dim : int
        The dimension of the cube [-1, 1]^dim, which leaves out variables that have one value.
    population_size : int
        The size of the first generation.
    max_evals : int
        The budget.
    used : int
        How much of the budget has been handed out.
    generation : int
        How many proposals came before the one being made. The first generation is number 0.
    noisy : bool
        Whether one point may give different values.
    levels : ndarray of shape (dim,)
        How many values each coordinate has; 0 for a continuum.
    unordered : ndarray of shape (dim,)
        True where neighbouring values are no more alike than distant ones.
    low, high : ndarray of shape (dim,)
        The user's coordinates of the cube's corners.
    snap : callable
        Clips rows of points and moves their discrete coordinates to the middles of their cells.
    repair : callable
        Moves rows of points that break a cheap constraint to the nearest that do not, where it
        finds such points.
    n_given : int
        How many of the run's first points are the user's ``x0``.
    n_objectives : int
        How many columns `Results.losses` has.
    """

    rng: np.random.Generator
    dim: int
    population_size: int
    max_evals: int
    used: int
    generation: int
    noisy: bool
    levels: np.ndarray
    unordered: np.ndarray
    low: np.ndarray
    high: np.ndarray
    snap: Callable[[np.ndarray], np.ndarray]
    repair: Callable[[np.ndarray], np.ndarray] = field(default_factory=lambda: np.asarray)
    n_given: int = 0
    n_objectives: int = 1
    _is_log: Any = False  # for each coordinate, whether `low` and `high` are logarithms
    # The numbers of each coordinate that is an ordered list of them.
    _lists: Mapping[int, np.ndarray] = field(default_factory=dict)
    _earlier: Any = None  # for `_start`: the state of any version that it is to replace
    _approximation: "Results | None" = None  # for `_start`: the results of an earlier model
    _excess: Callable[[np.ndarray], np.ndarray] | None = None  # of the cheap constraints, if any
    _running: Callable[[], np.ndarray] | None = None  # the latest points that are yet to be told
    _demand: Demand = field(default_factory=Demand)
    # If the one objective is a misfit: returns a row of residuals for each of these trials' ids.
    _residuals: Callable[[np.ndarray], np.ndarray] | None = None
    # For each loss or constraint whose formula is a maximum, by its column among them all.
    _maxima: Mapping[int, PieceReader] = field(default_factory=dict)

    @property
    def progress(self) -> float:
        """The share of the budget that is used: the papers' t/T."""
        return min(self.used / self.max_evals, 1.0)


@public
@dataclass
class Results:
    """Results to learn from: all or part of one generation, or points that the user added.

    Attributes
    ----------
    points : ndarray of shape (n, dim)
        The points in the cube that were evaluated.
    costs : complex ndarray of shape (n,)
        Lower is better under NumPy's ``<``, ``argsort`` and ``argmin``. The real part is the
        violation and the imaginary part the value to minimise, or the first of several. Both are
        infinite for a failure.
    slots : int ndarray of shape (n,)
        Each point's row in its proposal, or -1 for an added point.
    proposed : ndarray of shape (n, dim)
        The points before they were clipped to the cube.
    constraints : ndarray of shape (n, m)
        The simulated constraints; NaN where they are unknown.
    generation : int
        How many proposals came before this one, or -1 for added points.
    """

    points: np.ndarray
    costs: np.ndarray
    slots: np.ndarray
    proposed: np.ndarray
    constraints: np.ndarray
    generation: int
    _losses: np.ndarray | None = None  # if there are several
    _ids: np.ndarray | None = None  # of the trials; -1 for a point that was never evaluated

    @property
    def losses(self) -> np.ndarray:
        """Each objective's value to minimise, as an (n, n_objectives) array; infinite if none."""
        return loss_of(self.costs)[:, None] if self._losses is None else self._losses

    def __getitem__(self, rows: np.ndarray) -> "Results":
        columns = (self.points, self.costs, self.slots, self.proposed, self.constraints)
        points, costs, slots, proposed, constraints = (column[rows] for column in columns)
        losses, ids = (None if more is None else more[rows] for more in (self._losses, self._ids))
        return Results(points, costs, slots, proposed, constraints, self.generation, losses, ids)


class Algorithm(Protocol):
    """The hooks that `Optimizer` documents, and the few facts that a run needs beside them."""

    @property
    def _state_version(self) -> int: ...

    @property
    def _uses_approximation(self) -> bool: ...

    def _describe(self) -> dict[str, Any]: ...

    def _default_population_size(self, dim: int, max_evals: int) -> int: ...

    def _start(self, points: np.ndarray, context: Context) -> Any: ...

    def _first_generation(self, points: np.ndarray) -> np.ndarray | None: ...

    def _propose(self, state: Any, context: Context) -> np.ndarray: ...

    def _update(self, state: Any, results: Results, context: Context) -> None: ...

    def _favourite(self, state: Any, context: Context) -> np.ndarray | None: ...
