"""Tells a trial that another process is running from one that a crash left open.

Whoever takes trials locks one byte, named by its token, of a file beside the run's. Reading
`pending` must change nothing, so that *claims* a trial by locking a byte of the trial's own.
"""

import os
import secrets
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from ._locks import LockFile
from ._run_file import StorageError

_CLAIMS = 2**31  # the first byte past the tokens
_guard = threading.RLock()
_local: "weakref.WeakValueDictionary[tuple[int, int], Presence]" = weakref.WeakValueDictionary()
_claims: "weakref.WeakValueDictionary[tuple[int, int], Claim]" = weakref.WeakValueDictionary()


class Claim:
    """A lock on one pending trial. A worker's is `firm`, and locks the next byte too.

    It lasts only as long as someone keeps it, so a glance at `pending` holds nothing up.
    """

    def __init__(self, file: LockFile, byte: int, firm: bool) -> None:
        weakref.finalize(self, file.drop, byte)
        if firm and file.take(byte + 1):
            weakref.finalize(self, file.drop, byte + 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class Presence:
    """One optimiser's locks on a run, which show other processes that it is alive."""

    def __init__(self, run_path: Path) -> None:
        self._run_path, self.path = run_path, run_path.with_name(run_path.name + "-lock")
        self.fitting = False
        self._file: LockFile | None = None
        self._token = 0

    def _open(self) -> LockFile | None:
        if not (self._file and self._file.is_current()):
            self._file = None
            with _guard, suppress(OSError):  # a read-only folder, for one
                self._file = LockFile.find(self.path) or LockFile(
                    self.path, self._run_path.stat().st_mode
                )
                if self.token_held:  # the file was deleted under a live process
                    self._file.take(self._token)
        return self._file

    @property
    def token_held(self) -> int:
        """Its token; 0 if it has none yet, has released it, or inherited it through a fork."""
        return self._token if (os.getpid(), self._token) in _local else 0

    def token(self) -> int:
        """Return the token that marks its trials, and lock that byte if it has not yet."""
        if (file := self._open()) is None or not file.writable:
            raise StorageError(
                f"Cannot write to {self.path}, which shows others that a trial is being run. Give "
                "it the permissions of the run's file. Nothing in the run was changed."
            )
        if not self.token_held:
            self._token = 1 + secrets.randbelow(_CLAIMS - 2)
            _local[os.getpid(), self._token] = self
            file.take(self._token)
        return self._token

    def release(self) -> None:
        if _local.pop((os.getpid(), self._token), None) and self._file:
            self._file.drop(self._token)

    def held_elsewhere(self, token: int) -> bool:
        """Tell whether a token's owner is another optimiser that is still alive."""
        # In one process, a second optimiser replaces the first unless that is still inside fit.
        if holder := _local.get((os.getpid(), token)):
            return holder is not self and holder.fitting
        if not self.path.exists():
            return False
        file = self._open()
        return file is None or file.is_held(token)  # one that cannot tell leaves it alone

    def claim(self, key: int) -> Claim | bool:
        """Return a claim on a trial; False if another process has one; True if none can be made."""
        if (file := self._open()) is None or not file.writable:
            return True
        byte = _CLAIMS + 2 * key
        with _guard:
            if claim := _claims.get((id(file), byte)):
                return claim
            if not file.take(byte):
                return False
            # One that has asked for trials is a worker. Any other may only be looking.
            claim = _claims[id(file), byte] = Claim(file, byte, firm=bool(self.token_held))
            return claim

    def is_firmly_claimed(self, key: int) -> bool:
        """Tell whether a worker in another process has claimed a trial."""
        file, byte = self._open(), _CLAIMS + 2 * key
        return file is not None and (id(file), byte) not in _claims and file.is_held(byte + 1)
