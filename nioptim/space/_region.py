"""The part of a space that the cheap constraints leave."""

from typing import Any

import numpy as np

from ._space import Space


class Region:
    """scipy's constraints are told by their attributes, since scipy.optimize is slow to import."""

    def __init__(self, constraints: Any, space: Space) -> None:
        if constraints is None:
            constraints = []
        self.items = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        self.space = space
        for item in self.items:
            if hasattr(item, "A"):
                if item.A.shape[1] != space.dim:
                    raise ValueError(
                        f"A LinearConstraint in constraints has {item.A.shape[1]} columns, "
                        f"but the space has {space.dim} variables."
                    )
            elif isinstance(item, dict):
                if item.get("type") not in ("eq", "ineq") or "fun" not in item:
                    raise ValueError(
                        f"A constraint needs a 'fun' and a 'type' of 'eq' or 'ineq': {item}"
                    )
            elif not (callable(item) or hasattr(item, "fun")):
                raise TypeError(
                    "constraints must hold functions with g(x) <= 0, LinearConstraint or "
                    f"NonlinearConstraint, not {item!r}."
                )

    def __bool__(self) -> bool:
        return bool(self.items)

    def violations(self, codes: np.ndarray) -> np.ndarray:
        """Return each row's total violation; infinite where a constraint is NaN."""
        total = np.zeros(len(codes))
        if len(codes):
            for item in self.items:
                excess = self._excess(item, codes)
                total += np.where(np.isnan(excess), np.inf, np.maximum(excess, 0)).sum(axis=1)
        return total

    def _excess(self, item: Any, codes: np.ndarray) -> np.ndarray:
        if hasattr(item, "A"):
            values, low, high = (
                (item.A @ self.space.batch(codes).astype(float).T).T,
                item.lb,
                item.ub,
            )
        elif isinstance(item, dict):
            values = self._values(item["fun"], codes, *item.get("args", ()))
            low, high = 0, 0 if item["type"] == "eq" else np.inf
        elif callable(item):
            return self._values(item, codes)
        else:
            values, low, high = self._values(item.fun, codes), item.lb, item.ub
        with np.errstate(invalid="ignore"):  # an infinite value at an infinite bound
            return np.fmax(low - values, values - high)

    def _values(self, function: Any, codes: np.ndarray, *args: Any) -> np.ndarray:
        values = np.array([np.ravel(function(self.space.x(row), *args)) for row in codes])
        if values.dtype.kind not in "iuf":
            # True would count as a violation of 1, the opposite of what its author means.
            raise TypeError(
                "A function in constraints must return numbers, with g(x) <= 0 feasible, "
                f"not {values[0].tolist()!r}. For a <= b, return a - b."
            )
        return values
