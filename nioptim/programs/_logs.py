"""Searches a program's logs, at any length: for numbers, for markers and for its error message."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core._checks import prefixed
from ..core._text import decode
from ..tables._numbers import DIVERGED, NAN, printed_number
from ..tables._rows import without_colours
from ._supervisor import LOGS

_BLOCK = 2**24  # bytes that are read at a time
LONGEST_LINE = 300  # characters that a note quotes
_ERROR = re.compile(
    r"\b(?:ERROR|FATAL)\b(?!\s*+[=:]?\s*+[-+]?\d*+\.\d)"
    r"|(?:^|: |\*|runtime )\s*+(?i:fatal|error)(?::|\s(?:on|in|at|while)\b|\serror\b)"
    r"(?!\s*+[-+]?\d*+\.\d)"
)
_OVERLAP = 2**20  # characters by which a match may reach into the next block of a long log
_NAN = re.compile(rf"(?<![\w.]){NAN}(?!\w)", re.IGNORECASE)
_DIVERGED = re.compile(rf"(?<![\w.]){DIVERGED}(?!\w)", re.IGNORECASE)
_SIGNS = ("nan", "inf", "**", "1.#")  # of those, which are far quicker to look for
_EXPONENT = re.compile(r"[eEdD][-+]\d")


def blocks(path: Path, skip: int = 0) -> Iterator[str]:
    """Yield a file's whole lines, a block at a time from its end, less the first `skip` bytes."""
    with path.open("rb") as file:
        end, rest = path.stat().st_size, ""
        while True:
            file.seek(start := max(skip, (end - _BLOCK) // 4 * 4))
            text = decode(file.read(end - start)) + rest
            if start == skip:
                yield "\n".join(text.splitlines())
                return
            # The first line may have begun in the block before.
            first, *whole = text.splitlines(keepends=True) or [""]
            rest = first if whole else ""
            yield "\n".join(text[len(rest) :].splitlines())
            end = start


def last_line(path: Path, skip: int = 0) -> str:
    """Return a file's last line that is not blank, past its first `skip` bytes."""
    text = without_colours(next(blocks(path, skip)))
    return text.rstrip(" \t\n\x1a").rpartition("\n")[2].strip()


def explain_failure(stdout: Path, stderr: Path, skip: tuple[int, int]) -> str:
    """Return a failed program's error message, past the `skip` bytes of earlier steps' logs.

    That is the first line that names an error, and the next; or else the last of standard error.
    """
    out, err = (without_colours(next(blocks(*log))) for log in zip((stdout, stderr), skip))
    last_error = last_line(stderr, skip[1])[-LONGEST_LINE:]
    if "Traceback (most recent call last)" in err:  # Python names it last
        return last_error
    return _first_error(err) or "; ".join(filter(None, (_first_error(out), last_error)))


def _first_error(text: str) -> str:
    """Return the first line that names an error and the next that has words, or ""."""
    lines = (line for line in text.split("\n") if re.search(r"\w", line))
    for line in lines:
        if _ERROR.search(line):
            both = (" ".join(part.split())[:LONGEST_LINE] for part in (line, next(lines, "")))
            return " ".join(both).strip()
    return ""


def compile_pattern(pattern: Any) -> re.Pattern[str]:
    """Compile a pattern whose one group captures a number."""
    if (compiled := _compiled(pattern)).groups != 1:
        raise ValueError(
            f"The pattern {pattern!r} needs one group around the number, as in 'drag = (\\S+)'."
        )
    return compiled


def compile_marker(pattern: Any) -> re.Pattern[str]:
    """Compile a pattern that only marks a line."""
    if (compiled := _compiled(pattern)).search(""):
        raise ValueError(f"The pattern {pattern!r} matches even where there is no text.")
    return compiled


def first_line(blocks: Iterable[str], pattern: re.Pattern[str]) -> str | None:
    """Return the line of the first match, or None. `blocks` come from the text's end."""
    line = None
    for _, text in _overlapping(blocks):
        if match := pattern.search(text):
            line = _line_at(text, match.start())
    return line


def from_last_match(blocks: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    """Return the blocks from the line on which the last match ends."""
    later: list[str] = []
    for block, text in _overlapping(blocks):
        later.append(block)
        if ends := [match.end() for match in pattern.finditer(text)]:
            start = text.rfind("\n", 0, max(ends[-1] - 1, 0)) + 1
            while start > len(later[-1]):  # it has reached into the next block
                start -= len(later.pop()) + 1
            return [*later[:-1], later[-1][start:]]
    raise ValueError(f"nothing matches after = '{pattern.pattern}'")


def captures(blocks: Iterable[str], pattern: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    """Yield what each match captures, with its line, the last first.

    A line that fails to match only because it has NaN for the number is yielded too, as "nan".
    """
    match, unread = None, _OVERLAP
    for block, text in _overlapping(blocks):
        end = len(block) + 1 + unread  # where the match that was yielded last begins
        for match in reversed([found for found in pattern.finditer(text) if found.end() <= end]):
            caught, line = match[1] or "", _line_at(text, max(match.start(1), match.start()))
            if _is_finite(caught):
                if match.end() == match.end(1) and _EXPONENT.match(text, match.end()):
                    raise ValueError(
                        f"the pattern catches {caught!r} without its exponent, in "
                        f"{line.strip()[:200]!r}"
                    )
                yield from _diverged_lines(match, text[match.end() : end])
            yield caught, line
            end = match.start()
        if match:
            yield from _diverged_lines(match, "\n" + text[:end])
        unread = end


def _compiled(pattern: Any) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None


def _overlapping(blocks: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield each block, and the same with the start of what follows it."""
    later = ""
    for block in blocks:
        yield block, (text := block + later)
        later = "\n" + text[: text.rfind("\n", 0, _OVERLAP) if len(text) > _OVERLAP else None]


def _diverged_lines(match: re.Match[str], text: str) -> Iterator[tuple[str, str]]:
    """Yield "nan" with each later line that would match if it had a number in place of its NaN."""
    lower, caught = text.lower(), match[1] or ""
    if not any(sign in lower for sign in _SIGNS) or not _is_finite(caught):
        return
    # A pattern with no words of its own would match any banner of stars.
    diverged = _DIVERGED if match[0].strip() != caught else _NAN
    for line in filter(diverged.search, reversed(text.split("\n")[1:])):
        substituted = match.re.search(diverged.sub(caught, line))
        if substituted and substituted[1] == caught:
            yield "nan", line


def _is_finite(text: str) -> bool:
    return (number := printed_number(text)) is not None and math.isfinite(number)


def _line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : None if end < 0 else end]


def check_markers(key: str, patterns: Any) -> list[str]:
    """Return the patterns of `require` or `fail_if` as a list."""
    listed = patterns if isinstance(patterns, list | tuple) else [patterns]
    with prefixed(f"In {key}"):
        return [compile_marker(pattern).pattern for pattern in listed]


def failure_in_logs(folder: Path, require: Sequence[str], fail_if: Sequence[str]) -> str | None:
    """Return why the logs in a folder fail their trial, or None."""
    if line := _printed(folder, fail_if):
        return f"the program printed {line}"
    lacking = (pattern for pattern in require if not _printed(folder, [pattern]))
    return next((f"the program never printed '{pattern}'" for pattern in lacking), None)


def _printed(folder: Path, patterns: Sequence[str]) -> str | None:
    """Return, in quotes, the first line that the first matching pattern finds; or None."""
    logs = [log for log in map(folder.joinpath, LOGS) if log.is_file()]
    for pattern in map(compile_marker, patterns):
        for log in logs:
            if (line := first_line(map(without_colours, blocks(log)), pattern)) is not None:
                return f"'{' '.join(line.split())[:LONGEST_LINE]}'"
    return None
