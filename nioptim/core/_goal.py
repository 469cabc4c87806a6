"""The one order of results: feasible first, then less violation, and failures last.

A *cost* is the complex number ``violation + value j``, the value being one to minimise. NumPy
orders complex numbers by their real and then their imaginary parts, so ``<``, ``argsort`` and
``argmin`` rank whole populations with no penalty weight. No other module takes a cost apart.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import check_option
from ._told import Told

WORST = np.complex128(complex(math.inf, math.inf))  # a failure, or a point not yet evaluated
_EVALUATED = 1e100  # evaluated violations are capped here, so that rejected points rank behind


@dataclass(frozen=True)
class Goal:
    """What the user wants of a result. It alone knows their sign."""

    direction: str = "minimize"

    def __post_init__(self) -> None:
        check_option("direction", self.direction, ("minimize", "maximize"))

    @property
    def sign(self) -> int:
        return -1 if self.direction == "maximize" else 1

    def costs(self, told: Told) -> np.ndarray:
        costs = make_costs(np.minimum(told.violations, _EVALUATED), self.sign * told.values)
        if told.notes:  # every failure has one
            costs[np.isnan(told.values)] = WORST
        return costs

    def values(self, costs: np.ndarray) -> np.ndarray:
        """Return the values in the user's sign, with NaN where there is none."""
        return np.where(has_value(costs), self.sign * costs.imag, np.nan)

    def reaches(self, value: float, violation: float, target: float) -> bool:
        return not violation and self.sign * value <= self.sign * target


def make_costs(violations: Any, losses: np.ndarray) -> np.ndarray:
    costs = np.empty(losses.shape, complex)
    costs.real, costs.imag = violations, losses
    return costs


def worst_costs(count: int) -> np.ndarray:
    return np.full(count, WORST)


def rejected_costs(violations: np.ndarray) -> np.ndarray:
    """Rank points that break a cheap constraint behind every evaluated one."""
    behind = np.clip(violations, 1 / _EVALUATED, _EVALUATED) * _EVALUATED**2 * 2
    return make_costs(behind, np.full(len(violations), math.inf))


def violation_of(costs: Any) -> Any:
    return costs.real


def loss_of(costs: Any) -> Any:
    """Return the value to minimise, which is infinite for a failed or rejected point."""
    return costs.imag


def has_value(costs: Any) -> Any:
    return np.isfinite(costs.imag)


def is_feasible(costs: Any) -> Any:
    return costs.real == 0


def half_gain(old: Any, new: Any) -> Any:
    """Return half of the fall in the value to minimise. The whole could overflow."""
    return old.imag / 2 - new.imag / 2


def ranks(costs: np.ndarray) -> np.ndarray:
    """Return ranks from 0 for the best. Ties share their mean rank."""
    ordered = np.sort(costs)
    return (np.searchsorted(ordered, costs) + np.searchsorted(ordered, costs, "right") - 1) / 2
