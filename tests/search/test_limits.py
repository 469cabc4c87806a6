"""The limits and the time that a search's optimiser is given."""

import time

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

import nioptim as ni

X, y = np.zeros((4, 1)), np.zeros(4)
SCORERS = {
    "recall": lambda model, X, y: 1 - model.cut / 10,
    "precision": lambda model, X, y: model.cut / 10,
    "evenness": lambda model, X, y: -abs(model.cut - 7.2),
}


class Model(BaseEstimator):
    def __init__(self, cut=0):
        self.cut = cut

    def fit(self, X, y):
        return self


def search(limits=None, model=Model, max_time=None, **params):
    optimizer = ni.RandomSearch(limits=limits, max_time=max_time, population_size=5)
    params = {"scoring": SCORERS, "refit": "recall", "n_iter": 5, "random_state": 0} | params
    cuts = {"cut": [1, 5, 6, 7, 9]}
    return ni.NatureSearchCV(model(), cuts, optimizer=optimizer, cv=2, **params).fit(X, y)


def all_scores(model, X, y):
    return {name: scorer(model, X, y) for name, scorer in SCORERS.items()}


@pytest.mark.parametrize(
    ("params", "cut"),
    [
        ({}, 6),
        ({"scoring": all_scores}, 6),
        ({"metric": "evenness"}, 6),
        ({"metric": ["recall", "evenness"], "refit": "recall"}, 6),
        ({"metric": "recall", "refit": lambda results: int(results["param_cut"].argmin())}, 1),
    ],
)
def test_the_best_is_within_the_limits(params, cut):
    found = search({"precision": (0.6, None)}, **params)
    assert (found.best_params_, found.best_estimator_.cut) == ({"cut": cut}, cut)
    assert sorted(found.cv_results_["param_cut"][found.cv_results_["feasible"]]) == [6, 7, 9]


def test_one_scorer_and_the_times_can_be_limited():
    limits = {"score": (None, 0.45), "fit_time": (None, 1e3)}
    assert search(limits, scoring=SCORERS["recall"], refit=False).best_score_ == 0.4


def test_a_finished_search_is_reopened_within_its_limits(tmp_path):
    for _ in range(2):
        found = search({"precision": (0.6, None)}, storage=tmp_path / "search.db")
        assert (found.best_params_, found.best_score_) == ({"cut": 6}, 0.4)


@pytest.mark.parametrize("metric", [None, ["recall", "evenness"]])
def test_limits_that_none_meets_give_the_nearest_and_a_warning(metric):
    with pytest.warns(ConvergenceWarning, match="No candidate meets the limits"):
        assert search({"precision": (0.95, None)}, metric=metric).best_params_ == {"cut": 9}


@pytest.mark.parametrize("scoring", [SCORERS, all_scores, SCORERS["recall"]])
def test_a_limit_on_no_scorer_is_refused(scoring):
    with pytest.raises(ValueError, match=r"limits must be one of .*, not 'f1'"):
        search({"f1": (0.6, None)}, scoring=scoring)


def test_no_candidate_starts_after_max_time(monkeypatch, tmp_path):
    fitted, real_time = [], time.time

    class Slow(Model):
        def fit(self, X, y):
            fitted.append(self.cut)
            return self

    monkeypatch.setattr(time, "time", lambda: real_time() + 1000 * len(fitted))
    params = {"model": Slow, "refit": False, "metric": "recall", "storage": tmp_path / "search.db"}
    stopped = search(max_time=3500, **params)
    assert (len(fitted), stopped.optimizer_.stop_reason_) == (4, "max_time")
    assert stopped.cv_results_["param_cut"].tolist() == fitted[::2]
    assert search(**params).cv_results_["param_cut"].tolist() == fitted[::2]
    assert len(fitted) == 10
