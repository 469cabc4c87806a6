"""Parses a study file's text, and the values in it, as people type them."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from ..core._text import decode, parse_number

_LARGEST, _DEEPEST = 10_000_000, 50
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212\u200b", '"""\'\' - ')


def parse(path: Path) -> dict[str, Any]:
    """Return a study file's data, forgiving its encoding and a word processor's punctuation."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if data.startswith(b"SQLite format 3"):
        raise ValueError("this is a database. Give the study's .toml file.")
    if len(data) > _LARGEST:
        raise ValueError(f"a study file may have at most {_LARGEST:,} bytes.")
    text = re.sub(r"\r+\n?", "\n", decode(data)).rstrip("\x1a\0")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return _load(text)
    try:  # as a word processor leaves it
        return _load(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = ""
        if "\\" in line:
            hint = " Put text with backslashes in single quotes."
        elif re.search(r"\d,\d", line):
            hint = " Write numbers with a decimal point, and no thousands separator."
        raise ValueError(f"{error}: {line[:100]!r}.{hint}") from None


def _load(text: str) -> dict[str, Any]:
    """Return the data in TOML text, or raise if it is nested too deep."""
    # tomllib takes quadratic time and memory over a dotted key.
    if not re.search(
        rf"(\.[ \t]*+(\w[\w-]*+|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}", text
    ):
        with contextlib.suppress(RecursionError):
            if _depth(data := tomllib.loads(text)) <= _DEEPEST:
                return data
    raise ValueError(f"it is nested more than {_DEEPEST} deep.")


def _depth(data: Any) -> int:
    items = data.values() if isinstance(data, dict) else data if isinstance(data, list) else None
    return 0 if items is None else 1 + max(map(_depth, items), default=0)


def as_direction(text: Any) -> Any:
    """Return a direction, or a list of them, in lower case and with "ize" for "ise"."""
    if isinstance(text, list):
        return list(map(as_direction, text))
    return text.strip().lower().replace("ise", "ize") if isinstance(text, str) else text


def as_number(value: Any) -> Any:
    """Return 300 for "300" or 3e2, and anything that is no number as it is."""
    if isinstance(value, str) and (number := parse_number(value)) is not None:
        value = number
    return int(value) if isinstance(value, float) and value.is_integer() else value
