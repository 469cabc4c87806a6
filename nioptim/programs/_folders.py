"""The trials' folders."""

import codecs
import itertools
import os
import shutil
import stat
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core._checks import warn
from ..core._text import decode
from ._readout import inside_folder
from ._template import names_in

_LARGEST_INPUT = 2**20  # bytes; a larger file is a mesh or a field, and is not searched


def trial_name(key: int) -> str:
    return f"trial-{key:06d}"


def new_folder(parent: Path, name: str) -> Path:
    """Create and return an attempt's folder. An old one's output could pass for this attempt's."""
    parent.mkdir(parents=True, exist_ok=True)
    for folder in _attempts(parent, name):
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError("The names never end.")


def all_attempts(parent: Path, name: str) -> list[Path]:
    """Return the folders of a trial's attempts, in order."""
    return list(itertools.takewhile(Path.is_dir, _attempts(parent, name)))


def last_attempt(parent: Path, name: str) -> Path | None:
    return folders[-1] if (folders := all_attempts(parent, name)) else None


def _attempts(parent: Path, name: str) -> Any:
    """Return the endless series of paths ``name``, ``name.2``, ``name.3`` and so on."""
    return (parent / (f"{name}.{number}" if number > 1 else name) for number in itertools.count(1))


def prepare(folder: Path, case: Path | None, files: Mapping[str, str], programs: list[str]) -> None:
    """Copy the case in, and then write the filled templates over it."""
    if case is not None:
        shutil.copytree(case, folder, dirs_exist_ok=True)  # follows links, so trials share no file
        for path in (folder, *folder.rglob("*")):  # the copy of a read-only case must be writable
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
    for file, text in files.items():
        path = folder / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(errors="surrogateescape"))
        if os.path.normpath(file) in map(os.path.normpath, programs):
            path.chmod(path.stat().st_mode | stat.S_IXUSR)


def remove_stale(folder: Path, case: Path | None, files: Iterable[str]) -> None:
    """Delete outputs that came with the case and were never rewritten, lest they be read."""
    for file in files:
        with suppress(OSError):
            if case and (folder / file).stat().st_mtime_ns == (case / file).stat().st_mtime_ns:
                (folder / file).unlink()


def place_templates(templates: Any, case: Path | None) -> dict[str, Path]:
    """Return the template of each file that is filled in, by that file's name in the folder.

    One from a list keeps its name and, if it lies in the case, is also filled where it lies.
    """
    if isinstance(templates, Mapping):
        return {inside_folder(name): Path(path) for name, path in templates.items()}
    paths = [
        Path(p) for p in ([templates] if isinstance(templates, str | os.PathLike) else templates)
    ]
    places = {path: _place_in(case, path) for path in paths}
    placed = {place: path for path, place in places.items() if place}
    for path, place in reversed(places.items()):
        if case and place not in ("", path.name) and path.name not in placed:
            if (case / path.name).is_dir():
                continue
            if (case / path.name).exists():
                warn(
                    f"The template {path} also replaces the case's own {path.name}. To keep that, "
                    f"give templates as {{{place!r}: {str(path)!r}}}."
                )
        if placed.setdefault(path.name, path) != path and not place:
            raise ValueError(
                f"The templates {placed[path.name]} and {path} would both be written to "
                f"{path.name}. Give each its name in the folder, as in {{name: template}}."
            )
    return placed


def _place_in(case: Path | None, path: Path) -> str:
    """Return a file's name within the case, or "" if it lies elsewhere."""
    for absolute in (os.path.abspath, os.path.realpath) if case else ():
        with suppress(ValueError):
            return str(Path(absolute(path)).relative_to(absolute(str(case))))
    return ""


def read_template(path: Path) -> str:
    """Return a template's text, in a form that keeps its bytes when it is written again."""
    data = path.read_bytes()
    # Other bytes, line ends too, pass through untouched; UTF-16 becomes UTF-8.
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return decode(data) if wide else data.decode("utf-8-sig", "surrogateescape")


def unfilled_files(case: Path, templates: Mapping[str, Path], names: Collection[str]) -> list[str]:
    """Return a warning for each file of the case that keeps a variable's placeholder."""
    filled = set(map(os.path.normpath, templates))
    # No solver reads the template of a file with another name, as input.template is of input.dat.
    filled |= {_place_in(case, p) for name, p in templates.items() if Path(name).name != p.name}
    return [
        f"{path} holds {{{{{min(left)}}}}}, but is copied as it is. To fill it in, add it to "
        "templates."
        for path in sorted(case.rglob("*"))
        if str(path.relative_to(case)) not in filled
        and path.is_file()
        and path.stat().st_size <= _LARGEST_INPUT
        and (left := names_in(read_template(path)) & set(names))
    ]
