"""Fills a trial's values into arguments and input files."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...space._space import Space

_WIDEST = 20  # characters of a number that CalculiX and Abaqus read; they drop the rest
_SAMPLES = 101  # values along a range, on which a format is tried
_MOST = 0.6  # of a range; rounding it to its two ends gives each a half
_PLACEHOLDER = re.compile(
    r"\{\{\s*+([^{}:\s]++(?:[^\S\n]++[^{}:\s]++)*+)\s*+(?::([^{}\n]*+))?\}\}"
    r"|(?<!\$)\{([^{}:\n]++)(?::([^{}\n]*+))?\}"
)


def fill(template: str, values: Mapping[str, Any], absent: Collection[str] = ()) -> str:
    """Replace ``{name}`` and ``{{name}}``, each with an optional ``:format``.

    Solvers' files are full of braces, so single ones around anything else are left alone, as
    is a shell's ``${name}``.
    """

    def replace(match: re.Match[str]) -> str:
        name, spec = match[1] or match[3], match[2] or match[4] or ""
        if name in absent:
            return ""
        if name not in values:
            if match[1] and name.isidentifier():
                raise ValueError(f"{match[0]} names no variable; there are {list(values)}.")
            return match[0]
        try:
            return _spelt(values[name], spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{match[0]} cannot format {values[name]!r}: {error}.") from None

    return _PLACEHOLDER.sub(replace, template)


def names_in(text: str) -> set[str]:
    """Return the names that stand in double braces."""
    return {match[1] for match in _PLACEHOLDER.finditer(text) if match[1]}


def coarse_formats(templates: Iterable[str], space: Space) -> Iterator[str]:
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
            if count > _MOST * _SAMPLES and len(hidden) > 1:
                yield (
                    f"{placeholder} gives the program {text} for {count / _SAMPLES:.0%} of the "
                    f"range of {name}. Use more digits, as in {{{{{name}:.6e}}}}, or no format."
                )


def _spelt(value: Any, spec: str) -> str:
    """Return the value in its format. With none, a float has as many digits as fit."""
    text = format(value, spec)
    digits = 16
    while not spec and isinstance(value, float) and len(text) > _WIDEST:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text
