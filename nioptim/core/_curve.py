"""An output that is a 1-D array."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

LONGEST_CURVE = 1_000_000


class Curve:
    """A 1-D output, read lazily. A digest of its values lets it be compared and saved unread."""

    labels: list[str] | None = None  # of the Series that it came as, until the run has judged it

    def __init__(self, digest: str, size: int, read: Callable[[], bytes]) -> None:
        self.digest, self.size, self.read = digest, size, read

    @staticmethod
    def of(values: np.ndarray) -> "Curve":
        data = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes()
        return Curve(hashlib.sha256(data).hexdigest()[:32], len(values), lambda: data)

    @cached_property
    def values(self) -> np.ndarray:
        """The values, as a read-only array."""
        return np.frombuffer(self.read(), "<f8")

    def as_list(self) -> list[float]:
        """Return the values without keeping them, as an export of many curves must."""
        return np.frombuffer(self.read(), "<f8").tolist()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.values.astype(dtype or float, copy=bool(copy))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<a curve of {self.size:,} values, {self.digest[:8]}>"


def as_array(output: Any) -> Any:
    """Return a curve's values as a new array, and any other output as it is."""
    return output.values.copy() if isinstance(output, Curve) else output


def with_arrays(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: as_array(output) for name, output in outputs.items()}


def with_curves(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the outputs with a `Curve` in place of each array."""
    return {name: Curve.of(v) if isinstance(v, np.ndarray) else v for name, v in outputs.items()}
