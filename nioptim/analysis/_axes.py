"""The little of matplotlib that every plot needs. It is imported only when one is drawn."""

from typing import Any

import numpy as np

from ..core._checks import require
from ._view import spans_decades


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot")


def labelled_axes(ax: Any, x: str, y: str) -> Any:
    """Return `ax`, or new axes if it is None, with these labels."""
    if ax is None:
        _, ax = pyplot().subplots(layout="constrained")
    ax.set(xlabel=plain(x), ylabel=plain(y))
    return ax


def plain(text: str) -> str:
    """Return users' text with its dollar signs escaped, so that it is not read as mathematics."""
    return text.replace("$", r"\$")


def scale_values(ax: Any, values: np.ndarray) -> None:
    """Use a logarithmic axis where values span decades, even if some reach zero."""
    if spans_decades(values[values != 0]):
        ax.set_yscale("log")
