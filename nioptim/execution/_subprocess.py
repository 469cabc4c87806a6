"""Makes a call in a subprocess, which can be timed out, and whose crash harms nothing else."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..programs._family import describe_exit, kill_family
from ..programs._process import supervise
from ._forking import Forked, ThreadSettings, clear_after_joblib

FORKS = sys.platform == "linux"  # elsewhere a fork is unsafe, or there is none
_SPAWNED = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
pickle.load(sys.stdin.buffer)()
"""


class Died(Exception):
    """The process ended without an answer."""


def call_in_subprocess(call: Callable[[], Any], timeout: float | None) -> Any:
    """Return what `call` returns, or raise `Died` or `TimeoutError`."""
    with tempfile.TemporaryDirectory(prefix="nioptim-") as folder:
        answer = Path(folder, "answer")
        serve = partial(_serve, call, ThreadSettings(), answer, os.getpid())
        process = Forked(serve) if FORKS else _spawn(serve, answer.with_name("call"))
        try:
            code = supervise(process, timeout)
        finally:
            clear_after_joblib(process.pid)
        if answer.exists():  # even if the process then failed to end
            return pickle.loads(answer.read_bytes())
        if code is None:
            raise TimeoutError
        if not answer.with_name("arrived").exists() and code > 0:
            raise pickle.UnpicklingError("A new process could not load the objective.")
        raise Died(describe_exit(code))


def _serve(call: Callable[[], Any], settings: ThreadSettings, answer: Path, parent: int) -> None:
    answer.with_name("arrived").touch()
    threading.Thread(target=_die_with_parent, args=(parent,), daemon=True).start()
    settings.apply()
    np.random.seed()  # or every trial would draw the same numbers
    answer.with_name("draft").write_bytes(pickle.dumps(call()))
    answer.with_name("draft").rename(answer)


def _die_with_parent(parent: int) -> None:
    """Wait for the parent to die, and then kill this process and its descendants."""
    while os.getppid() == parent or sys.platform == "win32":
        time.sleep(0.5)
    kill_family(os.getpid())


def _spawn(serve: Callable[[], None], request: Path) -> "subprocess.Popen[bytes]":
    import joblib

    wrapped = joblib.wrap_non_picklable_objects(serve)
    request.write_bytes(pickle.dumps(sys.path) + pickle.dumps(wrapped))
    with request.open("rb") as source:
        command = [sys.executable, "-c", _SPAWNED]
        return subprocess.Popen(command, stdin=source, start_new_session=True)
