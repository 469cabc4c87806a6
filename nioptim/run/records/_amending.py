"""Changes to what a run has recorded. They work on copies, so a refusal loses nothing."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core._told import Told
from ...space._recoding import recode
from ...storage._rows import COUNTED, OUTSIDE, PENDING, QUEUED, RETRACTED, TOLD, WITHDRAWN, Rows
from .._question import Question
from ._ledger import Ledger, point_key


def revised(rows: Rows, old: Question, new: Question, fill: Mapping[str, Any]) -> Rows:
    codes = recode(rows.codes, old.space, new.space, fill)
    told = new.with_formulas(codes, rows.told)
    results = np.flatnonzero(~np.isnan(told.violations) & (rows.standing != RETRACTED))
    if len(results) and (old.goal.objective is None) != (new.goal.objective is None):
        had = "a plain value" if old.goal.objective is None else "named outputs"
        raise ValueError(f"This run's results have {had}, so direction must keep its form.")
    stored = dict.fromkeys(name for outputs in told.outputs.values() for name in outputs)
    for name in new.goal.names if len(results) else ():
        if not any(isinstance(outputs.get(name), float) for outputs in told.outputs.values()):
            raise ValueError(f"No result has a number for {name!r}. The outputs are {[*stored]}.")

    inside = new.admits(codes)
    stage = np.where(
        (rows.stage == QUEUED) | (rows.stage == PENDING) & ~inside, WITHDRAWN, rows.stage
    )
    for row, outputs in told.outputs.items():  # without an output, a result cannot be judged
        inside[row] &= all(isinstance(outputs.get(name), float) for name in new.goal.names)
    standing = np.where(rows.standing == RETRACTED, RETRACTED, np.where(inside, COUNTED, OUTSIDE))
    return rows._replace(codes=codes, told=told, stage=stage, standing=standing)


def retracted(rows: Rows, ids: np.ndarray) -> Rows:
    for key in ids.tolist():
        if not (0 <= key < len(rows.ids) and rows.stage[key] >= TOLD):
            raise ValueError(f"Trial {key} has no result to retract.")
    return rows._replace(standing=np.where(np.isin(rows.ids, ids), RETRACTED, rows.standing))


def retriable(ledger: Ledger, ids: np.ndarray | None) -> np.ndarray:
    """Return `ids`, once checked; by default, every trial that could be among them."""
    own = (ledger.stage == TOLD) & (ledger.standing == COUNTED)
    failed = np.flatnonzero((own & np.isnan(ledger.value))[: ledger.size])
    if ids is not None and len(others := np.setdiff1d(ids, failed)):
        raise ValueError(
            f"Trial {others[0]} cannot be retried: only one that this run asked for, that failed, "
            "and that is neither retracted nor outside the space."
        )
    return failed if ids is None else np.unique(ids)


def reopened(rows: Rows, ids: np.ndarray) -> Rows:
    again, told = np.isin(rows.ids, ids), rows.told
    told = Told(
        told.values,
        np.where(again, np.nan, told.violations),
        np.where(again[:, None], np.nan, told.constraints),
        {row: note for row, note in told.notes.items() if not again[row]},
        {row: outputs for row, outputs in told.outputs.items() if not again[row]},
    )
    return rows._replace(
        stage=np.where(again, PENDING, rows.stage), owner=rows.owner * ~again, told=told
    )


def new_rows(known: Rows, codes: np.ndarray, told: Told) -> np.ndarray:
    """Return the rows that the run lacks. A result that a table has twice, it needs twice."""
    finished = np.flatnonzero(known.stage >= TOLD)
    spare = Counter(_keys(known.codes[finished], known.told.take(finished)))
    rows = []
    for row, key in enumerate(_keys(codes, told)):
        spare[key] -= 1
        rows += [row] * (spare[key] < 0)
    return np.array(rows, dtype=np.int64)


def _keys(codes: np.ndarray, told: Told) -> list[tuple[bytes, float | None]]:
    values = [None if value != value else value for value in told.values.tolist()]
    return list(zip(map(point_key, codes), values))
