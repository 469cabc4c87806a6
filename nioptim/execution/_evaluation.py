"""The loop behind `fit`: ask, evaluate, tell."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any

import joblib
import numpy as np

from ..core._checks import warn
from ._dispatch import Dispatcher
from ._in_flight import InFlight
from ._job import Job, JobResult, call
from ._pool import streaming_pool
from ._workers import dask_client, interrupt_everywhere, is_death

_REMEDIES = {
    "target": "change target",
    "patience": "raise patience",
    "exhausted": "revise its space",
}


class ByGeneration:
    """Wraps an executor so that `fit` gives it a generation at a time, as in a serial run."""

    def __init__(self, executor: Any, workers: int) -> None:
        self.submit, self._client, self.workers = executor.submit, dask_client(executor), workers

    def restart(self) -> None:
        """Do nothing, since the executor looks after its own workers."""

    follow_cluster = restart

    def execute(self, jobs: list[Job], halted: Callable[[], bool]) -> Iterable[JobResult]:
        waiting, running = deque(jobs), set[Future[JobResult]]()
        while running or (waiting and not halted()):
            while waiting and len(running) < self.workers and not halted():
                running.add(self.submit(call, waiting.popleft()))
            ended, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in ended)


def complete(dispatcher: Dispatcher, executor: Any, n_jobs: int | None) -> None:
    """Evaluate trials, open ones first, until the run stops."""
    run = dispatcher.run
    with run.reading():
        ending = run.storage and run.stop_reason()
        best = run.trials.incumbent() if run.settings.constraints is not None else None
    if best and not best.violation and run.proposer.region.violations(best.codes[None])[0]:
        warn(
            f"Trial {best.id} counts as the best, but breaks the constraints that are given now. "
            "Earlier results are not judged by new ones: retract those that break them."
        )
    if ending:
        warn(
            f"Nothing was evaluated: the run in {run.storage} has already ended ({ending}). "
            f"To extend it, {_REMEDIES.get(ending, 'raise max_evals')}. "
            "To start afresh, name another file as storage."
        )
    with run.attending():
        try:
            if executor is None:
                with _JoblibPool(n_jobs) as pool:
                    _by_generation(dispatcher, pool)
            elif isinstance(executor, ByGeneration):
                _by_generation(dispatcher, executor)
            else:
                InFlight(dispatcher, executor, n_jobs).complete()
        except BaseException:
            run.trials.recount()  # Ctrl-C may have come between writing a column and its count
            interrupt_everywhere(executor, dispatcher.fit_id)
            raise
    if dispatcher.error is not None:
        raise dispatcher.error


def _by_generation(dispatcher: Dispatcher, pool: "_JoblibPool | ByGeneration") -> None:
    """Evaluate each generation in full before asking for the next, until the run stops."""
    run = dispatcher.run
    ids = dispatcher.adopt(pool.workers)
    while not dispatcher.halted():
        if not (
            len(ids) or len(ids := run.ask(None)) or len(ids := dispatcher.adopt(pool.workers))
        ):
            break
        has_crashes = np.count_nonzero(run.trials.lost[ids])
        if has_crashes and not len(ids := dispatcher.without_hopeless(ids)):
            continue
        batch = ids[:1] if has_crashes and dispatcher.must_run_alone(ids[0]) else ids
        try:
            left = ids[len(batch) :]
            for result in pool.execute(dispatcher.jobs(batch, pool.workers), dispatcher.halted):
                dispatcher.tell(result)
                if not (result.ran or dispatcher.halted()):
                    left = np.append(result.ids, left)
            ids = left
        except Exception as error:
            if not (pool.workers > 1 and is_death(error)):
                raise
            pool.restart()
            run.count_crash(run.trials.still_open(batch)[: 2 * pool.workers])  # running or queued
            ids = run.trials.most_crashed_first(run.trials.still_open(ids))
        if not (len(ids) or run.trials.queue):
            dispatcher.call_back()
            pool.follow_cluster()


class _JoblibPool(ExitStack):
    """Runs jobs on joblib's workers, or in this process if there is only one."""

    def __init__(self, n_jobs: int | None) -> None:
        super().__init__()
        self._n_jobs, self._client = n_jobs, dask_client(None)
        self.restart()

    def restart(self) -> None:
        self.close()
        if self._client is not None and self._n_jobs != 1:
            self._client.wait_for_workers(1)
        self.workers = joblib.effective_n_jobs(self._n_jobs)
        if self.workers > 1:
            # Batches of one, returned as they end, so that each result is stored at once. Arrays
            # that joblib shares stay writable, as they are with one job.
            pool = streaming_pool(self._n_jobs, "generator_unordered", batch_size=1, mmap_mode="c")
            self._parallel = self.enter_context(pool)

    def follow_cluster(self) -> None:
        if self._client is not None:
            self.restart()

    def execute(self, jobs: list[Job], halted: Callable[[], bool]) -> Iterable[JobResult]:
        wanted = (job for job in jobs if not halted())
        if self.workers == 1:
            return map(call, wanted)
        return self._parallel(map(joblib.delayed(call), wanted))
