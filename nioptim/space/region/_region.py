"""The feasible region of the cheap constraints."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._axes import Choice
from .._rows import unmasked
from .._space import Space
from ._formula import Rule
from ._projection import project

_EQUAL = 1e-10  # how closely an equality must hold
_ROUNDING = 1e-12  # as a share of a constraint's usual size
_THIN = 0.1  # the share of the box below which trying at random wastes too much


class Region:
    """The part of a space where the user's cheap constraints and a study's `rules` hold.

    scipy's constraints are recognised by their attributes, since scipy.optimize is slow to import.
    """

    def __init__(self, constraints: Any, space: Space, rules: Sequence[str] = ()) -> None:
        self.constraints = constraints
        if constraints is None:
            constraints = []
        items = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.items = [_as_linear(item, space.dim) for item in items]
        self.space = space
        for item in self.items:
            if hasattr(item, "A"):
                if item.A.shape[1] != space.dim:
                    raise ValueError(
                        f"A LinearConstraint in constraints has {item.A.shape[1]} columns, "
                        f"but the space has {space.dim} variables."
                    )
            elif isinstance(item, dict):
                if str(item.get("type")).lower() not in ("eq", "ineq") or "fun" not in item:
                    raise ValueError(
                        f"A constraint needs a 'fun' and a 'type' of 'eq' or 'ineq': {item}"
                    )
            elif not (callable(item) or hasattr(item, "fun")):
                raise TypeError(
                    "constraints must hold functions with g(x) <= 0, LinearConstraint or "
                    f"NonlinearConstraint, not {item!r}."
                )
        self.has_code = bool(self.items)  # which no file can hold
        for index, text in enumerate(rules):
            try:
                self.items.append(Rule(text, numeric_names(space)))
            except ValueError as error:
                raise ValueError(f"In constraints[{index}]: {error}.") from None

    def __bool__(self) -> bool:
        return bool(self.items)

    @cached_property
    def is_thin(self) -> bool:
        """Whether so little of the space is feasible that rejection sampling would be wasteful."""
        if not self.items:
            return False
        points = np.random.default_rng(0).uniform(-1, 1, (200, self.space.dim))
        return bool(np.mean(self.violations(self.space.decode(points)) == 0) < _THIN)

    def violations(self, codes: np.ndarray) -> np.ndarray:
        """Return each row's total violation; infinite where a constraint is NaN."""
        if not (self.items and len(codes)):
            return np.zeros(len(codes))
        return self.excess(codes).clip(0).sum(axis=1)

    def allows(self, codes: np.ndarray) -> np.ndarray:
        """Mark the rows inside. One on the boundary stays so, though another machine rounds it."""
        if not (self.items and len(codes)):
            return np.ones(len(codes), bool)
        excess = self.excess(codes)
        return (excess <= _ROUNDING * np.median(np.abs(excess).clip(max=1e100), axis=0)).all(axis=1)

    def repair(self, points: np.ndarray) -> np.ndarray:
        """Return the points of the cube, projected into the region where that succeeds."""
        return project(points, self.space, self.excess) if self.items and len(points) else points

    def excess(self, codes: np.ndarray) -> np.ndarray:
        """Return a column for each bound of each constraint, which is met at or below zero."""
        excess = np.hstack([self._columns(item, codes) for item in self.items])
        return np.where(np.isnan(excess), np.inf, excess)

    def _columns(self, item: Any, codes: np.ndarray) -> np.ndarray:
        """Return one constraint's columns of `excess`."""
        if isinstance(item, Rule):
            columns = self.space.columns(codes)
            margins = np.column_stack(
                np.broadcast_arrays(codes[:, 0], *item.margins(columns, _EQUAL))
            )
            used = np.isin(self.space.names, list(item.mentions))
            applies = self.space.active(codes)[:, used].all(axis=1, keepdims=True)
            return np.where(applies, margins[:, 1:], -1.0)
        if hasattr(item, "A"):
            x = np.where(self.space.active(codes), self.space.batch(codes), 0).astype(float).T
            values, low, high = (item.A @ x).T, item.lb, item.ub
            size = (abs(item.A) @ abs(x)).T
        elif callable(item):
            return self._values(item, codes)
        elif isinstance(item, dict):
            size = values = self._values(item["fun"], codes, *item.get("args", ()))
            low, high = 0, 0 if item["type"].lower() == "eq" else np.inf
        else:
            size = values = self._values(item.fun, codes)
            low, high = item.lb, item.ub
        low, high = (np.broadcast_to(end, values.shape[1:]) for end in (low, high))
        slack = np.where(low == high, np.clip(1e-15 * np.abs(size), _EQUAL, 1e100), 0)
        with np.errstate(invalid="ignore"):  # an infinite value at an infinite bound
            below, above = low - values - slack, values - high - slack
        return np.hstack([below[:, low > -np.inf], above[:, high < np.inf]])

    def _values(self, function: Any, codes: np.ndarray, *args: Any) -> np.ndarray:
        # Each result is copied, since a function may use one array for them all.
        values = np.array([unmasked(function(self.space.x(row), *args)).flatten() for row in codes])
        if values.dtype.kind not in "iuf":
            # True would count as a violation of 1, the opposite of what its author means.
            raise TypeError(
                "A function in constraints must return numbers, with g(x) <= 0 feasible, "
                f"not {values[0].tolist()!r}. For a <= b, return a - b."
            )
        return values


def _as_linear(item: Any, dim: int) -> Any:
    """Return scipy's Bounds as the linear constraint that they are, and any other as it is."""
    if type(item).__name__ != "Bounds":
        return item
    from scipy.optimize import LinearConstraint

    if np.size(item.lb) not in (1, dim):
        raise ValueError(f"Bounds in constraints have {np.size(item.lb)} variables, not {dim}.")
    return LinearConstraint(np.eye(dim), item.lb, item.ub)


def numeric_names(space: Space) -> list[str]:
    """Return the names of the variables whose values are numbers, which formulas may use."""
    return [n for n, a in zip(space.names, space.axes) if not isinstance(a, Choice) or a.numeric]
