"""The tables of each format. docs/storage.md describes them."""

APPLICATION_ID = 0x6E696F70  # "niop"
# What turns each format into the next, beginning with an empty file. Never change a released step.
STEPS = (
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
    (  # `_migrations` then fills the new tables from the old one, and drops that.
        "DROP INDEX trials_by_revision",
        "ALTER TABLE trials RENAME TO old_trials",
        """CREATE TABLE trials (
        id INTEGER PRIMARY KEY, design INTEGER NOT NULL, generation INTEGER NOT NULL,
        origin TEXT NOT NULL, status TEXT NOT NULL, standing TEXT NOT NULL,
        version INTEGER NOT NULL, x BLOB NOT NULL, value REAL, violation REAL,
        constraints BLOB NOT NULL, outputs TEXT NOT NULL, note TEXT NOT NULL, reason TEXT NOT NULL,
        unread TEXT NOT NULL, details TEXT NOT NULL, revision INTEGER NOT NULL,
        case_name TEXT, reports BLOB)""",
        "CREATE INDEX trials_by_revision ON trials (revision)",
        """CREATE TABLE attempts (
        trial INTEGER NOT NULL, number INTEGER NOT NULL, retry INTEGER NOT NULL,
        owner INTEGER NOT NULL, version INTEGER NOT NULL, started REAL, seconds REAL,
        ending TEXT NOT NULL, reason TEXT NOT NULL, folder TEXT NOT NULL, ticket TEXT NOT NULL,
        discarded INTEGER NOT NULL, PRIMARY KEY (trial, number)) WITHOUT ROWID""",
    ),
)
FORMAT_VERSION = len(STEPS)
