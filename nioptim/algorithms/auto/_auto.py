"""The default optimiser, which shares its budget among other methods."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._goal import WORST, half_gain, loss_of, violation_of
from ...core._hooks import Context, Record, Results
from ..surrogate._archive import (
    CAPACITY,
    PARETO_CAPACITY,
    Archive,
    new_archive,
    remember,
    without_penalties,
)
from ._approximation import is_useful
from ._catalogues import Catalogues
from ._method import GENERATION, Landscape, MethodContext, count_digits, is_exact
from ._plan import METHODS, is_modelled, make_plan
from ._schedule import Member, choose

ROUTES_KEPT = 256  # Results from this many generations back still reach the method that asked.


@dataclass
class Route(Record):
    """Which method proposed each row of a generation."""

    generation: int
    origins: np.ndarray  # each row's member, the number of its proposal, and its row in that


@dataclass
class Portfolio(Record):
    fixed_size: bool  # whether the user set population_size when the run began
    kept_size: int  # the size that `reproducible = true` keeps; 0 until it has had one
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
    that they predict. As those steps promise less, it spends more on other basins. Longer runs go
    on with CMA-ES, guided by the same surrogate, and with L-SHADE and local searches. `strategy_`
    and the progress bar say what was chosen.

    With a `Match`, it models the residuals and not their sum, and takes Gauss-Newton steps. About
    d + 1 trials, close around ``x0`` if that is given, are enough for the first.

    Where a study's one objective or a limit has a formula such as ``max(a, b)``, it models the
    arguments, which are smooth where their maximum is not.

    With several objectives, it tries the points that promise to add most to the Pareto front. A
    large budget goes on to evolve a population.

    After ``revise(new_model=True)``, it starts from the earlier model's best point, and its
    Gaussian processes learn how the two models differ.

    It takes the parameters of `Optimizer`. While surrogates are in use, a generation has one trial
    for each worker: one for a serial `fit` or a bare `ask`, and four for a vectorised `fit`.
    ``population_size`` fixes the size of every generation, and with it the history. Under an
    executor, each new trial uses all that has been told, and allows for those that are running.
    """

    _state_version: ClassVar[int] = 5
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
        return GENERATION

    def _first_generation(self, points: np.ndarray) -> None:
        return None

    def _fixes_size(self) -> bool:
        with self._reading():
            return getattr(self._run.proposer.memory.algorithm, "fixed_size", False)

    def _activity(self, state: Portfolio) -> str:
        return getattr(state, "activity", "")

    def _favourite(self, state: Portfolio, context: Context) -> np.ndarray | None:
        points = (METHODS[m.name].favourite(m.state) for m in state.members[::-1])
        point = next((point for point in points if point is not None), None)
        return None if point is None else Catalogues(context).places(point[None])[0]

    def _start(self, points: np.ndarray, context: Context) -> Portfolio:
        approximation, context = None, Catalogues(context).context
        if context._approximation is not None:
            remember(
                earlier := new_archive(context), context._approximation, _capacity(context), context
            )
            approximation = without_penalties(earlier, context)
        return Portfolio(
            fixed_size=getattr(context._earlier, "fixed_size", self.population_size is not None),
            kept_size=getattr(context._earlier, "kept_size", GENERATION * bool(context._earlier)),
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
        context = (catalogues := Catalogues(context)).context
        if size := self._size(state, context):
            context = replace(context, population_size=size)
        while (room := context.population_size - len(state.queue)) > 0:
            _extend(state, room, context)
        count = size or len(state.queue)
        # What the budget cuts off stays queued: a method may be waiting for it when that is raised.
        count = min(count, max(context.max_evals - context.used, 1))
        route = Route(context.generation, state.origins[:count])
        state.routes = [*state.routes[1 - ROUTES_KEPT :], route]
        points = state.queue[:count]
        state.queue, state.origins = state.queue[count:], state.origins[count:]
        return catalogues.places(points)

    def _size(self, state: Portfolio, context: Context) -> int:
        """Return the size of the next generation, or 0 if that is left to the method."""
        workers, one_by_one, is_reproducible = context._demand
        if one_by_one:
            return 1
        if state.fixed_size or self.population_size is not None:
            return context.population_size
        if is_reproducible:
            workers = state.kept_size = state.kept_size or workers
        return workers and workers * _is_modelled(state, context)

    def _update(self, state: Portfolio, results: Results, context: Context) -> None:
        catalogues = Catalogues(context)
        results, context = catalogues.results(results), catalogues.context
        route = next((r for r in state.routes[::-1] if r.generation == results.generation), None)
        best, archive = state.archive.costs.min(initial=WORST), state.archive
        if not is_exact(state.landscape):
            count_digits(state.landscape, loss_of(np.sort(results.costs)[:GENERATION]))
        if route is None:
            remember(archive, results, _capacity(context), context)
            foreign = replace(results, slots=np.full(len(results.slots), -1), generation=-1)
            for member in state.members:
                METHODS[member.name].update(
                    member.state, foreign, _method_context(state, context, member)
                )
            return
        origins = route.origins[results.slots]
        for index, number in dict.fromkeys(map(tuple, origins[:, :2].tolist())):
            member, rows = state.members[index], (origins[:, :2] == (index, number)).all(axis=1)
            part = results[rows]
            part.slots, part.generation = origins[rows, 2], number
            member.told += len(part.slots)
            method, own = METHODS[member.name], _method_context(state, context, member)
            if method.needs_archive(own):
                remember(archive, part, _capacity(context), context)
            elif part.costs.min() < best:
                remember(archive, part[part.costs == part.costs.min()], _capacity(context), context)
            if (cost := part.costs.min()) < best:
                gain = half_gain(best, cost) if violation_of(cost) == violation_of(best) else np.inf
                member.gains = np.vstack([member.gains[-100:], [member.told, min(gain, 1e300)]])
                best = cost
            method.update(member.state, part, own)


def _capacity(context: Context) -> int:
    return PARETO_CAPACITY if context.n_objectives > 1 else CAPACITY


def _extend(state: Portfolio, room: int, context: Context) -> None:
    """Queue one proposal of the method whose turn it is."""
    members = {member.name: member for member in state.members}
    whole = _method_context(state, context)
    method = choose(make_plan(whole, members), members, whole)
    if (member := members.get(method.name)) is None:
        member = members[method.name] = Member(
            method.name, 0, None, context.used, 1, 0, np.empty((0, 2)), 0
        )
        member.state = method.start(_method_context(state, context, member))
        state.members.append(member)
    own = _method_context(state, context, member)
    own.population_size, running = room, context._running or (lambda: state.queue[:0])
    own._running = lambda: np.vstack([running(), state.queue])
    points = method.propose(member.state, own)
    index, rows = list(members).index(method.name), np.arange(len(points))
    origins = np.column_stack(np.broadcast_arrays(index, member.proposals, rows))
    state.queue, state.origins = (
        np.vstack([state.queue, points]),
        np.vstack([state.origins, origins]),
    )
    member.proposals, member.spent = member.proposals + 1, member.spent + len(points)
    state.activity = method.name


def _method_context(
    state: Portfolio, context: Context, member: Member | None = None
) -> MethodContext:
    """Return a context whose budget counts from when the member began, or else when Auto did."""
    began = member.began if member else state.began
    counts: dict[str, Any] = {
        "max_evals": max(context.max_evals - began, 1),
        "used": context.used - began,
        "generation": member.proposals if member else context.generation,
    }
    return MethodContext(
        **vars(context) | counts,
        archive=state.archive,
        approximation=state.approximation,
        landscape=state.landscape,
        is_modelled=_is_modelled(state, context),
    )


def _is_modelled(state: Portfolio, context: Context) -> bool:
    used, budget = context.used - state.began, context.max_evals - state.began
    return is_modelled(used, budget, state.landscape, context)
