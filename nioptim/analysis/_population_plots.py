"""Plots of where a run looked."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..algorithms.papers._alo import ALO
from ..core._checks import check_number
from ..core._goal import ranks
from ..core._told import read_many
from ..run._ranking import verdicts
from ._axes import labelled_axes, plain, pyplot, scale_values
from ._diagnostics import diversity, interaction_network
from ._labels import shortened
from ._view import RunView

_GRID = 60
_MOST_PANELS = 24
_LONGEST_TICK, _TITLE_WIDTH = 16, 30  # characters


def search_history(
    run: Any,
    objective: Callable[[Any], Any] | None = None,
    *,
    variables: Sequence[int | str] = (0, 1),
    ax: Any = None,
) -> Any:
    """Plot every trial in two variables, coloured by generation, with a star on the best.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run.
    objective : callable or Problem, optional
        Drawn as the landscape, darker where better, with the other variables at their best. It
        is evaluated 3600 times, so give only a cheap one.
    variables : pair of int or str, default=(0, 1)
        The variables, by position or name.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    i, j = map(view.index, variables)
    codes = view.codes
    ax = labelled_axes(ax, view.space.names[i], view.space.names[j])
    if objective is not None and view.best is not None:
        cube = np.tile(view.space.encode(codes[[view.best]]), (_GRID**2, 1))
        cube[:, i], cube[:, j] = np.reshape(np.meshgrid(*[np.linspace(-1, 1, _GRID)] * 2), (2, -1))
        grid = view.space.decode(cube)
        told = read_many([objective(view.space.x(row)) for row in grid], len(grid))
        view.goal.check(told := view.goal.with_misfits(told))
        values = verdicts(view.goal, told)[1]
        heights = np.where(np.isnan(values), np.nan, ranks(view.goal.sign * values))
        mesh = np.reshape([grid[:, i], grid[:, j], heights], (3, _GRID, _GRID))
        ax.contourf(*mesh, 15, cmap="gray", alpha=0.5)
    dots = ax.scatter(codes[:, i], codes[:, j], 8, view.generation, cmap="plasma", linewidths=0)
    ax.figure.colorbar(dots, ax=ax, label="generation")
    if view.best is not None:
        ax.plot(*codes[view.best, [i, j]], "*", color="lime", mec="k", ms=14)
    _scale_variable(ax, "x", view, i)
    _scale_variable(ax, "y", view, j)
    return ax


def trajectory(run: Any, variable: int | str = 0, *, member: int = 0, ax: Any = None) -> Any:
    """Plot one variable of one member's trials, generation by generation.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run.
    variable : int or str, default=0
        The variable, by position or name.
    member : int, default=0
        The trial's position in each generation.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    index, generations = view.index(variable), view.generations()
    check_number("member", member, 0, max(map(len, generations)) - 1, whole=True)
    rows = [rows[member] for rows in generations if member < len(rows)]
    ax = labelled_axes(ax, "generation", view.space.names[index])
    ax.plot(view.generation[rows], view.codes[rows, index])
    _scale_variable(ax, "y", view, index)
    return ax


def traps(run: Any, variable: int | str = 0, *, ax: Any = None) -> Any:
    """Plot how far ALO's random walks could reach around the elite, as its traps shrank.

    Parameters
    ----------
    run : ALO or one of its variants
        The run. Where the variant's traps are random, their median is shown.
    variable : int or str, default=0
        The variable, by position or name.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    if not isinstance(view.algorithm, ALO):
        raise TypeError(f"Only ALO and its variants have traps, not {view.name}.")
    index, rng = view.index(variable), np.random.default_rng(0)
    starts = np.array([rows[0] for rows in view.generations()[1:]], dtype=int)
    elite = view.space.encode(view.codes[[view.cost[:start].argmin() for start in starts]])
    ratio = view.algorithm._ratio
    reach = np.array([1 / np.median(ratio(s / view.budget, (2, 99, 1), rng)) for s in starts])
    low, middle, high = (
        view.space.decode(np.clip(elite + side * reach[:, None], -1, 1))[:, index]
        for side in (-1, 0, 1)
    )
    ax = labelled_axes(ax, "generation", view.space.names[index])
    ax.fill_between(view.generation[starts], low, high, alpha=0.3, label="trap")
    ax.plot(view.generation[starts], middle, lw=1, label="elite")
    _scale_variable(ax, "y", view, index)
    ax.legend()
    return ax


def exploration(run: Any, *, ax: Any = None) -> Any:
    """Plot the balance of exploration and exploitation; see `nioptim.diagnostics.diversity`.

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
    table = diversity(run)
    ax = labelled_axes(ax, "generation", "percent")
    for name in ("exploration", "exploitation"):
        ax.plot(table["generation"], table[name], label=name)
    ax.legend()
    return ax


def degrees(run: Any, *, ax: Any = None) -> Any:
    """Plot the degree distribution of `nioptim.diagnostics.interaction_network`.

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
    table = interaction_network(run, n_clusters=1).degree_distribution()
    ax = labelled_axes(ax, "degree", "share of nodes with at least this degree")
    ax.semilogy(table["degree"], table["at_least"], "o")
    return ax


def slices(run: Any, variables: Sequence[int | str] | None = None, *, ax: Any = None) -> Any:
    """Plot value against each variable. Infeasible trials are grey, and the best is a star.

    Outliers are left out.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run.
    variables : list of int or str, optional
        The variables, by position or name. By default the first 24.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each variable.

    Returns
    -------
    ax : ndarray of matplotlib.axes.Axes
        One for each variable.
    """
    view = RunView(run)
    chosen = range(min(view.space.dim, _MOST_PANELS)) if variables is None else variables
    indices = [
        view.index(variable) for variable in ([chosen] if isinstance(chosen, str) else chosen)
    ]
    panels = _panels(len(indices)) if ax is None else np.ravel(ax)
    if len(panels) < len(indices):
        raise ValueError(f"{len(indices)} variables need as many axes, not {len(panels)}.")
    active, values = view.space.active(view.codes), view.inlier_value
    for panel, index in zip(panels, indices):
        x, shown = view.codes[:, index], active[:, index]
        labelled_axes(panel, textwrap.fill(view.space.names[index], _TITLE_WIDTH), view.value_name)
        for rows, colour in ((view.violation > 0, "0.75"), (view.violation == 0, "C0")):
            panel.plot(x[rows & shown], values[rows & shown], ".", color=colour, ms=4)
        if view.best is not None and shown[view.best]:
            panel.plot(x[view.best], values[view.best], "*", color="C1", mec="k", ms=12)
        scale_values(panel, values)
        _scale_variable(panel, "x", view, index)
    return panels


def _panels(count: int) -> np.ndarray:
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = pyplot().figure(figsize=(3.2 * columns, 2.7 * rows), layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    others = [figure.add_subplot(rows, columns, k + 1, sharey=first) for k in range(1, count)]
    return np.array([first, *others])


def _scale_variable(ax: Any, side: str, view: RunView, index: int) -> None:
    """Give the "x" or "y" axis a variable's log scale, or the labels of its choices."""
    labels, log = view.axis(index)
    if log:
        getattr(ax, f"set_{side}scale")("log")
    if labels:
        ticks = range(0, len(labels), math.ceil(len(labels) / 8))
        labels = shortened(labels, _LONGEST_TICK)
        getattr(ax, f"set_{side}ticks")(ticks, [plain(labels[tick]) for tick in ticks])
        if side == "x" and len(ticks) * max(map(len, labels)) > _TITLE_WIDTH:
            ax.tick_params("x", labelrotation=30)
