"""Which of its methods Auto runs next."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._goal import WORST, half_gain, has_value, loss_of, violation_of
from ...core._hooks import Context, Record
from ..baselines._cmaes import CMAES
from ..baselines._de import DE
from ..models._surrogate import T
from ._bayesian import Bayesian
from ._choices import HoldingChoices
from ._descent import Descent
from ._findings import Findings, blur, is_exact, record
from ._guided import Guided
from ._method import Method
from ._populations import Evolving
from ._scout import Explorer, Surveyor, Zoomer
from ._separable import Separable

# A state names its method by its place here.
METHODS: tuple[Method[Any], ...] = (
    EXPLORER := Explorer(),
    ZOOMER := Zoomer(),
    SURVEYOR := Surveyor(),
    SEPARABLE := Separable(),
    BAYESIAN := Bayesian(),
    GUIDED := Guided(),
    GUIDED_WITH_CHOICES := HoldingChoices(GUIDED),
    DESCENT := Descent(),
    EVOLUTION := Evolving(CMAES(), "CMA-ES"),
    LSHADE := Evolving(DE(), "L-SHADE"),
)


@dataclass
class Member(Record):
    method: int
    name: str  # this and `spent` are shown from states of any version
    spent: int
    state: Any
    began: int
    horizon: int  # how much of the run's budget it should leave for others
    proposals: int
    told: int
    record: np.complex128
    gains: np.ndarray  # `told` and the gain, for the latest times that it set the run's record
    until: int  # `spent` at which its turn ends


Members = dict[Method[Any], Member]


def credit(member: Member, cost: np.complex128, before: np.complex128) -> None:
    """Note a member's latest best cost, and the run's record before it."""
    member.record = min(member.record, cost)
    if cost < before:
        gain = half_gain(before, cost) if violation_of(cost) == violation_of(before) else np.inf
        member.gains = np.vstack([member.gains[-100:], [member.told, min(gain, 1e300)]])


def choose(members: Members, findings: Findings, context: Context) -> Method[Any]:
    """Measure first. Then a specialist has the turn while it gains more than the mainstay does."""
    if not findings.varied:
        return EXPLORER
    mainstay = _mainstay(members, findings, context)
    for method in _scouts(members, findings, context):
        if method not in members or method.is_ready(members[method].state):
            return method
    for method, terms in _specialists(mainstay, findings, context):
        if (member := members.get(method)) is None:
            return method
        if not method.is_ready(member.state):
            continue
        if member.spent >= member.until:
            rival = _gain(members[mainstay], terms.turn) if mainstay in members else 0.0
            least = max(rival, blur(findings, loss_of(record(findings))) / 2)
            gaining = _gain(member, terms.turn) > least and member.spent < terms.most
            if not member.until or gaining or member.spent < terms.share * context.used + terms.ahead:
                member.until = member.spent + terms.turn
        if member.spent < member.until:
            return method
    return mainstay


def _gain(member: Member, count: int) -> float:
    """Return what the member's last `count` results took off the run's record."""
    told, gains = member.gains.T
    return float(gains[told > member.told - count].sum())


def _scouts(members: Members, findings: Findings, context: Context) -> list[Method[Any]]:
    if context.noisy or not (context.levels == 0).any() or context.max_evals < 20:
        return []
    zoom = ZOOMER in members or (findings.given == record(findings) and findings.count >= 8)
    survey = 1 < context.dim <= 200 and context.max_evals >= T("SURV", 40) * context.dim
    survey = survey and has_value(findings.trail.costs).sum() > 1 and not (findings.constrained or findings.fenced)
    return [ZOOMER] * bool(zoom) + [SURVEYOR] * bool(survey)


class Terms(NamedTuple):
    turn: int  # evaluations in which to show a gain
    share: float  # of the evaluations so far, which it is given even without one
    ahead: float
    most: float  # beyond which gains earn it no more


def _specialists(
    mainstay: Method[Any], findings: Findings, context: Context
) -> list[tuple[Method[Any], Terms]]:
    budget, dim, reals = context.max_evals, context.dim, int(np.sum(context.levels == 0))
    found: list[tuple[Method[Any], Terms]] = []
    if findings.mismatch is not None and not findings.constrained:
        found.append((SEPARABLE, Terms(int(T("SEPT", 25) * dim), 0, 0, 0.8 * budget)))
    if context.noisy or findings.fenced or not reals or budget < 10 * (reals + 4) or mainstay is BAYESIAN:
        return found
    modelled = mainstay in (GUIDED, GUIDED_WITH_CHOICES)
    turn = (reals + 5) * int(T("TURN", 6))
    if findings.constrained:
        found.append((DESCENT, Terms(turn, T("CSHARE", 0.6) if modelled else 0.125, 0, budget)))
    elif not modelled or dim > T("FULL", 20):
        found.append((DESCENT, Terms(turn, 0 if modelled else 0.125, 0, max(budget / 5, 200 * dim))))
    elif is_exact(findings) and context.used >= T("LATE", 0.35) * budget and budget >= T("DB", 50) * dim:
        found.append((DESCENT, Terms(turn, T("SHARE", 0.1), 0, budget)))
    return found


def _mainstay(members: Members, findings: Findings, context: Context) -> Method[Any]:
    """Return the most frugal global method whose own time the budget can justify."""
    budget, used, dim, levels = context.max_evals, context.used, context.dim, context.levels
    coarse = bool((context.unordered | (levels > 0) & (levels <= 20)).all())
    guided = GUIDED_WITH_CHOICES if context.unordered.any() else GUIDED
    opening = 200 if coarse else T("OPEN", 50) * context.unordered.any()
    if dim <= 40 and (budget <= 50 or (budget <= 1000 and used < opening)) and not findings.scale:
        return BAYESIAN
    if not coarse and dim <= 60 and (context.noisy or budget <= (400 * dim if dim <= 24 else 4000)):
        return guided
    if findings.scale and dim <= 60 and not (guided in members and guided.starts(members[guided].state)):
        return guided
    if LSHADE in members:
        if budget - used > members[LSHADE].horizon:
            return LSHADE
        return guided if budget - used <= _finish(context) else EVOLUTION
    if coarse or context.unordered.any() or findings.constrained or findings.fenced:
        return LSHADE
    # One start of CMA-ES solves a single valley. If that ends or drags on, there are probably
    # many, and L-SHADE gets the rest: if that is enough for it, and no more than it can use.
    cmaes = members.get(EVOLUTION)
    tried = cmaes and (cmaes.state.starts or cmaes.spent > max(0.15 * budget, 25 * dim**2))
    return LSHADE if tried and 500 * dim <= budget - used <= 10_000 * dim else EVOLUTION


def horizon(method: Method[Any], members: Members, findings: Findings, context: Context) -> int:
    """Return how many evaluations a method that plans for its budget should leave for others."""
    if method is not LSHADE:
        return 0
    cmaes = members.get(EVOLUTION)
    cut_short = cmaes and cmaes.record <= record(findings) and not cmaes.state.starts
    return _finish(context) + (context.max_evals // 8 if cut_short else 0)


def _finish(context: Context) -> int:
    """A model settles in a narrow valley, or on a constraint's edge, sooner than a population."""
    coarse = (context.unordered | (context.levels > 0) & (context.levels <= 20)).all()
    suits = context.dim <= 24 and not coarse
    return min(context.max_evals // 10, 300 + 40 * context.dim) if suits else 0
