import math

import pytest

from nioptim.space.region._formula import Formula, Rule, check_formulas, derive

VALUES = {"a": 3, "b": 0.5, "\N{MICRO SIGN}": 2.0}


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("-a ** 2 / b + 7 % 4 - 7 // 2", -18),
        ("sqrt(a) * cos(pi * b / 2) + atan2(1, a)", math.sqrt(1.5) + math.atan2(1, 3)),
        ("max(a, b, 4) + abs(-b) + log(e)", 5.5),
        ("(0 < b < 1) + (a == 3) + (a != 3)", 2),
        ("2 * \N{MICRO SIGN}\n + 1e-1", 4.1),
        ("a / 0", math.inf),
        ("a ** 9 ** 9", math.inf),
    ],
)
def test_arithmetic(text, number):
    assert Formula(text, VALUES)(VALUES) == pytest.approx(number)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + c", "'c' is not the name of a number"),
        ("__import__('os').getcwd()", "not allowed"),
        ("open(a)", "no function 'open'"),
        ("a.real", "Attribute is not allowed"),
        ("[a][0]", "not allowed"),
        ("'a' * 9", "not allowed"),
        ("a if b else 1", "not allowed"),
        ("max(a, key=b)", "not allowed"),
        ("sqrt(a, b)", "takes 1"),
        ("a ^ 2", r"\*\*"),
        ("a +", "cannot be read"),
        ("9**9**9", "not a finite number"),
        ("9" * 999, "not a finite number"),
        ("-" * 1900 + "a", "nested"),
        ("(" * 900 + "a" + ")" * 900, "nested"),
        ("a + " * 10**6 + "a", "longer"),
        (3, "is text"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text, VALUES)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a <= 3", True),
        ("a < 3", False),
        ("4 > a > b", True),
        ("a == 6 * b", True),
        ("b >= a", False),
    ],
)
def test_rules(text, holds):
    assert (max(Rule(text, VALUES).margins(VALUES, 1e-10)) <= 0) == holds


def test_formulas_may_use_each_other_but_not_themselves():
    assert derive({"y": "2 * z", "z": "a + 1", "w": "gone"}, VALUES) == {"z": 4, "y": 8}
    with pytest.raises(ValueError, match="rests on itself"):
        check_formulas({"y": "z", "z": "y"}, VALUES)
