"""Locks on single bytes of a file, which the system drops when their process dies."""

import errno
import os
import struct
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

TAKE, PROBE, DROP = range(3)
_open: "weakref.WeakSet[LockFile]" = weakref.WeakSet()


def _windows(descriptor: int, action: int, byte: int) -> None:
    os.lseek(descriptor, byte, os.SEEK_SET)
    msvcrt.locking(descriptor, msvcrt.LK_UNLCK if action == DROP else msvcrt.LK_NBLCK, 1)  # type: ignore[name-defined]


def _posix(descriptor: int, action: int, byte: int) -> None:
    kind = (fcntl.LOCK_EX, fcntl.LOCK_SH, fcntl.LOCK_UN)[action]
    fcntl.lockf(descriptor, kind | fcntl.LOCK_NB * (action != DROP), 1, byte)


def _linux(descriptor: int, action: int, byte: int) -> None:
    """Use an open file description lock, which outlives the closing of another descriptor.

    A POSIX lock would be dropped by that, as when the file is copied.
    """
    kind = (fcntl.F_WRLCK, fcntl.F_RDLCK, fcntl.F_UNLCK)[action]
    try:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, byte, 1, 0))
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        _posix(descriptor, action, byte)  # a kernel that has no such locks


_apply = {"win32": _windows, "linux": _linux}.get(sys.platform, _posix)


def lock_refusal(folder: Path) -> str | None:
    """Return the system's reason why no file in a folder can be locked, if there is one.

    It tries a new file, since closing the run's own would drop the locks that SQLite has on it.
    """
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        try:
            _apply(file.fileno(), TAKE, 0)
        except OSError as error:
            return error.strerror
    return None


class LockFile:
    """An open file whose bytes are locks. A process keeps one per path, so never blocks itself."""

    def __init__(self, path: Path, mode: int) -> None:
        self.path, self.writable = path, True
        try:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            self._descriptor, self.writable = os.open(path, os.O_RDONLY), False
        self._close = weakref.finalize(self, os.close, self._descriptor)
        self._status = os.fstat(self._descriptor)
        with suppress(OSError):  # whoever may write the run must be able to lock it
            path.chmod((self._status.st_mode | mode) & 0o666)
        _open.add(self)

    @staticmethod
    def find(path: Path) -> "LockFile | None":
        """Return this process's open lock file at a path, if it has one."""
        return next((file for file in list(_open) if file.path == path and file.is_current()), None)

    def is_current(self) -> bool:
        """Tell whether it is still the file at its path, and was not inherited through a fork."""
        with suppress(OSError):
            return self._close.alive and os.path.samestat(self._status, self.path.stat())
        return False

    def take(self, byte: int, action: int = TAKE) -> bool:
        """Lock a byte; False if another process has it. Other errors are SQLite's to report."""
        try:
            _apply(self._descriptor, action, byte)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def drop(self, byte: int) -> None:
        if self._close.alive:
            self.take(byte, DROP)

    def is_held(self, byte: int) -> bool:
        """Tell whether another process holds a byte. Never ask it of one that this one holds."""
        if free := self.take(byte, PROBE):
            self.drop(byte)
        return not free


def _close_inherited() -> None:
    """Close the lock files in a forked worker, which would keep a dead driver's trials locked."""
    for file in list(_open):
        file._close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
