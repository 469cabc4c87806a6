"""How points of the cube become a model's inputs."""

import numpy as np

from ..core._hooks import Context
from ..space._space import Space
from ._warping import Ratios

MOST_OPTIONS = 32  # A choice with more options than this is modelled as if they were in order.
OPTION_HEIGHT = 0.5  # This is the input of the option that is chosen, where the others have 0.
LEAST_RATE = 0.01  # If no variable changes by this share across the points, a power does nothing.


class Encoding:
    """Makes an input of each ordered variable, and one of each option of a choice.

    Inputs are offsets from `centre`, times `whitener`, and scaled so that the `points`
    lie about 1 from the origin. Without a centre, the encoding is of the whole cube.
    """

    def __init__(
        self,
        space: Space | Context,
        points: np.ndarray,
        centre: np.ndarray | None = None,
        whitener: np.ndarray | None = None,
    ) -> None:
        dim = points.shape[1]
        self.centre = np.zeros(dim) if centre is None else centre
        self._ordered = ~space.unordered | (space.levels > MOST_OPTIONS)
        whitener = np.eye(dim) if whitener is None else whitener
        self._whitener = whitener[np.ix_(self._ordered, self._ordered)]
        offsets = (points - self.centre)[:, self._ordered] @ self._whitener
        self._whitener /= np.sqrt(np.sum(offsets**2) / len(offsets)) or 1.0
        self.is_turned = np.count_nonzero(self._whitener) > len(self._whitener)

        counts = np.where(self._ordered, 0, space.levels).astype(int)
        self._choices, self._levels = np.repeat(np.arange(dim), counts), np.repeat(counts, counts)
        self._options = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self._origin = self._one_hot(self.centre[None]) * (centre is not None)
        # This is the coordinate of the cube from which each input comes.
        self.variables = np.append(np.flatnonzero(self._ordered), self._choices)
        # An input times this is a distance in the cube; for an option it is 0.
        self.units = np.append(1 / self._whitener.diagonal(), np.zeros(counts.sum()))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        offsets = (points - self.centre)[:, self._ordered] @ self._whitener
        if self._ordered.all():
            return offsets
        return np.hstack([offsets, self._one_hot(points) - self._origin])

    def _one_hot(self, points: np.ndarray) -> np.ndarray:
        cells = np.floor((points[:, self._choices] + 1) / 2 * self._levels)
        return OPTION_HEIGHT * (cells == self._options)

    def ratios(self, low: np.ndarray, high: np.ndarray, is_log: np.ndarray) -> Ratios | None:
        """Return how positive variables with these ranges change with their inputs, if any does."""
        if self.is_turned:
            return None
        half, is_log = high / 2 - low / 2, np.broadcast_to(is_log, low.shape)
        positive = low > half * 2e-6
        shares = half * positive / np.where(positive, low + half * self.centre + half, 1)
        rates = np.where(is_log, half, shares)[self._ordered] / self._whitener.diagonal()
        if rates.max(initial=0) <= LEAST_RATE:
            return None
        return Ratios(np.append(rates, np.zeros(len(self._choices))), is_log[self.variables])

    def jacobian(self, by_inputs: np.ndarray) -> np.ndarray:
        """Return a Jacobian by the cube's coordinates, given one by the inputs."""
        jacobian = np.zeros((len(by_inputs), len(self.centre)))
        jacobian[:, self._ordered] = by_inputs[:, : len(self._whitener)] @ self._whitener.T
        return jacobian
