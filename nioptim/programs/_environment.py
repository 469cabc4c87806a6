"""Where a command's programs are found, and the environment variables that they are given."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..core._text import decode
from ..versions._files import SCRIPTS

_SYSTEM = ("/usr", "/bin", "/sbin", "/opt", "/nix", "/snap", sys.prefix, sys.base_prefix)
_SOURCING_SECONDS = 120  # that the scripts may take
_SHELLS_OWN = {"_", "PWD", "OLDPWD", "SHLVL"}
# The paths come as arguments, and are cleared, since a script may take arguments for settings.
_SOURCING = """
nioptim_scripts=("$@"); set --
for nioptim_script in "${nioptim_scripts[@]}"; do . "$nioptim_script" >&2 || exit; done
/usr/bin/env -0
"""
_guard = threading.Lock()


def locate(
    steps: Any, brings: Callable[[str], bool], path: str | None
) -> tuple[list[list[str]], list[str]]:
    """Return the steps with absolute paths, and those of the paths that are the user's own files.

    `brings` tells whether a trial's folder has a file, and `path` is where programs are sought.
    """
    located: list[list[str]] = []
    own = []
    for step in steps if isinstance(steps, list | tuple) and steps else [steps]:
        if not isinstance(step, list | tuple) or not step:
            raise TypeError(
                f'The command must be a list, such as ["solver", "{{{{chord}}}}"], not {step!r}: '
                "no shell is there to split it."
            )
        program, *args = map(str, step)
        is_path = bool(os.path.dirname(program))
        if not (is_path and brings(program)):
            if found := shutil.which(program, path=path):
                own += [os.path.abspath(found)] * (is_path and not _is_installed(program))
                program = os.path.abspath(found)
            elif not (located and is_path) or os.path.isabs(program):  # else a step may make it
                raise FileNotFoundError(
                    f"The program {program!r} was not found, or is not executable."
                )
        scripts = {arg: os.path.abspath(arg) for arg in args if _is_script(arg) and not brings(arg)}
        own += [script for arg, script in scripts.items() if not _is_installed(arg)]
        located.append([program, *(scripts.get(arg, arg) for arg in args)])
    return located, own


def _is_script(arg: str) -> bool:
    return os.path.splitext(arg)[1].lower() in SCRIPTS and os.path.isfile(arg)


def _is_installed(path: str) -> bool:
    """Tell whether a path, as typed, leads to where a system keeps its programs."""
    return any(map(Path(path).is_relative_to, _SYSTEM))


def in_study(paths: Iterable[str]) -> list[str]:
    """Return the paths that lie in the current folder, and so are no installed solver's."""
    own = (path for path in paths if not _is_installed(path) or _is_installed(os.getcwd()))
    return [path for path in own if Path(os.path.normpath(path)).is_relative_to(os.getcwd())]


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
        changes = _changes(tuple(scripts), *map(_written, scripts)) if scripts else {}
    merged = {k: v for k, v in {**os.environ, **changes, **more}.items() if v is not None}
    for name, text in env.items():
        merged[name] = re.sub(
            r"\$(?:\{(\w+)\}|(\w+))", lambda m: merged.get(m[1] or m[2], m[0]), text
        )
    return merged


def _written(script: str) -> int:
    if not os.path.isfile(script):
        raise FileNotFoundError(f"source must be a script, which {script} is not.")
    return os.stat(script).st_mtime_ns


@cache
def _changes(scripts: tuple[str, ...], *written: int) -> dict[str, str | None]:
    """Return the variables that sourcing the scripts sets, and None for those that it unsets."""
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
