import math
import operator
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nioptim.space.region._formula import Formula

VALUES = {"a": 3.0, "b": -0.5}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "max": max, "min": min}


def combine(parts):
    (left, x), sign, (right, y) = parts
    text = f"{sign}({left}, {right})" if sign.isalpha() else f"({left} {sign} {right})"
    return text, OPERATORS[sign](x, y)


LEAVES = st.sampled_from([*VALUES.items(), ("pi", math.pi), ("2", 2.0), ("1e-3", 0.001)])
SIGNS = st.sampled_from(list(OPERATORS))
PIECES = [*"ab19.e+-*/%<=(), \n'\\\0\u00b5\u00b2", "**", "sqrt(", "max(", "1j", "not ", "_"]


@given(st.recursive(LEAVES, lambda part: st.tuples(part, SIGNS, part).map(combine), max_leaves=8))
def test_a_formula_gives_its_value(case):
    text, value = case
    assert Formula(text, VALUES)(VALUES) == pytest.approx(value)


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), min_size=10))
@example(["a - b - 1", "a / 9 / b", "a ** 1 ** 9", "-a % 9", "1 < a < 9", "max(a, 9)"])
def test_any_text_gives_what_python_would_or_an_error(texts):
    for text in texts:
        try:
            value = Formula(text, VALUES)(VALUES)
        except ValueError:
            assert not re.fullmatch(r"[ab19]( [-+*/] [ab19])*", text)
            continue
        names = VALUES | {"e": math.e, "sqrt": math.sqrt, "max": max}
        if math.isfinite(value) and not re.search(r"\*\* *\d{3}", text):
            assert value == pytest.approx(float(eval(" ".join(text.split()), names)))


def test_a_long_sum_is_not_deep():
    assert Formula(" + ".join(["a * b"] * 900), VALUES)(VALUES) == -1350
