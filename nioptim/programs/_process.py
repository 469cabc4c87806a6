"""Waits for a process, so that none that it starts outlives it or an interrupted `fit`."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from ._family import kill_family

FIT_ID = ContextVar("FIT_ID", default="")  # names the call of `fit` that a process serves
_running: dict[Any, str] = {}
_interrupted: set[str] = set()
_guard = threading.Lock()


class Interrupted(Exception):
    """The trial was stopped from outside. That is no failure, so it stays open."""


def supervise(process: Any, timeout: float | None) -> int | None:
    """Wait for a session's leader and kill what it leaves. Return its code; None on a timeout."""
    code, fit_id = None, FIT_ID.get()
    try:
        with _guard:
            _running[process] = fit_id
        if fit_id not in _interrupted:
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(timeout)
    finally:
        if code is None or sys.platform != "win32":  # there, its number may be another's by now
            kill_family(process.pid)
        process.wait()
        with _guard:
            del _running[process]
    check_interrupt()
    return code


def is_interrupted(fit_id: str) -> bool:
    return fit_id in _interrupted


def check_interrupt() -> None:
    """Raise `Interrupted` if the `fit` that this thread serves has been stopped."""
    if is_interrupted(FIT_ID.get()):
        raise Interrupted


def interrupt_programs(fit_id: str) -> None:
    """Kill the processes that a `fit`'s other threads are waiting for. Ctrl-C reaches neither."""
    with _guard:
        _interrupted.add(fit_id)
        for process in [process for process, owner in _running.items() if owner == fit_id]:
            kill_family(process.pid)


def _forget() -> None:
    """Reset this module in a forked child, whose parent's processes are not its own."""
    global _guard
    _guard = threading.Lock()  # another thread may have held it
    _running.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget)
