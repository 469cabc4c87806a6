"""The rule by which Auto runs a plan: the first stage that is open, and due, has the turn."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._goal import WORST, loss_of
from ...core._hooks import Record
from ._method import Method, MethodContext


class Quota(NamedTuple):
    """What a local search may take from the method that follows it in the plan."""

    turn: int  # It is given this many trials at a time, and is judged by as many.
    least: float  # It is always given another turn while it has had less than this share of all.
    most: float  # It goes on for as long as it gains more than that method, up to this share.


class Stage(NamedTuple):
    """A method, and the evaluations between which it may propose."""

    method: Method[Any]
    begins: float = 0
    ends: float = math.inf
    until: Any = None  # It gives way once one of its starts has ended at this cost or a better one.
    quota: Quota | None = None


@dataclass
class Member(Record):
    """A method at work in one run."""

    name: str  # `strategy_` reads this and `spent`, from states of any version.
    spent: int
    state: Any
    began: int
    proposals: int
    told: int
    gains: np.ndarray  # A row has `told` and the gain, for each time that it moved the incumbent.
    turn_ends: int  # This is what `spent` will be at the end of the turn that it was given.


def choose(plan: list[Stage], members: dict[str, Member], context: MethodContext) -> Method[Any]:
    """Return the method that is to propose next. The plan's last stage must always be open."""
    searches = []
    for stage in plan:
        if _is_open(stage, members.get(stage.method.name), context):
            if stage.quota is None:
                break
            searches.append((stage.method, stage.quota))
    rival = members.get(stage.method.name)
    due = (m for m, allowed in searches if _is_due(members.get(m.name), allowed, rival, context))
    return next(due, stage.method)


def _is_open(stage: Stage, member: Member | None, context: MethodContext) -> bool:
    if not stage.begins <= context.used < stage.ends:
        return False
    if (
        member
        and stage.until is not None
        and WORST > stage.method.ended(member.state) <= stage.until
    ):
        return False
    return stage.method.is_ready(member and member.state, context)


def _is_due(
    member: Member | None, quota: Quota, rival: Member | None, context: MethodContext
) -> bool:
    """Tell whether a local search has the turn, and give it a new one if its share is too small."""
    if member is None:
        return True
    turn, least, most = quota
    if not member.turn_ends or member.turn_ends <= member.spent < least * context.used:
        member.turn_ends = member.spent + turn
    if member.spent < member.turn_ends:
        return True
    floor = context.resolution(loss_of(context.best_cost)) / 2
    return member.spent < most * context.used and _gain(member, turn) > max(
        _gain(rival, turn), floor
    )


def _gain(member: Member | None, count: int) -> float:
    """Return what the member's last `count` results took off the incumbent's value."""
    if member is None:
        return 0.0
    told, gains = member.gains.T
    return float(gains[told > member.told - count].sum())
