"""Tells a trial that another process is running from one that a crash left open.

Whoever takes trials locks one byte, named by its token, of a file beside the run's. The system
drops the lock when the process dies, on this machine or another. Where there are no POSIX locks,
every open trial counts as left by a crash.
"""

import errno
import os
import secrets
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_guard = threading.RLock()
_files: "weakref.WeakValueDictionary[Path, _LockFile]" = weakref.WeakValueDictionary()
_local: "weakref.WeakValueDictionary[tuple[int, int], Presence]" = weakref.WeakValueDictionary()


class _LockFile:
    """One for each process: closing any descriptor would drop all of its locks on the file."""

    def __init__(self, path: Path) -> None:
        self.descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        weakref.finalize(self, os.close, self.descriptor)

    def lock(self, token: int) -> bool:
        """Take a token's byte; False if another process has it."""
        try:
            fcntl.lockf(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, token)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def unlock(self, token: int) -> None:
        with suppress(OSError):
            fcntl.lockf(self.descriptor, fcntl.LOCK_UN, 1, token)


class Presence:
    def __init__(self, run_path: Path) -> None:
        self.path = run_path.with_name(run_path.name + "-lock")
        self.fitting = False
        self._file: _LockFile | None = None
        self._token = 0

    def _open(self) -> _LockFile | None:
        if self._file is None and sys.platform != "win32":
            with _guard, suppress(OSError):  # a read-only folder, for one
                self._file = _files[self.path] = _files.get(self.path) or _LockFile(self.path)
        return self._file

    def token(self) -> int:
        if (os.getpid(), self._token) not in _local:  # new, released, or inherited through a fork
            self._token = 1 + secrets.randbelow(2**31 - 2)
            _local[os.getpid(), self._token] = self
            if file := self._open():
                file.lock(self._token)
        return self._token

    def release(self) -> None:
        if _local.pop((os.getpid(), self._token), None) and self._file:
            self._file.unlock(self._token)

    def held_elsewhere(self, token: int) -> bool:
        # In one process, a second optimiser replaces the first unless that is still inside fit.
        if holder := _local.get((os.getpid(), token)):
            return holder is not self and holder.fitting
        if not self.path.exists() or (file := self._open()) is None:
            return False
        if not file.lock(token):
            return True
        file.unlock(token)
        return False
