"""Conditional variables, which are part of a point only for some values of others."""

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ._axes import Axis, Choice, Numeric, is_number, is_pair, naming
from ._variables import Integer, Real

_MOST_VALUES = 10_000  # in a range, since a condition is kept and stored as a list


class Conditions:
    """`whens` maps a variable to the values that each of its parents may have.

    One of those may be a value that the parent has lost by a revision, so `check` comes later.
    """

    def __init__(self, whens: Mapping[str, Any], axes: Mapping[str, Axis]) -> None:
        self.allowed: dict[str, dict[str, list[float]]] = {}
        self._unknown_values: list[tuple[str, str, Any]] = []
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
        """Return a mask of the variables whose conditions hold, for each point."""
        active = np.ones(codes.shape, dtype=bool)
        for child, parent, allowed in self._tests:
            active[..., child] &= active[..., parent] & (codes[..., parent, None] == allowed).any(
                -1
            )
        return active

    def check(self, earlier: Mapping[str, Axis] | None = None) -> None:
        """Refuse a value that a parent neither has, nor had among the `earlier` axes."""
        for name, parent, value in self._unknown_values:
            had = (earlier or {}).get(parent)
            with suppress(ValueError):
                if had and (value in getattr(had, "retired", ()) or had.code(value) is not None):
                    continue
            raise ValueError(
                f"Variable {name!r}: in when, {value!r} is not one of the values of {parent!r}."
            )

    def _codes(self, name: str, parent: str, values: Any, axes: Mapping[str, Axis]) -> list[float]:
        """Return the codes of the parent's values for which a variable is active."""
        if parent not in axes:
            raise ValueError(f"when names {parent!r}, which is no variable")
        if not axes[parent].levels:
            raise ValueError(f"when needs a choice or an integer, which {parent!r} is not")
        if isinstance(values, Integer | Real):
            values = _values_within(Numeric(values), axes[parent])
        elif is_pair(values) and _skips_a_value(values, axes[parent]):
            kind = "Integer" if all(float(end).is_integer() for end in values) else "Real"
            warnings.warn(
                f"Variable {name!r}: in when, {values} means just those two values of {parent!r}. "
                f"Write nioptim.{kind}{tuple(sorted(values))} for the range, or {list(values)} "
                "for the two.",
                stacklevel=1,
            )
        listed = list(values) if isinstance(values, list | tuple | set | range) else [values]
        if not listed:
            raise ValueError(f"when allows no value of {parent!r}")
        codes = np.array([axes[parent].any_code(value) for value in listed], dtype=float)
        held = axes[parent].holds(codes)
        self._unknown_values += [(name, parent, value) for value, ok in zip(listed, held) if not ok]
        return sorted(set(codes.tolist()))


def _between(low: float, high: float, parent: Axis) -> Sequence[int]:
    """Return the places, among a discrete variable's values, of the numbers from low to high."""
    if isinstance(parent, Choice):
        return [i for i, c in enumerate(parent.choices) if is_number(c) and low <= c <= high]
    places = range(parent.levels)
    start = bisect_left(places, low, key=parent.nth)
    return places[start : bisect_right(places, high, key=parent.nth)]


def _values_within(span: Numeric, parent: Axis) -> list[Any]:
    """Return the values of `parent` that `span` has too.

    Two integer ranges give the whole of `span`, which still holds once a revision narrows `parent`.
    """
    if span.whole and parent.whole and isinstance(parent, Numeric) and parent.step == 1:
        parent = span
    if len(places := _between(span.low, span.high, parent)) > _MOST_VALUES:
        raise ValueError(f"a range in when may hold {_MOST_VALUES:,} values, not {len(places):,}")
    values = [parent.value(parent.nth(place)) for place in places]
    return [value for value, held in zip(values, span.holds(np.array(values, float))) if held]


def _skips_a_value(pair: tuple[float, float], parent: Axis) -> bool:
    """Tell whether `parent` has a value between the two, which a range would have taken in."""
    return len(_between(min(pair), max(pair), parent)) > len(set(pair))
