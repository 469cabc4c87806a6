"""Whole search spaces: boxes, whose points are arrays, and dicts of variables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._axes import Axis, Choice, Numeric, make_axis, naming
from ._conditions import Conditions
from ._interval import Interval
from ._rows import field_names, match_names, table_rows
from ._variables import Real


class Space(ABC):
    """Converts between cube points, codes (see `_axes`) and the user's `x`."""

    def __init__(self, axes: dict[str, Axis], whens: Mapping[str, Any]) -> None:
        if not axes:
            raise ValueError("The space has no variables.")
        self.names = list(axes)
        self.axes = list(axes.values())
        self.dim = len(axes)
        self.levels = np.array([axis.levels for axis in self.axes], dtype=float)
        self.unordered = np.array([axis.unordered for axis in self.axes])
        self.is_log = np.array([isinstance(axis, Numeric) and axis.log for axis in self.axes])
        self.span = Interval([a.span.low for a in self.axes], [a.span.high for a in self.axes])
        self.size = math.prod(axis.levels for axis in self.axes)  # at most; 0 if uncountable
        # Algorithms see only the variables that can vary, or all if none can.
        self.free = np.flatnonzero((self.levels != 1) | (self.levels == 1).all())
        self.facts: dict[str, Any] = {}  # what else a stored run depends on, such as a data set
        self.conditions = Conditions(whens, axes)
        # The codes that inactive variables get, so that equal points have equal codes.
        self._pins = self._decode(np.zeros((1, self.dim)))[0] if self.conditions else None

    def decode(self, points: np.ndarray) -> np.ndarray:
        """Turn rows of the cube into rows of codes."""
        return self.pin(self._decode(points))

    @abstractmethod
    def _decode(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def encode(self, codes: np.ndarray) -> np.ndarray:
        """Turn rows of codes into rows of the cube."""

    @abstractmethod
    def x(self, codes: np.ndarray) -> Any:
        """Return a new `x` for one row of codes."""

    @abstractmethod
    def batch(self, codes: np.ndarray) -> np.ndarray:
        """Return a new (n, d) array of values, for a vectorised objective."""

    def codes(self, x: Any, *, anywhere: bool = False) -> np.ndarray:
        """Check a user's point, given by name or in order, and return its codes.

        With `anywhere`, it may lie outside the space.
        """
        if not hasattr(x := match_names(x, self.names, isinstance(self, Box)), "keys"):
            if np.isscalar(x) and self.dim == 1:
                x = [x]
            if not hasattr(x, "__len__") or len(x) != self.dim:
                raise ValueError(
                    f"A point needs {self.dim} values, one for each variable; got {x!r}."
                )
            x = dict(zip(self.names, x))
        given, codes, refusals = list(x.keys()), np.full(self.dim, np.nan), {}
        mismatch = ValueError(f"A point needs the variables {self.names}, not {given}.")
        if not set(given) <= set(self.names):
            raise mismatch
        for index, (name, axis) in enumerate(zip(self.names, self.axes)):
            try:
                with naming(name):
                    codes[index] = (axis.any_code if anywhere else axis.code)(x[name])
            except (KeyError, ValueError) as error:
                refusals[index] = error if isinstance(error, ValueError) else mismatch
        # Whatever is given for an inactive variable is ignored.
        active = self.active(codes)
        for index in filter(active.__getitem__, refusals):
            raise refusals[index]
        return self.pin(codes)

    def many_codes(self, xs: Any) -> np.ndarray:
        """Check one point or several, and return a row of codes for each."""
        xs = table_rows(xs)
        single = hasattr(xs, "keys") or np.isscalar(xs) or field_names(xs) is not None
        if not single and len(xs) and np.isscalar(xs[0]):
            single = self.dim > 1
        return np.array([self.codes(x) for x in ([xs] if single else xs)]).reshape(-1, self.dim)

    def named(self, codes: np.ndarray) -> dict[str, Any]:
        """Return one row of codes as values by name, for a box too."""
        items = zip(self.names, self.axes, codes.tolist())
        if self.conditions:
            return {n: axis.value(c) for (n, axis, c), on in zip(items, self.active(codes)) if on}
        return {n: axis.value(c) for n, axis, c in items}

    def columns(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """Return each variable's values, with NaN or None where it is absent."""
        columns = {n: axis.column(c) for n, axis, c in zip(self.names, self.axes, codes.T)}
        active = self.active(codes)
        for name in self.conditions.allowed:
            blank = None if columns[name].dtype == object else np.nan
            on = active[:, self.names.index(name)]
            columns[name] = np.where(on, columns[name], blank)  # type: ignore[arg-type]
        return columns

    def active(self, codes: np.ndarray) -> np.ndarray:
        """Mark the variables that are part of each point, given their conditions."""
        return self.conditions.active(codes)

    def pin(self, codes: np.ndarray) -> np.ndarray:
        """Return the codes with each inactive variable set to one fixed code."""
        return codes if self._pins is None else np.where(self.active(codes), codes, self._pins)

    def contains(self, codes: np.ndarray) -> np.ndarray:
        return np.all([axis.holds(column) for axis, column in zip(self.axes, codes.T)], axis=0)

    def when(self, name: str) -> dict[str, list[Any]] | None:
        """Return a variable's condition, as a user would write it."""
        allowed = self.conditions.allowed.get(name, {})
        axes = {key: self.axes[self.names.index(key)] for key in allowed}
        return {key: list(map(axes[key].value, codes)) for key, codes in allowed.items()} or None

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Return the points clipped, with discrete coordinates mid-cell and inactive ones at 0."""
        points = points.clip(-1.0, 1.0)
        for index in self.levels.nonzero()[0]:
            axis = self.axes[index]
            points[:, index] = axis.encode(axis.decode(points[:, index]))
        return np.where(self.active(self._decode(points)), points, 0) if self.conditions else points

    def with_fixed(self, points: np.ndarray) -> np.ndarray:
        """Return an algorithm's points with a column of zeros for each fixed variable."""
        if len(self.free) == self.dim:
            return points
        whole = np.zeros((len(points), self.dim))
        whole[:, self.free] = points
        return whole

    def without_fixed(self, points: np.ndarray) -> np.ndarray:
        return points if len(self.free) == self.dim else points.take(self.free, axis=1)

    def snap_free(self, points: np.ndarray) -> np.ndarray:
        return self.without_fixed(self.snap(self.with_fixed(points)))

    def nth(self, index: int) -> np.ndarray:
        """Return the codes of a countable space's `index`-th point."""
        codes = []
        for axis in self.axes:
            index, level = divmod(index, axis.levels)
            codes.append(axis.nth(level))
        return self.pin(np.array(codes, dtype=float))


class Box(Space):
    def __init__(self, pairs: Any) -> None:
        if hasattr(pairs, "lb") and hasattr(pairs, "ub"):  # scipy's Bounds
            pairs = np.column_stack(np.broadcast_arrays(pairs.lb, pairs.ub)).tolist()
        if isinstance(pairs, str) or not hasattr(pairs, "__iter__"):
            raise TypeError(
                "space must be (low, high) pairs, scipy's Bounds or a dict of variables, "
                f"not {pairs!r}."
            )
        axes: dict[str, Axis] = {}
        for index, pair in enumerate(pairs.to_numpy() if hasattr(pairs, "columns") else pairs):
            with naming(f"x{index}"):
                if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                    raise ValueError(
                        f"expected a (low, high) pair, not {pair!r}; write a box as "
                        "[(low, high), ...], and other variables in a dict"
                    )
                axes[f"x{index}"] = Numeric(Real(*pair))
        super().__init__(axes, {})

    def _decode(self, points: np.ndarray) -> np.ndarray:
        return self.span.from_cube(points)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return self.span.to_cube(codes)

    def x(self, codes: np.ndarray) -> np.ndarray:
        return codes.copy()

    def batch(self, codes: np.ndarray) -> np.ndarray:
        return codes.copy()


class Named(Space):
    def __init__(
        self, variables: Mapping[str, Any], whens: Mapping[str, Any] | None = None
    ) -> None:
        axes = {}
        for name, variable in variables.items():
            with naming(name):
                if not isinstance(name, str):
                    raise ValueError("a name must be a string")
                axes[name] = make_axis(variable)
        own = {
            name: v.when for name, v in variables.items() if getattr(v, "when", None) is not None
        }
        super().__init__(axes, own if whens is None else whens)

    def _decode(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([axis.decode(c) for axis, c in zip(self.axes, points.T)])

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return np.column_stack([axis.encode(c) for axis, c in zip(self.axes, codes.T)])

    def x(self, codes: np.ndarray) -> dict[str, Any]:
        return self.named(codes)

    def batch(self, codes: np.ndarray) -> np.ndarray:
        numeric = all(axis.numeric for axis in self.axes if isinstance(axis, Choice))
        batch = np.empty(codes.shape, dtype=float if numeric else object)
        for index, column in enumerate(self.columns(codes).values()):
            batch[:, index] = column
        return batch


def make_space(space: Any) -> Space:
    """Check a user's `space` argument and build its `Space`."""
    if isinstance(space, Space):
        return space
    return Named(space) if isinstance(space, Mapping) else Box(space)
