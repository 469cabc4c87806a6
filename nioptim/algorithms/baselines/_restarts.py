"""The restart criteria of CMA-ES: convergence and stagnation."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import half_gain, has_value, loss_of, violation_of
from ...core._hooks import Context, Record
from ._gaussian import Gaussian, deviations


@dataclass
class StagnationHistory(Record):
    """The best and the median cost of each recent generation since the last restart."""

    bests: np.ndarray
    medians: np.ndarray


def new_watch() -> StagnationHistory:
    return StagnationHistory(np.empty(0, complex), np.empty(0, complex))


def observe(history: StagnationHistory, ranked_costs: np.ndarray) -> None:
    """Add a generation's sorted costs to the history."""
    history.bests = np.append(history.bests[-999:], ranked_costs[0])
    history.medians = np.append(history.medians[-999:], ranked_costs[len(ranked_costs) // 2])


def has_ended(
    history: StagnationHistory, gaussian: Gaussian, best_cost: complex, context: Context
) -> bool:
    """Tell whether a start has converged, stagnated, or settled above the incumbent's cost."""
    free = context.levels == 0
    spread = deviations(gaussian)[free]
    if free.any() and (spread < 1e-14 * np.maximum(np.abs(gaussian.mean[free]), 1e-6)).all():
        return True

    window = min(300, 5 + 10 * context.dim // gaussian.size)
    if len(history.bests) < window:
        return False
    low, high = history.bests[-window:].min(), history.medians[-window:].max()
    if low == high:
        return True
    if has_value(high) and violation_of(low) == violation_of(high) == violation_of(best_cost):
        width, gap = half_gain(high, low), half_gain(low, best_cost)
        if width <= max(1e-13 * abs(loss_of(low)), 1e-3 * gap):
            return True

    long = min(500, 40 + 20 * context.dim // gaussian.size)
    if len(history.bests) < 2 * long or gaussian.age % 10:
        return False
    return all(
        np.sort(series[-long:])[long // 2] >= np.sort(series[-2 * long : -long])[long // 2]
        for series in (history.bests, history.medians)
    )
