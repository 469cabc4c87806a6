"""The extra work of `fit` for a `Command`: its model versions, tickets and trial folders."""

import re
import shutil
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..core._checks import warn
from ..programs._attempt import Ticket, digest, may_be_running
from ..programs._command import Command
from ..programs._folders import last_attempt, trial_name
from ..run._models import READING
from ..run._run import Run
from ..run._stored_run import StoredRun
from ..storage._rows import TOLD


class ProgramRuns:
    def __init__(self, run: Run, command: Command, timeout: float | None, fit_id: str) -> None:
        self._run, self._name = run, run.file.uuid if isinstance(run, StoredRun) else fit_id
        self.command = command._serving(run.goal, run.space, timeout)
        run.folder = self._parent = command._folder
        # Keep every folder until its result is stored, since it is the only copy.
        self._keep, self.command._keep = command._keep, "all"
        run.use_model(command._model())
        for message in run.model_warnings():
            warn(message)

    def adopt(self, running: Collection[int]) -> np.ndarray:
        """Take over open trials. Those still running come first, since they take up workers.

        A program outlives the process that started it, so that process's crash is not counted
        against the trial.
        """
        ids = self._run.adopt(0, running=running)
        idle = [
            not may_be_running(self._ticket_name(key), self._parent, trial_name(key))
            for key in ids.tolist()
        ]
        return ids[np.argsort(idle, kind="stable")]

    def tickets(self, ids: np.ndarray) -> list[Ticket]:
        """Record the version that these trials are about to run, and return a ticket for each."""
        parts = self.command._model()  # anew, since the case may have been edited meanwhile
        self._run.use_model(parts, ids)
        # A finished folder can be read in another way without running it again.
        inputs = {label: text for label, text in parts.items() if not label.startswith(READING)}
        model = digest(self._run.trials.models.current, self.command._env, inputs)
        return [Ticket(self._ticket_name(key), model) for key in ids.tolist()]

    def _ticket_name(self, key: int) -> str:
        """Return a name for a trial's evaluation that lasts through a crash, until a `retry`."""
        retried = [re.findall(r"\d+", r.change) for r in self._run.revisions if r.kind == "retry"]
        return f"{self._name}/{key}/{sum(str(key) in ids for ids in retried)}"

    def best_trials(self) -> set[int]:
        """Return the ids of the incumbent and any Pareto front, if only their folders are kept."""
        trials = self._run.trials
        if self._keep != "best" or not (best := trials.incumbent()):
            return set()
        return {best.id, *(trials.front().tolist() if trials.goal.several else [])}

    def tidy(self, key: int, folder: Path | None, best_before: set[int]) -> None:
        """Remove the folders of successes that are not to be kept, once this trial is stored."""
        trials = self._run.trials
        if self._keep == "failed" and folder and not np.isnan(trials.value[key]):
            shutil.rmtree(folder, ignore_errors=True)
        best = self.best_trials()
        for beaten in (best_before | {key}) - best if best else ():
            # An added result has no folder.
            succeeded = trials.stage[beaten] == TOLD and not np.isnan(trials.value[beaten])
            if succeeded and (old := last_attempt(self._parent, trial_name(beaten))):
                shutil.rmtree(old, ignore_errors=True)
