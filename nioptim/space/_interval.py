"""The linear map between the cube's [-1, 1] and a range."""

from functools import cached_property
from typing import Any

import numpy as np


class Interval:
    """Maps exactly at both ends, and near zero on a symmetric range. The ends may be arrays."""

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = np.array(low, dtype=float), np.array(high, dtype=float)
        self._middle = self.low / 2 + self.high / 2
        half = np.maximum(self._middle - self.low, self.high - self._middle)
        # Where rounding would stop short of an end, overshoot it and let the clip land there.
        short = (self._middle - half > self.low) | (self._middle + half < self.high)
        self._half = np.where(short, np.nextafter(half, np.inf), half)

    @cached_property
    def _factors(self) -> list[Any]:
        """The map's numbers. NumPy is quicker with one number than with a row of equal ones."""
        rows = self._half, self._middle, self.low, self.high
        return [row.flat[0] if len({*row.flat}) == 1 else row for row in rows]

    def from_cube(self, cube: np.ndarray) -> np.ndarray:
        half, middle, low, high = self._factors
        return (middle + half * cube).clip(low, high)

    def to_cube(self, values: np.ndarray) -> np.ndarray:
        return ((values - self._middle) / np.where(self._half > 0, self._half, 1)).clip(-1.0, 1.0)
