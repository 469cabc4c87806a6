"""Reads a column of a program's table, and refuses what its rows cannot mean."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..tables._lines import CLOCK
from ..tables._numbers import Unsettled
from ..tables._units import without_unit
from ..tables.printed._column import PrintedTable
from ._logs import whole_text
from ._sections import section

TIME = re.compile(
    r"(?<![a-z])(?:^(?-i:t)$|time(?![ _]?(?:step|iter))|zeit|date|sec(?:ond)?s?$)", re.I
)
COUNT = re.compile(r"(?<![a-z])(?:its?$|iter|(?:time|sub)?step|epoch|cycle|inc(?:r|$))", re.I)
_ROUNDING = 5e-3  # of a printed total
_MOST_MISPLACED = 0.1  # of the weight, that a plain mean may give to the wrong rows


def _integral(values: np.ndarray, axis: np.ndarray) -> float:
    return float(np.dot(np.diff(axis), values[1:] + values[:-1])) / 2


def _mean(values: np.ndarray, axis: np.ndarray) -> float:
    return _integral(values, axis) / float(axis[-1] - axis[0])


WEIGHTED: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {  # by the trapezoidal rule
    "mean": _mean,
    "rms": lambda values, axis: math.sqrt(_mean(values**2, axis)),
    "std": lambda values, axis: math.sqrt(_mean(np.square(values - _mean(values, axis)), axis)),
    "integral": _integral,
}


def last_cell(path: Path, spec: Mapping[str, Any]) -> tuple[float | str, str, int]:
    """Return the last row's cell, that row, and the number of rows."""
    table = _table(path, spec, 1)
    value = table.cell(row := table.last_rows[-1], spec["column"])
    if "reduce" not in spec and table.size > 1 and not (_clock(table) or CLOCK.match(row)):
        raise Unsettled(
            f"the table has {table.size:,} rows, and no time, step or iteration shows that the "
            'last is meant. Say which is, as with reduce = "last" or "max"'
        )
    return value, row, table.size


def column_numbers(
    paths: Sequence[Path], spec: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray | None, str, int]:
    """Return the wanted rows of a column and of any axis, the last row, and the number of rows."""
    count = spec.get("last")
    tables = [newest := _table(paths[-1], spec, count)]
    for path in reversed(paths[:-1]):
        if sum(table.size for table in tables) >= (count or math.inf):
            break
        if not _goes_on(earlier := _table(path, spec, None), tables[0]):
            break
        tables.insert(0, earlier)

    reduce, column, time = spec["reduce"], spec["column"], _time(newest)
    clock = spec.get("axis") or _clock(newest) or time
    if "axis" not in spec and not (
        clock and isinstance(newest.cell(newest.last_rows[-1], clock), float)
    ):
        clock = time = None
    values, *axes = _joined(tables, [column, *filter(None, [clock])])[:, -count if count else 0 :]
    is_sum = len(values) > 2 and math.isclose(values[-1], values[:-1].sum(), rel_tol=_ROUNDING)
    if is_sum and not (axes or count) and newest.is_last_apart:  # a total with no label
        values = values[:-1]
    steps, total = np.diff(axes[0] if axes else []), sum(table.size for table in tables)
    if "axis" in spec:
        is_monotonic = steps.min(initial=0) == 0 or steps.max(initial=0) == 0
        if not steps.any() or not (is_monotonic or reduce == "integral"):
            raise ValueError(f"the axis {spec['axis']!r} must rise or fall, over two rows or more")
    elif clock == 1 and 0 < 2 * np.sum(steps < 0) < np.sum(steps > 0):
        raise ValueError(
            f"its first column goes back to {axes[0][1:][steps < 0][-1]:g}, as after a restart, so "
            "some rows may count twice. Give `last`"
        )
    elif time == clock and reduce in WEIGHTED and _is_uneven(steps, values):
        name = newest.header.headings[(time or 1) - 1]
        raise Unsettled(
            f"the steps of {name!r} are uneven, so a plain {reduce} would mislead. Weight the rows "
            f'by them, with axis = "{name}"'
        )
    axis = axes[0] if "axis" in spec else None
    return values, axis, newest.last_rows[-1], total if count else len(values)


def _joined(tables: list[PrintedTable], columns: list[Any]) -> np.ndarray:
    """Return columns of a history's parts, less the rows that a restart has computed anew."""
    if not tables[1:]:
        return tables[0].numbers(*columns)
    parts = [table.numbers(*columns, _clock(tables[-1]) or 1) for table in tables]
    kept = [part[:-1, part[-1] < later[-1, 0]] for part, later in pairwise(parts)]
    return np.hstack([*kept, parts[-1][:-1]])


def _time(table: PrintedTable) -> int | None:
    """Return the number of a column of time. After any but a count of rows, it is a result."""
    first, second, *_ = *map(without_unit, table.header.headings[:2]), ""
    is_counted = first.casefold() in ("", "index") or COUNT.search(first)
    return 1 if TIME.search(first) else 2 if is_counted and TIME.search(second) else None


def _clock(table: PrintedTable) -> int | None:
    """Return the number of a column of time, steps or iterations that has moved in the last row."""
    counts = [n for n, h in enumerate(table.header.headings, 1) if COUNT.search(without_unit(h))]
    rows = [table.header.cells(row) for row in table.last_rows]
    numbers = filter(None, (_time(table), *counts))
    return next((n for n in numbers if len({row[n - 1] for row in rows}) == len(rows)), None)


def _table(path: Path, spec: Mapping[str, Any], last: int | None) -> PrintedTable:
    text, columns = whole_text(path), (spec.get(key) for key in ("table", "column", "axis"))
    heading = next((each for each in columns if isinstance(each, str)), spec["column"])
    span = section(text, spec["after"]) if "after" in spec else None
    return PrintedTable(text, heading, span, last)


def _goes_on(earlier: PrintedTable, later: PrintedTable) -> bool:
    """Tell whether a later file goes on with a history, or else is a newer state of the same."""
    if earlier.header.headings == later.header.headings:
        with suppress(ValueError):
            clock = _clock(later)
            before, after = (table.numbers(clock or 1)[0] for table in (earlier, later))
            if clock and before[0] < after[0]:
                return True
            if np.array_equal(before[-len(after) :], after) and not clock:
                return False
    raise Unsettled(
        "several files have that name, and no time or step joins their rows. Name one, or give "
        "`last`"
    )


def _is_uneven(steps: np.ndarray, values: np.ndarray) -> bool:
    if not steps.any() or steps.min() < 0 or np.array_equal(steps, np.diff(values)):  # no axis
        return False
    return bool(np.abs(steps / steps.sum() - 1 / len(steps)).sum() > 2 * _MOST_MISPLACED)
