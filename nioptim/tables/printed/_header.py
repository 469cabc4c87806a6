"""Finds the header above a row, which fixes the table's separator and its width."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from .._lines import MARKED, is_message, quoted
from .._numbers import is_number, is_value
from .._rows import (
    BLANKS,
    LONGEST_HEADER,
    VECTOR,
    cells_of,
    is_comment,
    legends,
    separators_in,
    split_row,
    ways_to_head,
    with_components,
)
from .._units import is_unit, without_unit

TITLE = re.compile(r"(?<!\S)\(([^(),]++(?:,[^(),]++)++)\).* for set ")  # CalculiX's, of a block
_HEADER_LINES = 8  # A header is sought among this many lines of text above a row.


class Header(NamedTuple):
    """The shape of a table's rows. A table with no header has blank headings, and no `line`."""

    separator: str
    headings: tuple[str, ...]
    line: str = ""

    @property
    def is_plain(self) -> bool:
        """Whether it is words with single blanks between them, as a message is too."""
        is_parted = self.separator != BLANKS and self.separator in self.line
        is_aligned = re.search(r'\S(\s\s|\t)|"', self.line.strip("# \t"))
        return not (is_parted or is_aligned or TITLE.search(self.line))

    @property
    def is_action(self) -> bool:
        """Whether it reads like "Refining mesh", which is more often a message than a header."""
        is_doing = re.match(r"\W*[A-Za-z]{2,}ing\b", self.line)
        return self.is_plain and bool(is_doing or is_message(self.line))

    @property
    def is_units(self) -> bool:
        """Whether most of its headings are known units, as a line below the true header may be."""
        return 2 * sum(map(is_unit, self.headings)) > len(self.headings)

    def fits(self, line: str) -> bool:
        return len(self.cells(line)) == len(self.headings)

    def misfit(self, line: str) -> str:
        """Return the words for a row that does not fit."""
        count, width = len(self.cells(line)), len(self.headings)
        if count == width or not self.cells(line)[0][:1].isdigit():
            return f"{quoted(line)} may be a row or a message"
        return f"a row has {count} cells for {width} columns: {quoted(line)}"

    def cells(self, line: str) -> list[str]:
        """Return a line's cells, less any that only pad it."""
        cells, width = cells_of(line, self.separator), len(self.headings)
        has_remarks = TITLE.search(self.line)  # such as the name with which a shell's stresses end
        while len(cells) > width and (not cells[-1] or (has_remarks and not is_value(cells[-1]))):
            cells.pop()
        return cells

    def places(self, column: str | int) -> list[int]:
        """Return the index of each column that has this heading, or this number from 1."""
        if isinstance(column, int):
            return [column - 1] if column <= len(self.headings) else []
        found = [n for n, heading in enumerate(self.headings) if heading == column]
        return found or [n for n, h in enumerate(self.headings) if without_unit(h) == column]


def headers_above(row: str, lines: Sequence[str]) -> list[Header]:
    """Return the nearest lines that have a heading for each of the row's cells, nearest first."""
    above = [line for line in lines if re.search(r"\w", line) and not line.startswith("@")]
    shape = re.sub(r"\d+", "0", row)  # so that a message that a log repeats is examined once
    nearest = [*above, legends(lines)][: -_HEADER_LINES - 2 : -1]
    fitting = (_indexed(line, row) or _fitted(line, shape) for line in nearest)
    return [header for header in fitting if header]


def unfitting_header(lines: list[str], fitting: list[Header], column: str | int) -> Header | None:
    """Return one of the last two lines, below any that fits, if it has the column."""
    for line in [s for s in lines if re.search(r"\w", s) and not MARKED.match(s)][:-3:-1]:
        if fitting and fitting[0].line == line.strip():
            break
        for separator, headings in ways_to_head(line[:LONGEST_HEADER]):
            header = Header(separator, tuple(headings), line.strip())
            if header.places(column) and _are_headings(headings, line) and not header.is_action:
                return header
    return None


def no_header(row: str) -> Header:
    """Return the shape of a row that has no header."""
    separator = separators_in(VECTOR.sub("0", row))[0]
    words = row.split()
    if separator == "," and len(words) > 1 and ", " not in row and all(map(is_number, words)):
        separator = BLANKS  # the commas are decimal
    if separator == "\t" and (VECTOR.search(row) or row[0] == "\t"):
        separator = BLANKS
    cells = cells_of(row.rstrip(f"{separator} \t"), separator)
    return Header(separator, ("",) * len(cells))


def _indexed(line: str, row: str) -> Header | None:
    """Return the line as a header that is aligned with the row, and blank over its first cell."""
    if len(line) != len(row) or line[: len(re.split(r"(?<=\S) ", row)[0]) + 1].strip():
        return None
    header = Header(BLANKS, ("", *re.split(r"\s{2,}", line.strip())), line.strip())
    return header if _fitted(f"index  {line}", row) and header.fits(row) else None


@lru_cache(maxsize=1000)
def _fitted(line: str, row: str) -> Header | None:
    """Return the line as the row's header, if it can be split into as many headings."""
    if not line or len(line) > LONGEST_HEADER or MARKED.match(line):
        return None
    for separator, headings in _ways(line, row):
        header = Header(separator, with_components(headings, row, separator), line.strip())
        is_lone = is_value(row.strip(' "')) or VECTOR.search(row)
        with suppress(ValueError):  # a line of any text may have a quotation mark in it
            if header.fits(row) and (headings[1:] or is_lone) and _are_headings(headings, line):
                return header
    return None


def _ways(line: str, row: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the separators that the row may have below this line, each with the headings."""
    if title := TITLE.search(line):  # it may leave out the node's number
        listed = split_row(title[1], ",")
        yield from ((BLANKS, listed), (BLANKS, ["", *listed]))
        return
    for separator, headings in ways_to_head(line.strip().strip("|") if "|" in row else line):
        while headings and not headings[-1]:
            headings.pop()
        if headings[:2] == ["Probe", "0"]:  # OpenFOAM names this column on the next line
            headings[0] = "Time"
        if headings[-1:] == ["time/iter"]:  # Fluent has two cells below it
            headings[-1:] = ["time left", "iterations left"]
        is_indented = separator == "\t" and (row[0] == "\t" or VECTOR.search(row))
        is_listed = separator == "\t" or is_comment(line) or '"' in line  # over rows with blanks
        others = separators_in(row) if separator == BLANKS else [BLANKS] * is_listed
        for each in dict.fromkeys([BLANKS] * bool(is_indented) + [separator, *others]):
            yield each, headings


def _are_headings(cells: list[str], line: str) -> bool:
    """Tell whether the cells are names, and not numbers, units or the words of a message."""
    if any(re.search(r"[:=!,]$|\.\.", cell) for cell in cells):
        return False
    numbers = [cell for cell in cells if is_value(cell)]
    is_numbered = numbers == cells[1:] and all(map(str.isdigit, numbers))  # such as probes
    if numbers and not (is_numbered and (len(numbers) > 1 or is_comment(line))):
        return False
    units = [cell for cell in cells if re.fullmatch(r"[(\[].*[)\]]|-+", cell)]
    return 2 * len(units) < len(cells)
