"""A space whose points are subsets of some columns."""

import math
from collections.abc import Sequence

import numpy as np

from ._space import Named
from ._variables import Integer

_COUNTABLE = 10**9


class Subsets(Named):
    """Subsets as points: a column is in if its coordinate is above 0, for any optimiser.

    Where that gives too few or too many, those with the highest coordinates are in. The `fixed`
    columns are always in, and count towards `least` and `most`.
    """

    def __init__(
        self, names: Sequence[str], least: int, most: int, fixed: Sequence[int] = ()
    ) -> None:
        super().__init__(dict.fromkeys(names, Integer(0, 1)))
        self.fixed, self._others = list(fixed), np.delete(np.arange(self.dim), list(fixed))
        self.sizes, self.size = (max(least, len(fixed)), most), 0
        for count in range(self.sizes[0], most + 1):
            self.size += math.comb(len(self._others), count - len(fixed))
            if self.size > _COUNTABLE:
                self.size = 0
                break

    def _decode(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()
        points[:, self.fixed] = np.inf
        counts = np.sum(points > 0, axis=1, keepdims=True).clip(*self.sizes)
        places = np.argsort(-points, axis=1, kind="stable").argsort(axis=1)
        return (places < counts).astype(float)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return codes - 0.5

    def snap(self, points: np.ndarray) -> np.ndarray:
        return self.encode(self._decode(points))

    def x(self, codes: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return codes.astype(bool)

    def many_codes(self, xs: object) -> np.ndarray:
        masks = np.array(xs, dtype=float)
        if masks.size and masks.shape[-1] != self.dim:
            raise ValueError(
                f"A subset is a mask of {self.dim} columns, not of shape {masks.shape}."
            )
        return self._decode(masks.reshape(-1, self.dim))

    def nth(self, index: int) -> np.ndarray:
        count, codes, others = self.sizes[0] - len(self.fixed), np.zeros(self.dim), self._others
        codes[self.fixed] = 1
        while index >= (ways := math.comb(len(others), count)):
            index, count = index - ways, count + 1
        for place in reversed(range(len(others))):  # the combinatorial number system
            if count and index >= (ways := math.comb(place, count)):
                index, count, codes[others[place]] = index - ways, count - 1, 1
        return codes
