"""A checksum of all that goes into a trial, which is the same on every node."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

_REMEMBERED_FILES = 2**14


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def checksums(case: Path | None, words: Iterable[str]) -> dict[str, str]:
    """Return the checksum of each file that is in the case, or whose full path is a word."""
    paths = [word for word in words if os.path.isabs(word)]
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


def own_variables(environment: Callable[..., dict[str, str]]) -> dict[str, str]:
    """Return the variables that a command sets, with those that differ by job left unexpanded."""
    unexpanded = {name: f"${name}" for name in os.environ if name.isupper()}
    inherited = {**os.environ, **unexpanded}
    return dict(environment(**unexpanded).items() - inherited.items())
