"""The SQLite file of a run. docs/storage.md describes the format."""

import json
import os
import sqlite3
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

from .._public import public
from ..core._curve import Curve
from ._locks import lock_refusal
from ._rows import COLUMNS, LATER, Revision, Rows, from_table, to_table
from ._schema import APPLICATION_ID, FORMAT_VERSION, migrate

_SILENT_SECONDS = 3
_LOCK_ERRORS = ("SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_IOERR_CHECKRESERVEDLOCK")
_BUSY_SECONDS = 0.2  # that SQLite waits at a time, during which Ctrl-C goes unheard


@public
class StorageError(OSError, ValueError):
    """A run's file cannot be used: it is foreign, damaged, newer, another run's or unwritable."""


class RunFile:
    """A run's SQLite file. It is not for two threads at once: its run's lock sees to that."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.given = path
        self.path = Path(path).expanduser().resolve()
        self.uuid: str | None = None
        self.patience = 600.0  # seconds to wait for another program
        self._connection: sqlite3.Connection | None = None
        self._connected_as: tuple[int, int, bool] | None = None

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator["Transaction"]:
        with self._transaction(write=write) as db:
            yield Transaction(self, db, write)

    @contextmanager
    def _transaction(self, *, write: bool, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            connection = self._retry_while_busy(lambda: self._connect(write, create))
            try:
                if not write:
                    connection.execute("BEGIN")
                # Each of these takes a lock.
                first = "BEGIN IMMEDIATE" if write else "PRAGMA schema_version"
                self._retry_while_busy(lambda: connection.execute(first).fetchall())
                yield connection
                self._retry_while_busy(connection.commit)
            finally:
                connection.rollback()  # of whatever was not committed
        except sqlite3.Error as error:
            raise StorageError(f"{self._explain(error)} Nothing in it was changed.") from error

    def _retry_while_busy(self, attempt: Callable[[], Any]) -> Any:
        """Return what `attempt` does, retrying for up to `patience` while the file is locked."""
        start, silent = time.monotonic(), True
        while True:
            try:
                return attempt()
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if _code(error) != sqlite3.SQLITE_BUSY or waited > self.patience:
                    raise
                # SQLite takes ENOLCK for another program's lock. Once a run has been read, locks
                # have worked, and a lock server that is down may come back.
                if self.uuid is None and lock_refusal(self.path.parent):
                    raise
            if silent and waited > _SILENT_SECONDS:
                silent = False
                wait = f"{self.path}, for up to {self.patience:g} seconds"
                warnings.warn(
                    f"Waiting for the file system to lock {wait}: {refusal}."
                    if (refusal := lock_refusal(self.path.parent))
                    else f"Waiting for another program to release {wait}. "
                    "Is it open in a database browser?",
                    stacklevel=1,
                )

    def _connect(self, write: bool, create: bool) -> sqlite3.Connection:
        """Return the connection: a new one after a fork, or if its file has left the path."""
        try:
            place = (os.getpid(), self.path.stat().st_ino)
        except OSError:
            place = (os.getpid(), 0)
        if self._connection and self._connected_as in ((*place, True), (*place, write)):
            return self._connection
        address = f"{_uri(self.path)}?mode={'rwc' if create else 'rw'}"
        connection = sqlite3.connect(
            address, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            connection.execute("PRAGMA trusted_schema = OFF")
            if write:  # only then, since these would change a foreign file
                # A rollback journal, unlike WAL, works on network file systems. Keeping its file
                # spares each commit two changes to the folder.
                connection.execute("PRAGMA journal_mode = PERSIST")
                connection.execute("PRAGMA synchronous = FULL")
        except BaseException:
            connection.close()
            raise
        weakref.finalize(self, connection.close)
        self._connection, self._connected_as = connection, (*place, write)
        return connection

    def _explain(self, error: sqlite3.Error) -> str:
        """Return what an error of SQLite's means for the user."""
        code, journal = _code(error), self.path.with_name(self.path.name + "-journal")
        suspect = code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR)
        refusal = lock_refusal(self.path.parent) if suspect else None
        if refusal or getattr(error, "sqlite_errorname", "") in _LOCK_ERRORS:
            return (
                f"Cannot lock {self.path} ({refusal or error}): its file system gives no locks, "
                "which even one process needs. Keep the run on another, such as a local disk."
            )
        if code == sqlite3.SQLITE_BUSY:
            return f"Another program has held {self.path} for {self.patience:g} seconds."
        if code == sqlite3.SQLITE_NOTADB:
            return f"{self.path} is not a nioptim run."
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
            return f"{self.path} is damaged ({error})."
        if os.access(self.path, os.W_OK) and journal.exists() and not os.access(journal, os.W_OK):
            return f"Cannot write to {journal}. Give it the permissions of {self.path.name}."
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return f"Cannot write to {self.path}: the disk is full or failing ({error})."
        if not self.path.parent.is_dir():
            return f"Cannot use {self.path}: its folder does not exist."
        return f"Cannot use {self.path}: {error}."

    def damaged(self, cause: object) -> StorageError:
        return StorageError(f"{self.path} is damaged ({cause}). Nothing in it was changed.")

    def parse(self, records: list[tuple[Any, ...]], dim: int) -> Rows | None:
        """Return the trials in rows from `Transaction.records`, or None if there are none."""
        try:
            columns = list(zip(*sorted(records)))
            return from_table(*columns, dim=dim, read_curve=self._curve) if records else None
        except (LookupError, OverflowError, TypeError, ValueError, RecursionError) as error:
            raise self.damaged("a trial is unreadable") from error

    def _curve(self, digest: str, size: int) -> bytes:
        """Return a curve's bytes, inside a transaction or not: a stored curve never changes."""

        def select() -> list[Any]:
            query = "SELECT data FROM curves WHERE digest = ?"
            return self._connect(False, False).execute(query, (digest,)).fetchall()

        try:
            found = self._retry_while_busy(select)
        except sqlite3.Error as error:
            raise StorageError(self._explain(error)) from error
        if not (found and isinstance(data := found[0][0], bytes) and len(data) == 8 * size):
            raise self.damaged("a curve is missing")
        return data

    @contextmanager
    def reading_settings(self) -> Iterator[None]:
        """Turn any error in reading the stored settings into one that says the file is damaged."""
        try:
            yield
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise self.damaged(f"its settings are unreadable: {error}") from error

    def header(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """Check the file, and return its run's identity and options; None if it has no run yet."""
        if not self.path.exists():
            return None
        with self._transaction(write=False) as db:
            if self._is_empty(db):
                return None
            if _scalar(db, "PRAGMA application_id") != APPLICATION_ID:
                raise StorageError(f"{self.path} is not a nioptim run. Nothing in it was changed.")
            stored = Transaction(self, db)
            if (verdict := _scalar(db, "PRAGMA quick_check(1)")) != "ok":
                raise self.damaged(" ".join(verdict.split()))
            try:
                self.uuid = _scalar(db, "SELECT uuid FROM run")
                return stored.identity(), stored.options()
            except (TypeError, json.JSONDecodeError) as error:
                raise self.damaged("its settings are unreadable") from error

    def _is_empty(self, db: sqlite3.Connection) -> bool:
        # The query first rolls back a creation that was cut short.
        return (
            not _scalar(db, "SELECT count(*) FROM sqlite_master") and not self.path.stat().st_size
        )

    def create(self, identity: dict[str, Any], options: dict[str, Any], state: bytes) -> None:
        """Begin a run, unless another process just has."""
        with self._transaction(write=True, create=True) as db:
            if self._is_empty(db):
                migrate(db, 0)
                row = (uuid.uuid4().hex, json.dumps(identity), json.dumps(options))
                db.execute("INSERT INTO run VALUES (?, ?, ?)", row)
                db.execute("INSERT INTO state VALUES (1, ?)", (state,))


class Transaction:
    """What can be read and written in one go. Each change has a serial number, in `revision`."""

    def __init__(self, file: RunFile, db: sqlite3.Connection, write: bool = False) -> None:
        self._file, self._db, self._writes = file, db, write
        self._version = _scalar(db, "PRAGMA user_version")
        if self._version > FORMAT_VERSION:
            raise StorageError(
                f"{file.path} has format {self._version}, from a newer nioptim; this one reads up "
                f"to format {FORMAT_VERSION}. Upgrade nioptim. Nothing in it was changed."
            )

    def _write(self, statement: str, *rows: tuple[Any, ...]) -> None:
        """Run a statement for each row. An older file is migrated first, in this transaction."""
        if self._version < FORMAT_VERSION:
            migrate(self._db, self._version)
            self._version = FORMAT_VERSION
        self._db.executemany(statement, rows)

    def let_go(self) -> None:
        """End a read transaction early, since no writer can commit until then."""
        if not self._writes:
            self._db.rollback()

    def times(self) -> dict[int, float]:
        """Return when each open trial was taken, and when each of the latest was told."""
        query = """SELECT id, time FROM trials WHERE time IS NOT NULL AND stage = ?
            AND id > (SELECT max(id) FROM trials) - 20000 ORDER BY id DESC LIMIT ?"""
        stages = (("pending", 1000), ("told", 100)) if self._version >= 3 else ()
        return {key: when for stage in stages for key, when in self._db.execute(query, stage)}

    def identity(self) -> dict[str, Any]:
        return json.loads(_scalar(self._db, "SELECT identity FROM run"))

    def save_identity(self, identity: dict[str, Any]) -> None:
        self._write("UPDATE run SET identity = ?", (json.dumps(identity),))

    def revisions(self, after: int) -> list[Revision]:
        if self._version < 2:
            return []
        query = "SELECT time, trials, kind, change FROM revisions WHERE rowid > ? ORDER BY rowid"
        return [Revision(*row) for row in self._db.execute(query, (after,))]

    def save_revisions(self, revisions: list[Revision]) -> None:
        self._write("INSERT INTO revisions VALUES (?, ?, ?, ?)", *revisions)

    def options(self) -> dict[str, Any]:
        row = self._db.execute(
            "SELECT options FROM run WHERE uuid = ?", (self._file.uuid,)
        ).fetchone()
        if row is None:
            raise StorageError(f"{self._file.path} has been replaced by another run.")
        return json.loads(row[0])

    def save_options(self, options: dict[str, Any]) -> None:
        self._write("UPDATE run SET options = ?", (json.dumps(options),))

    def serial(self) -> int:
        """Return the serial number of the latest change."""
        trials = _scalar(self._db, "SELECT max(revision) FROM trials") or 0
        return max(trials, _scalar(self._db, "SELECT max(revision) FROM state") or 0)

    def state(self, after: int) -> bytes | None:
        """Return the algorithm's state, if it has changed since the serial number `after`."""
        row = self._db.execute("SELECT data FROM state WHERE revision > ?", (after,)).fetchone()
        return row and row[0]

    def save_state(self, state: bytes, serial: int) -> None:
        statement = "INSERT OR REPLACE INTO state (rowid, revision, data) VALUES (1, ?, ?)"
        self._write(statement, (serial, state))

    def records(self, after: int) -> list[tuple[Any, ...]]:
        """Return the rows of the trials that have changed since the serial number `after`."""
        absent = {name: blank for name, (since, blank) in LATER.items() if self._version < since}
        columns = [absent.get(name, name) for name in COLUMNS]
        query = f"SELECT {', '.join(columns)} FROM trials WHERE revision > ?"
        return self._db.execute(query, (after,)).fetchall()

    def save_rows(self, rows: Rows, serial: int) -> None:
        now = time.time()
        self._write(_SAVE, *((*row, serial, now) for row in to_table(rows)))
        outputs = (value for row in rows.told.outputs.values() for value in row.values())
        for curve in dict.fromkeys(value for value in outputs if isinstance(value, Curve)):
            query = "SELECT 1 FROM curves WHERE digest = ?"
            if not self._db.execute(query, (curve.digest,)).fetchall():
                self._write("INSERT INTO curves VALUES (?, ?)", (curve.digest, curve.read()))


_NAMES = [*COLUMNS, "revision"]
_SAVE = f"""
    INSERT INTO trials ({", ".join(_NAMES)}, time) VALUES ({", ".join("?" * len(_NAMES))}, ?)
    ON CONFLICT (id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _NAMES[1:])},
    time = CASE WHEN stage = excluded.stage AND owner = excluded.owner THEN time
    ELSE excluded.time END"""


def _uri(path: PurePath) -> str:
    """Return a path's URI. SQLite refuses a host, so a Windows share's must be in the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _scalar(db: sqlite3.Connection, query: str) -> Any:
    return db.execute(query).fetchone()[0]
