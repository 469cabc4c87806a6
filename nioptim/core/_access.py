"""Keeps a file from being more readable than what it was made from.

An *access* is a mask of permission bits.
"""

import os
import stat
from contextlib import suppress
from typing import Any, BinaryIO

EVERYONE = 0o7777
_CLASSES = {stat.S_IRGRP: stat.S_IRWXG, stat.S_IROTH: stat.S_IRWXO}  # by their right to read


def access_of(*sources: Any) -> int:
    """Return the access that shuts out whoever may not read all of those files that exist."""
    access = EVERYONE
    for source in filter(None, sources):
        with suppress(OSError):
            mode = os.stat(os.path.expanduser(source)).st_mode
            access &= ~sum(rights for read, rights in _CLASSES.items() if not mode & read)
    return access


def restrict(path: Any, access: int) -> None:
    """Take away any rights beyond the access, if the file exists and is ours to change."""
    with suppress(OSError):
        mode = os.stat(path).st_mode
        if stat.S_IMODE(mode) & ~access and (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
            os.chmod(path, mode & access)


def open_restricted(path: Any, access: int) -> BinaryIO:
    restrict(path, access)
    return open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o666 & access))
