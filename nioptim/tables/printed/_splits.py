"""The ways in which a printed row may be split into cells."""

import re

from .._numbers import is_number
from .._rows import BLANKS, VECTOR, components, delimiter_of, split_row


def cells_of(line: str) -> list[str]:
    """Return a line's cells by the likeliest delimiter, less blank ones outside bars or tabs."""
    return split_row(line.strip(" \t|"), delimiter_of(line))


def splits_of(line: str, has_commas: bool) -> list[list[str]]:
    """Return the ways to split a row, the likeliest first. `has_commas` is said of its header."""
    whole = VECTOR.sub(lambda vector: f"({' '.join(components(vector[0]))})", line.strip(" "))
    delimiter = delimiter_of(f"({whole})")  # a tab at either end may part off a blank cell
    delimited = split_row(whole.removeprefix("|").removesuffix("|"), delimiter)
    words = split_row(blanked(whole), BLANKS)
    splits = [cells_of(whole), delimited, words]
    if delimiter_of(whole) == "," and not has_commas and commas_may_be_decimal(whole):
        splits.insert(0, words)
    if VECTOR.search(whole):
        splits.append(re.findall(r"\([^()]*+\)|[^\s()]++", blanked(whole)))
    return splits


def fitted(cells: list[str], width: int) -> list[str] | None:
    """Return the cells if there are `width` of them, once blank ones at the ends are dropped."""
    start, end = 0, len(cells)
    while end > width and not cells[end - 1]:
        end -= 1
    while end - start > width and not cells[start]:
        start += 1
    return cells[start:end] if end - start == width else None


def blanked(line: str) -> str:
    """Return the line with a blank for each delimiter that cannot be a decimal comma."""
    return re.sub(r"[;|]|,(?=\s|$)", " ", line)


def commas_may_be_decimal(line: str) -> bool:
    return all(is_number(word) for word in line.split() if "," in word)


def quoted(line: str) -> str:
    """Return the start of a line, for a message."""
    return repr(line.strip()[:200])
