"""Decides which stretches of rows make one table.

Rows on both sides of a message or a repeated header are one table if their first column goes on
rising, as a count of iterations or a time does.
"""

import itertools
import re
from collections.abc import Iterable, Iterator

from ...core._text import parse_number
from .._units import is_unit
from ._header import Header, as_header, is_title, no_header
from ._shapes import (
    TAIL,
    LineStart,
    header_among,
    is_comment,
    is_diverged,
    is_value,
    start_of,
    two_tables,
)
from ._splits import cells_of, quoted
from ._stretches import Stretch, below_header, numeric, numeric_from_end, pages_from_end, width_of

PrintedTable = tuple[Header | None, Iterator[Stretch]]  # the stretches come from its end


def last_table(blocks: Iterable[str], column: str | int) -> PrintedTable:
    """Return the text's last table with the column. Reaching a doubtful join raises ValueError."""
    if isinstance(column, int):
        return None, _by_number(numeric_from_end(blocks), column)
    pages = pages_from_end(blocks, column)
    header, page = next(pages)
    return header, _by_heading(header, itertools.chain([(header, page)], pages))


def first_table(blocks: Iterable[str], column: str | int) -> PrintedTable:
    """Return the table that the text's first line announces, or heads."""
    opening, *lines = "\n".join(reversed(list(blocks))).split("\n")
    lines = list(itertools.takewhile(lambda line: not _is_sibling(line, opening), lines))
    if isinstance(column, int):
        header, stretches = None, [stretch for stretch in numeric(lines) if stretch.rows]
    else:
        header, lines = _first_header([opening, *lines], column)
        words = header.line.split()  # at the top of each page, where it only parts the rows
        stretches = below_header(header, ("" if x.split() == words else x for x in lines))
    if not stretches:
        raise ValueError(f"there are no rows below {quoted(opening)}")
    _check_top(stretches[0], header or int(column))
    table = stretches[:1]
    for earlier, later in itertools.pairwise(stretches):
        if _ends(earlier, later):
            break
        _check_gap(later, header or int(column))
        table.append(later)
    return header, reversed(table)


def _by_heading(last: Header, pages: Iterable[tuple[Header, list[Stretch]]]) -> Iterator[Stretch]:
    """Yield the last table's stretches from its end, across repeats of its header."""
    later = None
    for header, page in pages:
        for stretch in reversed(page):
            is_other = header.line.split() != last.line.split() or header.is_title
            if later and ((is_other and stretch is page[-1]) or not _rises(stretch, later)):
                raise _several_tables_error(later)
            yield (later := stretch)
            (_check_top if stretch is page[0] else _check_gap)(stretch, header)


def _by_number(stretches: Iterator[Stretch], column: int) -> Iterator[Stretch]:
    """Yield the last table's stretches from its end, where there may be no header."""
    if (later := next(stretches, None)) is None:
        raise ValueError("no row begins with a number; give the column's heading")
    yield later
    width = width_of(later.rows[-1].line)
    for earlier in stretches:
        heading = _heading(later)
        if width not in (width_of(earlier.rows[0].line), width_of(earlier.rows[-1].line)):
            if heading or _is_set_off(later) or not _rises(earlier, later):
                return
            raise _several_tables_error(later)  # or a row that was cut short
        is_other = heading not in ("", _heading(earlier)) or any(map(is_title, later.gap))
        if is_other or not _rises(earlier, later):
            raise _several_tables_error(later)
        _check_gap(later, column)
        yield (later := earlier)


def _ends(earlier: Stretch, later: Stretch) -> bool:
    """Tell whether a table ends between two stretches. Raise ValueError if that is in doubt."""
    above, line = earlier.rows[-1].line, later.rows[0].line
    if any(map(is_title, later.gap)):
        return True
    if start_of(above) is LineStart.WORD and later.gap[0].strip():
        raise ValueError(f"{quoted(later.gap[0])} may be a row or a footer")
    if _is_set_off(later) and width_of(line) != width_of(above):
        return True
    if not (_rises(earlier, later) or is_diverged("".join(cells_of(line)[:1]))):
        return True
    heading = _heading(later)
    is_page = heading and heading == _heading(earlier)
    if not is_page and (heading or (_is_set_off(later) and _worded(later))):
        raise ValueError(two_tables(line))
    return False


def _rises(earlier: Stretch, later: Stretch) -> bool:
    """Tell whether the first column, of several, rises through one stretch and into the next."""
    lines = earlier.rows[0].line, earlier.rows[-1].line, later.rows[0].line
    if all(start_of(line) is LineStart.CLOCK for line in lines):
        return True
    low, high, new = (parse_number("".join(cells_of(line)[:1])) for line in lines)
    if low is None or high is None or new is None:
        return False
    return low <= high < new and width_of(lines[0]) > 1


def _check_gap(stretch: Stretch, column: Header | int) -> None:
    """Refuse a line between rows that has NaN or the like in the column."""
    for line in stretch.gap:
        if is_diverged(_cell(line, column)):
            raise ValueError(f"{quoted(line)} may be a row or a message")


def _check_top(stretch: Stretch, column: Header | int) -> None:
    """Refuse a line above the first row that may be a row too."""
    has_labels = start_of(stretch.rows[0].line) is LineStart.WORD
    for line in stretch.gap:
        cell = _cell(line, column)
        if is_value(cell) or (has_labels and not is_unit(cell.strip("[]"))):
            raise ValueError(f"{quoted(line)} may be a row or a message")


def _cell(line: str, column: Header | int) -> str:
    """Return what a line that is no row has in the column's place, or ""."""
    cells = cells_of(line)
    is_banner = len(cells) == 1 and not re.search(r"\w", line)
    if is_comment(line) or is_banner:
        return ""
    return "".join(cells[column - 1 : column]) if isinstance(column, int) else column.wanted(line)


def _first_header(lines: list[str], column: str) -> tuple[Header, list[str]]:
    """Return the header above the first rows that have the column, and the lines below it."""
    header, top = None, 0
    for index, line in enumerate(lines):
        is_row = header and (start_of(line) is LineStart.NUMBER or is_value(header.wanted(line)))
        if is_row or (index and is_title(line) and is_title(lines[0])):
            break
        if found := as_header(line, column, lines[index + 1 : index + 1 + TAIL]):
            header, top = found, index + 1
    if header is None:
        raise no_header(column, "\n".join(lines[:index]))
    return header, lines[top:]


def _is_sibling(line: str, opening: str) -> bool:
    """Tell whether a line is to another as "Load case 2" is to "Load case 1"."""
    words, known = re.findall(r"\w\S*", line), re.findall(r"\w\S*", opening)
    is_alike = len(words) == len(known) > 1 and words[0] == known[0]
    return is_alike and start_of(line) is not LineStart.NUMBER


def _heading(stretch: Stretch) -> str:
    """Return the line above a stretch that may be its header, or ""."""
    return header_among(_worded(stretch)[:-4:-1], stretch.rows[0].line)


def _worded(stretch: Stretch) -> list[str]:
    """Return the lines above a stretch that are not blank, or rules."""
    return [line for line in stretch.gap if re.search(r"\w", line)]


def _is_set_off(stretch: Stretch) -> bool:
    """Tell whether a blank line lies above a stretch."""
    return not all(map(str.strip, stretch.gap))


def _several_tables_error(later: Stretch) -> ValueError:
    """Return the error for rows that may belong to more than one table."""
    return ValueError(
        f"{two_tables(later.rows[0].line)} than those above. Choose a table with `after`, or "
        "the last rows with `last`"
    )
