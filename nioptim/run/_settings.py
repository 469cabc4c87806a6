"""The optimiser's parameters that a run needs, and when they stop it."""

import time
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..core._checks import MOST_TRIALS, check_number, check_option
from ..core._goal import Goal
from ..core._hooks import Algorithm
from ..core._records import ADDED, OK
from ..space._literals import to_literal
from ._ranking import Ranking


@dataclass(frozen=True)
class Settings:
    """Each field is the `Optimizer` parameter of the same name."""

    max_evals: int | None = None
    population_size: int | None = None
    constraints: Any = None
    x0: Any = None
    noisy: bool = False
    target: float | None = None
    max_time: float | None = None
    patience: int | None = None
    on_error: str = "raise"
    keep_points: bool = True
    random_state: Any = None

    def check(self) -> None:
        is_round = isinstance(self.max_evals, float) and self.max_evals.is_integer()  # as in 1e4
        check_number("max_evals", self.max_evals, 1, whole=not is_round, optional=True)
        check_number(
            "population_size", self.population_size, 1, MOST_TRIALS, whole=True, optional=True
        )
        check_number("target", self.target, optional=True)
        check_number("max_time", self.max_time, positive=True, optional=True)
        check_number("patience", self.patience, 1, whole=True, optional=True)
        check_option("on_error", self.on_error, ("raise", "record"))
        for name in ("noisy", "keep_points"):
            check_option(name, getattr(self, name), (False, True))

    def check_for(self, goal: Goal) -> None:
        if goal.several and self.target is not None:
            raise ValueError(
                "target takes one objective, since no single value is best among several. Stop by "
                "max_evals, patience or a callback, or turn the other objectives into limits."
            )
        if goal.several and self.noisy:
            raise ValueError(
                "noisy takes one objective. With several, average repeats in the objective itself."
            )


SETTINGS = frozenset(field.name for field in fields(Settings))


def describe_method(algorithm: Algorithm, size: int | None, noisy: bool) -> dict[str, Any]:
    """Return, as JSON data, what a run's algorithm is and `revise` cannot change."""

    def literal(tree: Any) -> Any:
        is_branch = isinstance(tree, dict)
        return {key: literal(item) for key, item in tree.items()} if is_branch else to_literal(tree)

    return {
        "algorithm": literal(algorithm._describe()),
        "population_size": size,
        "noisy": bool(noisy),
    }


class Stops:
    """The stopping rules. They are evaluated afresh each time, so a higher limit extends a run."""

    def __init__(self, settings: Settings, default_budget: int) -> None:
        self.settings = settings
        self.default_budget = default_budget
        self.restart()

    def restart(self) -> None:
        self.started = time.time()  # not the monotonic clock, which a pickle would outlive
        self.called_off = False

    @property
    def budget(self) -> int:
        return int(self.settings.max_evals or self.default_budget)

    def at_once(self) -> str | None:
        """Return a reason to stop that does not wait for open trials, or None."""
        max_time = self.settings.max_time
        if max_time is not None and time.time() - self.started >= max_time:
            return "max_time"
        return "callback" if self.called_off else None

    def after_generation(self, ranking: Ranking, exhausted: bool) -> str | None:
        """Return a reason to stop that waits for the end of a generation, or None.

        Waiting keeps the history the same for any number of workers.
        """
        trials, target, patience = ranking.trials, self.settings.target, self.settings.patience
        spent = trials.n_asked >= self.budget
        if (trials.queue or len(trials.enqueued)) and not spent:
            return None
        best = None if target is None else ranking.best()
        if best and target is not None and trials.goal.reaches(best.value, best.violation, target):
            return "target"
        if exhausted or (trials.seen is not None and 0 < trials.space.size <= len(trials.seen)):
            return "max_evals" if trials.queue else "exhausted"
        if spent:
            return "max_evals"
        if patience is not None:
            latest = ranking.latest_gain()
            first = max(0 if latest is None else latest + 1, trials.question.since)
            if np.sum((trials.status[first:] >= OK) & (trials.origin[first:] != ADDED)) >= patience:
                return "patience"
        return None
