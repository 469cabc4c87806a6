"""A trial's status file, in its folder. The supervisor imports this: keep it light.

Each line is a key and its text. The file is only ever replaced whole.

ticket, digest
    Which trial of which run this is, and what was run for it.
beat
    A count that rises while the supervisor lives.
end
    Present once no step is left to run: `SUCCESS`, or what went wrong.
step, logs
    The index of the step that failed and, if it may have said why, where its part of each log is.

A second, empty file marks a trial as cancelled: its supervisor has stopped, or is to.
"""

import os

SUCCESS, NO_PROGRAM = "success", "there is no program"
LOGS = "stdout.log", "stderr.log"
_STATUS, _DRAFT, _CANCELLED = ".nioptim", ".nioptim-draft", ".nioptim-cancelled"

Folder = str | os.PathLike[str]
Status = dict[str, str]


def read_status(folder: Folder) -> Status:
    """Return the status, which is empty if there is none or its last line is not whole."""
    try:
        with open(os.path.join(folder, _STATUS), encoding="utf-8") as file:
            *lines, rest = file.read().split("\n")
    except (OSError, ValueError):
        return {}
    return {} if rest else dict(line.partition(" ")[::2] for line in lines)


def write_status(folder: Folder, status: Status) -> None:
    with open(draft := os.path.join(folder, _DRAFT), "w", encoding="utf-8") as file:
        file.writelines(f"{key} {text}\n" for key, text in status.items())
    os.replace(draft, os.path.join(folder, _STATUS))


def remove_status(folder: Folder) -> None:
    """Delete the status file and any mark of cancellation."""
    for name in (_STATUS, _CANCELLED):
        try:
            os.unlink(os.path.join(folder, name))
        except OSError:
            continue


def cancel(folder: Folder) -> None:
    """Mark an attempt as cancelled, which stops its supervisor if that still runs."""
    try:
        open(os.path.join(folder, _CANCELLED), "wb").close()
    except OSError:  # then the missing heartbeat shows it
        return


def is_cancelled(folder: Folder) -> bool:
    return os.path.exists(os.path.join(folder, _CANCELLED))
