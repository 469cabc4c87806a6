"""Reads a table of results as an engineer keeps it."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice, pairwise, zip_longest
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core._checks import warn
from ..core._curve import Curve
from ..core._text import parse_number
from ..core._told import read_curve
from ..core._trial import Outcome
from ._columns import ColumnMap, Layout, simple
from ._lines import is_word
from ._numbers import AmbiguousNumber, NumberReader, deciding, is_number
from ._rows import BLANKS, is_summary
from ._sheets import ABSENT, Dialect, Sheet, read_sheet
from ._sizes import check_size
from ._table import some_of
from ._units import is_unit, split_heading
from ._workbooks import Percentage

# A row's status, by its letters alone.
_SUCCEEDED = re.compile(
    r"|ok(ay)?|added|succe(ss(ful)?|eded)|done|completed?|converged|finished|pass(ed)?"
)
_FAILED = re.compile(
    r"fail(ed|ure)?|crash(ed)?|diverged|error|timed?out|killed|aborted|cancell?ed|(not|non|un)converged"
)
_NO_RESULT = ("retracted", "running", "pending", "queued", "submitted", "waiting")
_ANOTHER = "another table seems to begin here. Give each its own file or sheet."
_LABELS = re.compile(r"(?i)(?<![a-z])(?:id|no|nr|run|case|name|label|specimen|test|mode)(?![a-z])")
_GAPS = ("", "nan", "na", "n/a", "#n/a")


class Entry(NamedTuple):
    """One row of a user's table: a trial's id or a point, and its outcome."""

    label: str  # by which the user can find it, such as "line 7"
    id: int | None
    x: dict[str, Any]
    outcome: Outcome
    violation: float | None = None  # as a history_ gives it
    model: float = 0  # likewise
    is_outside: bool = False  # as an export gives it


class ResultTable(NamedTuple):
    """The rows that were read from a user's table, and what was left out."""

    entries: list[Entry]
    ignored: list[str]  # headings
    skipped: list[str]  # rows
    units: Mapping[str, str] = {}  # of the variables and outputs that show one


def read_results(source: Any, layout: Layout, dialect: Dialect) -> ResultTable:
    """Return the results in a path, bytes or a Python table, or raise for the first bad row."""
    sheet = read_sheet(
        source,
        lambda row: ColumnMap(row, layout, strict=False).score,
        dialect,
        bool(layout.outputs),
    )
    if sheet is None:
        keys = ["id"] if layout.by_id else list(layout.variables)
        is_plain = bool(layout.value and not layout.outputs)
        hint = " If the values have another heading, pass --value-column." * is_plain
        names = [*keys, *layout.needed, *[layout.value] * is_plain]
        raise ValueError(
            f"no header with the columns {names} was found. Only a known unit may follow a "
            f"name.{hint}"
        )
    rows = [(n, row) for n, row in sheet.rows if not _is_filler(row, sheet.header)]
    if not rows:
        raise ValueError("it holds no results.")
    if layout.is_measured:
        rows = _without_footer(sheet, rows)
    reader, skipped = _Reader(sheet._replace(rows=rows), layout, dialect), []
    titles: list[list[Any]] = [sheet.header]
    if reader.holds_units(rows[0][1]):
        skipped.append(f"{rows[0][0]} (units)")
        titles.append(rows.pop(0)[1])
    _spell_percentages(titles, rows)
    end = len(rows)
    while end and reader.sums_up(rows[end - 1][1], rows[: end - 1]):
        end -= 1
    skipped += [f"{label} (a summary)" for label, _ in rows[end:]]
    if not end:
        raise ValueError("it holds no results.")
    check_size(n_rows=end)

    if sheet.delimiter == BLANKS and (short := reader.short_rows(rows[:end])):
        raise ValueError(
            f"{some_of(short)}: fewer cells than the header. Between blanks, a gap needs nan."
        )

    reader.read_columns([row for _, row in rows[:end]])
    entries = []
    for label, row in rows[:end]:
        try:
            if (status := reader.status(row)) in _NO_RESULT:
                skipped.append(f"{label} ({status})")
            else:
                entries.append(reader.entry(label, row))
        except ValueError as error:
            is_header = label != rows[end - 1][0] and not any(is_number(_text(c)) for c in row)
            raise ValueError(f"{label}: {_ANOTHER if is_header else error}") from None
    if hidden := [entry.label for entry in entries if entry.label in sheet.hidden]:
        warn(f"Hidden rows are read too: {some_of(hidden)}.")
    return ResultTable(entries, reader.columns.ignored, skipped, reader.units(titles))


def _is_filler(row: list[Any], header: list[str]) -> bool:
    """Tell whether a row is blank, or the header again."""
    if row and isinstance(row[0], str) and row[0][:1].isdigit() and row[0] != header[0]:
        return False
    pairs = zip_longest(row, header)
    return all(map(_is_blank, row)) or all(_text(cell) == _text(name) for cell, name in pairs)


def _without_footer(sheet: Sheet, rows: list[tuple[str, list[Any]]]) -> list[tuple[str, list[Any]]]:
    """Return the rows of measurements, less any settings below. Raise if another table follows."""
    column = next(index for index, heading in enumerate(sheet.header) if heading.strip())
    cells = [_text(_at(row, column)) for _, row in rows]
    starts = {row[0]: n for n, row in enumerate(rows)}
    for (label, row), (below, _) in pairwise(sheet.rows):
        is_header = _at(row, column) == sheet.header[column]
        if is_header and (start := starts.get(below, 0)) and not _goes_on(cells[: start + 1]):
            raise ValueError(f"{label}: {_ANOTHER}")

    first = next((n for n, cell in enumerate(cells[:2]) if is_number(cell)), None)
    if first is None or _LABELS.search(sheet.header[column]):
        return rows

    def count(index: int) -> int:  # a setting has one number at most
        return sum(is_number(_text(cell)) for cell in rows[index][1][column + 1 :])

    words = (n for n in range(first, len(rows)) if _is_remark(cells[n]))
    remarks = (n for n in words if not re.fullmatch(r"\S*\d", cells[n]))  # B7 is a label
    end = next((n for n in remarks if count(n) < max(count(first), 2)), len(rows))
    if any(map(is_number, cells[end:])):
        raise ValueError(f"{rows[end][0]}: {cells[end][:100]!r} is not a number, or {_ANOTHER}")
    return rows[:end]


def _goes_on(cells: list[str]) -> bool:
    """Tell whether the last of a column's cells follows on from the rest, as on a new page."""
    *earlier, last, new = (parse_number(cell.replace(",", ".")) for cell in cells[-3:])
    if last is None or new is None:
        return cells[-1] not in cells[:-1]
    return new < last if earlier and (earlier[0] or 0) > last else new > last


def _is_remark(text: str) -> bool:
    return is_word(text) and text.casefold() not in _GAPS and not text.startswith("#")


def _spell_percentages(titles: list[list[Any]], rows: list[tuple[str, list[Any]]]) -> None:
    """Turn 0.35, shown as 35%, into that text where the unit is %, since 35 may be meant."""
    for title in titles:
        for index, heading in enumerate(title):
            if re.search(r"%|\b(percent|pct)\b", _text(heading), re.IGNORECASE):
                for _, row in rows:
                    if isinstance(cell := _at(row, index), Percentage):
                        row[index] = f"{100 * cell:g}%"


class _Reader:
    """Turns the rows of one sheet into entries."""

    def __init__(self, sheet: Sheet, layout: Layout, dialect: Dialect) -> None:
        self.layout, self.header = layout, sheet.header
        self.columns = columns = ColumnMap(sheet.header, layout, strict=True)
        self.width = max(index for index, name in enumerate(sheet.header) if name.strip()) + 1
        self.is_text = sheet.is_text
        needed = [index for name, index in columns.outputs.items() if name in layout.needed]
        self.numeric = [*columns.ids[:1], *([] if columns.value is None else [columns.value])]
        self.numeric += [*needed, *columns.constraints]

        cells = islice(zip_longest(sheet.header, *(row for _, row in sheet.rows)), self.width)
        marked = [deciding([c for c in column[1:] if isinstance(c, str)]) for column in cells]

        def reader(indices: Iterable[int]) -> NumberReader:
            texts = (cell for index in indices for cell in marked[index])
            return NumberReader(texts, sheet.delimiter, dialect.decimal)

        # A label such as "2.1" must not settle the decimal mark of what matters. A sheet that
        # tells plain values has no labels to speak of, and all of its numbers may.
        self._read_other = reader(range(self.width))
        is_plain = layout.by_id and not layout.outputs
        self._read = (
            self._read_other if is_plain else reader([*self.numeric, *columns.variables.values()])
        )

    def read_columns(self, rows: list[list[Any]]) -> None:
        """Put numbers in place of the text of each column that holds nothing else, for speed."""
        columns, choices = self.columns, self.layout.choices
        readers = dict.fromkeys(columns.outputs.values(), self._read_other)
        variables = [index for name, index in columns.variables.items() if name not in choices]
        readers |= dict.fromkeys([*variables, *self.numeric], self._read)
        for index, reader in readers.items():
            with suppress(IndexError):
                for row, number in zip(rows, reader.column([row[index] for row in rows]) or ()):
                    row[index] = number

    def holds_units(self, row: list[Any]) -> bool:
        """Tell whether it is a row of units: no needed cell begins as a number, or is a choice."""
        variables, choices = self.columns.variables, self.layout.choices
        cells = [_text(_at(row, index)) for index in (*self.numeric, *variables.values())]
        if self.layout.is_measured and all(map(_is_remark, cells)):
            return True
        if not self.layout.value:  # measurements may begin with a gap, so every column counts
            cells = [text for text in map(_text, row) if text.casefold() not in _GAPS]
            if not cells:
                return False
        is_chosen = any(
            _choice(_at(row, variables[name]), choices[name]) not in (ABSENT, None)
            for name in choices.keys() & variables.keys()
        )
        numbers = [
            text for text in cells if re.match(r"[-+.,\u2212]*\d", text) and text[:2] != "1/"
        ]
        # A plain 1 is the unit of a ratio, unless it stands for a trial or a point.
        keys = [_text(_at(row, index)) for index in self.columns.ids or variables.values()]
        has_words = any(re.search(r"[^\W\d]|%", text) for text in cells)
        is_ratio = set(numbers) == {"1"} and "1" not in keys and has_words
        has_curve = any(curve_in(_at(row, index), "") for index in self.numeric)
        return not (is_chosen or has_curve) and (is_ratio or not numbers)

    def sums_up(self, row: list[Any], above: list[tuple[str, list[Any]]]) -> bool:
        """Tell whether a row begins with a word such as "Total" that is no value of its column."""
        index = next(index for index, cell in enumerate(row) if not _is_blank(cell))
        word = row[index]
        if not (isinstance(word, str) and is_summary(word)):
            return False
        named = [
            n for n, i in self.columns.variables.items() if i == index and n in self.layout.choices
        ]
        is_choice = any(_choice(word, self.layout.choices[name]) is not ABSENT for name in named)
        if is_choice or any(_at(other, index) == word for _, other in above):
            return False
        if index in (columns := [*self.numeric, *self.columns.variables.values()]):
            return True
        # In a column of labels, "Max" or "All" may name a load case. A summary sums up.
        verdicts, others = [], [r for _, r in above if not is_summary(_text(_at(r, index)))]
        for column in columns:
            own, *earlier = (self._number_or_none(_at(r, column)) for r in (row, *others))
            numbers = [number for number in earlier if number is not None]
            verdicts += [] if own is None or not numbers else [_sums_up(word, own, numbers)]
        has_gaps = any(
            _is_blank(_at(row, i))
            for n, i in self.columns.variables.items()
            if n not in self.layout.conditional
        )
        return all(verdicts) or (has_gaps and not self.layout.is_measured)

    def short_rows(self, rows: list[tuple[str, list[Any]]]) -> list[str]:
        """Return the labels of rows that fill fewer cells than the header, less a closing note."""
        width = self.width - (self.columns.note == self.width - 1)
        done = ((label, row) for label, row in rows if self.status(row) not in _NO_RESULT)
        return [label for label, row in done if sum(map(bool, row)) < width]

    def units(self, titles: list[list[Any]]) -> dict[str, str]:
        """Return each name's unit, from its heading or from a row of units."""
        columns, units = self.columns, {}
        for name, index in {"value": columns.value, **columns.variables, **columns.outputs}.items():
            heading, *below = (_text(_at(title, index)) for title in titles)
            suffix = "" if simple(heading) == simple(name) else split_heading(heading)[1]
            if unit := suffix * is_unit(suffix) or "".join(below).strip("[]()"):
                units[name] = unit
        return units

    def status(self, row: list[Any]) -> str:
        return _text(_at(row, self.columns.status)).casefold()

    def entry(self, label: str, row: list[Any]) -> Entry:
        columns = self.columns
        if self.is_text and not all(map(_is_blank, row[self.width :])):
            raise ValueError("it has more cells than the header; is a decimal comma unquoted?")
        if self.is_text and len(row) <= max(self.numeric, default=-1):
            raise ValueError("it has fewer cells than the header; was the file cut short?")
        ids = [cell for index in columns.ids if (cell := _at(row, index)) is not ABSENT]
        key = self._id(next(iter(ids), None)) if columns.ids else None
        x = {
            name: self._variable(name, _at(row, index)) for name, index in columns.variables.items()
        }
        entry = Entry(label, key, x, self._judged(row))
        if columns.version is not None:
            is_outside = _text(_at(row, columns.outside)).casefold() in ("true", "1")
            model = self._number(_at(row, columns.version)) or 0
            entry = entry._replace(model=model, is_outside=is_outside)
        if columns.violation is not None and entry.outcome.value is not None:
            entry = entry._replace(violation=self._number_or_none(_at(row, columns.violation)))
        return entry

    def _judged(self, row: list[Any]) -> Outcome:
        """Return a row's outcome, which is a failure if its status says so."""
        if not (status := self.status(row)) or _SUCCEEDED.fullmatch(simple(status) or status):
            return self._outcome(row)
        if not _FAILED.fullmatch(simple(status)):
            raise ValueError(
                f"the status {status[:100]!r} is not known to be a success or a failure. Write ok "
                "or failed, or give the column another heading."
            )
        with suppress(ValueError):  # its numbers are kept only if they show the failure too
            if self._shows_failure(outcome := self._outcome(row)):
                return outcome
        return Outcome(None, note=_text(_at(row, self.columns.note)) or f"its status was {status}")

    def _shows_failure(self, outcome: Outcome) -> bool:
        """Tell whether the value, or a needed output, is missing or not finite."""
        if not isinstance(outputs := outcome.value, dict):
            return outputs is None
        needed = [outputs[name] for name in self.layout.needed if name in outputs]
        return any(n is None or (isinstance(n, float) and not math.isfinite(n)) for n in needed)

    def _outcome(self, row: list[Any]) -> Outcome:
        columns = self.columns
        cells = (_at(row, index) for index in columns.constraints)
        listed = [g for c in cells if c is not ABSENT for g in (c if isinstance(c, list) else [c])]
        note = _text(_at(row, columns.note))
        if columns.value is None:
            value: Any = self._outputs(row)
        elif (cell := _at(row, columns.value)) is ABSENT:
            raise ValueError(f"it has no {self.layout.value!r}")
        elif (value := self._number(cell)) is None:
            note = note or f"the value was {_text(cell) or 'blank'}"
        return Outcome(value, [self._number(cell) for cell in listed], note)

    def _outputs(self, row: list[Any]) -> dict[str, Any] | None:
        outputs: dict[str, Any] = {}
        for name, index in self.columns.outputs.items():
            cell = _at(row, index)
            if type(cell) is float and cell == cell:
                outputs[name] = cell
            elif (curve := curve_in(cell, name)) is not None:
                outputs[name] = curve
            elif name in self.layout.needed and cell is not ABSENT:
                try:
                    outputs[name] = self._number(cell)
                except ValueError as error:
                    raise type(error)(f"for {name!r}, {error}") from None
            elif not _is_blank(cell):
                is_label = isinstance(cell, str) and re.fullmatch(r"0\d+", cell)  # such as 007
                outputs[name] = cell if is_label else _number_or_text(cell, self._read_other)
        # With no number at all, it is a failure whichever outputs it names.
        return (
            outputs if any(cell is not None and cell == cell for cell in outputs.values()) else None
        )

    def _variable(self, name: str, cell: Any) -> Any:
        """Return a cell as a variable's value. The space checks it later."""
        choices = self.layout.choices.get(name)
        if choices is None and type(cell) is float and cell == cell:
            return cell
        if choices is not None and (choice := _choice(cell, choices)) is not ABSENT:
            return choice
        try:
            return None if _is_blank(cell) else _number_or_text(cell, self._read)
        except AmbiguousNumber:
            if self.layout.by_id:  # then it only serves as a check
                return None
            raise

    def _id(self, cell: Any) -> int:
        with suppress(ValueError):
            if (number := self._number(cell)) is not None and number.is_integer():
                return int(number)
        raise ValueError(f"{_text(cell)!r} is not a trial id")

    def _number(self, cell: Any) -> float | None:
        if isinstance(cell, Real) and not isinstance(cell, bool):
            return float(cell)
        return self._read(_text(cell))

    def _number_or_none(self, cell: Any) -> float | None:
        try:
            return self._number(cell)
        except ValueError:
            return None


def curve_in(cell: Any, name: str) -> Curve | None:
    """Return the curve in a cell that holds a list of numbers, or such a list as JSON text."""
    if isinstance(cell, str) and cell.lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            cell = json.loads(cell)
    if isinstance(cell, list | tuple | np.ndarray) and np.iterable(cell) and len(cell) > 1:
        values = read_curve(cell, f"the output {name!r}")
        return None if values is None else Curve.of(values)
    return None


def _sums_up(word: str, number: float, above: list[float]) -> bool:
    """Tell whether a number may be the summary that a word names, of the numbers above it."""
    if extreme := {"min": min, "max": max}.get(simple(word)[:3]):
        return number == extreme(above)
    spreads = [np.std(above, ddof=ddof) for ddof in range(min(len(above), 2))]
    figures = np.array([sum(above), np.mean(above), np.median(above), len(above), *spreads])
    return bool((np.abs(figures - number) <= _rounding(number)).any())


def _rounding(shown: float) -> float:
    """Return by how much a number may have been rounded, to judge by its digits."""
    return 0.6 * 10.0 ** -len(f"{shown:.12f}".rstrip("0").partition(".")[2]) + 1e-9 * abs(shown)


def _number_or_text(cell: Any, read: NumberReader) -> Any:
    if isinstance(cell, Percentage):
        return float(cell)
    return cell if isinstance(cell, Real) else read.number_or_text(_text(cell))


def _at(row: list[Any], index: int | None) -> Any:
    """Return a row's cell, or None if there is no such column."""
    return None if index is None or index >= len(row) else row[index]


def _text(cell: Any) -> str:
    """Return a cell as trimmed text, which is "" for any kind of missing value."""
    if cell is None or cell is ABSENT or (isinstance(cell, float) and cell != cell):
        return ""
    text = "" if type(cell).__name__ in ("NAType", "NaTType") else str(cell).strip()
    return text[text[:2] in ("'=", "'+", "'-", "'@") :]  # as our CSV guards it from spreadsheets


def _is_blank(cell: Any) -> bool:
    return not _text(cell)


def _choice(cell: Any, choices: Sequence[Any]) -> Any:
    """Return the one choice that a cell spells, or ABSENT."""
    text = _text(cell) or "None"
    for matches in (
        lambda choice: choice is cell or (type(choice) is type(cell) and str(choice) == str(cell)),
        lambda choice: str(choice) == text,
        lambda choice: str(choice).casefold() == text.casefold() and not _is_blank(cell),
    ):
        if len(found := list(filter(matches, choices))) == 1:
            return found[0]
    return ABSENT


def check_design(entry: Entry, asked: dict[str, Any]) -> None:
    """Refuse a row whose variables differ from its trial's by more than rounding.

    That catches a sheet from another study, or one column sorted alone.
    """
    for name, shown in entry.x.items():
        true = asked.get(name)
        if all(isinstance(n, int | float) and not isinstance(n, bool) for n in (true, shown)):
            assert true is not None
            if abs(shown - true) > max(_rounding(shown), 0.06 * abs(true)):
                raise ValueError(
                    f"the table has {name} = {shown:g} for trial {entry.id}, which was asked "
                    f"with {true:g}. If so, drop the column."
                )
