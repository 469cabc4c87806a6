"""Which of its methods Auto runs next.

After the initial design, Bayesian optimisation opens: for a misfit, with Gauss-Newton steps. One
*global method* then searches on, and *local searches* take the turn from it for as long as they
gain more than it does. While the whole run is modelled, no choice depends on the budget, so a
longer run begins as a shorter one does. With one objective that holds for budgets of up to 400 d,
and at most 4,000. A larger budget decides how much of the run is modelled.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core._goal import has_value, loss_of
from ...core._hooks import Context, Record
from .. import _constants as c
from ._approximation import EarlierModel
from ._bayesian import Bayesian
from ._cmaes import GuidedCMAES
from ._descent import Descent
from ._design import SpaceFilling
from ._gauss_newton import GaussNewton
from ._lshade import LShade
from ._method import Landscape, Method, MethodContext
from ._pareto import ParetoBayesian
from ._pareto_population import ParetoPopulation
from ._separability import Separability
from ._separable import Separable

_ALL: tuple[Method[Any], ...] = (
    EARLIER_MODEL := EarlierModel(),
    DESIGN := SpaceFilling(),
    BAYESIAN := Bayesian(),
    GAUSS_NEWTON := GaussNewton(),
    SURVEY := Separability(),
    SEPARABLE := Separable(),
    DESCENT := Descent(),
    CMAES := GuidedCMAES(),
    LSHADE := LShade(),
    PARETO := ParetoBayesian(),
    POPULATION := ParetoPopulation(),
)
METHODS = {method.name: method for method in _ALL}


@dataclass
class Member(Record):
    """A method at work in one run."""

    name: str  # `strategy_` reads this and `spent`, from states of any version
    spent: int
    state: Any
    began: int
    proposals: int
    told: int
    gains: np.ndarray  # `told` and the gain, for the latest times that it moved the incumbent
    until: int  # `spent` at which the turn that it was given ends


Members = dict[str, Member]


def is_modelled(used: int, budget: int, landscape: Landscape, context: Context) -> bool:
    """Tell whether surrogates are worth their time. A large budget implies a cheap objective."""
    if context.dim > c.WIDEST_MODEL:
        return False
    if context.n_objectives > 1:
        affordable = context.population_size <= c.LARGEST_GENERATION
        return affordable and bool(used < np.interp(budget, *c.PARETO_MODELLED))
    whole = c.MODELLED[landscape.digits < c.EXACT_DIGITS] * min(context.dim, c.MODELLED_DIM)
    none = c.UNMODELLED * min(context.dim, c.MODELLED_DIM)
    # Between those two budgets, the modelled part falls in a straight line.
    return context.noisy or used * (none - whole) < whole * (none - budget)


def choose(members: Members, context: MethodContext) -> Method[Any]:
    """Return the method that is to propose next."""

    def ready(method: Method[Any]) -> bool:
        return method.name not in members or method.is_ready(members[method.name].state, context)

    if context.approximation and context.used < c.GENERATION:
        return EARLIER_MODEL
    if members.keys() <= {DESIGN.name, EARLIER_MODEL.name} and not _has_design(context):
        return DESIGN
    if context.n_objectives > 1:
        return PARETO if context.is_modelled else POPULATION
    if _is_bayesian(members, context):
        return _bayesian(context)
    if not has_value(context.best_cost):
        return LSHADE
    if _needs_survey(context) and ready(SURVEY):
        return SURVEY
    global_method = _global_method(members, context)
    for method, (turn, least, most) in _local_searches(context):
        if (member := members.get(method.name)) is None:
            return method
        turn = turn[0] + turn[1] * context.dim
        if not member.until or member.until <= member.spent < least * context.used:
            member.until = member.spent + turn
        floor = context.resolution(loss_of(context.best_cost)) / 2
        gaining = _gain(member, turn) > max(_gain(members.get(global_method.name), turn), floor)
        is_due = member.spent < member.until or (gaining and member.spent < most * context.used)
        if is_due and ready(method):
            return method
    return global_method


def _has_design(context: MethodContext) -> bool:
    """Tell whether there are enough results to model, and whether they differ."""
    if context.is_misfit and has_value(context.best_cost) and not context.unordered.any():
        return True  # geometry steps make the rest, around the incumbent
    outputs = context.archive.outputs
    known = (
        np.isfinite(outputs).any(axis=1)
        if context.n_objectives == 1
        else has_value(context.archive.costs)
    )
    if known.sum() < 2 or not (np.fmax.reduce(outputs) > np.fmin.reduce(outputs)).any():
        return False
    if context.approximation:
        return True
    size = min(
        context.dim + (c.DESIGN if context.n_objectives == 1 else c.PARETO_DESIGN), c.LARGEST_DESIGN
    )
    return bool(len(known) + len(context.running) >= size and 2 * known.sum() >= size)


def _gain(member: Member | None, count: int) -> float:
    """Return what the member's last `count` results took off the incumbent's value."""
    if member is None:
        return 0.0
    told, gains = member.gains.T
    return float(gains[told > member.told - count].sum())


def _has_few_levels(context: MethodContext) -> bool:
    """Tell whether no variable has enough values, in order, for CMA-ES."""
    return bool((context.unordered | (context.levels > 0) & (context.levels <= c.FEW_LEVELS)).all())


def _bayesian(context: MethodContext) -> Method[Any]:
    """Return the form of Bayesian optimisation that suits the objective."""
    return GAUSS_NEWTON if context.is_misfit else BAYESIAN


def _is_bayesian(members: Members, context: MethodContext) -> bool:
    """Tell whether Bayesian optimisation has every trial, as it does to open and to finish."""
    member = members.get(_bayesian(context).name)
    if context.is_modelled:
        return _is_opening(member, context)
    if context.dim > (c.WIDEST_CONSTRAINED if _is_structured(context) else c.FULL_MODEL):
        return False
    if _is_finishing(members, context):
        return not member or context.best_cost < member.state.ended
    return _needs_opening(context) and _is_opening(member, context)


def _is_structured(context: MethodContext) -> bool:
    """Tell whether there are constraints or residuals, which other methods make less of."""
    return context.is_constrained or context.is_misfit


def _is_finishing(members: Members, context: MethodContext) -> bool:
    """Tell whether it is time to polish L-SHADE's result.

    A population is slow to settle in a narrow valley, or on a constraint's edge.
    """
    left = context.max_evals - context.used
    return LSHADE.name in members and left <= c.FINISH[0] + c.FINISH[1] * context.dim


def _needs_opening(context: MethodContext) -> bool:
    """Tell whether a run that is not modelled opens with Bayesian optimisation all the same.

    Nothing else searches near a guess, uses residuals, or follows constraints in so many variables.
    """
    is_wide = context.dim > c.WIDEST_MODEL and context.max_evals < c.UNMODELLED * c.MODELLED_DIM
    return bool(context.n_given or context.is_misfit or is_wide)


def _is_opening(member: Member | None, context: MethodContext) -> bool:
    """Tell whether the opening goes on. `member` is Bayesian optimisation's, if it has begun."""
    if _has_few_levels(context):
        return context.used < c.COARSE_OPENING
    if context.is_modelled and not context.noisy and context.used < c.RESTARTING:
        return True
    # CMA-ES does better across integers, and descent among many variables.
    is_short = context.dim > c.FULL_MODEL or context.is_integer.any()
    base, each = c.SHORT_OPENING if is_short and not _is_structured(context) else c.OPENING
    return context.used < base + each * context.dim and not (member and len(member.state.optima))


def _needs_survey(context: MethodContext) -> bool:
    """Tell whether to estimate the noise and test for separability."""
    is_due = context.used >= c.SURVEY_AFTER or not context.is_modelled
    is_plain = not (context.noisy or context.is_constrained or _has_few_levels(context))
    has_pair = has_value(context.archive.costs).sum() > 1
    return is_due and is_plain and has_pair and 1 < context.dim <= c.WIDEST_SURVEY


def _local_searches(context: MethodContext) -> Iterator[tuple[Method[Any], Any]]:
    """Yield each local search that suits the problem, with its allowance."""
    if context.noisy or _has_few_levels(context):
        return
    if context.is_modelled and (context.is_constrained or context.is_misfit):
        yield _bayesian(context), c.BAYESIAN_ALLOWANCE
    if context.is_constrained:
        return
    if (mismatch := context.landscape.mismatch) is not None:
        adds_up = mismatch < max(20 * context.resolution(1.0), 1e-9)  # as far as rounding shows
        yield SEPARABLE, c.SEPARABLE_ALLOWANCE if adds_up else c.COUPLED_ALLOWANCE
    if not context.levels.all() and (context.dim > c.FULL_MODEL or not context.is_modelled):
        is_late = context.used >= c.LATE_DESCENT * context.dim
        yield DESCENT, c.LATE_DESCENT_ALLOWANCE if is_late else c.DESCENT_ALLOWANCE


def _global_method(members: Members, context: MethodContext) -> Method[Any]:
    """Return the method that has the trials which no local search takes."""
    if context.is_modelled and not _has_few_levels(context):
        return CMAES
    if (
        _has_few_levels(context)
        or context.unordered.any()
        or context.is_constrained
        or LSHADE.name in members
    ):
        return LSHADE
    # One start of CMA-ES solves a single valley. Once that has ended there are probably many, and
    # L-SHADE gets the rest: if that is enough for it, and no more than it can use.
    least, most = c.LSHADE_BUDGET
    member, left = members.get(CMAES.name), (context.max_evals - context.used) / context.dim
    has_ended = member is not None and member.state.strategy.since > 1
    return LSHADE if has_ended and least <= left <= most else CMAES
