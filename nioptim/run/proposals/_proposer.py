"""Runs an algorithm's hooks, and turns its proposals into generations of trials.

Telling only records a result. The algorithm learns just before it proposes, from all that has
been told since, in the order of ids. So the order of tells changes nothing, a trial that is
never told blocks nothing, and the algorithm's state changes once a generation.
"""

import math
from functools import cached_property

import numpy as np

from ...core._checks import make_generator, warn
from ...core._goal import WORST, rejected_costs
from ...core._hooks import Algorithm, Context, State
from ...space.region._region import Region
from .._ranking import Ranking
from .._settings import Settings
from ._memory import Batch, Memory, approximation, is_mistaken, new_results, note_strays
from ._novelty import replace_repeats
from ._pieces import piece_readers
from ._rechecks import rechecks_due, reserved
from ._warm_start import warm_start_points

_MEMORY_VERSION = 1  # of `Memory`, as `_state_version` is of an algorithm's state
_UNAIDED_TRIES = 20  # proposals with no usable point, before the proposer samples for itself
_REPAIRED_TRIES = range(3, 40)  # tries moved into the feasible region; from 0 if it is thin
_MAX_TRIES = 500
_MOST_RUNNING = 64  # open trials that an algorithm is shown


class Proposer:
    """Queues generations of trials. Call `prepare`, `start` or `load` first, to set `memory`."""

    memory: Memory
    # The memory, the number of results and the number of open batches at the last update.
    _learnt: tuple[Memory | None, int, int] = (None, 0, 0)

    def __init__(
        self, algorithm: Algorithm, settings: Settings, ranking: Ranking, size: int, budget: int
    ) -> None:
        self.algorithm, self.settings, self.ranking = algorithm, settings, ranking
        self.trials = trials = ranking.trials
        space = trials.space
        self.context = context = Context(
            rng=np.random.default_rng(0),  # a placeholder until it starts or loads
            dim=len(space.free),
            population_size=size,
            max_evals=budget,
            used=0,
            generation=0,
            noisy=trials.noisy,
            levels=space.levels[space.free],
            unordered=space.unordered[space.free],
            low=space.span.low[space.free],
            high=space.span.high[space.free],
            snap=space.snap_free,
            repair=self._repair,
            n_objectives=len(trials.goal.aims),
            _is_log=space.is_log[space.free],
            _lists={
                i: a for i, a in enumerate(space.axes[j].numbers for j in space.free) if len(a) > 1
            },
            _running=self._running,
            _maxima=piece_readers(ranking),
        )
        if trials.goal.matches and not trials.goal.several:
            context._residuals = trials.residuals
        self._versions = self._own_versions()  # of the release that made the memory

    @cached_property
    def region(self) -> Region:
        return Region(self.settings.constraints, self.trials.space, self.trials.question.rules)

    def renew_region(self) -> Region:
        vars(self).pop("region", None)
        return self.region

    @property
    def is_stale(self) -> bool:
        """Whether the algorithm must restart: its state is lost, outdated or another release's."""
        return self._versions != self._own_versions()

    @property
    def has_proposed(self) -> bool:
        """Whether the run has had a generation other than the user's enqueued designs."""
        return bool(self.trials.n_generations) and self.memory.proposals > 0

    def _own_versions(self) -> list[int]:
        tails = sum(getattr(axis, "has_long_tails", 0) for axis in self.trials.space.axes)
        return [_MEMORY_VERSION, self.algorithm._state_version, *[tails] * bool(tails)]

    def start(self) -> None:
        self.prepare()
        self._start(self._x0())

    def prepare(self) -> None:
        """Check the settings, and set an empty memory that holds no algorithm's state."""
        self.context.rng = make_generator(self.settings.random_state)
        self.renew_region()
        self.memory = Memory(None, None, np.empty(0), 0, [], 0, [], False)
        self.forget(damaged=True)

    def _x0(self) -> np.ndarray:
        return self.trials.space.many_codes([] if self.settings.x0 is None else self.settings.x0)

    def _start(self, x0: np.ndarray) -> None:
        context = self.context
        context.used, context.generation = self.trials.n_asked, 0
        context.n_given = len(x0)
        first = context.rng.uniform(-1, 1, (context.population_size, context.dim))
        self.memory = Memory(
            algorithm=self.algorithm._start(first.copy(), context),
            first=self.algorithm._first_generation(first),
            x0=x0,
            proposals=0,
            batches=[],
            next_id=self.trials.first_kept,
            strays=[],
            exhausted=False,
            new_space=False,
            discounted=self.ranking.discounted(),
        )
        self._versions = self._own_versions()

    def dump(self) -> State:
        bits = self.context.rng.bit_generator.state
        generator = State(**{**bits, "state": State(**bits["state"])})
        return State(versions=self._versions, generator=generator, memory=self.memory)

    def load(self, saved: State) -> None:
        bits = {**vars(saved.generator), "state": vars(saved.generator.state)}
        self.context.rng.bit_generator.state = bits
        self.memory, self._versions = Memory(**vars(saved.memory)), saved.versions

    def forget(self, *, damaged: bool = False) -> None:
        """Have the algorithm restart from the recorded trials when it is next asked."""
        self._versions, self.memory.exhausted = [0] if damaged else [], False

    def next_generation(self) -> None:
        """Queue a new generation, or mark the space as exhausted."""
        unusable, discounted = False, self.ranking.discounted()
        if discounted != self.memory.discounted and is_mistaken(self.memory, discounted):
            self._versions = self._versions if self.is_stale else []
        if self.is_stale:
            unusable = bool(self._versions)
            self._start_again()
        self._next_generation()
        if unusable:
            warn(
                "This release cannot use the algorithm's state that was kept, "
                "so the run goes on from its recorded trials."
            )

    def _start_again(self) -> None:
        """Start the algorithm anew, with a warm start. It then learns from every trial so far."""
        context, trials = self.context, self.trials
        context.rng = np.random.Generator(context.rng.bit_generator.jumped())  # type: ignore[attr-defined]
        context._earlier = self.memory.algorithm
        # If the state was lost, or is an earlier release's, assume that the space has changed.
        new_space = bool(self._versions) or self.memory.new_space
        kept_ends = self.memory.kept_ends if new_space else None
        earlier = approximation(trials) if self.algorithm._uses_approximation else None
        context._approximation, count = earlier, 0 if earlier else context.population_size // 2
        has_begun = self.has_proposed or len(trials.superseded())
        self._start(warm_start_points(self.ranking, count, kept_ends) if has_begun else self._x0())
        context._earlier = context._approximation = None
        has_enough = np.sum(trials.cost < WORST) >= context.population_size
        if earlier or (has_enough and not len(self.memory.x0)):
            self.memory.first, self.memory.proposals = None, 1

    def _next_generation(self) -> None:
        context, memory = self.context, self.memory
        context.used = self.trials.n_asked
        context._excess = self._excess if self.region.items else None
        if context.noisy and self._queue_rechecks():
            return
        nearest, least = None, WORST
        for attempt in range(_MAX_TRIES):
            if attempt < _UNAIDED_TRIES:
                points = self.trials.space.with_fixed(self._propose())
            else:
                points = self._sample_around(nearest)
            if attempt < _REPAIRED_TRIES.stop and (
                attempt in _REPAIRED_TRIES or self.region.is_thin
            ):
                points = self._into_region(points)
            batch = self._admit(points)
            if attempt >= _UNAIDED_TRIES:  # the algorithm learns these as added points
                batch.slots, batch.generation = np.full(len(batch.ids), -1), -1
            if self.trials.queue or memory.exhausted:
                break
            if batch.rejected is not None and batch.rejected.min(initial=WORST) < least:
                nearest, least = batch.points[batch.rejected.argmin()], batch.rejected.min()
        else:
            memory.exhausted = True
        if not self.trials.n_generations:
            memory.exhausted = False
            raise ValueError(
                f"No point that meets the constraints was found in {attempt + 1} generations. "
                "Check that they can be met (g(x) <= 0 is feasible), or give a feasible x0."
            )

    def _repair(self, points: np.ndarray) -> np.ndarray:
        if not self.region:
            return points
        space = self.trials.space
        return space.without_fixed(self.region.repair(space.with_fixed(points)))

    def _excess(self, points: np.ndarray) -> np.ndarray:
        space = self.trials.space
        return self.region.excess(space.decode(space.with_fixed(points)))

    def _running(self) -> np.ndarray:
        """Return the latest proposed points whose results the algorithm has not seen."""
        space = self.trials.space
        batches = [batch.points for batch in self.memory.batches[-_MOST_RUNNING:]]
        points = np.vstack([np.empty((0, space.dim)), *batches])[-_MOST_RUNNING:]
        return space.without_fixed(space.snap(points))

    def _into_region(self, points: np.ndarray) -> np.ndarray:
        """Return the points moved into the region that the cheap constraints allow."""
        points = self.region.repair(points)
        if self.memory.proposals:
            return points
        # Repaired points lie on the boundary, and the initial design should fill the inside too.
        centre, shares = points.mean(axis=0), self.context.rng.random((len(points), 1))
        return self.region.repair(centre + np.sqrt(shares) * (points - centre))

    def _queue_rechecks(self) -> bool:
        """Queue repeats of the best points if any are due, and return whether any were queued.

        They are of the point that the algorithm predicts to be best, or else of those with the best
        estimates.
        """
        context, trials, space = self.context, self.trials, self.trials.space
        due = rechecks_due(context.used, context.max_evals, context.population_size)
        if not due or self.ranking.leader is None:
            return False
        predicted_best = self.algorithm._favourite(self.memory.algorithm, context)
        if predicted_best is None:
            codes = trials.codes(self.ranking.designs()[0][: max(1, due // 4)])
        else:
            codes = space.decode(space.with_fixed(predicted_best[None]))
        if not len(codes := codes[self.region.violations(codes) == 0]):
            return False
        note_strays(self.memory, trials)
        trials.propose(np.resize(codes, (min(due, context.population_size), space.dim)))
        self.memory.next_id = trials.size  # the algorithm need not learn them
        return True

    def _propose(self) -> np.ndarray:
        """Update the algorithm with the new results, and return its next points."""
        memory = self.memory
        if memory.first is not None:
            points, memory.first = memory.first, None
            return points
        self.context.generation = memory.proposals
        # Asking far ahead must not look through every open batch for each new one.
        seen, n_told, count = self._learnt
        settled = count if seen is memory and n_told == self.trials.n_told else 0
        for results in new_results(memory, self.trials, settled):
            self.algorithm._update(memory.algorithm, results, self.context)
        self._learnt = memory, self.trials.n_told, len(memory.batches)
        if not (settled or self.settings.keep_points):
            self._forget_points()
        points = np.array(self.algorithm._propose(memory.algorithm, self.context), float, order="C")
        has_nan = math.isnan(np.vdot(points, points))  # the quickest way to tell
        if points.shape[1:] != (self.context.dim,) or not len(points) or has_nan:
            raise RuntimeError(
                f"{type(self.algorithm).__name__}._propose must return an (n, {self.context.dim}) "
                f"array without NaN; it returned one of shape {points.shape}."
            )
        return points

    def _forget_points(self) -> None:
        """Drop the points that nothing needs any more."""
        trials = self.trials
        in_use = self.context.noisy or trials.goal.several or trials.question.formulas
        if not (in_use or self.ranking.may_diverge):  # then any trial may yet prove the best
            needed = trials.pending().tolist() + self.memory.strays
            trials.forget_points(min(needed, default=trials.size))

    def _sample_around(self, nearest: np.ndarray | None) -> np.ndarray:
        """Return random points at every scale around the incumbent or, failing that, `nearest`."""
        trials, rng = self.trials, self.context.rng
        if self.ranking.leader is not None:
            nearest = trials.space.encode(self.ranking.leader_codes[None])[0]
        anywhere = rng.uniform(-1, 1, (self.context.population_size, trials.space.dim))
        if nearest is None:
            return anywhere
        nearest = np.clip(nearest, -1, 1)
        return nearest + 10 ** rng.uniform(-4, 0, (len(anywhere), 1)) * (anywhere - nearest)

    def _admit(self, points: np.ndarray) -> Batch:
        """Queue the points that may be evaluated, and return the batch to learn from later."""
        trials, memory, space = self.trials, self.memory, self.trials.space
        codes = space.decode(points)
        if count := min(len(memory.x0), len(points)):
            codes[:count], points[:count] = memory.x0[:count], space.encode(memory.x0[:count])
            memory.x0 = memory.x0[count:]

        remaining = self.context.max_evals - trials.n_asked
        if self.context.noisy and remaining > (kept := reserved(self.context.max_evals)):
            remaining -= kept
        note_strays(self.memory, trials)
        if self.region.items or trials.seen is not None:
            batch = self._admit_some(points, codes, remaining)
        else:
            ids = trials.propose(codes[:remaining])
            batch = Batch(ids, np.arange(len(ids)), points[:remaining], None, memory.proposals)
        memory.batches.append(batch)
        memory.next_id = trials.size
        memory.proposals += 1
        return batch

    def _admit_some(self, points: np.ndarray, codes: np.ndarray, remaining: int) -> Batch:
        """Queue up to `remaining` points, replacing repeats and rejecting infeasible ones."""
        violations = self.region.violations(codes)
        rejected = violations > 0
        wanted = ~rejected & (np.cumsum(~rejected) <= remaining)
        if (seen := self.trials.seen) is not None:
            repeats, self.memory.exhausted = replace_repeats(
                points, codes, wanted, seen, self.region, self.context.rng
            )
            wanted[repeats] = False
        ids = np.full(len(points), -1)
        ids[wanted] = self.trials.propose(codes[wanted])
        slots = np.flatnonzero(wanted | rejected)
        costs = rejected_costs(violations[slots])
        return Batch(ids[slots], slots, points[slots], costs, self.memory.proposals)
