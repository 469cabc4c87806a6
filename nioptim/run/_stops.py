"""When a run stops handing out trials."""

import time

import numpy as np

from ..storage._rows import TOLD
from ._settings import Settings
from .records._trials import Trials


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

    def after_generation(self, trials: Trials, exhausted: bool) -> str | None:
        """Return a reason to stop that waits for the end of a generation, or None.

        Waiting keeps the history the same for any number of workers.
        """
        target, patience = self.settings.target, self.settings.patience
        spent = trials.n_asked >= self.budget
        if (trials.queue or len(trials.enqueued)) and not spent:
            return None
        best = None if target is None else trials.incumbent()
        if best and target is not None and trials.goal.reaches(best.value, best.violation, target):
            return "target"
        if exhausted or (trials.seen is not None and 0 < trials.space.size <= len(trials.seen)):
            return "max_evals" if trials.queue else "exhausted"
        if spent:
            return "max_evals"
        if patience is not None and self._since_best(trials) >= patience:
            return "patience"
        return None

    @staticmethod
    def _since_best(trials: Trials) -> int:
        """Count the results since the last improvement or revision."""
        latest = trials.latest_gain()
        start = max(0 if latest is None else latest + 1, trials.question.since)
        return int(np.count_nonzero(trials.stage[start : trials.size] == TOLD))
