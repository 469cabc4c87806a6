"""Finds a header and its rows in CSV, JSON, a workbook or Python's own tables."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from operator import length_hint
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core._text import decode, parse_number
from ..core._told import value_name
from ._rows import BLANKS, LONGEST_HEADER, legends, plain_lines, read_rows, split_row, ways_to_head
from ._sizes import LONGEST_PREAMBLE, MOST_BYTES, TOP, check_size
from ._workbooks import read_workbook

_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as xlsx or CSV",
    b"SQLite f": "a database. Export its results first",
}
ABSENT = object()  # the cell of a JSON object that lacks a key

Score = Callable[[list[str]], int]  # how much a row looks like the header; 0 if not at all


class Dialect(NamedTuple):
    """The user's answers to what a file may leave in doubt."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Sheet(NamedTuple):
    """A table's header, and the rows below it."""

    header: list[str]
    rows: list[tuple[str, list[Any]]]  # each with a label by which the user can find it
    delimiter: str = ","
    is_text: bool = False  # whether a row may have too many cells, or too few
    hidden: Collection[str] = ()  # the labels of rows that a spreadsheet does not show


def read_sheet(source: Any, score: Score, dialect: Dialect, named: bool) -> Sheet | None:
    """Return the table in a source, or None if no row looks like a header.

    If `named`, objects may nest their outputs.
    """
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            source = file.read(MOST_BYTES + 1)
    if not isinstance(source, bytes):
        return _from_python(source, named)
    check_size(n_bytes=len(source))
    for start, kind in _NOT_TABLES.items():
        if source.startswith(start):
            raise ValueError(f"this is {kind}.")
    if source.startswith(b"PK\x03\x04"):
        return _from_workbook(source, score, dialect.sheet)
    try:
        text = source.decode(dialect.encoding) if dialect.encoding else decode(source)
    except LookupError:
        raise ValueError(f"there is no encoding named {dialect.encoding!r}.") from None
    text = plain_lines(text).lstrip("\ufeff").rstrip("\x1a\0")
    return (
        _from_json(text, named)
        if re.match(r'\s*(\[\s*[{\]]|\{\s*")', text)
        else _from_text(text, score)
    )


def _from_python(table: Any, named: bool = False) -> Sheet:
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        return _from_objects(list(table), named)
    if not hasattr(table, "items"):
        raise TypeError(
            f"A table is a DataFrame, a dict of columns or a path, not {type(table).__name__}."
        )
    if hasattr(table, "reset_index") and any(table.index.names):  # a variable may be the index
        table = table.reset_index()
    header, columns = [], []
    for name, column in table.items():
        if isinstance(column, str | Mapping) or not np.iterable(column):
            raise ValueError(f"the column {name!r} must be a list of values, not {column!r}.")
        check_size(n_rows=length_hint(column))
        header.append(str(name))
        columns.append(column.tolist() if hasattr(column, "tolist") else list(column))
    if len(lengths := {len(column): name for name, column in zip(header, columns)}) > 1:
        raise ValueError(f"its columns differ in length: { ({n: k for k, n in lengths.items()}) }.")
    return Sheet(header, [(f"row {index}", list(row)) for index, row in enumerate(zip(*columns))])


def _from_workbook(data: bytes, score: Score, wanted: str | None) -> Sheet | None:
    found, hidden = {}, []
    for title, grid in read_workbook(data, wanted).items():
        rows = [(f"row {number}", row) for number, row in grid.rows.items()]
        texts = [["" if c is None else str(c) for c in row] for _, row in rows[:LONGEST_PREAMBLE]]
        if (top := _best_header(map(score, texts))) is None:
            continue
        if grid.is_hidden and wanted is None:
            hidden.append(title)
            continue
        unseen = {f"row {number}" for number in grid.hidden_rows}
        found[title] = Sheet(texts[top], rows[top + 1 :], hidden=unseen)
    if len(found) > 1:
        raise ValueError(f"the sheets {[*found]} all hold results. Name one, as sheet or --sheet.")
    if hidden and not found:
        raise ValueError(
            f"only the hidden sheets {hidden} hold results. Name one, as sheet or --sheet."
        )
    return next(iter(found.values()), None)


def _from_text(text: str, score: Score) -> Sheet | None:
    check_size(n_rows=text.count("\n") - LONGEST_PREAMBLE)
    lines = text.split("\n")

    def as_header(start: int) -> tuple[int, str, list[str]]:
        line, later = lines[start], lines[start + 1 : start + TOP]
        if line.startswith("@"):  # Grace's header is whole at the last of these
            line = "" if "".join(later[:1])[:1] == "@" else legends(lines[: start + 1])
        below = next(filter(str.strip, later), "")
        return _read_header(line[:LONGEST_HEADER], below[:LONGEST_HEADER], score)

    start = _best_header(as_header(n)[0] for n in range(min(len(lines), LONGEST_PREAMBLE)))
    if start is None:
        return None
    top, (_, delimiter, header) = start + 1, as_header(start)
    body = "\n".join(lines[top:])
    check_size(n_rows=len(re.findall(r"\n *+[-+.]?\d", f"\n{body}")))
    reader = read_rows(io.StringIO(body), delimiter)
    usual = csv.field_size_limit(max(csv.field_size_limit(), len(body)))  # a cell may hold a curve
    try:
        rows = [(f"line {top + reader.line_num}", row) for row in reader]
    except csv.Error as error:
        raise ValueError(f"line {top + reader.line_num}: {error}") from None
    finally:
        csv.field_size_limit(usual)
    if body.count('"') % 2 and any("\n" in cell for _, row in rows for cell in row):
        raise ValueError("a quotation mark is never closed.")
    if "#" in body:
        rows = [(label, row) for label, row in rows if not re.match(r"#(\s|$)", "".join(row[:1]))]
    return Sheet(header, rows, delimiter, is_text=True)


def _best_header(scores: Iterable[int]) -> int | None:
    """Return the index of the first of the highest scores, or None if all are 0."""
    best, found = 0, None
    for index, points in enumerate(scores):
        if points > best:
            best, found = points, index
        elif found is not None and index > found + TOP:
            break
    return found


def _read_header(line: str, below: str, score: Score) -> tuple[int, str, list[str]]:
    """Return the score, the delimiter and the headings with which a line is most like a header."""
    best: tuple[int, str, list[str]] = 0, BLANKS, []
    for delimiter, header in ways_to_head(line):
        points = score(header)
        if points > best[0] and (
            delimiter != BLANKS or _blanks_fit(header, below, score, has_rival=bool(best[0]))
        ):
            best = points, delimiter, header
    return best


def _blanks_fit(header: list[str], below: str, score: Score, has_rival: bool) -> bool:
    """Tell whether a line's words are headings.

    Blanks split any title into words, so the first must be a heading, or each stand over a number.
    They split headings too, so they beat another delimiter only by the shape of the row below.
    """
    cells = split_row(below, BLANKS)
    is_aligned = len(cells) == len(header)
    if score(header[1:]) < score(header):
        return is_aligned or not has_rival
    return is_aligned and all(parse_number(cell) is not None for cell in cells)


def _from_json(text: str, named: bool) -> Sheet:
    """Read one object, a list of them, one after another, or one of columns."""
    items: list[Any] = []
    decoder, position, space = json.JSONDecoder(), 0, re.compile(r"\S")
    while start := space.search(text, position):
        try:
            item, position = decoder.raw_decode(text, start.start())
        except RecursionError:
            raise ValueError("it is nested too deep.") from None
        items += item if isinstance(item, list) else [item]
        check_size(n_rows=len(items))
    if len(items) == 1 and isinstance(items[0], dict):
        kinds = set(map(type, items[0].values()))
        if kinds == {list}:
            return _from_python(items[0])
        if kinds == {dict} and len({tuple(column) for column in items[0].values()}) == 1:
            return _from_python({name: [*c.values()] for name, c in items[0].items()})  # pandas'
    return _from_objects(items, named)


def _from_objects(items: list[Any], named: bool) -> Sheet:
    """Return a sheet with a row for each mapping, whose nested variables and outputs are spread."""
    check_size(n_rows=len(items))
    flat = []
    for index, item in enumerate(items, 1):
        if not isinstance(item, Mapping):
            raise ValueError(
                f'result {index}: expected an object such as {{"id": 3, "value": 0.5}}'
            )
        if named and isinstance(values := item.get("value"), list) and "outputs" not in item:
            item = {**item, "value": {value_name(n): value for n, value in enumerate(values)}}
        prefixes = {"x": "x_"} | ({"value": "y_", "outputs": "y_"} if named else {})
        groups = {key: item[key] for key in prefixes if isinstance(item.get(key), Mapping)}
        cells = {key: value for key, value in item.items() if key not in groups}
        for key, group in groups.items():  # a name that is taken gets a prefix, as in an export
            cells |= {f"{prefixes[key]}{n}" if n in cells else n: v for n, v in group.items()}
        flat.append(cells)
    # Objects may spell a key each in their own way.
    spelling = {str(key).casefold(): key for cells in flat[::-1] for key in cells}
    if all(len({str(key).casefold() for key in cells}) == len(cells) for cells in flat):
        flat = [{spelling[str(k).casefold()]: v for k, v in cells.items()} for cells in flat]
    header = list(dict.fromkeys(key for cells in flat for key in cells))
    rows = [
        (f"result {n}", [cells.get(key, ABSENT) for key in header])
        for n, cells in enumerate(flat, 1)
    ]
    return Sheet(list(map(str, header)), rows)
