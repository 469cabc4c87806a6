import math
import operator

import pytest
from hypothesis import given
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
def test_any_text_gives_a_number_or_an_error(texts):
    for text in texts:
        try:
            formula = Formula(text, VALUES)
        except ValueError as error:
            assert str(error).strip()
        else:
            assert formula.names <= VALUES.keys()
            assert formula(VALUES).dtype == float
