"""A run whose every change is a transaction on its file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._checks import warn
from ..core._hooks import Algorithm
from ..core._told import Told
from ..core._trial import Trial
from ..space._description import restore_retired
from ..space._literals import has_labels
from ..storage._codec import dump_state, load_state
from ..storage._presence import Presence
from ..storage._rows import Rows
from ..storage._run_file import RunFile, StorageError, Transaction
from ._identity import question_changes
from ._models import load_models
from ._question import Question, Wish, restore_question, stored_question
from ._run import Run
from ._settings import Settings

_NEW_MODEL = "it has a new model"


def first_contents(run: Run) -> tuple[dict[str, Any], dict[str, Any], bytes]:
    """Return the identity, the options and the state with which a new run's file begins."""
    identity = run.question.describe() | run.began_as | {"facts": run.space.facts}
    return identity, _options(run, {}), dump_state(run.proposer.dump())


class StoredRun(Run):
    """The run in memory is a cache: each operation first reads other processes' changes."""

    def __init__(
        self,
        algorithm: Algorithm,
        settings: Settings,
        question: Question,
        default_budget: int,
        population_size: int,
        file: RunFile,
    ) -> None:
        super().__init__(algorithm, settings, question, default_budget, population_size)
        self.file, self.storage = file, file.given
        self.presence = Presence(file.path)
        self.needs_constraints = self._has_proposed = False
        self.serial = -1  # up to which memory agrees with the file; -1 if it does not at all
        self._n_saved = 0  # of the revisions
        self._obstacle: str | None = None  # why a revision stops this process from evaluating
        self._model: int | None = None  # the current one, when the file was last read or written
        with self.reading():
            pass

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self._lock:
            with self.file.transaction(write=False) as stored:
                self._pull(stored)
            yield

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            try:
                with self.file.transaction(write=True) as stored:
                    options, question = self._pull(stored), self.question
                    try:
                        yield
                        serial = self._push(stored, options)
                    except BaseException:
                        self.question = question
                        raise
                self.serial, self._model = serial, self.trials.models.current
                self.trials.changed.clear()
                self._n_saved = len(self.revisions)
            except BaseException:
                if (
                    self.trials.changed
                    or self._has_proposed
                    or len(self.revisions) != self._n_saved
                ):
                    self.serial = -1
                raise
            finally:
                self._has_proposed = False

    @contextmanager
    def _amending(self) -> Iterator[Rows]:
        with self._lock:
            if not self.trials.has_points:
                self.serial = -1  # the file has them all
            with super()._amending() as rows:
                yield rows

    def revise(self, wish: Wish, fill: Mapping[str, Any], model: str | None = None) -> list[str]:
        changes = super().revise(wish, fill, model)
        self._obstacle = None if wish.space or model else self._obstacle
        return changes

    def _add(self, codes: np.ndarray, told: Told) -> None:
        if self._obstacle == _NEW_MODEL:  # or the old one's result would pass for the new one's
            self._check_followed()
        if self.needs_constraints and not self.proposer.region.has_code:
            warn(
                "This run has cheap constraints, which no file can hold, so the added points were "
                "not checked against them. Pass them again as constraints=."
            )
        super()._add(codes, told)

    def _follow(self, identity: dict[str, Any]) -> None:
        """Adopt the file's question, which another process may have revised."""
        with self.file.reading_settings():
            stored = stored_question(identity)
            same_space = restore_question(identity, self.space)
        if not question_changes(stored, same_space):
            restore_retired(identity["space"], self.space)
            self.question = same_space
            return
        if new := [name for name in stored.space.names if name not in self.space.names]:
            self._obstacle = f"it has the new variables {new}"
        elif any(has_labels(getattr(axis, "choices", ())) for axis in stored.space.axes):
            self._obstacle = "its choices are objects that no file can hold"
        if stored.goal.several:  # the revision has cleared the file's target
            self.configure(replace(self.settings, target=None))
        self.question = stored

    def _follow_models(self, data: dict[str, Any] | None) -> None:
        with self.file.reading_settings():
            self.trials.models = models = load_models(data)
        if self._model not in (None, models.current):
            self._obstacle = _NEW_MODEL
        self._model = models.current

    def _pull(self, stored: Transaction) -> dict[str, Any]:
        """Bring memory up to date with the file, and return the file's options."""
        options = stored.options()
        self.stops.default_budget = options["max_evals"]
        self.needs_constraints = options["cheap_constraints"]
        self._follow_models(options.get("models"))
        latest = stored.serial()
        if latest != self.serial:
            known, self.serial = self.serial, -1
            if afresh := not 0 <= known < latest or stored.revisions(self._n_saved):
                known, revisions, identity = 0, stored.revisions(0), stored.identity()
            records, state = stored.records(known), stored.state(known)
            stored.let_go()  # merging a large run takes far longer than reading it
            if afresh:
                self.revisions, self._n_saved = revisions, len(revisions)
                self._follow(identity)
                self._clear(self.trials.models)
                self.proposer.prepare()
            if rows := self.file.parse(records, self.space.dim):
                new = rows.ids[rows.ids >= self.trials.size]
                if rows.ids[0] < 0 or (len(new) and new[-1] != self.trials.size + len(new) - 1):
                    raise self.file.damaged("a trial is missing")
                if (
                    not 0
                    <= rows.version.min()
                    <= rows.version.max()
                    < len(self.trials.models.versions)
                ):
                    raise self.file.damaged("a trial's model is missing")
                self.trials.merge(rows)
            if state is not None or not known:
                try:
                    self.proposer.load(load_state(state or b""))
                except Exception:  # whatever is wrong with the state, the trials are still good
                    self.proposer.forget(damaged=True)
            self.serial = latest
        return options

    def _push(self, stored: Transaction, options: dict[str, Any]) -> int:
        """Write what has changed in memory, and return the file's new serial number."""
        if revisions := self.revisions[self._n_saved :]:
            stored.save_revisions(revisions)
            stored.save_identity(stored.identity() | self.question.describe())
        if not (self.trials.changed or self._has_proposed or revisions):
            return self.serial
        rows = self.trials.changes()
        serial = self.serial + bool(len(rows.ids) or self._has_proposed or revisions)
        stored.save_rows(rows, serial)
        if self._has_proposed or revisions:
            stored.save_state(dump_state(self.proposer.dump()), serial)
        if (mine := _options(self, options)) != options:
            stored.save_options(mine)
        return serial

    def _next_generation(self) -> None:
        if self.needs_constraints and not self.proposer.region.has_code:
            raise ValueError(
                f"The run in {self.file.path} has cheap constraints, which no file can hold. "
                "To go on with it, pass them again as constraints=."
            )
        self._has_proposed = True
        super()._next_generation()

    def _owner(self) -> int:
        self._check_followed()
        return self.presence.token()

    def _check_followed(self) -> None:
        if self._obstacle:
            raise StorageError(
                f"Another process has revised the run in {self.file.path}, and {self._obstacle}. "
                "Results can still be told here. For more trials, restart with the new question."
            )

    def _unattended(self) -> np.ndarray:
        ids = super()._unattended()
        owners = self.trials.owner[ids]
        held = [token for token in set(owners.tolist()) if self.presence.held_elsewhere(token)]
        return ids[~np.isin(owners, held)]

    def _unclaimed(self, ids: np.ndarray) -> np.ndarray:
        return ids[[not self.presence.is_firmly_claimed(key) for key in ids.tolist()]]

    def pending(self) -> list[Trial]:
        with self.reading():
            claims = {key: self.presence.claim(key) for key in self._unattended().tolist()}
        if not any(claims.values()):
            return []
        trials = [trial for trial in super().pending() if claims.get(trial.id)]  # and still open
        for trial in trials:
            vars(trial)["_claim"] = claims[trial.id]
        return trials

    @contextmanager
    def attending(self) -> Iterator[None]:
        self.presence.fitting = True
        try:
            yield
        finally:
            self.presence.fitting = False
            try:
                self._hand_back()
            finally:
                self.presence.release()

    def _hand_back(self) -> None:
        """Give up this process's open trials, so that they do not count as having crashed it."""
        token, patience = self.presence.token_held, self.file.patience
        if not (token and np.any(self.trials.owner[self.trials.pending()] == token)):
            return
        self.file.patience = 0.5  # the user may have pressed Ctrl-C because the file is held
        try:
            with suppress(StorageError), self._writing():
                ids = self.trials.pending()
                self.trials.hold(ids[self.trials.owner[ids] == token], 0)
        finally:
            self.file.patience = patience


def _options(run: Run, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that may change when a run is resumed, and that `load` restores."""
    settings, folder = run.settings, stored.get("folder")
    if isinstance(run, StoredRun) and run.folder:
        with suppress(ValueError):  # on another drive
            folder = os.path.relpath(run.folder.resolve(), run.file.path.parent)
    return {
        "max_evals": max(run.stops.budget, stored.get("max_evals", 0)),
        "cheap_constraints": bool(run.proposer.region.has_code or stored.get("cheap_constraints")),
        "target": None if settings.target is None else float(settings.target),
        "patience": None if settings.patience is None else int(settings.patience),
        "on_error": settings.on_error,
        "folder": folder,
        "models": run.trials.models.dump(),
    }
