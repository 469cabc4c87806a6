"""Reads a table of results as an engineer keeps it."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from ..core._trial import Outcome
from ._headings import Headings, simple, without_unit
from ._numbers import AmbiguousNumber, NumberReader
from ._sheets import ABSENT, Dialect, Sheet, read_sheet

_ID_NAMES = ("id", "trial", "trialid")
_CONSTRAINT = re.compile(r"(?:g|constraints?)(\d*)")
_SUMMARY = re.compile(
    r"(grand|sub)?totals?|sum|summe|mean|average|avg|mittelwert|median|min(imum)?|max(imum)?|count"
    r"|std(ev|dev)?|sd|standarddeviation"
)


@dataclass
class Layout:
    """What a run expects of a table. Each name comes with its heading in the run's export."""

    by_id: bool  # whether a row names a trial, or a point
    variables: Mapping[str, str]
    choices: Mapping[str, Sequence[Any]]
    conditional: Collection[str]
    outputs: Mapping[str, str]  # those that are known; none if the value is a plain number
    needed: Collection[str]  # the outputs that must be numbers
    value: str = "value"
    constraints: Sequence[str] = ()


class Entry(NamedTuple):
    label: str
    id: int | None
    x: dict[str, Any]
    outcome: Outcome
    violation: float = 0.0


class Results(NamedTuple):
    entries: list[Entry]
    ignored: list[str]  # headings
    skipped: list[str]  # rows


class _Columns:
    """Where each thing stands in a header. Unless `strict`, what is lacking is only counted."""

    def __init__(self, header: list[str], layout: Layout, *, strict: bool) -> None:
        headings = Headings(header, {*layout.variables, *layout.outputs})

        def claim(*names: str, required: bool = False) -> int | None:
            index = headings.claim(*names, single=strict)
            if index is None and required and strict:
                raise ValueError(f"it has no column named {names[-1]!r}, only {headings.header}.")
            return index

        def claim_all(names: Mapping[str, str], required: Collection[str]) -> dict[str, int]:
            found = {n: claim(own, n, required=n in required) for n, own in names.items()}
            return {name: index for name, index in found.items() if index is not None}

        self.id = claim(*_ID_NAMES[:1], *_ID_NAMES, "id", required=True) if layout.by_id else None
        self.value = None if layout.outputs else claim(layout.value, required=True)
        constraints = [claim(name, required=True) for name in layout.constraints]
        wanted = () if layout.by_id else layout.variables.keys() - set(layout.conditional)
        self.variables = claim_all(layout.variables, wanted)
        self.outputs = claim_all(layout.outputs, ())
        keyed = self.id is not None if layout.by_id else bool(self.variables)
        valued = self.value is not None or bool(self.outputs)
        self.score = (keyed and valued) * (len(header) - header.count("") - len(headings.free))
        if not strict:
            return

        numbered = (_CONSTRAINT.fullmatch(simple(headings.header[i])) for i in headings.free)
        for _, name in sorted((int(m[1] or 0), m[0]) for m in numbered if m and not constraints):
            constraints.append(claim(name))
        self.constraints = [index for index in constraints if index is not None]
        self.note = claim("note")
        is_ours = claim("generation") is not None or not layout.outputs  # an export, or a history_
        self.status, self.violation, *_ = (
            claim(name) if is_ours else None for name in ("status", "violation", "value")
        )
        claim("id")
        rest = {headings.header[index]: index for index in headings.free}
        self.ignored = [] if layout.outputs else list(rest)
        for heading, index in rest.items() if layout.outputs else ():
            self.outputs[
                heading if without_unit(heading) in self.outputs else without_unit(heading)
            ] = index


def read_results(source: Any, layout: Layout, dialect: Dialect) -> Results:
    sheet = read_sheet(source, lambda row: _Columns(row, layout, strict=False).score, dialect)
    if sheet is None:
        keys = ["id"] if layout.by_id else list(layout.variables)
        hint = "" if layout.outputs else " If the values have another heading, pass --value-column."
        names = [*keys, *(layout.needed or [layout.value])]
        raise ValueError(f"no header with the columns {names} was found.{hint}")
    rows = [
        (n, row) for n, row in sheet.rows if not all(map(_is_blank, row)) and row != sheet.header
    ]
    if not rows:
        raise ValueError("it holds no results.")
    reader, skipped = _Reader(sheet._replace(rows=rows), layout, dialect), []
    if reader.holds_units(rows[0][1]):
        skipped.append(f"{rows.pop(0)[0]} (units)")
    end = len(rows)
    while end and reader.sums_up(rows[end - 1][1], rows[: end - 1]):
        end -= 1
    skipped += [f"{label} (a summary)" for label, _ in rows[end:]]
    if not end:
        raise ValueError("it holds no results.")

    entries = []
    for label, row in rows[:end]:
        try:
            if reader.is_retracted(row):
                skipped.append(f"{label} (retracted)")
            else:
                entries.append(reader.entry(label, row))
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
    return Results(entries, reader.columns.ignored, skipped)


class _Reader:
    def __init__(self, sheet: Sheet, layout: Layout, dialect: Dialect) -> None:
        self.layout, self.header = layout, sheet.header
        self.columns = columns = _Columns(sheet.header, layout, strict=True)
        texts = (cell for _, row in sheet.rows for cell in row if isinstance(cell, str))
        self._read = NumberReader(texts, sheet.delimiter, dialect.decimal)
        self.width = max(index for index, name in enumerate(sheet.header) if name.strip()) + 1
        self.is_text = bool(sheet.rows) and sheet.rows[0][0].startswith("line")
        needed = [index for name, index in columns.outputs.items() if name in layout.needed]
        self.numeric = [i for i in (columns.id, columns.value) if i is not None]
        self.numeric += [*needed, *columns.constraints]

    def holds_units(self, row: list[Any]) -> bool:
        """Tell whether no cell that a result needs begins as a number, or is a choice."""
        variables, choices = self.columns.variables, self.layout.choices
        cells = [_text(_at(row, index)) for index in (*self.numeric, *variables.values())]
        is_chosen = any(
            _choice(_at(row, variables[name]), choices[name]) not in (ABSENT, None)
            for name in choices.keys() & variables.keys()
        )
        numbers = [
            text for text in cells if re.match(r"[-+.,\u2212]*\d", text) and text[:2] != "1/"
        ]
        has_id = self.columns.id is not None and _text(_at(row, self.columns.id)) == "1"
        # A plain 1 is the unit of a ratio, if other cells hold words.
        has_words = any(re.search(r"[^\W\d]|%", text) for text in cells)
        return not (is_chosen or has_id) and set(numbers) <= {"1"} and (has_words or not numbers)

    def sums_up(self, row: list[Any], above: list[tuple[str, list[Any]]]) -> bool:
        """Tell whether a row begins with a word such as "Total" that is no value of its column."""
        index = next(index for index, cell in enumerate(row) if not _is_blank(cell))
        word = row[index]
        if not (isinstance(word, str) and _SUMMARY.fullmatch(simple(without_unit(word)))):
            return False
        named = [
            n for n, i in self.columns.variables.items() if i == index and n in self.layout.choices
        ]
        is_choice = any(_choice(word, self.layout.choices[name]) is not ABSENT for name in named)
        return not (is_choice or any(_at(other, index) == word for _, other in above))

    def is_retracted(self, row: list[Any]) -> bool:
        return _text(_at(row, self.columns.status)) == "retracted"

    def entry(self, label: str, row: list[Any]) -> Entry:
        columns = self.columns
        if self.is_text and not all(map(_is_blank, row[self.width :])):
            raise ValueError("it has more cells than the header; is a decimal comma unquoted?")
        if self.is_text and len(row) <= max(self.numeric):
            raise ValueError("it has fewer cells than the header; was the file cut short?")
        key = None if columns.id is None else self._id(_at(row, columns.id))
        x = {
            name: self._variable(name, _at(row, index)) for name, index in columns.variables.items()
        }
        cells = (_at(row, index) for index in columns.constraints)
        listed = [g for c in cells if c is not ABSENT for g in (c if isinstance(c, list) else [c])]
        note = _text(_at(row, columns.note))
        if columns.value is None:
            value: Any = self._outputs(row)
        elif (cell := _at(row, columns.value)) is ABSENT:
            raise ValueError(f"it has no {self.layout.value!r}")
        elif (value := self._number(cell)) is None:
            note = note or f"the value was {_text(cell) or 'blank'}"
        violation = None
        with suppress(ValueError):
            violation = self._number(_at(row, columns.violation))
        outcome = Outcome(value, [self._number(cell) for cell in listed], note)
        return Entry(label, key, x, outcome, violation if violation and violation > 0 else 0.0)

    def _outputs(self, row: list[Any]) -> dict[str, Any] | None:
        outputs: dict[str, Any] = {}
        for name, index in self.columns.outputs.items():
            cell = _at(row, index)
            if name in self.layout.needed and cell is not ABSENT:
                try:
                    outputs[name] = self._number(cell)
                except ValueError as error:
                    raise type(error)(f"for {name!r}, {error}") from None
            elif not _is_blank(cell):
                outputs[name] = self._number_or_text(cell)
        # With no number at all, it is a failure whichever outputs it names.
        return (
            outputs if any(cell is not None and cell == cell for cell in outputs.values()) else None
        )

    def _variable(self, name: str, cell: Any) -> Any:
        """Return what the space should be given, and leave the complaints to that."""
        choices = self.layout.choices.get(name)
        if choices is not None and (choice := _choice(cell, choices)) is not ABSENT:
            return choice
        try:
            return None if _is_blank(cell) else self._number_or_text(cell)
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

    def _number_or_text(self, cell: Any) -> Any:
        return cell if isinstance(cell, Real) else self._read.number_or_text(_text(cell))


def _at(row: list[Any], index: int | None) -> Any:
    return None if index is None or index >= len(row) else row[index]


def _text(cell: Any) -> str:
    is_nothing = cell is None or cell is ABSENT or (isinstance(cell, float) and cell != cell)
    text = "" if is_nothing or type(cell).__name__ in ("NAType", "NaTType") else str(cell).strip()
    return re.sub(r"^'(?=[=+\-@])", "", text)  # as our own CSV guards it from spreadsheets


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
