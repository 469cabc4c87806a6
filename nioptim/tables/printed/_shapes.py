"""Tells a table's rows from the other lines that a program prints, by their shape."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from ...core._text import parse_number
from .._numbers import DIVERGED, NAN, is_number
from .._rows import BLANKS, delimiter_of, split_header, split_row, without_comment_mark
from .._units import is_unit
from ._splits import cells_of, quoted

TAIL = 20  # lines, in which a table with no header must end, and which show the decimal mark
_HEADER_LINES = 3  # above a row, among which another table's header is looked for
_CLOCK = r"\d+:\d\d|\d{4}-\d\d-\d\d|\d+/\d+/\d+|\d\d?\.\d\d?\.\d{4}(?!\d)"
_START = re.compile(
    rf"[\s|(\"]*+(?:(?P<CLOCK>{_CLOCK})|(?P<NUMBER>[*>]?[-+\u2212]?\.?\d|{NAN}(?!\w))"
    r"|(?P<GAP>[-+]?inf(?:inity)?\b|\*+|[,;]|(?:-+|n/?a)(?![^\s,;|])))",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d](?<!\d.)(?<!\d\..)")  # a letter that is no exponent's
_DIVERGED = re.compile(DIVERGED, re.IGNORECASE)


class LineStart(Enum):
    """What a line begins with."""

    NUMBER = auto()
    CLOCK = auto()  # a date, or a time of day
    GAP = auto()  # what may stand for a number, such as a blank or ****, but may begin a message
    WORD = auto()


class Row(NamedTuple):
    """A printed line that is, or may be, a row of a table."""

    line: str
    doubt: str = ""  # why it may not belong to the table


def start_of(line: str) -> LineStart:
    match = _START.match(line)
    return LineStart[match.lastgroup] if match and match.lastgroup else LineStart.WORD


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or what a diverged solver prints for one."""
    return is_number(cell.removesuffix("%")) or is_diverged(cell)


def is_diverged(cell: str) -> bool:
    return bool(_DIVERGED.fullmatch(cell))


def is_rule(line: str, above: str) -> bool:
    """Tell whether a line is only punctuation, other than overflows as wide as the row above."""
    if re.search(r"\w", line):
        return False
    return not ("**" in line and above and len(cells_of(line)) == len(cells_of(above)))


def fills_gap(line: str, above: str) -> bool:
    """Tell whether a line that begins with a gap has words only where the row above has."""
    words, known = ([_is_word(cell) for cell in _all_cells(text)] for text in (line, above))
    return not any(words) or words == known


def is_prose(line: str, above: str) -> bool:
    """Tell whether a line has words where the row above has numbers.

    One that begins with a number must be a count with only words after it, since a row may hold
    a remark or a unit.
    """
    if not _WORD.search(line):  # as in most rows, which this spares the splitting
        return False
    rest, known = cells_of(line)[1:], cells_of(above)[1:]
    if start_of(line) is LineStart.NUMBER:
        is_count = cells_of(line)[0].isdigit() and not is_unit(" ".join(rest))
        return is_count and all(map(_is_word, rest)) and any(map(is_value, known))
    rest, known = _all_cells(line)[1:], _all_cells(above)[1:]
    return any(_is_word(cell) and is_value(other) for cell, other in zip(rest[::-1], known[::-1]))


def is_message(words: list[str]) -> bool:
    """Tell whether words hold what no header does: a number, or a message's punctuation."""
    return any(is_value(word) or re.search(r"[:=!]$|\.\.", word) for word in words)


def table_rows(
    lines: Iterable[str], fits: Callable[[str], bool], wanted: Callable[[str], str]
) -> Iterator[Row]:
    """Yield the rows among the lines below a header, less messages, footers and other tables.

    `fits` tells whether a line has a cell for each heading, and `wanted` returns the cell that is
    to be read, or "". A row that does not fit is yielded too, since it may be a broken one.
    """
    scan = _Scan(fits, wanted)
    yield from filter(None, map(scan.take, lines))
    if scan.kind in (None, LineStart.WORD) and not scan.foreign:
        # Where rows begin with words, nothing tells a footer from a broken row.
        yield from [Row(line) for line in scan.between if not is_comment(line)][-1:]


class _Scan:
    """What is known of a table, line by line."""

    def __init__(self, fits: Callable[[str], bool], wanted: Callable[[str], str]) -> None:
        self._fits, self._wanted = fits, wanted
        self._first = self._last = ""  # of its rows
        self.kind: LineStart | None = None  # how the last began
        self._kinds: set[LineStart] = set()  # and how any did
        self.between: deque[str] = deque(maxlen=_HEADER_LINES)  # the text since then
        self._set_off = False  # whether a blank line has come since then
        self.foreign = 0  # the width of another table, while that lasts
        self._doubt = ""

    def take(self, line: str) -> Row | None:
        """Return the line if it is a row, or may be."""
        if (start := start_of(line)) is not LineStart.NUMBER and is_rule(line, self._last):
            self._set_off |= not line.strip()
            return None
        if start is LineStart.GAP and fills_gap(line, self._last):
            start = self.kind or LineStart.NUMBER
        if not self._has_shape(line, start):
            is_doubtful = self._may_be_row(line, start)
            self.between.append(line)
            doubt = f"{quoted(line)} may be a row or a footer"
            return Row(line, doubt) if is_doubtful and not self.foreign else None
        if self.between or (self.foreign and self._set_off):
            self._weigh_break(line)
        self.between.clear()
        self._set_off = False
        if self.foreign and (len(cells_of(line)) == self.foreign or not self._fits(line)):
            return None
        if start is not self.kind:
            self._first, self.kind = line, start
            self._kinds.add(start)
        self._last, self.foreign = line, 0
        return Row(line, self._doubt)

    def _has_shape(self, line: str, start: LineStart) -> bool:
        """Tell whether a line begins as the rows do. If that is with a word, it needs a value."""
        if start is LineStart.NUMBER or (
            start is LineStart.CLOCK and self.kind is not LineStart.NUMBER
        ):
            return True
        if self.kind not in (None, LineStart.WORD) or is_comment(line):
            return False
        cell = self._wanted(line)
        return is_value(cell) if start is LineStart.WORD else is_number(cell)

    def _may_be_row(self, line: str, start: LineStart) -> bool:
        """Tell whether a line that begins otherwise is more than a footer such as "Total 0.9"."""
        is_suspect = start in (LineStart.CLOCK, *self._kinds) or _DIVERGED.search(line)
        if not is_suspect or start is LineStart.GAP or is_comment(line):
            return False
        if not is_value(cell := self._wanted(line)):
            return False
        is_second = start is LineStart.CLOCK and start in map(start_of, self.between)
        return start in self._kinds or is_second or is_diverged(cell)

    def _weigh_break(self, line: str) -> None:
        """Decide whether the lines since the last row have begun another table, or may have."""
        header, set_off = header_among(self.between, line), self._set_off
        goes_on = not self._last or _goes_on(self._first, self._last, line)
        if goes_on and not (header or self.foreign):
            return
        width = len(cells_of(line))
        is_alike = _number_formats(line) == _number_formats(self._last)
        # A count that begins again, or a new label, is a sign of another table; a measure is none.
        restarts = not (goes_on or re.match(r"\W*\d*[.,]\d", "".join(cells_of(line)[:1])))
        if not self._fits(line):
            if header and not any(map(is_diverged, cells_of(line))):
                self.foreign = width
        elif header and set_off and restarts and not (is_alike or _is_sentence(header)):
            self.foreign = width
        elif self.foreign == width:
            if goes_on:  # so it may be the first table again
                self.foreign, self._doubt = 0, two_tables(line)
        elif header:
            carries_on = goes_on or (not restarts and (is_alike or _is_sentence(header)))
            if not carries_on or (set_off and not _is_sentence(header)):
                self._doubt = two_tables(line)
        elif set_off and restarts and not is_alike:
            self._doubt = two_tables(line)


def is_comment(line: str) -> bool:
    return without_comment_mark(line) != line


def two_tables(line: str) -> str:
    """Return the message for rows that may belong to another table."""
    return f"the rows from {quoted(line)} on may belong to another table"


def header_among(lines: Iterable[str], row: str) -> str:
    """Return the line that has a heading for each of the row's cells, or ""."""
    shape = len(cells_of(row)), delimiter_of(row).strip()
    return next((text for line in lines if (text := _as_header(line, *shape))), "")


@lru_cache(maxsize=_HEADER_LINES * 10)  # a log repeats its messages
def _as_header(line: str, width: int, delimiter: str) -> str:
    """Return the line's text if it could head `width` cells that `delimiter` parts, or else ""."""
    text = without_comment_mark(line).strip()
    if text.startswith("[") or delimiter_of(text).strip() != delimiter:
        return ""
    for headings in (cells_of(text), split_header(text, BLANKS), re.split(r"\s{2,}", text)):
        is_whole = len(headings) > 1 or " " not in text
        if len(headings) == width and is_whole and not is_message(text.split()):
            return text * all(re.search(r"[^\W\d]", heading) for heading in headings)
    return ""


def _is_sentence(line: str) -> bool:
    """Tell whether it reads like "Refining mesh", which is more often a message than a header."""
    return bool(re.fullmatch(r"[A-Z][a-z]+( [a-z]+)*\.?", line))


def _goes_on(first: str, last: str, line: str) -> bool:
    """Tell whether a line's first cell carries on a rising column, by no more than doubling it."""
    if start_of(line) is not LineStart.NUMBER:
        return start_of(line) is start_of(last) is LineStart.CLOCK
    low, high, new = (parse_number("".join(cells_of(text)[:1])) for text in (first, last, line))
    if low is None or high is None or new is None:
        return False
    return low <= high < new <= high + max(abs(high), high - low, 1)


def _number_formats(line: str) -> list[tuple[int, bool]]:
    """Return each number's count of decimals, and whether it has an exponent."""
    found = re.findall(r"\d++(?:[.,](\d*+))?([eEdD][-+]?\d++)?", " ".join(cells_of(line)))
    return [(len(decimals), bool(exponent)) for decimals, exponent in found]


def _all_cells(line: str) -> list[str]:
    """Return a line's cells, split further at any blanks within them."""
    return [word for cell in cells_of(line) for word in split_row(cell, BLANKS) or [""]]


def _is_word(cell: str) -> bool:
    is_gap = is_value(cell) or cell.casefold() in ("na", "n/a")
    return bool(re.match(r"\W*[^\W\d]", cell)) and not is_gap
