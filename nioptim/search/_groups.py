"""The selector's columns, in the groups that are kept or dropped together."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import joblib
import numpy as np

from ..core._checks import check_number
from ..space._subsets import Subsets
from ._rankings import FeatureRanking


class FeatureGroups:
    """Each column is in one group, most often alone. The groups are in the columns' order."""

    def __init__(self, names: Sequence[str], feature_groups: Any, fixed_features: Any) -> None:
        self._places = {name: place for place, name in enumerate(names)}
        first, grouped = np.arange(len(names)), set[int]()
        for group in _listed("feature_groups", feature_groups):
            columns = self._columns("Each of feature_groups", group)
            if twice := sorted(grouped & set(columns)):
                raise ValueError(f"The column {names[twice[0]]!r} is in two of feature_groups.")
            first[columns] = min(columns, default=0)
            grouped.update(columns)
        firsts, self.of_column, sizes = np.unique(first, return_inverse=True, return_counts=True)
        self.names = [
            names[column] + f" and {size - 1} more" * (size > 1)
            for column, size in zip(firsts.tolist(), sizes.tolist())
        ]
        fixed = self._columns("fixed_features", fixed_features)
        self.fixed: list[int] = np.unique(self.of_column[fixed]).tolist()

    def _columns(self, role: str, given: Any) -> list[int]:
        """Return the places of columns that are given by name or by index."""
        columns, count = [], len(self._places)
        for item in _listed(role, given):
            if isinstance(item, str) and item in self._places:
                columns.append(self._places[item])
            elif (
                isinstance(item, Integral) and not isinstance(item, bool) and 0 <= int(item) < count
            ):
                columns.append(int(item))
            else:
                raise ValueError(
                    f"{role} must list columns of X, by an index from 0 to {count - 1} or a name "
                    f"such as {next(iter(self._places))!r}. {item!r} is neither."
                )
        return columns

    def subsets(self, least: int, most: int | None) -> Subsets:
        """Return the space whose points are masks of the groups."""
        count, n_fixed = len(self.names), len(self.fixed)
        check_number("min_features", least, 1, count, whole=True)
        check_number("max_features", most, least, whole=True, optional=True)
        if most is not None and most < n_fixed:
            raise ValueError(f"max_features={most} must count the {n_fixed} fixed_features too.")
        space = Subsets(self.names, least, min(most or count, count), self.fixed)
        space.facts = {"min_features and max_features": str(space.sizes)}
        if self.fixed:
            space.facts["fixed_features"] = str(self.fixed)
        if count < len(self.of_column):
            space.facts["feature_groups"] = joblib.hash(self.of_column.tolist())[:12]
        return space

    def ranking(self, on_columns: FeatureRanking) -> FeatureRanking:
        """Return the groups' ranking, in which each ranks as its best column, after the fixed."""
        orders = [self._in_order(order) for order in on_columns.orders]
        relevance = np.zeros(len(self.names))
        np.maximum.at(relevance, self.of_column, on_columns.relevance)
        relevance[self.fixed] = 1
        best = (on_columns.orders or [np.arange(len(self.of_column))])[0][: on_columns.enough]
        return FeatureRanking(
            orders, relevance, on_columns.enough - len(best) + len(self._in_order(best))
        )

    def _in_order(self, columns: np.ndarray) -> np.ndarray:
        """Return the fixed groups, and then those of these columns, each once."""
        return np.array(list(dict.fromkeys([*self.fixed, *self.of_column[columns].tolist()])))


def _listed(role: str, given: Any) -> list[Any]:
    if given is not None and (isinstance(given, str | Mapping) or not isinstance(given, Iterable)):
        raise TypeError(f"{role} must be a list, not {given!r}.")
    return [] if given is None else list(given)
