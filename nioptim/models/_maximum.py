"""A model of a maximum that is made of models of its pieces, which are smooth where it is not."""

import numpy as np

from ._gaussian_process import GaussianProcess
from ._warping import Warping

_LARGEST = 1e50  # of a target or its derivative, whose squares must not overflow
MOST_PIECES = 32  # No more of a maximum's pieces than these are modelled.
FAR_BELOW = 3  # A piece has no model if its gap below the maximum is this many times its range.


def near_pieces(tables: list[np.ndarray], centre: np.intp) -> np.ndarray:
    """Return a column for each piece that varies and may be the greatest nearby, likeliest first.

    The `tables` are the maximum's arguments, with a row for each result. A piece is judged by its
    gap below the maximum in row `centre`, beside how much that gap varies.
    """
    pieces = np.hstack([_peaks(table, centre) for table in tables])
    pieces = pieces[:, np.ptp(pieces, axis=0) > 0]
    gaps = pieces.max(axis=1, keepdims=True, initial=-np.inf) - pieces
    ranges = np.ptp(gaps, axis=0)
    order = np.argsort(gaps[centre] / (ranges + 1e-200), kind="stable")
    is_near = gaps.min(axis=0) <= FAR_BELOW * ranges
    return pieces[:, order[is_near[order]][:MOST_PIECES]]


def _peaks(curves: np.ndarray, centre: np.intp) -> np.ndarray:
    """Return each curve's greatest values between the local minima of the one in row `centre`.

    A peak's height is smooth even if it moves along the curve, which a value at one place is not.
    """
    steps = np.diff(curves[centre])
    minima = np.flatnonzero((steps[:-1] < 0) & (steps[1:] >= 0)) + 1
    return np.maximum.reduceat(curves, np.append(0, minima), axis=1)


class MaximumModel:
    """Stands in for a `GaussianProcess` of one column: the greatest of those of `process`.

    Each of its `pieces` has its own warping there, so they are compared as values. Targets are
    those values, standardised. A deviation is how far the maximum moves if every piece moves by its
    own: up if it `is_margin`, and else down, since those are the sides that matter.
    """

    is_quadratic = False

    def __init__(self, process: GaussianProcess, pieces: np.ndarray, is_margin: bool) -> None:
        self._process, self._side = process, 1 if is_margin else -1
        self.hyperparameters, self.believe = process.hyperparameters, process.believe
        self.hessian = process.hessian  # of the first piece
        maxima, one = pieces.max(axis=1), np.ones(1)
        self._origin, self._unit = maxima.min(), max(np.ptp(pieces[:, 0]), np.ptp(maxima), 1e-100)
        self.warping = Warping(one, self._origin * one, self._unit * one, one)
        self.noise = np.zeros(1)  # a run that declares noise does not use this model
        self.n_pieces = pieces.shape[1]

    def _targets(self, warped: np.ndarray) -> np.ndarray:
        """Return the pieces as this model's targets, given them as those of the process."""
        values = self._process.warping.invert(warped)
        return ((values - self._origin) / self._unit).clip(-_LARGEST, _LARGEST)

    def mean(self, inputs: np.ndarray) -> np.ndarray:
        return self._targets(self._process.mean(inputs)).max(axis=1, keepdims=True)

    def predict(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a column of predicted targets, and one of their deviations."""
        means, deviations = self._process.predict(inputs)
        greatest, moved = (
            self._targets(warped).max(axis=1, keepdims=True)
            for warped in (means, means + self._side * deviations)
        )
        return greatest, np.maximum(np.abs(moved - greatest), 1e-10)

    def bound(self, point: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Return every piece's target less `confidence` deviations, and their Jacobian."""
        warped, jacobian = self._process.bound(point, confidence)
        derivatives = (self._process.warping.derivative(warped) / self._unit).clip(max=_LARGEST)
        return self._targets(warped), derivatives[:, None] * jacobian
