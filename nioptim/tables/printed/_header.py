"""Finds the header that has a column's heading, and pairs it with a row."""

import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial

from .._rows import (
    BLANKS,
    LONGEST_HEADER,
    components,
    split_header,
    split_row,
    without_comment_mark,
)
from .._table import some_of
from .._units import without_unit
from ._shapes import TAIL, LineStart, is_message, start_of
from ._splits import blanked, cells_of, fitted, quoted, splits_of

_TITLE = re.compile(r"(?<!\S)\(([^(),]++(?:,[^(),]++)++)\)")  # CalculiX's "forces (fx,fy,fz) for"
_LINE = re.compile(r"^.*", re.MULTILINE)
_AXES = ("_x", "_y", "_z")


class Header:
    """A line with each way to split it into headings, of which a row's width picks one.

    Only the ways that have the `column` are kept; all are, if that is "".
    """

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
        words = split_header(blanked(text), BLANKS)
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
        return self.fits(next(filter(_is_numeric, itertools.islice(below, TAIL)), ""))

    def pair(self, line: str) -> tuple[list[str], list[str]] | None:
        """Return the headings and the row's cells, if they can be split into as many."""
        splits = splits_of(line.removeprefix(self._indent), self._has_commas)
        for cells, headings in itertools.product(splits, self.ways):
            if row := fitted(cells, len(headings)):
                return headings, row
        return None

    def fits(self, line: str) -> bool:
        """Tell whether a line has a cell for each heading."""
        return self.pair(line) is not None

    def wanted(self, line: str) -> str:
        """Return the column's cell, or "" if the line has none."""
        try:
            return self.cell(line)
        except ValueError:
            return ""

    def own_lines(self, below: Iterable[str]) -> Iterable[str]:
        """Return the lines below it that may be its table's; for a title, up to the next title."""
        if not self.is_title:
            return below
        return itertools.takewhile(
            lambda line: start_of(line) is not LineStart.WORD or not line.strip(), below
        )

    def cell(self, line: str) -> str:
        """Return the column's cell in a row, or raise ValueError."""
        if (pair := self.pair(line)) is None:
            raise ValueError(
                f"a row has {len(cells_of(line))} cells for {len(self.ways[0])} headings: "
                f"{quoted(line)}"
            )
        named = _with_components(*pair)
        found = {cell for heading, cell in named if heading == self._column}
        if not found:
            raise ValueError(f"it has no column {self._column!r}, only {[h for h, _ in named]}")
        if len(found) > 1:
            raise ValueError(f"several columns are headed {self._column!r}; give one's number")
        return found.pop()


def is_title(line: str) -> bool:
    """Tell whether a line announces a block of CalculiX's."""
    return bool(_TITLE.search(line)) or " for set " in line


def find_headers(blocks: Iterable[str], column: str) -> Iterator[tuple[Header, Iterator[str]]]:
    """Yield each line with the column among its headings, the last first, and the lines below it.

    Raise ValueError if there is none.
    """
    later: list[str] = []
    header = None
    for text in blocks:
        end = len(text)
        while (place := text.rfind(_search_text(column), 0, end)) >= 0:
            end = text.rfind("\n", 0, place) + 1
            line = next(_lines(text, end, []))
            below = partial(_lines, text, end + len(line) + 1, [*later])
            if found := as_header(line, column, below()):
                yield (header := found), below()
        later.append(text)
    if header is None:
        raise no_header(column, "".join(later[:1]))


def as_header(line: str, column: str, below: Iterable[str]) -> Header | None:
    """Return the line as a header, if it is one with that column."""
    if len(line) > LONGEST_HEADER or _search_text(column) not in line:
        return None
    if _is_numeric(line) and column not in line:
        return None
    return header if (header := Header(line, column)).heads(below) else None


def no_header(column: str, text: str) -> ValueError:
    """Return the error for a column that no header has."""
    return ValueError(f"no header has the column {column!r}{_list_headings(text)}")


def _search_text(column: str) -> str:
    """Return the part of a column's name that its header must hold, even if that groups names.

    For forces_pressure_x, under "forces(pressure ...)", it is "pressure".
    """
    return _stem(column).rpartition("_")[2] or column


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
    for line in itertools.islice(above, TAIL):
        if pair := Header(line, "").pair(row):
            words = split_header(line, BLANKS)
            is_listed = len(words) == len(split_row(row, BLANKS)) > len(pair[0])  # "(fx fy fz)"
            headings = words if is_listed else [heading for heading, _ in _with_components(*pair)]
            return f". The last has {some_of([repr(h) for h in headings if h], 40)}"
    return ""


def _is_numeric(line: str) -> bool:
    return start_of(line) in (LineStart.NUMBER, LineStart.CLOCK)


def _with_components(headings: list[str], cells: list[str]) -> list[tuple[str, str]]:
    """Return each heading with its cell. A vector under ``U`` gives ``U_x``, ``U_y``, ``U_z``."""
    named = []
    for heading, cell in zip(headings, cells):
        if len(vector := components(cell)) in (2, 3):
            named += [(heading + axis, number) for axis, number in zip(_AXES, vector)]
        else:
            named.append((heading, cell))
    return named
