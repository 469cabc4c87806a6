"""`require` and `fail_if`, which fail a trial for what its program printed, or did not."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core._checks import prefixed
from ...tables._rows import without_colours
from ._logs import LONGEST_LINE, blocks
from ._patterns import compile_marker, first_line
from ._status import LOGS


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
