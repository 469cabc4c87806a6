"""Finds the file that a name with ``*`` stands for."""

import glob
import os
import re
from collections.abc import Collection
from pathlib import Path


def newest_match(folder: Path, name: str, case: Path | None, inputs: Collection[str]) -> Path:
    """Return the match that the program wrote last, or the name as it is if there is none.

    The `inputs`, and what came with the case and was never rewritten, are not the program's.
    """
    if "*" not in name or (folder / name).is_file():
        return folder / name
    pattern = "*".join(map(glob.escape, re.split(r"\*+", name)))
    given = set(map(os.path.normpath, inputs))
    times = {
        match: time
        for match in glob.glob(pattern, root_dir=folder)
        if (time := _written(folder / match)) is not None
        and os.path.normpath(match) not in given
        and not (case and time == _written(case / match))
    }
    return folder / max(
        times, key=lambda match: (times[match], _natural_order(match)), default=name
    )


def _written(path: Path) -> int | None:
    """Return when a file was last written, or None if it is no file."""
    return path.stat().st_mtime_ns if path.is_file() else None


def _natural_order(name: str) -> tuple[list[float], str]:
    """Return a key that puts 100 after 20, for files written within one tick of the clock."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?(?:e[-+]\d+)?", name)], name
