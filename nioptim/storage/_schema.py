"""The tables of each format. docs/storage.md describes them."""

import sqlite3

APPLICATION_ID = 0x6E696F70  # "niop"
# What turns each format into the next, beginning with an empty file. Never change a released step.
_STEPS = (
    (
        f"PRAGMA application_id = {APPLICATION_ID}",
        "CREATE TABLE run (uuid TEXT NOT NULL, identity TEXT NOT NULL, options TEXT NOT NULL)",
        "CREATE TABLE state (revision INTEGER NOT NULL, data BLOB NOT NULL)",
        """CREATE TABLE trials (
        id INTEGER PRIMARY KEY, generation INTEGER NOT NULL, stage TEXT NOT NULL,
        x BLOB NOT NULL, value REAL, violation REAL, constraints BLOB NOT NULL,
        note TEXT NOT NULL, owner INTEGER NOT NULL, revision INTEGER NOT NULL)""",
        "CREATE INDEX trials_by_revision ON trials (revision)",
    ),
    (
        "ALTER TABLE trials ADD COLUMN outputs TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE trials ADD COLUMN standing TEXT NOT NULL DEFAULT 'counted'",
        """CREATE TABLE revisions (
        time TEXT NOT NULL, trials INTEGER NOT NULL, kind TEXT NOT NULL, change TEXT NOT NULL)""",
    ),
    (
        "ALTER TABLE trials ADD COLUMN lost INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE trials ADD COLUMN time REAL",
    ),
    (
        "ALTER TABLE trials ADD COLUMN version INTEGER NOT NULL DEFAULT 0",
        "CREATE TABLE curves (digest TEXT NOT NULL UNIQUE, data BLOB NOT NULL)",
    ),
)
FORMAT_VERSION = len(_STEPS)


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Upgrade a file from that format. Call it in a transaction, which a kill then undoes whole."""
    for step in _STEPS[version:]:
        for statement in step:
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
