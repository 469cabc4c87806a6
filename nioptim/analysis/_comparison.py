"""The result of `compare`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._old_pickles import upgraded
from .._public import public
from ..core._checks import check_number, check_option
from ..core._goal import WORST, is_feasible, loss_of, make_costs, make_goal, ranks
from ..tables._table import FilePath, Table
from . import _statistics


@public
@dataclass(repr=False, eq=False)
class Comparison:
    """The runs of several optimisers on several problems, as `compare` returns them.

    It prints and exports as its `summary`. Every test ranks feasible runs first.

    Attributes
    ----------
    optimizers, problems, directions : list of str
        The labels, and each problem's direction.
    values, violations : ndarray of shape (n_problems, n_optimizers, n_runs)
        Each run's best point; NaN if every trial failed. With several objectives, the value is
        the chosen indicator of its Pareto front.
    evaluations : ndarray of shape (n_checkpoints,)
        The budgets at which `curves` are read.
    curves : ndarray of shape (n_problems, n_optimizers, n_runs, n_checkpoints)
        The best feasible value so far; NaN before there is one.
    indicators : dict
        "hypervolume" and "igd_plus", each like `values`, with NaN for a problem that has one
        objective. Empty if all have one.
    """

    optimizers: list[str]
    problems: list[str]
    directions: list[str]
    values: np.ndarray
    violations: np.ndarray
    evaluations: np.ndarray
    curves: np.ndarray
    indicators: dict[str, np.ndarray] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("Comparison", state))

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(self) -> Table:
        """Describe the feasible runs of each optimiser on each problem.

        Returns
        -------
        table : Table
            With ``best``, ``worst``, ``mean``, ``median``, the sample's ``std``, and the share
            of runs that are ``feasible``. With several objectives, also each indicator's mean.
        """
        rows = []
        for p, o in np.ndindex(self.values.shape[:2]):
            feasible = self.violations[p, o] == 0
            values = np.sort(self.values[p, o][feasible]) if feasible.any() else np.array([np.nan])
            if self.directions[p] == "maximize":
                values = values[::-1]
            scale = max(float(np.abs(values).max()), 1e-300)  # squares must not overflow
            row = {"problem": self.problems[p], "optimizer": self.optimizers[o]}
            figures = {
                "best": values[0],
                "worst": values[-1],
                "mean": np.mean(values / scale) * scale,
                "median": np.median(values / 2) * 2,
                "std": np.std(values / scale, ddof=1) * scale if len(values) > 1 else np.nan,
                "feasible": feasible.mean(),
            }
            for name, table in self.indicators.items():
                figures[name] = table[p, o][feasible].mean() if feasible.any() else np.nan
            rows.append(row | {name: float(figure) for name, figure in figures.items()})
        return Table._from_rows(rows)

    def rank_sum(self, control: str | None = None, *, alpha: float = 0.05) -> Table:
        """Test each optimiser against one on each problem, by Wilcoxon's rank-sum test.

        Parameters
        ----------
        control : str, optional
            The label to test against. By default the first.
        alpha : float, default=0.05
            The significance level.

        Returns
        -------
        table : Table
            With the two-sided ``p_value``, and the ``verdict`` on each optimiser beside the
            control: "better", "worse" or "tie".
        """

        def test(mine: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
            first, second = np.split(ranks(np.concatenate([mine, theirs])), 2)
            return _statistics.rank_sum(first, second), first.sum() - second.sum()

        return self._pairwise(test, control, alpha)

    def signed_rank(self, control: str | None = None, *, alpha: float = 0.05) -> Table:
        """Like `rank_sum`, by Wilcoxon's signed-rank test on runs paired by seed.

        Parameters
        ----------
        control : str, optional
            The label to test against. By default the first.
        alpha : float, default=0.05
            The significance level.

        Returns
        -------
        table : Table
            As for `rank_sum`. Where a run is infeasible, differences are those of ranks.
        """

        def test(mine: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
            both = np.concatenate([mine, theirs])
            first, second = np.split(
                loss_of(both) / 2 if is_feasible(both).all() else ranks(both), 2
            )
            gaps = (first - second)[first != second]
            return _statistics.signed_rank(gaps), np.sign(gaps) @ (ranks(np.abs(gaps)) + 1)

        return self._pairwise(test, control, alpha)

    def friedman(self, *, alpha: float = 0.05) -> Table:
        """Rank the optimisers over all problems, and test each against the best.

        Each problem ranks them by feasible share, and then by mean value or, with no feasible
        run, mean violation. With one problem, each run ranks them instead.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level.

        Returns
        -------
        table : Table
            Best first, with ``mean_rank``, ``z`` and ``p_value`` against the best, ``holm_p``
            after Holm's correction, and Friedman's own ``friedman_p``. An optimiser is
            ``significant`` if both of those are at most `alpha`.
        """
        check_number("alpha", alpha, 0, 1)
        self._need_two()
        if len(self.problems) == 1:
            blocks = self._costs()[0].T
        else:
            summary, shape = self.summary(), self.values.shape[:2]
            means = np.nan_to_num(np.reshape(summary["mean"], shape)) * self._signs()[:, None]
            feasible = np.reshape(summary["feasible"], shape)
            violations = np.nan_to_num(self.violations, nan=1e200).clip(0, 1e200).mean(axis=2)
            blocks = 1 - feasible + 1j * np.where(feasible > 0, means, violations)
        table = np.array([ranks(block) + 1 for block in blocks])
        order = np.argsort(table.mean(axis=0), kind="stable")
        mean_ranks, overall = table.mean(axis=0)[order], _statistics.friedman(table)
        z, p = _statistics.against_best(mean_ranks, len(table))
        adjusted = np.append(np.nan, _statistics.holm(p[1:]))
        return Table(
            optimizer=[self.optimizers[index] for index in order],
            mean_rank=mean_ranks.tolist(),
            z=z.tolist(),
            p_value=[np.nan, *p[1:].tolist()],
            holm_p=adjusted.tolist(),
            friedman_p=[overall] * len(order),
            significant=((adjusted <= alpha) & (overall <= alpha)).tolist(),
        )

    def to_csv(self, path: FilePath = None) -> str:
        """Export the `summary`; see `Table.to_csv`."""
        return self.summary().to_csv(path)

    def to_markdown(self, path: FilePath = None) -> str:
        """Export the `summary`; see `Table.to_markdown`."""
        return self.summary().to_markdown(path)

    def to_latex(self, path: FilePath = None) -> str:
        """Export the `summary`; see `Table.to_latex`."""
        return self.summary().to_latex(path)

    def _signs(self) -> np.ndarray:
        return np.array([make_goal(direction).sign for direction in self.directions])

    def _costs(self) -> np.ndarray:
        costs = make_costs(self.violations, self.values * self._signs()[:, None, None])
        return np.where(np.isnan(self.values), WORST, costs)

    def _need_two(self) -> None:
        if len(self.optimizers) < 2:
            raise ValueError("A test needs at least two optimisers.")

    def _pairwise(self, test: Callable[..., Any], control: str | None, alpha: float) -> Table:
        """Return a table of `test` between each optimiser and the control, on each problem."""
        check_option("control", control, [None, *self.optimizers])
        check_number("alpha", alpha, 0, 1)
        self._need_two()
        against = 0 if control is None else self.optimizers.index(control)
        rows = []
        for problem, costs in zip(self.problems, self._costs()):
            for index, label in enumerate(self.optimizers):
                if index != against:
                    p, excess = test(costs[index], costs[against])
                    verdict = "tie" if p > alpha else "better" if excess < 0 else "worse"
                    row = {
                        "problem": problem,
                        "optimizer": label,
                        "control": self.optimizers[against],
                    }
                    rows.append(row | {"p_value": p, "verdict": verdict})
        return Table._from_rows(rows)
