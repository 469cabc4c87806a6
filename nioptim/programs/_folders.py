"""The attempts' folders: making, filling, finding and removing them."""

import codecs
import filecmp
import itertools
import os
import re
import shutil
import stat
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core._access import open_restricted, restrict
from ..core._records import Attempt
from ..core._text import decode
from ..versions._files import IGNORED
from ._supervisor import LOGS, OWN_FILES, STATUS, read_status
from ._template import names_in

_LARGEST_INPUT = 2**20  # bytes; a larger file is a mesh or a field, and is not searched
_ESCAPED = re.compile(r"""\b(?:fr?|rf)(["']).*?\1|\\[a-zA-Z]+(?:\{\{\w+}})+""")  # Python's, LaTeX's
_COARSEST_CLOCK = 2  # seconds, by which a file system may round the time of a copied file


def inside_folder(name: Any) -> str:
    """Return a file's name as text, or raise if it leads out of the trial's folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{str(name)!r} must lie in the trial's folder, or trials would share it.")
    return str(name)


def new_folder(parent: Path, name: int | str) -> Path:
    """Create a folder for an attempt at that trial. An old one's output could pass for its own."""
    parent.mkdir(parents=True, exist_ok=True)
    name = f"trial-{name:06d}" if isinstance(name, int) else name
    for number in itertools.count(1):
        with suppress(FileExistsError):
            (folder := parent / (f"{name}.{number}" if number > 1 else name)).mkdir()
            return folder
    raise AssertionError("The names never end.")


def folder_of(home: Path, attempt: Attempt) -> Path:
    return Path(os.path.normpath(home / attempt.folder))


def own_folder(home: Path, attempt: Attempt) -> Path | None:
    """Return an attempt's folder, unless that is gone or another run has since taken its name."""
    folder = folder_of(home, attempt)
    is_own = attempt.folder and read_status(folder).get("ticket", "") == attempt.ticket
    return folder if is_own and folder.is_dir() else None


def remove_folder(folder: Path) -> None:
    """Remove a folder, and its status last, so that a half that a kill leaves is still known."""
    with suppress(OSError):
        for path in folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != STATUS:
                path.unlink()
    shutil.rmtree(folder, ignore_errors=True)


def check_case(case: Path, folder: Path) -> None:
    """Refuse a folder that cannot be copied into each trial's."""
    if not case.is_dir():
        raise FileNotFoundError(f"copy must be a folder, which {case} is not.")
    if folder.resolve().is_relative_to(case.resolve()):
        raise ValueError(f"copy may not hold the trials' own folder, {folder}.")
    for link in case.rglob("*"):
        if not (link.exists() or link.name.startswith(".#")):  # which is an editor's lock
            raise FileNotFoundError(
                f"copy holds the link {link}, which leads nowhere ({link.readlink()}). "
                "Mend it or remove it."
            )


def prepare(
    folder: Path, case: Path | None, files: Mapping[str, str], programs: list[str], access: int
) -> None:
    """Copy the case in, and then write the filled templates over it."""
    if case is not None:
        # It follows links, so that trials share no file. The case may be an earlier trial's folder.
        left_out = shutil.ignore_patterns(*OWN_FILES, ".#*")
        shutil.copytree(case, folder, ignore=left_out, dirs_exist_ok=True)
        for path in (folder, *folder.rglob("*")):  # the copy of a read-only case must be writable
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
    restrict(folder, access)
    for file, text in files.items():
        path = folder / file
        path.parent.mkdir(parents=True, exist_ok=True)
        with open_restricted(path, access) as written:
            written.write(text.encode(errors="surrogateescape"))
        if os.path.normpath(file) in map(os.path.normpath, programs):
            path.chmod(path.stat().st_mode | stat.S_IXUSR)


def is_stale(folder: Path, case: Path | None, name: str) -> bool:
    """Tell whether a file came with the case and was never rewritten, and so is no output."""
    with suppress(OSError):
        if case and (copied := folder / name).is_file():
            is_as_old = (
                abs(copied.stat().st_mtime - (case / name).stat().st_mtime) <= _COARSEST_CLOCK
            )
            return is_as_old and filecmp.cmp(copied, case / name, shallow=False)
    return False


def remove_stale(folder: Path, case: Path | None, files: set[str]) -> None:
    for file in files.difference(LOGS):
        if is_stale(folder, case, file):
            (folder / file).unlink()


def place_templates(templates: Any, case: Path | None) -> dict[str, Path]:
    """Return the template of each file that is filled in, by that file's name in the folder.

    One from a list is filled where it lies in the case, or else keeps its name.
    """
    if isinstance(templates, Mapping):
        return {inside_folder(name): Path(path) for name, path in templates.items()}
    paths = [
        Path(p) for p in ([templates] if isinstance(templates, str | os.PathLike) else templates)
    ]
    placed: dict[str, Path] = {}
    for path in paths:
        if placed.setdefault(name := _place_in(case, path) or path.name, path) != path:
            raise ValueError(
                f"The templates {placed[name]} and {path} would both be written to {name}. Give "
                "each its name in the folder, as in {name: template}."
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


def check_copied(case: Path, templates: Mapping[str, Path], names: Collection[str]) -> None:
    """Refuse a file of the case that would keep a variable's placeholder."""
    filled = set(map(os.path.normpath, templates))
    # No solver reads the template of a file with another name, as input.template is of input.dat.
    filled |= {_place_in(case, p) for name, p in templates.items() if Path(name).name != p.name}
    for path in sorted(case.rglob("*")):
        place = path.relative_to(case)
        is_input = path.is_file() and not any(map(IGNORED.fullmatch, place.parts))
        if is_input and str(place) not in filled and path.stat().st_size <= _LARGEST_INPUT:
            for name in sorted(names_in(_ESCAPED.sub("", read_template(path))) & set(names)):
                raise ValueError(
                    f"{path} holds {{{{{name}}}}}, but is copied as it is. Add it to templates, "
                    "move it out of the copied folder, or put a blank between the opening braces."
                )
