"""When a run stops handing out trials."""

import time

import numpy as np

from ..storage._rows import TOLD
from ._settings import Settings
from .records._ledger import Ledger


class Stops:
    """Remembers no verdict, so that raising a limit extends the run."""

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
        """Name a stop that does not wait for open trials."""
        max_time = self.settings.max_time
        if max_time is not None and time.time() - self.started >= max_time:
            return "max_time"
        return "callback" if self.called_off else None

    def after_generation(self, ledger: Ledger, exhausted: bool) -> str | None:
        """Name a stop that lets the generation finish, so that workers change no history."""
        target, patience = self.settings.target, self.settings.patience
        spent = ledger.n_asked >= self.budget
        if (ledger.queue or len(ledger.enqueued)) and not spent:
            return None
        best = None if target is None else ledger.leader()
        if best and target is not None and ledger.goal.reaches(best.value, best.violation, target):
            return "target"
        if exhausted or (ledger.seen is not None and 0 < ledger.space.size <= len(ledger.seen)):
            return "max_evals" if ledger.queue else "exhausted"
        if spent:
            return "max_evals"
        if patience is not None and self._since_best(ledger) >= patience:
            return "patience"
        return None

    @staticmethod
    def _since_best(ledger: Ledger) -> int:
        latest = ledger.latest_gain()
        start = max(0 if latest is None else latest + 1, ledger.question.since)
        return int(np.count_nonzero(ledger.stage[start : ledger.size] == TOLD))
