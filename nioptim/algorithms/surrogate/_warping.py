"""Warping, so that an output may span decades, have a pole, or follow a power law."""

from typing import Any, NamedTuple

import numpy as np

from .. import _constants as c

_SHARP = 1e-6  # a unit so small, beside the anchor's distance, that the warping is a plain power
_TINY = 1e-20  # a power that gives the logarithm


class Warping(NamedTuple):
    """John and Draper's (1980) modulus transformation: a power of the distance from an anchor.

    It turns any value into a *target*, and keeps their order. Each field has an entry for each
    column, in its last axis.
    """

    magnitude: np.ndarray  # a power of two, by which values are divided first
    anchor: np.ndarray
    unit: np.ndarray
    power: np.ndarray
    mean: Any = 0.0  # and these standardise the result
    spread: Any = 1.0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        offsets = (values / self.magnitude - self.anchor) / self.unit
        warped = np.expm1(self.power * np.log1p(np.abs(offsets))) / self.power
        return (np.copysign(warped, offsets) - self.mean) / self.spread

    def invert(self, targets: np.ndarray) -> np.ndarray:
        warped = targets * self.spread + self.mean
        logs = np.minimum(np.log1p(self.power * np.abs(warped)) / self.power, 200)
        values = self.anchor + self.unit * np.copysign(np.expm1(logs), warped)
        with np.errstate(over="ignore"):
            return (values * self.magnitude).clip(-1e308, 1e308)


class Warpings:
    """Those on offer for each column of `values`. The first is straight.

    `targets` has a row for each value, and in that one for each warping. `log_odds` are what each
    adds to a likelihood of its targets. A margin is taken to be a share of its limit, so that the
    quantity behind it may be zero at -1 or 1. Unless `is_warped`, only the first is on offer.
    """

    def __init__(self, values: np.ndarray, is_margin: bool, is_warped: bool = True) -> None:
        magnitude = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0))[1]).clip(1e-300)
        scaled = values / magnitude
        zeros = np.array([[-1.0], [1.0]] if is_margin else [[0.0]]) / magnitude.clip(1e-100)
        anchors, units, powers = _offers(scaled, zeros)[:, : None if is_warped else 1]
        plain = Warping(magnitude + 0 * anchors, anchors, units, powers)
        warped = plain(values[:, None])
        mean, spread = warped.mean(axis=0), warped.std(axis=0)
        self._all = plain._replace(mean=mean, spread=np.where(spread > 0, spread, 1))
        self.targets = (warped - mean) / self._all.spread

        # The Jacobians. Values that pile up on a floor would reward stretching it without end.
        logs = (powers - 1) * np.log1p(np.abs(scaled[:, None] - anchors) / units)
        low, width = scaled.min(axis=0), np.ptp(scaled, axis=0)
        apart = ((scaled > low + 1e-9 * width) | (width == 0))[:, None]
        slopes = np.sum(logs * apart, axis=0) / apart.sum(axis=0) - np.log(units * self._all.spread)
        self.log_odds = len(values) * slopes
        # A search crowds its points near the least value, which flatters any stretching there.
        self.log_odds[0] += c.STRAIGHT_ODDS + c.STRAIGHT_OBJECTIVE * len(values) * (not is_margin)

    def take(self, chosen: np.ndarray) -> Warping:
        """Return the `chosen` one of each column."""
        return Warping(*(field[chosen, np.arange(len(chosen))] for field in self._all))


def _offers(values: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Return the anchors, the units and the powers, each with a row for each warping."""
    low, middle, high = np.sort(values, axis=0)[[0, len(values) // 2, -1]]
    spread = np.sort(np.abs(values - middle), axis=0)[len(values) // 2]
    spread = np.maximum(np.where(spread > 0, spread, np.where(high > low, high - low, 1.0)), 1e-40)
    below, above = np.maximum([middle - low, high - middle], spread / 10)

    offers = [(middle, spread, 1.0), (middle, c.TAILS * spread, _TINY)]
    for distance, power in c.WARPINGS:
        gap = distance * (below if distance < 0 else above)
        offers.append(((low if distance < 0 else high) + gap, _SHARP * np.abs(gap), power or _TINY))
    for zero in zeros:
        gap = np.maximum(low - zero, zero - high)
        usable = (gap > 1e-40) & (gap < 1e3 * (high - low))  # from further off it is straight
        offers.append(
            (np.where(usable, zero, middle), np.where(usable, _SHARP * gap, spread), _TINY)
        )
    return np.array([(a, u, np.full(len(a), p)) for a, u, p in offers]).transpose(1, 0, 2)


def warp_inputs(inputs: np.ndarray, rates: np.ndarray | None, power: float) -> tuple[Any, Any, Any]:
    """Raise positive variables to a power (Box and Cox, 1964), keeping the origin and its slope.

    A variable is in proportion to ``1 + rates * inputs``, and a rate of 0 leaves it as it is. Also
    return the derivatives by the inputs and by the power.
    """
    if rates is None:
        return inputs, 1.0, 0.0
    rates, power = np.maximum(rates, _TINY), power if abs(power) > 1e-4 else 1e-4
    logs = np.log1p(np.maximum(rates * inputs, -1 + 1e-9))
    rises = np.expm1(power * logs)
    warped = rises / (power * rates)
    return warped, np.exp((power - 1) * logs), (logs * (rises + 1) / rates - warped) / power
