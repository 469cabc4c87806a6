"""Which of its methods Auto runs next.

Scouts measure the objective. A *mainstay* then searches globally, and *specialists* take the turn
from it for as long as they gain more than it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._goal import half_gain, has_value, loss_of, violation_of
from ...core._hooks import Context, Record
from ..baselines._de import DE
from ._bayesian import Bayesian
from ._choices import HoldingChoices
from ._descent import Descent
from ._findings import Findings, blur, has_verdict, is_exact, is_inherited, record
from ._guided import Guided
from ._local_model import FULL_MODEL
from ._method import Method
from ._populations import Evolving, EvolvingStrategy
from ._scouts import Explorer, Surveyor, Zoomer
from ._separable import Separable

# A state names a method by its place here.
METHODS: tuple[Method[Any], ...] = (
    EXPLORER := Explorer(),
    ZOOMER := Zoomer(),
    SURVEYOR := Surveyor(),
    SEPARABLE := Separable(),
    DESCENT := Descent(),
    BAYESIAN := Bayesian(),
    GUIDED := Guided(),
    GUIDED_WITH_CHOICES := HoldingChoices(GUIDED),
    CMAES := EvolvingStrategy(),
    LSHADE := Evolving(DE(), "L-SHADE"),
)
_WIDEST_MODEL = 60  # variables


@dataclass
class Member(Record):
    """A method at work in one run."""

    method: int
    name: str  # `strategy_` reads this and `spent`, from states of any version
    spent: int
    state: Any
    began: int
    reserve: int  # of the run's budget, which it is to leave for others
    proposals: int
    told: int
    record: np.complex128
    gains: np.ndarray  # `told` and the gain, for the latest times that it set the run's record
    until: int  # `spent` at which the turn that it was given ends


Members = dict[Method[Any], Member]


class Terms(NamedTuple):
    """On which a specialist works."""

    turn: int  # evaluations in which to show a gain
    share: float  # of all evaluations, which it is given even without one
    most: float  # beyond which gains earn it no more


def credit(member: Member, cost: np.complex128, before: np.complex128) -> None:
    """Note a member's latest best cost, given the run's record before it."""
    member.record = min(member.record, cost)
    if cost < before:
        gain = half_gain(before, cost) if violation_of(cost) == violation_of(before) else np.inf
        member.gains = np.vstack([member.gains[-100:], [member.told, min(gain, 1e300)]])


def choose(members: Members, findings: Findings, context: Context) -> Method[Any]:
    def ready(method: Method[Any]) -> bool:
        return method not in members or method.is_ready(members[method].state)

    if not findings.varied:
        return EXPLORER
    if scout := next(filter(ready, _scouts(members, findings, context)), None):
        return scout
    mainstay = _mainstay(members, findings, context)
    for method, terms in _specialists(mainstay, findings, context):
        if (member := members.get(method)) is None:
            return method
        if not member.until or member.until <= member.spent < terms.share * (
            context.used - findings.began
        ):
            member.until = member.spent + terms.turn
        rival = _gain(members[mainstay], terms.turn) if mainstay in members else 0.0
        gaining = _gain(member, terms.turn) > max(
            rival, blur(findings, loss_of(record(findings))) / 2
        )
        if ready(method) and (
            member.spent < member.until or (gaining and member.spent < terms.most)
        ):
            return method
    return mainstay


def reserve(method: Method[Any], members: Members, findings: Findings, context: Context) -> int:
    """Return what L-SHADE, which plans for its budget, should leave for others."""
    if method is not LSHADE:
        return 0
    cmaes = members.get(CMAES)
    cut_short = cmaes and cmaes.record <= record(findings) and not CMAES.since(cmaes.state)
    return _finish(context) + (context.max_evals // 8 if cut_short else 0)


def _gain(member: Member, count: int) -> float:
    """Return what the member's last `count` results took off the run's record."""
    told, gains = member.gains.T
    return float(gains[told > member.told - count].sum())


def _scouts(members: Members, findings: Findings, context: Context) -> Iterator[Method[Any]]:
    if context.noisy or context.levels.all():
        return
    guessed = findings.given == record(findings) and not is_inherited(findings)
    if ZOOMER in members or (guessed and findings.count >= 8):
        yield ZOOMER
    budget = context.max_evals - findings.began
    if findings.constrained:  # then descent leads, and jitter that it does not know of ruins it
        wanted = _suits_descent(findings, context)
    else:
        wanted = 1 < context.dim <= min(200, budget / 50) and not findings.fenced
    if wanted and has_value(findings.trail.costs).sum() > 1:
        yield SURVEYOR


def _specialists(
    mainstay: Method[Any], findings: Findings, context: Context
) -> Iterator[tuple[Method[Any], Terms]]:
    budget, used = context.max_evals - findings.began, context.used - findings.began
    dim, reals = context.dim, int(np.sum(context.levels == 0))
    if findings.mismatch is not None and not findings.constrained:
        patient = Terms(max(20 * dim, budget // 6), 0, 0.8 * budget)
        yield SEPARABLE, Terms(4 * dim, 0, 12 * dim) if findings.coupled else patient
    if not _suits_descent(findings, context):
        return
    turn, exact = 6 * (reals + 5), is_exact(findings)
    if mainstay in (CMAES, LSHADE):
        yield DESCENT, Terms(turn, 1 / 8, max(budget / 5, 200 * dim))
    elif findings.constrained:
        if reals == dim and not has_verdict(findings):  # nothing else follows an edge as fast
            yield DESCENT, Terms(turn, 3 / 4, budget)
        elif used >= budget / 2:  # what it has no slopes for must settle first
            yield DESCENT, Terms(turn, 1 / 5, budget)
    elif exact and dim > FULL_MODEL:
        yield DESCENT, Terms(turn, 0, budget)
    # A full model averages out the blur that differences magnify. It also sees past ripples, so
    # it goes first.
    elif (exact or dim > FULL_MODEL) and used >= budget / 3 >= 16 * dim:
        yield DESCENT, Terms(turn, 1 / 10, budget)


def _mainstay(members: Members, findings: Findings, context: Context) -> Method[Any]:
    """Return the most frugal global method whose own time the budget can justify."""
    budget, used, dim, choices = (
        context.max_evals,
        context.used,
        context.dim,
        context.unordered.any(),
    )
    guided = GUIDED_WITH_CHOICES if choices else GUIDED
    if _suits_model(context) and findings.scale:
        if guided not in members or not guided.since(members[guided].state):
            return guided  # the only one that can start small
    elif dim <= 40 and (budget <= 50 or (budget <= 1000 and used < _opening(context))):
        return BAYESIAN
    if _suits_model(context) and (context.noisy or budget <= _modelled_budget(findings, dim)):
        return guided
    if LSHADE in members:
        if budget - used > members[LSHADE].reserve:
            return LSHADE
        return guided if budget - used <= _finish(context) else CMAES
    if _is_coarse(context) or choices or findings.constrained or findings.fenced:
        return LSHADE
    # One start of CMA-ES solves a single valley. If that ends or drags on, there are probably
    # many, and L-SHADE gets the rest: if that is enough for it, and no more than it can use.
    cmaes = members.get(CMAES)
    tried = cmaes and (CMAES.since(cmaes.state) or cmaes.spent > max(0.15 * budget, 25 * dim**2))
    return LSHADE if tried and 500 * dim <= budget - used <= 10_000 * dim else CMAES


def _is_coarse(context: Context) -> bool:
    """Tell whether no variable has enough values, in order, for a smooth model."""
    return bool((context.unordered | (context.levels > 0) & (context.levels <= 20)).all())


def _suits_model(context: Context) -> bool:
    return context.dim <= _WIDEST_MODEL and not _is_coarse(context)


def _suits_descent(findings: Findings, context: Context) -> bool:
    reals, budget = np.sum(context.levels == 0), context.max_evals - findings.began
    steps = 3 if findings.constrained and is_inherited(findings) else 10  # it starts near an edge
    return bool(reals and budget >= steps * (reals + 4) and not (context.noisy or findings.fenced))


def _opening(context: Context) -> int:
    """Return how long a Gaussian process weighs the choices before another method takes over."""
    return 200 if _is_coarse(context) else 24 * bool(context.unordered.any())


def _modelled_budget(findings: Findings, dim: int) -> int:
    # Blurred values leave descent little to offer, and they come from programs that take time.
    return 4000 if dim > FULL_MODEL else (400 if is_exact(findings) else 750) * dim


def _finish(context: Context) -> int:
    """A model settles in a narrow valley, or on a constraint's edge, sooner than a population."""
    suits = context.dim <= FULL_MODEL and _suits_model(context)
    return min(context.max_evals // 10, 300 + 40 * context.dim) if suits else 0
