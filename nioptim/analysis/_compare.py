"""Seeded runs of several optimisers on several problems."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._optimizer import Optimizer
from .._public import public
from ..algorithms._registry import make_optimizer
from ..core._checks import check_number, check_option, make_generator
from ..core._goal import make_goal
from ..execution._progress import Bar, can_redraw
from ..execution._workers import streaming_pool
from ..problems import Problem, get
from ._comparison import Comparison
from ._indicators import INDICATORS, measure_fronts
from ._view import RunView

_CHECKPOINTS = 200


@public
def compare(
    optimizers: Any,
    problems: Any,
    *,
    n_runs: int = 30,
    max_evals: int,
    indicator: str = "hypervolume",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int | None = None,
) -> Comparison:
    """Benchmark each optimiser on each problem, with equal budgets and the same seeds.

    Parameters
    ----------
    optimizers : list or dict
        Optimisers, their classes or their names. A dict gives them labels.
    problems : list or dict
        `Problem` objects or their names. A dict gives them labels.
    n_runs : int, default=30
        The runs of each optimiser on each problem.
    max_evals : int
        The budget of each run.
    indicator : {"hypervolume", "igd_plus"}, default="hypervolume"
        What the statistics go by, on a multi-objective problem. Each objective is scaled to
        [0, 1] over the problem's best known Pareto front, or else over that of all runs together.
        The hypervolume's reference is then 1.1, and IGD+ is the mean shortfall from that front.
    n_jobs : int, optional
        How many runs go at once, as in scikit-learn. It does not change the result.
    random_state : int, optional
        Seeds the runs.
    verbose : int, optional
        Whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    comparison : Comparison
        The results, with their statistics.
    """
    check_number("n_runs", n_runs, 1, whole=True)
    check_number("max_evals", max_evals, 1, whole=True)
    check_option("indicator", indicator, INDICATORS)
    contenders = _labelled(optimizers, make_optimizer, _optimizer_label)
    tasks = _labelled(problems, _as_problem, lambda problem: problem.name)
    for optimizer, problem in itertools.product(contenders.values(), tasks.values()):
        optimizer._check_direction(problem.direction)
    seeds = draw_seeds(random_state, n_runs)
    runs = [(o, p, seed) for p in tasks.values() for o in contenders.values() for seed in seeds]
    results, count = run_all(runs, max_evals, n_jobs, verbose), len(contenders) * n_runs
    shape, evaluations = (len(tasks), len(contenders), n_runs), _checkpoints(max_evals)
    comparison = Comparison(
        optimizers=list(contenders),
        problems=list(tasks),
        directions=[make_goal(problem.direction).aims[0].direction for problem in tasks.values()],
        values=np.reshape([result.value for result in results], shape),
        violations=np.reshape([result.violation for result in results], shape),
        evaluations=evaluations,
        curves=np.reshape([result.curve for result in results], (*shape, -1)),
    )
    for index, problem in enumerate(tasks.values()):
        if make_goal(problem.direction).several:
            trials = [result.trials for result in results[index * count : (index + 1) * count]]
            figures, curves = measure_fronts(problem, trials, evaluations - 1, indicator)
            for name, column in figures.items():
                table = comparison.indicators.setdefault(name, np.full(shape, np.nan))
                table[index] = column.reshape(shape[1:])
            comparison.values[index] = comparison.indicators[indicator][index]
            comparison.curves[index] = curves.reshape(*shape[1:], -1)
            comparison.directions[index] = INDICATORS[indicator]
    return comparison


class RunSummary(NamedTuple):
    """What a comparison keeps of one run: its best point, and its convergence curve."""

    value: float
    violation: float
    curve: np.ndarray
    trials: Any = None  # every trial's cost and objectives, if the run is multi-objective


def draw_seeds(random_state: Any, count: int) -> list[int]:
    return make_generator(random_state).integers(2**32, size=count).tolist()


def run_all(
    runs: list[tuple[Optimizer, Problem, int]], budget: int, n_jobs: int | None, verbose: int | None
) -> list[RunSummary]:
    """Return the summary of each (optimiser, problem, seed) run, in order."""
    calls = (joblib.delayed(_run)(*run, budget) for run in runs)
    pool = streaming_pool(n_jobs, "generator")
    if not (verbose or (verbose is None and can_redraw())):
        return list(pool(calls))
    results, bar = [], Bar("", len(runs), 0, "run")
    for result in pool(calls):
        results.append(result)
        bar.advance(len(results))
    bar.close()
    return results


def _run(optimizer: Optimizer, problem: Problem, seed: int, budget: int) -> RunSummary:
    optimizer = make_optimizer(
        optimizer,
        space=problem.space,
        direction=problem.direction,
        max_evals=budget,
        random_state=seed,
        storage=None,
        keep_points=False,
        n_jobs=1,
        verbose=0,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        view = RunView(optimizer.fit(problem))  # the feasible share says it instead
    violation = view.incumbent.violation if view.incumbent else np.nan
    checkpoints = _checkpoints(budget)
    if view.goal.several:
        return RunSummary(np.nan, violation, checkpoints * np.nan, (view.cost, view.losses))
    curve = view.best_so_far()
    return RunSummary(
        optimizer.best_value_, violation, curve[np.minimum(checkpoints, len(curve)) - 1]
    )


def _checkpoints(budget: int) -> np.ndarray:
    """Return the numbers of evaluations at which convergence curves are read."""
    return np.unique(np.linspace(1, budget, _CHECKPOINTS).round().astype(int))


def _as_problem(problem: Any) -> Problem:
    if isinstance(problem, str):
        return get(problem)
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected a name or nioptim.Problem(function, space), not {problem!r}.")
    return problem


def _optimizer_label(optimizer: Optimizer) -> str:
    return " ".join(repr(optimizer).split()).removesuffix("()")


def _labelled(
    items: Any, make: Callable[[Any], Any], label: Callable[[Any], str]
) -> dict[str, Any]:
    """Return what `make` makes of each item, by a label that no other has."""
    labelled: dict[str, Any] = {}
    if isinstance(items, Mapping):
        labelled = {str(name): make(item) for name, item in items.items()}
    else:
        for item in map(
            make, [items] if isinstance(items, str) or not np.iterable(items) else items
        ):
            name = label(item)
            labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = item
    if not labelled:
        raise ValueError("compare needs at least one optimiser and one problem.")
    return labelled
