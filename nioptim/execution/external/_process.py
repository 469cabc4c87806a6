"""Waits for a process, so that none that it starts outlives it or an interrupted `fit`."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from ._family import kill_family

SITTING = ContextVar("SITTING", default="")  # names the call of `fit` that a process serves
_running: dict[Any, str] = {}
_interrupted: set[str] = set()
_guard = threading.Lock()


class Interrupted(Exception):
    """The trial was stopped from outside. That is no failure, so it stays open."""


def supervise(process: Any, timeout: float | None) -> int | None:
    """Wait for the leader of a session, and then end whatever it has left running."""
    code, sitting = None, SITTING.get()
    try:
        with _guard:
            _running[process] = sitting
        if sitting not in _interrupted:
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


def is_interrupted(sitting: str) -> bool:
    return sitting in _interrupted


def check_interrupt() -> None:
    """Raise `Interrupted` if the `fit` that this thread serves has been stopped."""
    if is_interrupted(SITTING.get()):
        raise Interrupted


def interrupt_programs(sitting: str) -> None:
    """End the processes that other threads are waiting for. Ctrl-C reaches neither."""
    with _guard:
        _interrupted.add(sitting)
        for process in [process for process, owner in _running.items() if owner == sitting]:
            kill_family(process.pid)


def _forget() -> None:
    global _guard
    _guard = threading.Lock()  # another thread may have held it
    _running.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget)
