"""Coordinates in which a list of numbers is spaced by its values, and not by its places."""

from dataclasses import replace

import numpy as np

from ...core._hooks import Context, Results

WIDEST_GAP = 0.5  # A list with a gap of more than this share of its range is not spaced by value.


class Catalogues:
    """Maps between the run's cube and one in which each listed number lies at its value.

    An output is smooth in a bar's area, but not in that area's place in a maker's list. A list is
    taken on a logarithmic scale if that spaces it more evenly. If neither does, as for
    ``[0, 0.001, 0.1, 10]``, its values would crowd together, and it keeps its places.
    """

    def __init__(self, context: Context) -> None:
        self._knots: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.context = context
        if not context._lists:
            return
        low, high, is_log = map(np.array, (context.low, context.high, context._is_log))
        for index, values in context._lists.items():
            scales = [values, np.log(values)] if values.min() > 0 else [values]
            numbers = min(scales, key=_unevenness)
            if _unevenness(numbers) > WIDEST_GAP:
                continue
            is_log[index] = numbers is not values
            margin = np.ptp(numbers) / (len(numbers) - 1) / 2
            low[index], high[index] = numbers.min() - margin, numbers.max() + margin
            places = (2 * np.arange(len(numbers)) + 1) / len(numbers) - 1
            spaced = np.interp(numbers, [low[index], high[index]], [-1, 1])
            end = np.sign(spaced[-1] - spaced[0])  # a list may be in falling order
            self._knots[index] = np.r_[-1, places, 1], np.r_[-end, spaced, end]
        self.context = replace(self._wrapped(context), low=low, high=high, _is_log=is_log)

    def _wrapped(self, context: Context) -> Context:
        """Return a context whose functions take and give points in these coordinates."""
        excess, running = context._excess, context._running
        return replace(
            context,
            snap=lambda points: self.spaced(context.snap(self.places(points))),
            repair=lambda points: self.spaced(context.repair(self.places(points))),
            _excess=excess and (lambda points: excess(self.places(points))),
            _running=running and (lambda: self.spaced(running())),
            _approximation=context._approximation and self.results(context._approximation),
        )

    def spaced(self, points: np.ndarray) -> np.ndarray:
        """Return points of the run's cube in these coordinates."""
        points = points.copy()
        for index, (places, spaced) in self._knots.items():
            points[:, index] = np.interp(points[:, index], places, spaced)
        return points

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return points in the coordinates of the run's cube."""
        points = points.copy()
        for index, (places, spaced) in self._knots.items():
            points[:, index] = np.interp(spaced[-1] * points[:, index], spaced[-1] * spaced, places)
        return points

    def results(self, results: Results) -> Results:
        if not self._knots:
            return results
        points, proposed = self.spaced(results.points), self.spaced(results.proposed)
        return replace(results, points=points, proposed=proposed)


def _unevenness(numbers: np.ndarray) -> float:
    """Return the widest gap as a share of the whole range."""
    return round(np.abs(np.diff(numbers)).max() / np.ptp(numbers), 9)
