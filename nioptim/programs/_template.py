"""Fills a trial's values into arguments and input files."""

import ast
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..core._checks import prefixed
from ..space._space import Space
from ..space.region._formula import Formula

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+")
_CALL = re.compile(r"\w\(.*\)")
_ARITHMETIC = re.compile(r"(?=.*[-+*/%^<>(])[-+*/%^<>=!().\w\s]*+")
_ROUNDING = ("round", "floor", "ceil")
_WIDEST = 20  # characters of a number that CalculiX and Abaqus read; they drop the rest
_SAMPLES = 101  # values along a range, on which a format is tried
_MOST_SHARE = 0.6  # of a range that may print alike; rounding to its two ends gives each a half
_PLACEHOLDER = re.compile(
    r"\{\{\s*+([^{}:\s]++(?:[^\S\n]++[^{}:\s]++)*+)\s*+(?::([^{}\n]*+))?\}\}"
    r"|(?<!\$)\{([^{}:\n]++)(?::([^{}\n]*+))?\}"
)


def fill(template: str, values: Mapping[str, Any], absent: Collection[str] = ()) -> str:
    """Replace ``{name}``, ``{{name}}`` and ``{{formula}}``, each with an optional ``:format``.

    Solvers' files are full of braces, so those around anything else are left alone, as is a
    shell's ``${name}``. Raise ArithmeticError if a formula has no value at this point.
    """
    numbers = dict.fromkeys(absent, 0) | {k: v for k, v in values.items() if isinstance(v, Real)}
    names = {*values, *absent}

    def replace(match: re.Match[str]) -> str:
        name, spec = match[1] or match[3], match[2] or match[4] or ""
        if name in absent:
            return ""
        if name in values:
            value = values[name]
        elif formula := _formula(match, names, numbers):
            value = _evaluate(formula, numbers, match[0])
        elif match[1] and name.isidentifier():
            raise ValueError(f"{match[0]} names no variable; there are {list(values)}.")
        else:
            return match[0]
        try:
            return _formatted(value, spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{match[0]} cannot format {value!r}: {error}.") from None

    return _PLACEHOLDER.sub(replace, template)


def check_placeholders(
    texts: Iterable[tuple[str, str]], names: Collection[str], numeric: Collection[str]
) -> None:
    """Refuse any bad formula of the `names`. `texts` are pairs of a place, for errors, and text."""
    for where, text in texts:
        with prefixed(f"In {where}"):
            for match in _PLACEHOLDER.finditer(text):
                _formula(match, names, numeric)


def names_in(text: str) -> set[str]:
    """Return the names that stand in double braces, alone or in a formula."""
    names = {match[1] for match in _PLACEHOLDER.finditer(text) if match[1]}
    for inside in [*names]:
        with suppress(ValueError):
            names |= Formula(inside).names
    return names


def misspelt_formulas(texts: Iterable[str], names: Collection[str]) -> Iterator[str]:
    """Yield a warning for double braces that are nearly a formula, and are left as typed."""
    for match in (match for text in texts for match in _PLACEHOLDER.finditer(text)):
        words = _NAME.findall(match[1] or "")
        if not words or words == [match[1]] or match[1] in names:
            continue
        if any(word in names for word in words):
            if not _formula(match, names, None):
                yield f"{match[0]} is no formula, and is left as typed."
        elif close := [n for word in words for n in get_close_matches(word, list(names), 1, 0.8)]:
            yield f"{match[0]} names no variable, and is left as typed. Is {close[0]} meant?"


def short_formats(templates: Iterable[str], space: Space) -> Iterator[str]:
    """Yield a warning for each format that gives one text for most of its variable's range."""
    axes = dict(zip(space.names, space.axes))
    found = (match for template in templates for match in _PLACEHOLDER.finditer(template))
    placeholders = {(m[1] or m[3], m[2] or m[4]): m[0] for m in found}
    for (name, spec), placeholder in placeholders.items():
        if not (spec and name in axes):
            continue
        codes = axes[name].decode(np.linspace(-1, 1, _SAMPLES)).tolist()
        with suppress(TypeError, ValueError):  # `fill` says why
            texts = [re.sub(r"-(?=[0.]*$)", "", format(axes[name].value(c), spec)) for c in codes]
            text, count = Counter(text.strip() for text in texts).most_common(1)[0]
            hidden = {code for code, other in zip(codes, texts) if other.strip() == text}
            if count > _MOST_SHARE * _SAMPLES and len(hidden) > 1:
                yield (
                    f"{placeholder} gives the program {text} for {count / _SAMPLES:.0%} of the "
                    f"range of {name}. Use more digits, as in {{{{{name}:.6e}}}}, or no format."
                )


def _formula(
    match: re.Match[str], names: Collection[str], numeric: Collection[str] | None
) -> Formula | None:
    """Return a placeholder's formula, or None if it is not arithmetic on some of the `names`."""
    text = match[1]
    if not text or text in names or not any(name in names for name in _NAME.findall(text)):
        return None
    try:
        return Formula(text, numeric)
    except ValueError as error:
        if not _ARITHMETIC.fullmatch(_CALL.sub(lambda call: call[0].replace(",", ""), text)):
            return None  # another language's, such as a nested list or JSON
        raise ValueError(f"{match[0]} is a bad formula: {error}.") from None


def _evaluate(formula: Formula, numbers: Mapping[str, Any], placeholder: str) -> float:
    """Return a formula's value, as an integer if it is whole and its inputs are integers."""
    value = float(formula(numbers)) + 0.0  # never -0.0
    if not math.isfinite(value):
        raise ArithmeticError(f"{placeholder} is {value}")
    # 0.1 * 30 misses 3 by a rounding error.
    is_whole = abs(value) < 2**53 and math.isclose(value, round(value), rel_tol=1e-15)
    return round(value) if is_whole and _has_integers(formula.tree, numbers) else value


def _has_integers(node: ast.AST, numbers: Mapping[str, Any]) -> bool:
    """Tell whether each name in a formula holds an integer, or is rounded to one."""
    if isinstance(node, ast.Name):
        return isinstance(numbers.get(node.id, 0), Integral)
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _ROUNDING:
        return True
    return all(_has_integers(child, numbers) for child in ast.iter_child_nodes(node))


def _formatted(value: Any, spec: str) -> str:
    """Return the value in its format. With none, a float has as many digits as fit."""
    text = format(value, spec)
    digits = 16
    while not spec and isinstance(value, float) and len(text) > _WIDEST:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text
