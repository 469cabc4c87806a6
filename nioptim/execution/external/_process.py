"""Runs a program so that none of its processes outlives it."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

_running: set["subprocess.Popen[bytes]"] = set()
_interrupted: set["subprocess.Popen[bytes]"] = set()
_guard = threading.Lock()


def run_program(
    args: list[str], folder: Path, env: Mapping[str, str], stdin: str | None, timeout: float | None
) -> int | None:
    """Return the exit code, or None after a timeout. Output is added to the logs in `folder`."""
    with (
        open(os.devnull if stdin is None else folder / stdin, "rb") as source,
        (folder / "stdout.log").open("ab") as out,
        (folder / "stderr.log").open("ab") as err,
    ):
        process = subprocess.Popen(
            args,
            cwd=folder,
            env=env,
            stdin=source,
            stdout=out,
            stderr=err,
            start_new_session=True,  # a process group of its own, to be ended as one
        )
    with _guard:
        _running.add(process)
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        _kill(process)
        process.wait()
        with _guard:
            _running.discard(process)
            if process in _interrupted:
                _interrupted.discard(process)
                raise KeyboardInterrupt  # not a failure: its trial stays open


def interrupt_programs() -> None:
    """End the programs that other threads are waiting for. Ctrl-C reaches neither."""
    with _guard:
        _interrupted.update(_running)
        for process in _running:
            _kill(process)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
