"""Conditions that name a range of another variable's values."""

import pytest
from scipy import stats

import nioptim as ni


def space(parent, when):
    return {"n": parent, "gap": ni.Categorical([1.0], when={"n": when})}


def values_with_a_gap(parent, when):
    trials = ni.RandomSearch(space(parent, when), random_state=0).ask(20)
    return sorted(trial.x["n"] for trial in trials if "gap" in trial.x)


@pytest.mark.parametrize(
    ("parent", "when", "expected"),
    [
        (ni.Integer(1, 6), ni.Integer(2, 5), [2, 3, 4, 5]),
        (stats.randint(1, 7), ni.Integer(2, 4), [2, 3, 4]),
        ([8, 16, None, 32, 64], ni.Integer(10, 32), [16, 32]),
        (ni.Real(0, 0.5, step=0.1), ni.Real(0.1, 0.3), [0.1, 0.2, 0.3]),
        (ni.Integer(1, 6), [2, 5], [2, 5]),
        (ni.Integer(1, 6), (2, 3), [2, 3]),  # a range would be the same, so there is no warning
    ],
)
def test_the_values_that_a_condition_takes_in(parent, when, expected):
    assert values_with_a_gap(parent, when) == expected


def test_a_pair_is_two_values_and_says_so():
    with pytest.warns(UserWarning, match=r"'gap'.*just those two.*Integer\(2, 5\) for the range"):
        assert values_with_a_gap(ni.Integer(1, 6), (2, 5)) == [2, 5]


@pytest.mark.parametrize(
    ("parent", "when", "message"),
    [
        ([8, 16], ni.Integer(9, 15), "allows no value"),
        (ni.Integer(1, 6), ni.Integer(5, 2), "above high"),
        (ni.Integer(1, 6), ni.Integer(5, 7), "7 is not one of the values"),
        (ni.Integer(0, 10**12), ni.Integer(1, 10**12), "may hold 10,000 values"),
    ],
)
def test_a_bad_range_is_refused(parent, when, message):
    with pytest.raises(ValueError, match=f"'gap'.*{message}"):
        values_with_a_gap(parent, when)


def test_a_range_is_stored_and_outlives_a_narrowing(tmp_path):
    when = ni.Integer(2, 5)
    opt = ni.RandomSearch(space(ni.Integer(1, 6), when), storage=tmp_path / "run.db")
    opt.fit(lambda x: -x["n"]).revise(space=space(ni.Integer(1, 4), when))
    assert ni.load(tmp_path / "run.db").best_x_ == {"n": 4, "gap": 1.0}
