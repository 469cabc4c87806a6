"""A run whose every change is a transaction on its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core._goal import Goal
from ..core._hooks import Algorithm
from ..space._space import Space
from ..storage._codec import dump_state, load_state
from ..storage._presence import Presence
from ..storage._run_file import RunFile, Transaction
from ._run import Run
from ._settings import Settings


def first_contents(run: Run) -> tuple[dict[str, Any], bytes]:
    """Return the options and the state with which a new run's file begins."""
    return _options(run, {}), dump_state(run.breeder.dump())


class StoredRun(Run):
    """Memory is a cache: each operation first reads what other processes have changed."""

    def __init__(
        self,
        algorithm: Algorithm,
        settings: Settings,
        space: Space,
        goal: Goal,
        default_budget: int,
        population_size: int,
        file: RunFile,
    ) -> None:
        super().__init__(algorithm, settings, space, goal, default_budget, population_size)
        self.file, self.storage = file, file.given
        self.presence = Presence(file.path)
        self.needs_constraints = self._bred = False
        self.revision = -1  # up to which memory agrees with the file; -1 if it does not at all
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
                    options = self._pull(stored)
                    yield
                    revision = self._push(stored, options)
                self.revision = revision
                self.ledger.changed.clear()
            except BaseException:
                if self.ledger.changed or self._bred:
                    self.revision = -1
                raise
            finally:
                self._bred = False

    def _pull(self, stored: Transaction) -> dict[str, Any]:
        options = stored.options()
        self.stops.default_budget = options["max_evals"]
        self.needs_constraints = options["cheap_constraints"]
        latest = stored.revision()
        if latest != self.revision:
            known, self.revision = self.revision, -1
            if not 0 <= known < latest:
                self._clear()
                self.breeder.start()
                known = 0
            if rows := stored.rows(known, self.space.dim):
                new = rows.ids[rows.ids >= self.ledger.size]
                if rows.ids[0] < 0 or (len(new) and new[-1] != self.ledger.size + len(new) - 1):
                    raise self.file.damaged("a trial is missing")
                self.ledger.merge(rows)
            state = stored.state(known)
            if state is not None or not known:
                try:
                    self.breeder.load(load_state(state or b""))
                except Exception:  # whatever is wrong with the state, the trials are still good
                    self.breeder.lose_state()
            self.revision = latest
        return options

    def _push(self, stored: Transaction, options: dict[str, Any]) -> int:
        if not (self.ledger.changed or self._bred):
            return self.revision
        revision = self.revision + 1
        stored.save_rows(self.ledger.changes(), revision)
        if self._bred:
            stored.save_state(dump_state(self.breeder.dump()), revision)
        if (mine := _options(self, options)) != options:
            stored.save_options(mine)
        return revision

    def _breed(self) -> None:
        if self.needs_constraints and not self.breeder.region:
            raise ValueError(
                f"The run in {self.file.path} has cheap constraints, which no file can hold. "
                "To go on with it, pass them again as constraints=."
            )
        self._bred = True
        super()._breed()

    def _owner(self) -> int:
        return self.presence.token()

    def _unattended(self) -> np.ndarray:
        ids = super()._unattended()
        owners = self.ledger.owner[ids]
        held = [token for token in set(owners.tolist()) if self.presence.held_elsewhere(token)]
        return ids[~np.isin(owners, held)]

    @contextmanager
    def attending(self) -> Iterator[None]:
        self.presence.fitting = True
        try:
            yield
        finally:
            self.presence.fitting = False
            self.presence.release()


def _options(run: Run, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that may change between sittings, and that `load` brings back."""
    settings = run.settings
    return {
        "max_evals": max(run.stops.budget, stored.get("max_evals", 0)),
        "cheap_constraints": bool(run.breeder.region or stored.get("cheap_constraints")),
        "target": None if settings.target is None else float(settings.target),
        "patience": None if settings.patience is None else int(settings.patience),
        "on_error": settings.on_error,
    }
