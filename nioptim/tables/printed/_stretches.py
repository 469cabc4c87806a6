"""Groups a text's rows into stretches, between which other lines lie."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import ne
from typing import NamedTuple

from ._header import Header, find_headers
from ._numbered import kind_of_rows, numeric_rows
from ._shapes import TAIL, Row, is_rule, table_rows
from ._splits import cells_of, quoted, splits_of


class Stretch(NamedTuple):
    """Consecutive rows, and the other lines above them."""

    gap: list[str]  # the lines above it, back to the row or the header before
    rows: list[Row]  # none, for the lines that end a text


def backwards(blocks: Iterable[str]) -> Iterator[str]:
    """Yield the lines of blocks that come from a text's end, the last line first."""
    return (line for text in blocks for line in reversed(text.split("\n")))


def width_of(line: str) -> int:
    """Return how many cells a row has, with no header to say how it is split."""
    return len(splits_of(line, has_commas=False)[0] if "," in line else cells_of(line))


def below_header(header: Header, lines: Iterable[str]) -> list[Stretch]:
    """Return the stretches of the table that a header begins."""
    find_rows = partial(table_rows, fits=header.fits, wanted=header.wanted)
    return list(_grouped(header.own_lines(lines), find_rows))[:-1]


def numeric(lines: Iterable[str]) -> Iterator[Stretch]:
    """Yield the stretches of lines that begin with a number, whichever tables they belong to."""
    lines = iter(lines)
    sample = list(itertools.islice(lines, 5 * TAIL))
    kind = kind_of_rows(sample)
    find_rows = partial(numeric_rows, kind=kind, neighbour=next(numeric_rows(sample, kind), ""))
    return _grouped(itertools.chain(sample, lines), lambda seen: map(Row, find_rows(seen)))


def numeric_from_end(blocks: Iterable[str]) -> Iterator[Stretch]:
    """Like `numeric`, the last stretch first."""
    for later, earlier in itertools.pairwise(numeric(backwards(blocks))):
        yield Stretch(earlier.gap[::-1], later.rows[::-1])


def pages_from_end(blocks: Iterable[str], column: str) -> Iterator[tuple[Header, list[Stretch]]]:
    """Yield each header that has the column, the last first, with its stretches."""
    following = None
    for header, below in find_headers(blocks, column):
        page = below_header(header, itertools.takewhile(partial(ne, following), below))
        if not (following or page):
            raise ValueError(f"the table has no rows below {quoted(header.line)}")
        # An earlier line with no rows of its own only mentions the column.
        if not following or any(header.fits(stretch.rows[0].line) for stretch in page):
            following = header.line
            yield header, page


def _grouped(
    lines: Iterable[str], find_rows: Callable[[Iterable[str]], Iterator[Row]]
) -> Iterator[Stretch]:
    """Yield the stretches, and then one with no rows. A rule between two rows parts nothing."""
    seen: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            seen.append(line)
            yield line

    stretch = None
    for row in find_rows(noted()):  # which reads no further than the row that it yields
        gap = seen[:-1]
        seen.clear()
        if stretch is None or not all(line.strip() and is_rule(line, "") for line in gap):
            if stretch:
                yield stretch
            stretch = Stretch(gap, [])
        stretch.rows.append(row)
    if stretch:
        yield stretch
    yield Stretch(seen, [])
