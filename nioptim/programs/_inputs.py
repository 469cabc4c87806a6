"""Refuses, before the first trial, whatever would keep a variable's value from the program."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core._checks import prefixed, warn
from ..core._text import parse_number
from ..space._axes import Quantile
from ..space._space import Space
from ._template import NAME, Placeholder, names_in, placeholders

_SAMPLES = 101  # designs, on which each format is tried
_MOST_SHARE = 0.6  # of a range that may print alike; rounding to its two ends gives each a half
_AS_TYPED = "To keep the braces, put a blank between the opening ones."


class Text(NamedTuple):
    """A template or an argument."""

    place: str  # for errors
    text: str
    is_argument: bool = False


def check_placeholders(
    texts: Collection[Text], names: Collection[str], numeric: Collection[str] | None
) -> None:
    """Refuse a formula that is bad or misspelt, and a template that relies on single braces."""
    filled = {name for each in texts if not each.is_argument for name in names_in(each.text)}
    unfilled = {*names} - filled
    for place, text, is_argument in texts:
        with prefixed(f"In {place}"):
            for each in dict.fromkeys(placeholders(text)):
                if each.is_double and each.inside not in names and not each.formula(names, numeric):
                    _check_spelling(each, names)
                elif not (each.is_double or is_argument) and each.inside in unfilled:
                    _check_single(each, text)


def _check_spelling(each: Placeholder, names: Collection[str]) -> None:
    known = {name.casefold(): name for name in names}
    words = re.findall(r"[^\W\d]\w*", each.inside.casefold()) if each.is_arithmetic else []
    if close := [known[n] for word in words for n in get_close_matches(word, list(known), 1, 0.8)]:
        raise ValueError(f"{each.text} names no variable. Is {close[0]} meant? {_AS_TYPED}")
    if each.inside.isidentifier():
        raise ValueError(f"{each.text} names no variable; there are {[*names]}. {_AS_TYPED}")


def _check_single(each: Placeholder, text: str) -> None:
    """Refuse ``{name}``, which no template has in double braces, unless it is code or LaTeX."""
    name = re.escape(each.inside)
    is_set = re.search(rf"^[\w \t,]*?\b{name}\b[\w \t,]*=(?!.*\{{{name}[:}}])", text, re.M)
    is_bound = re.search(rf"^\s*(?:for|def) [^\n{{]*\b{name}\b", text, re.M)
    if not (is_set or is_bound or re.search(rf"\\[a-zA-Z]+\{{{name}}}", text)):
        raise ValueError(
            f"{each.text} would not be filled in, since a template needs double braces. Write "
            f"{{{each.text}}} or, to keep the braces, {{ {each.text[1:]}."
        )


def check_formats(texts: Iterable[Text], space: Space, constants: Mapping[str, Any]) -> None:
    """Refuse a format that some design would overflow, or that hides a variable's changes."""
    designs: list[dict[str, Any]] = []
    for place, text, is_argument in texts:
        with prefixed(f"In {place}"):
            for each in dict.fromkeys(p for p in placeholders(text) if p.is_double or is_argument):
                if each.is_double and not each.is_arithmetic:
                    _mention(each, [*space.names, *constants])
                if each.spec:
                    designs = designs or [x | dict(constants) for x in _designs(space)]
                    _check_format(each, list(_texts(each, designs, space.names)), space)


def _mention(each: Placeholder, names: Collection[str]) -> None:
    if each.inside not in names and any(word in names for word in NAME.findall(each.inside)):
        warn(f"{each.text} is no formula, and is left as typed.")


def _designs(space: Space) -> Iterator[dict[str, Any]]:
    """Return designs that cover each variable's range evenly, with its ends."""
    points = np.tile(np.linspace(-1, 1, _SAMPLES)[:, None], space.dim)
    points[1:-1] = np.random.default_rng(0).permuted(points[1:-1], axis=0)
    return map(space.named, space.decode(points))


def _texts(
    each: Placeholder, designs: list[dict[str, Any]], variables: list[str]
) -> Iterator[tuple[Any, str]]:
    """Yield the placeholder's value and its text, for each design at which it has them."""
    for x in designs:
        absent = [name for name in variables if name not in x]
        try:
            with suppress(FloatingPointError):  # a formula with no value fails only its trial
                if each.inside not in absent and (value := each.value(x, absent)) is not each:
                    yield value, each.filled(x, absent).strip()
        except OverflowError as error:
            raise ValueError(f"{error}. Use fewer digits, an exponent or a wider field.") from None


def _check_format(each: Placeholder, pairs: list[tuple[Any, str]], space: Space) -> None:
    """Refuse one text for most designs or for two choices, and 0 for what is never zero."""
    read = ((value, parse_number(text)) for value, text in pairs if isinstance(value, Real))
    numbers: list[tuple[Any, float]] = [(v, number) for v, number in read if number is not None]
    values, axis = [v for v, _ in numbers], dict(zip(space.names, space.axes)).get(each.inside)
    is_bounded = each.inside.isidentifier() and not isinstance(axis, Quantile)
    for number, count in Counter(number for _, number in numbers).most_common():
        hidden = {value for value, shown in numbers if shown == number}
        vanishes = not number and is_bounded and (min(values) > 0 or max(values) < 0)
        are_merged = count > _MOST_SHARE * len(numbers) or (axis is not None and axis.levels > 0)
        if vanishes or (are_merged and len(hidden) > 1):
            raise ValueError(
                f"{each.text} gives the program {number:g} for values from {min(hidden):.3g} to "
                f"{max(hidden):.3g}. Use more digits, as in {{{{{each.inside}:.6e}}}}, or no "
                "format."
            )
