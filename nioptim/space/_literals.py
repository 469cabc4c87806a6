"""Python values as JSON data, without pickle."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False, eq=False)  # two objects may have one label
class Label:
    """Stands in for a stored object that only code could rebuild."""

    text: str

    def __repr__(self) -> str:
        return self.text


def to_literal(value: Any) -> Any:
    """Return JSON data for `value`: whole if it is plain data, and otherwise a label."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list):
        return [to_literal(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": to_literal(list(value))}
    if isinstance(value, dict):
        return {"dict": [[to_literal(key), to_literal(item)] for key, item in value.items()]}
    # An address would make the same object look different to the next process.
    return {"label": re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))}


def from_literal(data: Any) -> Any:
    """Invert `to_literal`."""
    if isinstance(data, list):
        return [from_literal(item) for item in data]
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    builders: dict[str, Any] = {"float": float, "tuple": tuple, "dict": dict, "label": Label}
    return builders[kind](from_literal(content))


def as_json(value: Any) -> Any:
    """Serve as the `default` of ``json.dumps``, for text that other programs read."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)


def has_labels(value: Any) -> bool:
    """Tell whether a value is a `Label`, or holds one at any depth."""
    if isinstance(value, dict):
        value = list(value.items())
    return any(map(has_labels, value)) if isinstance(value, list | tuple) else type(value) is Label


def same(first: Any, second: Any) -> bool:
    """Tell whether two choices are one. 1, 1.0 and True differ, as they do to scikit-learn."""
    if first is second:
        return True
    first, second = (v.item() if isinstance(v, np.generic) else v for v in (first, second))
    if type(first) is not type(second):
        return False
    try:
        return bool(first == second)
    except ValueError:  # arrays, which compare element by element
        return bool(np.array_equal(first, second))
