"""A function with its space and what is known of it."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._public import public
from ..core._goal import make_goal
from ..core._told import snapshot
from ..core._trial import Outcome
from ..space._rows import MISSING, field_names, match_names, table_rows, unmasked
from ..space._space import make_space


@public
class Problem:
    """An objective that knows its space and direction, so that an optimiser need not be told.

    Parameters
    ----------
    function : callable
        Takes ``x`` and returns what `Optimizer.tell` takes.
    space : pairs, Bounds or dict
        As for `Optimizer`.
    name : str, optional
        For tables and plots. By default the function's.
    direction : {"minimize", "maximize"}, list or dict, default="minimize"
        Which way is better, as for `Optimizer`.
    best_known : float or ndarray, optional
        The best feasible value that is known. With several objectives, the Pareto front's rows.
    best_x : array-like or dict, optional
        A point that has it.
    vectorized : bool, default=False
        Whether `function` takes an (n, d) array instead, and returns n values or an `Outcome`
        of arrays. `Optimizer.fit` then evaluates whole generations at once.

    Attributes
    ----------
    dim : int
        The number of variables. `space`, `name`, `direction`, `best_known` and `best_x` are
        attributes too.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        space: Any,
        *,
        name: str | None = None,
        direction: Any = "minimize",
        best_known: Any = None,
        best_x: Any = None,
        vectorized: bool = False,
    ) -> None:
        self.space = space
        self.dim = make_space(space).dim
        self.name = str(name or getattr(function, "__name__", "problem"))
        self.direction = make_goal(direction).direction
        self.best_known = best_known
        self.best_x = best_x
        self._function = function
        self._takes_batches = vectorized

    def __repr__(self) -> str:
        return f"<Problem {self.name}, {self.dim} variables, {self.direction}>"

    def __call__(self, x: Any) -> Any:
        """Evaluate a point or a batch.

        Parameters
        ----------
        x : dict, array-like of shape (d,) or array-like of shape (n, d)
            A point, by name or in order, or a row for each of n points.

        Returns
        -------
        value : float, ndarray or Outcome
            A constrained problem returns an `Outcome`, which holds arrays for a batch.
        """
        if hasattr(x, "columns"):
            x = np.array([self._rows(self._by_name(row))[0][0] for row in table_rows(x)])
        if (
            isinstance(x := self._by_name(x), Mapping) and self._conditional
        ):  # then its point may lack variables
            x = dict.fromkeys(self.space, np.nan) | dict(x)
        rows, single = self._rows(x)
        if self._takes_batches:
            returned = self._function(rows)
            return _first(returned) if single else returned
        points = [dict(zip(self.space, row)) for row in rows] if self._named else list(rows)
        if self._conditional:
            space = make_space(self.space)
            points = [space.x(space.codes(point, anywhere=True)) for point in points]
        results = [snapshot(self._function(point)) for point in points]
        return results[0] if single else _stack(results)

    def _identity(self) -> dict[str, Any]:
        """Return what makes it this problem and no other, for a stored run's fingerprint."""
        home = getattr(getattr(self._function, "func", self._function), "__module__", "")
        if str(home).partition(".")[0] != "nioptim":
            return {"": self._function}
        # Our own functions' names may change between releases, and the problem's does not.
        bound = (*getattr(self._function, "args", ()), getattr(self, "blades", None))
        options = [item for item in bound if isinstance(item, int | float | tuple)]
        inner = next((item for item in bound if isinstance(item, Problem)), None)
        known = {"its optimum": self.best_x, "its options": options, "the problem within": inner}
        return {"": re.sub(r"[/\\]", "|", self.name)} | known  # or it would pass for a path

    @property
    def _named(self) -> bool:
        return isinstance(self.space, Mapping)

    @property
    def _conditional(self) -> bool:
        return self._named and any(getattr(v, "when", None) for v in self.space.values())

    @property
    def _names(self) -> list[str]:
        return list(self.space) if self._named else [f"x{i}" for i in range(self.dim)]

    def _by_name(self, x: Any) -> Any:
        return x if field_names(x) is None else match_names(x, self._names, not self._named)

    def _rows(self, x: Any) -> tuple[np.ndarray, bool]:
        """Return a point or a batch as rows, and whether it was a single point."""
        keep_types = self._named and not self._takes_batches
        if isinstance(x, Mapping):
            names = self._names
            if set(x) != set(names):
                raise ValueError(f"{self.name} has the variables {names}, not {list(x)}.")
            x = np.fromiter((x[name] for name in names), dtype=object)
            if not keep_types and any(isinstance(value, str) for value in x):
                return x[None], True
        plain = keep_types or (isinstance(x, np.ndarray) and x.ndim == 2 and x.dtype == object)
        rows = np.array(x, dtype=object if plain else float, order="C")
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dim:
            raise ValueError(
                f"{self.name} takes {self.dim} variables, as a point or as the rows of a batch, "
                f"not an array of shape {rows.shape}."
            )
        return np.atleast_2d(rows), rows.ndim == 1


def _first(batch: Any) -> Any:
    """Return the result for one point, from that of a batch of one."""
    if isinstance(batch, Mapping):
        return {name: column[0] for name, column in batch.items()}
    if isinstance(batch, Outcome):
        constraints = np.ravel(batch.constraints).tolist()
        return Outcome(_first(batch.value), tuple(constraints), batch.note)
    return batch[0] if isinstance(batch, list) or np.ndim(batch) > 1 else float(unmasked(batch)[0])


def _stack(results: list[Any]) -> Any:
    """Return the points' results as that of one batch, or as a list if they do not stack."""
    values = [getattr(result, "value", result) for result in results]
    if any(isinstance(value, Mapping) for value in values) or len(set(map(np.shape, values))) > 1:
        return results
    if any(type(value).__name__ in MISSING for value in values):
        return results
    if not any(isinstance(result, Outcome) for result in results):
        return np.array(results, dtype=float)
    outcomes = [r if isinstance(r, Outcome) else Outcome(r) for r in results]
    constraints = np.zeros((len(outcomes), max(np.size(o.constraints) for o in outcomes)))
    for row, outcome in zip(constraints, outcomes):
        row[: np.size(outcome.constraints)] = outcome.constraints
    return Outcome(np.array([outcome.value for outcome in outcomes], dtype=float), constraints)
