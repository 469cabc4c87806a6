"""The pool of batch jobs: one for each trial that is running or waiting to."""

import math
import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._workers import ClusterError
from ._batch import BatchScheduler

TICK_SECONDS = 0.05
_IDLE_SECONDS = 60.0  # that a spare job is kept for, in case another trial comes
_RETRY_SECONDS = 60.0  # after which a job is asked for again, while others are at work
_SHORTEST_POLL, _LONGEST_POLL = 1.0, 60.0  # seconds between looks at the queue, which double
_MOST_FAILED_ROUNDS = 3  # of jobs that end without a worker, before the set-up is blamed


@dataclass(eq=False)
class BatchJob:
    """A submitted job, and the state of its one Dask worker."""

    name: str  # of its worker
    handle: Any  # dask-jobqueue's
    round: int  # how many rounds of jobs had failed to start before it
    address: str = ""  # once its worker has connected
    ends: float = math.inf  # when its walltime runs out, by the monotonic clock
    busy: bool = False
    used: bool = False
    gone: threading.Event = field(default_factory=threading.Event)


class _Request(NamedTuple):
    """A trial that is waiting for a job."""

    seconds: float  # that the trial may well take
    answer: "Future[BatchJob]"


class JobPool:
    """Submits, lends out and cancels batch jobs.

    Only its own thread submits and cancels, so that no Ctrl-C can lose a job's id.
    """

    def __init__(self, batch: BatchScheduler, say: Callable[[str], None]) -> None:
        self._batch, self._say = batch, say
        self._jobs: list[BatchJob] = []
        self._requests: deque[_Request] = deque()
        self._earlier_waits: set[object] = set()  # for trials in an earlier driver's jobs
        self._submit_error: ClusterError | None = None
        self._round, self._shown = 0, 0
        self._retry_at = self._needed_at = self._polled_at = time.monotonic()
        self._poll_seconds = _SHORTEST_POLL
        self._closing, self._closed = threading.Event(), Future[None]()
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        """Cancel every job, and wait until that is done."""
        self._closing.set()
        self._closed.exception()

    @contextmanager
    def awaiting_earlier_job(self) -> Iterator[None]:
        """Mark a wait for an earlier driver's job, which may be why new jobs are refused."""
        self._earlier_waits.add(token := object())
        try:
            yield
        finally:
            self._earlier_waits.remove(token)

    def take(self, seconds: float, is_called_off: Callable[[], bool]) -> BatchJob | None:
        """Wait for a job with that much time left, or return None if the trial is called off.

        Give it back by clearing `busy`, or have it cancelled by setting `gone`.
        """
        answer: Future[BatchJob] = Future()
        self._requests.append(_Request(seconds, answer))
        while not self._closed.done():
            try:
                return answer.result(TICK_SECONDS)
            except TimeoutError:
                if is_called_off() and answer.cancel():
                    return None
        raise ClusterError(f"The jobs were cancelled. {self._closed.exception() or ''}".strip())

    def _serve(self) -> None:
        """Manage the jobs until the pool is closed, and then cancel them all."""
        try:
            try:
                while not self._closing.wait(TICK_SECONDS):
                    self._follow_workers()
                    self._assign()
                    self._resize()
                    self._follow_queue()
            finally:
                for job in self._jobs[::-1]:  # the last first, or they start in the others' place
                    self._drop(job)
        except BaseException as error:
            self._closed.set_exception(error)
        else:
            self._closed.set_result(None)

    def _follow_workers(self) -> None:
        """Note the workers that have connected, and drop the jobs whose worker has gone."""
        workers = self._batch.workers()
        for job in self._jobs[:]:
            if job.gone.is_set() or workers.get(job.name, "") != job.address != "":
                self._drop(job)
            elif not job.address and job.name in workers:
                job.address, job.ends = workers[job.name], time.monotonic() + self._batch.walltime
                self._round = 0

    def _assign(self) -> None:
        """Give each idle job the next trial, or replace the job if too little walltime is left."""
        for job in [job for job in self._jobs if job.address and not job.busy]:
            if not self._requests:
                return
            # An unused job is never replaced, since a new one would have no more time.
            if job.used and time.monotonic() + self._requests[0].seconds > job.ends:
                self._say(f"job {job.handle.job_id} is near its walltime, and is replaced")
                self._drop(job)
            elif (answer := self._requests.popleft().answer).set_running_or_notify_cancel():
                job.busy = job.used = True
                answer.set_result(job)

    def _resize(self) -> None:
        """Submit a job if there are too few, or cancel one that has long been spare."""
        spare, now = [job for job in self._jobs if not job.busy], time.monotonic()
        wanted = sum(not request.answer.cancelled() for request in self._requests.copy())
        if len(spare) <= wanted:
            self._needed_at = now
        elif now - self._needed_at > _IDLE_SECONDS:
            self._drop(min(reversed(spare), key=lambda job: bool(job.address)))
        if len(spare) >= wanted:
            return
        if self._submit_error is None or now >= self._retry_at:
            self._submit()
        elif not (self._jobs or self._earlier_waits):
            while self._requests:
                if (answer := self._requests.popleft().answer).set_running_or_notify_cancel():
                    answer.set_exception(self._submit_error)

    def _submit(self) -> None:
        name = f"nioptim-{os.urandom(8).hex()}"
        try:
            self._jobs.append(BatchJob(name, self._batch.submit(name), self._round))
        except ClusterError as refusal:
            return self._pause_submitting(refusal)
        self._submit_error = None
        self._polled_at, self._poll_seconds = time.monotonic(), _SHORTEST_POLL

    def _pause_submitting(self, error: ClusterError) -> None:
        """Submit nothing for a while. If no job is left to work with, the error is raised."""
        has_others = any(job.address or not job.round for job in self._jobs)
        if (has_others or self._earlier_waits) and str(error) != str(self._submit_error):
            warnings.warn(f"The run goes on while it has other jobs. {error}", stacklevel=1)
        self._submit_error, self._retry_at = error, time.monotonic() + _RETRY_SECONDS

    def _follow_queue(self) -> None:
        """Report the queued jobs, and drop those that ended before their worker connected."""
        if not (awaited := [job for job in self._jobs if not job.address]):
            self._shown = 0
        if not awaited or time.monotonic() < self._polled_at + self._poll_seconds:
            return
        queue = self._batch.queue()
        self._polled_at = time.monotonic()
        self._poll_seconds = min(2 * self._poll_seconds, _LONGEST_POLL)
        if queue is None:
            queue = {job.handle.job_id: job.handle.job_id for job in awaited}
        ended = [job for job in awaited if job.handle.job_id not in queue]
        for job in ended:
            self._drop(job)
            self._round = max(self._round, job.round + 1)
        if ended and self._round >= _MOST_FAILED_ROUNDS:
            job_id, words = ended[-1].handle.job_id, self._batch.log_excerpt(ended[-1].handle)
            message = f"Jobs keep ending before their worker starts, as job {job_id} did. {words}"
            self._pause_submitting(ClusterError(message))
        lines = [queue[job.handle.job_id] for job in awaited if job not in ended]
        if lines and len(lines) != self._shown:
            count = f"{len(lines)} of {len(self._jobs)}"
            self._say(f"waiting for {count} jobs to start. The queue has: {lines[-1]}")
        self._shown = len(lines)

    def _drop(self, job: BatchJob) -> None:
        """Cancel a job and forget it: even one that has ended, which the scheduler may requeue."""
        job.gone.set()
        self._jobs.remove(job)
        self._batch.cancel(job.handle)
        if job.address:  # which frees a place, if the scheduler limits the number of jobs
            self._retry_at = -math.inf
