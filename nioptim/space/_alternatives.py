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
    """One variable chooses the dict. Other dicts' variables are pinned, so that none repeats.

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
        super().__init__(variables | switch if self.switched else variables)

        self._used = np.array([[name in b.values() for name in self.names] for b in self.branches])
        self._used[:, -1] |= self.switched
        self._pinned = super().decode(np.zeros((1, self.dim)))[0]
        self._sizes = [math.prod(self._axis(c).levels for c in b.values()) for b in self.branches]
        self.size = sum(self._sizes) + (self.current is not None) if all(self._sizes) else 0
        self._overlap = len({frozenset(branch) for branch in self.branches}) < len(branches)

    def _axis(self, column: str) -> Any:
        return self.axes[self.names.index(column)]

    def _branch(self, codes: np.ndarray) -> Any:
        return codes[..., -1].astype(int) if self.switched else np.zeros(codes.shape[:-1], int)

    def active(self, codes: np.ndarray) -> np.ndarray:
        branch = self._branch(codes)
        return self._used[branch] & (branch != _CURRENT)[..., None]

    def decode(self, points: np.ndarray) -> np.ndarray:
        codes = super().decode(points)
        codes = np.where(self.active(codes), codes, self._pinned)
        # A candidate that two dicts hold belongs to the first.
        return np.array([self.codes(self.x(row)) for row in codes]) if self._overlap else codes

    def snap(self, points: np.ndarray) -> np.ndarray:
        points = super().snap(points)
        if not self.switched:
            return points
        used = self._used[self.axes[-1].decode(points[:, -1]).astype(int)]
        return np.where(used, points, 0)

    def named(self, codes: np.ndarray) -> dict[str, Any]:
        branch = int(self._branch(codes))
        if branch == _CURRENT:
            return dict(self.current or {})
        values = super().named(codes)
        return {name: values[column] for name, column in self.branches[branch].items()}

    def codes(self, x: Any) -> np.ndarray:
        codes = self._pinned.copy()
        if self.current is not None and same(x, self.current):
            located = {_SWITCH: _CURRENT}
        elif not isinstance(x, Mapping) or (found := self.locate(x)) is None:
            raise ValueError(f"{x!r} is not a candidate of param_distributions.")
        else:
            located = found
        for index, name in enumerate(self.names):
            codes[index] = located.get(name, codes[index])
        return codes

    def locate(self, params: Mapping[str, Any]) -> dict[str, Any] | None:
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
