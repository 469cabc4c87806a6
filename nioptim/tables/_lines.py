"""Tells rows from messages and titles, in users' tables and programs' alike."""

import re

from ._numbers import DIVERGED, is_value
from ._units import is_unit

CLOCK = re.compile(r"[\s|\"]*+(?:\d+:\d\d|\d{4}-\d\d-\d\d|\d+/\d+/\d+|\d\d?\.\d\d?\.\d{4}(?!\d))")
_VALUE = rf"(?:[*>]?[-+\u2212]?\.?\d[-+\d.:*edt%]*+|{DIVERGED})(?![^\s,;|)\"])"
HAS_VALUE = re.compile(rf"(?<![^\s,;|(\"]){_VALUE}", re.IGNORECASE)
_NUMERIC = re.compile(rf"[\s|(\"]*+(?:[-+\u2212]?\.?\d|{_VALUE}|[,;]|(?:-|n/?a)[\s,;|])", re.I)
WORDS = re.compile(r'[^\s,;|"]+')
MARKED = re.compile(
    r"\W*(?:warn(?:ing)?|note|notice|info|debug)\b(?! {2}|[,;\t|])|.{,300}:\d+: \w*Warning: ", re.I
)
_SENTENCE = re.compile(
    r"[a-z\d][.!]+\s*$|\b(?:checkpoint|(?:writ|sav|read|refin|remesh|restart|solv|updat|adapt|bound"
    r"|limit)(?:ing|ed|ten))\b",
    re.IGNORECASE,
)


def is_numeric(line: str) -> bool:
    """Tell whether a line begins as rows do that have no labels: with a number, or a gap."""
    return bool(_NUMERIC.match(line) and HAS_VALUE.search(line))


def is_word(cell: str) -> bool:
    return bool(re.match(r"\W*[^\W\d]", cell)) and not is_value(cell)


def is_mostly_numbers(line: str) -> bool:
    """Tell a row from a message that begins with a number, such as "4 threads"."""
    cells = WORDS.findall(line)
    words = [cell for cell in cells if is_word(cell) and not (cell.isalpha() and is_unit(cell))]
    return 2 * len(words) < len(cells) and bool(re.search(r"\w", line))


def is_message(line: str) -> bool:
    """Tell whether a line is marked as a warning, or is a sentence on a solver's work: no title."""
    return bool(MARKED.match(line) or _SENTENCE.search(line))


def line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : None if end < 0 else end]


def quoted(line: str) -> str:
    """Return the start of a line, for a message."""
    return repr(line.strip()[:200])
