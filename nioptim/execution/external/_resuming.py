"""Finds what has already been run for a trial, as by a driver that has since died."""

import hashlib
import json
import time
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._folders import all_attempts
from ._process import check_interrupt
from ._status import Status, cancel, is_cancelled, read_status

SILENCE_SECONDS = 30.0  # with no heartbeat, after which a supervisor is taken for dead
_POLL_SECONDS = 0.2


@dataclass
class Ticket:
    """Identifies one evaluation of one trial of one run, so that only its folders are reused."""

    name: str
    model: str  # a digest of the program and its case, as the driver sees them
    may_start: bool = True  # if not, it only collects an attempt that was started before
    folders: list[Path] = field(default_factory=list)  # of the attempts that have ended


TICKET: ContextVar[Ticket | None] = ContextVar("TICKET", default=None)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def statuses_of(ticket: str, parent: Path, name: str) -> dict[Path, Status]:
    """Return the status of each folder that was started under a ticket."""
    statuses = {folder: read_status(folder) for folder in all_attempts(parent, name)}
    return {folder: status for folder, status in statuses.items() if status.get("ticket") == ticket}


def may_be_running(ticket: str, parent: Path, name: str) -> bool:
    """Tell whether an attempt under this ticket has neither ended nor been cancelled."""
    statuses = statuses_of(ticket, parent, name)
    return any("end" not in statuses[folder] and not is_cancelled(folder) for folder in statuses)


def await_end(folder: Path) -> Status | None:
    """Wait for an attempt, and return its final status; None if its supervisor has stopped.

    Locks may not hold across machines, nor clocks agree. So this watches the status for a change,
    by its own clock.
    """
    last, changed = None, time.monotonic()
    try:
        while "end" not in (status := read_status(folder)):
            if status != last:
                last, changed = status, time.monotonic()
            if is_cancelled(folder) or time.monotonic() - changed > SILENCE_SECONDS:
                cancel(folder)
                return None
            check_interrupt()
            time.sleep(_POLL_SECONDS)
    except BaseException:
        cancel(folder)
        raise
    return status
