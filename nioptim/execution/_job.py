"""One call of the objective, wherever it runs."""

import os
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..run.records._losses import KILLER
from ._apart import Died, call_apart
from ._errors import Parcel
from .external._process import SITTING, Interrupted, is_interrupted
from .external._resuming import TICKET, Ticket

_TRIES = 2  # in a process of its own, since the first death may have come from outside


class Report(NamedTuple):
    ids: np.ndarray
    returned: Any = None
    error: Any = None  # the objective's exception
    failure: str = ""  # why the objective was given up
    ran: bool = True  # or the trial stays open
    folder: Path | None = None  # where a program has run

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else Parcel(self.error)
        return Report, tuple(self._replace(error=error))


class Terms(NamedTuple):
    """What jobs share."""

    sitting: str
    deadline: float | None  # after which none starts; a pool queues them well ahead
    timeout: float | None


@dataclass
class Job:
    """Returns an exception as data, so that the rest of its batch survives."""

    objective: Callable[[Any], Any]
    argument: Any
    ids: np.ndarray
    terms: Terms
    apart: bool = False
    ticket: Ticket | None = None  # under which a program's folders are recorded

    def is_called_off(self) -> bool:
        sitting, deadline, _ = self.terms
        return is_interrupted(sitting) or (deadline is not None and time.time() >= deadline)

    def __call__(self) -> Report:
        if self.is_called_off():
            return Report(self.ids, ran=False)
        if isinstance(self.argument, np.memmap):  # as joblib sends a large one
            self.argument = np.array(self.argument)
        ticket = self.ticket and replace(self.ticket, folders=[])
        sitting, outer = SITTING.set(self.terms.sitting), TICKET.set(ticket)
        try:
            report = self._apart() if self.apart else self._evaluate(Exception)
        except Interrupted:
            return Report(self.ids, ran=False)
        finally:
            SITTING.reset(sitting)
            TICKET.reset(outer)
        return report._replace(folder=ticket.folders[-1]) if ticket and ticket.folders else report

    def _evaluate(self, caught: type[BaseException]) -> Report:
        try:
            return Report(self.ids, self.objective(self.argument))
        except Interrupted:
            raise
        except caught as error:
            return Report(self.ids, error=error)

    def _apart(self) -> Report:
        for _ in range(_TRIES):
            try:
                return call_apart(self._evaluate_apart, self.terms.timeout)
            except TimeoutError:
                return Report(self.ids, failure=f"timeout after {self.terms.timeout:g} s")
            except Died as death:
                ending = death
        return Report(self.ids, failure=f"{KILLER} ({ending})")

    def _evaluate_apart(self) -> Report:
        report = self._evaluate(BaseException)
        try:
            pickle.dumps(report.returned)
        except Exception as error:
            return Report(self.ids, error=error)
        return report

    def __dask_tokenize__(self) -> str:
        return os.urandom(16).hex()  # or Dask would merge calls that look alike


def call(job: Job) -> Report:
    return job()
