"""Changes to what a run has recorded. They work on a copy, so a refusal loses nothing."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._curve import Curve
from ..core._goal import without_misfits
from ..core._records import (
    ADDED,
    BARRED,
    COUNTED,
    DIVERGED,
    ENQUEUED,
    FAILED,
    OK,
    OUTSIDE,
    PENDING,
    QUEUED,
    RETRACTED,
    WITHDRAWN,
    Attempt,
    Rows,
)
from ..core._told import MISFIT, Told
from ..space._recoding import recode
from ..space.region._formula import inputs_of
from ..tables._table import some_of
from ..versions._versions import Versions
from ._question import Question, Wish, question_changes
from ._run import Run
from ._trials import NEEDS_POINTS, NO_IDS
from .proposals._warm_start import note_new_space


@contextmanager
def amending(run: Run) -> Iterator[Rows]:
    """Open a change to past results, and yield a copy of every trial to work on."""
    if run.file and not run.trials.has_points:
        run.file.serial = -1  # the file has them all
    with run.changing():
        if not run.trials.has_points:
            raise ValueError(NEEDS_POINTS)
        yield run.trials.rows()


def revise(
    run: Run, wish: Wish, fill: Mapping[str, Any], model: str | None = None, accept: Any = NO_IDS
) -> list[str]:
    """Change the question, declare the `model` "new" or the "same", or `accept` diverged trials.

    Return the changes in words.
    """
    with amending(run) as rows:
        old, question = run.question, wish.over(run.question)
        changes = question_changes(old, question)
        if question.goal.direction != old.goal.direction:
            question.goal.check_sigmas()
        added = {*question.space.names} - {*old.space.names}
        # A simulator must change to take a new variable, and `fill` says that it is still the same.
        versions = run.trials.versions
        versions = versions.without_code() if added and not run.ranking.is_mixed else versions
        versions, declared = _declared(run, run.intended_versions(versions=versions), model)
        if len(accept):
            for key in np.setdiff1d(accept, run.trials.where(run.trials.status == DIVERGED)):
                raise ValueError(f"Trial {key} cannot be accepted: it has not failed as diverged.")
            question = replace(question, accepted=run.ranking.largest_size(accept))
            changes.append(f"results of up to {question.accepted:.6g} in size have not diverged")
        if changes or versions.current.major != run.trials.versions.current.major:
            replace(run.settings, target=None).check_for(question.goal)
            question.space.facts = old.space.facts
            rows = carried_over(run, rows, old, question, versions, fill)
            changes += [f"{n} was {v!r} in earlier trials" for n, v in fill.items() if n in added]
            if question.goal.direction != old.goal.direction:
                run.configure(replace(run.settings, target=None))  # it was for the old goal
            if question_changes(Question(old.space), Question(question.space)):
                note_new_space(run.proposer.memory, old.space, question.space)
            run.question, run.trials.versions = replace(question, since=len(rows.ids)), versions
            run.rebuild(rows, rows.ids)
        if changes := changes + declared:
            run.trials.versions = versions
            run.log_revision("revise", "; ".join(changes))
    if wish.space or model:  # this process now knows what it is to evaluate
        run.obstacle = ""
    return changes


def _declared(run: Run, versions: Versions, model: str | None) -> tuple[Versions, list[str]]:
    """Return the versions with the model declared "new" or the "same", and words for any change."""
    trials = run.trials
    changes = list(run.ranking.conflicts(versions).values())
    ids = np.setdiff1d(trials.finished(), trials.superseded())
    has_results = (~np.isnan(trials.breach[ids]) & (trials.standing[ids] != RETRACTED)).any()
    if model == "new" and (has_results or trials.n_pending):
        return versions.as_new(bool(changes)), [": ".join(["a new model", *changes[-1:]])]
    if model == "same" and changes:
        return versions.as_same(), [f"a harmless change of the model: {'; '.join(changes)}"]
    if model == "same" and versions.current.major and not (len(ids) or trials.n_pending):
        return versions.as_previous(), ["the new model is taken back"]
    is_watched = run.expected is None and any(versions.current.fingerprint)
    if model == "same" and is_watched and has_results and not versions.trusts_next:
        return replace(versions, trusts_next=True), ["the next objective is the same model"]
    return versions, []


def carried_over(
    run: Run, rows: Rows, old: Question, new: Question, versions: Versions, fill: Mapping[str, Any]
) -> Rows:
    """Return the rows recoded and worked out for the `new` question, or raise if they cannot be."""
    rows = rows._replace(codes=recode(rows.codes, old.space, new.space, fill))
    stored = dict.fromkeys(name for outputs in rows.told.outputs.values() for name in outputs)
    if measured := sorted((new.formulas.keys() - old.formulas.keys()) & stored.keys()):
        raise ValueError(f"A formula would overwrite the results {measured}. Give it a new name.")
    told = _worked_out_again(rows, old, new, versions)
    is_current = versions.majors(rows.version) == versions.current.major
    results = np.flatnonzero(~np.isnan(told.violations) & (rows.standing != RETRACTED))
    if len(results) and bool(old.goal.objectives) != bool(new.goal.objectives):
        had = "named outputs" if old.goal.objectives else "a plain value"
        raise ValueError(f"This run's results have {had}, so direction must keep its form.")
    for name in new.goal.needed if is_current[results].any() else ():
        kinds = float if name in new.goal.names else (float, Curve)
        if not any(isinstance(outputs.get(name), kinds) for outputs in told.outputs.values()):
            raise ValueError(f"No result has a number for {name!r}. The outputs are {[*stored]}.")
    standing = run.standings(new, rows.codes, rows.standing)
    standing[~is_current & ~np.isin(rows.status, (QUEUED, ENQUEUED))] = OUTSIDE
    return _with_standing(rows._replace(told=told), standing)


def _with_standing(rows: Rows, standing: np.ndarray) -> Rows:
    """Return the rows with this standing, and with the open trials that it excludes withdrawn."""
    standing = np.where(rows.standing == RETRACTED, RETRACTED, standing)
    unwanted = (rows.status == QUEUED) | (rows.status < OK) & (standing != COUNTED)
    return rows._replace(status=np.where(unwanted, WITHDRAWN, rows.status), standing=standing)


def _worked_out_again(rows: Rows, old: Question, new: Question, versions: Versions) -> Told:
    """Return the results with the `new` question's formulas and misfit, and none that is stale."""
    stale = {name for name, text in new.formulas.items() if old.formulas.get(name, text) != text}
    for _ in new.formulas:  # and those that rest on them
        stale |= {name for name, text in new.formulas.items() if inputs_of(text) & stale}
    before, told = rows.told.outputs, without_misfits(rows.told) if old.goal.matches else rows.told
    kept = {
        row: {n: v for n, v in had.items() if n not in stale} for row, had in told.outputs.items()
    }
    told = new.with_formulas(rows.codes, told._replace(outputs=kept), versions, rows.version)
    told = new.goal.with_misfits(told)
    for row, outputs in told.outputs.items() if new.goal.matches else ():
        # A curve that fails only the new data is outside, so that `retry` does not erase it.
        was, now = before[row].get(MISFIT, 0.0), outputs.get(MISFIT)
        if isinstance(was, float) and isinstance(now, float) and math.isnan(now) > math.isnan(was):
            del outputs[MISFIT]
    return told


def resume(run: Run) -> None:
    """Take up the run's settings, and judge its trials by the cheap constraints that it has now."""
    region, run.stops.called_off = run.proposer.renew_region(), False
    with run.reading():
        trials = run.trials
        if not (region.has_code or BARRED in trials.standing):
            return
        ids = trials.where(np.isin(trials.standing, (COUNTED, BARRED)))
        ids = ids[ids >= trials.first_kept]
        before = trials.standing[ids]
        is_same = run.standings(run.question, trials.codes(ids), before) == before
        # Of the points that were not kept, only the best is known.
        leader = run.ranking.leader
        if is_same.all() and (leader is None or region.allows(run.ranking.leader_codes[None])[0]):
            return
    with amending(run) as rows:
        standing = run.standings(run.question, rows.codes, rows.standing)
        new = _with_standing(rows, np.where(rows.standing == OUTSIDE, OUTSIDE, standing))
        run.rebuild(new, new.ids)
        for kind, words in ((BARRED, "leave out"), (COUNTED, "let in")):
            if len(ids := np.flatnonzero((new.standing == kind) & (rows.standing != kind))):
                run.log_revision("revise", f"the cheap constraints {words} {listed(ids)}")


def retract(run: Run, ids: np.ndarray, marks: Mapping[int, int] = {}) -> np.ndarray:
    """Mark these results as wrong, and return the ids that were not retracted already."""
    with amending(run) as rows:
        run.trials.check_points(marks)
        for key in np.setdiff1d(ids, run.trials.finished()):
            raise ValueError(f"Trial {key} has no result to retract.")
        if len(ids := np.unique(ids[rows.standing[ids] != RETRACTED])):
            rows.standing[ids] = RETRACTED
            run.rebuild(rows, ids)
            run.log_revision("retract", listed(ids))
        return ids


def retry(run: Run, ids: np.ndarray | None, marks: Mapping[int, int] = {}) -> np.ndarray:
    """Open these trials again, or with None all that can be, and return their ids.

    They are those that have failed, and those that `nioptim ask` has handed out.
    """
    with amending(run) as rows:
        trials = run.trials
        trials.check_points(marks)
        failed, by_hand = trials.failures(), trials.by_hand()
        failed = failed[rows.origin[failed] != ADDED]
        ids = np.union1d(failed, by_hand) if ids is None else np.unique(ids)
        for key in np.setdiff1d(ids, [*failed, *by_hand]):
            reason = "it has not failed"
            if 0 <= key < trials.size and rows.status[key] >= FAILED:
                reason = "it was added, retracted, or left outside by a revision"
            raise ValueError(f"Trial {key} cannot be retried: {reason}.")
        if len(reopened := np.intersect1d(ids, failed)):
            rows.status[reopened] = PENDING
            for key in reopened.tolist():
                last = rows.attempts[key][-1]
                rows.attempts[key] += (Attempt(last.retry + 1, version=last.version),)
            run.rebuild(rows, reopened)  # which takes results only from finished rows
        for key in np.intersect1d(ids, by_hand).tolist():
            run.trials.amend_attempt(key, owner=0)
        if len(ids):
            run.log_revision("retry", listed(ids))
        return ids


def listed(ids: np.ndarray) -> str:
    return f"trial{'s' * (len(ids) > 1)} {some_of(ids.tolist(), 20)}"
