"""Carries points from one space to another, whether or not it holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._axes import Choice, naming
from ._space import Space


def recode(codes: np.ndarray, old: Space, new: Space, fill: Mapping[str, Any]) -> np.ndarray:
    """Return the codes in `new`. A variable that a point did not have takes its `fill`."""
    if gone := [name for name in old.names if name not in new.names]:
        raise ValueError(
            f"The variables {gone} cannot be dropped, since earlier results depend on them. "
            "Pin each instead, with equal bounds or a single choice."
        )
    if unknown := [name for name in fill if name not in new.names]:
        raise ValueError(f"fill names {unknown}, which are no variables of the new space.")
    new.conditions.check(dict(zip(old.names, old.axes)))
    result, had = np.full((len(codes), new.dim), np.nan), old.active(codes)
    for index, (name, axis) in enumerate(zip(new.names, new.axes)):
        with naming(name):
            if name in old.names:
                source = old.names.index(name)
                rows = had[:, source]
                found, where = np.unique(codes[rows, source], return_inverse=True)
                values = map(old.axes[source].value, found.tolist())
                coded = np.array([axis.any_code(value) for value in values])
                # A search's current parameters have a negative code, which is no choice's.
                coded = np.where(isinstance(axis, Choice) & (found < 0), found, coded)
                result[rows, index] = coded[where]
            if name in fill and (blank := np.isnan(result[:, index])).any():
                result[blank, index] = axis.any_code(fill[name])
    kept = new.active(result)[:, [new.names.index(name) for name in old.names]]
    if erased := [
        name for name, lost in zip(old.names, (had & ~kept).T) if lost.any() and new.when(name)
    ]:
        raise ValueError(
            f"The new conditions would erase the values that earlier trials had for {erased}. "
            "Let when name all that it named before, even choices that are gone."
        )
    result = new.pin(result)
    if lacking := [name for name, column in zip(new.names, result.T) if np.isnan(column).any()]:
        raise ValueError(
            f"Earlier trials have no value for {lacking}. Say what it was in them, with "
            f"fill={{{lacking[0]!r}: ...}} or, for the command, --fill {lacking[0]}=..."
        )
    return result
