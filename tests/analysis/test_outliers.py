import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import nioptim as ni
from nioptim.diagnostics import findings


def run_of(values):
    table = {"x0": np.linspace(0, 1, len(values)), "value": values}
    return ni.RandomSearch([(0, 1)]).add_table(table)


@pytest.mark.parametrize(
    ("values", "outliers"),
    [
        ([1e3, 3, 1e3, 1, 1e3, 9, 1e3, 1e3, 2, 5], [0, 2, 4, 6, 7]),
        ([3, 1, 9, 2, 5, *(1e10 + np.arange(6))], [5, 6, 7, 8, 9, 10]),
        ([3, 1, 9, 2, 5, -9.9e9], [5]),
        ([3, 1, 9, 2, 5, 100], []),
        ([3, 1, 9, *np.logspace(-20, -30, 40)], []),  # it has converged on zero
        (-np.array([0.003, 0.001, 0.009, 0.002, 0.005, *np.linspace(0.9, 1, 9)]), []),  # on a peak
    ],
)
def test_which_values_are_outliers(values, outliers):
    assert findings(run_of(values)).outliers == outliers


def test_a_best_that_is_far_out_is_warned_of_until_it_is_retracted():
    opt = run_of([3, 1, 9, 2, 5, -9.9e9])
    assert "best trial is far outside the others: value is -9.9e+09 in trial 5" in str(
        findings(opt)
    )
    assert not findings(opt.retract(findings(opt).outliers)).warnings


def test_the_report_names_the_outliers_and_draws_without_them():
    page = ni.report(run_of([1e10, 3, 1e10, 1, 1e10, 4, 1e10, 2, 5]))
    assert "value is 1e+10 in 4 trials (0, 2, 4, 6)" in page
    progress = json.loads(re.search(r'id="state"[^>]*>(.*?)</script>', page)[1])["progress"]
    assert progress["outliers"] == [0, 2, 4, 6]
    assert progress["scale"] == {"range": [1, 5], "log": False}


def test_an_outlier_on_the_front_does_not_flatten_its_progress():
    opt = ni.RandomSearch([(0, 1)], direction=["minimize"] * 2, max_evals=40)
    for trial in opt.ask(40):
        f = (trial.id % 5 + 1) * (2 - trial.id / 40)
        opt.tell(trial, [1e10, 0] if trial.id == 7 else [f, 6 - trial.id % 5])
    found = findings(opt)
    assert (found.outliers, found.levelled_off) == ([7], False)


def test_the_plots_leave_out_the_outliers_too():
    opt = run_of([1e10, 3, 1e10, 1, 1e10, 4, 1e10, 2, 5])
    tops = [ax.dataLim.y1 for ax in (ni.plot.convergence(opt), *ni.plot.slices(opt))]
    plt.close("all")
    assert tops == [3, 5]
