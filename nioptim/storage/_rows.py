"""Trials on their way to or from the tables of a file, or the plain data of a pickle."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..core._curve import Curve, with_arrays, with_curves
from ..core._records import ORIGINS, STANDINGS, STATUSES, Attempt, Rows
from ..core._told import Remarks, Told, padded

COLUMNS = (
    *("id", "design", "generation", "origin", "status", "standing", "version", "x", "value"),
    *("violation", "constraints", "outputs", "note", "reason", "unread", "details"),
)
_WORDS = (ORIGINS, STATUSES, STANDINGS)


def to_table(rows: Rows) -> Iterator[tuple[Any, ...]]:
    """Yield a tuple of `COLUMNS` for each trial, as SQLite takes them."""
    told, none = rows.told, Remarks()
    outputs_text, text = (json.JSONEncoder(default=way).encode for way in (_reference, float))
    numbers = zip(*(column.tolist() for column in rows[:7]))
    for row, (key, design, generation, origin, status, standing, version) in enumerate(numbers):
        margins, remarks = told.constraints[row], told.remarks.get(row, none)
        yield (
            *(key, design, generation, ORIGINS[origin], STATUSES[status], STANDINGS[standing]),
            *(version, rows.codes[row].astype("<f8").tobytes()),
            *(float(told.values[row]), float(told.violations[row])),  # SQLite stores NaN as NULL
            margins[~np.isnan(margins)].astype("<f8").tobytes() if len(margins) else b"",
            outputs_text(told.outputs[row]) if row in told.outputs else "",
            *(remarks.note, remarks.reason),
            *(text(item) if item else "" for item in remarks[2:4]),
        )


def _reference(curve: Curve) -> list[Any]:
    """Return what stands for a curve in a trial's JSON. Its values have a table of their own."""
    return [curve.digest, curve.size]


def from_table(
    records: Sequence[tuple[Any, ...]],
    attempts: Sequence[tuple[Any, ...]],
    read_curve: Callable[[str, int], bytes],
) -> Rows:
    """Invert `to_table`. Each of `attempts` begins with its trial's id.

    Curves are read only when they are needed, through `read_curve`.
    """
    columns = [[*map(itemgetter(place), records)] for place in range(len(COLUMNS))]
    ids, designs, generations, *words, versions, xs = columns[:8]
    values, violations, constraints, outputs = columns[8:12]
    named = [row for row, text in enumerate(outputs) if text]
    parsed = json.loads(f"[{','.join(outputs[row] for row in named)}]", parse_int=float)
    if len(parsed) != len(named) or not all(isinstance(item, dict) for item in parsed):
        raise ValueError("outputs are not objects")
    for row, item in zip(named, parsed):
        for name, value in item.items() if "[" in outputs[row] else ():
            if isinstance(value, list):
                digest, size = str(value[0]), int(value[1])
                item[name] = Curve(digest, size, partial(read_curve, digest, size))
    told = Told(
        np.array(values, dtype=float),
        np.array(violations, dtype=float),
        padded([np.frombuffer(blob, "<f8") if blob else () for blob in constraints]),
        {row: _remarks(*texts) for row, texts in enumerate(zip(*columns[12:])) if any(texts)},
        dict(zip(named, parsed)),
    )
    tried: dict[int, tuple[Attempt, ...]] = dict.fromkeys(ids, ())
    alike = cache(lambda fields: (Attempt._make(fields),))  # as a generation's often are
    for record in attempts:
        tried[record[0]] += alike(record[1:])
    states = (list(map(known.index, column)) for known, column in zip(_WORDS, words))
    facts = (np.array(c, np.int64) for c in (ids, designs, generations, *states, versions))
    codes = np.frombuffer(b"".join(xs), "<f8").reshape(len(ids), -1)
    return Rows._make([*facts, codes, told, list(tried.values())])


def _remarks(note: str, reason: str, unread: str, details: str) -> Remarks:
    why, more = (dict(json.loads(text or "{}")) for text in (unread, details))
    return Remarks(str(note), str(reason), why, more)


def to_plain(rows: Rows) -> dict[str, Any]:
    """Return the trials as arrays and built-in types, which name no class that could move."""
    told = rows.told
    # The trials of a generation often share their attempts, and then so does the pickle.
    attempts = {each: tuple(map(tuple, each)) for each in set(rows.attempts)}
    return rows._asdict() | {
        "told": told._asdict()
        | {
            "remarks": {row: remarks._asdict() for row, remarks in told.remarks.items()},
            "outputs": {row: with_arrays(outputs) for row, outputs in told.outputs.items()},
        },
        "attempts": [attempts[each] for each in rows.attempts],
    }


def from_plain(data: dict[str, Any]) -> Rows:
    told = Told(**data["told"])
    told = told._replace(
        remarks={row: Remarks(**fields) for row, fields in data["told"]["remarks"].items()},
        outputs={row: with_curves(outputs) for row, outputs in told.outputs.items()},
    )
    attempts = {each: tuple(Attempt(*a) for a in each) for each in set(data["attempts"])}
    return Rows(**data)._replace(told=told, attempts=[attempts[each] for each in data["attempts"]])
