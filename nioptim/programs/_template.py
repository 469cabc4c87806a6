"""Fills a trial's values into arguments and input files."""

import ast
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

from ..space.region._formula import Formula

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+")
_CALL = re.compile(r"\w\(.*\)")
_ARITHMETIC = re.compile(r"(?=.*[-+*/%^<>(])[-+*/%^<>=!().\w\s]*+")
_ROUNDING = ("round", "floor", "ceil")
_WIDEST = 20  # characters of a number that CalculiX and Abaqus read; they drop the rest
_LONGEST_FORMAT = 999  # its width, or its digits
_PLACEHOLDER = re.compile(
    r"\{\{\s*+([^{}:\s]++(?:[^\S\n]++[^{}:\s]++)*+)\s*+(?::([^{}\n]*+))?\}\}"
    r"|(?<!\$)\{([^{}:\n]++)(?::([^{}\n]*+))?\}"
)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")


class Placeholder(NamedTuple):
    """Braces in a template or an argument, which may or may not name anything."""

    text: str
    inside: str  # a name, or perhaps a formula
    spec: str
    is_double: bool
    width: float  # that its value must keep to, as a field of a fixed layout

    def value(self, values: Mapping[str, Any], absent: Collection[str]) -> Any:
        """Return its value, or else `self`. Raise ArithmeticError if a formula has none here."""
        if self.inside in values:
            return values[self.inside]
        numbers = dict.fromkeys(absent, 0) | {
            k: v for k, v in values.items() if isinstance(v, Real)
        }
        if formula := self.formula({*values, *absent}, numbers):
            return _evaluate(formula, numbers, self.text)
        if self.is_double and self.inside.isidentifier():
            raise ValueError(f"{self.text} names no variable; there are {list(values)}.")
        return self

    def filled(self, values: Mapping[str, Any], absent: Collection[str]) -> str:
        if self.inside in absent:
            return ""
        if (value := self.value(values, absent)) is self:
            return self.text
        if any(int(digits[:9]) > _LONGEST_FORMAT for digits in re.findall(r"[1-9]\d*", self.spec)):
            raise ValueError(f"{self.text} asks for more than {_LONGEST_FORMAT} characters.")
        try:
            text = _formatted(value, self.spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.text} cannot format {value!r}: {error}.") from None
        if len(text) > self.width:
            raise OverflowError(f"{self.text} gives {text}, which is wider than its field")
        return text

    def formula(self, names: Collection[str], numeric: Collection[str] | None) -> Formula | None:
        """Return its formula, or None if it is not arithmetic on some of the `names`."""
        is_named = any(name in names for name in NAME.findall(self.inside))
        if not (self.is_double and is_named) or self.inside in names:
            return None
        try:
            return Formula(self.inside, numeric)
        except ValueError as error:
            if not self.is_arithmetic:
                return None  # another language's, such as a nested list or JSON
            raise ValueError(f"{self.text} is a bad formula: {error}.") from None

    @property
    def is_arithmetic(self) -> bool:
        return bool(_ARITHMETIC.fullmatch(_CALL.sub(lambda c: c[0].replace(",", ""), self.inside)))


def placeholders(text: str) -> Iterator[Placeholder]:
    return map(_placeholder, _PLACEHOLDER.finditer(text))


def _placeholder(match: re.Match[str]) -> Placeholder:
    text, (start, end), spec = match.string, match.span(), match[2] or match[4] or ""
    # After a mark, before one, or as a whole argument, a number may be of any length.
    marks = text[max(start - 9, 0) : start].rstrip(" ")[-1:] + text[end : end + 9].lstrip(" ")[:1]
    is_free = "}" not in marks and "{" not in marks and (not marks or re.search("[=:,;()]", marks))
    width = None if is_free else _WIDTH.match(spec[:20])
    inside = match[1] or match[3]
    return Placeholder(
        match[0], inside, spec, bool(match[1]), int(width[1]) or math.inf if width else math.inf
    )


def fill(
    text: str, values: Mapping[str, Any], absent: Collection[str] = (), is_argument: bool = False
) -> str:
    """Replace ``{{name}}`` and ``{{formula}}``, each with an optional ``:format``.

    Files are full of braces, so those around anything else are left alone. Only in an argument is
    ``{name}`` replaced too. Raise ArithmeticError if a placeholder has no text at this point.
    """

    def replace(match: re.Match[str]) -> str:
        return _placeholder(match).filled(values, absent) if match[1] or is_argument else match[0]

    return _PLACEHOLDER.sub(replace, text)


def names_in(text: str) -> set[str]:
    """Return the names that stand in double braces, alone or in a formula."""
    names = {each.inside for each in placeholders(text) if each.is_double}
    for inside in [*names]:
        with suppress(ValueError):
            names |= Formula(inside).names
    return names


def _evaluate(formula: Formula, numbers: Mapping[str, Any], placeholder: str) -> float:
    """Return a formula's value, as an integer if it is whole and its inputs are integers."""
    value = float(formula(numbers)) + 0.0  # never -0.0
    if not math.isfinite(value):
        raise FloatingPointError(f"{placeholder} is {value}")
    # 0.1 * 30 misses 3 by a rounding error.
    is_whole = abs(value) < 2**53 and math.isclose(value, round(value), rel_tol=1e-15)
    return round(value) if is_whole and _has_integers(formula.tree, numbers) else value


def _has_integers(tree: ast.AST, numbers: Mapping[str, Any]) -> bool:
    """Tell whether each name in a formula holds an integer, or is rounded to one."""
    calls = (
        n for n in ast.walk(tree) if isinstance(n, ast.Call) and ast.unparse(n.func) in _ROUNDING
    )
    rounded = {node for call in calls for node in ast.walk(call)}
    names = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in rounded)
    return all(isinstance(numbers.get(name, 0), Integral) for name in names)


def _formatted(value: Any, spec: str) -> str:
    """Return the value in its format. With none, a float has as many digits as fit."""
    text = format(value, spec)
    digits = 16
    while not spec and isinstance(value, float) and len(text) > _WIDEST:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text
