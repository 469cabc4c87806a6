"""Numbers as spreadsheets and programs write them."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ..core._text import parse_number

# As C libraries print them, those of Windows and AIX too.
NAN = r"[-+]?(?:nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan|inf)\d*(?:e\+0+)?)"
DIVERGED = rf"(?:{NAN}|[-+]?inf(?:inity)?|\*{{2,}}+)"  # stars are Fortran's overflow
_FAILURE = re.compile(
    r"|-+|[\u2013\u2014]|n/?a|null|none|fail(ed|ure)?|err(or|:\d+)|#[^\W\d_][\w/.]*[!?]?|<na>"
    rf"|(?![-+]?nan$){NAN}",
    re.IGNORECASE,
)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
_SPACED = re.compile(
    r"[+-]?\d{1,3}(?:[ \u00a0\u202f\u2009'\u2019]\d{3})++(?:[.,]\d*)?(?:[eE][+-]?\d+)?"
)
_SPACED_DECIMALS = re.compile(r"[+-]?[\d\s]*[.,](?:\d{3}\s)+\d{3}")  # as the SI writes them
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or three decimals
_PADDED = re.compile(r"\n *+0[0-9]")  # a label, such as 007


class AmbiguousNumber(ValueError):
    """It is a number, but which one depends on the decimal mark."""


class Unsettled(ValueError):
    """What is to be read from a file is in doubt, until the user says more exactly."""


class NumberReader:
    """Reads the cells of one table, whose decimal mark is given or shows in its other cells."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None) -> None:
        self.decimal = decimal
        if decimal is None:
            marks = {_plain_mark(_tidy(cell)) for cell in deciding(list(cells))}
            self.decimal = marks.pop() if len(marks) == 1 else None
        self.usual = "," if delimiter == ";" else "."

    def __call__(self, cell: str) -> float | None:
        """Return the number, or None for a failure. Raise ValueError for anything else."""
        text = _tidy(cell)
        if _FAILURE.fullmatch(text):
            return None
        mark = self.decimal or _plain_mark(text) or self.usual
        if self.decimal is None and _EITHER.fullmatch(text) and mark not in text:
            raise AmbiguousNumber(
                f"{cell!r} may hold decimals or thousands; pass --decimal . or --decimal ,"
            )
        number = _read(text, mark)
        if number is None:
            raise ValueError(f"{cell!r} is not a number with the decimal mark {mark!r}")
        return number

    def column(self, cells: Sequence[Any]) -> list[float] | None:
        """Return the cells' numbers at once, or None unless they are all plain and finite."""
        mark = self.decimal or self.usual
        with suppress(TypeError, ValueError):
            text = "\n".join(cells)
            if re.fullmatch(f"[-+0-9eE \n{mark}]*+", text) and not _PADDED.search(f"\n{text}"):
                numbers = np.array(text.replace(",", ".").split("\n"), float)
                if len(numbers) == len(cells) and np.isfinite(numbers).all():
                    return numbers.tolist()
        return None

    def number_or_text(self, cell: str) -> float | str:
        """Return the cell's number, NaN for a mark of failure, or else its text."""
        try:
            number = self(cell)
        except AmbiguousNumber:
            raise
        except ValueError:
            return cell
        if number is None:  # "none" may be meant as a word, but "#N/A" or "-" is no value
            return cell if cell.isalpha() and len(cell) > 2 else math.nan
        return number


def is_number(cell: str) -> bool:
    """Tell whether a cell is one number, by either decimal mark."""
    text = _tidy(cell)
    return any(_read(text, mark) is not None for mark in ".,")


def is_diverged(cell: str) -> bool:
    return bool(re.fullmatch(DIVERGED, cell, re.IGNORECASE))


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or what a diverged solver prints for one."""
    return is_number(cell.removesuffix("%")) or is_diverged(cell)


def printed_number(text: str) -> float | None:
    """Return the number, if the text is one with a decimal point, or any spelling of NaN."""
    return math.nan if re.fullmatch(NAN, text.strip(), re.IGNORECASE) else parse_number(text)


def read_last_line(line: str, least: int) -> list[float]:
    """Return the numbers of a line that should hold nothing else, and at `least` that many."""
    if re.search(r"\d,\d", line) and "." not in line:
        raise ValueError(f"the commas in {line[:200]!r} may be decimal; separate numbers by spaces")
    words = [word for word in re.split(r",?[ \t;]+", line) if word]
    for word in words if len(words) >= least else ():
        if re.search(r"\d[,\s]\d", word) and is_number(word):
            raise ValueError(
                f"{word!r} is ambiguous: it may be one number or several. Separate numbers by "
                "spaces, and print them with no thousands separator"
            )
    numbers = [printed_number(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    if None in numbers:
        raise ValueError(f"its last line is not a list of numbers: {line[:200]!r}")
    return [number for number in numbers if number is not None]


def _tidy(cell: str) -> str:
    """Return a cell less its padding, and the spaces or apostrophes that group its digits."""
    text = cell.strip(" \t\r\n\u00a0\u200b\ufeff").replace("\N{MINUS SIGN}", "-").removeprefix("'")
    is_grouped = _SPACED.fullmatch(text) or _SPACED_DECIMALS.fullmatch(text)
    return re.sub(r"[\s'\u2019]", "", text) if is_grouped else text


def _read(text: str, mark: str) -> float | None:
    """Return the text's number under this decimal mark, or None."""
    other = "," if mark == "." else "."
    if other in text and not re.fullmatch(_GROUPED.format(re.escape(other), re.escape(mark)), text):
        return None
    return parse_number(text.replace(other, "").replace(mark, "."))


def deciding(cells: list[str]) -> list[str]:
    """Return, for each decimal mark, the first cell that can be read only with that one."""
    text, found = "\n".join(cells), list[str]()
    for mark, other in (".,", ",."):
        if mark in text or re.search(rf"\{other}\d\d\d\{other}", text):
            marked = (cell for cell in cells if mark in cell or cell.count(other) > 1)
            found += islice((cell for cell in marked if _plain_mark(_tidy(cell)) == mark), 1)
    return found


def _plain_mark(text: str) -> str | None:
    """Return the decimal mark, if the cell can be read with only one of them."""
    marks = [mark for mark in ".," if _read(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None
