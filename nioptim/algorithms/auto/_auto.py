"""The default optimiser, which shares its budget among other methods."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._goal import WORST, half_gain, loss_of, violation_of
from ...core._hooks import Context, Record, Results
from .. import _constants as c
from ..surrogate._archive import Archive, new_archive, remember, without_penalties
from ._approximation import is_useful
from ._design import first_generation
from ._method import Brief, Landscape, count_digits
from ._schedule import METHODS, Member, choose, is_modelled

_ROUTES_KEPT = 256  # generations whose late results still reach the method that proposed them


@dataclass
class Route(Record):
    generation: int
    origins: np.ndarray  # each row's member, the number of its proposal, and its row in that


@dataclass
class Portfolio(Record):
    fixed_size: bool  # kept here, since `load` always sets population_size
    began: int  # how much of the budget was gone when Auto took the run over
    archive: Archive
    approximation: Archive | None
    landscape: Landscape
    members: list[Member]
    queue: np.ndarray  # points that did not fit in the last generation
    origins: np.ndarray
    routes: list[Route]
    activity: str


@public
class Auto(Optimizer):
    """The default: Bayesian optimisation in a trust region, and then whatever is gaining.

    It fits a Gaussian process to the objective and to each constraint, and steps to the best points
    that they predict. Once that has converged it searches other basins. Longer runs go on with
    CMA-ES, guided by the same surrogate, and with L-SHADE and local searches. `strategy_` and the
    progress bar say what was chosen.

    With a `Match`, it models the residuals and not their sum, and takes Gauss-Newton steps. About
    d + 1 trials, close around ``x0`` if that is given, are enough for the first.

    With several objectives, it tries the points that promise to add most to the Pareto front. A
    large budget goes on to evolve a population.

    After ``revise(new_model=True)``, it starts from the earlier model's best point, and its
    Gaussian processes learn how the two models differ.

    It takes the parameters of `Optimizer`. ``population_size`` fixes the size of every
    generation, and may be 1; by default each method uses its own, of at least four. Under an
    executor, each new trial uses all that has been told, and allows for those that are running.
    """

    _state_version: ClassVar[int] = 4
    _several_objectives: ClassVar[bool] = True
    _uses_approximation: ClassVar[bool] = True
    _smallest_population: ClassVar[int] = 1

    @property
    def strategy_(self) -> dict[str, int]:
        """The methods chosen so far, in order, with the number of points that each proposed.

        The count starts again after `revise`, `retract` and `retry`.
        """
        with self._reading():
            state = self._run.proposer.memory.algorithm  # None if it was lost
            return {member.name: member.spent for member in state.members} if state else {}

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return c.GENERATION

    def _first_generation(self, points: np.ndarray) -> np.ndarray:
        return first_generation(points)

    def _activity(self, state: Portfolio) -> str:
        return getattr(state, "activity", "")

    def _favourite(self, state: Portfolio, context: Context) -> np.ndarray | None:
        points = (METHODS[m.name].favourite(m.state) for m in state.members[::-1])
        return next((point for point in points if point is not None), None)

    def _start(self, points: np.ndarray, context: Context) -> Portfolio:
        approximation = None
        if context._approximation is not None:
            remember(
                earlier := new_archive(context), context._approximation, _capacity(context), context
            )
            approximation = without_penalties(earlier, context)
        return Portfolio(
            fixed_size=getattr(context._earlier, "fixed_size", self.population_size is not None),
            began=context.used,
            archive=new_archive(context),
            approximation=approximation,
            landscape=Landscape(0, -400),
            members=[],
            queue=points[:0],
            origins=np.empty((0, 3), dtype=int),
            routes=[],
            activity="",
        )

    def _propose(self, state: Portfolio, context: Context) -> np.ndarray:
        if state.approximation and not is_useful(state.approximation, state.archive):
            state.approximation = None
        size = 1 if context._one_by_one else context.population_size
        while (room := size - len(state.queue)) > 0:
            _extend(state, room, context)
        count = size if state.fixed_size and not context._one_by_one else len(state.queue)
        # What the budget cuts off stays queued: a method may be waiting for it when that is raised.
        count = min(count, max(context.max_evals - context.used, 1))
        route = Route(context.generation, state.origins[:count])
        state.routes = [*state.routes[1 - _ROUTES_KEPT :], route]
        points = state.queue[:count]
        state.queue, state.origins = state.queue[count:], state.origins[count:]
        return points

    def _update(self, state: Portfolio, results: Results, context: Context) -> None:
        route = next((r for r in state.routes[::-1] if r.generation == results.generation), None)
        best, archive = state.archive.costs.min(initial=WORST), state.archive
        if state.landscape.digits < c.EXACT_DIGITS:
            count_digits(state.landscape, loss_of(np.sort(results.costs)[: c.GENERATION]))
        if route is None:
            remember(archive, results, _capacity(context), context)
            foreign = replace(results, slots=np.full(len(results.slots), -1), generation=-1)
            for member in state.members:
                METHODS[member.name].update(member.state, foreign, _brief(state, context, member))
            return
        origins = route.origins[results.slots]
        for index, number in dict.fromkeys(map(tuple, origins[:, :2].tolist())):
            member, rows = state.members[index], (origins[:, :2] == (index, number)).all(axis=1)
            part = results[rows]
            part.slots, part.generation = origins[rows, 2], number
            member.told += len(part.slots)
            method, brief = METHODS[member.name], _brief(state, context, member)
            if method.needs_archive(brief):
                remember(archive, part, _capacity(context), context)
            elif part.costs.min() < best:
                remember(archive, part[part.costs == part.costs.min()], _capacity(context), context)
            if (cost := part.costs.min()) < best:
                gain = half_gain(best, cost) if violation_of(cost) == violation_of(best) else np.inf
                member.gains = np.vstack([member.gains[-100:], [member.told, min(gain, 1e300)]])
                best = cost
            method.update(member.state, part, brief)


def _capacity(context: Context) -> int:
    return c.PARETO_CAPACITY if context.n_objectives > 1 else c.CAPACITY


def _extend(state: Portfolio, room: int, context: Context) -> None:
    """Queue one proposal of the method whose turn it is."""
    members = {member.name: member for member in state.members}
    method = choose(members, _brief(state, context))
    if (member := members.get(method.name)) is None:
        member = members[method.name] = Member(
            method.name, 0, None, context.used, 1, 0, np.empty((0, 2)), 0
        )
        member.state = method.start(_brief(state, context, member))
        state.members.append(member)
    brief = _brief(state, context, member)
    brief.population_size, running = room, context._running or (lambda: state.queue[:0])
    brief._running = lambda: np.vstack([running(), state.queue])
    points = method.propose(member.state, brief)
    index, rows = list(members).index(method.name), np.arange(len(points))
    origins = np.column_stack(np.broadcast_arrays(index, member.proposals, rows))
    state.queue, state.origins = (
        np.vstack([state.queue, points]),
        np.vstack([state.origins, origins]),
    )
    member.proposals, member.spent = member.proposals + 1, member.spent + len(points)
    state.activity = method.name


def _brief(state: Portfolio, context: Context, member: Member | None = None) -> Brief:
    """Count the budget from when the member began, or else from when Auto did."""
    began = member.began if member else state.began
    own: dict[str, Any] = {
        "max_evals": max(context.max_evals - began, 1),
        "used": context.used - began,
        "generation": member.proposals if member else context.generation,
    }
    modelled = is_modelled(
        context.used - state.began, context.max_evals - state.began, state.landscape, context
    )
    return Brief(
        **vars(context) | own,
        archive=state.archive,
        approximation=state.approximation,
        landscape=state.landscape,
        is_modelled=modelled,
    )
