"""Finds a column's rows among a program's other lines, and how each block follows the last."""

import math
import re
from enum import Enum, auto
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from ...core._text import parse_number
from .._lines import (
    CLOCK,
    HAS_VALUE,
    MARKED,
    WORDS,
    is_message,
    is_mostly_numbers,
    is_numeric,
    is_word,
    line_at,
    quoted,
)
from .._numbers import DIVERGED, is_diverged, is_value
from .._rows import BLANKS, is_comment
from ._header import Header, headers_above, no_header, unfitting_header

_NUMBER = r"[-+]?+[0-9][-+0-9.eEdD]*+"
PAGE_BREAK = re.compile(r"\f|\bpage +\d", re.IGNORECASE)
_MOST_ROWS = 10_000  # in a block, so that its copies fit in memory that is already in use
_LABELLED_LINES = 4  # Rows with labels are sought this many lines below a mention of the heading.


class Link(Enum):
    """How a block of rows stands to the block before it."""

    SAME = auto()  # it goes on with that table
    PAGE = auto()  # it does so below the same header again
    NEW = auto()  # it begins another table
    AGAIN = auto()  # its first column begins again, but it has no header of its own
    UNSURE = auto()  # the lines above it may or may not begin another table


class Block(NamedTuple):
    """Consecutive rows of one shape. With a `fault`, it is a line that cannot be read as a row."""

    header: Header
    link: Link
    start: int  # where it lies in the text
    end: int
    fault: str = ""
    size: int = 0  # in rows


class Scan:
    """One pass over the lines of a text, which collects the `blocks` of tables with a column."""

    def __init__(self, text: str, column: str | int) -> None:
        self.text, self.column = text, column
        self.blocks: list[Block] = []
        self.other: Header | None = None  # of the last table that lacks the column
        self._gap: list[str] = []  # the lines of text since the table's last row
        self._near = 0  # where, in the gap, those since the last row of any table begin
        self._rows = ["", ""]  # the table's last two
        self._first = math.nan  # the count in its first
        self._is_ended = False  # whether another table has begun below it
        # Of forces_pressure_x, a header need hold only "pressure".
        mention = re.sub(r".*_(?=.)", "", re.sub(r"_[xyz]$", "", str(column)))
        start = awaited = 0
        while start < len(text):
            end = text.index("\n", start) + 1
            line = text[start : end - 1]
            if numeric := is_numeric(line):
                shape = re.sub(rf"{_NUMBER}|(?<=[,;])(?=[,;]|$)", "0", line)
                end = _rows_of(re.sub(" +", " ", shape).strip(" ")).match(text, end).end()  # type: ignore[union-attr]
            may_be_row = numeric or ((awaited or self._has_labels) and HAS_VALUE.search(line))
            if may_be_row and not is_comment(line) and self._take(line, start, end):
                self._near, awaited = len(self._gap), 0
            elif self._gap or re.search(r"\w", line) or not line.strip():  # a rule parts nothing
                self._pass(line, start)
                is_mention = isinstance(column, str) and mention in line
                awaited = _LABELLED_LINES if is_mention else max(awaited - 1, 0)
            start = end
        if again := next(filter(self._is_header_again, self._gap), None):
            self._fault(start, f"the table has no rows below {quoted(again)}")

    @property
    def _has_labels(self) -> bool:
        return bool(self._rows[1]) and not is_numeric(self._rows[1])

    def _pass(self, line: str, start: int) -> None:
        """Keep a line that is no row, and note if it may be a broken one."""
        if self._rows[1] and not self._is_ended and line.strip() and not is_comment(line):
            has_diverged = re.search(DIVERGED, line, re.I) and is_diverged(self._cell(line))
            is_row = not self._gap or (not any(self._gap) and re.search(r"[^:=]  +-?[\d.]+$", line))
            if has_diverged or (self._has_labels and is_row):
                self._fault(start, self.blocks[-1].header.misfit(line))
        is_source = line[:2] == "  " and re.search(r"\d: \w*Warning: ", "".join(self._gap[-1:]))
        self._gap.append("Warning" if is_source else line.rstrip())  # as Python quotes it

    def _take(self, line: str, start: int, end: int) -> bool:
        """Give the lines from `start` to `end` to their table. Return False if they are no rows."""
        near = self._gap[self._near :]
        headers = headers_above(line, near)
        fits = bool(self._rows[1]) and self._fits(line)
        by_number = isinstance(self.column, int)
        is_several = end > start + len(line) + 1  # alone, a line may be a broken first row
        if not (by_number and fits and not self._is_header_again(*[h.line for h in headers[:1]])):
            for header in (header for header in headers if self._heads(header, line)):
                return self._begin(header, headers, line, start, end)
        if fits and (link := self._link(line, [h for h in headers if not h.is_action])):
            return self._add(self.blocks[-1].header, link, start, end)
        if not (fits or is_numeric(line)):
            return False
        if not fits and self._may_be_broken(line, headers):
            self._fault(start, self.blocks[-1].header.misfit(line))
        elif not (fits or is_mostly_numbers(line)):
            return False
        elif by_number:
            header = (headers or [no_header(line)])[0]
            if header.places(self.column):
                return self._add(header, Link.NEW, start, end)
            return bool(headers) or is_several
        elif lone := unfitting_header(near, headers, self.column):
            cut = lone._replace(headings=lone.headings[: max(len(lone.cells(line)), 2)])
            if cut.separator != BLANKS and cut.fits(line) and cut.places(self.column):
                return self._add(cut, Link.NEW, start, end)  # its last columns are left empty
            self.blocks.append(Block(lone, Link.NEW, start, start, lone.misfit(line)))
            self._rows = ["", ""]
            return is_several
        else:
            self.other = min(headers, key=lambda header: header.is_units, default=self.other)
            self._is_ended |= bool(headers)
        return True

    def _heads(self, header: Header, line: str) -> bool:
        """Tell whether a header has the column, and a line is its first row."""
        if not (places := header.places(self.column)):
            return False
        if is_numeric(line):
            return isinstance(self.column, str) or is_mostly_numbers(line)
        cells, is_spaced = header.cells(line), header.separator == BLANKS
        is_prose = is_message(line) and not is_mostly_numbers(f"0 0 {line}")
        is_prose |= any(cell.endswith((":", "=")) for cell in cells[1:])
        is_prose |= is_message(header.line)
        return is_value(cells[places[0]]) and not (is_spaced and is_prose)

    def _begin(self, header: Header, above: list[Header], line: str, start: int, end: int) -> bool:
        """Add the first rows below a header, which may be the last one again, or a message."""
        places = header.places(self.column)
        nearer = (h for h in above[: above.index(header)] if not is_message(h.line))
        rivals = [h for h in nearer if h.is_plain and not h.is_units]
        rivals += [h for h in above if h.places(self.column) not in ([], places) and h.is_plain]
        old = self.blocks[-1].header if self._rows[1] else header
        if header.is_plain and header.headings[0] != old.headings[0]:
            rivals += [old] * (self._fits(line) or not is_numeric(line))
        goes_on = self._is_header_again(header.line) and self._rises(line) and not self._is_ended
        titles = (t for t in self._titles(True) if not (PAGE_BREAK.search(t) or is_comment(t)))
        top = self.blocks[0].start if self.blocks else 0  # a page's banner stands above that too
        goes_on = goes_on and all(self.text.find(title, 0, top) >= 0 for title in titles)
        below = takewhile(lambda text: text.strip() != header.line, reversed(self._gap))
        link, fault = Link.PAGE if goes_on else Link.NEW, ""
        if rivals and isinstance(self.column, str):
            link = Link.UNSURE
            fault = f"the header may be {quoted(header.line)} or {quoted(rivals[0].line)}"
        elif broken := [text for text in below if _may_be_row(text, line, above)]:
            fault = header.misfit(broken[0])
        self.blocks += [Block(header, link, start, start, fault)] * bool(fault)
        return self._add(header, Link.SAME if fault else link, start, end)

    def _link(self, line: str, headers: list[Header]) -> Link | None:
        """Return how rows of the table's shape follow it, or None if they are another table's."""
        if not self._gap:
            return Link.SAME
        old, is_in_step, rises = self.blocks[-1].header, self._is_in_step(line), self._rises(line)
        if self._is_ended and not headers:
            is_resumed = self._near < len(self._gap) or not (self.other and self.other.fits(line))
            return Link.UNSURE if is_in_step and is_resumed else None
        # It takes two signs to tell a header from a title or a message, and the table's own style.
        if headers and (old.is_plain or not headers[0].is_plain):
            is_again = self._counts(line)[2] == self._first and headers[0].is_plain
            if ("" in self._gap) + (not headers[0].is_plain) + (not (is_in_step or is_again)) > 1:
                return None
        if not (rises or all(map(MARKED.match, self._gap))):
            return Link.AGAIN
        return Link.UNSURE if self._titles(is_in_step) else Link.SAME

    def _titles(self, is_in_step: bool) -> list[str]:
        """Return the lines since the last row that may be titles. Amid steps, a figure is none."""
        is_near, is_amid = is_in_step or "" not in self._gap, is_in_step and "" not in self._gap
        texts = [t for t in self._gap if re.search(r"\w", t) and not (is_near and is_message(t))]
        return [t for t in texts if not (is_amid and re.search(r"[:=]\s*-?\d|\d +[a-z]", t))]

    def _add(self, header: Header, link: Link, start: int, end: int) -> bool:
        second = self.text.rfind("\n", start, max(self.text.rfind("\n", start, end - 1), start))
        earlier = "" if link is Link.NEW else self._rows[1]
        self._rows = [earlier, *self.text[max(second + 1, start) : end - 1].split("\n")][-2:]
        self._gap, self._is_ended = [], False
        self.blocks.append(Block(header, link, start, end, "", self.text.count("\n", start, end)))
        if link is Link.NEW:
            self._first = self._counts(line_at(self.text, start))[2]
        return True

    def _fault(self, start: int, fault: str) -> None:
        self.blocks.append(Block(self.blocks[-1].header, Link.SAME, start, start, fault))

    def _is_header_again(self, line: str = "") -> bool:
        return bool(self._rows[1]) and line.split() == self.blocks[-1].header.line.split() != []

    def _cell(self, line: str) -> str:
        """Return what a line has in the column, or "" if it lacks the table's width."""
        header = self.blocks[-1].header
        return header.cells(line)[header.places(self.column)[0]] if header.fits(line) else ""

    def _fits(self, line: str) -> bool:
        """Tell whether a line has the table's width, and mostly numbers where its last row has."""
        header, last = self.blocks[-1].header, self._rows[1]
        cells = header.cells(line)
        pairs = list(zip(cells, header.cells(last)))
        if self._has_labels:  # such as "Elapsed: 12" or "runtime = 12", which are no rows
            is_odd = any(is_value(was) and cell and not is_value(cell) for cell, was in pairs)
            is_odd |= line.split()[0].endswith(":") != last.split()[0].endswith(":")
            return is_value(self._cell(line)) and not is_odd
        words = sum(is_word(cell) and is_value(was) for cell, was in pairs)
        is_alike = is_numeric(line) and bool(CLOCK.match(line)) == bool(CLOCK.match(last))
        return is_alike and 2 * words < len(cells) == len(header.headings)

    def _may_be_broken(self, line: str, headers: list[Header]) -> bool:
        """Tell whether a line that begins with a number, but does not fit, may be a row."""
        last = self._rows[1]
        if not last or self._is_ended or (CLOCK.match(line) and not CLOCK.match(last)):
            return False
        cells = WORDS.findall(line)
        has_words = any(map(is_word, cells))
        if is_diverged(cells[0]):
            return not has_words and bool(re.search(r"\w", line))
        before, latest, _ = self._counts(line)
        is_adjacent = not self._gap and not (has_words and not before > latest)  # and is no footer
        is_apart = headers or self._titles(True) or (has_words and "" in self._gap)
        return is_adjacent or (self._is_in_step(line) and not is_apart)

    def _counts(self, line: str) -> list[float]:
        """Return the first cells of the table's last two rows and of a line, or NaN for each."""
        header = self.blocks[-1].header
        cells = ("".join(header.cells(row)[:1]).lstrip("*>") for row in (*self._rows, line))
        texts = (re.sub(r"\D", "", c) if CLOCK.match(c) else c.replace(",", ".") for c in cells)
        return [math.nan if (n := parse_number(text)) is None else n for text in texts]

    def _rises(self, line: str) -> bool:
        """Tell whether the first column, of several, rises through the last rows and the line."""
        before, last, count = self._counts(line)
        return not before > last and last < count and len(self.blocks[-1].header.headings) > 1

    def _is_in_step(self, line: str) -> bool:
        """Tell whether it rises by no more than twice its last step, as a count or a time does."""
        before, last, count = self._counts(line)
        step = last - before if last > before else abs(last) or math.inf
        return self._rises(line) and (count - last <= 2 * step or bool(CLOCK.match(line)))


def _may_be_row(text: str, row: str, above: list[Header]) -> bool:
    """Tell whether a line between a header and its first row may be a broken row."""
    if is_numeric(row):
        return is_numeric(text) and bool(text.strip().strip("*"))
    is_units = any(header.is_units and header.line == text.strip() for header in above)
    return bool(re.match(r"[\s|\"]*\w", text)) and not (is_units or MARKED.match(text))


@lru_cache(maxsize=100)
def _rows_of(shape: str) -> re.Pattern[str]:
    """Return a pattern for lines that differ from a shape only in their numbers and padding."""
    pattern = re.escape(shape).replace(r"\ ", " ++")
    pattern = re.sub("([,;]?)0", lambda m: f"{m[1]}(?:{_NUMBER})" + "?+" * bool(m[1]), pattern)
    return re.compile(f"(?: *+{pattern} *+\n){{,{_MOST_ROWS}}}+")
