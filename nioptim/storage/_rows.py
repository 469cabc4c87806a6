"""Trials on their way to or from a file."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core._curve import Curve
from ..core._told import Told, padded

# A withdrawn trial is one that a revision no longer wants. Its result is still welcome.
# An enqueued one is the user's own design, and is handed out before those that are queued.
ENQUEUED, WITHDRAWN, QUEUED, PENDING, TOLD, ADDED = range(-2, 4)
_STAGES = {
    ENQUEUED: "enqueued",
    WITHDRAWN: "withdrawn",
    QUEUED: "queued",
    PENDING: "pending",
    TOLD: "told",
    ADDED: "added",
}
NOBODY = -1  # the owner of one that was withdrawn before it was handed out
# A trial is outside if the revised question does not admit it, or needs an output that it lacks,
# or if an earlier model made it.
COUNTED, OUTSIDE, RETRACTED = range(3)
_STANDINGS = ("counted", "outside", "retracted")
COLUMNS = ["id", "generation", "stage", "x", "value", "violation", "constraints", "note", "owner"]
# Those that came later, with the format that brought each and what it is in an older file.
LATER = {"outputs": (2, "''"), "standing": (2, "'counted'"), "lost": (3, "0"), "version": (4, "0")}
COLUMNS += LATER


class Rows(NamedTuple):
    """Some trials, as columns."""

    ids: np.ndarray
    generation: np.ndarray
    stage: np.ndarray
    owner: np.ndarray
    standing: np.ndarray
    lost: np.ndarray  # crashes: how often a process has died while it held the trial
    version: np.ndarray  # of the simulator that it was, or is being, evaluated with
    codes: np.ndarray
    told: Told


class Revision(NamedTuple):
    """One change to a run other than an ask or a tell."""

    time: str  # in UTC
    trials: int  # how many had finished
    kind: str  # "revise", "retract", "retry" or "add_table"
    change: str


def to_table(rows: Rows) -> Iterator[tuple[Any, ...]]:
    """Return a tuple of `COLUMNS` for each trial, as SQLite takes them."""
    told = rows.told
    return zip(
        rows.ids.tolist(),
        rows.generation.tolist(),
        [_STAGES[stage] for stage in rows.stage.tolist()],
        [row.astype("<f8").tobytes() for row in rows.codes],
        told.values.tolist(),  # SQLite stores NaN as NULL
        told.violations.tolist(),
        [row[~np.isnan(row)].astype("<f8").tobytes() for row in told.constraints],
        [told.notes.get(row, "") for row in range(len(rows.ids))],
        rows.owner.tolist(),
        [
            json.dumps(told.outputs[row], default=_reference) if row in told.outputs else ""
            for row in range(len(rows.ids))
        ],
        [_STANDINGS[standing] for standing in rows.standing],
        rows.lost.tolist(),
        rows.version.tolist(),
    )


def _reference(curve: Curve) -> list[Any]:
    """Return what stands for a curve in a trial's JSON. Its values have a table of their own."""
    return [curve.digest, curve.size]


def from_table(*columns: Any, dim: int, read_curve: Callable[[str, int], bytes]) -> Rows:
    """Invert `to_table`. Curves are read only when they are needed, through `read_curve`."""
    ids, generations, stages, xs, values, violations, constraints, notes, owners, *added = columns
    outputs, standings, crashes, versions = added
    named = [row for row, text in enumerate(outputs) if text]
    parsed = json.loads(f"[{','.join(outputs[row] for row in named)}]", parse_int=float)
    if len(parsed) != len(named) or not all(isinstance(item, dict) for item in parsed):
        raise ValueError("outputs are not objects")
    for row, item in zip(named, parsed):
        for name, value in item.items() if "[" in outputs[row] else ():
            if isinstance(value, list):
                digest, size = str(value[0]), int(value[1])
                item[name] = Curve(digest, size, partial(read_curve, digest, size))
    numbers = {name: number for number, name in _STAGES.items()}
    told = Told(
        np.array(values, dtype=float),
        np.array(violations, dtype=float),
        padded([np.frombuffer(blob, "<f8") if blob else () for blob in constraints]),
        {row: note for row, note in enumerate(notes) if note},
        dict(zip(named, parsed)),
    )
    return Rows(
        np.array(ids),
        np.array(generations, dtype=np.int64),
        np.array([numbers[stage] for stage in stages]),
        np.array(owners, dtype=np.int64),
        np.array([_STANDINGS.index(standing) for standing in standings]),
        np.array(crashes, dtype=np.int64),
        np.array(versions, dtype=np.int64),
        np.frombuffer(b"".join(xs), "<f8").reshape(len(ids), dim),
        told,
    )
