"""The default optimiser, which hands its budget to others in turn."""

from dataclasses import replace

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._goal import WORST
from ...core._hooks import Context, Results, State
from .._population import round_up
from ..baselines._cmaes import CMAES
from ..baselines._de import DE
from ..models._archive import new_archive, remember
from . import _plan
from ._bayesian import Bayesian
from ._guided import Guided
from ._quasi_newton import QuasiNewton
from ._separable import Separable

_METHODS: dict[str, Optimizer] = {
    _plan.BAYESIAN: Bayesian(),
    _plan.GUIDED: Guided(),
    _plan.SEPARABLE: Separable(),
    _plan.NEWTON: QuasiNewton(),
    _plan.CMAES: CMAES(),
    _plan.LSHADE: DE(),
}
_SMALLEST = 4
_ROUTES_KEPT = 64  # generations whose late results still reach the method that proposed them
_SHARED = 100  # results that a method is shown when it starts


@public
class Auto(Optimizer):
    """The default: chooses its methods from the budget, the space and what it observes.

    The smallest budgets go to a Gaussian process, and those of up to 400 evaluations a variable
    to CMA-ES guided by a surrogate. Larger ones go to L-BFGS, CMA-ES and L-SHADE in turn, each
    for as long as it makes progress. Variables whose effects prove to add up are searched one by
    one. `strategy_` and the progress bar say what was chosen.

    It takes the parameters of `Optimizer`. ``population_size`` fixes the size of every
    generation; by default each method uses its own, of at least four.
    """

    @property
    def strategy_(self) -> dict[str, int]:
        """The methods chosen so far, in order, with the number of points that each proposed."""
        with self._reading():
            return {m.name: m.spent for m in self._run.breeder.memory.algorithm.members}

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return _SMALLEST

    def _activity(self, state: State) -> str:
        return state.routes[-1].name if state.routes else ""

    def _start(self, points: np.ndarray, context: Context) -> State:
        return State(
            fixed_size=self.population_size is not None,  # here, so that a resumed run keeps to it
            members=[],
            routes=[],
            queue=None,
            constrained=False,
            shared=new_archive(context.dim),
        )

    def _propose(self, state: State, context: Context) -> np.ndarray:
        queue = state.queue or self._refill(state, context)
        count = context.population_size if state.fixed_size else len(queue.points)
        now, later = _rows(queue, slice(count)), _rows(queue, slice(count, None))
        state.queue = later if len(later.points) else None
        route = State(
            generation=context.generation, name=now.name, numbers=now.numbers, slots=now.slots
        )
        state.routes = [*state.routes[1 - _ROUTES_KEPT :], route]
        return now.points

    def _refill(self, state: State, context: Context) -> State:
        """Take whole generations from the method whose turn it is, each row with its origin."""
        members = {member.name: member for member in state.members}
        name = _plan.choose(members, state.constrained, context)
        member, first = members.get(name), None
        if member is None:
            reserve = _plan.reserve(members, context) * (name == _plan.LSHADE)
            member, first = _enlist(state, name, reserve, context)
        parts = [] if first is None else [(0, first)]
        count = 0 if first is None else len(first)
        # A method that must wait for its results fills whole generations by itself.
        size = context.population_size
        while count < size or (state.fixed_size and count % size):
            points = _METHODS[name]._propose(member.state, _own(member, context))
            parts.append((member.proposals, points[: -count % size or None]))
            member.proposals, count = member.proposals + 1, count + len(parts[-1][1])
        member.spent += count
        return State(
            name=name,
            points=np.concatenate([points for _, points in parts]),
            numbers=np.concatenate([np.full(len(points), number) for number, points in parts]),
            slots=np.concatenate([np.arange(len(points)) for _, points in parts]),
        )

    def _update(self, state: State, results: Results, context: Context) -> None:
        violations = results.costs.real
        state.constrained = bool(
            state.constrained or ((violations > 0) & (violations < np.inf)).any()
        )
        route = next(
            (r for r in reversed(state.routes) if r.generation == results.generation), None
        )
        least = results.costs.min()
        if route is None or least < state.shared.costs.min(initial=WORST):  # a trail to the best
            remember(state.shared, results, _SHARED, context)
        for member in state.members:
            if route is None:
                _teach(
                    member,
                    replace(results, slots=np.full(len(violations), -1), generation=-1),
                    context,
                )
            elif member.name == route.name:
                if least < member.record:
                    member.record, member.improved = least, member.spent
                numbers = route.numbers[results.slots]
                for number in dict.fromkeys(numbers.tolist()):
                    part = results[numbers == number]
                    part.slots, part.generation = route.slots[part.slots], number
                    _teach(member, part, context)


def _enlist(
    state: State, name: str, reserve: int, context: Context
) -> tuple[State, np.ndarray | None]:
    """Start a method. Also return its first generation, if it needs one."""
    method, size = _METHODS[name], context.population_size
    if name in (_plan.CMAES, _plan.LSHADE):
        usual = method._default_population_size(context.dim, context.max_evals - context.used)
        size = max(_SMALLEST, usual if size == _SMALLEST else round_up(usual, size))
    member = State(
        name=name,
        size=size,
        began=context.used,
        reserve=reserve,
        proposals=1,
        spent=0,
        improved=0,
        record=np.complex128(WORST),
    )
    first = context.rng.uniform(-1, 1, (size, context.dim))
    member.state = method._start(first.copy(), _own(member, context))
    state.members.append(member)

    shared = state.shared
    # Another method's local optimum would draw a new global search into its valley.
    afresh = name in (_plan.CMAES, _plan.LSHADE) and any(
        m.name == _plan.NEWTON for m in state.members
    )
    if len(shared.costs) and not afresh:
        slots = np.full(len(shared.costs), -1)
        _teach(
            member,
            Results(shared.points, shared.costs, slots, shared.points, shared.constraints, -1),
            context,
        )
    if name == _plan.SEPARABLE:
        return member, member.state.points
    return member, first if name in (_plan.NEWTON, _plan.LSHADE) else None


def _teach(member: State, results: Results, context: Context) -> None:
    _METHODS[member.name]._update(member.state, results, _own(member, context))


def _own(member: State, context: Context) -> Context:
    """Return the context of a run that began with this method."""
    budget = {
        "max_evals": max(context.max_evals - member.began - member.reserve, 1),
        "used": context.used - member.began,
    }
    return Context(
        **vars(context) | budget | {"population_size": member.size, "generation": member.proposals}
    )


def _rows(queue: State, rows: slice) -> State:
    return State(
        name=queue.name,
        points=queue.points[rows],
        numbers=queue.numbers[rows],
        slots=queue.slots[rows],
    )
