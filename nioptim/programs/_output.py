"""Finds an output's files, and makes its value of the numbers there."""

import glob
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core._curve import LONGEST_CURVE
from ..core._text import decode
from ..space.region._formula import REDUCTIONS
from ..tables._lines import quoted
from ..tables._numbers import Unsettled, printed_number, read_last_line
from ._columns import WEIGHTED, column_numbers, last_cell
from ._folders import is_stale
from ._logs import last_line
from ._patterns import matches

_LONGEST_TEXT = 200
_DISK_BLOCK = 512  # bytes; a full disk cuts a file short at a multiple of this
_NOUNS = {"column": ("row", "rows"), "pattern": ("match", "matches"), "key": ("item", "items")}

Spec = Mapping[str, Any]  # how an output is read


class Reading(NamedTuple):
    """One output, as it was read from a file."""

    value: float | str | np.ndarray
    source: str  # the line, or the like, that it was read from; of several, the last
    extent: str = ""  # such as "mean of the last 100 of 500 rows"


def read(path: Path, spec: Spec, earlier: Sequence[Path] = ()) -> Reading:
    """Return the output that `spec` describes, or raise ValueError with the reason.

    The `earlier` files match the same wildcard, and come in the order in which they were written.
    """
    reduce, count, axis = spec.get("reduce", "last"), spec.get("last"), None
    with _reading_file(path, checks_end="key" not in spec):  # JSON shows for itself if it is cut
        if "column" in spec and reduce == "last":
            return _one(*last_cell(path, spec), spec)
        if "column" in spec:
            numbers, axis, source, total = column_numbers([*earlier, path], spec)
        else:
            texts, line_of = (matches if "pattern" in spec else _items)(path, spec)
            source, total = line_of(len(texts) - 1), len(texts)
            if reduce == "last":
                return _one(texts[-1], source, total, spec)
            if earlier and "pattern" in spec and total < (count or math.inf):
                raise Unsettled("several files have that name. Name one, or give `last`")
            numbers = _as_numbers(texts[-(count or total) :])
            if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
                place = total - len(numbers) + int(bad[-1])
                cell, line, _ = _one(texts[place], line_of(place), 1, spec)
                raise ValueError(f"{cell!r} is not a finite number, in {quoted(line)}")
        if count and len(numbers) < count:
            raise ValueError(f"it has {_counted(len(numbers), spec)}, fewer than last = {count}")
        if reduce == "none" and len(numbers) > LONGEST_CURVE:
            raise ValueError(f"a curve may have {LONGEST_CURVE:,} values, not {len(numbers):,}")
    rows = f"the last {count} of " * bool(count) + _counted(total, spec)
    if reduce == "none":
        return Reading(numbers, source.strip(), rows)
    with np.errstate(over="ignore", invalid="ignore"):
        value = REDUCTIONS[reduce](numbers) if axis is None else WEIGHTED[reduce](numbers, axis)
    return Reading(float(value), source.strip(), f"{reduce} of {rows}")


def read_plain(path: Path, count: int) -> list[Reading]:
    """Return the numbers on a file's last line: `count` values, and then any constraints."""
    with _reading_file(path):
        line = last_line(path)
        numbers = read_last_line(line, count)
    if len(numbers) < count:
        raise ValueError(f"{count} values were expected, not {line[:200]!r}")
    return [Reading(number, line) for number in numbers]


@contextmanager
def _reading_file(path: Path, checks_end: bool = True) -> Iterator[None]:
    """Name the file in any ValueError, and raise one if it is not there, or not whole."""
    if not path.is_file():
        # A wildcard may stand for a folder, without which the name would say too little.
        start = next((n for n, part in enumerate(path.parts) if "*" in part), -1)
        raise ValueError(f"the program wrote no {'/'.join(path.parts[start:])}")
    try:
        if checks_end and (size := path.stat().st_size) and not size % _DISK_BLOCK:
            with path.open("rb") as file:
                file.seek(-4, os.SEEK_END)
                if not file.read().rstrip(b"\0").endswith((b"\n", b"\r")):
                    raise ValueError(
                        f"it ends within a line, at {size:,} bytes, as when the disk was full"
                    )
        yield
    except ValueError as error:
        kind = Unsettled if isinstance(error, Unsettled) else ValueError
        raise kind(f"unreadable {path.name}: {error}") from None


def _one(value: float | str, source: str, total: int, spec: Spec) -> Reading:
    """Return the last of `total` values, with text turned into a number if it is one."""
    if isinstance(value, str):
        number = printed_number(value)
        value = value.strip()[:_LONGEST_TEXT] if number is None else number
    return Reading(value, source.strip(), f"last of {_counted(total, spec)}" * (total > 1))


def _as_numbers(texts: list[str]) -> np.ndarray:
    """Return the texts as numbers, with NaN for each that is none."""
    with suppress(ValueError):
        if (joined := "".join(texts)).isascii() and "_" not in joined:  # Python would take those
            return np.array(texts, float)
    return np.array([math.nan if n is None else n for n in map(printed_number, texts)])


def _counted(count: int, spec: Spec) -> str:
    """Return a phrase such as "3 rows" or "1 match"."""
    return next(f"{count:,} {nouns[count != 1]}" for key, nouns in _NOUNS.items() if key in spec)


def _items(path: Path, spec: Spec) -> tuple[list[str], Callable[[int], str]]:
    """Follow a path such as ``forces.2.drag`` through a JSON file, or through its last line.

    Return what is there, or the items of a list, and what gives words for the place of each.
    """
    is_last_line = False
    try:
        data = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        data = None
        with suppress(ValueError, RecursionError):
            data = json.loads(last_line(path))
        if data is None:
            raise ValueError(f"it is not JSON ({error})") from None
        is_last_line = True
    rest = key = spec["key"]
    while rest:
        part, _, after = (
            (rest, "", "") if isinstance(data, dict) and rest in data else rest.partition(".")
        )
        try:
            data, rest = data[int(part) if isinstance(data, list) else part], after
        except (LookupError, TypeError, ValueError):
            has = f" among {list(data)[:20]}" if isinstance(data, dict) else ""
            raise ValueError(f"{key!r} leads nowhere: there is no {part!r}{has}") from None
    items = data if isinstance(data, list) else [data]
    if not items:
        raise ValueError(f"{key!r} is an empty list")
    if is_last_line and items is not data and spec.get("reduce", "last") != "last":
        raise Unsettled("only its last line is read as JSON. To reduce all lines, give a pattern")
    if items is data and "reduce" not in spec:
        raise ValueError(f"{key!r} is a list, not a number; say how to `reduce` it")

    def place(index: int) -> str:
        return f"{key}.{index}" if items is data else key

    for index, item in enumerate(items):
        if isinstance(item, dict | list):
            kind = "list" if isinstance(item, list) else "group"
            raise ValueError(f"{place(index)!r} is a {kind}, not a number")
    texts = ["nan" if x is None else str(int(x) if isinstance(x, bool) else x) for x in items]
    return texts, lambda index: f"{place(index)} = {json.dumps(items[index])}"


def written_files(
    folder: Path, name: str, case: Path | None, inputs: Collection[str]
) -> list[Path]:
    """Return a wildcard's matches in the order of their writing, or else the name as it is.

    The `inputs`, and what came with the case and was never rewritten, are not the program's.
    """
    if "*" not in name or (folder / name).is_file():
        return [folder / name]
    pattern = "*".join(map(glob.escape, re.split(r"\*+", name)))
    given = set(map(os.path.normpath, inputs))
    found = (m for m in glob.glob(pattern, root_dir=folder) if os.path.normpath(m) not in given)
    own = (m for m in found if (folder / m).is_file() and not is_stale(folder, case, m))
    times = {match: ((folder / match).stat().st_mtime_ns, _natural_order(match)) for match in own}
    return [folder / match for match in sorted(times, key=times.__getitem__) or [name]]


def _natural_order(name: str) -> tuple[list[float], str]:
    """Return a key that puts 100 after 20, for files written within one tick of the clock."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?(?:e[-+]\d+)?", name)], name
