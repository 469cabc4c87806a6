"""Seeded runs of several optimisers on several problems."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from .._optimizer import Optimizer
from .._public import public
from ..algorithms._registry import make_optimizer
from ..core._checks import check_number, make_generator
from ..execution._pool import streaming_pool
from ..problems import Problem, get
from ._comparison import Comparison
from ._view import RunView

_CHECKPOINTS = 200


@public
def compare(
    optimizers: Any,
    problems: Any,
    *,
    n_runs: int = 30,
    max_evals: int,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int | None = None,
) -> Comparison:
    """Run each optimiser on each problem, with equal budgets and the same seeds.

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
    contenders = _labelled(optimizers, make_optimizer, _optimizer_label)
    tasks = _labelled(problems, _as_problem, lambda problem: problem.name)
    seeds = draw_seeds(random_state, n_runs)
    runs = [(o, p, seed) for p in tasks.values() for o in contenders.values() for seed in seeds]
    values, violations, curves = run_all(runs, max_evals, n_jobs, verbose)
    shape = (len(tasks), len(contenders), n_runs)
    return Comparison(
        optimizers=list(contenders),
        problems=list(tasks),
        directions=[problem.direction for problem in tasks.values()],
        values=values.reshape(shape),
        violations=violations.reshape(shape),
        evaluations=_checkpoints(max_evals),
        curves=curves.reshape(*shape, -1),
    )


def draw_seeds(random_state: Any, count: int) -> list[int]:
    return make_generator(random_state).integers(2**32, size=count).tolist()


def run_all(
    runs: list[tuple[Optimizer, Problem, int]], budget: int, n_jobs: int | None, verbose: int | None
) -> list[np.ndarray]:
    """Return the values, violations and curves of (optimiser, problem, seed) runs."""
    calls = (joblib.delayed(_run)(*run, budget) for run in runs)
    pool = streaming_pool(n_jobs, "generator")
    hidden = None if verbose is None else not verbose
    finished = list(tqdm(pool(calls), total=len(runs), unit="run", disable=hidden))
    return [np.array(column) for column in zip(*finished)]


def _run(optimizer: Optimizer, problem: Problem, seed: int, budget: int) -> tuple[Any, ...]:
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
    violation = view.leader.violation if view.leader else np.nan
    curve = view.best_so_far()
    return optimizer.best_value_, violation, curve[np.minimum(_checkpoints(budget), len(curve)) - 1]


def _checkpoints(budget: int) -> np.ndarray:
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
