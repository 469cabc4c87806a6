"""Every trial of a run, as columns indexed by id."""

import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core._curve import with_arrays, with_curves
from ...core._fronts import knee, nondominated
from ...core._goal import WORST, is_feasible, loss_of, numbers_of
from ...core._told import Outputs, Told, padded, renumbered, widened
from ...storage._rows import (
    ADDED,
    COUNTED,
    ENQUEUED,
    NOBODY,
    OUTSIDE,
    PENDING,
    QUEUED,
    TOLD,
    WITHDRAWN,
    Rows,
)
from .._models import Models
from .._question import Question
from ._conflicts import show_result, unrepeated_rows
from ._estimates import Estimates, estimate

NO_IDS = np.empty(0, dtype=np.int64)
_STATUS_COLUMNS = ("generation", "stage", "owner", "standing", "lost", "version")
_RESULT_COLUMNS = ("value", "breach", "violation", "constraints", "margins", "_losses")
_SCALE_RESULTS = 4  # the first results, which give a scale to a limit of zero
_MOST_RESERVED = 2**22  # coordinates to allocate ahead of need, since a budget may be huge
NEEDS_POINTS = "This needs every point, so the run must have keep_points=True."


class Incumbent(NamedTuple):
    """The best point, or the Pareto front's knee. With noise, it has the means of its results."""

    id: int
    codes: np.ndarray
    value: Any  # a number, or an array for several objectives
    violation: float
    error: float


def point_key(codes: np.ndarray) -> bytes:
    """Return a key that is the same for equal points."""
    return (codes + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def point_mark(codes: np.ndarray) -> int:
    """Return a checksum of a point, by which to recognise a `Trial` of another run."""
    return zlib.crc32(codes.tobytes())


class Trials:
    """The columns have spare rows beyond `size`, and hold a result only for a finished trial."""

    def __init__(self, question: Question, models: Models, *, distinct: bool, noisy: bool) -> None:
        self.question, self.models = question, models
        self.space, self.goal = space, goal = question.space, question.goal
        self.noisy = noisy
        self.size = self.n_pending = self.n_told = self.n_generations = 0
        self.generation = np.zeros(0, np.int64)
        self.stage = np.zeros(0, np.int8)
        self.owner = np.zeros(0, np.int32)  # the process that holds a pending trial
        self.standing = np.zeros(0, np.int8)
        self.lost = np.zeros(0, np.int8)  # how many crashes it has been in
        self.version = np.zeros(0, np.int32)
        # As told. `breach` is the constraints' total violation, or NaN if the trial failed.
        self.constraints, self.breach = np.zeros((0, 0)), np.zeros(0)
        self.notes: dict[int, str] = {}
        self.outputs: dict[int, Outputs] = {}
        # Derived from those by the goal. `violation` adds the limits' to `breach`.
        self.value, self.violation, self.cost = np.zeros(0), np.zeros(0), np.zeros(0, complex)
        self.sizes = [limit.size or 1.0 for limit in goal.limits]  # the scale of each limit
        self.margins = goal.margins([], self.sizes)
        self._losses = np.zeros((0, len(goal.aims) * goal.several))
        # The Pareto front when it was last read, and the results entered since.
        self._front, self._unsorted = NO_IDS, [NO_IDS]
        # A result with an id up to this one may change `sizes`.
        self._sized_by = -1 if all(limit.size for limit in goal.limits) else math.inf
        self.queue = range(0)  # proposed, and not yet handed out
        self.enqueued = NO_IDS  # the user's designs, which are handed out first
        self.best: int | None = None  # the best single result, by the first objective
        self.best_codes = np.zeros(0)
        self.seen: set[bytes] | None = set() if distinct else None  # points not to propose again
        self.changed: list[np.ndarray] = []  # ids of the trials that storage has yet to save
        self._codes = np.zeros((0, space.dim))
        self.first_kept = 0  # the id of the first row of `_codes`
        self.expected_points = 0  # how many rows `_codes` is likely to need in the end
        self._point_numbers: dict[bytes, int] = {}  # a number for each distinct point, if noisy
        self._point_of = NO_IDS  # the number of each trial's point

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

    def still_open(self, ids: np.ndarray) -> np.ndarray:
        return ids[self.stage[ids] == PENDING]

    def most_crashed_first(self, ids: np.ndarray) -> np.ndarray:
        return ids[np.argsort(-self.lost[ids], kind="stable")]

    def finished(self) -> np.ndarray:
        return np.flatnonzero(self.stage[: self.size] >= TOLD)

    def outside(self) -> np.ndarray:
        """Return the ids of the finished trials that the current question or model excludes."""
        return np.flatnonzero(((self.stage >= TOLD) & (self.standing == OUTSIDE))[: self.size])

    def superseded(self) -> np.ndarray:
        """Return the ids of the finished trials that an earlier model evaluated."""
        ids = self.outside()
        return ids[self.models.of(self.version[ids]) < self.models.current]

    def model_changes(self, models: Models) -> list[str]:
        """Describe the undeclared changes of the simulator, among versions with a success."""
        ids = self.finished()
        ids = ids[np.isin(self.version[ids], self.version[ids[self.cost[ids] < WORST]])]
        return models.changes(ids, self.version[ids])

    def failures(self) -> np.ndarray:
        """Return the ids of failed trials, not those that only lack an output needed later."""
        ids = self.finished()
        unjudged = (self.standing[ids] == OUTSIDE) & ~np.isnan(self.breach[ids])
        return ids[np.isnan(self.value[ids]) & ~unjudged]

    def told(self, ids: np.ndarray) -> Told:
        notes, outputs = renumbered(self.notes, ids), renumbered(self.outputs, ids)
        return Told(self.value[ids], self.breach[ids], self.constraints[ids], notes, outputs)

    def limits(self, ids: np.ndarray) -> np.ndarray:
        """Return every number that must be at most 0: the limits' margins, then the constraints."""
        constraints = self.constraints.take(ids, axis=0)
        return np.hstack([self.margins[ids], constraints]) if self.goal.limits else constraints

    def rows(self, ids: np.ndarray | None = None) -> Rows:
        ids = np.arange(self.size) if ids is None else ids
        status = {name: getattr(self, name)[ids] for name in _STATUS_COLUMNS}
        return Rows(ids=ids, codes=self.codes(ids), told=self.told(ids), **status)

    def incumbent(self) -> Incumbent | None:
        if (best := self.best) is None:
            return None
        if self.goal.several and len(front := self.front()):
            return self.as_incumbent(int(front[knee(self.losses(front))]))
        if not (self.noisy and self.has_points):
            return self.as_incumbent(best)
        key, *numbers = (column[0].item() for column in self.estimates())
        return Incumbent(key, self.codes(np.array(key)), *numbers)

    def as_incumbent(self, key: int) -> Incumbent:
        goal, codes = self.goal, self.best_codes if key == self.best else self.codes(np.array(key))
        value = goal.signs * self._losses[key] if goal.several else float(self.value[key])
        return Incumbent(
            key, codes, value, float(self.violation[key]), math.nan if self.noisy else 0.0
        )

    def losses(self, ids: np.ndarray) -> np.ndarray:
        """Return a column for each objective, to be minimised."""
        return self._losses[ids] if self.goal.several else loss_of(self.cost[ids])[:, None]

    def residuals(self, ids: np.ndarray) -> np.ndarray:
        """Return a row of the matches' residuals for each trial. All must have succeeded."""
        return padded([self.goal.residuals(self.outputs[key]) for key in ids.tolist()])

    def front(self) -> np.ndarray:
        """Return the ids of the Pareto front: the feasible trials that no other dominates."""
        if unsorted := self._unsorted if self.goal.several else [self.finished()]:
            ids = np.union1d(self._front, np.concatenate(unsorted))
            ids = ids[is_feasible(self.cost[ids])]
            self._front, self._unsorted = ids[nondominated(self.losses(ids))], []
        return self._front

    def latest_gain(self) -> int | None:
        """Return the id of the last trial that improved the best value or the Pareto front."""
        if not (self.goal.several and len(front := self.front())):
            return self.best
        return int(front[np.unique(self.losses(front), return_index=True, axis=0)[1]].max())

    def estimates(self) -> Estimates:
        keys = map(point_key, self.codes(np.arange(len(self._point_of), self.size)))
        numbers = self._point_numbers
        new = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        self._point_of = np.concatenate([self._point_of, new])
        ids = np.flatnonzero(self.cost[: self.size] < WORST)
        told = Told(self.value[ids], self.violation[ids], self.limits(ids), {})
        return estimate(ids, self._point_of[ids], told, self.goal)

    def propose(self, codes: np.ndarray) -> np.ndarray:
        """Queue a new generation and return its ids."""
        ids = self._append(codes, self.n_generations)
        self.queue = range(self.size - len(ids), self.size)
        self.n_generations += len(ids) > 0
        return ids

    def enqueue(self, codes: np.ndarray) -> None:
        """Append the user's designs, as a generation of their own."""
        ids = self._append(codes, self.n_generations)
        self.stage[ids] = ENQUEUED
        self.recount()

    def hand_out(self, count: int, owner: int) -> np.ndarray:
        """Make up to `count` waiting trials pending, enqueued ones first, and return their ids."""
        if len(self.enqueued):
            ids, self.enqueued = self.enqueued[:count], self.enqueued[count:]
        else:
            taken, self.queue = self.queue[:count], self.queue[count:]
            ids = np.arange(taken.start, taken.stop)
        self.stage[ids] = PENDING
        self.n_pending += len(ids)
        return self.hold(ids, owner)

    def hold(self, ids: np.ndarray, owner: int) -> np.ndarray:
        """Assign these trials to `owner` and to the model version in use, and return `ids`."""
        self.owner[ids], self.version[ids] = owner, self.models.in_use
        self.changed.append(ids)
        return ids

    def check_handed_out(self, keys: list[int]) -> None:
        for key in keys:
            is_known = 0 <= key < self.size and self.stage[key] not in (QUEUED, ENQUEUED)
            if not is_known or self.owner[key] == NOBODY:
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

    def finish(self, ids: np.ndarray, told: Told) -> None:
        """Enter all the results, or none if one is malformed or contradicts an earlier one."""
        keys = ids.tolist()
        plain = keys and keys == sorted(set(keys)) and 0 <= keys[0] <= keys[-1] < self.size
        if plain and set(self.stage[ids].tolist()) == {PENDING}:
            told, n_open = self.read(ids, told), len(ids)
        else:
            self.check_handed_out(keys)
            told, again = self.read(ids, told), ids[self.stage[ids] >= TOLD]
            known = self.told(again)
            earlier = {key: show_result(known, row) for row, key in enumerate(again.tolist())}
            rows = unrepeated_rows(keys, told, earlier)
            ids, told = ids[rows], told.take(rows)
            n_open = int(np.sum(self.stage[ids] == PENDING))
        for row, outputs in told.outputs.items():
            if not (self.goal.can_judge(outputs) or np.isnan(told.violations[row])):
                self.standing[ids[row]] = OUTSIDE
        self._enter(ids, told)
        self.stage[ids] = TOLD
        self.n_pending, self.n_told = self.n_pending - n_open, self.n_told + len(ids)

    def read(self, ids: np.ndarray, told: Told) -> Told:
        """Return the results with formulas and misfits added; raise if their form is wrong."""
        question = self.question
        if question.formulas:  # only then are the points sure to be kept
            told = question.with_formulas(self.codes(ids), told, self.models, self.version[ids])
        told = self.goal.with_misfits(told)
        # A trial asked before a revision may lack the new outputs, and must not be refused.
        return self.goal.read(
            told, set(np.flatnonzero(ids < question.since).tolist()) if question.since else ()
        )

    def read_added(self, codes: np.ndarray, told: Told, models: Models) -> Told:
        """Like `read`, for results at points that the run did not hand out."""
        versions = np.full(len(codes), models.in_use)
        told = self.question.with_formulas(codes, told, models, versions)
        return self.goal.read(self.goal.with_misfits(told))

    def add(self, codes: np.ndarray, told: Told) -> None:
        told, admitted = self.read_added(codes, told, self.models), self.question.admits(codes)
        ids = self._append(codes, max(self.n_generations - 1, 0), admitted)
        self.standing[ids] = np.where(admitted, COUNTED, OUTSIDE)
        self.version[ids] = self.models.in_use
        self._enter(ids, told)
        self.stage[ids] = ADDED

    def forget_points(self, before: int) -> None:
        self._codes, self.first_kept = self._codes[before - self.first_kept :], before

    def changes(self) -> Rows:
        return self.rows(np.unique(np.concatenate([NO_IDS, *self.changed])))

    def merge(self, rows: Rows) -> None:
        """Take in rows, sorted by id, that another process or an earlier one has written."""
        new = rows.ids >= self.size
        self._append(
            rows.codes[new], 0, ((rows.standing == COUNTED) & (rows.stage != WITHDRAWN))[new]
        )
        for name in _STATUS_COLUMNS:
            getattr(self, name)[rows.ids] = getattr(rows, name)
        finished = np.flatnonzero(rows.stage >= TOLD)
        self._enter(rows.ids[finished], rows.told.take(finished))
        self.recount()
        self.changed.clear()

    def dump(self) -> dict[str, Any]:
        """Return the trials as plain data for `load`."""
        columns = (*_STATUS_COLUMNS, "value", "breach", "constraints")
        return {name: getattr(self, name)[: self.size].copy() for name in columns} | {
            "codes": self._codes[: self.size - self.first_kept].copy(),
            "notes": dict(self.notes),
            "outputs": {key: with_arrays(outputs) for key, outputs in self.outputs.items()},
            "best_codes": self.best_codes,
            "seen": None if self.seen is None else set(self.seen),
        }

    def load(self, data: dict[str, Any]) -> None:
        size, self.constraints = len(data["stage"]), data["constraints"][:0]
        self._grow(size)
        for name in data.keys() & {*_STATUS_COLUMNS, *_RESULT_COLUMNS}:
            getattr(self, name)[:size] = data[name]
        self.size, self.notes = size, data["notes"]
        self.outputs = {key: with_curves(outputs) for key, outputs in data["outputs"].items()}
        self._codes, self.first_kept = data["codes"], size - len(data["codes"])
        self.seen, self.best_codes = data["seen"], data["best_codes"]
        self._judge(self.finished())
        self.recount()

    def recount(self) -> None:
        """Recompute the counts and the queues from the columns."""
        stage = self.stage[: self.size]
        self.n_pending, self.n_told = (int(np.sum(stage == kind)) for kind in (PENDING, TOLD))
        self.n_generations = int(self.generation[: self.size][stage != ADDED].max(initial=-1)) + 1
        queued = np.flatnonzero(stage == QUEUED).tolist()
        self.queue = range(queued[0], queued[-1] + 1) if queued else range(0)
        self.enqueued = np.flatnonzero(stage == ENQUEUED)

    def _grow(self, size: int) -> None:
        if size > len(self.stage):
            for name in (*_STATUS_COLUMNS, *_RESULT_COLUMNS, "cost"):
                setattr(self, name, _enlarged(getattr(self, name), self.size, 2 * size))
            for name in _RESULT_COLUMNS:
                getattr(self, name)[self.size :] = math.nan
            self.cost[self.size :] = WORST

    def _append(self, codes: np.ndarray, generation: int, tried: Any = slice(None)) -> np.ndarray:
        """Append trials and return their ids. Only the `tried` rows are added to `seen`."""
        start, end = self.size, self.size + len(codes)
        self._grow(end)
        first, last = start - self.first_kept, end - self.first_kept
        if last > len(self._codes):
            reserved = min(self.expected_points, _MOST_RESERVED // self.space.dim)
            self._codes = _enlarged(self._codes, first, reserved if last <= reserved else 2 * last)
        self._codes[first:last], self.generation[start:end] = codes, generation
        if self.seen is not None:
            self.seen.update(map(point_key, codes[tried]))
        self.size = end
        self.changed.append(np.arange(start, end))
        return self.changed[-1]

    def _enter(self, ids: np.ndarray, told: Told) -> None:
        """Store results and rank them. `ids` must be sorted."""
        if not len(ids):
            return
        self.changed.append(ids)
        self.value[ids], self.breach[ids] = told.values, told.violations
        if width := told.constraints.shape[1]:
            self.constraints = widened(self.constraints, width)
            self.constraints[ids, :width] = told.constraints
        for row, note in told.notes.items():
            self.notes[int(ids[row])] = note
        for row, outputs in told.outputs.items():
            self.outputs[int(ids[row])] = outputs
        self._judge(ids)

    def _judge(self, ids: np.ndarray) -> None:
        """Compute these trials' values, violations and costs, and update the best trial."""
        if not len(ids):
            return
        if ids[0] <= self._sized_by:
            ids, self.best = np.union1d(self.finished(), ids), None
            self._size_limits(ids)
        values, violations = self.value[ids], self.breach[ids]
        if self.goal.objectives:
            outputs = [self.outputs.get(key, {}) for key in ids.tolist()]
            table = np.where(np.isnan(violations)[:, None], np.nan, self.goal.table(outputs))
            values = table[:, 0]
            if self.goal.several:
                self._losses[ids] = self.goal.signs * table
                self._unsorted.append(ids)
            self.value[ids], self.margins[ids] = values, self.goal.margins(outputs, self.sizes)
            with np.errstate(over="ignore"):
                violations = violations + sum(self.margins[ids].clip(0).T) + 0 * np.sign(values)
        costs = self.goal.costs(values, violations)
        costs[self.standing[ids] != COUNTED] = WORST
        self.violation[ids], self.cost[ids] = violations, costs

        row = costs.argmin()
        best_cost = WORST if self.best is None else self.cost[self.best]
        # A tie goes to the lower id, whatever the order of tells.
        if costs[row] < best_cost or (costs[row] == best_cost and ids[row] < (self.best or 0)):
            self.best = int(ids[row])
            if self.best >= self.first_kept:
                self.best_codes = self.codes(ids[row])

    def _size_limits(self, ids: np.ndarray) -> None:
        """Give each limit of zero a scale, from the size of its output in the first results.

        First means by id, so that the order of tells changes nothing.
        """
        is_earlier = np.isin(ids, self.superseded())  # whose margins must stay comparable
        ids, self._sized_by = ids[(self.standing[ids] == COUNTED) | is_earlier], -1
        outputs = [self.outputs.get(key, {}) for key in ids.tolist()]
        for index, limit in enumerate(self.goal.limits):
            if not limit.size:
                numbers = np.abs(numbers_of(limit.output, outputs))
                rows = np.flatnonzero(np.isfinite(numbers))[:_SCALE_RESULTS]
                self.sizes[index] = numbers[rows].max(initial=0) or 1.0
                self._sized_by = max(
                    self._sized_by, ids[rows[-1]] if len(rows) == _SCALE_RESULTS else math.inf
                )


def _enlarged(column: np.ndarray, used: int, length: int) -> np.ndarray:
    larger = np.zeros((length, *column.shape[1:]), column.dtype)
    larger[:used] = column[:used]
    return larger
