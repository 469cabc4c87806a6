"""Finds the value and the constraints in what a program wrote."""

import re
from collections.abc import Sequence

from ...core._text import parse_number
from ...core._trial import Outcome


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None
    if compiled.groups != 1:
        raise ValueError(
            f"The pattern {pattern!r} needs one group around the number, as in 'drag = (\\S+)'."
        )
    return compiled


def read_outcome(
    text: str, value: re.Pattern[str] | None, constraints: Sequence[re.Pattern[str]]
) -> Outcome:
    """Raise ValueError, with the reason, if the numbers are not there."""
    text = "\n".join(text.splitlines())
    if value is not None:
        return Outcome(_find(value, text), [_find(pattern, text) for pattern in constraints])
    line = text.rstrip(" \t\n\x1a").rpartition("\n")[2].strip()
    if re.search(r"\d,\d", line) and "." not in line:
        raise ValueError(f"the commas in {line[:200]!r} may be decimal; separate numbers by spaces")
    numbers = [parse_number(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    if None in numbers:
        raise ValueError(f"its last line is not a list of numbers: {line[:200]!r}")
    return Outcome(numbers[0], numbers[1:])


def _find(pattern: re.Pattern[str], text: str) -> float:
    matches = pattern.findall(text)
    if not matches:
        raise ValueError(f"nothing matches {pattern.pattern!r}")
    number = parse_number(matches[-1])  # a solver's last word is its converged one
    if number is None:
        raise ValueError(f"{matches[-1][:200]!r}, found by {pattern.pattern!r}, is not a number")
    return number
