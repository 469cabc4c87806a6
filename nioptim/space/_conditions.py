"""Variables that are part of a point only for some values of others."""

from collections.abc import Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ._axes import Axis, naming


class Conditions:
    """`whens` maps a variable to the values that each of its parents may have.

    One of those may be a value that the parent has lost by a revision, so `check` is apart.
    """

    def __init__(self, whens: Mapping[str, Any], axes: Mapping[str, Axis]) -> None:
        self.allowed: dict[str, dict[str, list[float]]] = {}
        self._strangers: list[tuple[str, str, Any]] = []
        for name, when in whens.items():
            with naming(name):
                if not isinstance(when, Mapping):
                    raise ValueError(f"when must be like {{'duct': ['yes']}}, not {when!r}")
                self.allowed[name] = {
                    key: self._codes(name, key, values, axes) for key, values in when.items()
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

    def check(self, earlier: Mapping[str, Axis] | None = None) -> None:
        """Refuse a value that a parent neither has, nor had among the `earlier` axes."""
        for name, parent, value in self._strangers:
            had = (earlier or {}).get(parent)
            with suppress(ValueError):
                if had and (value in getattr(had, "retired", ()) or had.code(value) is not None):
                    continue
            raise ValueError(
                f"Variable {name!r}: in when, {value!r} is not one of the values of {parent!r}."
            )

    def _codes(self, name: str, parent: str, values: Any, axes: Mapping[str, Axis]) -> list[float]:
        if parent not in axes:
            raise ValueError(f"when names {parent!r}, which is no variable")
        if not axes[parent].levels:
            raise ValueError(f"when needs a choice or an integer, which {parent!r} is not")
        listed = list(values) if isinstance(values, list | tuple | set | range) else [values]
        if not listed:
            raise ValueError(f"when allows no value of {parent!r}")
        codes = np.array([axes[parent].any_code(value) for value in listed], dtype=float)
        held = axes[parent].holds(codes)
        self._strangers += [(name, parent, value) for value, ok in zip(listed, held) if not ok]
        return sorted(set(codes.tolist()))
