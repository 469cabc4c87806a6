"""The SQLite file of a run. docs/storage.md describes the format."""

import json
import os
import sqlite3
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from .._public import public
from ..core._curve import Curve
from ..core._records import Attempt, Revision, Rows
from ._codec import dump_state, load_state
from ._locks import lock_refusal
from ._migrations import migrate
from ._rows import COLUMNS, from_table, to_table
from ._schema import APPLICATION_ID, FORMAT_VERSION

_SILENT_SECONDS = 3
_LOCK_ERRORS = ("SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_IOERR_CHECKRESERVEDLOCK")
_BUSY_SECONDS = 0.2  # that SQLite waits at a time, during which Ctrl-C goes unheard
_UNREADABLE = (AttributeError, LookupError, OverflowError, TypeError, ValueError, RecursionError)

# Each change has a serial number, which its rows hold in `revision`.
_LATEST = """SELECT options, max(
    coalesce((SELECT max(revision) FROM trials), 0), coalesce((SELECT max(revision) FROM state), 0)
    ), (SELECT count(*) FROM revisions) FROM run WHERE uuid = ?"""
_CHANGED = (
    f"SELECT {', '.join(COLUMNS)} FROM trials WHERE revision > ?",
    f"""SELECT trial, {", ".join(Attempt._fields)} FROM attempts
    WHERE trial IN (SELECT id FROM trials WHERE revision > ?) ORDER BY trial, number""",
    "SELECT data FROM state WHERE revision > ?",
)
_SAVE_TRIAL = f"""INSERT INTO trials ({", ".join(COLUMNS)}, revision)
    VALUES ({"?, " * len(COLUMNS)} ?) ON CONFLICT (id) DO UPDATE
    SET {", ".join(f"{name} = excluded.{name}" for name in (*COLUMNS[1:], "revision"))}"""
_SAVE_ATTEMPT = f"INSERT OR REPLACE INTO attempts VALUES (?, ?{', ?' * len(Attempt._fields)})"


@public
class StorageError(OSError, ValueError):
    """A run's file cannot be used: it is foreign, damaged, newer, another run's or unwritable."""


class Contents(NamedTuple):
    """All that a run has recorded, or the part of it that has changed."""

    options: dict[str, Any]
    identity: dict[str, Any] | None = None  # only with revisions, or with all of the run
    revisions: Sequence[Revision] = ()
    rows: Rows | None = None
    state: Any = None  # of the proposer; False if it is damaged


class RunFile:
    """A run's SQLite file. It is not for two threads at once: its run's lock sees to that."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.given = path
        self.path = Path(path).expanduser().resolve()
        self.uuid: str | None = None
        self.patience = 600.0  # seconds to wait for another program
        self._connection: sqlite3.Connection | None = None
        self._connected_as: tuple[int, int, bool] | None = None
        # The serial number of the last change that its run knows of; -1 if the run knows nothing.
        self.serial = -1
        self._n_revisions = 0
        self._copy: tuple[Any, sqlite3.Connection, Callable[[], Any]] | None = None
        self._options: tuple[str, dict[str, Any]] = ("", {})  # as text, and parsed

    def read(self) -> Contents:
        """Return what has changed since the run last read or wrote, or else all of it."""
        with self._transaction(write=False) as db:
            selected = self._select(self._up_to_date(db))
        # Parsing a large run takes far longer than reading it, and no writer should wait for that.
        return self._parse(*selected)

    @contextmanager
    def changing(self) -> Iterator[tuple[Contents, Callable[[Contents], None]]]:
        """Open a transaction. Yield what `read` would return, and a function that saves changes.

        An older file is migrated in the same transaction, and so only if something is saved.
        """
        saved: list[Contents] = []
        with self._transaction(write=True) as db:
            if (version := self._version(db)) < FORMAT_VERSION:
                self._migrate(db, version)
            yield self._parse(*self._select(db)), saved.append
            for changes in saved:
                self._save(db, changes)
            if not saved:
                db.rollback()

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
                try:
                    connection.execute("PRAGMA journal_mode = PERSIST")
                except sqlite3.OperationalError:  # another program may hold it in WAL mode
                    if _scalar(connection, "PRAGMA journal_mode") != "wal":
                        raise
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
        except (AttributeError, LookupError, TypeError, ValueError) as error:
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
            if (verdict := _scalar(db, "PRAGMA quick_check(1)")) != "ok":
                raise self.damaged(" ".join(verdict.split()))
            current = self._up_to_date(db)
            with self.reading_settings():
                self.uuid, identity, options = current.execute("SELECT * FROM run").fetchone()
                return json.loads(identity), json.loads(options)

    def _is_empty(self, db: sqlite3.Connection) -> bool:
        # The query first rolls back a creation that was cut short.
        return (
            not _scalar(db, "SELECT count(*) FROM sqlite_master") and not self.path.stat().st_size
        )

    def create(self, first: Contents, access: int) -> None:
        """Begin a run, unless another process just has. SQLite gives a journal its file's mode."""
        if not self.path.exists():
            with suppress(OSError):  # which SQLite will meet too
                self.path.touch(0o644 & access)
        with self._transaction(write=True, create=True) as db:
            if self._is_empty(db):
                self._migrate(db, 0)
                row = (uuid.uuid4().hex, json.dumps(first.identity), json.dumps(first.options))
                db.execute("INSERT INTO run VALUES (?, ?, ?)", row)
                db.execute("INSERT INTO state VALUES (1, ?)", (dump_state(first.state),))

    def _version(self, db: sqlite3.Connection) -> int:
        if (version := _scalar(db, "PRAGMA user_version")) > FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has format {version}, from a newer nioptim; this one reads up "
                f"to format {FORMAT_VERSION}. Upgrade nioptim. Nothing in it was changed."
            )
        return version

    def _migrate(self, db: sqlite3.Connection, version: int) -> None:
        try:
            migrate(db, version, self.path.parent)
        except _UNREADABLE as error:
            raise self.damaged(f"it is unreadable: {error}") from error

    def _up_to_date(self, db: sqlite3.Connection) -> sqlite3.Connection:
        """Return `db` or, since reading must leave an older file as it is, a migrated copy."""
        if (version := self._version(db)) == FORMAT_VERSION:
            return db
        stamp = db, _scalar(db, "PRAGMA data_version")  # which another process's write changes
        if self._copy is None or self._copy[0] != stamp:
            copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            close = weakref.finalize(self, copy.close)
            copy.execute("PRAGMA trusted_schema = OFF")
            db.backup(copy)
            self._migrate(copy, version)
            if self._copy:
                self._copy[2]()
            self._copy = stamp, copy, close
        return self._copy[1]

    def _select(self, db: sqlite3.Connection) -> tuple[Any, ...]:
        """Fetch what `_parse` takes: the changes since `serial`, or after a revision everything."""
        if (row := db.execute(_LATEST, (self.uuid,)).fetchone()) is None:
            raise StorageError(f"{self.path} has been replaced by another run.")
        options, latest, n_revisions = row
        if latest == self.serial:
            return options, latest
        known, identity, revisions = self.serial, None, []
        if not 0 <= known < latest or n_revisions != self._n_revisions:
            known, identity = 0, _scalar(db, "SELECT identity FROM run")
            revisions = db.execute("SELECT * FROM revisions ORDER BY rowid").fetchall()
        found = (db.execute(query, (known,)).fetchall() for query in _CHANGED)
        return options, latest, (identity, revisions, *found)

    def _parse(self, options: str, latest: int, changed: Any = None) -> Contents:
        if options != self._options[0]:
            with self.reading_settings():
                self._options = options, json.loads(options)
        if changed is None:
            return Contents(self._options[1])
        identity, revisions, records, attempts, states = changed
        try:
            rows = from_table(sorted(records), attempts, self._curve) if records else None
        except _UNREADABLE as error:
            raise self.damaged("a trial is unreadable") from error
        state: Any = False if states or identity else None
        with suppress(Exception):  # whatever is wrong with the state, the trials are still good
            state = load_state(states[0][0])
        if identity:
            with self.reading_settings():
                identity, self._n_revisions = dict(json.loads(identity)), len(revisions)
        self.serial = latest
        return Contents(self._options[1], identity, [Revision(*r) for r in revisions], rows, state)

    def _save(self, db: sqlite3.Connection, changes: Contents) -> None:
        """Write what has changed, under the next serial number."""
        options, identity, revisions, rows, state = changes
        self.serial += rows is not None or state is not None
        if options != self._options[1]:
            db.execute("UPDATE run SET options = ?", (json.dumps(options),))
        if identity is not None:
            identity = json.loads(_scalar(db, "SELECT identity FROM run")) | identity
            db.execute("UPDATE run SET identity = ?", (json.dumps(identity),))
            db.executemany("INSERT INTO revisions VALUES (?, ?, ?, ?)", revisions)
            self._n_revisions += len(revisions)
        if state is not None:
            statement = "INSERT OR REPLACE INTO state (rowid, revision, data) VALUES (1, ?, ?)"
            db.execute(statement, (self.serial, dump_state(state)))
        if rows is None:
            return
        db.executemany(_SAVE_TRIAL, ((*row, self.serial) for row in to_table(rows)))
        tried = zip(rows.ids.tolist(), rows.attempts)
        db.executemany(_SAVE_ATTEMPT, ((k, n, *a) for k, each in tried for n, a in enumerate(each)))
        outputs = (value for row in rows.told.outputs.values() for value in row.values())
        for curve in dict.fromkeys(value for value in outputs if isinstance(value, Curve)):
            if not db.execute("SELECT 1 FROM curves WHERE digest = ?", (curve.digest,)).fetchall():
                db.execute("INSERT INTO curves VALUES (?, ?)", (curve.digest, curve.read()))


def _uri(path: PurePath) -> str:
    """Return a path's URI. SQLite refuses a host, so a Windows share's must be in the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _scalar(db: sqlite3.Connection, query: str) -> Any:
    return db.execute(query).fetchone()[0]
