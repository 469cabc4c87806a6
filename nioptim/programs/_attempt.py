"""One attempt at a trial: running its steps, or finding that they have been run."""

import hashlib
import json
import marshal
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..run.records._crashes import GIVEN_UP, HOPELESS
from ._folders import all_attempts, new_folder, prepare
from ._logs import explain_failure
from ._process import Interrupted, check_interrupt, supervise
from ._status import (
    LOGS,
    NO_PROGRAM,
    SUCCESS,
    Status,
    cancel,
    is_cancelled,
    read_status,
    remove_status,
    write_status,
)

# It is imported as a top-level package, since `import nioptim` would load NumPy, which is slow.
_SUPERVISOR = (
    "import sys; sys.path.insert(0, sys.argv[1]); from programs._supervisor import main; main()"
)
SILENCE_SECONDS = 30.0  # with no heartbeat, after which a supervisor is taken for dead
_POLL_SECONDS = 0.2


class ExecutionPlan(NamedTuple):
    """A command with one trial's values filled in."""

    steps: list[list[str]]
    files: dict[str, str]  # to write over the case, by name
    case: Path | None
    stdin: str | None
    timeout: float | None
    exit_codes: list[int]
    environment: Callable[..., dict[str, str]]  # given any more variables


def run_plan(plan: ExecutionPlan, parent: Path, name: str) -> tuple[Path, str | None]:
    """Run the steps, or find that they have run. Return their folder, and any failure's note."""
    if ticket := TICKET.get():
        folder, status = _resume_or_run(plan, parent, name, ticket)
        ticket.folders.append(folder)
    else:
        folder = new_folder(parent, name)
        status = _run(plan, folder, {}) or {"end": "it was stopped from outside"}
    return folder, None if status["end"] == SUCCESS else _failure_note(plan, folder, status)


def _resume_or_run(
    plan: ExecutionPlan, parent: Path, name: str, ticket: "Ticket"
) -> tuple[Path, Status]:
    """Return the folder and final status of a ticket's next attempt, or raise `Interrupted`."""
    attempt = len(ticket.folders)  # so that each of the retries is a real one
    inputs = digest(attempt, ticket.model, plan.steps, plan.files, plan.stdin, str(plan.exit_codes))
    earlier = statuses_of(ticket.name, parent, name)
    for folder, status in earlier.items():
        if status.get("digest") == inputs and (ended := await_end(folder)):
            return folder, ended
    unfinished = [folder for folder, status in earlier.items() if "end" not in status]
    for folder in unfinished:  # any that still runs has inputs that are out of date
        cancel(folder)
    if len(unfinished) >= HOPELESS:
        return unfinished[-1], {"end": GIVEN_UP}
    if not ticket.may_start:
        raise Interrupted
    folder = new_folder(parent, name)
    if not (ended := _run(plan, folder, {"ticket": ticket.name, "digest": inputs})):
        raise Interrupted
    return folder, ended


def _run(plan: ExecutionPlan, folder: Path, status: Status) -> Status | None:
    """Run the steps under a supervisor. Return its final status, or None if it was stopped."""
    prepare(folder, plan.case, plan.files | dict.fromkeys(LOGS, ""), [s[0] for s in plan.steps])
    remove_status(folder)  # the case may be an earlier trial's folder
    arguments = {
        "folder": str(folder),
        "status": status,
        "steps": plan.steps,
        "env": plan.environment(PWD=str(folder)),
        "stdin": plan.stdin or os.devnull,
        "timeout": float(plan.timeout or math.inf),
        "exit_codes": list(map(int, plan.exit_codes)),
    }
    try:
        write_status(folder, status)
        _supervise(marshal.dumps(json.loads(json.dumps(arguments))))  # NumPy's text as plain text
    except BaseException:
        if "end" not in read_status(folder):  # so that Ctrl-C does not count as a crash
            remove_status(folder)
        raise
    if "end" in (status := read_status(folder)):
        return status
    cancel(folder)
    return None


def _supervise(arguments: bytes) -> None:
    """Start a supervisor and wait for it. Raise its error, such as a program's failure to start."""
    with subprocess.Popen(
        [sys.executable, "-S", "-P", "-c", _SUPERVISOR, Path(__file__).parents[1]],
        bufsize=0,
        stdin=subprocess.PIPE,  # and not a file, since the environment may hold secrets
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        assert process.stdin and process.stderr
        with suppress(BrokenPipeError):
            while arguments:
                arguments = arguments[process.stdin.write(arguments) :]
        if (supervise(process, None) or 0) > 0:
            error = process.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
            number = re.search(r"\[Errno (\d+)\] ", error)  # it selects OSError's subclass
            message = f"The program could not be run: {error}"
            raise (
                OSError(int(number[1]), message.replace(number[0], ""))
                if number
                else OSError(message)
            )


def _failure_note(plan: ExecutionPlan, folder: Path, status: Status) -> str:
    """Return the note for a failed status, with the program's own error message."""
    failure = status["end"]
    if "step" not in status:
        return failure
    program = plan.steps[int(status["step"])][0]
    if failure == NO_PROGRAM:
        failure += f" {program}"
    if "logs" in status:
        out, err = map(int, status["logs"].split())
        reason = explain_failure(folder / LOGS[0], folder / LOGS[1], (out, err))
        failure += f": {reason}" * bool(reason)
    return f"{Path(program).name}: {failure}" if len(plan.steps) > 1 else failure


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
