"""Trials on their way to or from a file."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core._told import Told, padded

QUEUED, PENDING, TOLD, ADDED = range(4)
_STAGES = ("queued", "pending", "told", "added")


class Rows(NamedTuple):
    ids: np.ndarray
    generation: np.ndarray
    stage: np.ndarray
    owner: np.ndarray
    codes: np.ndarray
    told: Told


def to_table(rows: Rows) -> Iterator[tuple[Any, ...]]:
    told = rows.told
    return zip(
        rows.ids.tolist(),
        rows.generation.tolist(),
        [_STAGES[stage] for stage in rows.stage],
        [row.astype("<f8").tobytes() for row in rows.codes],
        told.values.tolist(),  # SQLite stores NaN as NULL
        told.violations.tolist(),
        [row[~np.isnan(row)].astype("<f8").tobytes() for row in told.constraints],
        [told.notes.get(row, "") for row in range(len(rows.ids))],
        rows.owner.tolist(),
    )


def from_table(*columns: Any, dim: int) -> Rows:
    ids, generations, stages, xs, values, violations, constraints, notes, owners, _ = columns
    told = Told(
        np.array(values, dtype=float),
        np.array(violations, dtype=float),
        padded([np.frombuffer(blob, "<f8") if blob else () for blob in constraints]),
        {row: note for row, note in enumerate(notes) if note},
    )
    return Rows(
        np.array(ids),
        np.array(generations, dtype=np.int64),
        np.array([_STAGES.index(stage) for stage in stages]),
        np.array(owners, dtype=np.int64),
        np.frombuffer(b"".join(xs), "<f8").reshape(len(ids), dim),
        told,
    )
