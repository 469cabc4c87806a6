"""The SQLite file of a run. docs/storage.md describes the format."""

import json
import os
import sqlite3
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._public import public
from ._rows import COLUMNS, Revision, Rows, from_table, to_table
from ._schema import APPLICATION_ID, FORMAT_VERSION, migrate

_WAIT_SECONDS = 600


@public
class StorageError(OSError, ValueError):
    """A run's file cannot be used: it is foreign, damaged, newer, another run's or unwritable."""


class RunFile:
    """Not for two threads at once: its run's lock sees to that."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.given = path
        self.path = Path(path).expanduser().resolve()
        self.uuid: str | None = None
        self._connection: sqlite3.Connection | None = None
        self._connected_as: tuple[int, int, bool] | None = None

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator["Transaction"]:
        with self._transaction(write=write) as db:
            yield Transaction(self, db)

    @contextmanager
    def _transaction(self, *, write: bool, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            connection = self._connect(write, create)
            try:
                connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield connection
                connection.commit()
            finally:
                connection.rollback()  # of whatever was not committed
        except sqlite3.Error as error:
            raise StorageError(f"{self._explain(error)} Nothing in it was changed.") from error

    def _connect(self, write: bool, create: bool) -> sqlite3.Connection:
        """Reuse the connection, but not after a fork, or if its file has left the path."""
        try:
            place = (os.getpid(), self.path.stat().st_ino)
        except OSError:
            place = (os.getpid(), 0)
        if self._connection and self._connected_as in ((*place, True), (*place, write)):
            return self._connection
        address = f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}"
        connection = sqlite3.connect(
            address, timeout=_WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        weakref.finalize(self, connection.close)
        connection.execute("PRAGMA trusted_schema = OFF")
        if write:  # only then, since these would change a foreign file
            # A rollback journal, unlike WAL, works on network file systems. Keeping its file
            # spares each commit two changes to the folder.
            connection.execute("PRAGMA journal_mode = PERSIST")
            connection.execute("PRAGMA synchronous = FULL")
        self._connection, self._connected_as = connection, (*place, write)
        return connection

    def _explain(self, error: sqlite3.Error) -> str:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            return f"{self.path} is not a nioptim run."
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
            return f"{self.path} is damaged ({error})."
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return f"Cannot write to {self.path}: the disk is full or failing ({error})."
        if not self.path.parent.is_dir():
            return f"Cannot use {self.path}: its folder does not exist."
        return f"Cannot use {self.path}: {error}."

    def damaged(self, cause: object) -> StorageError:
        return StorageError(f"{self.path} is damaged ({cause}). Nothing in it was changed.")

    @contextmanager
    def reading_settings(self) -> Iterator[None]:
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

    def __init__(self, file: RunFile, db: sqlite3.Connection) -> None:
        self._file, self._db = file, db
        self._version = _scalar(db, "PRAGMA user_version")
        if self._version > FORMAT_VERSION:
            raise StorageError(
                f"{file.path} has format {self._version}, from a newer nioptim; this one reads up "
                f"to format {FORMAT_VERSION}. Upgrade nioptim. Nothing in it was changed."
            )

    def _write(self, statement: str, *rows: tuple[Any, ...]) -> None:
        """Bring an older file up to date first, in this same transaction."""
        if self._version < FORMAT_VERSION:
            migrate(self._db, self._version)
            self._version = FORMAT_VERSION
        self._db.executemany(statement, rows)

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
        trials = _scalar(self._db, "SELECT max(revision) FROM trials") or 0
        return max(trials, _scalar(self._db, "SELECT max(revision) FROM state") or 0)

    def state(self, after: int) -> bytes | None:
        row = self._db.execute("SELECT data FROM state WHERE revision > ?", (after,)).fetchone()
        return row and row[0]

    def save_state(self, state: bytes, serial: int) -> None:
        statement = "INSERT OR REPLACE INTO state (rowid, revision, data) VALUES (1, ?, ?)"
        self._write(statement, (serial, state))

    def rows(self, after: int, dim: int) -> Rows | None:
        columns = COLUMNS if self._version > 1 else [*COLUMNS[:-2], "''", "'counted'"]
        query = f"SELECT {', '.join(columns)} FROM trials WHERE revision > ?"
        found = self._db.execute(query, (after,)).fetchall()
        try:
            return from_table(*zip(*sorted(found)), dim=dim) if found else None
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise self._file.damaged("a trial is unreadable") from error

    def save_rows(self, rows: Rows, serial: int) -> None:
        marks = ", ".join("?" * (len(COLUMNS) + 1))
        statement = f"REPLACE INTO trials ({', '.join(COLUMNS)}, revision) VALUES ({marks})"
        self._write(statement, *((*row, serial) for row in to_table(rows)))


def _scalar(db: sqlite3.Connection, query: str) -> Any:
    return db.execute(query).fetchone()[0]
