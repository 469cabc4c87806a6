"""The variables that users declare. They are checked with their space, which knows their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from .._public import public


class _Variable:
    def __repr__(self: Any) -> str:
        hidden = {"when": not self.when, "step": isinstance(self, Integer) and self.step == 1}
        shown = [field.name for field in fields(self) if not hidden.get(field.name)]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"


@public
@dataclass(frozen=True, repr=False)
class Real(_Variable):
    """A continuous variable, or one on a grid of steps.

    Parameters
    ----------
    low, high : float
        The bounds, both included.
    log : bool, default=False
        Search on a logarithmic scale. Needs ``low > 0``.
    step : float, optional
        Allow only ``low``, ``low + step``, ``low + 2 * step`` and so on.
    when : dict, optional
        Other variables, each with a list of its values, as in ``{"duct": ["yes"]}``, or a range of
        them, as in ``{"blades": Integer(3, 5)}``. Unless they all have such a value, this variable
        is absent from ``x``.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False, kw_only=True)


@public
@dataclass(frozen=True, repr=False)
class Integer(_Variable):
    """An integer variable. Beside `Real` ones, it makes a mixed-integer problem.

    Parameters
    ----------
    low, high : int
        The bounds, both included.
    log : bool, default=False
        Search on a logarithmic scale. Needs ``low > 0``.
    step : int, default=1
        Allow only ``low``, ``low + step``, ``low + 2 * step`` and so on.
    when : dict, optional
        As for `Real`.
    """

    low: int
    high: int
    log: bool = False
    step: int = 1
    when: Mapping[str, Any] | None = field(default=None, hash=False, kw_only=True)


@public
@dataclass(frozen=True, repr=False)
class Categorical(_Variable):
    """A categorical variable: a choice among any Python objects.

    Parameters
    ----------
    choices : sequence
        The options. Numbers in rising or falling order are searched as ordered.
    when : dict, optional
        As for `Real`.
    """

    choices: Sequence[Any]
    when: Mapping[str, Any] | None = field(default=None, hash=False, kw_only=True)
