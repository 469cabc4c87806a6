"""Every trial of a run, as columns indexed by id, with its design and its attempts."""

import math
import time
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core._goal import WORST
from ..core._records import (
    ADDED,
    BY_HAND,
    COUNTED,
    ENQUEUED,
    FAILED,
    INCOMPLETE,
    OK,
    PENDING,
    QUEUED,
    RETRACTED,
    Attempt,
    Rows,
)
from ..core._told import Outputs, Remarks, Told, padded, renumbered, widened
from ..versions._versions import Versions
from ._question import Question

NO_IDS = np.empty(0, dtype=np.int64)
NEEDS_POINTS = "This needs every point, so the run must have keep_points=True."
_UNTRIED: tuple[Attempt, ...] = ()
_FACTS = Rows._fields[1:7]  # the columns of whole numbers
_RESULTS = ("value", "breach", "constraints", "violation", "numbers", "margins")
_MOST_RESERVED = 2**22  # coordinates to allocate ahead of need, since a budget may be huge


def point_key(codes: np.ndarray) -> bytes:
    """Return a key that is the same for equal points."""
    return (codes + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def point_mark(codes: np.ndarray) -> int:
    """Return a checksum of a point, by which to recognise a `Trial` of another run."""
    return zlib.crc32(codes.tobytes())


class Trials:
    """The columns have spare rows beyond `size`. `Ranking` judges the results that they hold."""

    def __init__(self, question: Question, versions: Versions, distinct: bool, noisy: bool) -> None:
        self.question, self.versions, self.noisy = question, versions, noisy
        self.space, self.goal = space, goal = question.space, question.goal
        self.size = self.n_pending = self.n_told = self.n_generations = 0
        self.design, self.generation, self.version = np.zeros((3, 0), np.int32)
        self.origin, self.status, self.standing = np.zeros((3, 0), np.int8)
        self.attempts: list[tuple[Attempt, ...]] = []
        # These are as told. `breach` is the constraints' total violation, or NaN for a failure.
        self.value, self.breach, self.constraints = np.zeros(0), np.zeros(0), np.zeros((0, 0))
        self.outputs: dict[int, Outputs] = {}
        self.remarks: dict[int, Remarks] = {}
        # `Ranking` fills these in. `numbers` has the outputs that the goal names, and `violation`
        # adds the limits' violations to `breach`. The cost is the worst unless the result counts.
        self.numbers, self.violation = np.zeros((0, len(goal.names))), np.zeros(0)
        self.margins = goal.margins(self.numbers, [1.0] * len(goal.limits))
        self.cost = np.zeros(0, complex)
        self.queue = range(0)  # proposed, and not yet handed out
        self.enqueued = NO_IDS  # the user's designs, which are handed out first
        self.seen: set[bytes] | None = set() if distinct else None  # points not to propose again
        self.changed: list[np.ndarray] = []  # ids of the trials that storage has yet to save
        self._codes = np.zeros((0, space.dim))
        self.first_kept = 0  # the id of the first row of `_codes`
        self.expected_points = 0  # how many rows `_codes` is likely to need in the end
        self._designs: dict[bytes, int] = {}  # by point; only with noise is a design repeated

    @property
    def n_asked(self) -> int:
        return self.n_told + self.n_pending

    @property
    def has_points(self) -> bool:
        return self.first_kept == 0

    def codes(self, ids: Any) -> np.ndarray:
        return self._codes.take(ids - self.first_kept if self.first_kept else ids, axis=0)

    def where(self, mask: np.ndarray) -> np.ndarray:
        """Return the ids that a mask over the columns marks."""
        return np.flatnonzero(mask[: self.size])

    def pending(self) -> np.ndarray:
        return self.where(self.status == PENDING) if self.n_pending else NO_IDS

    def by_hand(self) -> np.ndarray:
        """Return the ids of the open trials that `nioptim ask` has handed out."""
        return (ids := self.pending())[self.owners(ids) == BY_HAND]

    def finished(self) -> np.ndarray:
        return self.where(self.status >= OK)

    def successes(self) -> np.ndarray:
        """Return the ids of the results that count."""
        return self.where(self.cost < WORST)

    def failures(self) -> np.ndarray:
        """Return the ids of the failed trials that count."""
        return self.where((self.status >= FAILED) & (self.standing == COUNTED))

    def outside(self) -> np.ndarray:
        """Return the ids of the finished trials that the current question or model excludes."""
        is_out = (self.standing != COUNTED) | (self.status == INCOMPLETE)
        return self.where((self.status >= OK) & is_out & (self.standing != RETRACTED))

    def superseded(self) -> np.ndarray:
        """Return the ids of the finished trials that an earlier model evaluated."""
        ids = self.outside()
        return ids[self.versions.majors(self.version[ids]) < self.versions.current.major]

    def told(self, ids: np.ndarray) -> Told:
        remarks, outputs = renumbered(self.remarks, ids), renumbered(self.outputs, ids)
        return Told(self.value[ids], self.breach[ids], self.constraints[ids], remarks, outputs)

    def limits(self, ids: np.ndarray) -> np.ndarray:
        """Return every number that must be at most 0: the limits' margins, then the constraints."""
        constraints = self.constraints.take(ids, axis=0)
        return np.hstack([self.margins[ids], constraints]) if self.goal.limits else constraints

    def losses(self, ids: np.ndarray) -> np.ndarray:
        """Return a column for each objective, to be minimised; infinite unless the trial is OK."""
        goal = self.goal
        values = self.numbers[ids, : len(goal.aims)] if goal.several else self.value[ids, None]
        return np.where((self.status[ids] == OK)[:, None], goal.signs * values, np.inf)

    def own_costs(self, ids: np.ndarray) -> np.ndarray:
        """Return the costs that these results would have if they counted."""
        costs = self.goal.costs(self.value[ids], self.violation[ids])
        return np.where(self.status[ids] == OK, costs, WORST)

    def residuals(self, ids: np.ndarray) -> np.ndarray:
        """Return a row of the matches' residuals for each trial. All must have succeeded."""
        return padded([self.goal.residuals(self.outputs[key]) for key in ids.tolist()])

    def rows(self, ids: np.ndarray | None = None) -> Rows:
        """Return a copy of these trials or of all, with those of their points that are kept."""
        kept = np.arange(self.first_kept, self.size) if ids is None else ids
        ids = np.arange(self.size) if ids is None else ids
        facts = (getattr(self, name)[ids] for name in _FACTS)
        attempts = [self.attempts[key] for key in ids.tolist()]
        return Rows._make([ids, *facts, self.codes(kept), self.told(ids), attempts])

    def propose(self, codes: np.ndarray) -> np.ndarray:
        """Queue a new generation and return its ids."""
        ids = self.append(codes, self.n_generations)
        self.queue = range(self.size - len(ids), self.size)
        self.n_generations += len(ids) > 0
        return ids

    def hand_out(self, count: int, owner: int) -> np.ndarray:
        """Make up to `count` waiting trials pending, enqueued ones first, and return their ids."""
        first = (Attempt(0, owner, self.versions.in_use, time.time()),)
        rows: Any
        if len(self.enqueued):
            ids, self.enqueued = self.enqueued[:count], self.enqueued[count:]
            for key in (rows := ids.tolist()):
                self.attempts[key] = first
        else:
            taken, self.queue = self.queue[:count], self.queue[count:]
            ids = np.arange(taken.start, taken.stop)
            self.attempts[rows := slice(taken.start, taken.stop)] = [first] * len(taken)
        self.status[rows], self.version[rows] = PENDING, self.versions.in_use
        self.n_pending += len(ids)
        self.changed.append(ids)
        return ids

    def owners(self, ids: np.ndarray) -> np.ndarray:
        """Return who holds each of these open trials."""
        return np.array([self.attempts[key][-1].owner for key in ids.tolist()], np.int64)

    def change_attempts(self, ids: np.ndarray, change: Callable[[Attempt], Attempt]) -> None:
        """Replace the last attempt at each of these trials."""
        attempts, before, after = self.attempts, None, _UNTRIED
        for key in ids.tolist():
            if (each := attempts[key]) is not before:  # the trials of a generation share theirs
                before, after = each, (*each[:-1], change(each[-1]))
            attempts[key] = after
        self.changed.append(ids)

    def amend_attempt(self, key: int, **fields: Any) -> None:
        """Set fields of a trial's last attempt, whose version is the trial's too."""
        self.change_attempts(np.array([key]), lambda last: last._replace(**fields))
        self.version[key] = self.attempts[key][-1].version

    def end_attempt(self, key: int, ending: str, reason: str, seconds: float | None) -> None:
        """End a trial's attempt without a result, and open its next."""
        *earlier, last = self.attempts[key]
        ended = last._replace(ending=ending, reason=reason, seconds=seconds)
        self.attempts[key] = (*earlier, ended, Attempt(*last[:3], started=time.time()))
        self.changed.append(np.array([key]))

    def check_handed_out(self, keys: list[int]) -> None:
        for key in keys:
            if not (0 <= key < self.size and (self.attempts[key] or self.origin[key] == ADDED)):
                raise ValueError(f"Unknown trial id {key}: this run has not handed it out.")

    def check_points(self, marks: Mapping[int, int]) -> None:
        """Refuse a trial whose checksum shows that it is from another run.

        Trials from before a revision are not checked, since it changes their codes.
        """
        for key, mark in marks.items():
            known = max(self.first_kept, self.question.since) <= key < self.size
            if known and mark != point_mark(self._codes[key - self.first_kept]):
                raise ValueError(
                    f"This trial {key} is from another run: here it has another point."
                )

    def enter(self, ids: np.ndarray, told: Told) -> None:
        """Store results, which `Ranking` must then judge."""
        self.changed.append(ids)
        self.value[ids], self.breach[ids] = told.values, told.violations
        if width := told.constraints.shape[1]:
            self.constraints = widened(self.constraints, width)
            self.constraints[ids, :width] = told.constraints
        for row, remarks in told.remarks.items():
            reason = remarks.reason if math.isnan(told.violations[row]) else ""  # or it is judged
            self.remarks[int(ids[row])] = remarks._replace(reason=reason, folder="")
        for row, outputs in told.outputs.items():
            self.outputs[int(ids[row])] = outputs

    def forget_points(self, before: int) -> None:
        self._codes, self.first_kept = self._codes[before - self.first_kept :], before

    def merge(self, rows: Rows) -> np.ndarray:
        """Take in rows, sorted by id, that were written elsewhere. Return the ids with results."""
        if forgotten := len(rows.ids) - len(rows.codes):
            self._grow(forgotten)
            self.size = self.first_kept = forgotten
            self.attempts += [_UNTRIED] * forgotten
        new = rows.ids[forgotten:] >= self.size
        is_wanted = (rows.standing == COUNTED) & (rows.status >= QUEUED) | (rows.status == ENQUEUED)
        self.append(rows.codes[new], 0, is_wanted[forgotten:][new])
        for name in _FACTS:
            getattr(self, name)[rows.ids] = getattr(rows, name)
        for key, attempts in zip(rows.ids.tolist(), rows.attempts):
            self.attempts[key] = attempts
        finished = np.flatnonzero(rows.status >= OK)
        self.enter(rows.ids[finished], rows.told.take(finished))
        self.recount()
        return rows.ids[finished]

    def recount(self) -> None:
        """Work out the counts and the queues from the columns."""
        status, is_own = self.status[: self.size], self.origin[: self.size] != ADDED
        self.n_pending = int(np.sum(status == PENDING))
        self.n_told = int(np.sum((status >= OK) & is_own))
        self.n_generations = int(self.generation[: self.size][is_own].max(initial=-1)) + 1
        queued = np.flatnonzero(status == QUEUED).tolist()
        self.queue = range(queued[0], queued[-1] + 1) if queued else range(0)
        self.enqueued = np.flatnonzero(status == ENQUEUED)

    def append(self, codes: np.ndarray, generation: int, tried: Any = slice(None)) -> np.ndarray:
        """Append queued trials and return their ids. Only the `tried` rows are added to `seen`."""
        start, end = self.size, self.size + len(codes)
        if end > len(self.status):
            self._grow(end)
        first, last = start - self.first_kept, end - self.first_kept
        if last > len(self._codes):
            reserved = min(self.expected_points, _MOST_RESERVED // self.space.dim)
            self._codes = _enlarged(self._codes, first, reserved if last <= reserved else 2 * last)
        self._codes[first:last], self.generation[start:end] = codes, generation
        self.attempts += [_UNTRIED] * len(codes)
        if self.noisy:
            keys = enumerate(map(point_key, codes), start)
            self.design[start:end] = [self._designs.setdefault(key, own) for own, key in keys]
        if self.seen is not None:
            self.seen.update(map(point_key, codes[tried]))
        self.size = end
        self.changed.append(np.arange(start, end))
        return self.changed[-1]

    def _grow(self, size: int) -> None:
        """Make room for twice that many. A spare row is a queued trial of a design of its own."""
        blanks: dict[str, Any] = dict.fromkeys(_FACTS, 0) | {
            "design": np.arange(self.size, 2 * size)
        }
        blanks |= dict.fromkeys(_RESULTS, math.nan) | {"status": QUEUED, "cost": WORST}
        for name, blank in blanks.items():
            setattr(self, name, column := _enlarged(getattr(self, name), self.size, 2 * size))
            column[self.size :] = blank


def _enlarged(column: np.ndarray, used: int, length: int) -> np.ndarray:
    larger = np.empty((length, *column.shape[1:]), column.dtype)
    larger[:used] = column[:used]
    return larger
