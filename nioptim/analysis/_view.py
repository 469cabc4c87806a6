"""A snapshot of a run's finished trials, for everything that draws or measures one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core._fronts import volume_curve
from ..core._goal import is_feasible
from ..core._records import ADDED, COUNTED, OK
from ..run import _warnings
from ..run._history import best_outputs, column_name, constraint_columns, history, in_order, notes
from ..run._run import Run
from ..run._trials import NEEDS_POINTS
from ..space._axes import Choice
from ..tables._columns import VERSION
from ..tables._table import Table, show


class RunView:
    """The finished trials of an optimiser, a search or a run, as arrays with a row for each."""

    def __init__(self, source: Any) -> None:
        run = _run_of(source)
        self.algorithm, self.storage = run.algorithm, run.storage
        self.reading = run.reading  # under which a stored curve may be read
        self.space_owner = "problem" if getattr(source, "space", True) is None else "opt"
        self.name: str = run.began_as["algorithm"]["name"]
        self.has_constraint_functions = run.settings.constraints not in (None, [], ())
        with run.reading():
            trials, ranking = run.trials, run.ranking
            self.question, self.space, self.goal = trials.question, trials.space, trials.goal
            self.region = run.proposer.region
            self.lacks_constraints = run.needs_constraints and not self.region.has_code
            self.limit_sizes = list(ranking.sizes)
            self.has_points = run.settings.keep_points and trials.has_points
            self.history = history(trials, with_points=self.has_points)
            self.ids = ids = self.history["id"]
            self._models = trials.versions.numbers(by_group=True)[trials.version[ids]]
            self.cost, self.asked = trials.cost[ids], trials.origin[ids] != ADDED
            self.constraints = trials.constraints[ids]
            self._constraints = {} if self.goal.objectives else constraint_columns(trials, ids)
            self.notes, self.revisions = notes(run), list(run.revisions)
            self.reasons = {key: remarks.reason for key, remarks in trials.remarks.items()}
            self.incumbent = best = ranking.best()
            self.best = int(np.searchsorted(ids, best.id)) if best else None
            self.best_x = self.space.named(best.codes) if best else {}
            self.best_outputs = best_outputs(ranking)
            self.best_constraints = trials.constraints[best.trials].mean(axis=0) if best else []
            self.no_best = "" if best else _warnings.no_best(run)
            self.outside, self.losses = np.isin(ids, trials.outside()), trials.losses(ids)
            self.front = np.searchsorted(ids, in_order(ranking))  # rows, best first
            self._leading = ranking.best_so_far()[ids]
            counts = (trials.standing[ids] == COUNTED) & (trials.status[ids] == OK)
            value, outliers = trials.value[ids], _warnings.find_outliers(ranking)
            self.warnings = _warnings.of_run(run, outliers)
            self.n_pending, self.n_enqueued = trials.n_pending, len(trials.enqueued)
            self.superseded = np.isin(ids, trials.superseded())
            self.budget, self.stop_reason = max(run.stops.budget, trials.n_asked), run.stop_reason()
            self._codes = trials.codes(ids) if self.has_points else None
        self.failed = self.history["status"] == "failed"
        self.is_outlier = np.isin(ids, list(outliers))
        # What is retracted, or outside the revised question, is not drawn or measured.
        self.value, self.violation = (
            np.where(counts, column, np.nan) for column in (value, self.history["violation"])
        )
        self.generation = self.history["generation"]

    @property
    def codes(self) -> np.ndarray:
        if self._codes is None:
            raise ValueError(NEEDS_POINTS)
        return self._codes

    @property
    def best_point(self) -> np.ndarray:
        """The best trial's place in the cube."""
        return self.space.encode(self.codes[self.best][None])[0]

    @property
    def inlier_value(self) -> np.ndarray:
        """`value`, with NaN for the outliers, which would flatten a chart."""
        return np.where(self.is_outlier, np.nan, self.value)

    @property
    def inlier_front(self) -> np.ndarray:
        """The rows of the Pareto front less its outliers, unless they are all that it has."""
        rows = self.front[~self.is_outlier[self.front]]
        return rows if len(rows) else self.front

    def best_so_far(self, others: Sequence["RunView"] = ()) -> np.ndarray:
        """Return the best feasible value after each result; NaN before there is one.

        With several objectives it is the hypervolume, within a reference that `others` share.
        """
        if self.goal.several:
            span = np.vstack([view.losses[view.inlier_front] for view in (self, *others)])
            return volume_curve(self.cost, self.losses, np.arange(len(self.ids)), span)
        return np.where(is_feasible(self._leading), self.goal.values(self._leading), np.nan)

    def without_outliers(self, curve: np.ndarray) -> np.ndarray:
        """Return what `best_so_far` gave, with NaN wherever an outlier was the best."""
        return np.where(np.isin(curve, self.value[self.is_outlier]), np.nan, curve)

    @property
    def progress(self) -> tuple[str, int]:
        """The name of what `best_so_far` gives, and the sign that makes it one to minimise."""
        return ("hypervolume", -1) if self.goal.several else ("best value", self.goal.sign)

    @property
    def value_name(self) -> str:
        """What `value` holds: of several objectives, the first."""
        return self.goal.objectives[0] if self.goal.several else "value"

    def generations(self) -> list[np.ndarray]:
        """Return the rows of each generation. Added points belong to none."""
        rows = np.flatnonzero(self.asked)
        if not len(rows):
            raise ValueError("The run has no finished trials yet.")
        return np.split(rows, np.flatnonzero(np.diff(self.generation[rows])) + 1)

    def index(self, variable: int | str) -> int:
        """Return the position of a variable that is given by position or name."""
        if variable in self.space.names:
            return self.space.names.index(str(variable))
        if isinstance(variable, int) and 0 <= variable < self.space.dim:
            return variable
        raise ValueError(f"Unknown variable {variable!r}. The run has {self.space.names}.")

    def axis(self, index: int) -> tuple[list[str] | None, bool]:
        """Return a variable's labels, if it is a choice, and whether it is logarithmic."""
        axis = self.space.axes[index]
        if isinstance(axis, Choice):
            return [show(choice) for choice in [*axis.choices, *axis.retired]], False
        return None, getattr(axis, "log", False)

    def status(self) -> dict[str, Any]:
        """Return the fields that ``nioptim status`` prints."""
        goal, best = self.goal, self.incumbent
        ways = [aim.direction for aim in goal.aims]
        counts = {
            "objective": goal.objectives if goal.several else "".join(goal.objectives),
            "front": len(self.front) * goal.several,
            "added": int(np.sum(~self.asked)),
            "retracted": int(np.sum(self.history["status"] == "retracted")),
            "outside": int(self.outside.sum() - self.superseded.sum()),
            "earlier_model": int(self.superseded.sum()),
            "enqueued": self.n_enqueued,
            "revisions": len(self.revisions),
            "warnings": self.warnings,
        }
        return {
            "algorithm": self.name,
            "direction": ways if goal.several else ways[0],
            "max_evals": self.budget,
            "told": int(self.asked.sum()),
            "failed": int(np.sum(self.failed & self.asked)),
            "pending": self.n_pending,
            "best_value": best and np.asarray(best.value).tolist(),
            "feasible": best is not None and not best.violation,
            "done": self.stop_reason is not None,
            "stop_reason": self.stop_reason,
        } | {name: count for name, count in counts.items() if count}

    def table(self) -> Table:
        """Return the history with each constraint, the front, what is outside, and the notes."""
        extra = dict(self._constraints)
        if self.goal.several:
            extra["front"] = np.isin(np.arange(len(self.ids)), self.front)
        if self.outside.any():
            extra["outside"] = self.outside
        table = Table(self.history)
        if VERSION in table.keys() - {*self.space.names, *self.best_outputs}:
            table[VERSION] = self._models  # or `add` would part versions that are alike
        variables = dict.fromkeys(column_name(name, self.space) for name in self.space.names)
        if self.has_points and self.space.conditions:  # a search's history fills in absent values
            for name, active in zip(variables, self.space.active(self.codes).T):
                if not active.all():
                    table[name] = np.where(active, table[name], np.nan)
        for name, column in table.items():  # None is a choice of a variable, and a blank elsewhere
            if column.dtype == object and name not in variables:
                table[name] = np.fromiter(
                    (np.nan if cell is None else cell for cell in column), object
                )
        for name, column in {
            **extra,
            "note": [self.notes.get(k, "") for k in self.ids.tolist()],
        }.items():
            while name in table:  # a variable has that name
                name += "_"
            table[name] = column
        return table


def _run_of(source: Any) -> Run:
    """Return the run behind an optimiser, a search, or a result of `minimize`."""
    if isinstance(source, Run):
        return source
    # scipy's results are dicts, and a search keeps its optimiser in an attribute.
    optimizer: Any = source.get("optimizer") if isinstance(source, dict) else source
    optimizer = getattr(optimizer, "optimizer_", optimizer)
    if not hasattr(optimizer, "_fitted_run"):
        raise TypeError(f"Expected an optimiser or a fitted NatureSearchCV, not {source!r}.")
    return optimizer._fitted_run()


def spans_decades(values: np.ndarray) -> bool:
    """Tell whether a logarithmic scale suits these values."""
    values = values[np.isfinite(values)]
    return len(values) > 0 and values.min() > 0 and values.max() / 1e3 > values.min()
