"""Reads a column of a printed table, by its heading or its number."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

from .._numbers import AmbiguousNumber, NumberReader, is_number, printed_number
from .._rows import BLANKS, split_row
from ._extent import first_table, last_table
from ._header import Header, find_headers
from ._numbered import last_by_number, numbered_cell
from ._shapes import TAIL, Row, is_prose, table_rows
from ._splits import blanked, quoted
from ._stretches import backwards, width_of


class Cell(NamedTuple):
    value: float | str
    line: str


def last_cell(blocks: Iterable[str], column: str | int) -> Cell:
    """Return a column's cell in the last row, or raise ValueError if that is in doubt.

    `blocks` are the whole lines of a text, a block at a time from its end.
    """
    if isinstance(column, int):
        cell, rows = last_by_number(backwards(blocks), column)
    else:
        cell, rows = _last_by_heading(blocks, column)
    return Cell(_value(cell, rows[-1], "".join(rows[-2:-1]), rows), rows[-1])


def column_cells(
    blocks: Iterable[str], column: str | int, *, heading: str | None = None, first: bool = False
) -> Iterator[Cell]:
    """Yield a column's cells from the last row up, and raise ValueError on reaching one in doubt.

    The table is the last in the `blocks`, or with `first` the one that their first line announces.
    It is found by a `heading`, which by default is the column's.
    """
    key = heading or column
    header, table = first_table(blocks, key) if first else last_table(blocks, key)
    if header and isinstance(column, str) and column != key:
        header = Header(header.line, column)
        if not header.ways:
            raise ValueError(f"the table of {key!r} has no column {column!r}")
    width = 0
    tail: list[str] = []
    for stretch in table:
        lines = [row.line for row in stretch.rows]
        tail = tail or lines[-TAIL:]
        # A last row that was cut short must not set the table's width.
        width = width or max(map(width_of, lines[-2:]))
        for index in reversed(range(len(lines))):
            line, above = _undoubted(stretch.rows[index]), lines[max(index - 1, 0) : index]
            if isinstance(column, str):
                cell = cast(Header, header).cell(line)
            elif width_of(line) == width:
                cell = numbered_cell(line, above, tail, column)
            else:
                raise ValueError(f"a row has {width_of(line)} cells, not {width}: {quoted(line)}")
            yield Cell(_value(cell, line, "".join(above), tail), line)


def _last_by_heading(blocks: Iterable[str], column: str) -> tuple[str, list[str]]:
    """Return the cell in the last row below the column's header, and the last few rows."""
    header, below = next(find_headers(blocks, column))
    rows = deque(table_rows(header.own_lines(below), header.fits, header.wanted), maxlen=TAIL)
    if not rows:
        raise ValueError(f"the table has no rows below {quoted(header.line)}")
    return header.cell(_undoubted(rows[-1])), [row.line for row in rows]


def _undoubted(row: Row) -> str:
    """Return a row's line, or raise if it may not belong to the table."""
    if row.doubt:
        raise ValueError(f"{row.doubt}. Use a pattern, or a file with one table")
    return row.line


def _value(cell: str, line: str, above: str, rows: list[str]) -> float | str:
    """Return the number of a cell in a `line` that is one of the `rows`, or else its text."""
    text = cell.removesuffix("%")
    if is_prose(line, above) and is_number(text):  # such as "100 iterations done"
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
