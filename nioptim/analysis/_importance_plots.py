"""The plot of which variables matter."""

from typing import Any

import numpy as np

from ._axes import labelled_axes, plain
from ._importance import NOT_DETERMINED, importances
from ._view import RunView

_MOST_BARS = 15


def importance(run: Any, *, ax: Any = None) -> Any:
    """Plot `nioptim.diagnostics.importance`, with a bar for each variable and output.

    An output whose model does not fit has no bars, and the legend says so.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        A run that kept its points.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes.
    """
    view = RunView(run)
    found = importances(view)
    shown = [item for item in found if item.shares]
    names = list(shown[0].shares) if shown else []
    names.sort(key=lambda name: -max(item.shares[name] for item in shown))
    names, height = names[:_MOST_BARS], 0.8 / max(len(shown), 1)
    ax = labelled_axes(ax, "share of the output's variation", "")
    for index, (output, fit, shares) in enumerate(shown):
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * height
        label = f"{plain(output)} (R² {fit:.2f})"
        ax.barh(places, [shares[name] for name in names], height, label=label)
    for item in found:
        if not item.shares:
            ax.plot([], [], " ", label=f"{plain(item.output)}: no model fits")
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.invert_yaxis()
    if view.goal.matches:
        ax.set_title(NOT_DETERMINED, fontsize="medium")
    ax.legend()
    return ax
