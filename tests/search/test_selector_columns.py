"""The selector's fixed and grouped columns, its weights, and what it transforms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

import nioptim as ni

X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 6)), columns=list("abcdef"))
y = 3 * X["b"] + X["e"]


def selector(estimator=None, **params):
    params = {"cv": 2, "random_state": 0} | params
    return ni.NatureFeatureSelector(estimator or LinearRegression(), **params)


def subsets(fitted):
    return sorted("".join(X.columns[mask]) for mask in fitted.cv_results_["support"])


class Unweighted(LinearRegression):
    def score(self, X, y):
        return super().score(X, y)


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
@pytest.mark.parametrize(
    ("model", "scoring"), [(LinearRegression, None), (LinearRegression, "r2"), (Unweighted, None)]
)
def test_weights_are_used_as_in_a_grid_search(model, scoring):
    weights = np.where(np.arange(30) % 3, 0.01, 1)
    target, table = np.where(weights == 1, X["a"], X["b"]), X[["a", "b"]]
    found = selector(model(), scoring=scoring, max_features=1)
    results = found.fit(table, target, sample_weight=weights).cv_results_
    for mask, score in zip(results["support"], results["mean_test_score"]):
        grid = GridSearchCV(model(), {}, cv=2, scoring=scoring)
        assert score == pytest.approx(
            grid.fit(table.loc[:, mask], target, sample_weight=weights).best_score_
        )


@pytest.mark.parametrize("column", [pd.date_range("2020", periods=30), np.nan])
def test_a_column_that_is_left_out_may_hold_anything(column):
    table = X[["a", "b"]].assign(a=column)
    found = selector(DummyRegressor(), fixed_features=["b"], max_features=1).fit(table, y)
    found.estimator = LinearRegression()  # whose tags allow no NaN
    assert found.transform(table).dtype == float
    np.testing.assert_array_equal(found.transform(table), X[["b"]])
    pd.testing.assert_frame_equal(found.set_output(transform="pandas").transform(table), X[["b"]])
    with pytest.raises(ValueError, match="feature names should match"):
        found.transform(table[["b", "a"]])


def test_the_kept_columns_have_the_type_that_all_share():
    table = X[["a"]].assign(flag=X["b"] > 0)
    found = selector(fixed_features=["flag"], max_features=1).fit(table, y)
    assert found.transform(table).dtype == float


@pytest.mark.parametrize(
    ("params", "expected", "best"),
    [
        ({"feature_groups": [["a", "b"], [5, 2, 3]], "max_features": 1}, "ab cdf e", "ab"),
        ({"fixed_features": ["a", 2, 3, "f"]}, "abcdef abcdf acdef acdf", "abcdef"),
        (
            {"fixed_features": ["f"], "feature_groups": [X.columns[[0, 5]]], "max_features": 2},
            "abf acf adf aef af",
            "abf",
        ),
    ],
)
def test_every_subset_has_the_fixed_columns_and_whole_groups(params, expected, best):
    found = pickle.loads(pickle.dumps(selector(**params).fit(X, y)))
    assert subsets(found) == expected.split()
    assert ("".join(found.get_feature_names_out()), found.n_features_) == (best, len(best))


@pytest.mark.parametrize("optimizer", [None, ni.RandomSearch])
def test_a_search_that_cannot_try_them_all_keeps_them_too(optimizer):
    params = {"fixed_features": [0], "feature_groups": [[1, 3]], "optimizer": optimizer}
    tried = subsets(selector(n_iter=10, **params).fit(X.to_numpy(), y))
    assert len(set(tried)) == 10
    assert all("a" in subset and ("b" in subset) == ("d" in subset) for subset in tried)


def test_a_stored_selection_refuses_other_fixed_columns(tmp_path):
    found = selector(fixed_features=["a"], max_features=1, storage=tmp_path / "run.db").fit(X, y)
    with pytest.raises(ni.StorageError, match="fixed_features"):
        found.set_params(fixed_features=["b"]).fit(X, y)


def test_the_optimizers_limits_hold():
    optimizer = ni.RandomSearch(limits={"score": (None, 0.99)})
    found = selector(optimizer=optimizer).fit(X[["b", "e"]], y)
    assert found.get_feature_names_out().tolist() == ["b"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"fixed_features": ["z"]}, "'z' is neither"),
        ({"fixed_features": [6]}, "6 is neither"),
        ({"fixed_features": [True, False]}, "True is neither"),
        ({"fixed_features": "ab"}, "must be a list"),
        ({"feature_groups": ["a", "b"]}, "Each of feature_groups must be a list"),
        ({"feature_groups": [["a", "b"], [1, 2]]}, "'b' is in two"),
        ({"fixed_features": [0, 1], "max_features": 1}, "count the 2 fixed_features"),
    ],
)
def test_bad_columns_are_refused(params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        selector(**params).fit(X, y)
