"""Trials' outputs beside the measurements that they are to match."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core._goal import WORST
from ..core._match import Match
from ..run._history import output_column
from ._jacobian import informative_rows
from ._view import RunView, spans_decades

HUGE_RESIDUAL = 1e50  # a residual beyond which sums of squares are not safe
_TRIALS_EACH, _MOST_TRIALS = 20, 300  # that are read: for each linear term, and in all
_MOST_VALUES = 20_000_000  # of their curves
# A long curve is drawn by the extremes of each of its segments, and by its worst residuals.
_SEGMENTS, _WORST = 500, 20


class Matched(NamedTuple):
    """One output beside its measurements. Each array has a value for each, in order of position."""

    output: str
    match: Match
    at: np.ndarray
    data: np.ndarray
    sigma: np.ndarray
    simulated: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Simulated less measured, over the sigmas, and before any robust loss."""
        with np.errstate(over="ignore"):
            return (self.simulated - self.data) / self.sigma

    @property
    def labels(self) -> tuple[str, str]:
        """The names of the positions and of the residuals, for their axes."""
        return (
            self.match.axis or ("measurement" if self.match.at is None else "position"),
            "residual" if self.match.sigma is None else "residual / sigma",
        )

    @property
    def is_curve(self) -> bool:
        return len(self.data) > 1

    @property
    def has_logarithmic_data(self) -> bool:
        """Whether the data span decades, and not by one value that happens to be near zero."""
        return bool(self.data.min() > 0 and spans_decades(np.quantile(self.data, [0.1, 1])))

    @property
    def is_logarithmic(self) -> bool:
        """Whether the positions crowd at their low end, as those of a sweep of frequency do."""
        low, middle, high = np.quantile(self.at, [0, 0.5, 1])
        return bool(low > 0 and middle - low < (high - low) / 8)

    def thinned(self) -> "Matched":
        """Return few enough measurements to draw, keeping the peaks and the worst residuals."""
        if len(self.data) <= 2 * _SEGMENTS + _WORST:
            return self
        ends = np.linspace(0, len(self.data), _SEGMENTS + 1).astype(int)
        peaks = [
            start + find(self.simulated[start:end])
            for start, end in pairwise(ends)
            for find in (np.argmin, np.argmax)
        ]
        rows = np.union1d(peaks, np.argpartition(np.abs(self.residuals), -_WORST)[-_WORST:])
        return Matched(self.output, self.match, *(column[rows] for column in self[2:]))


def best_matched(view: RunView) -> list[Matched]:
    """Return each match at the incumbent, or at the mean of its repeats. Raise if there is none."""
    if not view.goal.matches:
        raise ValueError(
            "This needs a run that fits measurements, as with "
            "direction={'voltage': nioptim.Match(measured)}."
        )
    if view.incumbent is None:
        raise ValueError(view.no_best)
    return _matched(view, view.best_outputs)


def neighbours(view: RunView, free: np.ndarray, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return steps from the incumbent in the cube, and the changes from its residuals, `best`.

    They are of trials that differ from it only in the `free` variables. Only their curves are read.
    """
    alike = np.delete(view.codes == view.codes[view.best], free, axis=1).all(axis=1)
    rows = np.flatnonzero(alike & (view.cost < WORST) & ~view.is_outlier)
    steps = (view.space.encode(view.codes[rows]) - view.best_point)[:, free]
    terms = len(free) + 1
    most = max(min(_TRIALS_EACH * terms, _MOST_TRIALS, _MOST_VALUES // len(best)), 3 * terms)
    with view.reading():
        changes = {i: _residuals(view, rows[i]) for i in informative_rows(steps, most).tolist()}
    kept = [
        i for i, r in changes.items() if r.shape == best.shape and np.abs(r).max() <= HUGE_RESIDUAL
    ]
    return steps[kept], np.array([changes[i] - best for i in kept])


def _residuals(view: RunView, row: int) -> np.ndarray:
    """Return all of one trial's residuals, as one vector."""
    columns = {name: view.history[output_column(name, view.space)] for name in view.goal.matched}
    matched = _matched(view, {name: column[row] for name, column in columns.items()})
    return np.concatenate([each.residuals for each in matched])


def _matched(view: RunView, outputs: Mapping[str, Any]) -> list[Matched]:
    found = []
    for name, match in view.goal.matches:
        columns = match._compare(name, outputs)
        order = np.argsort(columns[0], kind="stable")
        found.append(Matched(name, match, *(column[order] for column in columns)))
    return found
