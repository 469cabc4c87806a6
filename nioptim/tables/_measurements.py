"""Reads the measurements that an output is to match."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ._columns import Layout
from ._results import read_results
from ._sheets import Dialect


def read_measurements(
    path: Path, headings: Sequence[str], dialect: Dialect, data: str | None = None
) -> dict[str, np.ndarray]:
    """Return each heading's column of a user's table, with NaN for the gaps.

    Where the column `data` has a number, so must the others.
    """
    names = {heading: heading for heading in headings}
    results = read_results(
        path, Layout(False, names, {}, (), {}, (), value=None, is_measured=True), dialect
    )
    # In a file with one column, only a line's number shows that a blank one came before it.
    is_lone = len(names) == 1 and not results.ignored
    places = [int(entry.label.rpartition(" ")[2]) for entry in results.entries]
    rows = np.subtract(places, places[0]) if is_lone else np.arange(len(places))
    columns = {name: np.full(rows[-1] + 1, math.nan) for name in names}
    for row, entry in zip(rows, results.entries):
        for name, cell in entry.x.items():
            if isinstance(cell, str | bool):
                raise ValueError(f"{entry.label}: for {name!r}, {cell!r} is not a number.")
            columns[name][row] = math.nan if cell is None else cell
        gaps = [name for name in names if math.isnan(columns[name][row])]
        if data and gaps and data not in gaps:
            raise ValueError(f"{entry.label}: {data!r} has a value, but {gaps[0]!r} has none.")
    return columns
