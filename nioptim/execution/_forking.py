"""Forks a process that has threads, so that the child can do what its parent could. Linux only.

A child has only the thread that forked it. A lock that another held stays locked for good, and a
pool of threads or workers never answers. Several libraries need attention too.
"""

import ctypes
import decimal
import io
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import ThreadpoolController

from ..programs._process import FIT_ID

_SHARED_MEMORY = Path("/dev/shm")
# After a fork, its LU factorisation hangs if it has to start the threads itself (OpenBLAS #5520).
_HANGING_OPENBLAS = "0.3.30"
_UNLIMITED_STACK = 2**30  # bytes that stand for `ulimit -s unlimited`, since a thread needs a size
_STACK_SHARE = 8  # a stack takes at most one part in so many of `ulimit -v`
_starting = threading.Lock()  # the size of new threads' stacks is one setting for the process
_locks: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()


class ThreadSettings:
    """The settings of NumPy, decimal and scikit-learn, which each thread has for itself."""

    def __init__(self) -> None:
        self._errors, self._handler = np.geterr(), np.geterrcall()
        self._printing, self._decimal = np.get_printoptions(), decimal.getcontext()
        self._sklearn = {}  # only what was changed, since a new process takes a second to import it
        if config := sys.modules.get("sklearn._config"):
            usual = getattr(config, "_global_config", {})
            self._sklearn = {k: v for k, v in config.get_config().items() if v != usual.get(k)}

    def apply(self) -> None:
        np.seterr(**self._errors)
        np.seterrcall(self._handler)
        np.set_printoptions(**self._printing)
        decimal.setcontext(self._decimal)
        if self._sklearn:
            import sklearn

            sklearn.set_config(**self._sklearn)


class CompiledLibraries:
    """The loaded C and Fortran libraries that need attention before or after a fork."""

    def __init__(self, paths: frozenset[str]) -> None:
        # Not all of C's files: that would wait for any thread that is in `input()`.
        libc = ctypes.CDLL(None)
        self._flushers = [partial(libc.fflush, ctypes.c_void_p.in_dll(libc, "stdout"))]
        for path in paths:
            with suppress(AttributeError, OSError):
                fortran = ctypes.CDLL(path, os.RTLD_NOLOAD)
                self._flushers.append(partial(fortran._gfortran_flush_i4, None))
        found = ThreadpoolController().select(internal_api="openblas").lib_controllers
        self._blas = [blas for blas in found if (blas.version or "").startswith(_HANGING_OPENBLAS)]

    def flush(self) -> None:
        """Write out the buffers of C's standard output, and of all Fortran's units."""
        for flush in self._flushers:
            flush()

    def restart_blas(self) -> None:
        """Start the threads that OpenBLAS stopped for the fork."""
        for blas in self._blas:
            if (count := blas.num_threads) > 1:
                blas.set_num_threads(count)


_libraries_at = lru_cache(1)(CompiledLibraries)


def compiled_libraries() -> CompiledLibraries:
    """Return this process's `CompiledLibraries`, cached until another is loaded."""
    paths = set()
    with suppress(OSError), open("/proc/self/maps", "rb") as lines:
        for line in lines:
            if b"/libgfortran" in line or b"openblas" in line:
                paths.add(os.fsdecode(line.split(maxsplit=5)[-1].rstrip()))
    return _libraries_at(frozenset(paths))


def disown_joblib() -> None:
    """In a forked child, make joblib start workers and a resource tracker of its own."""
    if loky := sys.modules.get("joblib.externals.loky.reusable_executor"):
        # The parent's pool is kept, since collecting it would signal the parent's workers.
        vars(loky).update(_parents=vars(loky).get("_executor"), _executor=None)
    if tracking := sys.modules.get("joblib.externals.loky.backend.resource_tracker"):
        # The parent's tracker would report as leaks whatever `clear_after_joblib` removes.
        with suppress(AttributeError):
            vars(tracking._resource_tracker).update(_fd=None, _pid=None)


def clear_after_joblib(pid: int) -> None:
    """Remove a dead process's semaphores and memmaps. Its resource tracker was killed with it."""
    if not (semaphores := list(_SHARED_MEMORY.glob(f"sem.loky-{pid}-*"))):
        return
    for semaphore in semaphores:
        with suppress(OSError):
            semaphore.unlink()
    chosen = os.path.expanduser(os.environ.get("JOBLIB_TEMP_FOLDER", _SHARED_MEMORY))
    for root in (chosen, tempfile.gettempdir()):
        for folder in Path(root).glob(f"joblib_memmapping_folder_{pid}_*"):
            shutil.rmtree(folder, ignore_errors=True)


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
