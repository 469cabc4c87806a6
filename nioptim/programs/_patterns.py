"""Reads what a pattern captures in a program's output."""

import bisect
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..tables._lines import is_message, line_at, quoted
from ..tables._numbers import DIVERGED, NAN, Unsettled, printed_number
from ._columns import COUNT, TIME
from ._logs import blocks, compile_pattern, overlapping, whole_text
from ._sections import section
from ._supervisor import shortened

_NAN = re.compile(rf"(?<![\w.]){NAN}(?!\w)", re.IGNORECASE)
_DIVERGED = re.compile(rf"(?<![\w.])(?:{DIVERGED}|none|null|n/a)(?!\w)", re.IGNORECASE)
# Parts of those words, which are far quicker to look for.
_SIGNS = "nan", "inf", "**", "1.#", "none", "null", "n/a"
_REST = r"[eEdD][-+]?\d|,\d{3}\b"  # of a number: its exponent, or more thousands

Captures = tuple[list[str], Callable[[int], str]]  # in order, and what gives the line of each


def matches(path: Path, spec: Mapping[str, Any]) -> Captures:
    """Return what the matches capture: all, or enough from the log's end for `spec`."""
    pattern, reduce = compile_pattern(spec["pattern"]), spec.get("reduce", "last")
    wanted = 1 if reduce == "last" else spec.get("last", math.inf)
    texts = [_section(whole_text(path), spec, pattern)] if "after" in spec else blocks(path)
    caught: list[str] = []
    lines: list[tuple[int, Callable[[int], str]]] = []  # with the count of matches to the end
    for found, line_of in _captures(texts, pattern, wanted):
        caught[:0] = found
        lines.append((len(caught), line_of))
        if len(caught) >= wanted:
            break
    if not caught:
        where = f" after '{spec['after']}'" if "after" in spec else ""
        raise ValueError(f"nothing matches '{spec['pattern']}'{where}")

    def line(index: int) -> str:
        count, line_of = next(each for each in lines if each[0] >= len(caught) - index)
        return line_of(count - len(caught) + index)

    return caught, line


def _section(text: str, spec: Mapping[str, Any], pattern: re.Pattern[str]) -> str:
    """Return the lines that `after` names, unless it is in doubt where they end."""
    span = section(text, spec["after"])
    inside, title = shortened(text[span.start : span.stop]), line_at(text, span.start)
    reduce = spec.get("reduce")
    is_step = reduce not in (None, "first", "last") and (TIME.search(title) or COUNT.search(title))
    if is_step and pattern.search(shortened(text[span.stop :])):
        raise Unsettled(
            f"{quoted(title)} may mark one step, or all from there on. For those, give `last` "
            "in place of `after`"
        )
    found = [match.span() for match in pattern.finditer(inside)]
    if found and reduce not in ("first", "last") and "last" not in spec:
        lines = inside[found[0][1] : found[-1][0]].split("\n")[1:-1]
        counts = Counter(re.sub(r"\d+", "0", inside).split("\n"))
        set_off = {line for above, line in pairwise(lines) if line.strip() and not above.strip()}
        for line in dict.fromkeys(lines):
            is_lone = line in set_off and counts[re.sub(r"\d+", "0", line)] == 1
            is_title = is_lone or _outline(line) == _outline(title)
            if is_title and not (is_message(line) or pattern.search(line)):
                raise Unsettled(
                    f"{quoted(line)} may end what follows {quoted(title)}. Take the match "
                    'before it with reduce = "first", or the last of all with reduce = "last"'
                )
    return inside


def _outline(line: str) -> str:
    """Return what titles of one kind share: their indent, their marks and their numbers' places."""
    return re.sub(r"[^\W\d](?:[\w -]*[^\W\d])?", "a", re.sub(r"\d[\d.]*", "0", line.rstrip()[:200]))


def _captures(texts: Iterable[str], pattern: re.Pattern[str], wanted: float) -> Iterator[Captures]:
    """Yield the captures of each block, from the text's end.

    A line that fails to match only because it has NaN for the number counts too, as "nan".
    """
    unread, example, waiting = 0, None, ""
    for length, text in overlapping(texts):
        # A match may reach into the later block, up to the line of that one's first.
        text = text[: length + unread]
        first = pattern.search(text)
        unread = text.rfind("\n", 0, first.start()) + 1 if first else len(text) + 1
        pieces, text = pattern.split(text), text + waiting
        caught: list[str] = [piece or "" for piece in pieces[1::2]]
        needed = int(min(wanted, len(caught)))
        if re.search(rf"\0(?:{_REST})", "\0".join(["", *pieces[2::2][-needed:]])):
            _check_ends(list(pattern.finditer(text))[-needed:])
        suspects, places = _suspects(text), cache(partial(_places, pattern, text))
        if suspects or not example:
            example = next((m for m in pattern.finditer(text) if _is_finite(m[1])), example)
        if example and (missed := _missed_sign(text, example, wanted)):
            raise ValueError(f"the pattern takes no minus sign, and so misses {quoted(missed)}")
        # With no number to try in its place, a NaN must wait for an earlier block.
        waiting = "".join(f"\n{line_at(text, place)}" for place in suspects if not example)
        for place in suspects:
            if example and _has_diverged(line_at(text, place), example):
                caught.insert(index := bisect.bisect_left(places(), place), "nan")
                places().insert(index, place)
        yield caught, partial(_line_of, text, places)


def _places(pattern: re.Pattern[str], text: str) -> list[int]:
    return [max(match.start(1), match.start()) for match in pattern.finditer(text)]


def _line_of(text: str, places: Callable[[], list[int]], index: int) -> str:
    return line_at(text, places()[index])


def _check_ends(found: list[re.Match[str]]) -> None:
    for match in found:
        rest = re.compile(_REST).match(match.string, match.end())
        if rest and match.end() == match.end(1) and _is_finite(match[1]):
            line = quoted(line_at(match.string, match.end()))
            if rest[0][0] != ",":
                raise ValueError(
                    f"the pattern catches {match[1]!r} without its exponent, in {line}"
                )
            if re.search(r"[=:]\s*-?\d{1,3}$", match[0]):  # or else the comma parts two cells
                raise ValueError(f"the pattern catches {match[1]!r} without the rest, in {line}")


def _missed_sign(text: str, example: re.Match[str], wanted: float) -> str:
    """Return a wanted line whose number is negative, if the pattern can catch no such number."""
    pattern, before = example.re, example.string[example.start() : example.start(1)]
    whole = line_at(example.string, example.start(1))
    negative = whole.replace(f"{before}{example[1]}", f"{before}-{example[1].lstrip('-')}")
    if not before.strip() or "\n" in before or any("-" in c for c in pattern.findall(negative)):
        return ""
    found = [*re.finditer(rf"{re.escape(before.rstrip())} *-\.?\d", text)]
    line = line_at(text, found[-1].start()) if found else ""
    is_wanted = found and (wanted > 1 or not pattern.search(text, found[-1].end()))
    is_missed = is_wanted and pattern.search(line.replace("-", "")) and not pattern.search(line)
    return line if is_missed else ""


def _suspects(text: str) -> list[int]:
    """Return where each line begins that may hold a NaN, a None, an infinity or Fortran's stars."""
    lower, starts = text.encode("ascii", "replace").decode().lower(), set()
    for sign in (sign for sign in _SIGNS if all(map(lower.__contains__, sign))):  # letters first
        end = 0
        while end >= 0 and (place := lower.find(sign, end)) >= 0:
            starts.add(lower.rfind("\n", 0, place) + 1)
            end = lower.find("\n", place)
    return [start for start in sorted(starts) if _DIVERGED.search(line_at(text, start))]


def _has_diverged(line: str, example: re.Match[str]) -> bool:
    """Tell whether a line would match, as it does not, with the example's number for its NaN."""
    # A pattern with no words of its own would match any banner of stars.
    diverged = _DIVERGED if example[0].strip() != example[1] else _NAN
    substituted = example.re.findall(diverged.sub(lambda _: example[1], line))
    return len(substituted) > len(example.re.findall(line)) and example[1] in substituted


def _is_finite(text: str | None) -> bool:
    return (number := printed_number(text or "")) is not None and math.isfinite(number)
