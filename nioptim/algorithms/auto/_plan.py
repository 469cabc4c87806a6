"""Which of its methods suit a problem, and when. `_schedule.py` runs the plan.

After the initial design, Bayesian optimisation opens: for a misfit, with Gauss-Newton steps. One
*global method* then searches on, and *local searches* take the turn from it for as long as they
gain more than it does.
"""

from collections.abc import Container
from typing import Any

import numpy as np

from ...core._goal import WORST, has_value
from ...core._hooks import Context
from ._approximation import FIRST_TRIALS, EarlierModel
from ._bayesian import Bayesian
from ._cmaes import GuidedCMAES
from ._descent import Descent
from ._design import SpaceFilling
from ._gauss_newton import GaussNewton
from ._lshade import LShade
from ._method import FULL_MODEL, Landscape, Method, MethodContext, is_exact
from ._pareto import ParetoBayesian
from ._pareto_population import ParetoPopulation
from ._schedule import Quota, Stage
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

WIDEST_MODEL = 60  # With more variables than this, surrogates are too slow to serve a whole run.
WIDEST_OPENING = 100  # They still open a run with limits or residuals, up to this many variables.
MODELLED_EXACT = 400  # Up to this many evaluations for each variable, all use surrogates.
MODELLED_ROUNDED = 600  # This takes its place for printed values, which suggest a slow simulator.
UNMODELLED = 1000  # From this many evaluations for each variable, no surrogate is used.
MODELLED_DIM = 10  # For those three budgets, more variables than this count as this many.
# With several objectives, these budgets have this many evaluations that use surrogates.
PARETO_MODELLED = {600: 600, 5000: 200, 10_000: 100}
LARGEST_GENERATION = 128  # The models of several objectives cannot afford a larger generation.

RESTARTING = 150  # For this many evaluations, Bayesian optimisation has every trial.
OPENING = 50  # After that, its first start may go on up to this many evaluations, and one of these:
LONG_OPENING = 30  # This many more are allowed for each variable.
SHORT_OPENING = 4  # Only this many are, where CMA-ES or descent does better.
FEW_LEVELS = 20  # A variable with no more values than this is too coarse for CMA-ES.
COARSE_OPENING = 200  # If every variable is so coarse, the opening lasts this many evaluations.
FINISH = 50  # This many of the last evaluations may polish L-SHADE's result.
FINISH_EACH = 8  # This many more may, for each variable.
SURVEY_AFTER = 100  # A run with surrogates is not surveyed before this many evaluations.
WIDEST_SURVEY = 200  # No run with more variables than this is surveyed.
LATE_DESCENT = 200  # After this many evaluations for each variable, descent gets a smaller share.
LSHADE_LEAST = 500  # L-SHADE takes over if at least this many evaluations a variable are left.
LSHADE_MOST = 10_000  # With more left than this, it would converge before the end.


def is_modelled(used: int, budget: int, landscape: Landscape, context: Context) -> bool:
    """Tell whether surrogates are worth their time. A large budget implies a cheap objective."""
    if context.dim > WIDEST_MODEL:
        return False
    if context.n_objectives > 1:
        modelled = np.interp(budget, [*PARETO_MODELLED], [*PARETO_MODELLED.values()])
        return context.population_size <= LARGEST_GENERATION and bool(used < modelled)
    dim = min(context.dim, MODELLED_DIM)
    whole = (MODELLED_EXACT if is_exact(landscape) else MODELLED_ROUNDED) * dim
    # Between those two budgets, the modelled part falls in a straight line.
    return context.noisy or used * (UNMODELLED * dim - whole) < whole * (UNMODELLED * dim - budget)


def make_plan(context: MethodContext, begun: Container[str]) -> list[Stage]:
    """Return the stages, most urgent first. `begun` names the methods that have had a turn."""
    start = [Stage(EARLIER_MODEL, ends=FIRST_TRIALS)] if context.approximation else []
    start.append(Stage(DESIGN))
    if context.n_objectives > 1:
        return [*start, Stage(PARETO if context.is_modelled else POPULATION)]
    # CMA-ES needs a variable with many values, in order.
    is_coarse = (context.unordered | (context.levels > 0) & (context.levels <= FEW_LEVELS)).all()
    start += _bayesian(context, is_coarse, LSHADE.name in begun)
    if is_coarse or not has_value(context.best_cost):
        return [*start, Stage(LSHADE)]
    return start + _local_searches(context) + _global_methods(context, LSHADE.name in begun)


def _trust_region(context: MethodContext) -> Method[Any]:
    """Return the form of Bayesian optimisation that suits the objective."""
    return GAUSS_NEWTON if context.is_misfit else BAYESIAN


def _bayesian(context: MethodContext, is_coarse: np.bool_, has_population: bool) -> list[Stage]:
    """Return the stages in which Bayesian optimisation has every trial, to open and to finish."""
    dim, method = context.dim, _trust_region(context)
    # CMA-ES does better across integers, and descent among many variables, unless there are limits.
    is_short = not context.is_structured and (dim > FULL_MODEL or context.is_integer.any())
    length = OPENING + (SHORT_OPENING if is_short else LONG_OPENING) * dim
    opening = Stage(method, ends=COARSE_OPENING) if is_coarse else Stage(method, 0, length, WORST)
    if context.is_modelled:
        return [Stage(method, ends=RESTARTING * (not context.noisy)), opening]
    if dim > (WIDEST_OPENING if context.is_structured else FULL_MODEL):
        return []
    # A population is slow to settle in a narrow valley, or on a constraint's edge.
    finish = Stage(method, context.max_evals - FINISH - FINISH_EACH * dim, until=context.best_cost)
    # Nothing else searches near a guess, uses residuals, or follows limits in so many variables.
    is_wide = dim > WIDEST_MODEL and context.max_evals < UNMODELLED * MODELLED_DIM
    needs_opening = context.is_misfit or is_wide or context.n_given > 0
    return [finish] * has_population + [opening] * needs_opening


def _local_searches(context: MethodContext) -> list[Stage]:
    """Return the local searches that suit the problem, after the survey that chooses among them."""
    if context.noisy:
        return []
    dim, stages = context.dim, list[Stage]()
    if not context.is_constrained and 1 < dim <= WIDEST_SURVEY:
        stages.append(Stage(SURVEY, begins=SURVEY_AFTER * context.is_modelled))
    if context.is_modelled and context.is_structured:
        stages.append(Stage(_trust_region(context), quota=Quota(turn=20, least=0.5, most=1)))
    if context.is_constrained:
        return stages
    if (mismatch := context.landscape.mismatch) is not None:
        adds_up = mismatch < max(20 * context.resolution(1.0), 1e-9)  # as far as rounding shows
        quota = Quota(20 * dim, 0.3, 0.9) if adds_up else Quota(4 * dim, 0, 0.5)
        stages.append(Stage(SEPARABLE, quota=quota))
    if not context.levels.all() and (dim > FULL_MODEL or not context.is_modelled):
        most = 0.4 if context.used >= LATE_DESCENT * dim else 1
        stages.append(Stage(DESCENT, quota=Quota(30 + 6 * dim, 0.125, most)))
    return stages


def _global_methods(context: MethodContext, has_population: bool) -> list[Stage]:
    """Return the stages that have the trials which no local search takes."""
    if context.is_modelled:
        return [Stage(CMAES)]
    if has_population or context.unordered.any() or context.is_constrained:
        return [Stage(LSHADE)]
    # One start of CMA-ES solves a single valley. Once that has ended there are probably many.
    begins, ends = (context.max_evals - left * context.dim for left in (LSHADE_MOST, LSHADE_LEAST))
    return [Stage(CMAES, until=WORST), Stage(LSHADE, begins, ends), Stage(CMAES)]
