"""One attempt at a trial: running its steps, or waiting for those that an earlier driver began."""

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
from pathlib import Path
from typing import NamedTuple

from ..core._records import INTERRUPTED
from ._folders import prepare
from ._logs import explain_failure
from ._process import Interrupted, check_interrupt, supervise
from ._supervisor import LOGS, NO_PROGRAM, Status, cancel, cancellation, read_status, write_status

# It is imported as a top-level package, since `import nioptim` would load NumPy, which is slow.
_SUPERVISOR = (
    "import sys; sys.path.insert(0, sys.argv[1]); from programs._supervisor import main; main()"
)
QUEUED = {"queued": ""}  # the status of an attempt that is yet to be started
_SILENCE_SECONDS = 30.0  # with no heartbeat, after which a supervisor is taken for dead
_POLL_SECONDS = 0.2


class ExecutionPlan(NamedTuple):
    """A command with one trial's values filled in."""

    steps: list[list[str]]
    files: dict[str, str]  # to write over the case, by name
    executable: list[str]  # the names of those that are to be executable
    access: int  # who may read them
    case: Path | None
    stdin: str | None
    timeout: float | None
    exit_codes: list[int]
    fail_if: list[str]
    environment: Callable[..., dict[str, str]]  # given any more variables


def see_through(plan: ExecutionPlan, folder: Path, status: Status) -> tuple[Path, Status]:
    """Start an attempt that is queued, or wait for one that has been started.

    `status` is what the driver has last seen in the folder. Return the folder, which may have been
    renamed, and the final status, which has no end if the attempt was cut short.
    """
    found = read_status(folder) or status
    if found.get("ticket") != status.get("ticket"):  # a later driver has given the folder away
        raise Interrupted
    try:
        if "queued" in found:
            folder = _run(plan, folder, {key: found[key] for key in found if key != "queued"})
        else:
            _await_end(folder)
    except BaseException:
        cancel(folder, INTERRUPTED)  # so that Ctrl-C does not count as a crash
        raise
    if "end" not in (status := read_status(folder)):
        cancel(folder)
    return folder, status


def _await_end(folder: Path) -> None:
    """Wait until an attempt has ended, or its supervisor has stopped.

    Locks may not hold across machines, nor clocks agree. So this watches the status for a change,
    by its own clock.
    """
    last, changed = None, time.monotonic()
    while "end" not in (status := read_status(folder)):
        if status != last:
            last, changed = status, time.monotonic()
        is_silent = time.monotonic() - changed > _SILENCE_SECONDS
        if is_silent or cancellation(folder) is not None or not folder.exists():
            return
        check_interrupt()
        time.sleep(_POLL_SECONDS)


def _run(plan: ExecutionPlan, folder: Path, status: Status) -> Path:
    """Run the steps under a supervisor, and return where the folder is when they have ended."""
    prepare(folder, plan.case, plan.files | dict.fromkeys(LOGS, ""), plan.executable, plan.access)
    arguments = {
        "folder": str(folder),
        "status": status,
        "steps": plan.steps,
        "env": plan.environment(PWD=str(folder)),
        "stdin": plan.stdin or os.devnull,
        "timeout": float(plan.timeout or math.inf),
        "exit_codes": plan.exit_codes,
        "fail_if": plan.fail_if,
    }
    write_status(folder, status)
    place = _supervise(marshal.dumps(json.loads(json.dumps(arguments))))  # NumPy's text as plain
    return Path(place) if place and not (folder.exists() and folder.samefile(place)) else folder


def _supervise(arguments: bytes) -> str:
    """Start a supervisor and return what it prints. Raise its error, as when no program starts."""
    with subprocess.Popen(
        [sys.executable, "-S", "-P", "-c", _SUPERVISOR, Path(__file__).parents[1]],
        bufsize=0,
        stdin=subprocess.PIPE,  # and not a file, since the environment may hold secrets
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        assert process.stdin and process.stdout and process.stderr
        with suppress(BrokenPipeError):
            while arguments:
                arguments = arguments[process.stdin.write(arguments) :]
        if (supervise(process, None) or 0) > 0:
            error = process.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
            message = f"The program could not be run: {error}"
            if number := re.search(r"\[Errno (\d+)\] ", error):  # it selects OSError's subclass
                raise OSError(int(number[1]), message.replace(number[0], ""))
            raise OSError(message)
        return os.fsdecode(process.stdout.read())


def failure_of(plan: ExecutionPlan, folder: Path, status: Status) -> str:
    """Return why an attempt has failed, with the program's own error message."""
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
