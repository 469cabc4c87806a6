"""Finds the part of a program's output that `after` names."""

import re

from ..tables.printed._header import TITLE
from ._logs import compile_marker, line_at
from ._supervisor import shortened

_NUMBER = r"[-+]?\.?\d(?:[\d.]|[eEdD][-+]?\d)*+"
_LONGEST_TITLE = 300


def section(text: str, after: str) -> range:
    """Return where the lines lie from the last match's to the next title like it.

    That is a line which differs only in its numbers, or in one word after the first, as
    ``Load case 2`` does from ``Load case 1``. Titles that list their columns are all alike.
    """
    searched = shortened(text)
    ends = [match.end() for match in compile_marker(after).finditer(searched)]
    if not ends:
        raise ValueError(f"nothing matches after = '{after}'")
    later_lines = searched.count("\n", max(ends[-1] - 1, 0))
    start = len(text) - sum(
        len(line) + 1 for line in text.rsplit("\n", later_lines + 1)[-later_lines - 1 : -1]
    )
    title = line_at(text, start)
    like = _like(title[:_LONGEST_TITLE]).search(text, start + len(title))
    return range(start, text.rfind("\n", 0, like.end()) + 1 if like else len(text))


def _like(title: str) -> re.Pattern[str]:
    if TITLE.search(title):
        return re.compile(r"\) for set ")
    words = [_NUMBER.join(map(re.escape, re.split(_NUMBER, word))) for word in title.split()]
    first = next(
        (n for n, word in enumerate(title.split()) if re.search(r"[^\W\d]", word)), len(words)
    )
    # With no word, it is a row or a rule. Those have their like within a section.
    ways = [[*words[:n], r"\S+", *words[n + 1 :]] for n in range(first + 1, len(words))]
    ways += [words] * (first < len(words))
    either = "|".join("[ \t]++".join(way) for way in ways) or "(?!)"
    return re.compile(f"\n[ \t]*+(?:{either})[ \t]*+(?=\n)")
