"""The environment variables that a program is given."""

import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ...core._text import decode

_SOURCING_SECONDS = 120  # that the scripts may take
_SHELLS_OWN = {"_", "PWD", "OLDPWD", "SHLVL"}
# The paths come as arguments, and are cleared, since a script may take arguments for settings.
_SOURCING = """
nioptim_scripts=("$@"); set --
for nioptim_script in "${nioptim_scripts[@]}"; do . "$nioptim_script" >&2 || exit; done
/usr/bin/env -0
"""
_guard = threading.Lock()


def check_scripts(source: Any) -> list[str]:
    """Return the absolute paths of the scripts that `source` names."""
    listed = [] if source is None else source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise TypeError(f"source must be a script's path, or a list of them, not {source!r}.")
    return [str(Path(path).expanduser().absolute()) for path in listed]


def environment(scripts: Sequence[str], env: Mapping[str, str], /, **more: str) -> dict[str, str]:
    """Return this process's variables as the scripts leave them, updated by `more` and `env`.

    Each entry of `env` may name those before it.
    """
    with _guard:
        changes = _changes(tuple(scripts)) if scripts else {}
    merged = {k: v for k, v in {**os.environ, **changes, **more}.items() if v is not None}
    for name, text in env.items():
        merged[name] = re.sub(
            r"\$(?:\{(\w+)\}|(\w+))", lambda m: merged.get(m[1] or m[2], m[0]), text
        )
    return merged


@cache
def _changes(scripts: tuple[str, ...]) -> dict[str, str | None]:
    """Return the variables that sourcing the scripts sets, and None for those that it unsets."""
    for script in scripts:
        if not os.path.isfile(script):
            raise FileNotFoundError(f"source must be a script, which {script} is not.")
    before = dict(os.environ)
    entries = (os.fsdecode(entry).partition("=") for entry in _source(scripts).split(b"\0"))
    after = {name: value for name, _, value in entries if name}
    names = (before.keys() | after.keys()) - _SHELLS_OWN
    return {name: after.get(name) for name in names if after.get(name) != before.get(name)}


def _source(scripts: tuple[str, ...]) -> bytes:
    """Return what ``env -0`` prints after the scripts, which run in the first one's folder."""
    # Files, since a daemon that a script starts would hold a pipe open.
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        try:
            code = subprocess.run(
                ["bash", "-c", _SOURCING, "bash", *scripts],
                cwd=os.path.dirname(scripts[0]),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                timeout=_SOURCING_SECONDS,
            ).returncode
            reason = f"exit code {code}" if code else "it ended the shell"
        except subprocess.TimeoutExpired:
            code, reason = 1, f"it took more than {_SOURCING_SECONDS} s"
        except FileNotFoundError:
            raise FileNotFoundError("source needs bash, which was not found.") from None
        out.seek(0)
        if not code and (printed := out.read()):
            return printed
        err.seek(0)
        said = decode(err.read()).strip().rpartition("\n")[2][-300:]
    raise OSError(f"Sourcing {' and '.join(scripts)} failed: {reason}" + f": {said}" * bool(said))
