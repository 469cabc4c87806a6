"""Where jobs run: in this process, on joblib's workers, or on an executor."""

import math
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import joblib
import numpy as np

from ..core._checks import warn
from ..core._records import WORKER_DIED
from ..programs._process import interrupt_programs
from ._job import Job, JobResult, call

POLL_SECONDS = 0.5
_POLL_SHARE = 0.05  # the time between polls of a job, as a share of its age
_LONGEST_POLL = 30.0  # seconds
_UNSENT = "The workers could not be sent the objective, and no budget was spent on it."


class ClusterError(OSError):
    """A cluster has no worker to give. That is no fault of a trial, which stays open."""


def dask_client(executor: Any) -> Any:
    """Return the client behind an executor or, with none, behind joblib's backend, if any."""
    if executor is None:
        client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    else:
        executor = executor.executor if isinstance(executor, ByGeneration) else executor
        client = getattr(executor, "_client", executor)  # as from Client.get_executor()
    return client if hasattr(client, "nthreads") else None


def interrupt_everywhere(executor: Any, fit_id: str) -> None:
    """Kill the programs of one call of `fit`, here and on Dask's workers."""
    interrupt_programs(fit_id)
    if client := dask_client(executor):
        with suppress(Exception):  # the cluster may be what went wrong
            client.run(interrupt_programs, fit_id)


class ByGeneration(NamedTuple):
    """An executor that `fit` is to give a generation at a time, as in a serial run."""

    executor: Any
    workers: int


class Workers(ExitStack):
    """Runs one job at a time in this process. Its subclasses run several elsewhere."""

    by_generation = True  # whether a generation must end before the next is asked for
    is_reproducible = False  # whether the history must not depend on a change of workers

    def __init__(self) -> None:
        super().__init__()
        self._jobs: list[Job] = []

    def count(self) -> int:
        """Return how many jobs run at once."""
        return 1

    def room(self) -> float:
        """Return how many jobs may have been submitted and not yet have ended."""
        return self.count()

    def submit(self, job: Job) -> None:
        self._jobs.append(job)

    def results(self) -> Iterable[JobResult]:
        """Yield the results of the next jobs to end. In the end every job has one."""
        return (self._jobs.pop()(),)

    def leftovers(self) -> Iterable[JobResult]:
        """Cancel the jobs that have not ended, and yield the results of those that have."""
        return ()


def open_workers(executor: Any, n_jobs: int | None, loop: Any) -> Workers:
    """Return the workers of a `Loop`, which they stop for any error that is no trial's fault."""
    if executor is not None:
        return _Executor(executor, n_jobs, loop)
    if n_jobs != 1 and (dask_client(None) or joblib.effective_n_jobs(n_jobs) > 1):
        return _Joblib(n_jobs, loop.halted)
    return Workers()


def streaming_pool(n_jobs: int | None, return_as: str, **options: Any) -> joblib.Parallel:
    try:
        return joblib.Parallel(n_jobs, return_as=return_as, **options)
    except ValueError:  # the caller's backend can only return whole lists
        return joblib.Parallel(n_jobs, **options)


class _Joblib(Workers):
    """Takes a whole generation's jobs, and runs them through joblib when results are wanted."""

    def __init__(self, n_jobs: int | None, halted: Callable[[], bool]) -> None:
        super().__init__()
        self._n_jobs, self._halted, self._client = n_jobs, halted, dask_client(None)
        self._restart()

    def _restart(self) -> None:
        self.close()
        if self._client is not None:
            self._client.wait_for_workers(1)
        self._count = joblib.effective_n_jobs(self._n_jobs)
        # Batches of one, returned as they end, so that each result is stored at once. Arrays that
        # joblib shares stay writable, as they are with one job.
        pool = streaming_pool(self._n_jobs, "generator_unordered", batch_size=1, mmap_mode="c")
        self._parallel = self.enter_context(pool)

    def count(self) -> int:
        return self._count

    def room(self) -> float:
        return math.inf

    def results(self) -> Iterator[JobResult]:
        jobs, self._jobs, n_suspects = self._jobs, [], 0
        unheard = {int(job.ids[0]): job.ids for job in jobs}
        try:
            for result in self._parallel(
                joblib.delayed(call)(j) for j in jobs if not self._halted()
            ):
                del unheard[int(result.ids[0])]
                yield result
        except Exception as error:
            if not is_death(error):
                raise
            n_suspects = 2 * self._count  # those that were running or queued
        if n_suspects or self._client is not None:  # a cluster's size may have changed
            self._restart()
        for place, ids in reversed([*enumerate(unheard.values())]):
            yield JobResult(ids, WORKER_DIED if place < n_suspects else "")


class _Executor(Workers):
    """Keeps an executor's workers busy, however many it has just now."""

    def __init__(self, executor: Any, n_jobs: int | None, loop: Any) -> None:
        super().__init__()
        self.by_generation = self.is_reproducible = isinstance(executor, ByGeneration)
        self._executor, n_jobs = executor if self.by_generation else (executor, n_jobs)
        self._halted, self._stop = loop.halted, loop.stop
        self._running: dict[Any, np.ndarray] = {}  # the trials of each future
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._has_arrived = False  # whether a job has come back, so workers can load the objective
        given = n_jobs if n_jobs is not None and n_jobs > 0 else None
        self._client = None if given else dask_client(self._executor)
        size = given or getattr(self._executor, "_max_workers", None)
        self._size, self._counted_at = size or joblib.cpu_count(), -math.inf
        if not size and self._client is None:
            warn(
                f"The size of this {type(executor).__name__} cannot be read, so it gets "
                f"{self._size} trials at a time, one for each core here. Set n_jobs to the number "
                "that it should get."
            )
        try:  # if a process pool cannot import the objective, that would look like a crash later
            if hasattr(self._executor, "_processes"):
                self._executor.submit(callable, loop.objective).result()
        except Exception as error:
            error.add_note(_UNSENT)
            raise

    def count(self) -> int:
        if self._client is not None and time.monotonic() - self._counted_at > POLL_SECONDS:
            self._size, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._size, 1)  # one job makes an adaptive cluster ask for workers

    def submit(self, job: Job) -> None:
        future = self._executor.submit(call, job)
        if hasattr(future, "add_done_callback"):
            self._running[future] = job.ids
            future.add_done_callback(lambda _: self._ended.put(future))
        else:
            self._running[Polled(future)] = job.ids

    def results(self) -> Iterator[JobResult]:
        polled = (each for each in self._running if isinstance(each, Polled) and each.poll())
        try:
            future = next(polled, None) or self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            if self._halted() and self.count() > self._size:  # no worker is there to finish them
                yield from self.leftovers()
        else:
            yield self._result(future)

    def leftovers(self) -> Iterator[JobResult]:
        for future in [*self._running]:
            if future.done():
                yield self._result(future)
            else:
                future.cancel()
                yield JobResult(self._running.pop(future))

    def _result(self, future: Any) -> JobResult:
        """Return a future's result. The objective's own errors come back inside it."""
        ids = self._running.pop(future)
        try:
            result, self._has_arrived = future.result(), True
            return result
        except (CancelledError, ClusterError, KeyboardInterrupt) as error:
            self._stop(error)
        except Exception as error:
            if isinstance(error, BrokenExecutor) and is_death(error):
                words = (
                    "A worker died, and the pool with it. Go on with a new pool, and these trials "
                    "are run in subprocesses to find any that is to blame"
                )
                self._stop(error, words, np.concatenate([ids, *self._running.values()]))
            # submitit says the same of a job that was cancelled and of one that can never start.
            if is_death(error) or (
                self._has_arrived and type(error).__name__ == "UncompletedJobError"
            ):
                return JobResult(ids, WORKER_DIED)
            if self._has_arrived or isinstance(error, TimeoutError):
                return JobResult(ids, error=error)
            error.add_note(_UNSENT)
            self._stop(error)
        return JobResult(ids)


class Polled:
    """Wraps a job that has no callbacks, such as submitit's. A poll may query the scheduler."""

    def __init__(self, job: Any) -> None:
        self._job, self.done, self.result = job, job.done, job.result
        self._submitted = self._due = time.monotonic()

    def poll(self) -> bool:
        """Return whether it is known to be done. It is asked less often as it gets older."""
        if (now := time.monotonic()) < self._due:
            return False
        age = now - self._submitted
        self._due = now + min(max(age * _POLL_SHARE, POLL_SECONDS), _LONGEST_POLL)
        return self.done()

    def cancel(self) -> None:
        with suppress(Exception):  # it may have ended meanwhile, and others are still to cancel
            self._job.cancel()


def is_death(error: BaseException) -> bool:
    """Return whether an error means that a worker crashed, and not that pickling failed."""
    if type(error).__name__ in ("KilledWorker", "TerminatedWorkerError"):
        return True
    return isinstance(error, BrokenExecutor) and "serialize" not in str(error)
