"""When a start of CMA-ES has nothing more to give."""

from dataclasses import dataclass

import numpy as np

from ...core._goal import half_gain, has_value, loss_of, violation_of
from ...core._hooks import Context, Record
from ._gaussian import Gaussian, deviations


@dataclass
class Watch(Record):
    """One start's progress, a generation at a time, from which to tell when it has ended."""

    bests: np.ndarray
    medians: np.ndarray


def new_watch() -> Watch:
    return Watch(np.empty(0, complex), np.empty(0, complex))


def observe(watch: Watch, ranked_costs: np.ndarray) -> None:
    watch.bests = np.append(watch.bests[-999:], ranked_costs[0])
    watch.medians = np.append(watch.medians[-999:], ranked_costs[len(ranked_costs) // 2])


def has_ended(watch: Watch, gaussian: Gaussian, record: complex, context: Context) -> bool:
    """Tell whether a start has converged, stalled, or settled above the run's `record`."""
    free = context.levels == 0
    spread = deviations(gaussian)[free]
    if free.any() and (spread < 1e-14 * np.maximum(np.abs(gaussian.mean[free]), 1e-6)).all():
        return True

    window = min(300, 5 + 10 * context.dim // gaussian.size)
    if len(watch.bests) < window:
        return False
    low, high = watch.bests[-window:].min(), watch.medians[-window:].max()
    if low == high:
        return True
    if has_value(high) and violation_of(low) == violation_of(high) == violation_of(record):
        width, gap = half_gain(high, low), half_gain(low, record)
        if width <= max(1e-13 * abs(loss_of(low)), 1e-3 * gap):
            return True

    long = min(500, 40 + 20 * context.dim // gaussian.size)
    if len(watch.bests) < 2 * long or gaussian.age % 10:
        return False
    return all(
        np.sort(series[-long:])[long // 2] >= np.sort(series[-2 * long : -long])[long // 2]
        for series in (watch.bests, watch.medians)
    )
