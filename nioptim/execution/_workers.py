"""What can be found out about an executor: its size, its Dask client and its crashes."""

import math
import time
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import joblib

from ..core._checks import warn
from ..programs._process import interrupt_programs

POLL_SECONDS = 0.5
_POLL_SHARE = 0.05  # the time between polls of a job, as a share of its age
_LONGEST_POLL = 30.0  # seconds


class ClusterError(OSError):
    """A cluster has no worker to give. That is no fault of a trial, which stays open."""


def dask_client(executor: Any) -> Any:
    """Return the client behind an executor or, with none, behind joblib's backend, if any."""
    if executor is None:
        client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    else:
        client = getattr(executor, "_client", executor)  # as from Client.get_executor()
    return client if hasattr(client, "nthreads") else None


def interrupt_everywhere(executor: Any, fit_id: str) -> None:
    """Kill the programs of one call of `fit`, here and on Dask's workers."""
    interrupt_programs(fit_id)
    if client := dask_client(executor):
        with suppress(Exception):  # the cluster may be what went wrong
            client.run(interrupt_programs, fit_id)


class Capacity:
    """How many trials an executor can run at once. A cluster's workers come and go."""

    def __init__(self, executor: Any, n_jobs: int | None) -> None:
        given = n_jobs if n_jobs is not None and n_jobs > 0 else None
        self._client = None if given else dask_client(executor)
        size = given or getattr(executor, "_max_workers", None)
        self._count, self._asked = size or joblib.cpu_count(), -math.inf
        if not size and self._client is None:
            warn(
                f"The size of this {type(executor).__name__} cannot be read, so it gets "
                f"{self._count} trials at a time, one for each core here. Set n_jobs to the number "
                "that it should get."
            )

    def __call__(self) -> int:
        if self._client is not None and time.monotonic() - self._asked > POLL_SECONDS:
            self._count, self._asked = sum(self._client.nthreads().values()), time.monotonic()
        return self._count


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


def check_arrival(executor: Any, objective: Any) -> None:
    """Raise if a process pool cannot import the objective, which would look like a crash later."""
    if hasattr(executor, "_processes"):
        executor.submit(callable, objective).result()
