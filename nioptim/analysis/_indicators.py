"""Quality indicators of Pareto fronts: hypervolume and IGD+."""

from collections.abc import Callable

import numpy as np

from ..core._fronts import front_curve, hypervolume, nondominated, scaled
from ..core._goal import is_feasible, make_goal
from ..problems import Problem

INDICATORS = {"hypervolume": "maximize", "igd_plus": "minimize"}


def measure_fronts(
    problem: Problem, runs: list[tuple[np.ndarray, np.ndarray]], ends: np.ndarray, indicator: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return each run's final value of both indicators, and its curve of `indicator` at `ends`.

    A run is its trials' costs, and their objectives as values to minimise.
    """
    import moocore

    goal = make_goal(problem.direction)
    if problem.best_known is None:
        best = np.vstack([losses[is_feasible(costs)] for costs, losses in runs])
        best = best[nondominated(best)]
    else:
        best = goal.signs * np.reshape(problem.best_known, (-1, len(goal.aims)))
    measures: dict[str, Callable[[np.ndarray], float]] = {
        "hypervolume": lambda front: hypervolume(scaled(front, best), np.full(len(goal.aims), 1.1)),
        "igd_plus": lambda front: moocore.igd_plus(scaled(front, best), ref=scaled(best, best)),
    }
    figures = {
        name: np.concatenate([front_curve(*run, ends[-1:], measure) for run in runs])
        for name, measure in measures.items()
    }
    return figures, np.array([front_curve(*run, ends, measures[indicator]) for run in runs])
