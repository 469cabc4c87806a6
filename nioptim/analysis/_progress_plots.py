"""Plots of how values improved, and of which optimiser did best."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._public import public_in
from ..core._checks import check_number, check_option, require
from ._axes import labelled_axes, plain, pyplot, scale_values
from ._comparison import Comparison
from ._view import RunView


def convergence(runs: Any, *, problem: str | None = None, ax: Any = None) -> Any:
    """Plot the best feasible value, or the hypervolume of a Pareto front, against evaluations.

    Several runs with one label show as their median, in a band between the quartiles. A run's
    outliers are left out.

    Parameters
    ----------
    runs : Optimizer, NatureSearchCV, list, dict or Comparison
        One run; a list, grouped by algorithm; a dict from labels to either; or a comparison.
    problem : str, optional
        Which problem of a comparison. By default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    ax = labelled_axes(ax, "evaluations", "best value")
    if isinstance(runs, Comparison):
        check_option("problem", problem, [None, *runs.problems])
        index = runs.problems.index(problem) if problem else 0
        sign: float = -1 if runs.directions[index] == "maximize" else 1
        groups = [
            (n, runs.evaluations, c, sign) for n, c in zip(runs.optimizers, runs.curves[index])
        ]
        ax.set_title(plain(runs.problems[index]))
        for name, table in getattr(runs, "indicators", {}).items():
            if (table[index] == runs.values[index]).any():
                ax.set_ylabel(name)
    else:
        groups, labelled = [], _group(runs)
        everyone = [view for views in labelled.values() for view in views]
        for label, views in labelled.items():
            name, sign = views[0].progress
            groups.append((label, *_curves(views, everyone), sign))
            ax.set_ylabel(name)

    shown = []
    for label, evaluations, curves, sign in groups:
        worst_first = np.where(np.isnan(curves), np.inf, sign * curves)  # nothing feasible yet
        low, middle, high = sign * np.quantile(worst_first, [0.25, 0.5, 0.75], 0, method="nearest")
        (line,) = ax.step(evaluations, middle, where="post", label=plain(label))
        if len(curves) > 1:
            ax.fill_between(
                evaluations, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0
            )
        shown.append(middle)
    scale_values(ax, np.concatenate(shown))
    ax.legend()
    return ax


def _group(runs: Any) -> dict[str, list[RunView]]:
    """Return the runs by label: a dict's keys, or else their algorithms' names."""
    if isinstance(runs, Mapping) and not isinstance(runs, OptimizeResult):
        return {str(label): _views(group) for label, group in runs.items()}
    groups: dict[str, list[RunView]] = {}
    for view in _views(runs):
        groups.setdefault(view.name, []).append(view)
    return groups


def _views(runs: Any) -> list[RunView]:
    return [RunView(run) for run in (runs if isinstance(runs, list | tuple) else [runs])]


def _curves(views: list[RunView], compared: list[RunView]) -> tuple[np.ndarray, np.ndarray]:
    """Return the evaluation counts, and each run's convergence curve padded to the longest."""
    curves = [
        view.without_outliers(view.best_so_far(compared)) if len(view.ids) else np.array([np.nan])
        for view in views
    ]
    length = max(map(len, curves))
    padded = [np.pad(curve, (0, length - len(curve)), "edge") for curve in curves]
    return np.arange(1, length + 1), np.array(padded)


def mean_fitness(run: Any, *, ax: Any = None) -> Any:
    """Plot the mean value of each generation's successful trials, less any outliers.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    usable = view.asked & ~np.isnan(view.inlier_value)
    generations, where, counts = np.unique(view.generation[usable], False, True, True)
    means = np.bincount(where, view.value[usable] / counts[where])
    ax = labelled_axes(ax, "generation", f"mean {view.value_name}")
    ax.plot(generations, means)
    scale_values(ax, means)
    return ax


def ranks(comparison: Comparison, *, ax: Any = None) -> Any:
    """Plot Friedman's mean ranks. Grey bars are significantly worse than the best.

    Parameters
    ----------
    comparison : Comparison
        The result of `nioptim.compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    table = comparison.friedman()
    ax = labelled_axes(ax, "mean rank (grey: significantly worse)", "")
    colours = ["0.7" if worse else "C0" for worse in table["significant"]]
    bars = ax.barh([plain(name) for name in table["optimizer"]], table["mean_rank"], color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    return ax


@public_in("nioptim.plot")
class LiveConvergence:
    """A callback for `Optimizer.fit` that draws convergence as the run goes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    interval : float, default=0.2
        The least seconds between drawings. The last generation is always drawn.

    Attributes
    ----------
    ax : matplotlib.axes.Axes
        The axes.
    """

    def __init__(self, ax: Any = None, interval: float = 0.2) -> None:
        check_number("interval", interval, 0)
        self.ax = labelled_axes(ax, "generation", "best value")
        self._interval = interval
        self._drawn = -np.inf
        self._display: Any = None
        (self._line,) = self.ax.plot([], [])

    def __call__(self, optimizer: Any) -> None:
        """Redraw, if it is time to."""
        if time.monotonic() - self._drawn < self._interval and not optimizer.done:
            return
        values = optimizer.convergence_
        if np.ndim(optimizer.best_value_):
            self.ax.set_ylabel("hypervolume")
        self._line.set_data(np.arange(len(values)), values)
        scale_values(self.ax, values)
        self.ax.relim()
        self.ax.autoscale_view()
        figure = self.ax.figure
        if figure.canvas.required_interactive_framework:
            pyplot().pause(0.001)
        elif self._display is not None:
            self._display.update(figure)
        elif "inline" in pyplot().get_backend():  # a notebook
            self._display = require("IPython.display", "plot").display(figure, display_id=True)
        self._drawn = time.monotonic()
