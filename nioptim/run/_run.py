"""One run: its question, its records and its proposer, in memory and perhaps in a file too."""

import os
import shlex
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..core._checks import MOST_COORDINATES, MOST_TRIALS
from ..core._goal import Goal
from ..core._hooks import Algorithm, Demand
from ..core._records import (
    ADDED,
    BARRED,
    BY_HAND,
    COUNTED,
    ENQUEUED,
    FAILED,
    GIVEN,
    OUTSIDE,
    SUCCEEDED,
    UNSUCCESSFUL,
    Attempt,
    Revision,
    Rows,
)
from ..core._told import Told
from ..core._trial import Trial
from ..space._description import restore_retired
from ..space._literals import has_labels
from ..space._space import Named, Space
from ..space.region._region import Region
from ..storage._presence import Presence
from ..storage._run_file import Contents, RunFile, StorageError
from ..versions._fingerprint import Fingerprint
from ..versions._versions import Versions, advice_on, load_versions
from . import _results
from ._question import Question, question_changes, restore_question, stored_question
from ._ranking import Ranking
from ._settings import Settings, Stops, describe_method
from ._trials import NO_IDS, Trials, point_key, point_mark
from .proposals._proposer import Proposer

_NEW_MODEL = "it has a new model"


def path_from(start: Path, path: str | Path) -> str:
    with suppress(ValueError):  # it is on another drive
        return os.path.relpath(os.path.realpath(path), os.path.realpath(start))
    return str(path)


_ANY_WORKERS = Demand()


class Run:
    """Hands out trials and takes in their results.

    With a `file`, each change is one transaction, which first reads what other processes have done.
    """

    expected: Fingerprint | None = None  # of a study file's simulator, which may not have run yet

    def __init__(
        self,
        algorithm: Algorithm,
        settings: Settings,
        question: Question,
        default_budget: int,
        population_size: int,
        file: RunFile | None = None,
    ) -> None:
        settings.check_for(question.goal)
        self.algorithm, self.settings, self.question = algorithm, settings, question
        self.began_as = describe_method(algorithm, population_size, settings.noisy)
        self.population_size, self.stops = population_size, Stops(settings, default_budget)
        self.revisions: list[Revision] = []
        self.file, self.storage = file, file and file.given
        self.home = file.path.parent if file else Path()  # where attempts' folders are sought from
        self.presence = Presence(file.path) if file else None
        self.needs_constraints = False  # whether the file's run has Python functions as constraints
        self._lock, self._is_changing, self._has_proposed = threading.RLock(), False, False
        self._options: dict[str, Any] = {}  # as they were last read
        self.obstacle = ""  # why another process's revision stops this one from evaluating
        self._x0_is_new = file is not None
        self._clear(Versions())
        with self.reading():
            # A script that is run again gives these a second time, and they are not repeated.
            self.held = self.trials.where(np.isin(self.trials.origin, (GIVEN, ADDED)))

    @property
    def space(self) -> Space:
        return self.question.space

    @property
    def goal(self) -> Goal:
        return self.question.goal

    @property
    def target(self) -> str:
        """What the command calls this run, or "" if it is in memory."""
        return "STUDY" if self.expected else shlex.quote(str(self.storage)) if self.file else ""

    def _clear(self, versions: Versions) -> None:
        """Replace the trials and the proposer with empty ones, for the current question."""
        settings, space, noisy = self.settings, self.space, bool(self.settings.noisy)
        # Repeats stay on a box, since replacing them would change the published algorithms.
        distinct = not noisy and (space.size > 0 or isinstance(space, Named))
        self.trials = Trials(self.question, versions, distinct, noisy)
        self.trials.expected_points = self.stops.budget if settings.keep_points else 0
        self.ranking = Ranking(self.trials)
        size, budget = self.population_size, self.stops.budget
        self.proposer = Proposer(self.algorithm, settings, self.ranking, size, budget)

    def configure(self, settings: Settings) -> None:
        """Apply new settings: to the stops at once, and to the cheap constraints on resuming."""
        settings.check_for(self.goal)
        self._x0_is_new |= settings.x0 is not self.settings.x0
        self.settings = self.stops.settings = self.proposer.settings = settings

    # Reading and changing the records.

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Return a context in which the trials are up to date and no other thread changes them."""
        with self._lock:
            if self.file and not self._is_changing:
                self._follow(self.file, self.file.read())
            yield

    def changing(self) -> AbstractContextManager[Any]:
        """Return a context for one change, which a file takes whole or not at all. It may nest."""
        if self.file:
            return self._transaction(self.file)
        self.trials.changed.clear()
        return self._lock

    @contextmanager
    def _transaction(self, file: RunFile) -> Iterator[None]:
        with self._lock:
            if self._is_changing:
                yield
                return
            before = None
            try:
                with file.changing() as (news, save):
                    self._follow(file, news)
                    before, count = (self.question, self.trials.versions), len(self.revisions)
                    self._is_changing, self._has_proposed = True, False
                    yield
                    if self.trials.changed or self.trials.versions != before[1]:
                        save(self._changes(self.revisions[count:]))
            except BaseException:
                if before:
                    self.question, self.trials.versions = before
                    if self.trials.changed:  # so read it all again
                        file.serial = -1
                raise
            finally:
                self._is_changing = False

    def _changes(self, revisions: Sequence[Revision]) -> Contents:
        ids = np.array(sorted({key for part in self.trials.changed for key in part.tolist()}), int)
        return Contents(
            self.options(),
            self.question.describe() if revisions else None,
            revisions,
            self.trials.rows(ids) if len(ids) else None,
            self.proposer.dump() if self._has_proposed or revisions else None,
        )

    def options(self) -> dict[str, Any]:
        """Return the settings that may change when a run is resumed, and that `load` restores."""
        settings = self.settings
        return {
            "max_evals": max(self.stops.budget, self._options.get("max_evals", 0)),
            "cheap_constraints": self.needs_constraints or self.proposer.region.has_code,
            "target": None if settings.target is None else float(settings.target),
            "patience": None if settings.patience is None else int(settings.patience),
            "on_error": settings.on_error,
            "versions": self.trials.versions.dump(),
        }

    def _follow(self, file: RunFile, news: Contents) -> None:
        """Take in what the file holds that this run does not yet."""
        serial, file.serial = file.serial, -1  # until it has, whatever interrupts it
        if news.options is not self._options:
            with file.reading_settings():
                versions = load_versions(news.options["versions"])
                self.stops.default_budget = int(news.options["max_evals"])
                self.needs_constraints = bool(news.options["cheap_constraints"])
            if self._options and versions.current.major != self.trials.versions.current.major:
                self.obstacle = _NEW_MODEL
            self.trials.versions, self._options = versions, news.options
        if news.identity is not None:
            with file.reading_settings():
                self._follow_question(news.identity)
            self.revisions = list(news.revisions)
            self._clear(self.trials.versions)
            self.proposer.prepare()
        if (rows := news.rows) is not None:
            size, n_versions = self.trials.size, len(self.trials.versions.known)
            if rows.ids[0] < 0 or rows.ids[-1] >= size + np.sum(rows.ids >= size):
                raise file.damaged("a trial is missing")
            is_known = 0 <= rows.version.min() <= rows.version.max() < n_versions
            if not is_known or rows.codes.shape[1] != self.space.dim:
                raise file.damaged("a trial is unreadable")
            self.ranking.judge(self.trials.merge(rows))
        if news.state is not None:
            try:
                self.proposer.load(news.state)
            except Exception:  # whatever is wrong with the state, the trials are still good
                self.proposer.forget(damaged=True)
        self.trials.changed.clear()
        file.serial = serial

    def _follow_question(self, identity: dict[str, Any]) -> None:
        """Adopt the file's question, which another process may have revised."""
        stored, same_space = stored_question(identity), restore_question(identity, self.space)
        if not question_changes(stored, same_space):
            restore_retired(identity["space"], self.space)
            self.question = same_space
            return
        if new := [name for name in stored.space.names if name not in self.space.names]:
            self.obstacle = f"it has the new variables {new}"
        elif any(has_labels(getattr(axis, "choices", ())) for axis in stored.space.axes):
            self.obstacle = "its choices are objects that no file can hold"
        if stored.goal.several:  # the revision has cleared the file's target
            self.configure(replace(self.settings, target=None))
        self.question = stored

    def rebuild(self, rows: Rows, changed: np.ndarray) -> None:
        """Replace the trials with `rows`, and have the algorithm restart from them."""
        saved = self.proposer.dump()
        self._clear(self.trials.versions)
        self.ranking.judge(self.trials.merge(rows))
        self.trials.changed = [changed]
        self.proposer.load(saved)
        self.proposer.forget()

    def log_revision(self, kind: str, change: str) -> None:
        when = datetime.now(UTC).isoformat(timespec="seconds")
        self.revisions.append(Revision(when, len(self.trials.finished()), kind, change))
        self.trials.changed.append(NO_IDS)

    # The simulator's version, and the question that trials must answer.

    def intended_versions(
        self, seen: Fingerprint | None = None, versions: Versions | None = None
    ) -> Versions:
        """Return the versions with this simulator in use, or else with the study file's, if any."""
        versions, seen = versions or self.trials.versions, seen or self.expected
        known = versions.current.fingerprint
        if seen is None or (seen.over(known) == known and not versions.trusts_next):
            return versions
        return versions.using(seen, self.ranking.evidence(versions))

    def use(self, seen: Fingerprint | None = None) -> None:
        """Give new trials this simulator's version. Refuse if results are of one that differs."""
        with self.changing():
            if seen and self.expected:
                seen = self.expected = seen.over(self.expected)
            if self.obstacle == _NEW_MODEL:  # or the old one's result would pass for the new one's
                self._check_followed()
            versions = self.intended_versions(seen)
            if conflicts := self.ranking.conflicts(versions):
                raise (StorageError if self.file else ValueError)(advice_on(conflicts, self.target))
            self.trials.versions = versions

    def _check_followed(self) -> None:
        if self.obstacle:
            raise StorageError(
                f"Another process has revised the run in {self.storage}, and {self.obstacle}. "
                "Results can still be told here. For more trials, restart with the new question."
            )

    def standings(self, question: Question, codes: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return whether these points answer a question, given what was known of them `before`."""
        is_inside = question.admits(codes)
        is_allowed = (before == COUNTED) | (not self.needs_constraints)
        if region := Region(self.settings.constraints, question.space):
            is_allowed[is_inside] = region.allows(codes[is_inside])
        return np.where(is_inside, np.where(is_allowed, COUNTED, BARRED), OUTSIDE)

    # Asking and telling.

    def token(self, by_hand: bool = False) -> int:
        """Return the owner that marks an attempt as this process's; 0 without a file."""
        self._check_followed()
        return BY_HAND if by_hand else self.presence.token() if self.presence else 0

    def ask(
        self, count: int | None, demand: Demand = _ANY_WORKERS, by_hand: bool = False
    ) -> np.ndarray:
        """Hand out up to `count` trials, or with None the rest of a generation; return the ids."""
        with self.changing():
            trials, stops, parts = self.trials, self.stops, [NO_IDS]
            if self.expected or len(trials.versions.known) > 1:
                self.use()
            limit = min(MOST_TRIALS, MOST_COORDINATES // self.space.dim)
            if count and min(count, stops.budget - trials.n_asked) > limit:
                raise ValueError(f"Ask for at most {limit:,} trials at a time.")
            if self._x0_is_new and trials.n_asked < stops.budget:
                self._enqueue_x0()
            while not (stops.at_once() or self._stop_after_generation()):
                if not (trials.queue or len(trials.enqueued)):
                    self._next_generation(demand._replace(workers=count) if count else demand)
                most = min(stops.budget - trials.n_asked, count or stops.budget)
                ids = trials.hand_out(most, self.token(by_hand))
                if count is None:
                    return ids
                parts.append(ids)
                if not (count := count - len(ids)):
                    break
            return np.concatenate(parts)

    def _next_generation(self, demand: Demand) -> None:
        if self.needs_constraints and not self.proposer.region.has_code:
            raise ValueError(
                f"The run in {self.storage} has cheap constraints, which no file can hold. "
                "To go on with it, pass them again as constraints=."
            )
        self._has_proposed, self.proposer.context.max_evals = True, self.stops.budget
        self.proposer.context._demand = demand
        self.trials.changed.append(NO_IDS)
        self.proposer.next_generation()

    def _enqueue_x0(self) -> None:
        """Enqueue those points of a resumed run's `x0` that it has neither tried nor planned."""
        trials = self.trials
        if self.settings.x0 is not None and trials.has_points:
            try:
                x0 = self.space.many_codes(self.settings.x0)
            except ValueError:
                if not self.question.since:  # or else a revision has left it behind
                    raise
                x0 = np.empty((0, self.space.dim))
            planned = [*trials.codes(np.arange(trials.size)), *self.proposer.memory.x0]
            known = set(map(point_key, planned))
            is_new = [point_key(row) not in known for row in x0]
            x0 = x0.compress(is_new, axis=0)
            if self.proposer.has_proposed or len(trials.superseded()):
                self.enqueue(x0[self.proposer.region.violations(x0) == 0])
            elif len(x0):  # the first generation is still to come, and will begin with them
                self.proposer.forget()
        self._x0_is_new = False

    def enqueue(self, codes: np.ndarray) -> np.ndarray:
        """Queue designs ahead of all proposals, and return their ids."""
        trials = self.trials
        ids = trials.append(codes, trials.n_generations)  # as a generation of their own
        trials.status[ids], trials.origin[ids] = ENQUEUED, GIVEN
        trials.standing[ids] = self.standings(self.question, codes, np.full(len(ids), OUTSIDE))
        trials.recount()
        return ids

    def tell(
        self,
        ids: np.ndarray,
        told: Told,
        marks: Mapping[int, int] = {},
        seconds: float | None = None,
    ) -> None:
        """Record all the results, or none. `marks` are checksums of the trials' points, by id.

        `seconds` is how long each took; by default, the time since it was handed out.
        """
        with self.changing():
            trials, now = self.trials, time.time()
            trials.check_points(marks)
            ids, told, n_open = _results.first_results(self.ranking, ids, told)
            trials.enter(ids, told)
            self.ranking.judge(ids)
            trials.n_pending, trials.n_told = trials.n_pending - n_open, trials.n_told + len(ids)

            def ended(open: Attempt) -> Attempt:
                taken = now - (open.started or now) if seconds is None else seconds
                return Attempt._make((*open[:3], now - taken, taken, SUCCEEDED, *open[6:]))

            trials.change_attempts(ids, ended)
            self.note_endings(ids, told)

    def note_endings(self, ids: np.ndarray, told: Told) -> None:
        """Give the last attempts at trials that have just been judged their reasons and folders."""
        trials = self.trials
        for row, key in enumerate(ids.tolist()) if trials.remarks else ():
            if row in told.remarks and (folder := told.remarks[row].folder):
                added = Attempt(version=trials.versions.in_use, ending=SUCCEEDED)
                trials.attempts[key] = trials.attempts[key] or (added,)
                trials.amend_attempt(key, folder=self.relative(folder))
            if trials.status[key] >= FAILED and trials.attempts[key]:
                trials.amend_attempt(key, ending=UNSUCCESSFUL, reason=trials.remarks[key].reason)

    def relative(self, folder: str | Path) -> str:
        """Return a folder as an attempt records it, so that it can move with the run's file."""
        return path_from(self.home, folder) if self.file else str(folder)

    def as_trials(self, ids: np.ndarray) -> list[Trial]:
        with self._lock:
            trials, space = [], self.space
            for key, codes in zip(ids.tolist(), self.trials.codes(ids)):
                x, optional = space.x(codes), space.conditions.allowed
                trials.append(Trial(key, x, tuple(name for name in optional if name not in x)))
                vars(trials[-1])["_mark"] = point_mark(codes)
            return trials

    def _stop_after_generation(self) -> str | None:
        return self.stops.after_generation(self.ranking, self.proposer.memory.exhausted)

    def stop_reason(self) -> str | None:
        """Return why the run has ended, or None. A stored run's file is not read again."""
        trials = self.trials
        reason = None if trials.n_pending else self._stop_after_generation()
        reason = reason or self.stops.at_once()
        has_failed = self.ranking.leader is None and 0 < trials.n_told <= len(trials.failures())
        return "all_failed" if reason and has_failed else reason
