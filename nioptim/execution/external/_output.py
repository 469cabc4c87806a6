"""Finds numbers in what a program wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...core._text import decode
from ...tables._numbers import DIVERGED, NAN, printed_number, read_last_line
from ...tables._rows import without_colours
from ...tables.printed._column import last_cell
from ._logs import blocks, last_line

_OVERLAP = 2**20  # characters by which a match may reach into the next block of a long log
_NAN = re.compile(rf"(?<![\w.]){NAN}(?!\w)", re.IGNORECASE)
_DIVERGED = re.compile(rf"(?<![\w.]){DIVERGED}(?!\w)", re.IGNORECASE)
_SIGNS = ("nan", "inf", "**", "1.#")  # of those, which are far quicker to look for
_LONGEST_TEXT = 200
SOURCES = ("pattern", "key", "column", "formula")


class Reading(NamedTuple):
    value: float | str
    source: str  # the line, or the like, that it was read from


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None
    if compiled.groups != 1:
        raise ValueError(
            f"The pattern {pattern!r} needs one group around the number, as in 'drag = (\\S+)'."
        )
    return compiled


def read(path: Path, spec: Mapping[str, Any]) -> Reading:
    """Raise ValueError, with the reason, if what `spec` describes is not there."""
    with _reading_file(path):
        if "pattern" in spec:
            return _search(path, compile_pattern(spec["pattern"]))
        if "key" in spec:
            return _look_up(path, spec["key"])
        return _reading(*last_cell(map(without_colours, blocks(path)), spec["column"]))


def read_plain(path: Path, count: int) -> list[Reading]:
    """Return the numbers on a file's last line: `count` values, and then any constraints."""
    with _reading_file(path):
        line = last_line(path)
        numbers = read_last_line(line, count)
    if len(numbers) < count:
        raise ValueError(f"{count} values were expected, not {line[:200]!r}")
    return [Reading(number, line) for number in numbers]


@contextmanager
def _reading_file(path: Path) -> Iterator[None]:
    """Name the file in any ValueError, and raise one if it is not there."""
    if not path.is_file():
        raise ValueError(f"the program wrote no {path.name}")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"unreadable {path.name}: {error}") from None


def _reading(value: float | str, source: str) -> Reading:
    if isinstance(value, str):
        number = printed_number(value)
        value = value.strip()[:_LONGEST_TEXT] if number is None else number
    return Reading(value, source.strip())


def _search(path: Path, pattern: re.Pattern[str]) -> Reading:
    """Return what the last match catches. A pattern may also spell out the colour codes."""
    for clean in (without_colours, str):
        later = ""
        for block in map(clean, blocks(path)):
            if match := _last(pattern.finditer(text := block + later)):
                return _caught(match)
            later = "\n" + text[: text.rfind("\n", 0, _OVERLAP) if text[_OVERLAP:] else None]
    raise ValueError(f"nothing matches '{pattern.pattern}'")


def _last(matches: Iterable[re.Match[str]]) -> re.Match[str] | None:
    return next(iter(deque(matches, maxlen=1)), None)


def _caught(match: re.Match[str]) -> Reading:
    """Return a match's group, unless a pattern for digits has missed what came after it."""
    text, caught = match.string, match[1] or ""
    reading = _reading(caught, _line_at(text, max(match.start(1), match.start())))
    if isinstance(reading.value, str) or not math.isfinite(reading.value):
        return reading
    if match.end() == match.end(1) and re.match(r"[eEdD][-+]\d", text[match.end() :][:3]):
        raise ValueError(
            f"the pattern catches {caught!r} without its exponent, in {reading.source[:200]!r}"
        )
    # Would a later line have matched, with this number in place of its NaN? A pattern with no
    # words of its own would then match any banner of stars.
    later = text[match.end() :].lower()
    lines = text[match.end() :].split("\n") if any(sign in later for sign in _SIGNS) else []
    diverged = _DIVERGED if match[0].strip() != caught else _NAN
    for line in filter(diverged.search, reversed(lines[1:])):
        mended = match.re.search(diverged.sub(caught, line))
        if mended and mended[1] == caught:
            return Reading(math.nan, line.strip())
    return reading


def _line_at(text: str, place: int) -> str:
    return text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0]


def _look_up(path: Path, key: str) -> Reading:
    """Follow a path such as ``forces.2.drag`` through a JSON file, or through its last line."""
    try:
        data = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        data = None
        with suppress(ValueError, RecursionError):
            data = json.loads(last_line(path))
        if data is None:
            raise ValueError(f"it is not JSON ({error})") from None
    rest = key
    while rest:
        part, _, after = (
            (rest, "", "") if isinstance(data, dict) and rest in data else rest.partition(".")
        )
        try:
            data, rest = data[int(part) if isinstance(data, list) else part], after
        except (LookupError, TypeError, ValueError):
            has = f" among {list(data)[:20]}" if isinstance(data, dict) else ""
            raise ValueError(f"{key!r} leads nowhere: there is no {part!r}{has}") from None
    if isinstance(data, dict | list):
        raise ValueError(
            f"{key!r} is a {'list' if isinstance(data, list) else 'group'}, not a number"
        )
    text = "nan" if data is None else str(int(data) if isinstance(data, bool) else data)
    return _reading(text, f"{key} = {json.dumps(data)}")
