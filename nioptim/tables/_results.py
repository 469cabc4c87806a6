"""Reads a table of results, in JSON or as people save CSV."""

import csv
import io
import json
import re
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..core._text import decode
from ..core._trial import Outcome
from ._numbers import NumberReader

_ID_NAMES = ("id", "trial", "trialid")
_CONSTRAINT = re.compile(r"(?:g|constraints?)(\d*)")
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"SQLite f": "a database",
}


@dataclass
class Layout:
    """How to read a table."""

    variables: Collection[str] = ()
    value: str = "value"
    constraints: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    # Filled in by reading: the columns that were not used, and the variables' numbers by trial.
    ignored: list[str] = field(default_factory=list)
    designs: dict[int, dict[str, float]] = field(default_factory=dict)


def read_results(data: bytes, layout: Layout) -> tuple[list[int], list[Outcome]]:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"this is {kind}. Save the results as CSV.")
    try:
        text = (
            data.decode(layout.encoding).lstrip("\ufeff")
            if layout.encoding
            else decode(data, _warn)
        )
    except LookupError:
        raise ValueError(f"there is no encoding named {layout.encoding!r}.") from None
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")
    is_json = re.match(r'\s*(\[\s*[{\]]|\{\s*")', text)
    rows = _from_json(text, layout) if is_json else _from_csv(text, layout)
    if not rows:
        raise ValueError("it holds no results.")
    return [key for key, _ in rows], [outcome for _, outcome in rows]


def _warn() -> None:
    warnings.warn(
        "The file is not Unicode, so it was read as cp1252; see --encoding.", stacklevel=1
    )


def _simple(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def _from_csv(text: str, layout: Layout) -> list[tuple[int, Outcome]]:
    delimiter, header, rows = _find_table(text, layout)
    key, value, constraints, note = _columns(header, layout)
    read = NumberReader((cell for _, row in rows for cell in row), delimiter, layout.decimal)
    width = max(index for index, name in enumerate(header) if name.strip()) + 1
    results = []
    for line, row in rows:
        try:
            if any(cell.strip() for cell in row[width:]):
                raise ValueError("it has more cells than the header; is a decimal comma unquoted?")
            if len(row) <= max(key, value, *constraints):
                raise ValueError("it has fewer cells than the header; was the file cut short?")
            remark = row[note].strip() if note is not None and note < len(row) else ""
            numbers = [read(row[index]) for index in (value, *constraints)]
            if numbers[0] is None:
                remark = remark or f"the value was {row[value].strip() or 'blank'}"
            results.append((_trial_id(row[key], read), Outcome(numbers[0], numbers[1:], remark)))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        design = layout.designs[results[-1][0]] = {}
        for index, (name, cell) in enumerate(zip(map(str.strip, header), row)):
            if name in layout.variables and index not in (key, value, *constraints):
                with suppress(ValueError):  # text is not checked
                    if (number := read(cell)) is not None:
                        design[name] = number
    return results


def _find_table(text: str, layout: Layout) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """Return the delimiter that yields a header, that header, and the numbered rows below it."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:200]):
        for delimiter in ",;\t| ":
            header = next(
                csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = set(map(_simple, header))
            # Spaces split any title into words, so there the header must begin with the id.
            has_id = set(_ID_NAMES) & (
                {_simple(header[0])} if header and delimiter == " " else names
            )
            if has_id and _simple(layout.value) in names:
                body = io.StringIO("\n".join(lines[start + 1 :]))
                reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
                try:
                    rows = [(start + 1 + reader.line_num, row) for row in reader]
                except csv.Error as error:
                    raise ValueError(f"line {start + 1 + reader.line_num}: {error}") from None
                if body.getvalue().count('"') % 2 and any(
                    "\n" in c for _, row in rows for c in row
                ):
                    raise ValueError("a quotation mark is never closed.")
                return delimiter, header, [(n, row) for n, row in rows if _holds_data(row, header)]
    raise ValueError(
        f"no header with the columns 'id' and {layout.value!r} was found. "
        "If the values have another heading, pass --value-column."
    )


def _holds_data(row: list[str], header: list[str]) -> bool:
    is_comment = bool(row) and re.match(r"#(\s|$)", row[0]) is not None
    return any(cell.strip() for cell in row) and row != header and not is_comment


def _columns(header: list[str], layout: Layout) -> tuple[int, int, list[int], int | None]:
    """Return the positions of the id, the value, the constraints and the note."""
    own = ("id", layout.value, *layout.constraints)
    names = [
        "" if n.strip() in layout.variables and n.strip() not in own else _simple(n) for n in header
    ]

    def position(name: str) -> int:
        if (count := names.count(_simple(name))) != 1:
            raise ValueError(f"expected one column named {name!r}, but there are {count}.")
        return names.index(_simple(name))

    key = position(next((name for name in _ID_NAMES if name in names), "id"))
    numbered = sorted(
        (int(m[1] or 0), name) for name in names if (m := _CONSTRAINT.fullmatch(name))
    )
    constraints = [position(name) for name in layout.constraints or [name for _, name in numbered]]
    value, note = position(layout.value), names.index("note") if "note" in names else None
    harmless = ("", "generation", "status", "violation")
    used = (key, value, note, *constraints)
    layout.ignored = [
        header[i] for i, name in enumerate(names) if i not in used and name not in harmless
    ]
    return key, value, constraints, note


def _trial_id(cell: Any, read: NumberReader) -> int:
    try:
        number = read(str(cell))
    except ValueError:
        number = None
    if number is None or not number.is_integer():
        raise ValueError(f"{cell!r} is not a trial id")
    return int(number)


def _from_json(text: str, layout: Layout) -> list[tuple[int, Outcome]]:
    """Read one object, a list of them, or one after another."""
    items: list[Any] = []
    decoder, position, space = json.JSONDecoder(), 0, re.compile(r"\S")
    while start := space.search(text, position):
        item, position = decoder.raw_decode(text, start.start())
        items += item if isinstance(item, list) else [item]

    read = NumberReader((), ",", layout.decimal)
    results = []
    for index, item in enumerate(items, 1):
        try:
            if not isinstance(item, dict) or not set(_ID_NAMES) & set(map(_simple, item)):
                raise ValueError('expected an object such as {"id": 3, "value": 0.5}')
            cells = list(item.values())
            key, value, columns, note = _columns(list(item), layout)
            told = [cells[value]]
            for column in columns:
                told += cells[column] if isinstance(cells[column], list) else [cells[column]]
            numbers = [cell if type(cell) in (int, float) else read(str(cell)) for cell in told]
            remark = "" if note is None else str(cells[note] or "")
            results.append((_trial_id(cells[key], read), Outcome(numbers[0], numbers[1:], remark)))
        except ValueError as error:
            raise ValueError(f"result {index}: {error}") from None
    layout.ignored = [name for name in layout.ignored if name != "x"]  # as `ask` prints it
    return results
