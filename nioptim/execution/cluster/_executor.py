"""An executor that gives each trial a batch job to itself."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...run.records._crashes import HOPELESS
from .._job import Job, JobResult
from .._workers import ClusterError
from ._batch import BatchScheduler
from ._pool import TICK_SECONDS, BatchJob, JobPool

# A trial is expected to take up to this much more than this quantile of those before it.
_MARGIN, _QUANTILE = 1.25, 0.9
_FETCH_SECONDS = 60  # for a finished result to arrive from a worker, which may have died since

Call = Callable[[Job], JobResult]


class BatchExecutor:
    """Runs each trial from a local thread, which gives it a new job if one ends under it."""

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
        """Return a trial's result, from an earlier driver's job or from as many as it takes."""
        seconds = 0.0  # the longest that it has run without finishing
        for _ in range(HOPELESS + 1 if trial.ticket else 1):
            # What has run, or still runs in an earlier driver's job, needs no job of its own.
            if trial.ticket:
                ticket = replace(trial.ticket, may_start=False)
                with self._pool.awaiting_earlier_job():
                    if (earlier := call(replace(trial, ticket=ticket))).ran:
                        return earlier
            usual = float(np.quantile(self._durations[:] or [0.0], _QUANTILE))
            if (job := self._pool.take(_MARGIN * max(usual, seconds), trial.is_called_off)) is None:
                return JobResult(trial.ids, ran=False)
            started, result = time.monotonic(), self._run(call, trial, job)
            if result.ran:
                self._durations.append(time.monotonic() - started)
                return result
            if trial.is_called_off():
                return result
            seconds = max(seconds, time.monotonic() - started)
            if trial.ticket:
                self._say(
                    f"job {job.handle.job_id} ended in trial {trial.ids[0]}, which runs again"
                )
        assert job is not None
        words = self._batch.log_excerpt(job.handle)
        raise ClusterError(f"Job {job.handle.job_id} ended before its trial did. {words}")

    def _run(self, call: Call, trial: Job, job: BatchJob) -> JobResult:
        """Return a trial's result from one job, with `ran` false if the job ended first."""
        result = JobResult(trial.ids, ran=False)
        try:
            future = self._client.submit(_run_to_end, call, trial, workers=job.address, pure=False)
            while not (future.done() or job.gone.wait(TICK_SECONDS)):
                pass
            if future.done():
                with suppress(TimeoutError):
                    result = future.result(_FETCH_SECONDS)
            future.release()
        finally:
            if result.ran:
                job.busy = False
            else:
                job.gone.set()
        return result


def _run_to_end(call: Call, trial: Job) -> JobResult:
    """Run a trial on a worker, in a thread that Python waits for before it exits.

    A worker closes when its driver dies. This keeps its job going until the trial has ended.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call, trial).result()
