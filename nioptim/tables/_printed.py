"""Reads a column of a table that a program has printed, by its heading or its number."""

import itertools
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from ..core._text import parse_number
from ._numbers import NAN, AmbiguousNumber, NumberReader, is_number
from ._rows import (
    BLANKS,
    LONGEST_HEADER,
    VECTOR,
    components,
    delimiter_of,
    split_header,
    split_row,
    without_comment_mark,
)
from ._shapes import (
    Start,
    cells_of,
    fills_gap,
    is_message,
    is_prose,
    is_rule,
    is_value,
    start_of,
    table_rows,
)
from ._table import some_of
from ._units import without_unit

_TAIL = 20  # lines, in which a table with no header must end, and which show the decimal mark
_TITLE = re.compile(r"(?<!\S)\(([^(),]++(?:,[^(),]++)++)\)")  # CalculiX's "forces (fx,fy,fz) for"
_LINE = re.compile(r"^.*", re.MULTILINE)
_AXES = ("_x", "_y", "_z")


class Cell(NamedTuple):
    value: float | str
    line: str


def last_cell(blocks: Iterable[str], column: str | int) -> Cell:
    """Return a column's cell in the last row, or raise ValueError if that is in doubt.

    `blocks` are the whole lines of a text, a block at a time from its end.
    """
    if isinstance(column, int):
        lines = (line for text in blocks for line in reversed(text.split("\n")))
        return _last_by_number(lines, column)
    header, below = _find_header(blocks, column)
    if header.is_title:  # its block ends at the next title
        below = itertools.takewhile(
            lambda line: start_of(line) is not Start.WORD or not line.strip(), below
        )
    rows = deque(table_rows(below, header.fits, header.wanted), maxlen=_TAIL)
    if not rows:
        raise ValueError(f"the table has no rows below {_quoted(header.line)}")
    line, doubt = rows[-1]
    if doubt:
        raise ValueError(f"{doubt}. Use a pattern, or a file with one table")
    return Cell(_value(header.cell(line), line, [row.line for row in rows]), line)


def read_last_line(line: str, least: int) -> list[float]:
    """Return the numbers of a line that should hold nothing else, and at `least` that many."""
    if re.search(r"\d,\d", line) and "." not in line:
        raise ValueError(
            f"the commas in {_quoted(line)} may be decimal; separate numbers by spaces"
        )
    words = [word for word in re.split(r",?[ \t;]+", line) if word]
    for word in words if len(words) >= least else ():
        if re.search(r"\d[,\s]\d", word) and is_number(word):
            raise ValueError(
                f"{word!r} is ambiguous: it may be one number or several. Separate numbers by "
                "spaces, and print them with no thousands separator"
            )
    numbers = [printed_number(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    if None in numbers:
        raise ValueError(f"its last line is not a list of numbers: {_quoted(line)}")
    return [number for number in numbers if number is not None]


def printed_number(text: str) -> float | None:
    """Return the number, if the text is one with a decimal point, or any spelling of NaN."""
    return math.nan if re.fullmatch(NAN, text.strip(), re.IGNORECASE) else parse_number(text)


class _Header:
    """A line with each way to split it into headings, of which a row's width picks one."""

    def __init__(self, line: str, column: str) -> None:
        self.line, self._column = line, column
        text = without_comment_mark(line).strip("#% \t|")
        self._indent = line[: len(line) - len(line.lstrip("\t"))]
        self._has_commas = "," in text
        plain = [
            cells_of(text),
            re.split(r"\s{2,}", text),  # as where one is "Top Xtr"
            cells_of(re.sub(r"\s*+\[[^\[\]]*+\]", "", text)),
        ]
        words = split_header(_blanked(text), BLANKS)
        ways = [*plain, words, *(list(map(without_unit, way)) for way in (*plain, words))]
        listed = split_row(title[1], ",") if (title := _TITLE.search(text)) else []
        self.is_title = column in listed or (bool(listed) and not column)
        if self.is_title:
            ways = [listed, ["", *listed]]  # it may leave out the node's number
        self.ways = [way for way in ways if not column or {column, _stem(column)} & set(way)]
        self._is_plain = self.is_title or any(column in way for way in plain)

    def heads(self, below: Iterable[str]) -> bool:
        """Tell whether it is the column's header, and not a message that mentions the column."""
        if self._is_plain:
            return True
        if all(map(is_message, self.ways)):
            return False
        return self.fits(next(filter(_is_numeric, itertools.islice(below, _TAIL)), ""))

    def pair(self, line: str) -> tuple[list[str], list[str]] | None:
        """Return the headings and the row's cells, if they can be split into as many."""
        splits = _splits(line.removeprefix(self._indent), self._has_commas)
        for cells, headings in itertools.product(splits, self.ways):
            if fitted := _fitted(cells, len(headings)):
                return headings, fitted
        return None

    def fits(self, line: str) -> bool:
        return self.pair(line) is not None

    def wanted(self, line: str) -> str:
        """Return the column's cell, or "" if the line has none."""
        try:
            return self.cell(line)
        except ValueError:
            return ""

    def cell(self, line: str) -> str:
        if (pair := self.pair(line)) is None:
            raise ValueError(
                f"its last row has {len(cells_of(line))} cells for {len(self.ways[0])} headings: "
                f"{_quoted(line)}"
            )
        named = _with_components(*pair)
        found = {cell for heading, cell in named if heading == self._column}
        if not found:
            raise ValueError(f"it has no column {self._column!r}, only {[h for h, _ in named]}")
        if len(found) > 1:
            raise ValueError(f"several columns are headed {self._column!r}; give one's number")
        return found.pop()


def _find_header(blocks: Iterable[str], column: str) -> tuple[_Header, Iterator[str]]:
    """Return the last line that has the column among its headings, and the lines below it."""
    later: list[str] = []
    # All that a heading such as forces_pressure_x must show of itself in "forces(pressure ...)".
    clue = _stem(column).rpartition("_")[2] or column
    for text in blocks:
        end = len(text)
        while (place := text.rfind(clue, 0, end)) >= 0:
            end = text.rfind("\n", 0, place) + 1
            line = next(_lines(text, end, []))
            if len(line) > LONGEST_HEADER or (_is_numeric(line) and column not in line):
                continue
            below = partial(_lines, text, end + len(line) + 1, later)
            if (header := _Header(line, column)).heads(below()):
                return header, below()
        later.append(text)
    raise ValueError(f"no header has the column {column!r}{_list_headings(''.join(later[:1]))}")


def _lines(text: str, start: int, later: list[str]) -> Iterator[str]:
    """Yield the lines of a block from `start` on, and then those of the `later` blocks."""
    if start <= len(text):
        yield from (line[0] for line in _LINE.finditer(text, start))
    for block in reversed(later):
        yield from block.split("\n")


def _stem(column: str) -> str:
    """Return the heading of the vector that the column would be a component of."""
    return column[:-2] if column.endswith(_AXES) else column


def _list_headings(text: str) -> str:
    """Return words that name the last table's headings, or "" if it has none."""
    lines = (line for line in reversed(text.split("\n")) if len(line) <= LONGEST_HEADER)
    row = next(filter(_is_numeric, lines), "")
    above = (line for line in lines if not _is_numeric(line) and re.search(r"\w", line))
    for line in itertools.islice(above, _TAIL):
        if pair := _Header(line, "").pair(row):
            words = split_header(line, BLANKS)
            is_listed = len(words) == len(split_row(row, BLANKS)) > len(pair[0])  # "(fx fy fz)"
            headings = words if is_listed else [heading for heading, _ in _with_components(*pair)]
            return f". The last has {some_of([repr(h) for h in headings if h], 40)}"
    return ""


def _is_numeric(line: str) -> bool:
    return start_of(line) in (Start.NUMBER, Start.CLOCK)


def _with_components(headings: list[str], cells: list[str]) -> list[tuple[str, str]]:
    """Return each heading with its cell. A vector under ``U`` gives ``U_x``, ``U_y``, ``U_z``."""
    named = []
    for heading, cell in zip(headings, cells):
        if len(vector := components(cell)) in (2, 3):
            named += [(heading + axis, number) for axis, number in zip(_AXES, vector)]
        else:
            named.append((heading, cell))
    return named


def _blanked(line: str) -> str:
    """Return the line with a blank for each delimiter that cannot be a decimal comma."""
    return re.sub(r"[;|]|,(?=\s|$)", " ", line)


def _splits(line: str, has_commas: bool) -> list[list[str]]:
    """Return the ways to split a row, the likeliest first. `has_commas` is said of its header."""
    whole = VECTOR.sub(lambda vector: f"({' '.join(components(vector[0]))})", line.strip(" "))
    delimiter = delimiter_of(f"({whole})")  # a tab at either end may part off a blank cell
    delimited = split_row(whole.removeprefix("|").removesuffix("|"), delimiter)
    words = split_row(_blanked(whole), BLANKS)
    splits = [cells_of(whole), delimited, words]
    if delimiter_of(whole) == "," and not has_commas and _commas_may_be_decimal(whole):
        splits.insert(0, words)
    if VECTOR.search(whole):
        splits.append(re.findall(r"\([^()]*+\)|[^\s()]++", _blanked(whole)))
    return splits


def _fitted(cells: list[str], width: int) -> list[str] | None:
    """Return the cells if there are `width` of them, once blank ones at the ends are dropped."""
    start, end = 0, len(cells)
    while end > width and not cells[end - 1]:
        end -= 1
    while end - start > width and not cells[start]:
        start += 1
    return cells[start:end] if end - start == width else None


def _commas_may_be_decimal(line: str) -> bool:
    return all(is_number(word) for word in line.split() if "," in word)


def _last_by_number(backwards: Iterable[str], column: int) -> Cell:
    """Return the cell in the last row of whichever table ends the text."""
    tail, worded = [], 0
    for line in (line for line in backwards if line.strip() and line.lstrip()[0] != "#"):
        tail.append(line)
        if (worded := worded + bool(re.search(r"\w", line))) == _TAIL:
            break
    tail.reverse()
    rows = _numeric_rows(tail) or [line for line in tail if re.search(r"\w", line)] or [""]
    *above, line = rows
    cells = _numbered_cells(line, above, tail, column)
    if column > len(cells):
        raise ValueError(f"its last row has no column {column}: {_quoted(line)}")
    return Cell(_value(cells[column - 1], line, rows), line)


def _numeric_rows(lines: list[str]) -> list[str]:
    """Return the lines that begin with a number or else, if more do so, with a time."""
    starts = list(map(start_of, lines))
    counts = Counter(
        start for start, line in zip(starts, lines) if any(map(is_value, cells_of(line)[1:]))
    )
    by_clock = counts[Start.CLOCK] > counts[Start.NUMBER] or Start.NUMBER not in starts
    rows: list[str] = []
    for start, line in zip(starts, lines):
        above = "".join(rows[-1:])
        is_gap = start is Start.GAP and above and not is_rule(line, above)
        if start is (Start.CLOCK if by_clock else Start.NUMBER) or (
            is_gap and fills_gap(line, above)
        ):
            rows.append(line)
    return rows


def _numbered_cells(line: str, above: list[str], tail: list[str], column: int) -> list[str]:
    """Return a row's cells as they are counted, with one for each component of a vector."""
    cells, delimited, words, *_ = _splits(line, has_commas=True)
    if above and "\t" in above[-1].strip() and not above[-1].startswith("\t"):
        cells = _fitted(delimited, len(cells_of(above[-1]))) or cells  # its first may be blank
    if "," in line and not re.search(r"[;\t|]", line.strip()) and _commas_may_be_decimal(line):
        is_csv = any(
            other.count(",") == line.count(",") and not _commas_may_be_decimal(other)
            for other in tail
        )
        if not is_csv and not (len(words) == 1 and column > 1):
            if len(words) == 1 or not all(map(is_value, words)):
                raise ValueError(f"the commas in {_quoted(line)} may be decimal, or part cells")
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
            f"vectors lie between the numbers of {_quoted(line)}, so column {column} is in doubt; "
            "give its heading"
        )
    return [n for i, cell in enumerate(cells) for n in (parts[i] if is_vector[i] else [cell])]


def _value(cell: str, line: str, rows: list[str]) -> float | str:
    """Return a cell's number, or else its text. The `rows` near it show what a comma means."""
    text = cell.removesuffix("%")
    if is_number(text) and is_prose(line, "".join(rows[-2:-1])):  # such as "100 iterations done"
        raise ValueError(f"{_quoted(line)} may be a row or a footer")
    if (number := printed_number(text)) is not None:
        return number
    if "," not in text or not is_number(text):
        return cell
    others = (other for row in rows for other in split_row(_blanked(row), BLANKS))
    try:
        return NumberReader(others, ";" if ";" in line else BLANKS, None).number_or_text(text)
    except AmbiguousNumber:
        raise ValueError(
            f"{cell!r} may hold decimals or thousands; print it with a point"
        ) from None


def _quoted(line: str) -> str:
    return repr(line.strip()[:200])
