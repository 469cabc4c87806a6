"""What other libraries need for an objective to use them in a subprocess."""

import ctypes
import decimal
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

_SHARED_MEMORY = Path("/dev/shm")
# After a fork, its LU factorisation hangs if it has to start the threads itself (OpenBLAS #5520).
_HANGING_OPENBLAS = "0.3.30"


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
