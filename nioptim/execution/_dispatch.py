"""Makes the jobs of one `fit`, and tells the run their results."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._checks import warn
from ..core._told import read_many, read_one
from ..core._trial import Outcome
from ..programs._command import Command
from ..run._run import Run
from ..run.records._crashes import ALONE, GIVEN_UP, HOPELESS, KILLER, SUSPECT
from ._forking import fork_lock
from ._job import Job, JobOptions, JobResult
from ._program_runs import ProgramRuns


@dataclass
class Dispatcher:
    run: Run
    objective: Callable[[Any], Any]
    vectorized: bool
    timeout: float | None
    after_tell: Callable[[], None]
    after_generation: Callable[[], Any]  # a true result stops the run
    error: BaseException | None = None  # raised once the running trials have ended

    def __post_init__(self) -> None:
        run = self.run
        if not run.storage and getattr(self.objective, "_takes_batches", False):
            self.vectorized = True  # not with storage, which saves each result as it ends
        self.fit_id, self.programs = os.urandom(8).hex(), None
        self.fork_lock = fork_lock(self.fit_id)
        if isinstance(self.objective, Command):
            self.programs = ProgramRuns(run, self.objective, self.timeout, self.fit_id)
            self.objective = self.programs.command
        run.stops.restart()

    def halted(self) -> bool:
        """Return whether no more trials may start."""
        return self.error is not None or self.run.stops.at_once() is not None

    def call_back(self) -> None:
        """Call the user's callback, and stop the run if it returns True."""
        with self.fork_lock:
            if self.error is None and self.after_generation():
                self.run.stops.called_off = True

    def adopt(self, workers: int, running: Collection[int] = ()) -> np.ndarray:
        """Take over the open trials that no other process holds. Return them in running order."""
        if self.programs:
            return self.programs.adopt(running)
        return self.run.adopt(workers, running=running)

    def must_run_alone(self, key: int) -> bool:
        return bool(self.run.trials.lost[key] >= ALONE)

    def without_hopeless(self, ids: np.ndarray) -> np.ndarray:
        """Fail the trials that have crashed too often, and return the ids of the rest."""
        hopeless = self.run.trials.lost[ids] >= HOPELESS
        for key in ids[hopeless, None]:
            self.tell(JobResult(key, failure=GIVEN_UP))
        return ids[~hopeless]

    def jobs(self, ids: np.ndarray, workers: int) -> list[Job]:
        """Return a job for each trial or, if the objective is vectorised, for each worker."""
        run, objective = self.run, self.objective
        max_time = run.settings.max_time  # which a callback may change
        options = JobOptions(self.fit_id, max_time and run.stops.started + max_time, self.timeout)
        if self.programs:  # each has a process of its own already, and a folder named for its trial
            triples = zip(run.as_trials(ids), ids[:, None], self.programs.tickets(ids))
            return [Job(objective, trial, key, options, ticket=t) for trial, key, t in triples]
        in_subprocess = run.trials.lost[ids] >= (0 if self.timeout else SUSPECT)
        if not self.vectorized:
            return [
                Job(objective, trial.x, key, options, flag)
                for trial, key, flag in zip(
                    run.as_trials(ids), ids[:, None], in_subprocess.tolist()
                )
            ]
        batch = run.space.batch(run.trials.codes(ids))
        count = len(ids) if np.count_nonzero(in_subprocess) else workers
        if count == 1:
            return [Job(objective, batch, ids, options, in_subprocess[0])]
        shares = np.array_split(np.arange(len(ids)), min(count, len(ids)))
        return [
            Job(objective, batch[rows], ids[rows], options, in_subprocess[rows[0]])
            for rows in shares
        ]

    def tell(self, result: JobResult) -> None:
        with self.fork_lock:
            self._tell(result)

    def _tell(self, result: JobResult) -> None:
        ids, returned, error, failure, ran, folder = result
        if isinstance(error, Exception) and self.run.settings.on_error == "record":
            failure, error = f"{type(error).__name__}: {error}", None
        if error is not None:
            return self.stop(error, "The objective failed on", ids)
        if not ran:
            return None

        best_before = self.programs.best_trials() if self.programs else set()
        try:
            if failure:
                told = read_many([Outcome(None, note=failure)] * len(ids), len(ids))
            else:
                told = read_many(returned, len(ids)) if self.vectorized else read_one(returned)
            self.run.tell(ids, told)
        except OSError as unsaved:  # first, since a StorageError is a ValueError too
            unsaved.add_note(f"Once that is fixed, tell trials {ids} again: {returned!r}")
            raise
        except (TypeError, ValueError) as refused:
            return self.stop(refused, "The objective failed on", ids)
        if self.programs:
            self.programs.tidy(int(ids[0]), folder, best_before)
        self.after_tell()
        if failure.startswith(KILLER):
            warn(f"This has failed, since {failure}:{self._listed(ids)}")

    def stop(self, error: BaseException, words: str, ids: np.ndarray) -> None:
        """Start no more trials, and keep the first error to raise later, with its points noted."""
        if self.error is None:
            error.add_note(f"{words}:{self._listed(ids)}\nFinished results are kept.")
            self.error = error

    def _listed(self, ids: np.ndarray) -> str:
        return "".join(f"\n  trial {t.id}: x = {t.x!r}" for t in self.run.as_trials(ids[:10]))
