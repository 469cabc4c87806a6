"""Reads a program's files as text, at any length."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...core._text import decode
from ...tables._rows import without_colours

_BLOCK = 2**24  # bytes that are read at a time
LONGEST_LINE = 300  # characters that a note quotes
_ERROR = re.compile(
    r"\b(?:ERROR|FATAL)\b(?!\s*+[=:]?\s*+[-+]?\d*+\.\d)"
    r"|(?:^|: |\*|runtime )\s*+(?i:fatal|error)(?::|\s(?:on|in|at|while)\b|\serror\b)"
    r"(?!\s*+[-+]?\d*+\.\d)"
)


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
