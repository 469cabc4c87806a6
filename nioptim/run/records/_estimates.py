"""Estimates of each point's true value, from repeated noisy results."""

import math
from typing import NamedTuple

import numpy as np

from ...core._goal import Goal, make_costs
from ...core._told import Told

_ENOUGH = 10  # degrees of freedom, from which to estimate the noise near the best points


class Estimates(NamedTuple):
    """Columns with a row for each distinct point that has a value, best first."""

    ids: np.ndarray  # of its first successful trial
    values: np.ndarray
    violations: np.ndarray
    errors: np.ndarray  # standard errors; NaN while no point has been repeated


def estimate(ids: np.ndarray, points: np.ndarray, told: Told, goal: Goal) -> Estimates:
    """Return the means of successful results. Equal numbers in `points` mean the same point.

    Points are ranked by a pessimistic confidence bound, wide enough that the luckiest of all the
    draws does not come first.
    """
    _, first, group, counts = np.unique(points, True, True, True)

    def mean(column: np.ndarray) -> np.ndarray:
        return (
            column[first]
            + np.bincount(group, (column / 2 - column[first][group] / 2) / counts[group]) * 2
        )

    values, limits = mean(told.values), np.nan_to_num(told.constraints).clip(-1e100, 1e100)
    # Any violation left over comes from an added point that breaks a cheap constraint.
    unexplained = told.violations.clip(max=1e100) - limits.clip(0).sum(axis=1)
    violations = sum((mean(column).clip(0) for column in limits.T), np.zeros(len(first)))
    violations += np.where(unexplained > 1e-9 * told.violations, unexplained, 0)[first]
    squares = np.bincount(group, (told.values / 2 - values[group] / 2).clip(-1e150, 1e150) ** 2)

    order = make_costs(violations, goal.sign * values).argsort(kind="stable")
    freedom = np.cumsum(counts[order] - 1)
    if not freedom[-1]:
        return Estimates(ids[first[order]], values[order], violations[order], values * np.nan)
    last = min(int(np.searchsorted(freedom, _ENOUGH)), len(order) - 1)
    errors = 2 * math.sqrt(squares[order[: last + 1]].sum() / freedom[last]) / np.sqrt(counts)
    luck = (1 + math.sqrt(2 * math.log(len(first)))) * (1 + 3 / freedom[last])
    bounds = goal.sign * values + luck * errors
    order = make_costs(violations, bounds).argsort(kind="stable")
    return Estimates(ids[first[order]], values[order], violations[order], errors[order])
