"""Lets a method that needs an order work in a space with unordered choices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core._goal import WORST, has_value, is_feasible, loss_of, make_costs, violation_of
from ...core._hooks import Record, Results
from ..models._archive import Archive
from ._findings import Findings, best_point, record
from ._method import Brief, Method

_MOST_TRIED = 12  # options of one choice, at a time


@dataclass
class Toll(Record):
    generation: int
    toll: float  # as it stood when that generation was proposed


@dataclass
class Held(Record):
    inner: Any  # the state of the method that searches the ordered variables
    since: int  # when that method last started afresh
    centre: np.ndarray  # the best point of this start, whose choices are held
    cost: np.complex128
    toll: float  # what changing choices has gained, which that method is not to notice
    tolls: list[Toll]
    spent: int  # in this start
    due: int  # when the other options are next tried
    turns: list[int]  # the choices that are still to be tried then
    trying: int  # the generation that is trying one
    visited: np.ndarray  # the choices with which earlier starts ended


class HoldingChoices(Method[Held]):
    """Holds the choices while another method works, and at times tries their other options.

    Each new start of that method is given choices unlike those of the earlier ones, since an
    option may only show its worth once the other variables are tuned to it.
    """

    def __init__(self, inner: Method[Any]) -> None:
        self.inner, self.name = inner, inner.name

    def start(self, brief: Brief) -> Held:
        centre, cost = best_point(brief.findings), record(brief.findings)
        inner = self.inner.start(_ordered(brief, centre))
        visited = np.empty((0, brief.dim))
        return Held(inner, 0, centre, cost, 0.0, [], 0, 0, [], -1, visited)

    def since(self, state: Held) -> int:
        return state.since

    def favourite(self, state: Held, brief: Brief) -> np.ndarray | None:
        point = self.inner.favourite(state.inner, brief)
        return None if point is None else _whole(point[None], state.centre, brief)[0]

    def propose(self, state: Held, brief: Brief) -> np.ndarray:
        if state.spent >= state.due and has_value(state.cost):
            state.turns = brief.rng.permutation(np.flatnonzero(brief.unordered)).tolist()
            state.due = 3 * state.spent + 12 * brief.dim
        if state.turns and (state.trying < 0 or brief.generation > state.trying + 8):
            state.trying = brief.generation
            return _other_options(state.centre, state.turns.pop(), brief)
        points = self.inner.propose(state.inner, _ordered(brief, state.centre))
        if (since := self.inner.since(state.inner)) > state.since:
            state.visited = np.vstack([state.visited[-50:], state.centre])
            pool = brief.snap(brief.rng.uniform(-1, 1, (8, brief.dim)))
            likeness = (pool[:, None] == state.visited)[:, :, brief.unordered].sum(axis=(1, 2))
            state.since, state.centre, state.cost = since, pool[likeness.argmin()], WORST
            state.spent, state.due, state.turns, state.toll = 0, 12 * brief.dim, [], 0.0
            state.tolls = []
        state.tolls = [*state.tolls[-15:], Toll(brief.generation, state.toll)]
        state.spent += len(points)
        return _whole(points, state.centre, brief)

    def update(self, state: Held, results: Results, brief: Brief) -> None:
        row, ordered = results.costs.argmin(), ~brief.unordered
        point, cost = brief.snap(results.points[[row]])[0], results.costs[row]
        toll = next((p.toll for p in state.tolls if p.generation == results.generation), None)
        if toll is not None:
            costs = make_costs(violation_of(results.costs), loss_of(results.costs) + toll)
            part = results.points[:, ordered]
            inner = replace(
                results, points=part, proposed=results.proposed[:, ordered], costs=costs
            )
            self.inner.update(state.inner, inner, _ordered(brief, state.centre))
            if cost < state.cost and (point == state.centre)[brief.unordered].all():
                state.centre, state.cost = point, cost
            return
        state.trying = -1 if results.generation == state.trying else state.trying
        if not cost < state.cost:
            return
        alone = (point == state.centre)[ordered].all() and is_feasible(
            np.array([cost, state.cost])
        ).all()
        if alone and not brief.findings.constrained:
            state.toll += loss_of(state.cost) - loss_of(cost)
        else:  # what the method has learnt may no longer hold
            constraints = results.constraints[[row]]
            findings = Findings(**vars(brief.findings))
            findings.trail = Archive(point[None], results.costs[[row]], constraints)
            state.inner = self.inner.start(_ordered(replace(brief, findings=findings), point))
            state.toll, state.tolls = 0.0, []
        state.centre, state.cost = point, cost


def _other_options(centre: np.ndarray, index: int, brief: Brief) -> np.ndarray:
    count = int(brief.levels[index])
    points = np.tile(centre, (min(count, _MOST_TRIED + 1), 1))
    points[:, index] = (2 * brief.rng.choice(count, len(points), replace=False) + 1) / count - 1
    points = brief.snap(points)
    others = points[:, index] != centre[index]
    return points[others] if others.any() else points[:1]


def _whole(points: np.ndarray, centre: np.ndarray, brief: Brief) -> np.ndarray:
    whole = np.tile(centre, (len(points), 1))
    whole[:, ~brief.unordered] = points
    return whole


def _ordered(brief: Brief, centre: np.ndarray) -> Brief:
    """Return the brief of the ordered variables, with the choices of `centre`."""
    kept, findings = ~brief.unordered, Findings(**vars(brief.findings))
    trail = findings.trail
    rows = (trail.points == centre)[:, brief.unordered].all(axis=1)
    findings.trail = Archive(
        trail.points[rows][:, kept], trail.costs[rows], trail.constraints[rows]
    )
    return replace(
        brief,
        dim=int(kept.sum()),
        findings=findings,
        snap=lambda points: brief.snap(_whole(points, centre, brief))[:, kept],
        repair=lambda points: brief.repair(_whole(points, centre, brief))[:, kept],
        **{name: getattr(brief, name)[kept] for name in ("levels", "unordered", "low", "high")},
    )
