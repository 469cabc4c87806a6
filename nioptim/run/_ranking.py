"""The one place that decides whether a trial failed, what is an outlier, and what is best."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core._fronts import nondominated, scaled
from ..core._goal import WORST, Goal, is_feasible, make_costs, numbers_of
from ..core._records import ADDED, COUNTED, DIVERGED, FAILED, INCOMPLETE, OK, RETRACTED
from ..core._told import Outputs, Remarks, Told
from ..versions._versions import Evidence, Versions
from ._trials import NO_IDS, Trials

DIVERGED_SIZE = 1e15  # No smaller number is taken for the output of a solver that has diverged.
_VAST = 1e6  # A gap of this factor sets any number of values apart from the rest.
_FAR = 20  # A gap of this many times the range of the rest sets a minority of them apart.
_ORDINARY = 3  # It takes this many distinct values to show what is ordinary.
_FIRST = 5  # Most of this many first values must be ordinary, since a search begins broadly.
_SCALE_RESULTS = 4  # This many first results give a scale to a limit of zero.
_ENOUGH = 10  # The noise is estimated from this many degrees of freedom near the best designs.
# A knee bulges by more than the first share of a front's range, and is below the second in every
# objective.
_BULGE, _END = 0.05, 0.7


def verdicts(goal: Goal, told: Told) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each result's status, its value, and a column for each output that the goal names.

    A result fails if it was told as a failure, if an objective is not finite, or if a limited
    output is NaN. Only a result that is OK has a value.
    """
    status = np.where(np.isnan(told.violations), FAILED, OK)
    if not goal.objectives:
        return status, told.values, np.empty((len(status), 0))
    rows = [told.outputs.get(row, {}) for row in range(len(status))]
    numbers = _numbers(goal, rows)
    for row in np.flatnonzero(~np.isfinite(numbers).all(axis=1) & (status == OK)).tolist():
        is_whole = all(isinstance(rows[row].get(name), float) for name in goal.names)
        status[row] = FAILED if _faulty(goal, rows[row]) else OK if is_whole else INCOMPLETE
    return status, np.where(status == OK, numbers[:, 0], np.nan), numbers


def _numbers(goal: Goal, rows: list[Outputs]) -> np.ndarray:
    """Return a column for each output that the goal names, with NaN where there is no number."""
    return np.array([numbers_of(name, rows) for name in goal.names]).T


def _faulty(goal: Goal, outputs: Mapping[str, Any]) -> list[str]:
    """Return the outputs whose values fail their trial."""
    numbers = ((name, v) for name in goal.names if isinstance(v := outputs.get(name), float))
    return [n for n, v in numbers if math.isnan(v) or (math.isinf(v) and n in goal.objectives)]


def failure_reason(goal: Goal, told: Told) -> str:
    """Return why one result has failed, if `verdicts` says that it has."""
    outputs, remarks = told.outputs.get(0, {}), told.remarks.get(0, Remarks())
    if math.isnan(told.violations[0]):
        return remarks.reason
    names = _faulty(goal, outputs)
    if names[0] in remarks.unread:
        return remarks.explain_unread()
    return remarks.note or f"the output {names[0]!r} was {outputs[names[0]]}"


def outliers(losses: np.ndarray) -> np.ndarray:
    """Mark the values that lie far above the rest, such as penalties. They come in order of trial.

    A search that converges leaves wide gaps too, but those lie below its first values.
    """
    levels, first = np.unique(losses[np.isfinite(losses)] / 2, return_index=True)
    gaps, ranges = np.diff(levels)[_ORDINARY - 1 :], levels[_ORDINARY - 1 : -1] - levels[:1]
    for index in np.flatnonzero(gaps / _FAR > ranges).tolist():
        count = index + _ORDINARY  # of the levels below the gap
        is_apart = 2 * count > len(levels) or gaps[index] / _VAST > ranges[index]
        if is_apart and np.sum(np.argsort(first)[:_FIRST] < count) >= _ORDINARY:
            return np.isfinite(losses) & (losses / 2 >= levels[count])
    return np.zeros(len(losses), dtype=bool)


def _ordinary_size(values: np.ndarray, floor: float) -> float:
    """Return the size beyond which values have diverged, or infinity if none has.

    Those are over `floor`, and a million times the rest. A steep function leaves such gaps too, so
    this one must also dwarf the gaps among the rest. And a lone small value is the odd one.
    """
    sizes = np.unique(np.abs(values[np.isfinite(values)]))
    decades, below = np.log10(sizes.clip(1)), np.arange(1, len(sizes))  # 0 has no logarithm
    spans = decades[:-1] - decades[:1]
    is_wide = np.diff(decades) > np.maximum(spans * np.maximum(_FAR / below, 1), math.log10(_VAST))
    has_rest = below >= np.minimum(_ORDINARY, len(sizes) - below)
    return sizes[:-1][is_wide & has_rest & (sizes[1:] > floor)].min(initial=math.inf)


def knee(front: np.ndarray) -> int:
    """Return the row that bulges most towards the ideal point (Das, 1999).

    A flat or hollow front has no such row, and gives its most even compromise.
    """
    # A value such as 1e10, which stands for a failure, must not set the scales.
    real = ~np.any([outliers(column) for column in front.T], axis=0)
    rows = np.flatnonzero(real) if real.any() else np.arange(len(front))
    shares = scaled(front[rows], front[rows])
    sums = shares.sum(axis=1)
    bulge, worst = sums[shares.argmin(axis=0)].min() - sums, shares.max(axis=1)
    if bulge[row := int(bulge.argmax())] > _BULGE and worst[row] < _END:
        return int(rows[row])
    return int(rows[np.lexsort([sums, worst])[0]])


class Design(NamedTuple):
    """One setting of the variables, and what its trials come to: with noise, their means."""

    id: int  # of its first trial that counts
    trials: np.ndarray  # the ids of all that count
    codes: np.ndarray
    value: Any  # a number, or an array for several objectives
    violation: float
    error: float  # the standard error of the value; NaN while no design has been repeated


class Ranking:
    """Judges a run's results as they come, and ranks its designs."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.goal = trials, trials.goal
        self.sizes = [limit.size or 1.0 for limit in self.goal.limits]  # the scale of each limit
        # A result with an id up to this one may change `sizes`.
        self._sized_by = -1 if all(limit.size for limit in self.goal.limits) else math.inf
        self.n_constraints = 0  # that a result must have
        self.may_diverge = False  # whether any result is large enough for that
        self.diverged: dict[int, str] = {}  # the reasons, by id
        self._short: set[int] = set()  # the results that have fewer than `n_constraints`
        self.leader: int | None = None  # the best single result, by the first objective
        self.leader_codes = np.zeros(0)  # which outlast the other points, without `keep_points`
        # The Pareto front when it was last read, and the results that have come since.
        self._front, self._unsorted = NO_IDS, [NO_IDS]

    def judge(self, ids: np.ndarray) -> None:
        """Give these results, which are sorted by id, their status and cost."""
        trials, goal = self.trials, self.goal
        if not len(ids):
            return
        if (values := self._ordinary_values(ids)) is not None:
            trials.status[ids] = OK
            costs = goal.costs(values, self._enter_violations(ids))
        else:
            self._enter_verdicts(ids)
            if self._changes_earlier_verdicts(ids):
                self._enter_verdicts(ids := trials.finished())
                self.leader, self._front = None, NO_IDS
            self._enter_violations(ids)
            self._enter_faults(ids)
            costs = trials.own_costs(ids)
        if np.count_nonzero(standing := trials.standing[ids]):
            costs[standing != COUNTED] = WORST
        trials.cost[ids] = costs
        if goal.several:
            self._unsorted.append(ids)
        row, best = costs.argmin(), WORST if self.leader is None else trials.cost[self.leader]
        key, cost = int(ids[row]), costs[row]
        # A tie goes to the lower id, whatever the order of tells.
        if cost < best or (cost == best and key < (self.leader or 0)):
            self.leader = key
            if key >= trials.first_kept:
                self.leader_codes = trials.codes(key)

    def _ordinary_values(self, ids: np.ndarray) -> np.ndarray | None:
        """Return these results' values if all their numbers are there and of no suspect size.

        That is the usual case, in which each is OK and says nothing of any other result.
        """
        trials, width = self.trials, self.trials.constraints.shape[1]
        if self.may_diverge or ids[0] <= self._sized_by or width != self.n_constraints:
            return None
        every = values = trials.value[ids]
        if self.goal.objectives:
            numbers = _numbers(self.goal, [trials.outputs.get(key, {}) for key in ids.tolist()])
            values, every = numbers[:, 0], np.append(every, numbers)
        every = np.append(every, trials.constraints[ids]) if width else every
        if not np.vdot(every, every) < DIVERGED_SIZE**2:  # which NaN is not
            return None
        if self.goal.objectives:
            trials.value[ids], trials.numbers[ids] = values, numbers
        return values

    def _enter_verdicts(self, ids: np.ndarray) -> None:
        """Judge each of these results by itself."""
        trials, told = self.trials, self.trials.told(ids)
        trials.status[ids], trials.value[ids], trials.numbers[ids] = verdicts(self.goal, told)

    def _changes_earlier_verdicts(self, ids: np.ndarray) -> bool:
        """Update what all the results decide together, and return whether any of it has changed."""
        trials, before = self.trials, (self.n_constraints, self.diverged.keys())
        counted = ids[(trials.status[ids] == OK) & (trials.standing[ids] == COUNTED)]
        if trials.constraints.shape[1]:
            counts = np.sum(~np.isnan(trials.constraints[counted]), axis=1)
            self.n_constraints = int(counts.max(initial=self.n_constraints))
        self.may_diverge |= any(could_win.any() for _, _, could_win in self._large(ids))
        if self.may_diverge:
            self.diverged = self._find_diverged()
        if resizes := ids[0] <= self._sized_by:
            self._size_limits()
        return resizes or (self.n_constraints, self.diverged.keys()) != before

    def _large(self, ids: np.ndarray) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Return each number's name, its column, and where its size alone could make it win."""
        trials, goal = self.trials, self.goal
        numbers = trials.numbers[ids] if goal.objectives else trials.value[ids, None]
        table = np.hstack([numbers, trials.constraints[ids]])
        if not (is_large := np.isfinite(table) & (np.abs(table) > DIVERGED_SIZE)).any():
            return []
        names = goal.names or ["the value"]
        wins = table < 0
        # Of several objectives, a huge loss in one may come with a place on the front.
        wins[:, : len(goal.aims)] = goal.several or goal.sign * table[:, :1] < 0
        for limit in (limit for limit in goal.limits if limit.output not in goal.objectives):
            wins[:, names.index(limit.output)] = limit.is_met(table[:, names.index(limit.output)])
        names = [*names, *(f"g{n + 1}" for n in range(trials.constraints.shape[1]))]
        return list(zip(names, table.T, (wins & is_large).T))

    def _unretracted(self, *statuses: int) -> np.ndarray:
        trials = self.trials
        return trials.where(np.isin(trials.status, statuses) & (trials.standing != RETRACTED))

    def _find_diverged(self) -> dict[int, str]:
        trials, found = self.trials, dict[int, str]()
        ids = self._unretracted(OK, DIVERGED)
        floor = max(DIVERGED_SIZE, trials.question.accepted)
        majors = trials.versions.majors(trials.version[ids])
        for alike in (ids[majors == major] for major in np.unique(majors)):
            for name, column, could_win in self._large(alike):
                size = _ordinary_size(column, floor) if could_win.any() else math.inf
                for row in np.flatnonzero(could_win & (np.abs(column) > size)).tolist():
                    found.setdefault(int(alike[row]), f"it diverged: {name} was {column[row]:.6g}")
        return found

    def discounted(self) -> list[int]:
        """Return the ids of the results that only others show to have diverged or to be short."""
        return sorted([*self.diverged, *self._short])

    def largest_size(self, ids: np.ndarray) -> float:
        """Return the greatest size among the numbers by which these trials may have diverged."""
        sizes = (np.abs(column[wins]).max(initial=0) for _, column, wins in self._large(ids))
        return float(max(sizes, default=0))

    def _size_limits(self) -> None:
        """Give each limit of zero a scale, from the size of its output in the first results.

        First means by id, so that the order of tells changes nothing.
        """
        trials, self._sized_by = self.trials, -1
        # An earlier model's results are among them, so that its margins stay comparable.
        ids = np.setdiff1d(trials.finished(), np.setdiff1d(trials.outside(), trials.superseded()))
        ids = ids[trials.standing[ids] != RETRACTED]
        for index, limit in enumerate(self.goal.limits):
            if not limit.size:
                numbers = np.abs(trials.numbers[ids, self.goal.names.index(limit.output)])
                is_usable = np.isfinite(numbers) & ~np.isin(ids, list(self.diverged))
                rows = np.flatnonzero(is_usable)[:_SCALE_RESULTS]
                self.sizes[index] = numbers[rows].max(initial=0) or 1.0
                last = ids[rows[-1]] if len(rows) == _SCALE_RESULTS else math.inf
                self._sized_by = max(self._sized_by, last)

    def _enter_violations(self, ids: np.ndarray) -> np.ndarray:
        """Add the limits' violations to the constraints', and return the sums."""
        trials, violations = self.trials, self.trials.breach[ids]
        if self.goal.limits:
            margins = trials.margins[ids] = self.goal.margins(trials.numbers[ids], self.sizes)
            with np.errstate(over="ignore"):
                violations = violations + sum(np.maximum(margins, 0).T)
        trials.violation[ids] = violations
        return violations

    def _enter_faults(self, ids: np.ndarray) -> None:
        """Mark the results that are short or have diverged, and give each failure its reason."""
        trials, goal, blank = self.trials, self.goal, Remarks()
        if count := self.n_constraints:
            is_short = np.isnan(trials.constraints[ids, count - 1]) & (trials.status[ids] == OK)
            for key in ids[is_short & (trials.standing[ids] == COUNTED)].tolist():
                if "summed" not in trials.remarks.get(key, blank).details:
                    trials.status[key] = INCOMPLETE
                    self._short.add(key)
        trials.violation[ids[np.isnan(trials.value[ids])]] = math.nan
        for key, status in zip(ids.tolist(), trials.status[ids].tolist()):
            had, reason = trials.remarks.get(key, blank), self.diverged.get(key, "")
            if reason:
                trials.status[key], trials.violation[key] = DIVERGED, math.nan
            elif status == FAILED:
                reason = failure_reason(goal, trials.told(np.array([key])))
            if reason != had.reason:
                trials.remarks[key] = had._replace(reason=reason)
                trials.changed.append(np.array([key]))

    def evidence(self, versions: Versions) -> dict[int, Evidence]:
        """Return, for each group of the current major version, what its successes depend on."""
        trials, found = self.trials, {}
        ids = self._unretracted(OK, INCOMPLETE)
        ids = ids[versions.majors(trials.version[ids]) == versions.current.major]
        groups = np.array([version.group for version in versions.known])[trials.version[ids]]
        for group in groups[np.sort(np.unique(groups, return_index=True)[1])].tolist():
            own = ids[groups == group]
            read = {name for version in versions.known for name in version.fingerprint.readings}
            if self.goal.objectives:
                read = {n for n in read if any(_has_value(trials.outputs[k].get(n)) for k in own)}
            found[group] = Evidence(int(own[0]), read, bool(np.any(trials.origin[own] != ADDED)))
        return found

    def conflicts(self, versions: Versions) -> dict[int, str]:
        """Describe the changes of the simulator that the user has yet to declare."""
        if len({v.group for v in versions.known if v.major == versions.current.major}) == 1:
            return {}
        return versions.conflicts(self.evidence(versions))

    @property
    def is_mixed(self) -> bool:
        """Whether the results come from versions that differ, so that none can be called best."""
        versions = self.trials.versions
        conflicts = self.conflicts(versions)
        return bool(conflicts) and not conflicts.keys().isdisjoint(self.evidence(versions))

    def best(self) -> Design | None:
        """Return the best design, or the knee of the Pareto front; None if there is none."""
        if self.leader is None or self.is_mixed:
            return None
        if self.goal.several and len(front := self.front()):
            return self.design(int(front[knee(self.trials.losses(front))]))
        return self.design(None if self.trials.noisy else self.leader)

    def design(self, key: int | None) -> Design:
        """Return the design whose first trial that counts is this one, or by default the best."""
        trials, goal = self.trials, self.goal
        if trials.noisy or key is None:
            columns = self.designs()
            row = 0 if key is None else columns[0].tolist().index(key)
            first, *numbers = (column[row].item() for column in columns)
            ids = trials.where((trials.design == trials.design[first]) & (trials.cost < WORST))
            return Design(first, ids, trials.codes(first), *numbers)
        codes, ids = self.leader_codes if key == self.leader else trials.codes(key), np.array([key])
        value = goal.signs * trials.losses(ids)[0] if goal.several else float(trials.value[key])
        return Design(key, ids, codes, value, float(trials.violation[key]), 0.0)

    def designs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each design's first trial, value, violation and standard error, best first.

        Repeated designs are ranked by a pessimistic confidence bound on their mean, wide enough
        that the luckiest of all the draws does not come first.
        """
        trials, goal, ids = self.trials, self.goal, self.trials.successes()
        _, first, group, counts = np.unique(trials.design[ids], True, True, True)

        def mean(column: np.ndarray) -> np.ndarray:
            halves = (column / 2 - column[first][group] / 2) / counts[group]  # cannot overflow
            return column[first] + np.bincount(group, halves) * 2

        draws, totals = trials.value[ids], trials.violation[ids]
        values, limits = mean(draws), np.nan_to_num(trials.limits(ids)).clip(-1e100, 1e100)
        # Any violation that is left over came from a table that gave only the total.
        unexplained = totals.clip(max=1e100) - limits.clip(0).sum(axis=1)
        violations = sum((mean(column).clip(0) for column in limits.T), np.zeros(len(first)))
        violations += np.where(unexplained > 1e-9 * totals, unexplained, 0)[first]
        order = make_costs(violations, goal.sign * values).argsort(kind="stable")
        errors, freedom = values * np.nan, np.cumsum(counts[order] - 1)
        if freedom.any():
            squares = np.bincount(group, (draws / 2 - values[group] / 2).clip(-1e150, 1e150) ** 2)
            last = min(int(np.searchsorted(freedom, _ENOUGH)), len(order) - 1)
            errors = 2 * np.sqrt(squares[order[: last + 1]].sum() / freedom[last] / counts)
            luck = (1 + math.sqrt(2 * math.log(len(first)))) * (1 + 3 / freedom[last])
            bounds = make_costs(violations, goal.sign * values + luck * errors)
            order = bounds.argsort(kind="stable")
        return ids[first[order]], values[order], violations[order], errors[order]

    def best_so_far(self) -> np.ndarray:
        """Return the best cost up to each trial. With noise it ends at the best design's mean."""
        trials = self.trials
        costs = trials.cost[: trials.size]
        if self.is_mixed:
            return np.full(trials.size, WORST)
        if trials.noisy and self.leader is not None:
            firsts, values, violations, _ = self.designs()
            means, costs = self.goal.costs(values, violations), np.full(trials.size, WORST)
            np.put(costs, firsts, np.maximum(means, means[0]))  # whatever beats that was luck
        return np.minimum.accumulate(costs)

    def front(self) -> np.ndarray:
        """Return the ids of the Pareto front: the feasible trials that no other dominates."""
        trials = self.trials
        if self.is_mixed:
            return NO_IDS
        if trials.noisy:
            return NO_IDS if (best := self.best()) is None or best.violation else best.trials
        if unsorted := self._unsorted if self.goal.several else [trials.finished()]:
            ids = np.union1d(self._front, np.concatenate(unsorted))
            ids = ids[is_feasible(trials.cost[ids])]
            self._front, self._unsorted = ids[nondominated(trials.losses(ids))], []
        return self._front

    def best_among(self, ids: np.ndarray, judges: Any) -> Design:
        """Return the best of these feasible designs, by the objectives that `judges` marks.

        The designs are given by their first trials, best first.
        """
        if self.goal.several:
            ids = np.sort(ids[nondominated(self.trials.losses(ids))])
            losses = self.trials.losses(ids)[:, judges]
            ids = ids[kept := nondominated(losses)][[knee(losses[kept])]]
        return self.design(int(ids[0]))

    def latest_gain(self) -> int | None:
        """Return the id of the last trial that improved the best value or the Pareto front."""
        if not (self.goal.several and len(front := self.front())):
            return self.leader
        return int(front[np.unique(self.trials.losses(front), return_index=True, axis=0)[1]].max())


def _has_value(output: Any) -> bool:
    return output is not None and not (isinstance(output, float) and math.isnan(output))
