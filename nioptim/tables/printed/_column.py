"""Reads a column of a printed table, by its heading or its number."""

import itertools
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from .._numbers import AmbiguousNumber, NumberReader, is_number, printed_number
from .._rows import BLANKS, split_row
from ._header import find_header
from ._numbered import last_by_number
from ._shapes import TAIL, Start, is_prose, start_of, table_rows
from ._splits import blanked, quoted


class Cell(NamedTuple):
    value: float | str
    line: str


def last_cell(blocks: Iterable[str], column: str | int) -> Cell:
    """Return a column's cell in the last row, or raise ValueError if that is in doubt.

    `blocks` are the whole lines of a text, a block at a time from its end.
    """
    if isinstance(column, int):
        lines = (line for text in blocks for line in reversed(text.split("\n")))
        cell, rows = last_by_number(lines, column)
    else:
        cell, rows = _last_by_heading(blocks, column)
    return Cell(_value(cell, rows), rows[-1])


def _last_by_heading(blocks: Iterable[str], column: str) -> tuple[str, list[str]]:
    """Return the cell in the last row below the column's header, and the last few rows."""
    header, below = find_header(blocks, column)
    if header.is_title:  # its block ends at the next title
        below = itertools.takewhile(
            lambda line: start_of(line) is not Start.WORD or not line.strip(), below
        )
    rows = deque(table_rows(below, header.fits, header.wanted), maxlen=TAIL)
    if not rows:
        raise ValueError(f"the table has no rows below {quoted(header.line)}")
    line, doubt = rows[-1]
    if doubt:
        raise ValueError(f"{doubt}. Use a pattern, or a file with one table")
    return header.cell(line), [row.line for row in rows]


def _value(cell: str, rows: list[str]) -> float | str:
    """Return the number of a cell in the last of the `rows`, or else its text."""
    text, line = cell.removesuffix("%"), rows[-1]
    if is_number(text) and is_prose(line, "".join(rows[-2:-1])):  # such as "100 iterations done"
        raise ValueError(f"{quoted(line)} may be a row or a footer")
    if (number := printed_number(text)) is not None:
        return number
    if "," not in text or not is_number(text):
        return cell
    # The other rows may show what its comma means.
    others = (other for row in rows for other in split_row(blanked(row), BLANKS))
    try:
        return NumberReader(others, ";" if ";" in line else BLANKS, None).number_or_text(text)
    except AmbiguousNumber:
        raise ValueError(
            f"{cell!r} may hold decimals or thousands; print it with a point"
        ) from None
