"""Steps that several population algorithms share."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._optimizer import Optimizer
from ..core._checks import check_option
from ..core._goal import WORST, worst_costs
from ..core._hooks import Context, Record, Results


@dataclass
class Population(Record):
    points: np.ndarray
    costs: np.ndarray  # at first the worst, which any result beats


@dataclass
class Contenders(Population):
    """A multi-objective population."""

    losses: np.ndarray


def new_contenders(points: np.ndarray, context: Context) -> Contenders:
    losses = np.full((len(points), context.n_objectives), np.inf)
    return Contenders(points, worst_costs(len(points)), losses)


def joined(state: Contenders, results: Results) -> Contenders:
    """Return one population of the results, followed by the members."""
    pairs = zip(
        (results.points, results.costs, results.losses), (state.points, state.costs, state.losses)
    )
    return Contenders(*map(np.concatenate, pairs))


def take(state: Contenders, candidates: Contenders, rows: np.ndarray) -> None:
    """Replace the members with these rows of `candidates`."""
    state.points, state.costs = candidates.points[rows], candidates.costs[rows]
    state.losses = candidates.losses[rows]


class Published(Optimizer):
    """An algorithm from one of the five papers, which also has an unbiased form."""

    unbiased: bool | None = None
    start: str = "uniform"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("unbiased", self.unbiased, (None, False, True))
        check_option("start", self.start, ("uniform", "opposition"))

    def _first_generation(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate([points, -points]) if self.start == "opposition" else points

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


def keep_newest(state: Population, results: Results, elites: int) -> None:
    """Like `keep_best`, but only the best `elites` members compete, and any needed to fill up."""
    state.costs[max(elites, len(state.costs) - len(results.costs)) :] = WORST
    keep_best(state, results)


def seated(results: Results, costs: np.ndarray) -> Results:
    """Return the results, each with the slot of the member that it competes with.

    Added points, and a first generation with its opposites, have no slots of their own. The best of
    them get those of the worst members.
    """
    has_opposites = results.generation == 0 and results.slots[-1] >= len(costs)
    if results.slots[0] >= 0 and not has_opposites:
        return results if results.slots[-1] < len(costs) else results[results.slots < len(costs)]
    results = results[np.argsort(results.costs, kind="stable")[: len(costs)]]
    results.slots = np.argsort(costs, kind="stable")[::-1][: len(results.slots)]
    return results


def keep_improvements(state: Population, results: Results) -> None:
    """Replace the member in each result's slot with that result, unless it is worse."""
    (wins,) = (results.costs <= state.costs[results.slots]).nonzero()
    slots = results.slots[wins]
    state.points[slots], state.costs[slots] = results.points.take(wins, axis=0), results.costs[wins]


def reflected(points: np.ndarray) -> np.ndarray:
    """Reflect points into the cube, in place. If clipped, a swarm could stick to a bound."""
    outside = np.abs(points) > 1
    if outside.any():
        points[outside] = 1 - np.abs((points[outside] + 1) % 4 - 2)
    return points


def levy_steps(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw steps of index 1.5 by Mantegna's (1994) method."""
    u, v = rng.standard_normal((2, *shape))
    return 0.6965745 * u / np.cbrt(v * v + 1e-300)


def signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.copysign(1.0, rng.random(shape) - 0.5)


def some_coordinates(rng: np.random.Generator, shape: tuple[int, int], rate: Any) -> np.ndarray:
    """Return a mask with each coordinate set with chance `rate`, and at least one in each row."""
    chosen = rng.random(shape) < rate
    chosen[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = True
    return chosen


def sbx_child(
    rng: np.random.Generator, mother: np.ndarray, father: np.ndarray, index: float
) -> np.ndarray:
    """Draw each variable on the line through its parents, by simulated binary crossover."""
    u = rng.random(mother.shape)
    spread = np.where(u < 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (index + 1))
    spread = np.where(rng.random(mother.shape) < 0.5, spread, -spread)
    return (mother + father + spread * (mother - father)) / 2


def polynomial_jumps(rng: np.random.Generator, shape: tuple[int, ...], index: float) -> np.ndarray:
    u = rng.uniform(-1, 1, shape)
    return 2 * np.sign(u) * (1 - np.abs(u) ** (1 / (index + 1)))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@dataclass
class Pack(Population):
    """The members are the best points so far."""

    positions: np.ndarray


def follow(state: Pack, results: Results) -> None:
    """Keep the best points so far, and move each agent to its new point, better or not."""
    keep_best(state, results)
    results = seated(results, state.costs)
    state.positions[results.slots] = results.points


class Moving(Protocol):
    positions: np.ndarray
    velocities: np.ndarray


def move_to(state: Moving, results: Results) -> None:
    """Move each agent to its new point, and make that move its velocity."""
    moves = results.points - state.positions[results.slots]
    state.velocities[results.slots] = moves if results.generation > 0 else 0
    state.positions[results.slots] = results.points
