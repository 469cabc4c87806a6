"""Finds the programs and scripts that a command's steps name."""

import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".jar", ".ps1", ".bat")
_SYSTEM = ("/usr", "/bin", "/sbin", "/opt", "/nix", "/snap", sys.prefix, sys.base_prefix)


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
    return os.path.splitext(arg)[1].lower() in _SCRIPTS and os.path.isfile(arg)


def _is_installed(path: str) -> bool:
    """Tell whether a path, as typed, leads to where a system keeps its programs."""
    return any(map(Path(path).is_relative_to, _SYSTEM))
