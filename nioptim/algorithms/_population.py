"""Steps that several population algorithms share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._optimizer import Optimizer
from ..core._checks import check_option
from ..core._hooks import Record, Results


@dataclass
class Population(Record):
    points: np.ndarray
    costs: np.ndarray  # at first the worst, which any result beats


class Published(Optimizer):
    """An algorithm from one of the five papers, which also has an unbiased form."""

    unbiased: bool | None = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("unbiased", self.unbiased, (None, False, True))

    def _describe(self) -> dict[str, Any]:
        description = super()._describe()
        description["parameters"]["unbiased"] = bool(self.unbiased)  # unset and False are one run
        return description


def keep_best(state: Population, results: Results) -> None:
    """Keep the best of the members and the results together, sorted. Newcomers win ties."""
    points = np.concatenate([results.points, state.points])
    costs = np.concatenate([results.costs, state.costs])
    survivors = costs.argsort(kind="stable")[: len(state.costs)]
    state.points, state.costs = points.take(survivors, axis=0), costs[survivors]


def seated(results: Results, costs: np.ndarray) -> Results:
    """Give each result a member's slot. The best added points take those of the worst members."""
    if results.slots[0] >= 0:
        return results if results.slots[-1] < len(costs) else results[results.slots < len(costs)]
    results = results[np.argsort(results.costs, kind="stable")[: len(costs)]]
    results.slots = np.argsort(costs, kind="stable")[::-1][: len(results.slots)]
    return results


def keep_improvements(state: Population, results: Results) -> None:
    """Let each seated result replace its member, unless it is worse."""
    (wins,) = (results.costs <= state.costs[results.slots]).nonzero()
    slots = results.slots[wins]
    state.points[slots], state.costs[slots] = results.points.take(wins, axis=0), results.costs[wins]


def signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.copysign(1.0, rng.random(shape) - 0.5)


def some_coordinates(rng: np.random.Generator, shape: tuple[int, int], rate: Any) -> np.ndarray:
    """Choose each coordinate with chance `rate`, and one in each row for certain."""
    chosen = rng.random(shape) < rate
    chosen[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = True
    return chosen


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
