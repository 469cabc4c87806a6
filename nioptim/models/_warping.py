"""Warping, so that an output may span decades, have a pole, or follow a power law."""

from typing import Any, NamedTuple

import numpy as np

_SHARP = 1e-6  # a unit so small, beside the anchor's distance, that the warping is a plain power
_TINY = 1e-20  # a power that gives the logarithm

# Each of these warpings is an anchor and a power. A negative anchor lies below the least value and
# a positive one above the greatest, by that multiple of the value's distance from the median.
WARPINGS = (
    *((-0.05, 0), (-0.5, 0), (-2, 0), (0.1, 0), (0.5, 0), (2, 0)),
    *((-0.5, 0.5), (-0.5, 1.5), (-0.5, 2)),
)
LOG_POWER = 0.5  # A logarithmic variable's power is less by this, so its prior is near 0.
TAILS = 3  # One more warping draws in both tails, beyond this many median deviations.
STRAIGHT_ODDS = 1  # These are the log odds in favour of no warping.
STRAIGHT_OBJECTIVE = 0.2  # Each value of an objective adds this much to those odds.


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

    def derivative(self, targets: np.ndarray) -> np.ndarray:
        """Return the derivative of `invert`."""
        logs = np.log1p(self.power * np.abs(targets * self.spread + self.mean))
        growth = np.exp(np.minimum(logs / self.power, 200) - logs)
        return self.magnitude * self.unit * self.spread * growth


class Warpings:
    """The candidate warpings of each column of `values`. The first is linear.

    `targets` has a row for each value, and in that one for each warping. `log_odds` are what each
    adds to a likelihood of its targets. A margin is taken to be a share of its limit, so that the
    quantity behind it may be zero at -1 or 1. Unless `is_warped`, there is only the first.
    """

    def __init__(self, values: np.ndarray, is_margin: bool, is_warped: bool = True) -> None:
        magnitude = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0))[1]).clip(1e-300)
        scaled = values / magnitude
        zeros = np.array([[-1.0], [1.0]] if is_margin else [[0.0]]) / magnitude.clip(1e-100)
        anchors, units, powers = _candidates(scaled, zeros)[:, : None if is_warped else 1]
        plain = Warping(magnitude + 0 * anchors, anchors, units, powers)
        warped = plain(values[:, None])
        mean, spread = warped.mean(axis=0), warped.std(axis=0)
        self._all = plain._replace(mean=mean, spread=np.where(spread > 0, spread, 1))
        self.targets = (warped - mean) / self._all.spread

        # The Jacobians. Values that pile up on a floor would reward stretching it without end.
        logs = (powers - 1) * np.log1p(np.abs(scaled[:, None] - anchors) / units)
        low, width = scaled.min(axis=0), np.ptp(scaled, axis=0)
        is_above = ((scaled > low + 1e-9 * width) | (width == 0))[:, None]
        log_jacobians = np.sum(logs * is_above, axis=0) / is_above.sum(axis=0) - np.log(
            units * self._all.spread
        )
        self.log_odds = len(values) * log_jacobians
        # A search crowds its points near the least value, which flatters any stretching there.
        self.log_odds[0] += STRAIGHT_ODDS + STRAIGHT_OBJECTIVE * len(values) * (not is_margin)

    def take(self, chosen: np.ndarray) -> Warping:
        """Return the `chosen` one of each column."""
        return Warping(*(field[chosen, np.arange(len(chosen))] for field in self._all))


def _candidates(values: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Return the anchors, the units and the powers, each with a row for each warping."""
    low, middle, high = np.sort(values, axis=0)[[0, len(values) // 2, -1]]
    spread = np.sort(np.abs(values - middle), axis=0)[len(values) // 2]
    spread = np.maximum(np.where(spread > 0, spread, np.where(high > low, high - low, 1.0)), 1e-40)
    below, above = np.maximum([middle - low, high - middle], spread / 10)

    candidates = [(middle, spread, 1.0), (middle, TAILS * spread, _TINY)]
    for distance, power in WARPINGS:
        gap = distance * (below if distance < 0 else above)
        candidates.append(
            ((low if distance < 0 else high) + gap, _SHARP * np.abs(gap), power or _TINY)
        )
    for zero in zeros:
        gap = np.maximum(low - zero, zero - high)
        usable = (gap > 1e-40) & (gap < 1e3 * (high - low))  # from further off it is straight
        candidates.append(
            (np.where(usable, zero, middle), np.where(usable, _SHARP * gap, spread), _TINY)
        )
    return np.array([(a, u, np.full(len(a), p)) for a, u, p in candidates]).transpose(1, 0, 2)


class Ratios(NamedTuple):
    """How positive variables change with a model's inputs. A rate of 0 marks any other variable.

    A variable is in proportion to ``1 + rate * input``, or if it `is_log` to ``exp(rate * input)``.
    """

    rates: np.ndarray
    is_log: np.ndarray


def warp_inputs(inputs: np.ndarray, ratios: Ratios | None, power: float) -> tuple[Any, Any, Any]:
    """Raise positive variables to a power (Box and Cox, 1964), keeping the origin and its scale.

    Also return the derivatives by the inputs and by the power.
    """
    if ratios is None:
        return inputs, 1.0, 0.0
    rates, powers = np.maximum(ratios.rates, _TINY), power - LOG_POWER * ratios.is_log
    powers = np.where(np.abs(powers) > 1e-4, powers, 1e-4)
    changes = rates * inputs
    logs = np.where(ratios.is_log, changes, np.log1p(np.maximum(changes, -1 + 1e-9)))
    rises = np.expm1(powers * logs)
    warped, by_inputs = rises / (powers * rates), np.exp((powers - ~ratios.is_log) * logs)
    return warped, by_inputs, (logs * (rises + 1) / rates - warped) / powers
