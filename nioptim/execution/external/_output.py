"""Finds numbers in what a program wrote."""

import csv
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...core._text import decode, parse_number

_BLOCK, _OVERLAP = 2**24, 2**20  # bytes of a long log that are searched at a time
_FOOTER = 20  # lines
_LONGEST_TEXT = 200
SOURCES = ("pattern", "key", "column", "formula")


class Reading(NamedTuple):
    value: float | str
    source: str  # the line, or the like, that it was read from


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None
    if compiled.groups != 1:
        raise ValueError(
            f"The pattern {pattern!r} needs one group around the number, as in 'drag = (\\S+)'."
        )
    return compiled


def read(path: Path, spec: Mapping[str, Any]) -> Reading:
    """Raise ValueError, with the reason, if what `spec` describes is not there."""
    if not path.is_file():
        raise ValueError(f"the program wrote no {path.name}")
    try:
        if "pattern" in spec:
            return _search(path, compile_pattern(spec["pattern"]))
        return _look_up(path, spec["key"]) if "key" in spec else _last_row(path, spec["column"])
    except ValueError as error:
        raise ValueError(f"unreadable {path.name}: {error}") from None


def read_last_line(path: Path) -> list[Reading]:
    if not path.is_file():
        raise ValueError(f"the program wrote no {path.name}")
    line = last_line(path)
    problem = f"unreadable {path.name}:"
    if re.search(r"\d,\d", line) and "." not in line:
        raise ValueError(
            f"{problem} the commas in {line[:200]!r} may be decimal; separate numbers by spaces"
        )
    numbers = [parse_number(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    if None in numbers:
        raise ValueError(f"{problem} its last line is not a list of numbers: {line[:200]!r}")
    return [Reading(number, line) for number in numbers if number is not None]


def last_line(path: Path) -> str:
    return next(_blocks(path)).rstrip(" \t\n\x1a").rpartition("\n")[2].strip()


def _blocks(path: Path) -> Iterator[str]:
    """Yield a file of any length as whole lines, a block at a time from its end."""
    with path.open("rb") as file:
        end = size = path.stat().st_size
        while True:
            file.seek(start := max(0, end - _BLOCK) // 4 * 4)
            lines = decode(file.read(end - start)).splitlines()
            yield "\n".join(lines[start > 0 and len(lines) > 1 : -1 if end < size else None])
            if not start:
                return
            end = start + _OVERLAP


def _reading(text: str, source: str) -> Reading:
    number = parse_number(text)
    return Reading(text.strip()[:_LONGEST_TEXT] if number is None else number, source.strip())


def _search(path: Path, pattern: re.Pattern[str]) -> Reading:
    for text in _blocks(path):
        match = None
        for match in pattern.finditer(text):  # noqa: B007  # a solver's last word is its converged one
            pass
        if match:
            place = max(match.start(1), match.start())
            return _reading(
                match[1] or "", text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0]
            )
    raise ValueError(f"nothing matches '{pattern.pattern}'")


def _look_up(path: Path, key: str) -> Reading:
    """Follow a path such as ``forces.2.drag`` through a JSON file, or through its last line."""
    try:
        data = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        data = None
        with suppress(ValueError, RecursionError):
            data = json.loads(last_line(path))
        if data is None:
            raise ValueError(f"it is not JSON ({error})") from None
    rest = key
    while rest:
        part, _, after = (
            (rest, "", "") if isinstance(data, dict) and rest in data else rest.partition(".")
        )
        try:
            data, rest = data[int(part) if isinstance(data, list) else part], after
        except (LookupError, TypeError, ValueError):
            has = f" among {list(data)[:20]}" if isinstance(data, dict) else ""
            raise ValueError(f"{key!r} leads nowhere: there is no {part!r}{has}") from None
    if isinstance(data, dict | list):
        raise ValueError(
            f"{key!r} is a {'list' if isinstance(data, list) else 'group'}, not a number"
        )
    text = "nan" if data is None else str(int(data) if isinstance(data, bool) else data)
    return _reading(text, f"{key} = {json.dumps(data)}")


def _last_row(path: Path, column: str | int) -> Reading:
    """Read a table as solvers write it: its header may be a comment, or have a rule below."""
    backwards = (line for text in _blocks(path) for line in text.split("\n")[::-1])
    ahead, lines = itertools.tee(line for line in backwards if re.search(r"\w", line))
    tail = [line for line in itertools.islice(ahead, _FOOTER) if line.strip()[0] != "#"]
    del ahead  # or it would hold on to every line
    # Where rows begin with a number, lines below them that do not are a footer.
    rows = itertools.takewhile(lambda line: not _headings(line, column), tail)
    last = next((line for line in rows if re.match(r"[\s|]*[-+]?\.?\d", line)), "".join(tail[:1]))
    cells = _cells(last)
    if isinstance(column, int):
        if column > len(cells):
            raise ValueError(f"its last row has no column {column}: {last[:200]!r}")
        return _reading(cells[column - 1], last)
    if _headings(last, column):
        raise ValueError("the table has no rows")
    headers = next(filter(None, (_headings(line, column) for line in lines)), None)
    if headers is None:
        raise ValueError(f"no header has the column {column!r}")
    for header in headers:
        if len(header) == len(cells):
            return _reading(cells[header.index(column)], last)
    raise ValueError(
        f"its last row has {len(cells)} cells for {len(headers[0])} headings: {last[:200]!r}"
    )


def _headings(line: str, column: str | int) -> list[list[str]]:
    """Return the ways to split a line in which `column` is one of its headings."""
    if not (isinstance(column, str) and column in line):
        return []
    bare = re.sub(r"\s*\[[^\[\]]*\]", "", line)  # without units
    wide = re.split(r"\s{2,}", line.strip("#% \t"))  # as where one is "Top Xtr"
    return [header for header in (_cells(line), wide, _cells(bare)) if column in header]


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t|," if mark in line.strip()), None)
    cells = next(
        csv.reader([line.strip("#% \t|")], delimiter=delimiter or " ", skipinitialspace=True), []
    )
    if delimiter in (";", "\t"):  # then a comma can only be a decimal mark
        cells = [
            re.sub(r"^\s*([-+]?\d+),(\d+([eE][-+]?\d+)?)\s*$", r"\1.\2", cell) for cell in cells
        ]
    return [cell.strip() for cell in cells]
