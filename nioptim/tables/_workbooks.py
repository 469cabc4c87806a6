"""Excel's xlsx, through openpyxl."""

import io
import math
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from ..core._checks import require
from ._sizes import LONGEST_PREAMBLE, TooLarge, check_size
from ._table import cell_text, show

UNCALCULATED = "(a formula that was saved without its result)"
_CELL_BYTES = 8  # that a blank cell takes, once rows are filled out to one length
_EXACT = 10**15  # Excel keeps 15 digits of a number, so a longer integer is written as text
_LONGEST_CELL = 32_767  # characters that Excel keeps

Cells = dict[int, dict[int, Any]]  # those with a value, by row and then by column


class Percentage(float):
    """A number that its cell shows as a percentage: 0.35, for 35%."""


class Grid(NamedTuple):
    """A sheet, less its blank rows and columns."""

    rows: dict[int, list[Any]]  # by their numbers
    hidden_rows: set[int]
    is_hidden: bool


def read_workbook(data: bytes, wanted: str | None) -> dict[str, Grid]:
    """Return each sheet, or the `wanted` one. Formulas give their saved results."""
    openpyxl = require("openpyxl", "xlsx")
    with _reading(), ExitStack() as books:

        def opened(**options: bool) -> Any:
            return books.enter_context(closing(openpyxl.load_workbook(io.BytesIO(data), **options)))

        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(n_bytes=sum(part.file_size for part in archive.infolist()))
            xml = b"".join(archive.read(n) for n in archive.namelist() if n.endswith(".xml"))
        # openpyxl gives results, formulas and the layout in one pass each, so skip what is absent.
        results = opened(read_only=True, data_only=True).worksheets
        formulas = re.search(rb"[<:]f[ />]", xml) and opened(read_only=True)
        layouts = re.search(rb"mergeCell | hidden=.[1t]", xml) and opened(data_only=True)
        stale = bool(re.search(rb"fullCalcOnLoad=.[1t]", xml))  # to openpyxl, true if absent
        grids = {
            s.title: _grid(s, formulas and formulas[s.title], layouts and layouts[s.title], stale)
            for s in results
            if wanted in (None, s.title)
        }
    if wanted is not None and not grids:
        raise ValueError(f"it has no sheet {wanted!r}, only {[sheet.title for sheet in results]}.")
    return grids


@contextmanager
def _reading() -> Iterator[None]:
    """Turn any error of openpyxl's into a ValueError, and silence its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of the styles that openpyxl passes over
            yield
    except TooLarge:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(f"this is not a workbook that can be read ({error}).") from None


def _grid(sheet: Any, formulas: Any, layout: Any, stale: bool) -> Grid:
    """Return a sheet's cells. If `stale`, the workbook asks to be calculated when it is opened."""
    cells: Cells = {}
    calculated: dict[int, list[int]] = {}  # the rows that have a formula, by column
    for cell in _cells(formulas) if formulas else ():
        if cell.data_type == "f":
            calculated.setdefault(cell.column, []).append(cell.row)
    for cell in _cells(sheet):
        # A formula's result of "" is marked as text.
        if (value := "" if cell.data_type == "str" else _value(cell)) is not None:
            cells.setdefault(cell.row, {})[cell.column] = value
            check_size(n_rows=len(cells) - LONGEST_PREAMBLE)
    for column, numbers in calculated.items():
        values = [cells.setdefault(number, {}).get(column) for number in numbers]
        are_zeros = stale and all(value == 0 for value in values)  # as XlsxWriter saves for none
        for number, value in zip(numbers, values):
            if are_zeros or value is None:  # it would pass for a blank, and so for a failed trial
                cells[number][column] = UNCALCULATED
    columns = sorted({column for row in cells.values() for column in row})
    check_size(n_bytes=_CELL_BYTES * len(cells) * len(columns))
    _fill_merged(cells, columns, layout.merged_cells.ranges if layout else ())
    hidden = {n for n, row in layout.row_dimensions.items() if row.hidden} if layout else set()
    rows = {number: list(map(cells[number].get, columns)) for number in sorted(cells)}
    return Grid(rows, hidden, sheet.sheet_state != "visible")


def _cells(sheet: Any) -> Iterator[Any]:
    """Return the cells that a sheet stores, whatever size it claims to have."""
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()
    return (cell for row in sheet.iter_rows() for cell in row if cell is not EMPTY_CELL)


def _value(cell: Any) -> Any:
    """Return a cell's value, which may be a `Percentage`."""
    shown = cell.number_format if type(cell.value) in (int, float) else ""
    is_share = "%" in shown and "%" in re.sub(r'"[^"]*"|\\.', "", shown)  # not one in quotes
    return Percentage(cell.value) if is_share else cell.value


def _fill_merged(cells: Cells, columns: list[int], ranges: Iterable[Any]) -> None:
    """Give a merged cell's value to the rows that it spans and, if a number, to the columns."""
    numbers = sorted(cells)
    for span in ranges:
        if (value := cells.get(span.min_row, {}).get(span.min_col)) is not None:
            last = span.min_col if isinstance(value, str) else span.max_col
            across = columns[bisect_left(columns, span.min_col) : bisect_right(columns, last)]
            down = numbers[bisect_left(numbers, span.min_row) : bisect_right(numbers, span.max_row)]
            for number in down:
                cells[number] = dict.fromkeys(across, value) | cells[number]


def write_workbook(rows: Iterable[Sequence[Any]]) -> bytes:
    """Return the rows as an xlsx file, with every digit of a number, and all text as text."""
    openpyxl = require("openpyxl", "xlsx")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("trials")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if (isinstance(value, int) and abs(value) < _EXACT) or value != value:
            return value if value == value else None
        is_number = isinstance(value, float) and math.isfinite(value)
        text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", cell_text(value))
        if len(text) > _LONGEST_CELL:
            raise ValueError(
                f"A workbook's cell holds {_LONGEST_CELL:,} characters, too few for "
                f"{show(value):.80}. Export as CSV or JSON."
            )
        written = openpyxl.cell.WriteOnlyCell(sheet, text)
        written.data_type = "n" if is_number else "s"
        return written

    for row in [list(map(cell, row)) for row in rows]:  # a refusal must leave no file open
        sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
