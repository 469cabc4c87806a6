"""One run in memory: asking and telling, and amending what it has recorded."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..core._hooks import Algorithm
from ..core._told import Told
from ..space._description import can_retire, retire
from ..space._space import Space
from ..space.region._region import Region
from ..storage._rows import Revision, Rows
from ._ask_tell import AskTell
from ._identity import question_changes
from ._models import Parts, warning_of
from ._question import Question, Wish
from ._settings import Settings
from .records import _amending
from .records._trials import NEEDS_POINTS, NO_IDS

EVALS_PER_DIMENSION = 1000
_MOST_COORDINATES = 10**8


class Run(AskTell):
    """Adds to `AskTell` what changes past results: tables, revisions, retractions and retries."""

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

    # A stored run overrides the next two.

    @contextmanager
    def _amending(self) -> Iterator[Rows]:
        """Open a change to past results, and yield a copy of every trial to work on."""
        with self._writing():
            if not self.trials.has_points:
                raise ValueError(NEEDS_POINTS)
            yield self.trials.rows()

    def _check_followed(self) -> None:
        """Raise if another process has made a revision that this one cannot evaluate."""

    def add_new(
        self,
        space: Space,
        codes: np.ndarray,
        told: Told,
        refusals: Mapping[int, Exception],
        retired: dict[str, list[Any]],
    ) -> tuple[int, int]:
        """Add the results that the run lacks, and fill in missing columns of those it has.

        Return the count of each. If a new row has an error in `refusals`, raise it and add nothing.
        `retired` are the choices outside the space that `codes` refer to.
        """
        with self._amending() as known:
            if space is not self.space or not can_retire(retired, space):
                raise ValueError("the run was revised while the table was read. Try again.")
            width = self.trials.constraints.shape[1]
            noisy, superseded = self.settings.noisy, set(self.trials.superseded().tolist())
            rows, duplicates = _amending.new_rows(
                known, codes, told, noisy, superseded, self.question.formulas
            )
            for row in filter(refusals.__contains__, rows.tolist()):
                raise refusals[row]
            retire(retired, space)
            whole, completed = _amending.completed(
                known, told, duplicates, self.goal.names + self.goal.matched
            )
            if len(completed):
                self._replace(whole, completed)
                self._log_revision("add_table", f"more columns for {_listed(completed)}")
            if len(rows):
                self._add(codes[rows], told.take(rows))
                first, last = len(known.ids), self.trials.size - 1
                self._log_revision("add_table", f"trials {first} to {last}")
                if not self.proposer.has_proposed:  # so that the first generation builds on them
                    self.proposer.forget()
        self._warn_of_missing_constraints(np.arange(len(known.ids), self.trials.size), width)
        return len(rows), len(completed)

    def use_model(self, parts: Parts, ids: np.ndarray = NO_IDS) -> None:
        """Record that these open trials, and later ones, use the model version `parts`."""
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

    def model_warnings(self) -> list[str]:
        return warning_of(self.trials.model_changes(self.intended_models()))

    def revise(self, wish: Wish, fill: Mapping[str, Any], model: str | None = None) -> list[str]:
        """Change the question, or declare the `model` "new" or the "same". List the changes."""
        with self._amending() as rows:
            question = wish.over(self.question)
            models, declared = _amending.declare_model(self.trials, self.intended_models(), model)
            changes = question_changes(self.question, question)
            if changes or models.current != self.trials.models.current:
                replace(self.settings, target=None).check_for(question.goal)
                question.space.facts = self.space.facts
                Region(self.settings.constraints, question.space)  # raises unless they fit it
                rows = _amending.revised(rows, self.question, question, models, fill)
                changes += [
                    f"{n} was {v!r} in earlier trials"
                    for n, v in fill.items()
                    if n not in self.space.names
                ]
                if question.goal.direction != self.goal.direction:
                    self.configure(replace(self.settings, target=None))  # it was for the old goal
                if question_changes(Question(self.space), Question(question.space)):
                    self.proposer.memory.new_space = True
                self.question, self.trials.models = replace(question, since=len(rows.ids)), models
                self._replace(rows, rows.ids)
            if changes := changes + declared:
                self.trials.models = models
                self._log_revision("revise", "; ".join(changes))
            return changes

    def retract(self, ids: np.ndarray, marks: Mapping[int, int] = {}) -> np.ndarray:
        """Mark these results as wrong, and return the ids that were not retracted already."""
        with self._amending() as before:
            self.trials.check_points(marks)
            rows = _amending.retracted(before, ids)
            if len(ids := rows.ids[rows.standing != before.standing]):
                self._replace(rows, ids)
                self._log_revision("retract", _listed(ids))
            return ids

    def retry(self, ids: np.ndarray | None, marks: Mapping[int, int] = {}) -> np.ndarray:
        """Reopen these failed trials, or with None all of them, and return their ids."""
        with self._amending() as rows:
            self.trials.check_points(marks)
            if len(ids := _amending.retriable(self.trials, ids)):
                self._replace(_amending.reopened(rows, ids), ids)
                self._log_revision("retry", _listed(ids))  # in full: `ProgramRuns` reads the ids
            return ids

    def _replace(self, rows: Rows, changed: np.ndarray) -> None:
        """Rebuild the trials from `rows`, and have the algorithm restart from them."""
        saved = self.proposer.dump()
        self._clear(self.trials.models)
        self.trials.merge(rows)
        self.trials.changed.append(changed)
        self.proposer.load(saved)
        self.proposer.forget()

    def _log_revision(self, kind: str, change: str) -> None:
        time = datetime.now(UTC).isoformat(timespec="seconds")
        self.revisions.append(Revision(time, len(self.trials.finished()), kind, change))


def _listed(ids: np.ndarray) -> str:
    return f"trial{'s' * (len(ids) > 1)} {', '.join(map(str, ids.tolist()))}"
