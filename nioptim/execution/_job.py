"""One call of the objective, wherever it runs."""

import os
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..programs._attempt import TICKET, Ticket
from ..programs._process import FIT_ID, Interrupted, is_interrupted
from ..run.records._crashes import KILLER
from ._errors import PortableError
from ._subprocess import Died, call_in_subprocess

_TRIES = 2  # in a subprocess, since the first crash may have had an outside cause


class JobResult(NamedTuple):
    ids: np.ndarray
    returned: Any = None
    error: Any = None  # the objective's exception
    failure: str = ""  # why the trial failed, if by a timeout or by crashes
    ran: bool = True  # if not, the trial stays open
    folder: Path | None = None  # where a program has run

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else PortableError(self.error)
        return JobResult, tuple(self._replace(error=error))


class JobOptions(NamedTuple):
    """The options that all jobs of a generation share."""

    fit_id: str
    deadline: float | None  # after which no job starts, even if a pool has queued it
    timeout: float | None


@dataclass
class Job:
    """A call of the objective. It returns an exception as data, so that other jobs carry on."""

    objective: Callable[[Any], Any]
    argument: Any
    ids: np.ndarray
    options: JobOptions
    in_subprocess: bool = False
    ticket: Ticket | None = None  # under which a program's folders are recorded

    def is_called_off(self) -> bool:
        fit_id, deadline, _ = self.options
        return is_interrupted(fit_id) or (deadline is not None and time.time() >= deadline)

    def __call__(self) -> JobResult:
        if self.is_called_off():
            return JobResult(self.ids, ran=False)
        if isinstance(self.argument, np.memmap):  # as joblib sends a large one
            self.argument = np.array(self.argument)
        ticket = self.ticket and replace(self.ticket, folders=[])
        fit_id, outer = FIT_ID.set(self.options.fit_id), TICKET.set(ticket)
        try:
            result = self._in_subprocess() if self.in_subprocess else self._evaluate(Exception)
        except Interrupted:
            return JobResult(self.ids, ran=False)
        finally:
            FIT_ID.reset(fit_id)
            TICKET.reset(outer)
        return result._replace(folder=ticket.folders[-1]) if ticket and ticket.folders else result

    def _evaluate(self, caught: type[BaseException]) -> JobResult:
        try:
            return JobResult(self.ids, self.objective(self.argument))
        except Interrupted:
            raise
        except caught as error:
            return JobResult(self.ids, error=error)

    def _in_subprocess(self) -> JobResult:
        for _ in range(_TRIES):
            try:
                return call_in_subprocess(self._evaluate_in_subprocess, self.options.timeout)
            except TimeoutError:
                return JobResult(self.ids, failure=f"timeout after {self.options.timeout:g} s")
            except Died as death:
                ending = death
        return JobResult(self.ids, failure=f"{KILLER} ({ending})")

    def _evaluate_in_subprocess(self) -> JobResult:
        result = self._evaluate(BaseException)
        try:
            pickle.dumps(result.returned)
        except Exception as error:
            return JobResult(self.ids, error=error)
        return result

    def __dask_tokenize__(self) -> str:
        return os.urandom(16).hex()  # or Dask would merge calls that look alike


def call(job: Job) -> JobResult:
    return job()
