"""One run in memory: its trials, its proposer and its stops, changed under one lock."""

import os
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..core._checks import MOST_TRIALS, warn
from ..core._goal import WORST, Goal
from ..core._hooks import Algorithm, Context
from ..core._told import Told
from ..core._trial import Trial
from ..space._description import can_retire, retire
from ..space._space import Named, Space
from ..space.region._region import Region
from ..storage._rows import Revision, Rows
from ._identity import describe_method, question_changes
from ._models import Models, Parts, warning_of
from ._question import Question, Wish
from ._settings import Settings
from ._stops import Stops
from .proposals._proposer import Proposer
from .records import _amending, _crashes
from .records._trials import NEEDS_POINTS, NO_IDS, Trials, point_mark

EVALS_PER_DIMENSION = 1000
_MOST_COORDINATES = 10**8


class Run:
    storage: str | os.PathLike[str] | None = None
    folder: Path | None = None  # of the trials of the program that it is fit to
    study_parts: Parts | None = None  # the version in its study file, which may not have run yet

    def __init__(
        self,
        algorithm: Algorithm,
        settings: Settings,
        question: Question,
        default_budget: int,
        population_size: int,
    ) -> None:
        settings.check_for(question.goal)
        self.algorithm = algorithm
        self.began_as = describe_method(algorithm, population_size, settings.noisy)
        self.settings = settings
        self.question = question
        self.revisions: list[Revision] = []
        self.stops = Stops(settings, default_budget)
        self.population_size = population_size
        self._lock = threading.RLock()
        self._warned_of_gaps = False
        self._clear(Models())

    @staticmethod
    def begin(algorithm: Algorithm, settings: Settings, question: Question) -> "Run":
        space = question.space
        space.conditions.check()
        budget = EVALS_PER_DIMENSION * space.dim
        size = settings.population_size or algorithm._default_population_size(
            len(space.free), int(settings.max_evals or budget)
        )
        if size * space.dim > _MOST_COORDINATES:
            raise ValueError(
                f"population_size times the number of variables must be at most "
                f"{_MOST_COORDINATES:,}, not {size:,} times {space.dim:,}."
            )
        run = Run(algorithm, settings, question, budget, int(size))
        run.proposer.start()
        return run

    @property
    def space(self) -> Space:
        return self.question.space

    @property
    def goal(self) -> Goal:
        return self.question.goal

    def _clear(self, models: Models) -> None:
        settings, space = self.settings, self.space
        # On a box a repeat is the algorithm's own business: replacing it would change the papers'.
        distinct = not settings.noisy and (space.size > 0 or isinstance(space, Named))
        self.trials = Trials(self.question, models, distinct=distinct, noisy=bool(settings.noisy))
        self.trials.expected_points = self.stops.budget if settings.keep_points else 0
        context = Context(
            rng=np.random.default_rng(0),  # until the proposer starts, or loads
            dim=len(space.free),
            population_size=self.population_size,
            max_evals=self.stops.budget,
            used=0,
            generation=0,
            noisy=bool(settings.noisy),
            levels=space.levels[space.free],
            unordered=space.unordered[space.free],
            low=space.span.low[space.free],
            high=space.span.high[space.free],
            snap=space.snap_free,
            n_objectives=len(self.goal.aims),
        )
        self.proposer = Proposer(self.algorithm, settings, self.trials, context)

    def configure(self, settings: Settings) -> None:
        """Take up new settings. The stops heed them at once, and the rest on `resume`."""
        settings.check_for(self.goal)
        self.settings = self.stops.settings = self.proposer.settings = settings

    def resume(self) -> None:
        self.proposer.renew_region()
        self.stops.called_off = False

    # A stored run overrides the members from here to `_next_generation`.

    def reading(self) -> AbstractContextManager[Any]:
        return self._lock

    def _writing(self) -> AbstractContextManager[Any]:
        self.trials.changed.clear()
        return self._lock

    @contextmanager
    def _amending(self) -> Iterator[Rows]:
        with self._writing():
            if not self.trials.has_points:
                raise ValueError(NEEDS_POINTS)
            yield self.trials.rows()

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Mark the time that `fit` is at work on the open trials."""
        yield

    def _owner(self) -> int:
        return 0

    def _check_followed(self) -> None:
        """Raise if another process has made a revision that this one cannot evaluate."""

    def _unattended(self) -> np.ndarray:
        return self.trials.pending()

    def _unclaimed(self, ids: np.ndarray) -> np.ndarray:
        return ids

    def _next_generation(self) -> None:
        self.proposer.context.max_evals = self.stops.budget
        self.proposer.next_generation()

    def ask(self, count: int | None, *, one_by_one: bool = False) -> np.ndarray:
        with self._writing():
            self.proposer.context._one_by_one = one_by_one
            self.trials.models = self.intended_models()
            trials, parts = self.trials, [NO_IDS]
            if count and min(count, self.stops.budget - trials.n_asked) > MOST_TRIALS:
                raise ValueError(f"Ask for at most {MOST_TRIALS:,} trials at a time.")
            while not self.stops.at_once() and not self._closing():
                if not (trials.queue or len(trials.enqueued)):
                    self._next_generation()
                room = self.stops.budget - trials.n_asked
                if count is None:
                    return trials.hand_out(room, self._owner())
                parts.append(trials.hand_out(min(room, count), self._owner()))
                if not (count := count - len(parts[-1])):
                    break
            return np.concatenate(parts)

    def tell(self, ids: np.ndarray, told: Told, marks: Mapping[int, int] = {}) -> None:
        with self._writing():
            width = self.trials.constraints.shape[1]
            self.trials.check_points(marks)
            self.trials.finish(ids, told)
        self._warn_of_gaps(ids, width)

    def _warn_of_gaps(self, ids: np.ndarray, earlier_width: int) -> None:
        """Warn, once the results are safe, of any that lack constraints which others have."""
        trials = self.trials
        if self._warned_of_gaps or not (width := trials.constraints.shape[1]):
            return
        ids = ids if width == earlier_width else trials.finished()
        if len(short := ids[np.isnan(trials.constraints[ids, -1]) & (trials.cost[ids] < WORST)]):
            self._warned_of_gaps = True
            warn(
                f"Trial {short[0]} has no constraints, or fewer than the {width} of other results. "
                "What is missing counts as met, so it may pass for feasible. Give every margin "
                "each time, or None for a failure."
            )

    def check(self, ids: np.ndarray, told: Told) -> Told:
        """Raise what `tell` would, for results of the wrong form."""
        with self._lock:
            return self.trials.read(ids, told)

    def add(self, x: Any, told: Told) -> None:
        with self._writing():
            width = self.trials.constraints.shape[1]
            self._add(self.space.codes(x)[None], told)
        self._warn_of_gaps(np.array([self.trials.size - 1]), width)

    def add_new(
        self,
        space: Space,
        codes: np.ndarray,
        told: Told,
        refusals: Mapping[int, Exception],
        retired: dict[str, list[Any]],
    ) -> tuple[int, int]:
        """Add the results that the run lacks, unless one has a refusal, and complete the others.

        Return the count of each. `retired` are the choices outside the space that `codes` refer to.
        """
        with self._amending() as known:
            if space is not self.space or not can_retire(retired, space):
                raise ValueError("the run was revised while the table was read. Try again.")
            width = self.trials.constraints.shape[1]
            rows, twins = _amending.new_rows(known, codes, told, self.settings.noisy)
            for row in filter(refusals.__contains__, rows.tolist()):
                raise refusals[row]
            retire(retired, space)
            whole, completed = _amending.completed(
                known, told, twins, self.goal.names + self.goal.matched
            )
            if len(completed):
                self._replace(whole, completed)
                self._record("add_table", f"more columns for {_listed(completed)}")
            if len(rows):
                self._add(codes[rows], told.take(rows))
                self._record("add_table", f"trials {len(known.ids)} to {self.trials.size - 1}")
                if not self.trials.n_generations:  # so that the first generation builds on them
                    self.proposer.forget()
        self._warn_of_gaps(np.arange(len(known.ids), self.trials.size), width)
        return len(rows), len(completed)

    def _add(self, codes: np.ndarray, told: Told) -> None:
        # A point that breaks a cheap constraint must not pass for the best feasible one.
        violations = Region(self.settings.constraints, self.space).violations(codes)
        self.trials.models = self.intended_models()
        self.trials.add(codes, told._replace(violations=told.violations + violations))

    def enqueue(self, space: Space, codes: np.ndarray) -> np.ndarray:
        """Put the user's designs before all others, and return their ids."""
        with self._writing():
            if space is not self.space:
                raise ValueError("The run was revised while the designs were read. Try again.")
            region = Region(self.settings.constraints, space, self.question.rules)
            for row in np.flatnonzero(region.violations(codes) > 0).tolist():
                raise ValueError(f"The design {space.named(codes[row])} breaks a constraint.")
            self.trials.enqueue(codes)
            return np.arange(self.trials.size - len(codes), self.trials.size)

    def use_model(self, parts: Parts, ids: np.ndarray = NO_IDS) -> None:
        """Record that these open trials, and later ones, are evaluated with this version."""
        with self._lock:
            models, self.study_parts = self.trials.models, self.study_parts and parts
            if models.using(parts) == models and (self.trials.version[ids] == models.in_use).all():
                return
            with self._writing():
                self._check_followed()
                trials, ids = self.trials, self.trials.still_open(ids)
                trials.models = trials.models.using(parts)
                trials.version[ids] = trials.models.in_use
                trials.changed.append(ids)

    def intended_models(self) -> Models:
        """Return the models, with any study file's version in use."""
        models = self.trials.models
        return models if self.study_parts is None else models.using(self.study_parts)

    def model_warnings(self) -> list[str]:
        return warning_of(self.trials.model_changes(self.intended_models()))

    def revise(self, wish: Wish, fill: Mapping[str, Any], model: str | None = None) -> list[str]:
        """Change the question, or declare the `model` "new" or the "same". Return what differs."""
        with self._amending() as rows:
            question, (models, declared) = wish.over(self.question), self._declared(model)
            changes = question_changes(self.question, question)
            if changes or models.current != self.trials.models.current:
                replace(self.settings, target=None).check_for(question.goal)
                question.space.facts = self.space.facts
                Region(self.settings.constraints, question.space)  # they must still fit it
                rows = _amending.revised(rows, self.question, question, models, fill)
                changes += [
                    f"{n} was {v!r} in earlier trials"
                    for n, v in fill.items()
                    if n not in self.space.names
                ]
                if question.goal.direction != self.goal.direction:
                    self.configure(replace(self.settings, target=None))  # it was for the old one
                if question_changes(Question(self.space), Question(question.space)):
                    self.proposer.memory.new_space = True
                self.question, self.trials.models = replace(question, since=len(rows.ids)), models
                self._replace(rows, rows.ids)
            if changes := changes + declared:
                self.trials.models = models
                self._record("revise", "; ".join(changes))
            return changes

    def _declared(self, model: str | None) -> tuple[Models, list[str]]:
        """Return the models after a declaration, and words for it; none if it changes nothing."""
        trials, models = self.trials, self.intended_models()
        changes = "; ".join(trials.model_changes(models))
        if model == "same" and changes:
            return models.as_same(), [f"a harmless change of the model: {changes}"]
        if model == "new" and (trials.best is not None or trials.n_pending):
            return models.as_new(bool(changes)), ["a new model" + f": {changes}" * bool(changes)]
        return models, []

    def retract(self, ids: np.ndarray, marks: Mapping[int, int] = {}) -> np.ndarray:
        """Return those that were not retracted before."""
        with self._amending() as before:
            self.trials.check_points(marks)
            rows = _amending.retracted(before, ids)
            if len(ids := rows.ids[rows.standing != before.standing]):
                self._replace(rows, ids)
                self._record("retract", _listed(ids))
            return ids

    def retry(self, ids: np.ndarray | None, marks: Mapping[int, int] = {}) -> np.ndarray:
        with self._amending() as rows:
            self.trials.check_points(marks)
            if len(ids := _amending.retriable(self.trials, ids)):
                self._replace(_amending.reopened(rows, ids), ids)
                self._record("retry", _listed(ids))  # whole: a program's tickets count these
            return ids

    def _replace(self, rows: Rows, changed: np.ndarray) -> None:
        """Start again from these rows, which the algorithm is to learn anew."""
        saved = self.proposer.dump()
        self._clear(self.trials.models)
        self.trials.merge(rows)
        self.trials.changed.append(changed)
        self.proposer.load(saved)
        self.proposer.forget()

    def _record(self, kind: str, change: str) -> None:
        time = datetime.now(UTC).isoformat(timespec="seconds")
        self.revisions.append(Revision(time, len(self.trials.finished()), kind, change))

    def pending(self) -> list[Trial]:
        with self.reading():
            return self.as_trials(self._unattended())

    def adopt(self, workers: int, *, running: Collection[int] = ()) -> np.ndarray:
        """Take over the open trials that no other process is running, suspects first."""
        with self._writing():
            trials = self.trials
            if not len(ids := self._unclaimed(np.setdiff1d(self._unattended(), list(running)))):
                return NO_IDS
            _crashes.count_orphans(trials, ids, self._owner(), workers)
            return trials.most_crashed_first(trials.hold(ids.astype(np.int64), self._owner()))

    def count_crash(self, ids: np.ndarray) -> None:
        """Hear that a worker has died while these trials were with it."""
        with self._writing():
            _crashes.count_deaths(self.trials, ids)

    def as_trials(self, ids: np.ndarray) -> list[Trial]:
        with self._lock:
            trials, space = [], self.space
            for key, codes in zip(ids.tolist(), self.trials.codes(ids)):
                x = space.x(codes)
                trials.append(
                    Trial(key, x, tuple(n for n in space.conditions.allowed if n not in x))
                )
                vars(trials[-1])["_mark"] = point_mark(codes)
            return trials

    def _closing(self) -> str | None:
        return self.stops.after_generation(self.trials, self.proposer.memory.exhausted)

    def stop_reason(self) -> str | None:
        """Say why the run has ended, as far as memory knows."""
        trials = self.trials
        reason = (None if trials.n_pending else self._closing()) or self.stops.at_once()
        hopeless = reason and trials.best is None and 0 < trials.n_told <= len(trials.failures())
        return "all_failed" if hopeless else reason


def _listed(ids: np.ndarray) -> str:
    return f"trial{'s' * (len(ids) > 1)} {', '.join(map(str, ids.tolist()))}"
