"""One coordinate of the cube for each kind of variable.

A *code* is a value as a float: the number itself, or the index of a choice. Runs record codes,
so that a point supplied by the user is kept exactly. After a revision, a code may lie outside.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import lru_cache
from numbers import Real as Number
from typing import Any

import numpy as np

from ._interval import Interval
from ._literals import has_labels, same, to_literal
from ._variables import Categorical, Integer, Real

_MOST_CHOICES = 1_000_000
_TAIL = 1e-9  # quantiles stop this far short of 0 and 1, where they may be infinite
_TAIL_SCORE = 5.9978  # of that quantile, for a normal distribution


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the variable's name into any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}.") from None


class Axis(ABC):
    """Maps one variable between users' values, codes, and its coordinate in the cube."""

    levels: int = 0  # how many values there are; 0 for a continuum
    unordered = whole = False
    numbers = np.empty(0)  # the values of an ordered list of finite numbers
    span: Interval  # the range that the cube maps onto linearly

    @abstractmethod
    def decode(self, cube: np.ndarray) -> np.ndarray:
        """Turn cube coordinates into codes."""

    @abstractmethod
    def encode(self, codes: np.ndarray) -> np.ndarray:
        """Turn codes into cube coordinates."""

    @abstractmethod
    def code(self, value: Any) -> float:
        """Turn a user's value into its code, or raise ValueError."""

    @abstractmethod
    def nth(self, index: int) -> float:
        """Return the code of a discrete axis's `index`-th value."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the axis as JSON data."""

    @abstractmethod
    def variable(self) -> Any:
        """Return an entry of a dict space that gives this axis."""

    def any_code(self, value: Any) -> float:
        """Like `code`, for a value that may lie outside."""
        with suppress(ValueError):
            return self.code(value)
        return _number(value, "the value")

    def codes(self, values: list[Any]) -> np.ndarray:
        """Return the codes of many values, with NaN for any that `code` must judge alone."""
        if not self.levels:
            codes = np.array([value if type(value) is float else math.nan for value in values])
            return np.where(self.holds(codes), codes, math.nan)
        code, found = lru_cache(maxsize=None, typed=True)(self.code), []
        for value in values:
            try:
                found.append(code(value))
            except (TypeError, ValueError):
                found.append(math.nan)
        return np.array(found, float)

    def holds(self, codes: np.ndarray) -> np.ndarray:
        """Return a mask of the codes that stand for values of this axis."""
        found, where = np.unique(codes, return_inverse=True)
        held = np.zeros(len(found), dtype=bool)
        for index, code in enumerate(found.tolist()):
            with suppress(ValueError):
                held[index] = self.code(self.value(code)) == code
        return held[where]

    def value(self, code: float) -> Any:
        """Turn a code into the user's value."""
        return int(code) if self.whole and code == int(code) else code

    def column(self, codes: np.ndarray) -> np.ndarray:
        """Turn codes into a column of the history."""
        return codes.astype(np.int64) if self.whole and not (codes % 1).any() else codes


class Numeric(Axis):
    """A range of numbers: continuous, or cut into cells that each stand for one value."""

    def __init__(self, variable: Real | Integer) -> None:
        self.low, self.high = _number(variable.low, "low"), _number(variable.high, "high")
        self.log = bool(variable.log)
        self.whole = isinstance(variable, Integer)
        if self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        if self.log and self.low <= 0:
            raise ValueError(f"a log scale needs low > 0, not {self.low:g}")
        if self.whole and not all(b.is_integer() and abs(b) < 2**52 for b in (self.low, self.high)):
            raise ValueError("the bounds of an Integer must be whole numbers below 2**52")

        is_continuous = variable.step is None and not self.whole
        self.step = None if is_continuous else _number(variable.step, "step")
        if self.whole and self.step and not self.step.is_integer():
            raise ValueError(f"the step of an Integer must be a whole number, not {self.step:g}")
        top = self.high
        if self.step is None:
            self.levels = int(self.low == self.high)
        elif self.step <= 0:
            raise ValueError(f"step must be positive, not {self.step:g}")
        else:
            self.levels = math.floor((self.high - self.low) / self.step + 1e-9) + 1
            top = self.low + self.levels * self.step
            # Rounding to the digits that were typed gives 0.3, not 0.30000000000000004.
            self.digits = max(_decimals(self.low), _decimals(self.step))
        self.span = Interval(self._warp(self.low), self._warp(top))

    def _warp(self, values: Any) -> Any:
        return np.log(values) if self.log else values

    def _on_grid(self, index: Any) -> Any:
        values = self.low + np.minimum(np.maximum(index, 0), self.levels - 1.0) * self.step
        return values.round(min(self.digits, 200)).clip(self.low, self.high)

    def decode(self, cube: np.ndarray) -> np.ndarray:
        values = self.span.from_cube(cube)
        if self.log:
            values = np.exp(values)
        if self.step is not None:
            return self._on_grid(np.floor((values - self.low) / self.step))
        if not self.log:
            return values
        values = values.clip(self.low, self.high)  # exp(log(x)) is not quite x
        return np.where(cube <= -1, self.low, np.where(cube >= 1, self.high, values))

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return self.span.to_cube(self._warp(codes + (self.step or 0) / 2))

    def code(self, value: Any) -> float:
        number = _number(value, "the value")
        if not self.low <= number <= self.high:
            number = next((end for end in (self.low, self.high) if _rounds(end, value)), number)
        if not self.low <= number <= self.high:
            raise ValueError(f"{value!r} is outside [{self.low:g}, {self.high:g}]")
        if self.step is None:
            return number
        nearest = self.nth(round((number - self.low) / self.step))
        if abs(nearest - number) > 1e-6 * self.step and not _rounds(nearest, value):
            raise ValueError(f"{value!r} is not {self.low:g} plus a multiple of {self.step:g}")
        return nearest

    def holds(self, codes: np.ndarray) -> np.ndarray:
        return super().holds(codes) if self.step else (self.low <= codes) & (codes <= self.high)

    def nth(self, index: int) -> float:
        return self.low if self.step is None else float(self._on_grid(index))

    def describe(self) -> dict[str, Any]:
        common = {"low": self.value(self.low), "high": self.value(self.high), "log": self.log}
        if self.whole:
            return {"type": "integer", **common, "step": int(self.step or 1)}
        return {"type": "real", **common, "step": self.step}

    def variable(self) -> Real | Integer:
        if self.whole:
            return Integer(int(self.low), int(self.high), self.log, int(self.step or 1))
        return Real(self.low, self.high, self.log, self.step)


class Choice(Axis):
    """A categorical variable, with an equal cell of the coordinate for each choice."""

    retired: Sequence[Any] = ()  # values that earlier trials had, whose codes follow the choices'

    def __init__(self, choices: Any) -> None:
        if isinstance(choices, np.ndarray):
            choices = choices.tolist() if choices.ndim == 1 else list(choices)
        if isinstance(choices, str | bytes) or not isinstance(choices, Sequence):
            raise ValueError(f"choices must be a list, not {choices!r}")
        if not choices:
            raise ValueError("there are no choices")
        if len(choices) > _MOST_CHOICES:
            raise ValueError(f"there may be {_MOST_CHOICES:,} choices; for a range, use Integer")
        self.choices = list(choices) if isinstance(choices, range) else _distinct(choices)
        self.levels = len(self.choices)
        self.span = Interval(0, self.levels)
        self.numeric = all(is_number(choice) for choice in self.choices)
        self.unordered = not (
            self.numeric and sorted(self.choices) in (self.choices, self.choices[::-1])
        )
        if not self.unordered and all(abs(choice) < 1e300 for choice in self.choices):
            numbers = np.array(self.choices, float)
            self.numbers = (
                numbers if np.diff(numbers).all() else numbers[:0]
            )  # as 1 and 1.0 are not

    def decode(self, cube: np.ndarray) -> np.ndarray:
        return np.minimum(np.floor(self.span.from_cube(cube)), self.levels - 1)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return self.span.to_cube(codes + 0.5)

    def code(self, value: Any) -> float:
        if (index := _position(value, self.choices)) is None:
            raise ValueError(f"{value!r} is not one of {self.choices!r}")
        return index

    def any_code(self, value: Any) -> float:
        if (index := _position(value, [*self.choices, *self.retired])) is None:
            index, self.retired = self.levels + len(self.retired), [*self.retired, value]
        return index

    def holds(self, codes: np.ndarray) -> np.ndarray:
        return codes < self.levels

    def nth(self, index: int) -> float:
        return index

    def value(self, code: float) -> Any:
        return (
            self.choices[int(code)] if code < self.levels else self.retired[int(code) - self.levels]
        )

    def column(self, codes: np.ndarray) -> np.ndarray:
        values = [*self.choices, *self.retired]
        numeric = self.numeric and all(map(is_number, self.retired))
        return (np.array(values) if numeric else np.fromiter(values, object))[codes.astype(int)]

    def describe(self) -> dict[str, Any]:
        return {"type": "categorical", "choices": [to_literal(c) for c in self.choices]}

    def variable(self) -> Categorical:
        return Categorical(self.choices)


class Quantile(Axis):
    """A frozen scipy distribution, searched through its quantiles."""

    span = Interval(0, 1)
    has_long_tails = False  # whether the cube is even in normal scores, and not in probability

    def __init__(self, distribution: Any) -> None:
        from scipy import stats  # slow to import, and only such a space needs it

        self.distribution = distribution
        self.family = getattr(distribution, "dist", distribution)
        try:
            ends = distribution.ppf([_TAIL, 1 - _TAIL])
        except TypeError:
            raise ValueError("give the distribution its parameters, as in randint(1, 9)") from None
        if np.shape(ends) != (2,) or not np.isfinite(ends).all():
            raise ValueError("the distribution's parameters are not valid")
        self.first = float(ends[0])
        self.log = isinstance(self.family, type(stats.loguniform)) and self.first > 0
        self.listed = getattr(self.family, "xk", None)  # as in rv_discrete(values=...)
        if self.listed is not None:
            self.listed = self.listed + (distribution.support()[0] - self.listed[0])
            self.levels = len(self.listed)
        elif isinstance(self.family, stats.rv_discrete):
            self.levels = int(ends[1] - ends[0]) + 1
        self.whole = bool(self.levels) and not np.any(
            (ends if self.listed is None else self.listed) % 1
        )
        self.is_unbounded = not (self.levels or np.isfinite(distribution.support()).all())

    def decode(self, cube: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        shares = ndtr(_TAIL_SCORE * cube) if self.has_long_tails else (cube + 1) / 2
        return self.distribution.ppf(np.clip(shares, _TAIL, 1 - _TAIL)).astype(float)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        if self.has_long_tails:
            return np.clip(ndtri(self.distribution.cdf(codes)) / _TAIL_SCORE, -1, 1)
        half_cell = self.distribution.pmf(codes) / 2 if self.levels else 0
        return 2 * (self.distribution.cdf(codes) - half_cell) - 1

    def code(self, value: Any) -> float:
        number = _number(value, "the value")
        low, high = self.distribution.support()
        if not low <= number <= high or (self.levels and self.distribution.pmf(number) == 0):
            raise ValueError(f"{value!r} is outside the distribution's support")
        return number

    def nth(self, index: int) -> float:
        return self.first + index if self.listed is None else float(self.listed[index])

    def describe(self) -> dict[str, Any]:
        from scipy import stats

        name = str(getattr(self.family, "name", ""))
        if type(getattr(stats, name, None)) is not type(self.family):
            raise ValueError("only scipy's own named distributions can be stored")
        return {
            "type": "distribution",
            "name": name,
            "args": [float(arg) for arg in getattr(self.distribution, "args", ())],
            "kwds": {k: float(v) for k, v in getattr(self.distribution, "kwds", {}).items()},
        }

    def variable(self) -> Any:
        return self.distribution


def make_axis(variable: Any) -> Axis:
    """Build the axis for one entry of a dict space."""
    if isinstance(variable, Real | Integer):
        return Numeric(variable)
    if isinstance(variable, Categorical):
        return Choice(variable.choices)
    if is_pair(variable):
        return Numeric(Real(*variable))
    if isinstance(variable, list | tuple | range | np.ndarray):
        return Choice(variable)
    if hasattr(variable, "ppf"):
        return Quantile(variable)
    raise ValueError(
        "expected Real, Integer, Categorical, a list of choices, a (low, high) pair "
        f"or a frozen scipy distribution, not {variable!r}"
    )


def check_choices(choices: Sequence[Any]) -> None:
    """Refuse choices that are meant as a range, in this library's words or in another's."""
    if any(isinstance(choice, Real | Integer | Categorical) for choice in choices):
        raise ValueError(
            "a list gives choices, so its variables would reach the objective as they are. Give "
            "each its own name. For one that is optional, use when, or a search's list of dicts"
        )
    match choices:
        case [low, high, str("uniform" | "log-uniform" | "log" as scale)] if is_pair((low, high)):
            kind = "Integer" if isinstance(low + high, int) else "Real"
            variable = f"nioptim.{kind}({low}, {high}{', log=True' * (scale != 'uniform')})"
            raise ValueError(f"{tuple(choices)} would be three choices. Write {variable}")


def _position(value: Any, choices: Sequence[Any]) -> int | None:
    """Return the index of the choice that a value stands for, by the strictest test; or None."""
    tests = (
        same,
        lambda a, b: is_number(a) and is_number(b) and a == b,
        lambda a, b: is_number(a) and isinstance(b, np.float32) and _rounds(a, b),
        lambda a, b: (has_labels(a) or has_labels(b)) and to_literal(a) == to_literal(b),
    )
    return next(
        (i for test in tests for i, choice in enumerate(choices) if test(choice, value)), None
    )


def _rounds(exact: float, given: Any) -> bool:
    """Tell whether `given` is what single precision makes of a number."""
    if isinstance(given, np.float32):
        return abs(float(given) - exact) <= 2**-22 * abs(exact)
    return abs(exact) < 1e38 and float(np.float32(exact)) == given


def _distinct(choices: Sequence[Any]) -> list[Any]:
    """Drop repeats, which would be evaluated twice."""
    plain = bool | int | float | str | tuple | np.generic | None
    keys = [repr(to_literal(c)) if isinstance(c, plain) else id(c) for c in choices]
    first: dict[Any, list[Any]] = {}
    kept = []
    for key, choice in zip(keys, choices):
        if not any(same(choice, other) for other in first.setdefault(key, [])):
            first[key].append(choice)
            kept.append(choice)
    return kept


def is_number(value: Any) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)


def is_pair(value: Any) -> bool:
    """Tell whether it is a tuple of two numbers, which as a variable is a range."""
    return isinstance(value, tuple) and len(value) == 2 and all(map(is_number, value))


def _number(value: Any, role: str) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise ValueError(f"{role} must be a finite number, not {value!r}")
    return float(value)


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).normalize().as_tuple().exponent))
