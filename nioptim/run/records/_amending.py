"""Changes to what a run has recorded. They work on copies, so a refusal loses nothing."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...core._checks import warn
from ...core._curve import Curve
from ...core._goal import without_misfits
from ...core._match import MISFIT
from ...core._told import Told, widened
from ...space._recoding import recode
from ...space.region._formula import inputs_of
from ...storage._rows import (
    COUNTED,
    ENQUEUED,
    NOBODY,
    OUTSIDE,
    PENDING,
    QUEUED,
    RETRACTED,
    TOLD,
    WITHDRAWN,
    Rows,
)
from .._models import Models
from .._question import Question
from ._trials import Trials, point_key


def revised(
    rows: Rows, old: Question, new: Question, models: Models, fill: Mapping[str, Any]
) -> Rows:
    """Return the rows recoded and judged for the `new` question, or raise if they cannot be."""
    codes = recode(rows.codes, old.space, new.space, fill)
    stored = dict.fromkeys(name for outputs in rows.told.outputs.values() for name in outputs)
    if measured := sorted((new.formulas.keys() - old.formulas.keys()) & stored.keys()):
        raise ValueError(f"A formula would overwrite the results {measured}. Give it a new name.")
    told = _judged_again(rows._replace(codes=codes), old, new, models)
    is_current = models.of(rows.version) == models.current
    results = np.flatnonzero(~np.isnan(told.violations) & (rows.standing != RETRACTED))
    if len(results) and bool(old.goal.objectives) != bool(new.goal.objectives):
        had = "named outputs" if old.goal.objectives else "a plain value"
        raise ValueError(f"This run's results have {had}, so direction must keep its form.")
    for name in new.goal.needed if is_current[results].any() else ():
        kinds = float if name in new.goal.names else (float, Curve)
        if not any(isinstance(outputs.get(name), kinds) for outputs in told.outputs.values()):
            raise ValueError(f"No result has a number for {name!r}. The outputs are {[*stored]}.")

    is_waiting = np.isin(rows.stage, (QUEUED, ENQUEUED))
    inside = new.admits(codes) & (is_waiting | is_current)
    unwanted = (rows.stage == QUEUED) | np.isin(rows.stage, (PENDING, ENQUEUED)) & ~inside
    stage = np.where(unwanted, WITHDRAWN, rows.stage)
    for row, outputs in told.outputs.items():  # without an output, a result cannot be judged
        inside[row] &= new.goal.can_judge(outputs)
    standing = np.where(rows.standing == RETRACTED, RETRACTED, np.where(inside, COUNTED, OUTSIDE))
    owner = np.where(is_waiting & unwanted, NOBODY, rows.owner)
    return rows._replace(codes=codes, told=told, stage=stage, standing=standing, owner=owner)


def _judged_again(rows: Rows, old: Question, new: Question, models: Models) -> Told:
    """Return the results with the `new` question's formulas and misfit, and none that is stale."""
    stale = {name for name, text in new.formulas.items() if old.formulas.get(name, text) != text}
    for _ in new.formulas:  # and those that rest on them
        stale |= {name for name, text in new.formulas.items() if inputs_of(text) & stale}
    before, told = rows.told.outputs, without_misfits(rows.told) if old.goal.matches else rows.told
    kept = {
        row: {n: v for n, v in had.items() if n not in stale} for row, had in told.outputs.items()
    }
    told = new.with_formulas(rows.codes, told._replace(outputs=kept), models, rows.version)
    told = new.goal.with_misfits(told)
    for row, outputs in told.outputs.items() if new.goal.matches else ():
        # A curve that fails only the new data is outside, so that `retry` does not erase it.
        was, now = before[row].get(MISFIT, 0.0), outputs.get(MISFIT)
        if was == was and now != now:
            del outputs[MISFIT]
    return told


def declare_model(trials: Trials, models: Models, model: str | None) -> tuple[Models, list[str]]:
    """Return `models` with the model declared "new" or the "same", and a description of that.

    The description is empty if the declaration changes nothing.
    """
    changes = trials.model_changes(models)
    if model == "same" and changes:
        return models.as_same(), [f"a harmless change of the model: {'; '.join(changes)}"]
    ids = np.setdiff1d(trials.finished(), trials.superseded())
    if model == "same" and models.current and not (len(ids) or trials.n_pending):
        return models.as_previous(), ["the new model is taken back"]
    has_results = (~np.isnan(trials.breach[ids]) & (trials.standing[ids] != RETRACTED)).any()
    if model == "new" and (has_results or trials.n_pending):
        return models.as_new(bool(changes)), [": ".join(["a new model", *changes[-1:]])]
    return models, []


def retracted(rows: Rows, ids: np.ndarray) -> Rows:
    for key in ids.tolist():
        if not (0 <= key < len(rows.ids) and rows.stage[key] >= TOLD):
            raise ValueError(f"Trial {key} has no result to retract.")
    return rows._replace(standing=np.where(np.isin(rows.ids, ids), RETRACTED, rows.standing))


def retriable(trials: Trials, ids: np.ndarray | None) -> np.ndarray:
    """Return `ids` if all are failed trials that can be retried; with None, every such trial."""
    own = (trials.stage == TOLD) & (trials.standing == COUNTED)
    failed = np.flatnonzero((own & np.isnan(trials.value))[: trials.size])
    if ids is not None and len(others := np.setdiff1d(ids, failed)):
        key, reason = others[0], "it has not failed"
        if 0 <= key < trials.size and trials.stage[key] >= TOLD and np.isnan(trials.value[key]):
            reason = "it was added, retracted, or left outside by a revision"
        raise ValueError(f"Trial {key} cannot be retried: {reason}.")
    return failed if ids is None else np.unique(ids)


def reopened(rows: Rows, ids: np.ndarray) -> Rows:
    """Return the rows with these trials pending again, and their results and crashes erased."""
    again, told = np.isin(rows.ids, ids), rows.told
    told = Told(
        told.values,
        np.where(again, np.nan, told.violations),
        np.where(again[:, None], np.nan, told.constraints),
        {row: note for row, note in told.notes.items() if not again[row]},
        {row: outputs for row, outputs in told.outputs.items() if not again[row]},
    )
    return rows._replace(
        stage=np.where(again, PENDING, rows.stage),
        owner=rows.owner * ~again,
        lost=rows.lost * ~again,
        told=told,
    )


def new_rows(
    known: Rows,
    codes: np.ndarray,
    told: Told,
    noisy: bool,
    superseded: Collection[int],
    formulas: Collection[str],
) -> tuple[np.ndarray, dict[int, int]]:
    """Return the rows of `told` that the run lacks, and a map from trial ids to the other rows.

    Each trial matches one row at most, so a result that a table has twice is added twice. A
    `superseded` trial matches only a row that has no other outputs, which would be a new model's.
    Its `formulas` may differ, since they had other constants.
    """

    def is_same(key: int, row: int) -> bool:
        if key not in superseded:
            return _agree(known.told, key, told, row)
        had = known.told.outputs.get(key, {})
        has_more = any(v == v and n not in had for n, v in told.outputs.get(row, {}).items())
        return _agree(known.told, key, told, row, formulas) and not has_more

    unmatched: dict[bytes, list[int]] = {}
    for key in np.flatnonzero(known.stage >= TOLD).tolist():
        unmatched.setdefault(point_key(known.codes[key]), []).append(key)
    rows, conflicts, duplicates = [], [], {}
    for row, point in enumerate(map(point_key, codes)):
        ids = unmatched.get(point, [])
        duplicate = next((key for key in ids if is_same(key, row)), None)
        if duplicate is None:
            rows.append(row)
            conflicts += [
                k
                for k in ids
                if known.standing[k] == COUNTED and known.told.values[k] == known.told.values[k]
            ]
        else:
            ids.remove(duplicate)
            duplicates[duplicate] = row
    if conflicts and not noisy:
        shown = sorted(set(conflicts))[:20]
        warn(
            f"The table has other results for the points of the trials {shown}. "
            "Both count. If the earlier ones were wrong, retract them."
        )
    return np.array(rows, dtype=np.int64), duplicates


def completed(
    known: Rows, told: Told, duplicates: Mapping[int, int], needed: Collection[str]
) -> tuple[Rows, np.ndarray]:
    """Fill gaps in known results from their duplicates in `told`.

    Return all the rows, and the ids of those that changed. A `needed` output stays as it is, so
    that no failure becomes a success.
    """
    old, ids = known.told, []
    outputs, notes, violations = dict(old.outputs), dict(old.notes), old.violations.copy()
    constraints = widened(old.constraints, told.constraints.shape[1]).copy()
    for key, row in sorted(duplicates.items()):
        had = {name: v for name, v in outputs.get(key, {}).items() if v == v or name in needed}
        given = told.outputs.get(row, {}).items()
        if more := {n: v for n, v in given if v == v and n not in had and n not in needed}:
            outputs[key] = outputs.get(key, {}) | more
        margins = told.constraints[row]
        gaps = np.flatnonzero(np.isnan(constraints[key, : len(margins)]) & ~np.isnan(margins))
        if len(gaps := gaps[: 0 if np.isnan(violations[key]) else None]):
            constraints[key, gaps] = margins[gaps]
            violations[key] = max(violations[key], told.violations[row])
        if has_note := key not in notes and row in told.notes:
            notes[key] = told.notes[row]
        if more or len(gaps) or has_note:
            ids.append(key)
    whole = Told(old.values, violations, constraints, notes, outputs)
    return known._replace(told=whole), np.array(ids, dtype=np.int64)


def _agree(first: Told, row: int, second: Told, other: int, but: Collection[str] = ()) -> bool:
    """Return whether two results are equal in everything that both have, `but` some outputs."""
    ours, theirs = first.outputs.get(row, {}), second.outputs.get(other, {})
    pairs: list[tuple[Any, Any]] = [
        (ours[name], theirs[name]) for name in ours.keys() & theirs.keys() if name not in but
    ]
    value, again = first.values[row], second.values[other]
    if but and pairs:  # the value may rest on them, so only a failure counts
        value, again = np.isnan(value), np.isnan(again)
    pairs += zip(first.constraints[row], second.constraints[other])
    same_value = value == again or (value != value and again != again)
    # A table may spell as a number what was told as text.
    return same_value and all(
        a == b for a, b in pairs if a == a and b == b and isinstance(a, str) == isinstance(b, str)
    )
