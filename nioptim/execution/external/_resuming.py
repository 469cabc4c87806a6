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
from ._record import Record, cancel, is_cancelled, read_record

SILENCE_SECONDS = 30.0  # with no heartbeat, after which a supervisor is taken for dead
_POLL_SECONDS = 0.2


@dataclass
class Ticket:
    """Names one evaluation of one trial of one run. Only its own folders are ever taken for it."""

    name: str
    model: str  # a digest of the program and its case, as the driver sees them
    may_start: bool = True  # or it only takes what has been started before
    folders: list[Path] = field(default_factory=list)  # of the attempts that have ended


TICKET: ContextVar[Ticket | None] = ContextVar("TICKET", default=None)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def records_of(ticket: str, parent: Path, name: str) -> dict[Path, Record]:
    """Return the record of each folder that was started under a ticket."""
    records = {folder: read_record(folder) for folder in all_attempts(parent, name)}
    return {folder: record for folder, record in records.items() if record.get("ticket") == ticket}


def may_be_running(ticket: str, parent: Path, name: str) -> bool:
    records = records_of(ticket, parent, name)
    return any("end" not in records[folder] and not is_cancelled(folder) for folder in records)


def await_end(folder: Path) -> Record | None:
    """Return the record once it has an end, or None if its supervisor has stopped.

    Locks may not hold across machines, nor clocks agree. So this watches the record for a change,
    by its own clock.
    """
    last, changed = None, time.monotonic()
    try:
        while "end" not in (record := read_record(folder)):
            if record != last:
                last, changed = record, time.monotonic()
            if is_cancelled(folder) or time.monotonic() - changed > SILENCE_SECONDS:
                cancel(folder)
                return None
            check_interrupt()
            time.sleep(_POLL_SECONDS)
    except BaseException:
        cancel(folder)
        raise
    return record
