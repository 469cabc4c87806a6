"""The record of every trial, as columns indexed by id."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core._goal import WORST, Goal
from ..core._told import Told, widened
from ..space._space import Space
from ..storage._rows import ADDED, PENDING, QUEUED, TOLD, Rows
from ._estimates import Estimates, estimate

NO_IDS = np.empty(0, dtype=np.int64)
_COLUMNS = ("generation", "stage", "owner", "value", "violation", "cost", "constraints")


class Leader(NamedTuple):
    """The best point. With noise, its value and violation are those of its mean results."""

    id: int
    codes: np.ndarray
    value: float
    violation: float
    error: float


def point_key(codes: np.ndarray) -> bytes:
    return (codes + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


class Ledger:
    """Columns have spare room beyond `size`, and hold a result only once it is finished."""

    def __init__(self, space: Space, goal: Goal, *, distinct: bool, noisy: bool) -> None:
        self.space = space
        self.goal = goal
        self.noisy = noisy
        self.size = self.n_pending = self.n_told = self.n_generations = 0
        self.generation = np.zeros(0, np.int64)
        self.stage = np.zeros(0, np.int8)
        self.owner = np.zeros(0, np.int32)  # the process that holds a pending trial
        self.value, self.violation, self.cost = np.zeros(0), np.zeros(0), np.zeros(0, complex)
        self.constraints = np.zeros((0, 0))
        self.notes: dict[int, str] = {}
        self.queue = range(0)  # proposed, and not yet handed out
        self.best: int | None = None  # the best single result
        self.best_codes = np.zeros(0)
        self.seen: set[bytes] | None = set() if distinct else None
        self.changed: list[np.ndarray] = []  # ids, since the run last emptied it
        self._codes = np.zeros((0, space.dim))
        self.first_kept = 0  # the id of the first row of `_codes`
        self._numbers: dict[bytes, int] = {}  # of the distinct points, in a noisy run
        self._points = NO_IDS  # each trial's number among those

    @property
    def n_asked(self) -> int:
        return self.n_told + self.n_pending

    @property
    def has_points(self) -> bool:
        return self.first_kept == 0

    def codes(self, ids: np.ndarray) -> np.ndarray:
        return self._codes.take(ids - self.first_kept, axis=0)

    def pending(self) -> np.ndarray:
        return np.flatnonzero(self.stage[: self.size] == PENDING) if self.n_pending else NO_IDS

    def finished(self) -> np.ndarray:
        return np.flatnonzero(self.stage[: self.size] >= TOLD)

    def told(self, ids: np.ndarray) -> Told:
        notes = {row: self.notes[key] for row, key in enumerate(ids.tolist()) if key in self.notes}
        return Told(self.value[ids], self.violation[ids], self.constraints[ids], notes)

    def leader(self) -> Leader | None:
        if (best := self.best) is None:
            return None
        if not (self.noisy and self.has_points):
            value, violation = float(self.value[best]), float(self.violation[best])
            return Leader(best, self.best_codes, value, violation, math.nan if self.noisy else 0.0)
        key, *numbers = (column[0].item() for column in self.estimates())
        return Leader(key, self.codes(np.array(key)), *numbers)

    def estimates(self) -> Estimates:
        keys = map(point_key, self.codes(np.arange(len(self._points), self.size)))
        new = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys], int)
        self._points = np.concatenate([self._points, new])
        ids = np.flatnonzero(~np.isnan(self.value[: self.size]))
        told = Told(self.value[ids], self.violation[ids], self.constraints[ids], {})
        return estimate(ids, self._points[ids], told, self.goal)

    def enqueue(self, codes: np.ndarray) -> np.ndarray:
        """Enter a new generation and return its ids."""
        ids = self._append(codes, self.n_generations)
        self.queue = range(self.size - len(ids), self.size)
        self.n_generations += len(ids) > 0
        return ids

    def hand_out(self, count: int, owner: int) -> np.ndarray:
        taken, self.queue = self.queue[:count], self.queue[count:]
        self.stage[taken.start : taken.stop] = PENDING
        self.n_pending += len(taken)
        return self.hold(np.arange(taken.start, taken.stop), owner)

    def hold(self, ids: np.ndarray, owner: int) -> np.ndarray:
        self.owner[ids] = owner
        self.changed.append(ids)
        return ids

    def finish(self, ids: np.ndarray, told: Told) -> None:
        """Enter all the results, or none if one is wrong."""
        keys = ids.tolist()
        plain = keys and keys == sorted(set(keys)) and 0 <= keys[0] <= keys[-1] < self.size
        if not (plain and (self.stage[ids] == PENDING).all()):
            rows = self._news(keys, told)
            ids, told = ids[rows], told.take(rows)
        self._enter(ids, told)
        self.stage[ids] = TOLD
        self.n_pending, self.n_told = self.n_pending - len(ids), self.n_told + len(ids)

    def add(self, codes: np.ndarray, told: Told) -> None:
        ids = self._append(codes, max(self.n_generations - 1, 0))
        self._enter(ids, told)
        self.stage[ids] = ADDED

    def forget_points(self, before: int) -> None:
        self._codes, self.first_kept = self._codes[before - self.first_kept :], before

    def changes(self) -> Rows:
        ids = np.unique(np.concatenate([NO_IDS, *self.changed]))
        columns = (self.generation[ids], self.stage[ids], self.owner[ids])
        return Rows(ids, *columns, self.codes(ids), self.told(ids))

    def merge(self, rows: Rows) -> None:
        """Take in, sorted by id, what another process or an earlier one has written."""
        self._append(rows.codes[rows.ids >= self.size], 0)
        for name in ("generation", "stage", "owner"):
            getattr(self, name)[rows.ids] = getattr(rows, name)
        finished = np.flatnonzero(rows.stage >= TOLD)
        self._enter(rows.ids[finished], rows.told.take(finished))
        self.recount()
        self.changed.clear()

    def dump(self) -> dict[str, Any]:
        """Return plain data, of which `load` makes this ledger again."""
        columns = ("generation", "stage", "value", "violation", "constraints")
        return {name: getattr(self, name)[: self.size].copy() for name in columns} | {
            "codes": self._codes[: self.size - self.first_kept].copy(),
            "notes": dict(self.notes),
            "best_codes": self.best_codes,
            "seen": None if self.seen is None else set(self.seen),
        }

    def load(self, data: dict[str, Any]) -> None:
        for name in ("generation", "stage", "value", "violation", "constraints", "notes", "seen"):
            setattr(self, name, data[name])
        self.size, self.best_codes = len(self.stage), data["best_codes"]
        self._codes, self.first_kept = data["codes"], self.size - len(data["codes"])
        self.owner, self.cost = np.zeros(self.size, np.int32), np.full(self.size, WORST)
        finished = self.finished()
        self.cost[finished] = self.goal.costs(self.told(finished))
        self.best = int(self.cost.argmin()) if (self.cost < WORST).any() else None
        self.recount()

    def recount(self) -> None:
        stage = self.stage[: self.size]
        _, self.n_pending, self.n_told, _ = np.bincount(stage, minlength=4).tolist()
        self.n_generations = int(self.generation[: self.size][stage != ADDED].max(initial=-1)) + 1
        queued = np.flatnonzero(stage == QUEUED).tolist()
        self.queue = range(queued[0], queued[-1] + 1) if queued else range(0)

    def _append(self, codes: np.ndarray, generation: int) -> np.ndarray:
        start, end = self.size, self.size + len(codes)
        if end > len(self.stage):
            for name in _COLUMNS:
                setattr(self, name, _enlarged(getattr(self, name), start, 2 * end))
            self.cost[start:] = WORST
            self.value[start:] = self.violation[start:] = self.constraints[start:] = math.nan
        first, last = start - self.first_kept, end - self.first_kept
        if last > len(self._codes):
            self._codes = _enlarged(self._codes, first, 2 * last)
        self._codes[first:last], self.generation[start:end] = codes, generation
        if self.seen is not None:
            self.seen.update(map(point_key, codes))
        self.size = end
        self.changed.append(np.arange(start, end))
        return self.changed[-1]

    def _enter(self, ids: np.ndarray, told: Told) -> None:
        """Write results, whose ids are sorted."""
        if not len(ids):
            return
        self.changed.append(ids)
        costs = self.goal.costs(told)
        self.value[ids], self.violation[ids], self.cost[ids] = told.values, told.violations, costs
        if width := told.constraints.shape[1]:
            self.constraints = widened(self.constraints, width)
            self.constraints[ids, :width] = told.constraints
        self.notes.update((int(ids[row]), note) for row, note in told.notes.items())

        row = costs.argmin()
        record = WORST if self.best is None else self.cost[self.best]
        # A tie goes to the lower id, whatever the order of tells.
        if costs[row] < record or (costs[row] == record and ids[row] < (self.best or 0)):
            self.best, self.best_codes = int(ids[row]), self.codes(ids[row])

    def _news(self, keys: list[int], told: Told) -> np.ndarray:
        """Return the rows that are not repeats, by id. Raise for a stranger or a contradiction."""
        news: dict[int, int] = {}
        for row, key in enumerate(keys):
            if not 0 <= key < self.size or self.stage[key] == QUEUED:
                raise ValueError(f"Unknown trial id {key}: this run has not handed it out.")
            if self.stage[key] == PENDING:
                first = news.setdefault(key, row)
                earlier = _show(told.values[first], told.constraints[first])
            else:
                earlier = _show(self.value[key], self.constraints[key])
            if earlier != (now := _show(told.values[row], told.constraints[row])):
                raise ValueError(
                    f"Trial {key} was already told {earlier}, which {now} contradicts."
                )
        return np.array([news[key] for key in sorted(news)], dtype=np.int64)


def _enlarged(column: np.ndarray, used: int, length: int) -> np.ndarray:
    larger = np.zeros((length, *column.shape[1:]), column.dtype)
    larger[:used] = column[:used]
    return larger


def _show(value: float, constraints: np.ndarray) -> str:
    if math.isnan(value):
        return "a failure"
    listed = (constraints[~np.isnan(constraints)] + 0.0).tolist()
    return repr(float(value) + 0.0) + (f" with constraints {listed}" if listed else "")
