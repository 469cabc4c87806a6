"""The variables that users declare. They are checked with their space, which knows their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._public import public


@public
@dataclass(frozen=True)
class Real:
    """A real variable.

    Parameters
    ----------
    low, high : float
        The bounds, both included.
    log : bool, default=False
        Search on a logarithmic scale. Needs ``low > 0``.
    step : float, optional
        Allow only ``low``, ``low + step``, ``low + 2 * step`` and so on.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None


@public
@dataclass(frozen=True)
class Integer:
    """An integer variable.

    Parameters
    ----------
    low, high : int
        The bounds, both included.
    log : bool, default=False
        Search on a logarithmic scale. Needs ``low > 0``.
    """

    low: int
    high: int
    log: bool = False


@public
@dataclass(frozen=True)
class Categorical:
    """A choice among any Python objects.

    Parameters
    ----------
    choices : sequence
        The options. Numbers in rising or falling order are searched as ordered.
    """

    choices: Sequence[Any]
