"""Surrogate screening for any optimiser."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._optimizer import Optimizer
from .._public import public
from ..core._checks import check_number
from ..core._goal import has_value
from ..core._hooks import Context, Record, Results
from .auto._auto import Auto
from .auto._plan import WIDEST_MODEL
from .surrogate._archive import (
    CAPACITY,
    Archive,
    neighbours,
    new_archive,
    remember,
    subset,
    without_penalties,
)
from .surrogate._surrogate import Fit, Surrogate
from .surrogate._trust_region import TrustRegion, best_point

MOST_FITTED = 160  # The surrogate is fitted to no more results than this.


@dataclass
class Screening(Record):
    inner: Any  # the state of the optimiser that is screened
    archive: Archive
    fits: list[Fit]


@public
class Screened(Optimizer):
    """Any optimiser, with its proposals screened by a surrogate before they are evaluated.

    The optimiser proposes each generation several times over. A Gaussian process for each output
    picks the most promising candidate for each member, and its own best point replaces the least
    promising of those. It costs milliseconds a generation, so it is for slow objectives. It also
    takes every parameter of `Optimizer`.

    Parameters
    ----------
    optimizer : Optimizer
        The algorithm, such as ``nioptim.ALO(unbiased=True)``. Only its own parameters are used:
        set the space, the budget and the rest here. `Auto` screens for itself already.
    n_candidates : int, default=20
        How many candidates compete for each trial.
    """

    optimizer: Any = None
    n_candidates: int = 20

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("n_candidates", self.n_candidates, 1, whole=True)
        if not isinstance(self.optimizer, Optimizer):
            raise TypeError(f"optimizer must be one such as nioptim.ALO(), not {self.optimizer!r}.")
        if isinstance(self.optimizer, Auto | Screened):
            raise ValueError(f"{type(self.optimizer).__name__} screens for itself: use it alone.")
        self.optimizer._check_parameters()

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        inner = self.optimizer
        return inner.population_size or inner._default_population_size(dim, max_evals)

    @property
    def _state_version(self) -> int:  # type: ignore[override]
        return 3000 + self.optimizer._state_version  # raise the thousands for a change here

    def _first_generation(self, points: np.ndarray) -> np.ndarray | None:
        return self.optimizer._first_generation(points)

    def _start(self, points: np.ndarray, context: Context) -> Screening:
        return Screening(self.optimizer._start(points, context), new_archive(context), [])

    def _update(self, state: Screening, results: Results, context: Context) -> None:
        remember(state.archive, results, max(CAPACITY, 2 * len(results.costs)), context)
        self.optimizer._update(state.inner, results, context)

    def _propose(self, state: Screening, context: Context) -> np.ndarray:
        archive = without_penalties(state.archive, context)
        if has_value(archive.costs).sum() < min(context.dim + 2, MOST_FITTED):
            return self.optimizer._propose(state.inner, context)
        candidates = np.array(
            [self.optimizer._propose(state.inner, context) for _ in range(self.n_candidates)]
        )
        pool = context.snap(candidates.reshape(-1, context.dim))
        centre = archive.points[archive.costs.argmin()]
        spreads = np.sqrt(np.mean((archive.points - centre) ** 2, axis=0)) + 1e-100
        spreads = np.maximum(spreads, 1e-3 * spreads.max())
        count = min((context.dim + 1) * (context.dim + 2) + 20, MOST_FITTED)
        local = subset(archive, neighbours(archive, (archive.points - centre) / spreads, count))
        surrogate = Surrogate(local, state.fits, context, centre, np.diag(1 / spreads))
        costs = surrogate.costs(pool).reshape(candidates.shape[:2])
        points = candidates[costs.argmin(axis=0), np.arange(candidates.shape[1])]
        if context.dim > WIDEST_MODEL:  # the solver's time grows with its cube
            return points

        spreads = np.sqrt(np.mean((local.points - centre) ** 2, axis=0)) + 1e-100
        point = best_point(surrogate, TrustRegion(centre, np.diag(spreads)), 0, 1)
        if not (point == archive.points).all(axis=1).any():
            points[costs.min(axis=0).argmax()] = point
        return points
