"""Splits lines of text into headings and cells, for users' tables and programs' alike."""

import csv
import re
from collections.abc import Iterable
from typing import Any

DELIMITERS = ",;\t|"
BLANKS = " "  # as a delimiter: any run of spaces and tabs

LONGEST_HEADER = 100_000

_COMPONENT = r"[-+]?(?:\.?\d[\d.]*+(?:[ed][-+]?\d++)?|nan|inf)"
VECTOR = re.compile(
    rf"(?<!\w)[(\[]\s*+({_COMPONENT}(?:(?:\s++{_COMPONENT})++|(?:\s*+,\s*+{_COMPONENT})++))\s*+[)\]]",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"^\s*+(?:[#%!]++|//)\s*+")
_GROUP = re.compile(r"(?<!\S)(\w*+)\((\w++(?:\s++\w++)++)\)")  # as in "forces(pressure viscous)"
_COLOUR = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\(B)")


def without_colours(text: str) -> str:
    """Return the text less a terminal's escape codes."""
    return _COLOUR.sub("", text)


def without_comment_mark(line: str) -> str:
    return _COMMENT.sub("", line)


def delimiter_of(line: str) -> str:
    """Return a line's likeliest delimiter. A comma is the last, since cells may hold one."""
    text = line.strip().replace(",\t", ",")
    return next((mark for mark in ";\t|," if mark in text), BLANKS)


def read_rows(lines: Iterable[str], delimiter: str) -> Any:
    """Return a csv reader of the lines. Between blanks, each component of a vector is a cell."""
    if delimiter == BLANKS:
        lines = (re.sub(r'("[^"]*+")|\t', lambda m: m[1] or " ", _opened(line)) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_row(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, trimmed."""
    if delimiter == BLANKS and not re.search(r'["(\[]', line):  # quicker, and the same
        return re.findall(r"[^ \t]+", line)
    try:
        cells: list[str] = next(read_rows([line.strip(" ")], delimiter), [])
    except csv.Error as error:
        raise ValueError(f"{line[:50]!r} cannot be split into cells: {error}") from None
    return [cell.strip() for cell in cells if cell or delimiter != BLANKS]


def split_header(line: str, delimiter: str) -> list[str]:
    """Return the headings of one line.

    Between blanks, a comment mark is none, ``Cd [N]`` is one, and ``(fx fy fz)`` is three.
    """
    if delimiter != BLANKS:
        return split_row(line, delimiter)
    headings: list[str] = []
    glued = re.sub(r"\[[^\[\]]*+\]", lambda m: m[0].replace(" ", "\0"), without_comment_mark(line))
    for word in split_row(_GROUP.sub(_members, glued), BLANKS):
        if headings and re.fullmatch(r"\[.*\]|\(.*\)", word):
            word = f"{headings.pop()} {word}"
        headings.append(word.replace("\0", " "))
    return headings


def components(cell: str) -> list[str]:
    """Return the numbers of a vector in brackets, and none for any other cell."""
    vector = VECTOR.fullmatch(cell)
    return vector[1].replace(",", " ").split() if vector else []


def _opened(line: str) -> str:
    """Return the line with no brackets round its vectors, or round lists of them."""
    if '"' in line or not VECTOR.search(line):
        return line
    line = VECTOR.sub(lambda vector: f" {' '.join(components(vector[0]))} ", line)
    return re.sub(r"(?<!\S)[()]++(?!\S)", " ", line)


def _members(group: re.Match[str]) -> str:
    """Return "forces_pressure forces_viscous" for "forces(pressure viscous)"."""
    return " ".join(f"{group[1]}_{name}" if group[1] else name for name in group[2].split())
