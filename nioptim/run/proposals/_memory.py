"""Which trials came from which proposal, and what the algorithm has yet to learn of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core._goal import has_value
from ...core._hooks import Record, Results
from ...core._records import COUNTED, INCOMPLETE, OK
from .._trials import Trials


@dataclass
class Batch(Record):
    """The rows of one proposal that the algorithm has yet to learn from."""

    ids: np.ndarray
    slots: np.ndarray
    points: np.ndarray
    rejected: np.ndarray | None  # costs of rows that broke a cheap constraint, whose id is -1
    generation: int


@dataclass
class Memory(Record):
    """The proposer's state. Storage needs only this, the generator's state and the trials."""

    algorithm: Any
    first: np.ndarray | None  # the first generation, until it is handed out
    x0: np.ndarray
    proposals: int
    batches: list[Batch]
    next_id: int  # the first trial that has not been sorted into a batch or the strays
    strays: list[int]  # trials still to be learnt from that belong to no batch
    exhausted: bool
    new_space: bool = True  # whether the space was revised after the algorithm started
    discounted: list[int] = field(default_factory=list)  # trials known not to count after all
    # The ends of ranges that those revisions have not moved out, as in "chord low".
    kept_ends: list[str] = field(default_factory=list)


def note_strays(memory: Memory, trials: Trials) -> None:
    """List as strays the trials recorded since the last proposal, such as added results."""
    if memory.next_id < trials.size:
        memory.strays += range(memory.next_id, trials.size)
        memory.next_id = trials.size


def new_results(memory: Memory, trials: Trials, settled: int) -> Iterator[Results]:
    """Yield the results that the algorithm has not seen, and remove them from `memory`.

    The first `settled` batches are known to have nothing new.
    """
    waiting = []
    for batch in memory.batches[settled:]:
        if trials.n_pending and (late := _late(batch.ids, trials)).any():
            waiting.append(_part(batch, late))
            batch = _part(batch, ~late)
        if len(batch.ids):
            yield _results(batch, trials)
    memory.batches[settled:] = waiting

    note_strays(memory, trials)
    if memory.strays:
        strays = np.array(memory.strays)
        late = _late(strays, trials)
        counts = (trials.standing[strays] == COUNTED) & (trials.status[strays] != INCOMPLETE)
        if len(ids := strays[~late & counts]):
            points, slots = trials.space.encode(trials.codes(ids)), np.full(len(ids), -1)
            yield _results(Batch(ids, slots, points, None, -1), trials)
        memory.strays = strays[late].tolist()


def is_mistaken(memory: Memory, discounted: list[int]) -> bool:
    """Tell whether later results have overturned the verdict on one that the algorithm has learnt.

    `discounted` are the trials that others now show to have diverged, or to lack a constraint.
    """
    unlearnt = {*memory.strays, *(key for batch in memory.batches for key in batch.ids.tolist())}
    overturned, memory.discounted = {*discounted} ^ {*memory.discounted}, discounted
    return any(key < memory.next_id for key in overturned - unlearnt)


def approximation(trials: Trials) -> Results | None:
    """Return the results of the latest earlier model that has more successes than variables."""
    space, goal, ids = trials.space, trials.goal, trials.superseded()
    ids = ids[ids >= trials.first_kept]
    # Of the failures, only those told as such are sure to be the simulator's and not the goal's.
    is_usable = (trials.status[ids] == OK) | np.isnan(trials.breach[ids])
    ids = ids[trials.question.admits(trials.codes(ids)) & is_usable]
    majors, succeeded = trials.versions.majors(trials.version[ids]), trials.status[ids] == OK
    models, counts = np.unique(majors[succeeded], return_counts=True)
    if not len(enough := models[counts > len(space.free)]):
        return None
    ids = ids[majors == enough[-1]]
    points = space.without_fixed(space.encode(trials.codes(ids)))
    costs, slots = trials.own_costs(ids), np.full(len(ids), -1)
    losses = trials.losses(ids) if goal.several else None
    return Results(points, costs, slots, points, trials.limits(ids), -1, losses, ids)


def _late(ids: np.ndarray, trials: Trials) -> np.ndarray:
    """Mark the ids whose results have not been told yet."""
    return (ids >= 0) & (trials.status[ids] < OK)


def _results(batch: Batch, trials: Trials) -> Results:
    """Return a finished batch in the form that an algorithm's `_update` takes."""
    if batch.rejected is None:
        costs, limits = trials.cost[batch.ids], trials.limits(batch.ids)
    else:
        costs, told = batch.rejected.copy(), batch.ids >= 0
        known = trials.limits(batch.ids[told])
        limits = np.full((len(costs), known.shape[1]), np.nan)
        costs[told], limits[told] = trials.cost[batch.ids[told]], known
    proposed = trials.space.without_fixed(batch.points)
    results = Results(
        proposed.clip(-1.0, 1.0),
        costs,
        batch.slots,
        proposed,
        limits,
        batch.generation,
        _ids=batch.ids,
    )
    if trials.goal.several:
        results._losses = np.full((len(costs), len(trials.goal.aims)), np.inf)
        valued = has_value(costs)
        results._losses[valued] = trials.losses(batch.ids[valued])
    return results


def _part(batch: Batch, rows: np.ndarray) -> Batch:
    rejected = None if batch.rejected is None else batch.rejected[rows]
    return Batch(batch.ids[rows], batch.slots[rows], batch.points[rows], rejected, batch.generation)
