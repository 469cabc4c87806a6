"""Brings an earlier format up to date. Nothing else in the package knows what those held.

Up to format 4, several facts were kept only in messages, labels and folders' names. This reads
them once, into the fields of format 5.
"""

import json
import math
import os
import re
import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..core._records import CUT_SHORT, INTERRUPTED, SUCCEEDED, UNSUCCESSFUL, Attempt
from ..core._told import MISFIT, Remarks
from ._schema import FORMAT_VERSION, STEPS

_NEVER_HANDED_OUT = -1  # as the owner of a withdrawn trial
_PYTHON = r"(?<!\S)python[\d.]*(\.exe)?(?!\S)"


class OldTrial(NamedTuple):
    """What formats 1 to 4 recorded of a trial, other than its numbers."""

    stage: str
    owner: int
    lost: int
    version: int
    note: str
    is_failure: bool  # whether it has no value
    was_told_none: bool  # whether it has no violation either
    unread: tuple[str, ...]  # the outputs that are NaN


def migrate(db: sqlite3.Connection, version: int, home: Path) -> None:
    """Upgrade a run from that format. Call it in a transaction, which a kill then undoes whole."""
    for step in STEPS[version:]:
        for statement in step:
            db.execute(statement)
    for uuid, identity, options in db.execute("SELECT * FROM run").fetchall():  # one, if any
        identity, options = upgraded_identity(json.loads(identity)), json.loads(options)
        _fill_trials(db, identity["noisy"], _folders(home, options.pop("folder", None), uuid))
        options["versions"] = upgraded_versions(options.pop("models", None))
        texts = json.dumps(identity), json.dumps(options)
        db.execute("UPDATE run SET identity = ?, options = ?", texts)
    db.execute("DROP TABLE old_trials")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def upgraded_identity(identity: dict[str, Any]) -> dict[str, Any]:
    return {"limits": {}, "formulas": {}, "constraints": [], "since": 0, "accepted": 0} | identity


def upgraded_versions(models: dict[str, Any] | None) -> dict[str, Any]:
    """Return the simulator's versions, with their parts sorted by their labels' first words."""
    models = models or {"versions": [{"parts": None, "model": 0, "group": 0}], "in_use": 0}
    known = []
    for old in models["versions"]:
        new: dict[str, Any] = {"constants": {}, "readings": {}, "inputs": {}, "parts": {}}
        for label, text in (old["parts"] or {}).items():
            if name := re.fullmatch("the constant (.*)", label):
                new["constants"][name[1]] = text
                with suppress(ValueError):
                    if type(number := json.loads(text)) in (int, float) and str(number) == text:
                        new["constants"][name[1]] = number
            elif name := re.fullmatch("the reading of (.*)", label):
                new["readings"][name[1]] = text
            elif label == "the arguments":
                new["inputs"][label] = [text, re.sub(_PYTHON, "python", text)]
            elif not re.fullmatch(f"the program {_PYTHON}", label):
                new["inputs"][label] = text
        known.append({"fingerprint": new, "major": old["model"], "group": old["group"]})
    return {"known": known, "in_use": models["in_use"], "trusts_next": False}


def retry_counts(revisions: Iterable[tuple[Any, ...]]) -> Counter[int]:
    """Return how often `retry` has opened each trial, from the revisions' messages."""
    messages = (change for _, _, kind, change in revisions if kind == "retry")
    return Counter(int(key) for change in messages for key in re.findall(r"\d+", change))


@lru_cache(256)  # most trials are alike
def upgraded_trial(
    old: OldTrial, retry: int, in_folders: tuple[Attempt, ...] = ()
) -> tuple[str, str, Remarks, tuple[Attempt, ...]]:
    """Return a trial's origin, status, remarks and attempts, given any that have left folders."""
    origin = {"added": "added", "enqueued": "given"}.get(old.stage, "proposed")
    is_finished = old.stage in ("told", "added")
    status = ("failed" if old.is_failure else "ok") if is_finished else old.stage
    remarks = _remarks(old)
    if old.stage in ("queued", "enqueued", "added") or old.owner == _NEVER_HANDED_OUT:
        return origin, status, remarks._replace(note=old.note) if remarks.folder else remarks, ()

    attempts = [Attempt(retry, ending=CUT_SHORT)] * old.lost
    attempts += [attempt for attempt in in_folders if attempt.ticket or is_finished]
    if not (attempts and attempts[-1].folder and attempts[-1].retry == retry):
        attempts.append(Attempt(retry, folder=remarks.folder))
    ending = (UNSUCCESSFUL if old.is_failure else SUCCEEDED) if is_finished else ""
    attempts[-1] = attempts[-1]._replace(
        owner=old.owner, version=old.version, ending=ending, reason=remarks.reason
    )
    return origin, status, remarks._replace(folder=""), tuple(attempts)


def _remarks(old: OldTrial) -> Remarks:
    """Take a note apart into a search's fits, a program's folder, and why outputs were unread."""
    note, details, folder, unread = old.note, {}, "", {}
    if match := re.fullmatch(r'(?s)(.*)\n(\[\{.*"fit_error".*\}\])', note):
        note, details = match[1], {"fits": json.loads(match[2])}
    if old.is_failure and (
        match := re.fullmatch(r"(?s)(.*) \(see (.*[/\\]trial-\d{6}[\d.]*)\)", note)
    ):
        note, folder = match[1], match[2]
    if old.was_told_none:
        return Remarks(reason=note, details=details, folder=folder)
    if match := re.search(r"(?:^|; )([^;]* does not fit its measurements: .*)", note):
        note, unread = note[: match.start()], {MISFIT: match[1]}
    if names := "|".join(map(re.escape, old.unread)):
        note, *parts = re.split(rf"(?:^|; )((?:{names})(?:, (?:{names}))*): ", note)
        pairs = zip(parts[::2], parts[1::2])
        unread = {name: why for listed, why in pairs for name in listed.split(", ")} | unread
    note = "" if re.fullmatch(r"the output '.*' was (nan|-?inf)", note) else note
    return Remarks(note, unread=unread, details=details, folder=folder)


def unread_in(outputs: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(name for name, v in outputs.items() if isinstance(v, float) and math.isnan(v))


def _folders(home: Path, parent: str | None, uuid: str) -> dict[int, list[Attempt]]:
    """Return, by trial, an attempt for each folder that is this run's own."""
    names: list[str] = []
    with suppress(OSError):
        names = [] if parent is None else os.listdir(home / parent)
    matches = filter(None, (re.fullmatch(r"trial-(\d+)(?:\.(\d+))?", name) for name in names))
    places = sorted((int(match[1]), int(match[2] or 1), match[0]) for match in matches)
    counts, found = Counter(key for key, _, _ in places), dict[int, list[Attempt]]()
    for key, _, name in places:
        folder, status = os.path.join(str(parent), name), ""
        with suppress(OSError, ValueError):
            status = (home / folder / ".nioptim").read_text(encoding="utf-8")
        if ticket := re.search(rf"^ticket ({re.escape(uuid)}/{key}/(\d+))$", status, re.MULTILINE):
            ending = UNSUCCESSFUL if re.search("^end ", status, re.MULTILINE) else CUT_SHORT
            attempt = Attempt(int(ticket[2]), ending=ending, folder=folder, ticket=ticket[1])
            found.setdefault(key, []).append(attempt)
        elif not status and counts[key] == 1:  # before format 4, a folder held no ticket
            found[key] = [Attempt(ending=INTERRUPTED, folder=folder)]
    return found


def _fill_trials(db: sqlite3.Connection, noisy: bool, folders: dict[int, list[Attempt]]) -> None:
    retries, designs = retry_counts(db.execute("SELECT * FROM revisions")), dict[bytes, int]()
    query = """SELECT id, time, x, outputs, stage, owner, lost, version, note,
        value IS NULL, violation IS NULL FROM old_trials ORDER BY id"""
    trials, attempts = [], []
    for key, time, x, outputs, *fields in db.execute(query).fetchall():
        unread = unread_in(json.loads(outputs)) if "NaN" in outputs else ()
        old, own = OldTrial._make([*fields, unread]), tuple(folders.get(key, ()))
        origin, status, said, tried = upgraded_trial(old, retries.get(key, 0), own)
        design = designs.setdefault(x, key) if noisy else key
        why, details = (
            said.unread and json.dumps(said.unread),
            said.details and json.dumps(said.details),
        )
        trials.append(
            (design, origin, status, said.note, said.reason, why or "", details or "", key)
        )
        for number, each in enumerate(tried):  # the old time is the last one's
            started = (
                time if time and number == len(tried) - 1 else math.nan
            )  # which SQLite stores as NULL
            attempts.append((key, number, *each[:3], started, *each[5:9]))
    db.executemany(
        """INSERT INTO trials SELECT id, ?, generation, ?, ?, standing, version, x, value,
        violation, constraints, outputs, ?, ?, ?, ?, revision, NULL, NULL
        FROM old_trials WHERE id = ?""",
        trials,
    )
    db.executemany("INSERT INTO attempts VALUES (?, ?, ?, ?, ?, ?, NULL, ?, ?, ?, ?, 0)", attempts)
