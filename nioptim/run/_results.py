"""Checks new results against a run's question, and compares them with those that it has."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..core._records import COUNTED, FAILED, OK, PENDING, Rows
from ..core._told import Remarks, Told, widened
from ..versions._versions import Versions
from ._ranking import Ranking, failure_reason, verdicts
from ._trials import point_key


def read(ranking: Ranking, ids: np.ndarray, told: Told) -> Told:
    """Return trials' results with formulas and misfits added. Raise if their form is wrong."""
    trials = ranking.trials
    if (question := trials.question).formulas:  # only then are the points sure to be kept
        told = question.with_formulas(trials.codes(ids), told, trials.versions, trials.version[ids])
    # A trial that was asked before a revision may lack what is needed now, and is not refused.
    excused = set(np.flatnonzero(ids < question.since).tolist()) if question.since else ()
    return _checked(ranking, told, excused)


def read_added(ranking: Ranking, versions: Versions, codes: np.ndarray, told: Told) -> Told:
    """Like `read`, for results at points that the run did not hand out. They get their values."""
    used = np.full(len(codes), versions.in_use)
    told = ranking.trials.question.with_formulas(codes, told, versions, used)
    summed = {row for row, remarks in told.remarks.items() if "summed" in remarks.details}
    return _valued(ranking, _checked(ranking, told, summed))


def _checked(ranking: Ranking, told: Told, excused: Collection[int]) -> Told:
    goal, expected = ranking.goal, ranking.n_constraints
    goal.check(told := goal.with_misfits(told), excused)
    if expected or told.constraints.shape[1]:  # a missing one would count as met
        rows = np.flatnonzero(verdicts(goal, told)[0] == OK).tolist()
        counts = np.sum(~np.isnan(told.constraints), axis=1)[[r for r in rows if r not in excused]]
        expected = expected or int(counts.max(initial=0))
        for count in counts[counts != expected]:
            raise ValueError(
                f"A result has {count} constraints, and other results have {expected}. "
                "Give every margin each time, or None for a failure."
            )
    return told


def _valued(ranking: Ranking, told: Told) -> Told:
    return told._replace(values=verdicts(ranking.goal, told)[1])


def why_failed(ranking: Ranking, ids: np.ndarray, told: Told) -> str:
    """Return why one trial would fail with this result, or "" if it would not."""
    goal, told = ranking.goal, read(ranking, ids, told)
    return failure_reason(goal, told) if verdicts(goal, told)[0][0] == FAILED else ""


def first_results(ranking: Ranking, ids: np.ndarray, told: Told) -> tuple[np.ndarray, Told, int]:
    """Return the results that are their trials' first, by id, and how many trials were pending.

    Raise if one is malformed, or contradicts an earlier one.
    """
    trials, keys = ranking.trials, ids.tolist()
    span = range(keys[0], keys[0] + len(keys)) if keys and keys[0] >= 0 else range(0)
    # Most often the trials come in order, and all are pending.
    statuses = trials.status[span.start : span.stop].tolist()
    if keys and keys == [*span] and statuses.count(PENDING) == len(keys):
        return ids, read(ranking, ids, told), len(keys)
    trials.check_handed_out(keys)
    told, again = _valued(ranking, read(ranking, ids, told)), ids[trials.status[ids] >= OK]
    known, news = trials.told(again), {}
    earlier = {key: _shown(known, row) for row, key in enumerate(again.tolist())}
    for row, key in enumerate(keys):
        if key not in earlier:
            earlier[key], news[key] = _shown(told, row), row
        elif earlier[key] != (now := _shown(told, row)):
            raise ValueError(
                f"Trial {key} was already told {earlier[key]}, which {now} contradicts. "
                "To correct a result, retract it and add the right one."
            )
    rows = np.array([news[key] for key in sorted(news)], dtype=np.int64)
    return ids[rows], told.take(rows), int(np.sum(trials.status[ids[rows]] == PENDING))


def _shown(told: Told, row: int) -> str:
    """Return a result as text, which is the same for equal results."""
    if math.isnan(value := float(told.values[row])):
        return "a failure"
    outputs = sorted(told.outputs.get(row, {}).items())
    named = {k: v + 0.0 if isinstance(v, float) else v for k, v in outputs if v == v}
    listed = (told.constraints[row][~np.isnan(told.constraints[row])] + 0.0).tolist()
    return repr(named or value + 0.0) + (f" with constraints {listed}" if listed else "")


def new_rows(
    known: Rows,
    codes: np.ndarray,
    told: Told,
    noisy: bool,
    superseded: Collection[int],
    formulas: Collection[str],
    is_earlier: np.ndarray,
) -> tuple[np.ndarray, dict[int, int]]:
    """Return the rows of `told` that the run lacks, and a map from trial ids to the other rows.

    Each trial matches one row at most, so a result that a table has twice is added twice. A
    `superseded` trial matches only a row that has no other outputs, which would be a new model's.
    Its `formulas` may differ, since they had other constants. Raise if a row contradicts a result,
    unless the run is `noisy` or the row `is_earlier` in its model.
    """

    def is_same(key: int, row: int) -> bool:
        if known.status[key] >= FAILED and math.isnan(told.values[row]):
            return True  # even if it diverged, and so has a value
        if key not in superseded:
            return agree(known.told, key, told, row)
        had = known.told.outputs.get(key, {})
        has_more = any(v == v and n not in had for n, v in told.outputs.get(row, {}).items())
        return agree(known.told, key, told, row, formulas) and not has_more

    unmatched: dict[bytes, list[int]] = {}
    for key in np.flatnonzero(known.status >= OK).tolist():
        unmatched.setdefault(point_key(known.codes[key]), []).append(key)
    rows, duplicates, points = [], {}, list(map(point_key, codes))
    for row, point in enumerate(points):
        ids = unmatched.get(point, [])
        if (duplicate := next((key for key in ids if is_same(key, row)), None)) is None:
            rows.append(row)
        else:
            ids.remove(duplicate)
            duplicates[duplicate] = row
    if not noisy:
        _check_agreement(known, told, {row: points[row] for row in rows if not is_earlier[row]})
    return np.array(rows, dtype=np.int64), duplicates


def _check_agreement(known: Rows, told: Told, points: Mapping[int, bytes]) -> None:
    """Refuse a new row whose design has another result, in the run or in an earlier row."""
    counted = np.flatnonzero((known.standing == COUNTED) & (known.status == OK)).tolist()
    trial_at, row_at = {point_key(known.codes[key]): key for key in counted}, dict[bytes, int]()
    for row, point in points.items():
        if (key := trial_at.get(point)) is not None and not agree(known.told, key, told, row):
            raise ValueError(
                f"the table has another result for the design of trial {key}. If the earlier one "
                "was wrong, retract it first. If results vary, set noisy."
            )
        first = row if math.isnan(told.values[row]) else row_at.setdefault(point, row)
        if first != row and not agree(told, first, told, row):
            raise ValueError(
                f"its results {first + 1} and {row + 1} differ, and are of one design. Remove the "
                "wrong one. If results vary, set noisy."
            )


def completed(
    known: Rows, told: Told, duplicates: Mapping[int, int], needed: Collection[str]
) -> tuple[Rows, np.ndarray]:
    """Fill gaps in known results from their duplicates in `told`.

    Return all the rows, and the ids of those that changed. A `needed` output stays as it is, so
    that no failure becomes a success.
    """
    old, ids = known.told, []
    outputs, remarks, violations = dict(old.outputs), dict(old.remarks), old.violations.copy()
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
        said, note = remarks.get(key, Remarks()), told.remarks.get(row, Remarks()).note
        if has_note := note and not said.as_text():
            remarks[key] = said._replace(note=note)
        if more or len(gaps) or has_note:
            ids.append(key)
    whole = Told(old.values, violations, constraints, remarks, outputs)
    return known._replace(told=whole), np.array(ids, dtype=np.int64)


def agree(first: Told, row: int, second: Told, other: int, but: Collection[str] = ()) -> bool:
    """Return whether two results are equal in everything that both have, `but` some outputs."""
    ours, theirs = first.outputs.get(row, {}), second.outputs.get(other, {})
    shared = (ours.keys() & theirs.keys()).difference(but)
    pairs: list[tuple[Any, Any]] = [(ours[name], theirs[name]) for name in shared]
    value, again = first.values[row], second.values[other]
    if but and pairs:  # the value may rest on them, so only a failure counts
        value, again = np.isnan(value), np.isnan(again)
    pairs += zip(first.constraints[row], second.constraints[other])
    same_value = value == again or (math.isnan(value) and math.isnan(again))
    # A table may spell as a number what was told as text.
    return same_value and all(
        a == b for a, b in pairs if a == a and b == b and isinstance(a, str) == isinstance(b, str)
    )
