"""Variables that are part of a point only for some values of others."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ._axes import Axis, naming


class Conditions:
    """`whens` maps a variable to the values that each of its parents may have."""

    def __init__(self, whens: Mapping[str, Any], axes: Mapping[str, Axis]) -> None:
        self.allowed: dict[str, dict[str, list[float]]] = {}
        for name, when in whens.items():
            with naming(name):
                if not isinstance(when, Mapping):
                    raise ValueError(f"when must be like {{'duct': ['yes']}}, not {when!r}")
                self.allowed[name] = {
                    key: _codes(key, values, axes) for key, values in when.items()
                }
        try:
            order = list(TopologicalSorter(self.allowed).static_order())
        except CycleError as error:
            raise ValueError(f"The conditions of {error.args[1][1:]} rest on each other.") from None
        column = {name: index for index, name in enumerate(axes)}
        self._tests = [  # parents first
            (column[name], column[parent], np.array(codes))
            for name in order
            for parent, codes in self.allowed.get(name, {}).items()
        ]

    def __bool__(self) -> bool:
        return bool(self._tests)

    def active(self, codes: np.ndarray) -> np.ndarray:
        active = np.ones(codes.shape, dtype=bool)
        for child, parent, allowed in self._tests:
            active[..., child] &= active[..., parent] & (codes[..., parent, None] == allowed).any(
                -1
            )
        return active


def _codes(parent: str, values: Any, axes: Mapping[str, Axis]) -> list[float]:
    if parent not in axes:
        raise ValueError(f"when names {parent!r}, which is no variable")
    if not axes[parent].levels:
        raise ValueError(f"when needs a choice or an integer, which {parent!r} is not")
    listed = list(values) if isinstance(values, list | tuple | set | range) else [values]
    if not listed:
        raise ValueError(f"when allows no value of {parent!r}")
    try:
        return sorted({axes[parent].code(value) for value in listed})
    except ValueError as error:
        raise ValueError(f"in when, for {parent!r}, {error}") from None
