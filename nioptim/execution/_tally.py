"""Makes the jobs of one `fit`, and tells the run what comes of them."""

import os
import re
import shutil
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._told import read_many, read_one
from ..core._trial import Outcome
from ..run._run import Run
from ..run._stored_run import StoredRun
from ..run.records._losses import ALONE, GIVEN_UP, HOPELESS, KILLER, SUSPECT
from ..storage._rows import TOLD
from ._forking import fork_lock
from ._job import Job, Report, Terms
from .external._command import Command
from .external._digest import checksums, digest
from .external._folders import trial_name
from .external._resuming import Ticket, may_be_running


@dataclass
class Tally:
    run: Run
    objective: Callable[[Any], Any]
    vectorized: bool
    timeout: float | None
    after_tell: Callable[[], None]
    after_generation: Callable[[], Any]  # a true result stops the run
    error: BaseException | None = None  # raised once the running trials are in

    def __post_init__(self) -> None:
        run = self.run
        if not run.storage and getattr(self.objective, "_takes_batches", False):
            self.vectorized = True  # a stored run would rather record each result as it ends
        self.keep = "all"
        if isinstance(self.objective, Command):
            self.objective = self.objective._serving(run.goal, run.space, self.timeout)
            run.folder = self.objective._folder
            # Until a result is stored, its folder is all that there is of it.
            self.keep, self.objective._keep = self.objective._keep, "all"
        run.stops.restart()
        self.sitting = os.urandom(8).hex()
        self.fork_lock = fork_lock(self.sitting)

    def halted(self) -> bool:
        return self.error is not None or self.run.stops.at_once() is not None

    def call_back(self) -> None:
        with self.fork_lock:
            if self.error is None and self.after_generation():
                self.run.stops.called_off = True

    def adopt(self, workers: int, running: Collection[int] = ()) -> np.ndarray:
        """Take over the open trials that no other process holds, in the order to run them in."""
        if not isinstance(self.objective, Command):
            return self.run.adopt(workers, running=running)
        # A program outlives its driver, so only its folders can tell whether it was lost. Those
        # that still run come first, since they take up workers already.
        ids, parent = self.run.adopt(0, running=running), self.objective._folder
        idle = [not may_be_running(self._ticket(k), parent, trial_name(k)) for k in ids.tolist()]
        return ids[np.argsort(idle, kind="stable")]

    def _ticket(self, key: int) -> str:
        """Return a name for a trial's evaluation that lasts through a crash, until a `retry`."""
        run = self.run
        retried = [re.findall(r"\d+", r.change) for r in run.revisions if r.kind == "retry"]
        name = run.file.uuid if isinstance(run, StoredRun) else self.sitting
        return f"{name}/{key}/{sum(str(key) in ids for ids in retried)}"

    def needs_solitude(self, key: int) -> bool:
        return bool(self.run.ledger.lost[key] >= ALONE)

    def without_hopeless(self, ids: np.ndarray) -> np.ndarray:
        """Fail the trials that have taken too many processes with them, and return the rest."""
        hopeless = self.run.ledger.lost[ids] >= HOPELESS
        for key in ids[hopeless, None]:
            self.tell(Report(key, failure=GIVEN_UP))
        return ids[~hopeless]

    def jobs(self, ids: np.ndarray, workers: int) -> list[Job]:
        run, objective = self.run, self.objective
        max_time = run.settings.max_time  # which a callback may change
        terms = Terms(self.sitting, max_time and run.stops.started + max_time, self.timeout)
        is_program = isinstance(objective, Command)  # which has a process of its own already
        model = _model(objective) if isinstance(objective, Command) else ""
        apart = (run.ledger.lost[ids] >= (0 if self.timeout else SUSPECT)) & (not is_program)
        if not self.vectorized:
            return [  # a command names each folder after its trial
                Job(objective, trial, key, terms, ticket=Ticket(self._ticket(trial.id), model))
                if is_program
                else Job(objective, trial.x, key, terms, flag)
                for trial, key, flag in zip(run.trials(ids), ids[:, None], apart.tolist())
            ]
        batch, count = run.space.batch(run.ledger.codes(ids)), len(ids) if apart.any() else workers
        if count == 1:
            return [Job(objective, batch, ids, terms, apart[0])]
        shares = np.array_split(np.arange(len(ids)), min(count, len(ids)))
        return [Job(objective, batch[rows], ids[rows], terms, apart[rows[0]]) for rows in shares]

    def tell(self, report: Report) -> None:
        with self.fork_lock:
            self._tell(report)

    def _tell(self, report: Report) -> None:
        ids, returned, error, failure, ran, folder = report
        if isinstance(error, Exception) and self.run.settings.on_error == "record":
            failure, error = f"{type(error).__name__}: {error}", None
        if error is not None:
            return self.stop(error, "The objective failed on", ids)
        if not ran:
            return None
        try:
            if failure:
                told = read_many([Outcome(None, note=failure)] * len(ids), len(ids))
            else:
                told = read_many(returned, len(ids)) if self.vectorized else read_one(returned)
                told = self.run.check(ids, told)
        except (TypeError, ValueError) as unreadable:
            return self.stop(unreadable, "The objective failed on", ids)

        leaders = self._leaders()
        try:
            self.run.tell(ids, told)
        except OSError as unsaved:
            unsaved.add_note(f"Once that is mended, tell trials {ids} again: {returned!r}")
            raise
        if leaders is not None:
            self._tidy(leaders | set(ids.tolist()))
        if folder and self.keep == "failed" and not np.isnan(self.run.ledger.value[ids[0]]):
            shutil.rmtree(folder, ignore_errors=True)
        self.after_tell()
        if failure.startswith(KILLER):
            warnings.warn(f"This has failed, since {failure}:{self._listed(ids)}", stacklevel=2)

    def stop(self, error: BaseException, words: str, ids: np.ndarray) -> None:
        """Start no more trials, and then raise the first such error, with its points."""
        if self.error is None:
            error.add_note(f"{words}:{self._listed(ids)}\nFinished results are kept.")
            self.error = error

    def _listed(self, ids: np.ndarray) -> str:
        return "".join(f"\n  trial {t.id}: x = {t.x!r}" for t in self.run.trials(ids[:10]))

    def _leaders(self) -> set[int] | None:
        """Return the trials whose folders a command keeps, if it keeps only the best."""
        ledger = self.run.ledger
        if self.keep != "best":
            return None
        front = ledger.front().tolist() if ledger.goal.several else []
        return {best.id, *front} if (best := ledger.leader()) else set()

    def _tidy(self, contenders: set[int]) -> None:
        """Let a command clear the folders of successes that are not among the best."""
        if isinstance(self.objective, Command) and (leaders := self._leaders()):
            for key in contenders - leaders:
                ran_here = self.run.ledger.stage[key] == TOLD  # an added result has no folder
                if ran_here and not np.isnan(self.run.ledger.value[key]):
                    self.objective._discard(key)


def _model(command: Command) -> str:
    """Return a digest of what a command's results depend on, beside its steps and filled files."""
    return digest(command._env, checksums(command._case, command._steps))
