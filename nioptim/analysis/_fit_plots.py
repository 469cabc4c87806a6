"""The plot of a fit to measurements."""

import math
import textwrap
from typing import Any

import numpy as np

from ._axes import labelled_axes, plain, pyplot
from ._labels import shortened
from ._matched import Matched, best_matched
from ._uncertainty import Uncertainty, estimate_uncertainty, rounded
from ._view import RunView

_LONGEST_NAME, _TEXT_WIDTH = 24, 62  # characters
_MOST_ERROR_BARS = 200  # more would hide the curve


def fit(run: Any, *, ax: Any = None) -> Any:
    """Plot the best curve over the data, its residuals, and the variables with their errors.

    Each variable is drawn within its range, with the 95% interval of
    `nioptim.diagnostics.uncertainty`, whose warnings stand below.

    Parameters
    ----------
    run : Optimizer
        A run that has a `nioptim.Match` and kept its points.
    ax : sequence of matplotlib.axes.Axes, optional
        Two for each curve, then one for all the matches of single numbers if there are any, and
        one for the variables.

    Returns
    -------
    ax : ndarray of matplotlib.axes.Axes
        The axes, in that order.
    """
    view = RunView(run)
    matched, found = best_matched(view), estimate_uncertainty(view)
    curves = [each.thinned() for each in matched if each.is_curve]
    numbers = [each for each in matched if not each.is_curve]
    panels = _panels(len(curves), len(numbers), len(found.values)) if ax is None else np.ravel(ax)
    if len(panels) != (count := 2 * len(curves) + bool(numbers) + 1):
        raise ValueError(f"This fit needs {count} axes, not {len(panels)}.")
    for each, top, bottom in zip(curves, panels[::2], panels[1::2]):
        _draw_curve(each, top, bottom)
    if numbers:
        _draw_numbers(numbers, panels[-2])
    _draw_variables(view, found, panels[-1])
    return panels


def _panels(n_curves: int, n_numbers: int, n_variables: int) -> np.ndarray:
    """Return the axes of a new figure, in the order that `fit` documents."""
    heights = [3.0, 1.4] * n_curves + [0.5 + 0.3 * n_numbers] * bool(n_numbers)
    size = (11, max(sum(heights) + 0.6, 2 + 0.45 * n_variables))
    left, right = pyplot().figure(figsize=size, layout="constrained").subfigures(1, 2)
    panels = left.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for top, bottom in zip(panels[::2], panels[1::2]):
        bottom.sharex(top)
        top.tick_params(labelbottom=False)
    return np.append(panels, right.add_subplot())


def _draw_curve(each: Matched, top: Any, bottom: Any) -> None:
    labelled_axes(top, "", each.output)
    is_sparse = len(each.at) <= _MOST_ERROR_BARS
    bars = each.sigma if is_sparse and each.match.sigma is not None else None
    dots = {"color": "C0", "ms": 5 if is_sparse else 2}
    top.errorbar(each.at, each.data, bars, fmt=".", elinewidth=0.6, label="measured", **dots)
    top.plot(each.at, each.simulated, color="C1", zorder=3, label="best fit")
    top.legend()
    labelled_axes(bottom, *each.labels)
    bottom.plot(each.at, each.residuals, ".", **dots)
    bottom.axhline(0, color="C1", lw=1)
    if each.is_logarithmic:
        top.set_xscale("log")
        bottom.set_xscale("log")
    if each.has_logarithmic_data:
        top.set_yscale("log")


def _draw_numbers(numbers: list[Matched], ax: Any) -> None:
    """Draw the residual of each match that is of one number."""
    labelled_axes(ax, max(each.labels[1] for each in numbers), "")
    names = shortened([each.output for each in numbers], _LONGEST_NAME)
    ax.plot([each.residuals[0] for each in numbers], [plain(name) for name in names], "o")
    ax.axvline(0, color="C1", lw=1)
    ax.set_ylim(len(names) - 0.5, -0.5)


def _draw_variables(view: RunView, found: Uncertainty, ax: Any) -> None:
    """Draw each variable's value and confidence interval within its range."""
    labels = []
    for row, (name, short) in enumerate(
        zip(found.values, shortened(list(found.values), _LONGEST_NAME))
    ):
        value, error = found.values[name], found.standard_errors[name]
        with np.errstate(divide="ignore"):  # an interval may reach 0 on a log scale
            place, *ends = view.space.axes[view.index(name)].encode(
                np.array([value, *found.intervals[name]])
            )
        colour = "C3" if name in found.undetermined else "0.5" if math.isnan(error) else "C0"
        ax.plot([-1, 1], [row, row], color="0.9", lw=1)
        ax.plot(ends, [row, row], color=colour, lw=4, alpha=0.5, solid_capstyle="butt")
        ax.plot(place, row, "o", color=colour, ms=5)
        spread = f" ± {rounded(error, error)}" if math.isfinite(error) else ""
        verdict = "\nundetermined" if name in found.undetermined else ""
        labels.append(plain(f"{short} = {rounded(value, error)}{spread}{verdict}"))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_xticks([-1, 1], ["low", "high"])
    ax.set(xlim=(-1.05, 1.05), ylim=(max(len(labels), 1) - 0.5, -0.5))
    ax.set_title("95% intervals within the ranges\n(± is one standard error)", fontsize="medium")
    warnings = "\n".join(textwrap.fill(text, _TEXT_WIDTH) for text in found.warnings)
    ax.set_xlabel(plain(warnings), loc="right", ma="left", color="C3", fontsize="small")
