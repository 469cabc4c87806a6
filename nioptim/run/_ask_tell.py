"""Asking and telling: a run's trials, proposer and stops, changed under one lock."""

import os
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core._checks import MOST_TRIALS, warn
from ..core._goal import WORST, Goal
from ..core._hooks import Algorithm, Context
from ..core._told import Told
from ..core._trial import Trial
from ..space._space import Named, Space
from ..space.region._region import Region
from ..storage._rows import Revision
from ._identity import describe_method
from ._models import Models, Parts
from ._question import Question
from ._settings import Settings
from ._stops import Stops
from .proposals._proposer import Proposer
from .records import _crashes
from .records._trials import NO_IDS, Trials, point_mark


class AskTell:
    """Hands out trials and takes in results. `Run` adds the changes to past results."""

    storage: str | os.PathLike[str] | None = None
    folder: Path | None = None  # where a `Command` keeps its trials' folders
    study_parts: Parts | None = None  # the study file's model version, which may not have run yet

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
        self._warned_of_constraints = False
        self._clear(Models())

    @property
    def space(self) -> Space:
        return self.question.space

    @property
    def goal(self) -> Goal:
        return self.question.goal

    def _clear(self, models: Models) -> None:
        """Replace the trials and the proposer with empty ones, for the current question."""
        settings, space = self.settings, self.space
        # Repeats stay on a box, since replacing them would change the published algorithms.
        distinct = not settings.noisy and (space.size > 0 or isinstance(space, Named))
        self.trials = Trials(self.question, models, distinct=distinct, noisy=bool(settings.noisy))
        self.trials.expected_points = self.stops.budget if settings.keep_points else 0
        context = Context(
            rng=np.random.default_rng(0),  # a placeholder until the proposer starts or loads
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
        """Apply new settings: to the stops at once, and to the cheap constraints on `resume`."""
        settings.check_for(self.goal)
        self.settings = self.stops.settings = self.proposer.settings = settings

    def resume(self) -> None:
        self.proposer.renew_region()
        self.stops.called_off = False

    # A stored run overrides the members from here to `_next_generation`.

    def reading(self) -> AbstractContextManager[Any]:
        """Return a context in which the trials are up to date and no other thread changes them."""
        return self._lock

    def _writing(self) -> AbstractContextManager[Any]:
        """Return a context in which to make one change."""
        self.trials.changed.clear()
        return self._lock

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Return a context that lasts while `fit` is evaluating the open trials."""
        yield

    def _owner(self) -> int:
        """Return the token that marks a trial as this process's; 0 without storage."""
        return 0

    def _unattended(self) -> np.ndarray:
        """Return the ids of the open trials that no other live process holds."""
        return self.trials.pending()

    def _unclaimed(self, ids: np.ndarray) -> np.ndarray:
        """Return `ids` without the trials that another process has claimed through `pending`."""
        return ids

    def _next_generation(self) -> None:
        self.proposer.context.max_evals = self.stops.budget
        self.proposer.next_generation()

    def ask(self, count: int | None, *, one_by_one: bool = False) -> np.ndarray:
        """Hand out up to `count` trials, or with None the rest of a generation; return the ids."""
        with self._writing():
            self.proposer.context._one_by_one = one_by_one
            self.trials.models = self.intended_models()
            trials, parts = self.trials, [NO_IDS]
            if count and min(count, self.stops.budget - trials.n_asked) > MOST_TRIALS:
                raise ValueError(f"Ask for at most {MOST_TRIALS:,} trials at a time.")
            while not self.stops.at_once() and not self._stop_after_generation():
                if not (trials.queue or len(trials.enqueued)):
                    self._next_generation()
                remaining = self.stops.budget - trials.n_asked
                if count is None:
                    return trials.hand_out(remaining, self._owner())
                parts.append(trials.hand_out(min(remaining, count), self._owner()))
                if not (count := count - len(parts[-1])):
                    break
            return np.concatenate(parts)

    def tell(self, ids: np.ndarray, told: Told, marks: Mapping[int, int] = {}) -> None:
        """Record all the results, or none. `marks` are checksums of the trials' points, by id."""
        with self._writing():
            width = self.trials.constraints.shape[1]
            self.trials.check_points(marks)
            self.trials.finish(ids, told)
        self._warn_of_missing_constraints(ids, width)

    def _warn_of_missing_constraints(self, ids: np.ndarray, earlier_width: int) -> None:
        """Warn, once in a run, of a result that has fewer constraints than others."""
        trials = self.trials
        if self._warned_of_constraints or not (width := trials.constraints.shape[1]):
            return
        ids = ids if width == earlier_width else trials.finished()
        if len(short := ids[np.isnan(trials.constraints[ids, -1]) & (trials.cost[ids] < WORST)]):
            self._warned_of_constraints = True
            warn(
                f"Trial {short[0]} has no constraints, or fewer than the {width} of other results. "
                "What is missing counts as met, so it may pass for feasible. Give every margin "
                "each time, or None for a failure."
            )

    def check(self, ids: np.ndarray, told: Told) -> Told:
        """Return the results as `tell` would read them, or raise if they have the wrong form."""
        with self._lock:
            return self.trials.read(ids, told)

    def add(self, x: Any, told: Told) -> None:
        with self._writing():
            width = self.trials.constraints.shape[1]
            self._add(self.space.codes(x)[None], told)
        self._warn_of_missing_constraints(np.array([self.trials.size - 1]), width)

    def _add(self, codes: np.ndarray, told: Told) -> None:
        # A point that breaks a cheap constraint must not count as feasible.
        violations = Region(self.settings.constraints, self.space).violations(codes)
        self.trials.models = self.intended_models()
        self.trials.add(codes, told._replace(violations=told.violations + violations))

    def enqueue(self, space: Space, codes: np.ndarray) -> np.ndarray:
        """Queue the user's designs ahead of all proposals, and return their ids."""
        with self._writing():
            if space is not self.space:
                raise ValueError("The run was revised while the designs were read. Try again.")
            region = Region(self.settings.constraints, space, self.question.rules)
            for row in np.flatnonzero(region.violations(codes) > 0).tolist():
                raise ValueError(f"The design {space.named(codes[row])} breaks a constraint.")
            self.trials.enqueue(codes)
            return np.arange(self.trials.size - len(codes), self.trials.size)

    def intended_models(self) -> Models:
        """Return the models for new trials: with the study file's version in use, if any."""
        models = self.trials.models
        return models if self.study_parts is None else models.using(self.study_parts)

    def pending(self) -> list[Trial]:
        with self.reading():
            return self.as_trials(self._unattended())

    def adopt(self, workers: int, *, running: Collection[int] = ()) -> np.ndarray:
        """Take over the open trials that no other process is running.

        Return their ids, those with the most crashes first.
        """
        with self._writing():
            trials = self.trials
            if not len(ids := self._unclaimed(np.setdiff1d(self._unattended(), list(running)))):
                return NO_IDS
            _crashes.count_owner_crash(trials, ids, self._owner(), workers)
            return trials.most_crashed_first(trials.hold(ids.astype(np.int64), self._owner()))

    def count_crash(self, ids: np.ndarray) -> None:
        """Record that a worker crashed while it held these trials."""
        with self._writing():
            _crashes.count_worker_crash(self.trials, ids)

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

    def _stop_after_generation(self) -> str | None:
        return self.stops.after_generation(self.trials, self.proposer.memory.exhausted)

    def stop_reason(self) -> str | None:
        """Return why the run has ended, or None. A stored run's file is not read again."""
        trials = self.trials
        reason = None if trials.n_pending else self._stop_after_generation()
        reason = reason or self.stops.at_once()
        all_failed = reason and trials.best is None and 0 < trials.n_told <= len(trials.failures())
        return "all_failed" if all_failed else reason
