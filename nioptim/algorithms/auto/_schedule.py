"""Which of its methods Auto runs next.

After the initial design, Bayesian optimisation opens: for a misfit, with Gauss-Newton steps. One
*global method* then searches on, and *local searches* take the turn from it for as long as they
gain more than it does. While surrogates are in use, no choice depends on the budget, so a longer
run begins as a shorter one does.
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
from ._method import Brief, Landscape, Method
from ._pareto import ParetoBayesian
from ._pareto_population import ParetoPopulation
from ._separable import Separable
from ._survey import Additivity

_ALL: tuple[Method[Any], ...] = (
    EARLIER_MODEL := EarlierModel(),
    DESIGN := SpaceFilling(),
    BAYESIAN := Bayesian(),
    GAUSS_NEWTON := GaussNewton(),
    SURVEY := Additivity(),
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
    return context.noisy or used * (none - whole) < whole * (
        none - budget
    )  # in line between the two


def choose(members: Members, brief: Brief) -> Method[Any]:
    def ready(method: Method[Any]) -> bool:
        return method.name not in members or method.is_ready(members[method.name].state, brief)

    if brief.approximation and brief.used < c.GENERATION:
        return EARLIER_MODEL
    if members.keys() <= {DESIGN.name, EARLIER_MODEL.name} and not _has_design(brief):
        return DESIGN
    if brief.n_objectives > 1:
        return PARETO if brief.is_modelled else POPULATION
    if _is_bayesian(members, brief):
        return _bayesian(brief)
    if not has_value(brief.best_cost):
        return LSHADE
    if _needs_survey(brief) and ready(SURVEY):
        return SURVEY
    rival = _global_method(members, brief)
    for method, (turn, least, most) in _local_searches(brief):
        if (member := members.get(method.name)) is None:
            return method
        turn = turn[0] + turn[1] * brief.dim
        if not member.until or member.until <= member.spent < least * brief.used:
            member.until = member.spent + turn
        floor = brief.resolution(loss_of(brief.best_cost)) / 2
        gaining = _gain(member, turn) > max(_gain(members.get(rival.name), turn), floor)
        is_due = member.spent < member.until or (gaining and member.spent < most * brief.used)
        if is_due and ready(method):
            return method
    return rival


def _has_design(brief: Brief) -> bool:
    """Tell whether there are enough results to model, and whether they differ."""
    if brief.is_misfit and has_value(brief.best_cost) and not brief.unordered.any():
        return True  # geometry steps make the rest, around the incumbent
    outputs = brief.archive.outputs
    known = (
        np.isfinite(outputs).any(axis=1)
        if brief.n_objectives == 1
        else has_value(brief.archive.costs)
    )
    if known.sum() < 2 or not (np.fmax.reduce(outputs) > np.fmin.reduce(outputs)).any():
        return False
    if brief.approximation:
        return True
    size = min(
        brief.dim + (c.DESIGN if brief.n_objectives == 1 else c.PARETO_DESIGN), c.LARGEST_DESIGN
    )
    return bool(len(known) + len(brief.running) >= size and 2 * known.sum() >= size)


def _gain(member: Member | None, count: int) -> float:
    """Return what the member's last `count` results took off the incumbent's value."""
    if member is None:
        return 0.0
    told, gains = member.gains.T
    return float(gains[told > member.told - count].sum())


def _is_coarse(brief: Brief) -> bool:
    """Tell whether no variable has enough values, in order, for CMA-ES."""
    return bool((brief.unordered | (brief.levels > 0) & (brief.levels <= c.COARSE)).all())


def _bayesian(brief: Brief) -> Method[Any]:
    """Return the form of Bayesian optimisation that suits the objective."""
    return GAUSS_NEWTON if brief.is_misfit else BAYESIAN


def _is_bayesian(members: Members, brief: Brief) -> bool:
    """Tell whether Bayesian optimisation has every trial, as it does to open and to finish."""
    member, dim = members.get(_bayesian(brief).name), brief.dim
    is_structured = brief.is_constrained or brief.is_misfit  # which other methods make less of
    if not brief.is_modelled:
        if dim > (c.WIDEST_CONSTRAINED if is_structured else c.FULL_MODEL):
            return False
        # A population is slow to settle in a narrow valley, or on a constraint's edge.
        is_ending = brief.max_evals - brief.used <= c.FINISH[0] + c.FINISH[1] * dim
        if is_ending and LSHADE.name in members:
            return not member or brief.best_cost < member.state.ended
        # Nothing else searches near a guess, uses residuals, or follows constraints in so many
        # variables.
        if not (
            brief.n_given
            or brief.is_misfit
            or (dim > c.WIDEST_MODEL and brief.max_evals < c.UNMODELLED * c.MODELLED_DIM)
        ):
            return False
    if _is_coarse(brief):
        return brief.used < c.COARSE_OPENING
    if brief.is_modelled and not brief.noisy and brief.used < c.RESTARTING:
        return True
    # CMA-ES does better across integers, and descent among many variables.
    is_short = (dim > c.FULL_MODEL or brief.is_integer.any()) and not is_structured
    base, each = c.SHORT_OPENING if is_short else c.OPENING
    return brief.used < base + each * dim and not (member and len(member.state.optima))


def _needs_survey(brief: Brief) -> bool:
    is_due = brief.used >= c.SURVEY_AFTER or not brief.is_modelled
    is_plain = not (brief.noisy or brief.is_constrained or _is_coarse(brief))
    has_pair = has_value(brief.archive.costs).sum() > 1
    return is_due and is_plain and has_pair and 1 < brief.dim <= c.WIDEST_SURVEY


def _local_searches(brief: Brief) -> Iterator[tuple[Method[Any], Any]]:
    """Yield each with its allowance."""
    if brief.noisy or _is_coarse(brief):
        return
    if brief.is_modelled and (brief.is_constrained or brief.is_misfit):
        yield _bayesian(brief), c.BAYESIAN_ALLOWANCE
    if brief.is_constrained:
        return
    if (mismatch := brief.landscape.mismatch) is not None:
        adds_up = mismatch < max(20 * brief.resolution(1.0), 1e-9)  # as far as rounding shows
        yield SEPARABLE, c.SEPARABLE_ALLOWANCE if adds_up else c.COUPLED_ALLOWANCE
    if not brief.levels.all() and (brief.dim > c.FULL_MODEL or not brief.is_modelled):
        is_late = brief.used >= c.LATE_DESCENT * brief.dim
        yield DESCENT, c.LATE_DESCENT_ALLOWANCE if is_late else c.DESCENT_ALLOWANCE


def _global_method(members: Members, brief: Brief) -> Method[Any]:
    if brief.is_modelled and not _is_coarse(brief):
        return CMAES
    if _is_coarse(brief) or brief.unordered.any() or brief.is_constrained or LSHADE.name in members:
        return LSHADE
    # One start of CMA-ES solves a single valley. Once that has ended there are probably many, and
    # L-SHADE gets the rest: if that is enough for it, and no more than it can use.
    least, most = c.LSHADE_BUDGET
    member, left = members.get(CMAES.name), (brief.max_evals - brief.used) / brief.dim
    has_ended = member is not None and member.state.strategy.since > 1
    return LSHADE if has_ended and least <= left <= most else CMAES
