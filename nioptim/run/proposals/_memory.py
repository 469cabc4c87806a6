"""Which trials came from which proposal, and what the algorithm has yet to learn of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core._goal import has_value, rejected_costs
from ...core._hooks import Record, Results
from ...space.region._region import Region
from ...storage._rows import COUNTED, TOLD
from ..records._trials import Trials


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
    new_space: bool = False  # whether the space was revised after the algorithm started


def note_strays(memory: Memory, trials: Trials) -> None:
    """List as strays the trials recorded since the last proposal, such as added results."""
    memory.strays += range(memory.next_id, trials.size)
    memory.next_id = trials.size


def new_results(memory: Memory, trials: Trials, region: Region, settled: int) -> Iterator[Results]:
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
        if len(ids := strays[~late & (trials.standing[strays] == COUNTED)]):
            codes = trials.codes(ids)
            violations, slots = region.violations(codes), np.full(len(ids), -1)
            points, rejected = trials.space.encode(codes), rejected_costs(violations)
            yield _results(
                Batch(np.where(violations > 0, -1, ids), slots, points, rejected, -1), trials
            )
        memory.strays = strays[late].tolist()


def approximation(trials: Trials) -> Results | None:
    """Return the results of the latest earlier model that has more successes than variables."""
    space, goal, ids = trials.space, trials.goal, trials.superseded()
    ids = ids[ids >= trials.first_kept]
    ids = ids[trials.question.admits(trials.codes(ids))]
    # Leave out trials that have no value only because a revision needs an output they lack.
    ids = ids[~np.isnan(trials.value[ids]) | np.isin(ids, trials.failures())]
    models, succeeded = trials.models.of(trials.version[ids]), ~np.isnan(trials.value[ids])
    if not len(enough := np.flatnonzero(np.bincount(models[succeeded]) > len(space.free))):
        return None
    ids = ids[models == enough[-1]]
    points = space.without_fixed(space.encode(trials.codes(ids)))
    costs, slots = goal.costs(trials.value[ids], trials.violation[ids]), np.full(len(ids), -1)
    losses = np.nan_to_num(trials.losses(ids), nan=np.inf) if goal.several else None
    return Results(points, costs, slots, points, trials.limits(ids), -1, losses, ids)


def _late(ids: np.ndarray, trials: Trials) -> np.ndarray:
    """Mark the ids whose results have not been told yet."""
    return (ids >= 0) & (trials.stage[ids] < TOLD)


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
