"""Checks on arguments, with errors that name them."""

import difflib
import importlib
import inspect
import math
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

MOST_TRIALS = 1_000_000  # in a generation, an ask or a table
MOST_COORDINATES = 100_000_000  # in the designs of a generation or an ask
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    positive: bool = False,
    optional: bool = False,
) -> None:
    if value is None and optional:
        return
    kind = "an integer" if whole else "a number"
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(f"{name} must be {kind}, not {value!r}.")
    number: Any = value  # an integer may be too large for a float
    if positive and not number > 0:
        raise ValueError(f"{name} must be positive, not {value!r}.")
    if not low <= number <= high:
        limits = (
            f"at least {low:g}" if high == math.inf else f"between {low:,.10g} and {high:,.10g}"
        )
        raise ValueError(f"{name} must be {limits}, not {value!r}.")


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    if not any(value is option or (np.isscalar(value) and value == option) for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def check_keys(table: Any, allowed: Collection[str] | None, where: str) -> dict[str, Any]:
    """Return a copy of a table with its keys normalised, and refuse unknown ones."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, not {table!r}.")
    tidy = {}
    for typed, value in table.items():
        key = re.sub(r"[- ]", "_", str(typed).strip().lower()).replace("optimiser", "optimizer")
        if allowed is not None and key not in allowed:
            close = difflib.get_close_matches(key, list(allowed), 1)
            hint = (
                f"Did you mean {close[0]!r}?"
                if close
                else f"It takes {', '.join(sorted(allowed))}."
            )
            raise ValueError(f"unknown key {typed!r} in {where}. {hint}")
        if key in tidy:
            raise ValueError(f"{key} is given twice in {where}.")
        tidy[key] = value
    return tidy


@contextmanager
def prefixed(label: object) -> Iterator[None]:
    """Re-raise a TypeError or ValueError as a ValueError whose message begins with `label`."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}: {error}") from None


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator of our own, so that no objective can disturb it."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.default_rng(list(random_state.bytes(16)))
    check_number("random_state", random_state, 0, whole=True, optional=True)
    return np.random.default_rng(random_state)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from nioptim's '{extra}' extra. "
            f'In a clone of nioptim, run: pip install ".[{extra}]"'
        ) from error
