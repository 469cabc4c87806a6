"""Excel's xlsx, through openpyxl."""

import io
import math
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from ..core._checks import require
from ._sizes import TOP, TooLarge, check_size
from ._table import cell_text, show

UNCALCULATED = "(a formula that was saved without its result)"
_CELL_BYTES = 8  # that a blank cell takes, once rows are filled out to one length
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
    with _reading():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(n_bytes=sum(part.file_size for part in archive.infolist()))
            # openpyxl reads this as true where it is absent.
            books = (archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
            stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", text) for text in books)
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            grids = {t: _grid(sheet, stale) for t, sheet in sheets.items() if wanted in (None, t)}
    if wanted is not None and not grids:
        raise ValueError(f"it has no sheet {wanted!r}, only {[*sheets]}.")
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


def _grid(sheet: Any, stale: bool) -> Grid:
    """Return a sheet's cells. If `stale`, the workbook asks to be calculated when it is opened."""
    cells: Cells = {}
    formulas: dict[int, list[int]] = {}  # the rows that have one, by column
    with sheet._get_source() as source:
        parser = _parser(source, sheet)
        for number, row in parser.parse():
            for cell in row:
                if (value := _value(cell, sheet)) is not None:
                    cells.setdefault(number, {})[cell["column"]] = value
                    if cell["has_formula"]:
                        formulas.setdefault(cell["column"], []).append(number)
            check_size(n_rows=len(cells) - TOP)
    for column, numbers in formulas.items() if stale else ():
        if all(cells[number][column] == 0 for number in numbers):  # what XlsxWriter saves for none
            for number in numbers:
                cells[number][column] = UNCALCULATED
    columns = sorted({column for row in cells.values() for column in row})
    check_size(n_bytes=_CELL_BYTES * len(cells) * len(columns))
    _fill_merged(cells, columns, getattr(parser.merged_cells, "mergeCell", ()))
    hidden = (
        int(n) for n, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true")
    )
    rows = {number: list(map(cells[number].get, columns)) for number in sorted(cells)}
    return Grid(rows, set(hidden), sheet.sheet_state != "visible")


def _parser(source: Any, sheet: Any) -> Any:
    """Return openpyxl's own parser of a sheet, whose cells also say if they have a formula.

    Its public readers either drop what is merged or hidden, or make an object of every blank.
    """
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class _SheetParser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            has_formula = element.find(FORMULA_TAG) is not None
            return super().parse_cell(element) | {"has_formula": has_formula}

    book = sheet.parent
    dates = {"epoch": book.epoch, "date_formats": book._date_formats}
    dates["timedelta_formats"] = book._timedelta_formats
    return _SheetParser(source, sheet._shared_strings, data_only=True, **dates)


def _value(cell: dict[str, Any], sheet: Any) -> Any:
    """Return a cell's value, which may be a `Percentage` or `UNCALCULATED`."""
    value = cell["value"]
    # It would pass for a blank, and so for a failed trial. A result of "" is marked as text.
    if value is None and cell["has_formula"] and cell["data_type"] != "str":
        return UNCALCULATED
    if type(value) in (int, float) and cell["style_id"]:
        from openpyxl.cell.read_only import ReadOnlyCell

        shown = ReadOnlyCell(sheet, 1, 1, value, style_id=cell["style_id"]).number_format
        if "%" in re.sub(r'"[^"]*"|\\.', "", shown):  # in quotes, it multiplies nothing
            return Percentage(value)
    return value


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
        if isinstance(value, int) or value != value:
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
