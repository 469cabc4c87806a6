"""An executor that gives each trial a batch job to itself."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from ...core._records import SUCCEEDED, WORKER_DIED
from .._job import Job, JobResult
from .._program_trials import ProgramJob
from .._workers import ClusterError
from ._batch import BatchScheduler
from ._pool import TICK_SECONDS, BatchJob, JobPool

# A trial is expected to take up to this much more than this quantile of those before it.
_MARGIN, _QUANTILE = 1.25, 0.9
_FETCH_SECONDS = 60  # for a finished result to arrive from a worker, which may have died since

Call = Callable[[Job], JobResult]


class BatchExecutor:
    """Runs each trial from a local thread, which waits for a job to run it in."""

    def __init__(
        self, batch: BatchScheduler, client: Any, workers: int, say: Callable[[str], None]
    ) -> None:
        self._batch, self._client, self._max_workers, self._say = batch, client, workers, say
        self._threads, self._pool = ThreadPoolExecutor(workers), JobPool(batch, say)
        self._durations: list[float] = []

    def submit(self, call: Call, trial: Job) -> "Future[JobResult]":
        return self._threads.submit(self._serve, call, trial)

    def close(self) -> None:
        self._pool.close()
        self._threads.shutdown(cancel_futures=True)

    def _serve(self, call: Call, trial: Job) -> JobResult:
        """Return a trial's result, from an earlier driver's job or from one of this pool's."""
        if isinstance(trial, ProgramJob) and trial.is_started:  # then it needs no job of its own
            with self._pool.awaiting_earlier_job():
                return call(trial)
        usual = float(np.quantile(self._durations[:] or [0.0], _QUANTILE))
        seconds = _MARGIN * max(usual, getattr(trial, "longest", 0))
        if (job := self._pool.take(seconds, trial.is_called_off)) is None:
            return JobResult(trial.ids)
        started, result = time.monotonic(), self._run(call, trial, job)
        if not job.gone.is_set():
            self._durations.append(time.monotonic() - started)
        elif not (_has_ended(result) or trial.is_called_off()):
            name = job.handle.job_id
            if not isinstance(trial, ProgramJob):
                words = self._batch.log_excerpt(job.handle)
                raise ClusterError(f"Job {name} ended before its trial did. {words}")
            self._say(f"job {name} ended in trial {trial.ids[0]}, which runs again")
            return result if result.ending else JobResult(trial.ids, WORKER_DIED)
        return result

    def _run(self, call: Call, trial: Job, job: BatchJob) -> JobResult:
        """Return a trial's result from one job, without an ending if the job ended first."""
        result = JobResult(trial.ids)
        try:
            future = self._client.submit(_run_to_end, call, trial, workers=job.address, pure=False)
            while not (future.done() or job.gone.wait(TICK_SECONDS)):
                pass
            if future.done():
                with suppress(TimeoutError):
                    result = future.result(_FETCH_SECONDS)
            future.release()
        finally:
            if _has_ended(result):
                job.busy = False
            else:
                job.gone.set()
        return result


def _has_ended(result: JobResult) -> bool:
    return result.ending == SUCCEEDED or result.error is not None


def _run_to_end(call: Call, trial: Job) -> JobResult:
    """Run a trial on a worker, in a thread that Python waits for before it exits.

    A worker closes when its driver dies. This keeps its job going until the trial has ended.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call, trial).result()
