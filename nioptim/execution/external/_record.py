"""The file in a trial's folder that says how far it is. The supervisor imports this: keep it light.

It is JSON, and is only ever replaced whole.

ticket, digest
    Which trial of which run this is, and what was run for it.
beat
    A count that rises while the supervisor lives.
end
    There once no step is left to run. It is empty after a success, and otherwise has the `step`
    that failed, the `failure` and, if the program may have said why, where its `logs` begin.

A second, empty file marks a trial as cancelled: its supervisor has stopped, or is to.
"""

import json
import os
from contextlib import suppress

HEARTBEAT_SECONDS = 1.0
_RECORD, _DRAFT, _CANCELLED = ".nioptim", ".nioptim-draft", ".nioptim-cancelled"

Folder = str | os.PathLike[str]


def read_record(folder: Folder) -> dict:
    """Return the record, which is empty if there is none or it cannot be read."""
    with suppress(OSError, ValueError), open(os.path.join(folder, _RECORD), "rb") as file:
        if isinstance(record := json.load(file), dict):
            return record
    return {}


def write_record(folder: Folder, record: dict) -> None:
    with open(draft := os.path.join(folder, _DRAFT), "w", encoding="ascii") as file:
        json.dump(record, file)
    os.replace(draft, os.path.join(folder, _RECORD))


def remove_record(folder: Folder) -> None:
    for name in (_RECORD, _CANCELLED):
        with suppress(OSError):
            os.unlink(os.path.join(folder, name))


def cancel(folder: Folder) -> None:
    with suppress(OSError):
        open(os.path.join(folder, _CANCELLED), "wb").close()


def is_cancelled(folder: Folder) -> bool:
    return os.path.exists(os.path.join(folder, _CANCELLED))
