"""Finds a column by its number, in a table that need have no header."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from .._rows import BLANKS, split_row
from ._shapes import TAIL, LineStart, fills_gap, is_rule, is_value, start_of
from ._splits import cells_of, commas_may_be_decimal, fitted, quoted, splits_of


def last_by_number(backwards: Iterable[str], column: int) -> tuple[str, list[str]]:
    """Return the cell in the last row of whichever table ends the text, and the last few rows."""
    tail, worded = [], 0
    for line in (line for line in backwards if line.strip() and line.lstrip()[0] != "#"):
        tail.append(line)
        if (worded := worded + bool(re.search(r"\w", line))) == TAIL:
            break
    tail.reverse()
    rows = list(numeric_rows(tail, kind_of_rows(tail)))
    rows = rows or [line for line in tail if re.search(r"\w", line)][-1:] or [""]
    return numbered_cell(rows[-1], rows[:-1], tail, column), rows


def numbered_cell(line: str, above: list[str], tail: list[str], column: int) -> str:
    """Return a row's cell. The rows `above` and the lines of the `tail` show how to split it."""
    cells = _numbered_cells(line, above, tail, column)
    if column > len(cells):
        raise ValueError(f"a row has no column {column}: {quoted(line)}")
    return cells[column - 1]


def numeric_rows(lines: Iterable[str], kind: LineStart, neighbour: str = "") -> Iterator[str]:
    """Yield the lines that begin with that `kind` of cell, or with a gap in its place.

    A gap needs the shape of the row before it, which at first is the `neighbour`.
    """
    for line in lines:
        start = start_of(line)
        is_gap = start is LineStart.GAP and neighbour and not is_rule(line, neighbour)
        if start is kind or (is_gap and fills_gap(line, neighbour)):
            yield (neighbour := line)


def kind_of_rows(lines: list[str]) -> LineStart:
    """Return what the rows among the lines begin with: a number or, if more do so, a time."""
    starts = list(map(start_of, lines))
    counts = Counter(
        start for start, line in zip(starts, lines) if any(map(is_value, cells_of(line)[1:]))
    )
    by_clock = counts[LineStart.CLOCK] > counts[LineStart.NUMBER] or LineStart.NUMBER not in starts
    return LineStart.CLOCK if by_clock else LineStart.NUMBER


def _numbered_cells(line: str, above: list[str], tail: list[str], column: int) -> list[str]:
    """Return a row's cells as they are counted, with one for each component of a vector."""
    cells, delimited, words, *_ = splits_of(line, has_commas=True)
    if above and "\t" in above[-1].strip() and not above[-1].startswith("\t"):
        cells = fitted(delimited, len(cells_of(above[-1]))) or cells  # its first may be blank
    if "," in line and not re.search(r"[;\t|]", line.strip()) and commas_may_be_decimal(line):
        is_csv = any(
            other.count(",") == line.count(",") and not commas_may_be_decimal(other)
            for other in tail
        )
        if not is_csv and not (len(words) == 1 and column > 1):
            if len(words) == 1 or not all(map(is_value, words)):
                raise ValueError(f"the commas in {quoted(line)} may be decimal, or part cells")
            return words
    parts = [split_row(cell, BLANKS) for cell in cells]
    is_vector = [len(part) > 1 and all(map(is_value, part)) for part in parts]
    if True not in is_vector[:column]:
        return cells
    after = range(is_vector.index(True), len(cells))
    if plain := [i for i in after if not is_vector[i] and is_value(cells[i])]:
        if column - 1 in plain:
            return cells
        raise ValueError(
            f"vectors lie between the numbers of {quoted(line)}, so column {column} is in doubt; "
            "give its heading"
        )
    return [n for i, cell in enumerate(cells) for n in (parts[i] if is_vector[i] else [cell])]
