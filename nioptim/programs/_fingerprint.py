"""Fingerprints each part of a command's simulator, so that a change can be detected and named."""

import hashlib
import os
import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..run._models import CONSTANT, DIGEST, READING

_LONGEST = 100  # characters of a value that is kept as text
_MOST_FILES = 100  # of a copied folder, that are listed one by one
_IGNORED = re.compile(r".*~|\..*\.sw[a-p]|\.?#.*|\.DS_Store|__pycache__|\.git")  # editors' files
_digests: dict[Path, tuple[tuple[int, int], str]] = {}


def of_settings(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return each setting that is given, as short text."""
    return {label: _short(str(value)) for label, value in settings.items() if value}


def of_constants(constants: Mapping[str, Any]) -> dict[str, str]:
    """Return each constant's value, as short text."""
    return {CONSTANT + name: _short(str(value)) for name, value in constants.items()}


def of_steps(steps: Sequence[Sequence[str]], own: Collection[str]) -> dict[str, str]:
    """Return the arguments, less folders that may move, and digests of the user's `own` files."""
    lines = (
        shlex.join(
            os.path.basename(word) if word in own or not index else word
            for index, word in enumerate(step)
        )
        for step in steps
    )
    parts = {"the arguments": _short("; ".join(lines))}
    for name in dict.fromkeys(map(os.path.basename, own)):
        files = [Path(path) for path in dict.fromkeys(own) if os.path.basename(path) == name]
        parts[f"the program {name}"] = _of_several(map(_of_file, files))
    return parts


def of_templates(texts: Mapping[str, str], sources: Mapping[str, Path]) -> dict[str, str]:
    """Return a digest of each template."""
    # A listed template in a subfolder of the case is written to the top too. Count it once.
    deep = {(Path(name).name, path) for name, path in sources.items() if Path(name).name != name}
    return {
        f"the template {Path(name).as_posix()}": _digest(text)
        for name, text in texts.items()
        if (name, sources[name]) not in deep
    }


def of_case(case: Path | None, sources: Mapping[str, Path]) -> dict[str, str]:
    """Return a digest of each copied file but the templates; if there are many, of each folder."""
    if case is None:
        return {}
    templates = {os.path.normpath(p) for p in (*sources.values(), *map(case.joinpath, sources))}
    files = {
        path.relative_to(case).as_posix(): _of_file(path)
        for path in _files_in(case)
        if os.path.normpath(path) not in templates
    }
    parts: dict[str, list[str]] = {}
    for name in sorted(files):
        top, _, rest = name.partition("/")
        if rest and len(files) > _MOST_FILES:
            parts.setdefault(f"the copied folder {top}", []).extend([rest, files[name]])
        else:
            parts[f"the copied file {name}"] = [files[name]]
    return {label: _of_several(texts) for label, texts in parts.items()}


def of_outputs(outputs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Return how each output is read, as short text. A formula is no part of the model."""
    return {
        READING + name: _short(
            ", ".join(
                f"{key} {value!r}" if isinstance(value, int) else f"{key} '{value}'"
                for key, value in sorted(spec.items())
                if (key, value) not in (("reduce", "last"), ("file", "stdout.log"))
            )
        )
        for name, spec in outputs.items()
        if "formula" not in spec
    }


def _files_in(case: Path) -> Iterable[Path]:
    for folder, folders, names in os.walk(case, followlinks=True):
        folders[:] = [name for name in folders if not _IGNORED.fullmatch(name)]
        yield from (Path(folder, name) for name in names if not _IGNORED.fullmatch(name))


def _of_file(path: Path) -> str:
    """Return a file's digest, which is worked out again only if its time or size has changed."""
    if not path.is_file():
        return "missing"
    status = path.stat()
    stamp = status.st_mtime_ns, status.st_size
    if path not in _digests or _digests[path][0] != stamp:
        with path.open("rb") as file:
            _digests[path] = stamp, _labelled(hashlib.file_digest(file, "sha256"))
    return _digests[path][1]


def _of_several(texts: Iterable[str]) -> str:
    """Return one digest for several, or the only one as it is."""
    first, *rest = texts
    return _digest("\0".join([first, *rest])) if rest else first


def _short(text: str) -> str:
    """Return the text, or its digest if it is long."""
    return text if len(text) <= _LONGEST else _digest(text)


def _digest(text: str) -> str:
    return _labelled(hashlib.sha256(text.encode(errors="surrogateescape")))


def _labelled(hashed: Any) -> str:
    return DIGEST + hashed.hexdigest()[:12]
