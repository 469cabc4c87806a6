"""One run in memory: its ledger, its breeder and its stops, changed under one lock."""

import os
import threading
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from ..core._goal import Goal
from ..core._hooks import Algorithm, Context
from ..core._told import Told
from ..core._trial import Trial
from ..space._region import Region
from ..space._space import Named, Space
from ._breeder import Breeder
from ._ledger import NO_IDS, Ledger
from ._settings import Settings
from ._stops import Stops

EVALS_PER_DIMENSION = 1000


class Run:
    storage: str | os.PathLike[str] | None = None

    def __init__(
        self,
        algorithm: Algorithm,
        settings: Settings,
        space: Space,
        goal: Goal,
        default_budget: int,
        population_size: int,
    ) -> None:
        self.algorithm = algorithm
        self.began_as = algorithm._describe()
        self.settings = settings
        self.space = space
        self.goal = goal
        self.stops = Stops(settings, default_budget)
        self.population_size = population_size
        self._lock = threading.RLock()
        self._clear()

    @staticmethod
    def begin(algorithm: Algorithm, settings: Settings, space: Space, goal: Goal) -> "Run":
        budget = EVALS_PER_DIMENSION * space.dim
        size = settings.population_size or algorithm._default_population_size(
            len(space.free), int(settings.max_evals or budget)
        )
        run = Run(algorithm, settings, space, goal, budget, int(size))
        run.breeder.start()
        return run

    def _clear(self) -> None:
        settings, space = self.settings, self.space
        # On a box a repeat is the algorithm's own business: replacing it would change the papers'.
        distinct = not settings.noisy and (space.size > 0 or isinstance(space, Named))
        self.ledger = Ledger(space, self.goal, distinct=distinct, noisy=bool(settings.noisy))
        context = Context(
            rng=np.random.default_rng(0),  # until the breeder starts, or loads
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
        )
        self.breeder = Breeder(self.algorithm, settings, self.ledger, context)

    def configure(self, settings: Settings) -> None:
        """Take up new settings. The stops heed them at once, and the rest on `resume`."""
        self.settings = self.stops.settings = self.breeder.settings = settings

    def resume(self) -> None:
        self.breeder.region = Region(self.settings.constraints, self.space)
        self.stops.called_off = False

    # A stored run overrides the members from here to `_breed`.

    def reading(self) -> AbstractContextManager[Any]:
        return self._lock

    def _writing(self) -> AbstractContextManager[Any]:
        self.ledger.changed.clear()
        return self._lock

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Mark the time that `fit` is at work on the open trials."""
        yield

    def _owner(self) -> int:
        return 0

    def _unattended(self) -> np.ndarray:
        return self.ledger.pending()

    def _breed(self) -> None:
        self.breeder.context.max_evals = self.stops.budget
        self.breeder.breed()

    def ask(self, count: int | None) -> np.ndarray:
        with self._writing():
            ledger, ids = self.ledger, NO_IDS
            while not self.stops.at_once() and not self._closing():
                if not ledger.queue:
                    self._breed()
                room = self.stops.budget - ledger.n_asked
                if count is None:
                    return ledger.hand_out(room, self._owner())
                ids = np.append(ids, ledger.hand_out(min(room, count - len(ids)), self._owner()))
                if len(ids) == count:
                    break
            return ids

    def tell(self, ids: np.ndarray, told: Told) -> None:
        with self._writing():
            self.ledger.finish(ids, told)

    def add(self, codes: np.ndarray, told: Told) -> None:
        # A point that breaks a cheap constraint must not pass for the best feasible one.
        violations = told.violations + self.breeder.region.violations(codes)
        with self._writing():
            self.ledger.add(codes, told._replace(violations=violations))

    def pending(self) -> np.ndarray:
        with self.reading():
            return self._unattended()

    def adopt(self, *, running: Collection[int] = ()) -> np.ndarray:
        """Take over the open trials that no other process is running."""
        with self._writing():
            ids = np.setdiff1d(self._unattended(), list(running)) if running else self._unattended()
            return self.ledger.hold(ids, self._owner()) if len(ids) else ids

    def trials(self, ids: np.ndarray) -> list[Trial]:
        with self._lock:
            return [
                Trial(*pair)
                for pair in zip(ids.tolist(), map(self.space.x, self.ledger.codes(ids)))
            ]

    def _closing(self) -> str | None:
        return self.stops.after_generation(self.ledger, self.breeder.memory.exhausted)

    def stop_reason(self) -> str | None:
        """Say why the run has ended, as far as memory knows."""
        ledger = self.ledger
        reason = (None if ledger.n_pending else self._closing()) or self.stops.at_once()
        return "all_failed" if reason and ledger.best is None and ledger.n_told else reason
