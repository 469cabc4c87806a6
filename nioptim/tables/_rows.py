"""Splits lines of text into headings and cells, for users' tables and programs' alike."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ._units import split_heading

BLANKS = " "  # as a separator: any run of spaces and tabs
LONGEST_HEADER = 100_000

_COMPONENT = r"[-+]?(?:\.?\d[\d.]*+(?:[ed][-+]?\d++)?|nan|inf)"
VECTOR = re.compile(
    rf"(?<!\w)[(\[]\s*+({_COMPONENT}(?:(?:\s++{_COMPONENT})++|(?:\s*+,\s*+{_COMPONENT})++))\s*+[)\]]",
    re.IGNORECASE,
)
_FUSED = re.compile(r"(?<=\d)(?=-\d*+\.\d)")  # Fortran leaves no blank before a minus sign
_COMMENT = re.compile(r"^\s*+(?:[#%!]++|//)\s*+")
# What may stand before the headings: Tecplot's word, or the bracket of Fluent's list.
_PREFIX = re.compile(r'^(?:variables|columns|fields)\s*[:=]\s*|^\((".*")\)$', re.IGNORECASE)
_GROUP = re.compile(r"(?<!\S)(\w*+)\((\w++(?:\s++\w++)++)\)")  # as in "forces(pressure viscous)"
_LEGEND = re.compile(r'@\s*(xaxis|yaxis|s\d+)\s+(?:label|legend)\s+"([^"]*)"')
_SUMMARY = re.compile(
    r"(grand|sub)?totals?|overall|all|sum|summe|gesamt|mean|average|avg|mittelwert|median"
    r"|min(imum)?|max(imum)?|count|std(ev|dev)?|sd|standarddeviation"
)
_COLOUR = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\(B)")


def plain_lines(text: str) -> str:
    """Return the text with one kind of line end, and less a terminal's escape codes."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _COLOUR.sub("", text).replace("\f", "\f\n")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_summary(label: str) -> bool:
    """Tell whether a row's label is a word such as "Total", with any unit after it."""
    return bool(_SUMMARY.fullmatch(re.sub(r"[\W_]+", "", split_heading(label)[0]).casefold()))


def separators_in(line: str) -> list[str]:
    """Return the separators that a line may have, the likeliest first. Cells may hold commas."""
    text = line.strip().replace(",\t", ",")
    return [*(mark for mark in ";\t|," if mark in text), BLANKS]


def read_rows(lines: Iterable[str], separator: str) -> Any:
    """Return a csv reader of the lines. Between blanks, each component of a vector is a cell."""
    if separator == BLANKS:
        lines = (re.sub(r'("[^"]*+")|\t', lambda m: m[1] or " ", opened(line)) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def split_row(line: str, separator: str) -> list[str]:
    """Return the cells of one line, trimmed."""
    if separator == BLANKS and '"' not in line:  # quicker, and the same
        return re.findall(r"[^ \t]+", opened(line))
    try:
        cells: list[str] = next(read_rows([line.strip(" ")], separator), [])
    except csv.Error as error:
        raise ValueError(f"{line[:50]!r} cannot be split into cells: {error}") from None
    return [cell.strip() for cell in cells if cell or separator != BLANKS]


def opened(text: str, separator: str = BLANKS) -> str:
    """Return rows in which a separator parts all numbers: those of a vector, and fused ones."""
    if '"' in text:
        return text
    if VECTOR.search(text):
        text = VECTOR.sub(lambda vector: separator.join(_components(vector[0])), text)
        text = re.sub(r"(?<!\S)\(++|\)++(?!\S)", " ", text)  # round a list of vectors
    return _FUSED.sub(" ", text) if separator == BLANKS else text


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of a printed row, with each component of a vector as one."""
    text = line.strip().removeprefix("|") if separator == "|" else line
    return split_row(opened(text, separator), separator)


def with_components(headings: list[str], row: str, separator: str) -> tuple[str, ...]:
    """Return the headings, with ``U_x``, ``U_y`` and ``U_z`` for ``U`` over a vector."""
    sized = VECTOR.sub(lambda vector: "\1" * len(_components(vector[0])), row)
    sizes = [cell.count("\1") for cell in cells_of(sized, separator)] if sized != row else []
    if len(sizes) != len(headings) or max(sizes, default=0) > 3:
        return tuple(headings)
    parts = ([f"{h}_{axis}" for axis in "xyz"[:size]] or [h] for h, size in zip(headings, sizes))
    return tuple(name for part in parts for name in part)


def _components(vector: str) -> list[str]:
    return vector[1:-1].replace(",", " ").split()


def ways_to_head(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each separator that a header may have, with its headings, the likeliest first.

    Between blanks, ``Cd [N]`` is one heading and ``(fx fy fz)`` is three. Where the columns are
    aligned, ``Top Xtr`` may be one.
    """
    text = _PREFIX.sub(r"\1", _COMMENT.sub("", line).strip(" "))
    for separator in separators_in(text)[:-1]:
        yield separator, split_row(text, separator)
    glued = re.sub(r"\[[^\[\]]*+\]", lambda unit: unit[0].replace(" ", "\0"), text)
    words: list[str] = []
    for word in split_row(_GROUP.sub(_members, glued), BLANKS):
        if words and re.fullmatch(r"\[.*\]|\(.*\)", word):
            word = f"{words.pop()} {word}"
        words.append(word.replace("\0", " "))
    yield BLANKS, words
    if re.search(r"\S\s\s+\S", text):
        yield BLANKS, re.split(r"\s{2,}", text.strip())


def legends(lines: Iterable[str]) -> str:
    """Return as one header the labels that Grace's files, such as GROMACS's, have a line each."""
    labels = {match[1]: match[2] for match in map(_LEGEND.match, lines) if match}
    x, y = labels.pop("xaxis", "x"), labels.pop("yaxis", None)
    series = list(labels.values()) or ([] if y is None else [y])
    return "  ".join(f'"{label}"' for label in (x, *series)) if series else ""


def _members(group: re.Match[str]) -> str:
    """Return "forces_pressure forces_viscous" for "forces(pressure viscous)"."""
    return " ".join(f"{group[1]}_{name}" if group[1] else name for name in group[2].split())
