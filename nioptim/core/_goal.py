"""The one order of results: feasible first, then less violation, and failures last.

A *cost* is the complex number ``violation + value j``, the value being one to minimise. NumPy
orders complex numbers by their real and then their imaginary parts, so ``<``, ``argsort`` and
``argmin`` rank whole populations with no penalty weight. No other module takes a cost apart.
With several objectives, a cost holds the first, and a table of *losses* holds them all.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._checks import check_number, check_option
from ._curve import Curve
from ._match import Match, Mismatch
from ._told import MISFIT, Numbered, Outputs, Remarks, Told, value_name

WORST = np.complex128(complex(math.inf, math.inf))  # a failure, or a point not yet evaluated
_EVALUATED = 1e100  # evaluated violations are capped here, so that rejected points rank behind
_MOST_OBJECTIVES = 10


class Aim(NamedTuple):
    """One objective."""

    output: str | None  # None if the result is a plain number
    direction: str


class Limit(NamedTuple):
    output: str
    low: float | None
    high: float | None

    @property
    def size(self) -> float:
        """The scale of a violation of this limit; 0 if the bounds give none."""
        return max(abs(self.low or 0), abs(self.high or 0))

    def is_met(self, numbers: Any) -> Any:
        """Mark the numbers that are within the limit. NaN never is."""
        above = numbers >= (-math.inf if self.low is None else self.low)
        return above & (numbers <= (math.inf if self.high is None else self.high))


@dataclass(frozen=True)
class Goal:
    """The objectives and the limits on outputs. It converts the user's values to costs."""

    aims: tuple[Aim, ...] = (Aim(None, "minimize"),)
    limits: tuple[Limit, ...] = ()
    numbered: bool = False  # whether a result is a sequence, kept as value_0, value_1, ...
    matches: tuple[tuple[str, Match], ...] = ()  # by output; together they make the aim MISFIT

    @cached_property
    def objectives(self) -> list[str]:
        """The outputs to improve; none if the result is a plain number."""
        return [aim.output for aim in self.aims if aim.output is not None]

    @cached_property
    def several(self) -> bool:
        return len(self.aims) > 1

    @cached_property
    def signs(self) -> np.ndarray:
        return np.array([-1 if aim.direction == "maximize" else 1 for aim in self.aims])

    @cached_property
    def sign(self) -> int:
        return int(self.signs[0])

    @cached_property
    def names(self) -> list[str]:
        """The outputs that every result needs, the objectives first."""
        return list(dict.fromkeys([*self.objectives, *(limit.output for limit in self.limits)]))

    @cached_property
    def needed(self) -> list[str]:
        """The outputs that an objective must return: `names`, with `matched` for the misfit."""
        names = [name for name in self.names if not (self.matches and name == MISFIT)]
        return list(dict.fromkeys([*names, *self.matched]))

    @cached_property
    def matched(self) -> list[str]:
        """The outputs that are compared with measurements, and their axes."""
        axes = (match.axis for _, match in self.matches if match.axis is not None)
        return list(dict.fromkeys([*dict(self.matches), *axes]))

    @property
    def direction(self) -> Any:
        """The `direction` parameter, as a user would write it."""
        if self.numbered:
            return [aim.direction for aim in self.aims]
        if not self.objectives:
            return self.aims[0].direction
        ways: dict[Any, Any] = {}
        for output, way in self.aims:
            ways |= dict(self.matches) if self.matches and output == MISFIT else {output: way}
        return ways

    def describe(self) -> dict[str, Any]:
        """Return the arguments of `make_goal`, as JSON data."""
        direction, limits = self.direction, {name: [low, high] for name, low, high in self.limits}
        if self.matches:
            direction |= {name: match._describe() for name, match in self.matches}
        return {"direction": direction, "limits": limits}

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `make_goal`, as a user would write them."""
        limits = {output: (low, high) for output, low, high in self.limits}
        return {"direction": self.direction, "limits": limits or None}

    def check_sigmas(self) -> None:
        lacking = [name for name, match in self.matches if match.sigma is None]
        if 0 < len(lacking) < len(self.matches):
            raise ValueError(
                f"Only some matches have a sigma, so {lacking[0]!r} would be weighed as if its "
                "noise were 1. Give each its sigma."
            )

    def residuals(self, outputs: Outputs) -> np.ndarray:
        """Return the residuals of all the matches. Raise Mismatch if an output does not fit."""
        parts = []
        for name, match in self.matches:
            try:
                parts.append(match._residuals(name, outputs))
            except Mismatch as error:
                raise Mismatch(f"{name!r} does not fit its measurements: {error}") from None
        return np.concatenate(parts)

    def with_misfits(self, told: Told) -> Told:
        """Return the results with the misfit as an output, which is unread if it has no value."""
        if not self.matches:
            return told
        told = without_misfits(told)
        judged, remarks = dict(told.outputs), dict(told.remarks)
        for row, given in told.outputs.items():
            if all(isinstance(given.get(name), float | Curve) for name in self.matched):
                for name, match in self.matches:
                    if match.axis is None and isinstance(curve := given[name], Curve):
                        match._check_labels(repr(name), vars(curve).pop("labels", None))
                try:
                    misfit = _root_mean_square(self.residuals(given))
                except Mismatch as error:
                    misfit, had = math.nan, remarks.get(row, Remarks())
                    remarks[row] = had._replace(unread={**had.unread, MISFIT: str(error)})
                judged[row] = given | {MISFIT: misfit}
        return told._replace(outputs=judged, remarks=remarks)

    def check(self, told: Told, excused: Collection[int] = ()) -> None:
        """Raise unless each result has the form needed. The `excused` rows may lack an output."""
        if not self.objectives:
            for outputs in told.outputs.values():
                self._check_form(outputs)
            return
        for row in np.flatnonzero(~np.isnan(told.violations)).tolist():
            self._check_form(told.outputs.get(row))
            self._check_outputs(told.outputs[row], row in excused)

    def _check_outputs(self, outputs: Outputs, is_excused: bool) -> None:
        for name in dict.fromkeys([*self.needed, *self.names]):
            if (value := outputs.get(name)) is None and not is_excused:
                raise ValueError(f"A result lacks the output {name!r}: it has {[*outputs]}.")
            if isinstance(value, str):
                raise TypeError(f"The output {name!r} must be a number, not {value!r}.")
            if isinstance(value, Curve) and name in self.names:
                raise TypeError(
                    f"The output {name!r} is a curve, and a goal or a limit needs one number, "
                    "such as its largest value. To fit it to data, use nioptim.Match."
                )

    def _check_form(self, outputs: Outputs | None) -> None:
        """Raise unless a result is of the kind needed: a number, a sequence or named outputs."""
        is_sequence = isinstance(outputs, Numbered)
        if not self.objectives:
            if is_sequence:
                raise TypeError(
                    f"A value must be one real number, not {len(outputs or ())} of them. "
                    "Constraints go in nioptim.Outcome(value, [...]), and several objectives need "
                    "a direction each."
                )
            raise TypeError(
                f"A value must be one real number, not the outputs {list(outputs or ())}. "
                f"To name the objective among them, pass direction={{name: {self.direction!r}}}."
            )
        if self.numbered and (outputs is None or is_sequence):
            if (count := len(outputs or [None])) != len(self.aims):
                raise ValueError(
                    f"A result needs {len(self.aims)} values, one for each objective, not {count}."
                )
        elif outputs is None or (is_sequence and self.objectives[0] not in outputs):
            form = "a sequence" if is_sequence else "a plain number"
            raise TypeError(f"A result needs the outputs {self.needed}, not {form}.")

    def margins(self, numbers: np.ndarray, sizes: Sequence[float]) -> np.ndarray:
        """Return a column for each bound, met at or below 0, as a share of its limit's size.

        `numbers` has a column for each of `names`.
        """
        columns = [np.empty((len(numbers), 0))]
        for (output, low, high), size in zip(self.limits, sizes):
            column = numbers[:, self.names.index(output), None]
            with np.errstate(over="ignore"):
                columns += [] if low is None else [(low - column) / size]
                columns += [] if high is None else [(column - high) / size]
        return np.hstack(columns)

    def costs(self, values: np.ndarray, violations: np.ndarray) -> np.ndarray:
        """Return the costs of results that have values."""
        return make_costs(np.minimum(violations, _EVALUATED), -values if self.sign < 0 else values)

    def values(self, costs: np.ndarray) -> np.ndarray:
        """Return the values in the user's sign, with NaN where there is none."""
        return np.where(has_value(costs), self.sign * costs.imag, np.nan)

    def reaches(self, value: float, violation: float, target: float) -> bool:
        return not violation and self.sign * value <= self.sign * target


def without_misfits(told: Told) -> Told:
    """Return the results less their misfits, and less any remark on why one had no value."""
    outputs = {
        row: {name: v for name, v in given.items() if name != MISFIT} if MISFIT in given else given
        for row, given in told.outputs.items()
    }
    remarks = {
        row: given._replace(unread={n: why for n, why in given.unread.items() if n != MISFIT})
        for row, given in told.remarks.items()
    }
    return told._replace(outputs=outputs, remarks=remarks)


def make_goal(direction: Any, limits: Any = None) -> Goal:
    """Check a user's `direction` and `limits`."""
    matches = _matches(direction)
    if matches:
        direction = dict(
            (MISFIT, "minimize") if name in matches else (name, way)
            for name, way in direction.items()
        )
    aims, numbered = _aims(direction)
    checked = check_limits(limits)
    if checked and aims[0].output is None:
        raise ValueError(
            "limits apply to named outputs, so direction must name the objective, "
            f"as in direction={{'mass': {aims[0].direction!r}}}."
        )
    goal = Goal(aims, checked, numbered, tuple(matches.items()))
    if numbered and len(goal.names) > len(aims):
        raise ValueError(
            f"With a list as direction, the only outputs are {goal.objectives}. To limit "
            f"{goal.names[-1]!r}, name the objectives too, as in direction={{'mass': 'minimize'}}."
        )
    return goal


def _matches(direction: Any) -> dict[str, Match]:
    """Return a direction's matches by output. Each may be a `Match` or its JSON data."""
    ways = direction if isinstance(direction, list | tuple) else [direction]
    if any(isinstance(way, Match) for way in ways):
        raise TypeError("A Match needs its output's name, as in direction={'voltage': Match(...)}.")
    matches = {}
    for name, way in direction.items() if isinstance(direction, Mapping) else ():
        if not (isinstance(name, str) and name):
            raise TypeError(f"direction must name an output by text, not {name!r}.")
        if isinstance(way, Match) or (isinstance(way, dict) and "data" in way):
            matches[name] = way if isinstance(way, Match) else Match(**way)
    if matches and MISFIT in direction:
        raise ValueError(f"{MISFIT!r} is what the matches make. Give your output another name.")
    return matches


def _aims(direction: Any) -> tuple[tuple[Aim, ...], bool]:
    """Return the objectives in a direction, and whether they came as an unnamed sequence."""
    if isinstance(direction, Mapping):
        aims, numbered = [Aim(*item) for item in direction.items()], False
    else:
        ways = direction if isinstance(direction, list | tuple) else [direction]
        numbered = len(ways) > 1
        aims = [Aim(value_name(n) if numbered else None, way) for n, way in enumerate(ways)]
    if not 1 <= len(aims) <= _MOST_OBJECTIVES:
        raise ValueError(
            f"direction takes 1 to {_MOST_OBJECTIVES} objectives, not {len(aims)}."
            + " Put limits on the others." * bool(aims)
        )
    for aim in aims:
        check_option("direction", aim.direction, ("minimize", "maximize"))
    return tuple(aims), numbered


def check_limits(limits: Any) -> tuple[Limit, ...]:
    if not isinstance(limits, Mapping | None):
        raise TypeError(f"limits must map outputs to (low, high) pairs, not {limits!r}.")
    checked = (_limit(*item) for item in (limits or {}).items())
    return tuple(sorted(checked, key=lambda limit: limit.output))


def _limit(output: Any, pair: Any) -> Limit:
    if not (
        isinstance(output, str) and isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2
    ):
        raise TypeError(
            f"limits must be like {{'stress': (None, 215)}}, not {{{output!r}: {pair!r}}}."
        )
    for end in pair:
        check_number(f"Each limit on {output!r}", end, optional=True)
    low, high = (
        None if end is None or end == far else float(end)
        for end, far in zip(pair, (-math.inf, math.inf))
    )
    if math.inf in (low, high and -high) or (low is not None and high is not None and low > high):
        raise ValueError(f"Nothing can meet the limits {tuple(pair)} on {output!r}.")
    return Limit(output, low, high)


def _root_mean_square(values: np.ndarray) -> float:
    scale = float(np.abs(values).max())  # the squares themselves could overflow
    return scale * math.sqrt(np.mean((values / scale) ** 2)) if 0 < scale < math.inf else scale


def numbers_of(name: str, rows: Sequence[Outputs]) -> np.ndarray:
    """Return one output of each row, with NaN where it is missing or no number."""
    cells = (row.get(name) for row in rows)
    return np.array([cell if isinstance(cell, float) else math.nan for cell in cells])


def make_costs(violations: Any, losses: np.ndarray) -> np.ndarray:
    costs = np.empty(losses.shape, complex)
    costs.real, costs.imag = violations, losses
    return costs


def worst_costs(count: int) -> np.ndarray:
    return np.full(count, WORST)


def rejected_costs(violations: np.ndarray) -> np.ndarray:
    """Return costs that rank points which break a cheap constraint behind every success."""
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
