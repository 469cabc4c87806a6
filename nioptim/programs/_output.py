"""Finds an output's file, and its numbers there."""

import glob
import itertools
import json
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core._curve import LONGEST_CURVE
from ..core._text import decode
from ..space.region._formula import REDUCTIONS
from ..tables._numbers import printed_number, read_last_line
from ..tables._rows import without_colours
from ..tables.printed._column import column_cells, last_cell
from ._folders import is_stale
from ._logs import blocks, captures, compile_marker, compile_pattern, from_last_match, last_line

_LONGEST_TEXT = 200
_DISK_BLOCK = 512  # bytes; a full disk cuts a file short at a multiple of this
_NOUNS = {"column": ("row", "rows"), "pattern": ("match", "matches"), "key": ("item", "items")}

Spec = Mapping[str, Any]  # how an output is read


class Reading(NamedTuple):
    """One output, as it was read from a file."""

    value: float | str | np.ndarray
    source: str  # the line, or the like, that it was read from; of several, the last


def read(path: Path, spec: Spec) -> Reading:
    """Return the output that `spec` describes, or raise ValueError with the reason."""
    reduce, count = spec.get("reduce", "last"), spec.get("last")
    with _reading_file(path, checks_end="key" not in spec):  # JSON shows for itself if it is cut
        if reduce == "last":
            if "column" in spec and "after" not in spec:
                return _reading(*last_cell(_text(path, spec), spec["column"]))
            return next(_readings(path, spec))
        numbers, source = [], ""
        for value, line in itertools.islice(_readings(path, spec), count):
            if isinstance(value, str) or not math.isfinite(value):
                raise ValueError(f"{value!r} is not a finite number, in {line[:_LONGEST_TEXT]!r}")
            numbers.append(value)
            source = source or line
        if count and len(numbers) < count:
            raise ValueError(f"it has {_counted(len(numbers), spec)}, fewer than last = {count}")
        if reduce == "none" and len(numbers) > LONGEST_CURVE:
            raise ValueError(f"a curve may have {LONGEST_CURVE:,} values, not {len(numbers):,}")
    curve = np.array(numbers[::-1])
    with np.errstate(over="ignore", invalid="ignore"):
        return Reading(curve if reduce == "none" else float(REDUCTIONS[reduce](curve)), source)


def describe_extent(path: Path, spec: Spec) -> str:
    """Return words such as "mean of the last 100 of 500 rows", or "" for a lone number."""
    total, reduce = 0, spec.get("reduce", "last")
    with suppress(ValueError):  # the count ends where another table may begin
        for _ in _readings(path, spec):
            total += 1
    if total <= 1 and reduce == "last":
        return ""
    rows = f"the last {spec.get('last')} of " * ("last" in spec) + _counted(total, spec)
    return rows if reduce == "none" else f"{reduce} of {rows}"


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
        raise ValueError(f"unreadable {path.name}: {error}") from None


def _reading(value: float | str, source: str) -> Reading:
    """Return a `Reading`, with text turned into a number if it is one."""
    if isinstance(value, str):
        number = printed_number(value)
        value = value.strip()[:_LONGEST_TEXT] if number is None else number
    return Reading(value, source.strip())


def _counted(count: int, spec: Spec) -> str:
    """Return a phrase such as "3 rows" or "1 match"."""
    return next(f"{count:,} {nouns[count != 1]}" for key, nouns in _NOUNS.items() if key in spec)


def _readings(path: Path, spec: Spec) -> Iterator[Reading]:
    """Yield a column's cells, a pattern's matches or a list's items, the last first."""
    found: Iterable[tuple[float | str, str]]
    if "column" in spec:
        found = column_cells(
            _text(path, spec), spec["column"], heading=spec.get("table"), first="after" in spec
        )
    elif "pattern" in spec:
        found = _search(path, spec)
    else:
        found = _look_up(path, spec["key"], may_be_list="reduce" in spec)
    return itertools.starmap(_reading, found)


def _text(path: Path, spec: Spec) -> Iterable[str]:
    """Return the blocks of a file, from its end back to any `after`."""
    text = map(without_colours, blocks(path))
    return from_last_match(text, compile_marker(spec["after"])) if "after" in spec else text


def _search(path: Path, spec: Spec) -> Iterator[tuple[str, str]]:
    """Return what each match captures, with its line."""
    found = captures(_text(path, spec), compile_pattern(spec["pattern"]))
    if last := next(found, None):
        return itertools.chain([last], found)
    where = f" after '{spec['after']}'" if "after" in spec else ""
    raise ValueError(f"nothing matches '{spec['pattern']}'{where}")


def _look_up(path: Path, key: str, *, may_be_list: bool) -> Iterator[tuple[str, str]]:
    """Follow a path such as ``forces.2.drag`` through a JSON file, or through its last line.

    Yield what is there, or the items of a list from its end, each with words for its place.
    """
    try:
        data = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        data = None
        with suppress(ValueError, RecursionError):
            data = json.loads(last_line(path))
        if data is None:
            raise ValueError(f"it is not JSON ({error})") from None
    rest = key
    while rest:
        part, _, after = (
            (rest, "", "") if isinstance(data, dict) and rest in data else rest.partition(".")
        )
        try:
            data, rest = data[int(part) if isinstance(data, list) else part], after
        except (LookupError, TypeError, ValueError):
            has = f" among {list(data)[:20]}" if isinstance(data, dict) else ""
            raise ValueError(f"{key!r} leads nowhere: there is no {part!r}{has}") from None
    if not isinstance(data, list):
        items = [(key, data)]
    elif not data:
        raise ValueError(f"{key!r} is an empty list")
    elif may_be_list:
        items = [(f"{key}.{index}", item) for index, item in enumerate(data)]
    else:
        raise ValueError(f"{key!r} is a list, not a number; say how to `reduce` it")
    for place, item in reversed(items):
        if isinstance(item, dict | list):
            kind = "list" if isinstance(item, list) else "group"
            raise ValueError(f"{place!r} is a {kind}, not a number")
        text = "nan" if item is None else str(int(item) if isinstance(item, bool) else item)
        yield text, f"{place} = {json.dumps(item)}"


def newest_match(folder: Path, name: str, case: Path | None, inputs: Collection[str]) -> Path:
    """Return the match that the program wrote last, or the name as it is if there is none.

    The `inputs`, and what came with the case and was never rewritten, are not the program's.
    """
    if "*" not in name or (folder / name).is_file():
        return folder / name
    pattern = "*".join(map(glob.escape, re.split(r"\*+", name)))
    given = set(map(os.path.normpath, inputs))
    found = (m for m in glob.glob(pattern, root_dir=folder) if os.path.normpath(m) not in given)
    own = (m for m in found if (folder / m).is_file() and not is_stale(folder, case, m))
    times = {match: ((folder / match).stat().st_mtime_ns, _natural_order(match)) for match in own}
    return folder / max(times, key=times.__getitem__, default=name)


def _natural_order(name: str) -> tuple[list[float], str]:
    """Return a key that puts 100 after 20, for files written within one tick of the clock."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?(?:e[-+]\d+)?", name)], name
