import csv
import io

import numpy as np
import pandas as pd
import pytest

import nioptim as ni
from nioptim.analysis import _statistics


def comparison(values, violations=None, direction="minimize"):
    values = np.array(values, dtype=float)
    n_problems, n_optimizers, _ = values.shape
    violations = np.zeros_like(values) if violations is None else np.array(violations, dtype=float)
    problems = [f"p{index}" for index in range(n_problems)]
    return ni.Comparison(
        list("abcd")[:n_optimizers],
        problems,
        [direction] * n_problems,
        values,
        violations,
        None,
        None,
    )


def test_compare_runs_with_equal_budgets_and_seeds(capsys):
    calls = []
    problem = ni.Problem(lambda x: calls.append(x) or x @ x, [(-1, 1)] * 2, name="mine")
    result = ni.compare(
        ["alo", ni.ALO, ni.ALO(unbiased=True)],
        [problem, "F16"],
        n_runs=3,
        max_evals=25,
        random_state=0,
        verbose=1,
    )
    assert len(calls) == 3 * 3 * 25
    assert (result.optimizers, result.problems) == (
        ["ALO", "ALO (2)", "ALO(unbiased=True)"],
        ["mine", "F16"],
    )
    np.testing.assert_array_equal(result.values[:, 0], result.values[:, 1])
    np.testing.assert_array_equal(result.curves[..., -1], result.values)
    assert len(set(result.values[0, 0])) == 3
    assert "18/18" in capsys.readouterr().err


def test_the_summary_describes_feasible_runs():
    result = comparison([[[1, 2, 6, 99], [5] * 4]], [[[0, 0, 0, 1], [1] * 4]], "maximize")
    first, second = pd.DataFrame(result.summary()).iloc[:, 2:].to_numpy()
    assert first == pytest.approx([6, 1, 3, 2, 7**0.5, 0.75])
    np.testing.assert_array_equal(second, [np.nan] * 5 + [0])


def test_rank_sum_worked_by_hand():
    # Two of the 252 ways to split ten runs are this extreme.
    apart = [[[1, 2, 3, 4, 5], [6, 7, 8, 9, 10], [1, 2, 3, 4, 5]]]
    table = comparison(apart).rank_sum()
    assert table["p_value"] == pytest.approx([2 / 252, 1])
    assert table["verdict"] == ["worse", "tie"]
    assert comparison(apart, direction="maximize").rank_sum()["verdict"][0] == "better"
    assert comparison(apart, [[[1] * 5, [0] * 5, [0] * 5]]).rank_sum("b")["verdict"] == [
        "worse",
        "better",
    ]


def test_signed_rank_worked_by_hand():
    # Only the smallest of seven differences is negative: two of 128 sign patterns, on each side.
    table = comparison([[[0] * 7, [-1, 2, 3, 4, 5, 6, 7], [0] * 7]]).signed_rank()
    assert table["p_value"] == pytest.approx([4 / 128, 1])
    assert table["verdict"] == ["worse", "tie"]


def test_friedman_worked_by_hand():
    # Six problems agree, so chi-squared is 12 on two degrees of freedom.
    table = comparison([[[3], [1], [2]]] * 6).friedman()
    assert (table["optimizer"], table["mean_rank"]) == (["b", "c", "a"], [1, 2, 3])
    assert table["friedman_p"][0] == pytest.approx(np.exp(-6))
    assert table["z"] == pytest.approx([0, 3**0.5, 12**0.5])
    assert table["significant"] == [False, False, True]
    assert comparison([[[1] * 4, [2] * 4]]).friedman()["friedman_p"][0] == pytest.approx(
        0.0455, abs=1e-4
    )


def test_friedman_prefers_less_violation():
    table = comparison([[[1], [2]]] * 3, [[[9], [1e-6]]] * 3).friedman()
    assert (table["optimizer"], table["mean_rank"]) == (["b", "a"], [1, 2])


def test_holm_against_table_20_of_the_aft_paper():
    z, p = _statistics.against_best(
        np.array([1.155172, 2.534482, 3.482758, 4.448275, 5.051724, 6]), 29
    )
    assert z[1:5] == pytest.approx([2.807449, 4.737571, 6.702785, 7.931045], abs=1e-5)
    assert p[1:3] == pytest.approx([0.004993, 2.162948e-6], rel=1e-3)
    assert _statistics.holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx(
        [0.03, 0.06, 0.06, 0.02]
    )


def test_exports_keep_text_as_text(tmp_path):
    table = ni.Table(name=["=1+1", "a|b_ <i>&", "x;@y", "-2.5"], value=[-1.5, 1 / 3, np.nan, 2])
    rows = list(csv.reader(io.StringIO(table.to_csv(tmp_path / "t.csv"))))
    assert rows[1:] == [["'=1+1", "-1.5"], ["a|b_ <i>&", repr(1 / 3)], ["x;'@y", ""], ["-2.5", "2"]]
    assert (tmp_path / "t.csv").read_text() == table.to_csv()
    assert r"| a\|b\_ \<i\>\& | 0.3333333 |" in table.to_markdown()
    assert r"a\textbar{}b\_ \textless{}i\textgreater{}\& & 0.3333333 \\" in table.to_latex()
    assert "&lt;i&gt;&amp;" in table._repr_html_()
    assert str(table).splitlines()[:2] == ["name           value", "=1+1            -1.5"]


def test_center_bias_tells_the_forms_apart():
    published, unbiased = (
        ni.center_bias(ni.AOA(unbiased=form), dim=5, max_evals=900, n_runs=1, random_state=0)
        for form in (False, True)
    )
    assert published.ratio > 1000
    assert unbiased.ratio < 10
    assert len(published.table["problem"]) == 12
