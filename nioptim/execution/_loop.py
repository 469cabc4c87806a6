"""The loop behind `fit`: ask, evaluate, tell."""

import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._checks import warn
from ..core._hooks import Demand
from ..core._records import PENDING, SUCCEEDED, UNSUCCESSFUL, WORKER_DIED
from ..core._told import read_many, read_one
from ..core._trial import Outcome
from ..programs._command import Command
from ..run._attempts import NextTry, adopt, attending, end_attempts, next_try
from ..run._results import why_failed
from ..run._run import Run
from ..run._trials import NO_IDS
from ..tables._numbers import Unsettled
from ..tables._table import some_of
from ._forking import fork_lock
from ._job import Job, JobOptions, JobResult, changed_config
from ._program_trials import ProgramTrials
from ._workers import Workers, interrupt_everywhere, open_workers

_ENDED = dict.fromkeys(("max_evals", "all_failed"), "raise max_evals")  # and what extends the run
_ENDED |= {"target": "change target", "patience": "raise patience", "exhausted": "revise its space"}
_NOISE_CHECKS = 100  # This many of a noisy run's first jobs show whether its copies draw alike.
_SAME_NOISE = (
    "The objective holds a random generator, and a timeout or a worker's process gives each trial "
    "a copy of it. So every trial draws the same noise, and repeats would look exact. Make the "
    "generator inside the objective, with np.random.default_rng() and no seed."
)


@dataclass
class Loop:
    """Evaluates a run's trials, open ones first, until the run stops.

    With workers that wait for a generation, the next is asked for only when the last is told.
    With others, one trial is asked for whenever a worker is free.
    """

    run: Run
    objective: Callable[[Any], Any]
    vectorized: bool
    timeout: float | None
    after_tell: Callable[[], None]
    callback: Callable[[], Any] | None  # a true result stops the run

    def __post_init__(self) -> None:
        run, objective, timeout = self.run, self.objective, self.timeout
        self.programs = None
        # Only the user's own choice of batches frees their size from the number of workers.
        self.wants_batches = self.vectorized and not isinstance(objective, Command)
        if isinstance(objective, Command):
            self.programs, self.vectorized = ProgramTrials(run, objective, timeout), False
        elif not run.file and getattr(objective, "_takes_batches", False):
            self.vectorized = True  # not with storage, which saves each result as it ends
        fit_id, driver = os.urandom(8).hex(), os.getpid() * run.trials.noisy
        self.options, self.fork_lock = JobOptions(fit_id, None, timeout, driver), fork_lock(fit_id)
        self.error: BaseException | None = None  # raised once the running trials have ended
        self.waiting: deque[np.ndarray] = deque()  # the trials of each job that is yet to start
        self.running: set[int] = set()  # the first trial of each job that has
        self.is_alone = False  # whether the running trial must have no other beside it
        self.draws: dict[bytes, tuple[int, int]] = {}  # who has drawn from each state
        self.n_told = 0
        # Whether a batch has shown that the objective takes and gives a row for each point.
        self.has_rows = not self.vectorized or getattr(objective, "_takes_batches", False)

    def complete(self, executor: Any, n_jobs: int | None) -> None:
        run = self.run
        run.stops.restart()
        self.workers = open_workers(executor, n_jobs, self)
        if type(self.workers) is not Workers and not self.programs:
            self.options = self.options._replace(is_elsewhere=True, config=changed_config())
        with attending(run), self.workers:
            try:
                self._evaluate_all()
            except BaseException as error:
                run.trials.recount()  # Ctrl-C may have come between writing a column and its count
                self.stop(error)
                try:  # what has ended is kept
                    for result in self.workers.leftovers():
                        self._take(result)
                finally:
                    interrupt_everywhere(executor, self.options.fit_id)
                raise
        if self.error is not None:
            raise self.error
        if by_hand := run.trials.by_hand().tolist():
            warn(
                f"`nioptim ask` has handed out the trials {some_of(by_hand)}, so they were left. "
                "Tell their results, or release them with `nioptim retry` or retry()."
            )
        elif run.file and not self.n_told and (ending := run.stop_reason() or "") in _ENDED:
            warn(
                f"Nothing was evaluated: the run in {run.storage} has already ended ({ending}). "
                f"To extend it, {_ENDED[ending]}. "
                "To start afresh, name another file as storage."
            )

    def _evaluate_all(self) -> None:
        run, workers, is_busy, called_at = self.run, self.workers, True, 0
        self._adopt()
        if self.programs:
            self.programs.remove_discarded(run.trials.finished().tolist())
        while is_busy:
            is_busy = self._fill()
            for result in workers.results() if is_busy else ():
                self._take(result)
            if workers.by_generation:
                is_due = not (self.waiting or self.running or run.trials.queue)
            else:
                is_due = self.n_told - called_at >= run.population_size or not is_busy
            if is_due and self.n_told > called_at:
                called_at = self.n_told
                self._call_back()

    def halted(self) -> bool:
        """Return whether no more trials may start."""
        return self.error is not None or self.run.stops.at_once() is not None

    def _call_back(self) -> None:
        if self.callback and self.error is None:
            with self.fork_lock:
                self.run.stops.called_off |= bool(self.callback())

    def _fill(self) -> bool:
        """Start jobs while there is room, and return whether any is running."""
        waiting, running, workers = self.waiting, self.running, self.workers
        room = workers.room()
        while len(running) < room and not self.halted():
            try:
                if not waiting and ((running and workers.by_generation) or not self._ask()):
                    break
                plan = next_try(self.run.trials.attempts[key := int(waiting[0][0])])
                if running and not self.programs and (plan.alone or self.is_alone):
                    break
                ids, self.is_alone = waiting.popleft(), plan.alone
                if plan.given_up:
                    self._tell(JobResult(ids, UNSUCCESSFUL, reason=plan.given_up))
                    warn(f"This has failed, since {plan.given_up}:{self._listed(ids)}")
                else:
                    workers.submit(self._job(ids, plan))
                    running.add(key)
            except Exception as error:  # such as a changed simulator; running trials still end
                if not running:
                    raise
                self.stop(error)
        return bool(running)

    def _ask(self) -> bool:
        """Ask for trials, or else adopt open ones, and return whether any is waiting."""
        workers, one_by_one = self.workers, not self.workers.by_generation
        demand = Demand(
            0 if self.wants_batches else workers.count(), one_by_one, workers.is_reproducible
        )
        with self.fork_lock:
            ids = self.run.ask(1 if one_by_one else None, demand)
        if len(ids):
            self.waiting += self._shares(ids)
        else:
            self._adopt()
        return bool(self.waiting)

    def _adopt(self) -> None:
        """Take over the open trials that nobody is running."""
        self._try_again(adopt(self.run, 0 if self.programs else self.workers.count(), self.running))

    def _try_again(self, ids: np.ndarray) -> None:
        """Put those of these trials that are still wanted at the head of the queue."""
        trials = self.run.trials
        if len(ids := ids[trials.status[ids] == PENDING]):
            ids = self.programs.review(ids) if self.programs else ids
            is_suspect = any(next_try(trials.attempts[key]).in_subprocess for key in ids.tolist())
            self.waiting.extendleft((list(ids[:, None]) if is_suspect else self._shares(ids))[::-1])

    def _shares(self, ids: np.ndarray) -> list[np.ndarray]:
        """Return each job's trials: one or, for a vectorised objective, a worker's share."""
        if not (self.vectorized and self.workers.by_generation) or self.timeout:
            return list(ids[:, None])
        count = min(self.workers.count(), len(ids))
        shares = np.array_split(ids, count) if count > 1 else [ids]
        if self.has_rows:
            return shares
        return [part for s in shares for part in (np.split(s, [1]) if self._is_square(s) else [s])]

    def _is_square(self, ids: np.ndarray) -> bool:
        """Tell whether a batch of this size, or its results, would look the same transposed."""
        run = self.run
        return len(ids) in {run.space.dim, len(run.goal.aims), run.ranking.n_constraints} - {1}

    def _job(self, ids: np.ndarray, plan: NextTry) -> Job:
        run, options = self.run, self.options
        if max_time := run.settings.max_time:  # which a callback may change
            options = options._replace(deadline=run.stops.started + max_time)
        if options.noisy_driver and self.n_told >= _NOISE_CHECKS:
            options = options._replace(noisy_driver=0)
        if self.programs:  # each has a process of its own already
            return self.programs.job(ids, options)
        codes = run.trials.codes(ids)
        x = run.space.batch(codes) if self.vectorized else run.space.x(codes[0])
        return Job(self.objective, x, ids, options, plan.in_subprocess or bool(options.timeout))

    def _take(self, result: JobResult) -> None:
        """Tell a job's result, or have its trials wait for another try."""
        ids, error = result.ids, result.error
        self.running.discard(int(ids[0]))
        if isinstance(error, Unsettled):  # every later trial would meet it too
            return self.stop(error)
        if isinstance(error, Exception) and self.run.settings.on_error == "record":
            result = JobResult(ids, UNSUCCESSFUL, reason=f"{type(error).__name__}: {error}")
        elif error is not None:
            return self.stop(error, "The objective failed on", ids)
        if result.draws and self._repeats_noise(*result.draws):
            return self.stop(ValueError(_SAME_NOISE), "That was noticed in", ids)
        with self.fork_lock:
            if result.ending in (SUCCEEDED, UNSUCCESSFUL):
                return self._tell(result, self.programs.command._retries if self.programs else 0)
            # A program outlives its worker, and then only its folder can tell how it has ended.
            if result.ending == WORKER_DIED and self.programs and self.programs.has_started(ids[0]):
                result = JobResult(ids)
            self._end(result)

    def _end(self, result: JobResult) -> None:
        """Record how an attempt without a result has ended, if it has, and try its trials again."""
        if result.ending:
            end_attempts(self.run, result.ids, result.ending, result.reason, result.seconds)
        if not self.halted():
            self._try_again(result.ids)

    def _repeats_noise(self, states: list[bytes], drawer: tuple[int, int]) -> bool:
        """Tell whether an earlier job drew from one of these states, as threads may rightly."""
        earlier = [self.draws[state] for state in states if state in self.draws]
        self.draws |= dict.fromkeys(states, drawer)
        return any(other == drawer or other[0] != drawer[0] for other in earlier)

    def _tell(self, result: JobResult, retries: int = 0) -> None:
        """Tell a result, unless it is a failure of a trial that has `retries` left."""
        run, ids, returned = self.run, result.ids, result.returned
        try:
            if result.reason:
                told = read_many([Outcome(None, note=result.reason)] * len(ids), len(ids))
            else:
                told = read_many(returned, len(ids)) if self.vectorized else read_one(returned)
            may_fail = retries and next_try(run.trials.attempts[ids[0]]).may_fail_again(retries)
            if may_fail and (reason := why_failed(run.ranking, ids, told)):
                return self._end(result._replace(ending=UNSUCCESSFUL, reason=reason))
            (self.programs or run).tell(ids, told, seconds=result.seconds)
        except OSError as unsaved:  # first, since a StorageError is a ValueError too
            unsaved.add_note(f"Once that is fixed, tell trials {ids} again: {returned!r}")
            raise
        except (TypeError, ValueError) as refused:
            return self.stop(refused, "The objective failed on", ids)
        self.n_told += len(ids)
        self.has_rows = self.has_rows or not (result.reason or self._is_square(ids))
        self.after_tell()

    def stop(self, error: BaseException, words: str = "", ids: np.ndarray = NO_IDS) -> None:
        """Start no more trials, and keep the first error to raise later, with its points noted."""
        if self.error is None:
            if len(ids):
                error.add_note(f"{words}:{self._listed(ids)}\nFinished results are kept.")
            self.error = error

    def _listed(self, ids: np.ndarray) -> str:
        return "".join(f"\n  trial {t.id}: x = {t.x!r}" for t in self.run.as_trials(ids[:10]))
