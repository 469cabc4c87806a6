"""Checksums of what goes into a trial."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

_REMEMBERED_FILES = 2**14


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def checksums(case: Path | None, steps: Iterable[list[str]]) -> dict[str, str]:
    """Return the checksum of each file in the case, and of each that a step names in full."""
    paths = [word for step in steps for word in step if os.path.isabs(word)]
    for root, _, names in os.walk(case, followlinks=True) if case else ():
        paths += [os.path.join(root, name) for name in names]
    found = {}
    for path in filter(os.path.isfile, paths):
        with suppress(OSError):  # a program may be executable and not readable
            status = os.stat(path)
            found[path] = _checksum(path, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
    return found


@lru_cache(_REMEMBERED_FILES)
def _checksum(path: str, *version: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
