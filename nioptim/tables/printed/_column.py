"""Chooses a table among those that a program has printed, and reads its columns."""

import math
import re
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np

from .._lines import line_at, quoted
from .._numbers import AmbiguousNumber, NumberReader, Unsettled, is_number, printed_number
from .._rows import BLANKS, VECTOR, is_summary, opened
from .._table import some_of
from ._header import Header
from ._scan import PAGE_BREAK, Block, Link, Scan

_SAMPLE = 2000  # characters at the start of each block, whose cells show the decimal mark
_DOUBTFUL = Link.AGAIN, Link.UNSURE
_SEVERAL = "Choose a table with `after`, or give a pattern"


class PrintedTable:
    """The last table with a column or, given a `section` of the text, the first in that.

    With `last`, only so many rows need be sure. Any doubt about them raises ValueError.
    """

    def __init__(
        self, text: str, column: str | int, section: range | None = None, last: int | None = None
    ) -> None:
        self._text, self._last = text, last
        scan = Scan(text, column)
        blocks = scan.blocks if section is None else _first_in(scan, section)
        if not blocks:
            raise ValueError(_lacking(column, scan.other))
        self.header = blocks[-1].header
        top = max((n for n, block in enumerate(blocks) if block.link is Link.NEW), default=0)
        self._blocks = [block for block in blocks[top:] if not block.fault]
        self.size = sum(block.size for block in self._blocks)
        others = [block for block in blocks[:top] if not block.fault]
        if isinstance(column, int):
            lines = {" ".join(block.header.line.split()) for block in [*others, blocks[-1]]}
            are_unlike = others and (len(lines) > 1 or "" in lines)
            if are_unlike or any(block.link in _DOUBTFUL for block in blocks):
                raise Unsettled(f"several tables have a column {column}. Use a heading, or `after`")
        self._check(blocks[top:])
        if others and self.size < (last or math.inf):
            row = quoted(line_at(text, self._blocks[0].start))
            raise Unsettled(f"those above {row} may belong to another table. Use `after` or `last`")

    def _check(self, blocks: list[Block]) -> None:
        """Refuse a broken row among those wanted, and any doubt that they are their header's."""
        lacking = self._last or math.inf
        for block in reversed(blocks):
            if block.fault and (lacking > 0 or block.link is Link.UNSURE):
                raise ValueError(block.fault + f". {_SEVERAL}" * (block.link is Link.UNSURE))
            if block.link in _DOUBTFUL:
                row = quoted(line_at(self._text, block.start))
                raise ValueError(f"the rows from {row} on may belong to another table. {_SEVERAL}")
            lacking -= block.size
            if block.link is Link.PAGE and lacking <= 0:
                return

    @cached_property
    def last_rows(self) -> list[str]:
        """The last two rows, or the only one."""
        pieces = (self._text[block.start : block.end - 1] for block in self._blocks[-2:])
        return [row for piece in pieces for row in piece.rsplit("\n", 2)[-2:]][-2:]

    @property
    def is_last_apart(self) -> bool:
        """Whether the last row alone lacks its first cell, or lies under a rule, as a total may."""
        start = self._blocks[-1].start
        ruled = re.search(r"[-=_]{3}\W*\n$", self._text[max(start - 300, 0) : start])
        has_first = [bool(self.header.cells(row)[0]) for row in self.last_rows]
        return has_first == [True, False] or bool(ruled and self._blocks[-1].size == 1)

    def cell(self, row: str, column: str | int) -> float | str:
        """Return a row's number in a column, or else its text."""
        cells = {self.header.cells(row)[place] for place in self._places(column, row)}
        if len(cells) > 1:
            raise ValueError(f"several columns are headed {column!r}; give one's number")
        text = (cell := cells.pop()).removesuffix("%")
        if self._reader is None or not is_number(text):
            return cell if (number := printed_number(text)) is None else number
        try:
            return self._reader.number_or_text(text)
        except AmbiguousNumber:
            raise ValueError(f"{cell!r} may hold decimals or thousands; print a point") from None

    def numbers(self, *columns: str | int) -> np.ndarray:
        """Return the wanted rows of each column, which must be finite. A total is no row."""
        pieces, lacking = [], self._last or math.inf
        for block in reversed(self._blocks):
            text = self._text[block.start : block.end - 1]
            if isinstance(lacking, int):
                text = "\n".join(text.rsplit("\n", lacking)[-lacking:])
            row = text.partition("\n")[0]
            if is_summary(label := next(filter(None, self.header.cells(row)), "")):
                if label.casefold()[:3] not in ("min", "max"):
                    continue
                raise ValueError(f"{quoted(row)} may be a row or a summary. Give a pattern")
            pieces.append(self._whole(text, row, columns))
            if (lacking := lacking - len(pieces[-1])) <= 0:
                break
        if not pieces:
            raise ValueError("the table has only a summary. Use reduce = 'last'")
        return np.concatenate(pieces[::-1]).T

    def _whole(self, text: str, row: str, columns: tuple[str | int, ...]) -> np.ndarray:
        """Return some columns of rows that all have the shape of the first, which is `row`."""
        separator, first = self.header.separator, [self.cell(row, column) for column in columns]
        places = [place for column in columns for place in self._places(column, row)]
        plain = text if opened(row, separator) == row else opened(text, separator)
        if self._reader and self._reader.decimal == "," and "." not in plain:
            plain = plain.replace(",", ".")
        with suppress(ValueError):  # NumPy knows only plain numbers
            values = np.loadtxt(
                plain.replace("D", "E").split("\n"),
                comments=None,
                delimiter=None if separator == BLANKS else separator,
                usecols=[place + (separator == "|" == row.lstrip()[0]) for place in places],
                ndmin=2,
                quotechar='"',
            )
            is_plain = self._reader is None or "," in row
            if is_plain and values[0].tolist() == first and np.isfinite(values).all():
                return values
        rows = [(each, [self.cell(each, c) for c in columns]) for each in text.split("\n")]
        for each, cells in rows:
            for cell in (c for c in cells if isinstance(c, str) or not math.isfinite(c)):
                raise ValueError(f"{cell!r} is not a finite number, in {quoted(each)}")
        return np.array([cells for _, cells in rows])

    def _places(self, column: str | int, row: str) -> list[int]:
        if not (places := self.header.places(column)):
            raise ValueError(f"the table has no column {column!r}, only {[*self.header.headings]}")
        if isinstance(column, int) and (vector := VECTOR.search(row)):
            is_past = column > len(self.header.cells(row[: vector.start()]))
            if is_past and re.search(r"\d", VECTOR.sub("", row[vector.end() :])):
                raise Unsettled(f"vectors lie between numbers in {quoted(row)}; give the heading")
        is_first_of_two = column == 1 and self.header.headings == ("", "")
        if is_first_of_two and all(map(is_number, self.last_rows)):
            raise ValueError(f"the comma in {quoted(row)} may be decimal, or part two cells")
        return places

    @cached_property
    def _reader(self) -> NumberReader | None:
        """What reads the numbers, if any has a comma in it."""
        separator, text = self.header.separator, self._text
        if separator == "," or all(text.find(",", b.start, b.end) < 0 for b in self._blocks):
            return None
        spans = ((b.start, min(b.start + _SAMPLE, b.end - 1)) for b in self._blocks)
        rows = "\n".join(text[start : text.index("\n", end)] for start, end in spans).split("\n")
        return NumberReader(chain(*map(self.header.cells, rows)), separator, None)


def _lacking(column: str | int, other: Header | None) -> str:
    if isinstance(column, int):
        return f"no row of numbers has a column {column}; give its heading"
    known = f". The last has {some_of([*map(repr, other.headings)], 40)}" if other else ""
    return f"no rows lie under a header with the column {column!r}{known}"


def _first_in(scan: Scan, section: range) -> list[Block]:
    """Return the blocks of the first table in a section, with any earlier pages of it."""
    blocks, text = scan.blocks, scan.text
    inside = [n for n, block in enumerate(blocks) if block.start in section]
    # A line that may be a row of the table before, or its header, is settled by the section.
    while inside and blocks[inside[0]].fault and blocks[inside[0]].link is not Link.NEW:
        if blocks[inside[0]].link is Link.SAME and blocks[inside[0] - 1].end <= section.start:
            break
        inside.pop(0)
    if not inside:
        return []
    top, ends = inside[0], (n for n in inside[1:] if blocks[n].link in (Link.NEW, Link.AGAIN))
    title = PAGE_BREAK.split(line_at(text, section.start))[0].strip()
    for page in range(top, 0, -1):  # where every page has the section's title, all are in it
        if (
            blocks[page].link is Link.PAGE
            and title in text[blocks[page - 1].end : blocks[page].start]
        ):
            top = max(n for n in range(page) if blocks[n].link is not Link.SAME)
        elif page <= top:
            break
    return [blocks[top]._replace(link=Link.NEW), *blocks[top + 1 : next(ends, inside[-1] + 1)]]
