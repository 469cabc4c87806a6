"""The plot of a Pareto front."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core._fronts import scaled
from ..core._goal import is_feasible
from ._axes import labelled_axes, plain
from ._view import RunView, spans_decades

_MOST_LINES = 2000


def front(run: Any, objectives: Sequence[int | str] | None = None, *, ax: Any = None) -> Any:
    """Plot the Pareto front of a multi-objective run, with a star on its knee.

    Two objectives are a scatter among the other feasible trials, and a third is its colour. More
    are parallel coordinates, with the better end of each at the top.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run.
    objectives : list of int or str, optional
        Which to show, by position or name. By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    names = view.goal.objectives
    if not view.goal.several:
        raise ValueError("A front needs several objectives, and this run has one.")
    shown = list(range(len(names)) if objectives is None else objectives)
    columns = [names.index(item) if item in names else item for item in shown]  # type: ignore[arg-type]
    if len(columns) < 2 or any(column not in range(len(names)) for column in columns):
        raise ValueError(f"objectives must be two or more of {names}, not {shown}.")
    values = (view.goal.signs * view.losses)[:, columns]
    labels = ["{} ({})".format(*view.goal.aims[int(column)]) for column in columns]
    if len(columns) > 3:
        ax = labelled_axes(ax, "", "")
        if len(view.front):
            _parallel(ax, view, columns, [label.replace(" (", "\n(") for label in labels])
    else:
        ax = labelled_axes(ax, *labels[:2])
        if len(view.front):
            _scatter(ax, view, values, labels)
    return ax


def _scatter(ax: Any, view: RunView, values: np.ndarray, labels: list[str]) -> None:
    best = values[view.front]
    colours = {"c": best[:, 2], "cmap": "viridis"} if len(labels) > 2 else {"color": "C0"}
    dots = ax.scatter(*best.T[:2], 18, zorder=2, label="front", **colours)
    ax.plot(*values[view.best, :2], "*", color="C1", mec="k", ms=15, zorder=3, label="knee")
    for side, column in zip("xy", best.T):
        if spans_decades(column) and np.median(column) < np.ptp(column) / 20:
            getattr(ax, f"set_{side}scale")("log")
    # The front sets the view, since the first trials may lie far from it.
    ax.margins(0.12)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    others = values[is_feasible(view.cost), :2]
    ax.plot(*others.T, ".", color="0.75", ms=4, zorder=1, label="other feasible trials")
    ax.legend()
    if len(labels) > 2:
        ax.figure.colorbar(dots, ax=ax, label=plain(labels[2]))


def _parallel(ax: Any, view: RunView, columns: list[Any], labels: list[str]) -> None:
    """Draw the front in parallel coordinates."""
    losses, places = view.losses[:, columns], np.arange(len(columns))
    best = losses[view.front]
    lines = 1 - scaled(best[:: 1 + len(best) // _MOST_LINES], best)
    ax.plot(places, lines.T, color="C0", lw=0.7, alpha=max(0.1, min(0.8, 60 / len(lines))))
    knee = 1 - scaled(losses[view.best], best)
    ax.plot(places, knee, "*-", color="C1", mec="k", ms=13, lw=2.5, label="knee")
    for place, sign, column in zip(places, view.goal.signs[columns], best.T):
        ax.axvline(place, color="0.4", lw=0.8, ymin=0.08, ymax=0.92)
        ax.text(place, 1.04, f"{sign * column.min():.4g}", ha="center")
        ax.text(place, -0.04, f"{sign * column.max():.4g}", ha="center", va="top")
    ax.set(ylim=(-0.1, 1.1), yticks=[], frame_on=False)
    ax.set_xticks(places, [plain(label) for label in labels])
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
