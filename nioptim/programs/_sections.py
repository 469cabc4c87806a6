"""Finds the part of a program's output that `after` names."""

import re

from ..tables._lines import line_at
from ..tables.printed._header import TITLE
from ._logs import compile_marker
from ._supervisor import shortened

_NUMBER = r"[-+]?\.?\d(?:[\d.]|[eEdD][-+]?\d)*+"
_LONGEST_TITLE = 300


def section(text: str, after: str) -> range:
    """Return where the lines lie from the last match's to the next title like it.

    That is a line which differs only in its numbers or in one word, as ``Load case 2`` does from
    ``Load case 1``, or which begins so. Titles that list their columns are all alike.
    """
    searched = shortened(text)
    if not (ends := [match.end() for match in compile_marker(after).finditer(searched)]):
        raise ValueError(f"nothing matches after = '{after}'")
    whole = [end for end in ends if not searched[end - 1 : end + 1].isdigit()]  # case 1 is not 12
    end = (whole or ends)[-1]
    count = searched.count("\n", max(end - 1, 0))  # of lines from the title on, in either text
    start = len(text) - sum(len(line) + 1 for line in text.rsplit("\n", count + 1)[-count - 1 : -1])
    title, named = line_at(text, start), searched[searched.rfind("\n", 0, end - 1) + 1 : end]
    like = _like(title[:_LONGEST_TITLE], named[:_LONGEST_TITLE]).search(text, start + len(title))
    return range(start, text.rfind("\n", 0, like.end()) + 1 if like else len(text))


def _like(title: str, named: str) -> re.Pattern[str]:
    """Return a pattern for titles like this one, of which `after` has `named` the start."""
    if TITLE.search(title):
        return re.compile(r"\) for set ")
    if not (letter := re.search(r"[^\W\d]", title)):  # rows and rules recur within a section
        return re.compile("(?!)")
    words, first = _with_any_numbers(title), len(title[: letter.end()].split())
    ways = [words, *([*words[:n], r"\S+", *words[n + 1 :]] for n in range(first, len(words)))]
    if framed := re.fullmatch(r"\s*([^\w\s]{2,}) .* ([^\w\s]{2,})\s*", title):  # as in == Cruise ==
        ways.append([re.escape(framed[1]), ".*", re.escape(framed[2])])
    if re.search(r"[^\W\d] +\d+$", named):
        ways.append([" +".join(_with_any_numbers(named)) + ".*"])
    either = "|".join("[ \t]++".join(way) for way in ways)
    return re.compile(f"\n[ \t]*+(?:{either})[ \t]*+(?=\n)")


def _with_any_numbers(text: str) -> list[str]:
    return [_NUMBER.join(map(re.escape, re.split(_NUMBER, word))) for word in text.split()]
