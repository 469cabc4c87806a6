"""Warnings about a run's results: outliers, divergence, unread outputs and a changed simulator."""

from collections.abc import Iterable

import numpy as np

from ..core._match import ENDS_EARLY
from ..tables._table import show, some_of
from ..versions._versions import advice_on
from ._ranking import Ranking, outliers
from ._run import Run


def find_outliers(ranking: Ranking) -> dict[int, str]:
    """Return the trials that are far larger in size than the rest, each with its warning."""
    trials, goal, best = ranking.trials, ranking.goal, ranking.best()
    ids, found = trials.successes(), dict[int, str]()
    for aim, sign, losses in zip(goal.aims, goal.signs, trials.losses(ids).T):
        # With a zero among them, sizes are compared by their ratio.
        far = outliers(np.append(np.abs(losses), 0))[:-1]
        if not far.any():
            continue
        keys, values = ids[far].tolist(), sign * losses
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in np.sort(values[far])[[0, -1]]))
        listed = f"{len(keys):,} trials ({some_of(keys)})" if keys[1:] else f"trial {keys[0]}"
        facts = f"{show(aim.output or 'value')} is {span} in {listed}, "
        facts += f"and at most {np.abs(values[~far]).max():.3g} in size elsewhere"
        warning = f"Outliers: {facts}. If that marks a failure, give NaN instead."
        if best and best.id in keys:
            warning = f"The best trial is far outside the others: {facts}. If the solver diverged "
            warning += f"there, retract {'them' if keys[1:] else 'it'}."
        found |= dict.fromkeys(keys, warning) | found
    return found


def of_results(ranking: Ranking, far: dict[int, str]) -> list[str]:
    """Return the warnings about the `far` trials, and about outputs that successes left unread."""
    trials, reasons = ranking.trials, dict[str, list[str]]()
    ids = trials.successes()
    for key in np.intersect1d(ids, list(trials.remarks)).astype(int).tolist():
        for name, reason in trials.remarks[key].unread.items():
            value = trials.outputs.get(key, {}).get(name)
            if isinstance(value, float) and np.isnan(value):  # or a table has filled it in since
                reasons.setdefault(name, []).append(reason)
    unread = [
        f"The output {show(name)} has no value in {len(found):,} of {len(ids):,} trials: "
        f"{show(found[-1])}."
        for name, found in reasons.items()
    ]
    failures = (trials.remarks[key].reason for key in trials.failures().tolist())
    return [*dict.fromkeys(far.values()), *unread, *of_short_curves(failures)]


def of_short_curves(reasons: Iterable[str]) -> list[str]:
    """Return a warning if trials have failed for these reasons because their curves end early."""
    count = sum(ENDS_EARLY in reason for reason in reasons)
    return [
        f"{count:,} trial{'s' * (count > 1)} failed since the curve ends before the data do, and "
        f"the best fit may lie among those. {ENDS_EARLY}."
    ] * bool(count)


def of_divergence(ranking: Ranking) -> list[str]:
    keys = [key for key in ranking.trials.failures().tolist() if key in ranking.diverged]
    return [
        f"Trial {key}{f' and {len(keys) - 1:,} more' * (len(keys) > 1)} failed, since "
        f"{show(ranking.diverged[key])}, over a million times the rest. If that value is true, use "
        f"`nioptim revise TARGET --accept {key}` or revise(accept=[{key}])."
        for key in keys[:1]
    ]


def of_versions(run: Run) -> list[str]:
    conflicts = run.ranking.conflicts(run.intended_versions())
    return [advice_on(conflicts, run.target)] if conflicts else []


def of_run(run: Run, far: dict[int, str]) -> list[str]:
    return of_versions(run) + of_divergence(run.ranking) + of_results(run.ranking, far)


def no_best(run: Run) -> str:
    """Return why a run has no best design."""
    trials = run.trials
    if run.ranking.is_mixed:
        return "No design is best. " + advice_on(run.ranking.conflicts(trials.versions), run.target)
    if len(trials.superseded()):
        return "No trial of the new model has succeeded yet."
    has_others = len(trials.failures()) < len(trials.finished())
    return f"No trial has succeeded yet{' within the question as it stands' * has_others}."
