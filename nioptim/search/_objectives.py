"""A multi-objective or constrained search, and its choice of a candidate."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._optimizer import Optimizer
from ..core._checks import check_option
from ..core._goal import check_limits
from ._sklearn import Fits

_TIMES = ("fit_time", "score_time")


def objectives_of(metric: Any, scoring: Any) -> dict[str, str]:
    """Return the direction of each objective; none unless there are several."""
    if not isinstance(metric, list | tuple) or len(metric) < 2:
        return {}
    if len(set(metric)) < len(metric) or set(metric) <= set(_TIMES):
        raise ValueError(f"metric needs a scorer, and each name once, not {metric!r}.")
    check_outputs("Each of metric", metric, scoring)
    return {name: "minimize" if _is_time(name, scoring) else "maximize" for name in metric}


def check_outputs(role: str, names: Collection[str], scoring: Any) -> None:
    """Refuse a name that is neither a scorer's nor a time's."""
    if not callable(scoring):  # whose names only its results show
        listed = isinstance(scoring, list | tuple | set | dict)
        scorers = list(scoring) if listed else ["score", *filter(None, [scoring])]
        for name in names:
            check_option(role, name, [*scorers, *_TIMES])


def _is_time(name: str, scoring: Any) -> bool:
    own = scoring if isinstance(scoring, dict) else ()  # a scorer may be called "score_time"
    return name in _TIMES and name not in own


def primary_scorer(objectives: Mapping[str, str], refit: Any) -> str:
    """Return the name of the scorer behind ``best_score_`` and ``score``."""
    scorers = [name for name, direction in objectives.items() if direction == "maximize"]
    return refit if isinstance(refit, str) and refit in scorers else scorers[0]


def mean_results(fits: Fits, names: Collection[str], scoring: Any) -> dict[str, float] | None:
    """Return the mean over the folds of each named score or time; None if a fit failed."""
    if any(fit["fit_error"] for fit in fits):
        return None
    # One score goes by its scorer's name. A function has none, and takes the first objective's.
    scorers = [name for name in names if not _is_time(name, scoring)]
    aliases = ("score", scoring if isinstance(scoring, str) else scorers[0])

    def result(fit: dict[str, Any], name: str) -> float:
        if _is_time(name, scoring):
            return fit[name]
        if not isinstance(scores := fit["test_scores"], dict):
            scores = dict.fromkeys(aliases, scores)
        check_option("Each of metric, refit and limits", name, [*scores, *_TIMES])
        return scores[name]

    return {name: float(np.mean([result(fit, name) for fit in fits])) for name in names}


def candidates(optimizer: Optimizer) -> dict[str, np.ndarray]:
    """Return the rows of ``history_`` that ``cv_results_`` has: all but what counts for nothing."""
    history = optimizer.history_
    kept = (history["status"] != "retracted") & ~np.isin(history["id"], optimizer.outside_)
    return {name: column[kept] for name, column in history.items()}


def least_violating(optimizer: Optimizer) -> np.ndarray:
    """Return a mask of the feasible candidates or, if none is, of those that come nearest."""
    history = candidates(optimizer)
    if not optimizer.limits:
        return np.ones(len(history["id"]), bool)
    violations = np.where(history["status"] == "failed", np.inf, history["violation"])
    return violations == violations.min()


def check_choice(refit: Any, objectives: Mapping[str, str]) -> None:
    """Refuse a `refit` that cannot choose from the Pareto front of these objectives."""
    if isinstance(refit, Mapping):
        for limit in check_limits(refit):
            check_option("Each key of refit", limit.output, objectives)
    else:
        check_option("refit", refit, [True, *objectives])


def choose_candidate(optimizer: Optimizer, refit: Any) -> tuple[int, dict[str, float]]:
    """Return the row in ``cv_results_`` of the candidate that `refit` chooses, and its outputs."""
    ids, incumbent = candidates(optimizer)["id"], optimizer._run.ranking.best()
    limits, by = (refit, None) if isinstance(refit, Mapping) else (None, refit)
    if (
        limits is None and incumbent and incumbent.violation
    ):  # then there is no front to choose from
        return int(np.searchsorted(ids, incumbent.id)), optimizer.best_outputs_
    try:
        chosen = optimizer.choose(limits, by=None if by is True else by)
    except ValueError as error:
        error.add_note("The search has ended, and its results are in its optimizer_.")
        raise
    return int(np.searchsorted(ids, chosen["id"])), chosen["outputs"]
