"""Forks a process that has threads, so that the child can do what its parent could. Linux only.

A child has only the thread that forked it. A lock that another held stays locked for good, and a
pool of threads or workers never answers.
"""

import io
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from typing import Any, NoReturn

from ..programs._process import FIT_ID
from ._libraries import compiled_libraries, disown_joblib

_UNLIMITED_STACK = 2**30  # bytes that stand for `ulimit -s unlimited`, since a thread needs a size
_STACK_SHARE = 8  # a stack takes at most one part in so many of `ulimit -v`
_starting = threading.Lock()  # the size of new threads' stacks is one setting for the process
_locks: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()


def fork_lock(fit_id: str) -> AbstractContextManager[Any]:
    """Return the lock that keeps this process from forking a trial of one call of `fit`.

    The thread that runs `fit` holds it while it works, since it may be printing or importing, and
    a fork in the middle of a threaded OpenBLAS call hangs both processes.
    """
    with _starting:
        return _locks.setdefault(fit_id, threading.Lock())


class Forked:
    """A forked child, with as much of `Popen`'s interface as `supervise` needs.

    multiprocessing would not do, since it forbids its own workers to start processes.
    """

    def __init__(self, serve: Callable[[], None]) -> None:
        self._serve, self._context = serve, copy_context()
        self._born: Future[int] = Future()
        self._ended: Future[int] = Future()
        with fork_lock(FIT_ID.get()):
            self._libraries = compiled_libraries()
            self._flush()  # or the child would write it again
            # From a new thread: one that has used OpenMP would wait, in the child, for its team.
            with _starting:
                _start_with_whole_stack(self._fork)
                self.pid = self._born.result()
            self._libraries.restart_blas()
        threading.Thread(target=self._reap, daemon=True).start()

    def _fork(self) -> None:
        try:
            pid = os.fork()
        except BaseException as error:
            return self._born.set_exception(error)
        if pid:
            return self._born.set_result(pid)
        self._be_child()

    def _be_child(self) -> NoReturn:
        try:
            os.setsid()
            _unlock_streams()
            disown_joblib()
            self._libraries.restart_blas()
            self._context.run(self._serve)
        finally:
            try:
                self._flush()
            finally:
                os._exit(0)  # a plain exit would close the parent's files and connections

    def _flush(self) -> None:
        for stream in _streams():
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()
        self._libraries.flush()

    def _reap(self) -> None:
        status = 0
        with suppress(ChildProcessError):  # as when SIGCHLD is ignored
            status = os.waitpid(self.pid, 0)[1]
        self._ended.set_result(os.waitstatus_to_exitcode(status))

    def wait(self, timeout: float | None = None) -> int:
        try:
            return self._ended.result(timeout)
        except TimeoutError:
            raise subprocess.TimeoutExpired("objective", timeout or 0) from None


def _start_with_whole_stack(target: Callable[[], None]) -> None:
    """Start a thread with as large a stack as the main one's.

    If that is unlimited, other threads get only 2 MB by default.
    """
    import resource

    stack, memory = (resource.getrlimit(k)[0] for k in (resource.RLIMIT_STACK, resource.RLIMIT_AS))
    stack = _UNLIMITED_STACK if stack == resource.RLIM_INFINITY else stack
    stack = stack if memory == resource.RLIM_INFINITY else min(stack, memory // _STACK_SHARE)
    usual, restored = threading.stack_size(), threading.Event()

    def run() -> None:
        restored.wait()  # or a child's own threads would all be as large
        target()

    try:
        threading.stack_size(max(stack, usual))
        threading.Thread(target=run, daemon=True).start()
    except RuntimeError:  # the system will not promise that much memory
        threading.stack_size(usual)
        threading.Thread(target=run, daemon=True).start()
    finally:
        threading.stack_size(usual)
        restored.set()


def _streams() -> list[Any]:
    return [sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__]


def _unlock_streams() -> None:
    """Give each stream a new lock and an empty buffer, since a thread may have been printing.

    They stay the same objects, which logging's handlers hold too.
    """
    for stream in _streams():
        with suppress(AttributeError, OSError, ValueError):
            if isinstance(stream.buffer, io.BufferedWriter):
                io.BufferedWriter.__init__(stream.buffer, stream.buffer.raw)


def _reset_locks() -> None:
    """Replace this module's locks in a forked child, where they may be held for good."""
    global _starting
    _starting = threading.Lock()
    _locks.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_reset_locks)
