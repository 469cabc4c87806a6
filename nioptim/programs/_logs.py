"""Reads a program's logs, at any length, and searches them for markers and an error message."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core._checks import prefixed
from ..core._text import decode
from ..tables._lines import line_at
from ..tables._rows import plain_lines
from ._supervisor import LOGS, shortened

_BLOCK = 2**21  # bytes that are read at a time
LONGEST_LINE = 300  # characters that a note quotes
_ERROR = re.compile(
    r"\b(?:ERROR|FATAL)\b(?!\s*+[=:]?\s*+[-+]?\d*+\.\d)"
    r"|(?:^|: |\*|runtime )\s*+(?i:fatal|error)(?::|\s(?:on|in|at|while)\b|\serror\b)"
    r"(?!\s*+[-+]?\d*+\.\d)"
)
_OVERLAP = 2**18  # characters by which a match may reach into the next block of a long log


def blocks(path: Path, skip: int = 0) -> Iterator[str]:
    """Yield a file's whole lines, a block at a time from its end, less the first `skip` bytes."""
    with path.open("rb") as file:
        end, rest = path.stat().st_size, ""
        while True:
            file.seek(start := max(skip, (end - _BLOCK) // 4 * 4))
            data = file.read(end - start)
            if start == skip:
                yield plain_lines(decode(data) + rest).removesuffix("\n")
                return
            # In every encoding, a character begins here. Its line may have begun earlier.
            cut = next((n for n in range(0, len(data) - 4, 4) if data[n] < 0x80), 0)
            first, newline, whole = (decode(data[cut:]) + rest).partition("\n")
            rest, end = (first + newline) * bool(newline), start + cut
            yield plain_lines(whole if newline else first).removesuffix("\n")


def whole_text(path: Path) -> str:
    text = plain_lines(decode(path.read_bytes()))
    return text if text.endswith("\n") else text + "\n"


def last_line(path: Path, skip: int = 0) -> str:
    """Return a file's last line that is not blank, past its first `skip` bytes."""
    return next(blocks(path, skip)).rstrip(" \t\n\f\x1a").rpartition("\n")[2].strip()


def explain_failure(stdout: Path, stderr: Path, skip: tuple[int, int]) -> str:
    """Return a failed program's error message, past the `skip` bytes of earlier steps' logs.

    That is the first line that names an error, and the next; or else the last of standard error.
    """
    out, err = (next(blocks(*log)) for log in zip((stdout, stderr), skip))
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


def _first_line(log: Path, pattern: re.Pattern[str]) -> str | None:
    """Return the line of the first match, or None."""
    line = None
    for _, text in overlapping(blocks(log)):
        if match := pattern.search(text):
            line = line_at(text, match.start())
    return line


def _compiled(pattern: Any) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None


def overlapping(blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield each block's length, and its text for patterns, with the start of what follows it."""
    later = ""
    for block in map(shortened, blocks):
        yield len(block), (text := block + later)
        later = "\n" + text[: text.rfind("\n", 0, _OVERLAP) if len(text) > _OVERLAP else None]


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
            if (line := _first_line(log, pattern)) is not None:
                return f"'{' '.join(line.split())[:LONGEST_LINE]}'"
    return None
