"""A space whose points come from one of several dicts of variables, as a search's may."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ._literals import same
from ._space import Named
from ._variables import Categorical

_SWITCH = "(alternative)"
_CURRENT = -1  # the switch's code for `current`


class Alternatives(Named):
    """One variable chooses the dict, and the others are conditional on it.

    Each of `branches` maps its parameters to their columns in `variables`. `current` is one more
    point, which no branch holds.
    """

    def __init__(
        self,
        variables: dict[str, Any],
        branches: list[dict[str, str]],
        current: dict[str, Any] | None = None,
    ) -> None:
        self.branches, self.current = branches, current
        switch = {_SWITCH: Categorical([f"dict {index}" for index in range(len(branches))])}
        self.switched = len(branches) > 1 or not branches[0] or current is not None
        labels = switch[_SWITCH].choices
        whens = {
            column: {_SWITCH: [label for label, b in zip(labels, branches) if column in b.values()]}
            for column in variables.keys() - {_SWITCH}
        }
        super().__init__(*((variables | switch, whens) if self.switched else (variables, {})))

        self._sizes = [math.prod(self._axis(c).levels for c in b.values()) for b in self.branches]
        self.size = sum(self._sizes) + (self.current is not None) if all(self._sizes) else 0
        self._overlap = len({frozenset(branch) for branch in self.branches}) < len(branches)

    def _axis(self, column: str) -> Any:
        return self.axes[self.names.index(column)]

    def can_take(self, codes: np.ndarray) -> bool:
        """Tell whether it can stand for these points of a space with the same columns."""
        return self.current is not None or not (self.switched and _CURRENT in codes[:, -1])

    def when(self, name: str) -> None:
        """Return no condition to store: `branches` makes them, and 0.1.0 stored none."""

    def columns(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """Return each variable's column, with absent parameters at their pinned values."""
        return {n: axis.column(c) for n, axis, c in zip(self.names, self.axes, codes.T)}

    def decode(self, points: np.ndarray) -> np.ndarray:
        codes = super().decode(points)
        # A candidate that two dicts hold belongs to the first.
        return np.array([self.codes(self.x(row)) for row in codes]) if self._overlap else codes

    def named(self, codes: np.ndarray) -> dict[str, Any]:
        branch = int(codes[-1]) if self.switched else 0
        if branch == _CURRENT:
            return dict(self.current or {})
        values = super().named(codes)
        return {name: values[column] for name, column in self.branches[branch].items()}

    def codes(self, x: Any, *, anywhere: bool = False) -> np.ndarray:
        if self.current is not None and same(x, self.current):
            located = {_SWITCH: _CURRENT}
        elif not isinstance(x, Mapping) or (found := self.locate(x)) is None:
            raise ValueError(f"{x!r} is not a candidate of param_distributions.")
        else:
            located = found
        return self.pin(np.array([located.get(name, np.nan) for name in self.names], dtype=float))

    def locate(self, params: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return a candidate's codes by column, in the first branch that holds it; or None."""
        for index, branch in enumerate(self.branches):
            if branch.keys() == params.keys():
                with suppress(ValueError):
                    return {_SWITCH: index} | {
                        c: self._axis(c).code(params[n]) for n, c in branch.items()
                    }
        return None

    def nth(self, index: int) -> np.ndarray:
        for branch, size in zip(self.branches, self._sizes):
            if index < size:
                params = {}
                for name, column in branch.items():
                    axis = self._axis(column)
                    index, level = divmod(index, axis.levels)
                    params[name] = axis.value(axis.nth(level))
                return self.codes(params)
            index -= size
        return self.codes(self.current)
