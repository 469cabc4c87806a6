import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.cluster import KMeans
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import nioptim as ni
from nioptim.space._subsets import Subsets

X = np.random.default_rng(0).standard_normal((48, 12))
Y = X[:, 3] - 2 * X[:, 7]


def select(estimator=None, **params):
    params = {"n_iter": 24, "cv": 2, "random_state": 0} | params
    return ni.NatureFeatureSelector(
        LinearRegression() if estimator is None else estimator, **params
    )


class Watcher(RegressorMixin, BaseEstimator):
    """It scores the same on every subset, and notes what it is fitted to."""

    seen = []  # noqa: RUF012

    def fit(self, X, y, sample_weight=None):
        self.seen.append((X.shape[1], sample_weight is not None))
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.zeros(X.shape[0])


@pytest.fixture
def seen():
    Watcher.seen.clear()
    return Watcher.seen


def test_it_finds_the_columns_and_the_smaller_subset_wins():
    selector = pickle.loads(pickle.dumps(select().fit(X, Y)))
    assert selector.get_support(indices=True).tolist() == [3, 7]
    results, sizes = selector.cv_results_, selector.best_by_size_
    assert len({mask.tobytes() for mask in results["support"]}) == 24
    for size, score, index in zip(*sizes.values()):
        assert results["n_features"][index] == size
        assert score == results["mean_test_score"][results["n_features"] == size].max()


def test_it_finds_columns_that_help_only_together():
    wide = np.random.default_rng(0).standard_normal((400, 20))
    tree = DecisionTreeClassifier(random_state=0)
    selector = select(tree).fit(wide, wide[:, 4] * wide[:, 15] > 0)
    assert (selector.support_[[4, 15]].all(), selector.n_features_ < 5) == (True, True)


@pytest.mark.parametrize("optimizer", [None, "auto", "alo", ni.AOA(unbiased=False), "ga"], ids=str)
def test_every_subset_of_two_thousand_columns_has_an_allowed_size(optimizer, seen):
    wide = np.random.default_rng(0).standard_normal((20, 2000))
    selector = select(Watcher(), optimizer=optimizer, n_iter=8, min_features=2, max_features=50)
    selector.fit(wide, wide[:, 0])
    sizes = [size for size, _ in seen]
    assert (len(sizes), min(sizes) >= 2, max(sizes) <= 50) == (16, True, True)
    assert selector.n_features_ == min(sizes)


def test_when_no_column_helps_one_is_kept():
    selector = select(DummyClassifier()).fit(X[:, :4], Y > 0)
    assert (len(selector.cv_results_["support"]), selector.support_.sum()) == (15, 1)
    scores = cross_val_score(DummyClassifier(), X[:, :4][:, selector.support_], Y > 0, cv=2)
    assert selector.best_score_ == scores.mean()


def test_each_subset_has_its_number():
    subsets = Subsets(list("abcde"), 2, 3)
    masks = {tuple(subsets.nth(index)) for index in range(subsets.size)}
    assert (len(masks), set(map(sum, masks))) == (20, {2, 3})


def test_a_pipeline_keeps_pandas_names_gaps_and_text():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl")).assign(kind=np.where(Y > 0, "up", "down"))
    frame.iloc[::9, 0] = np.nan
    columns = make_column_transformer(
        (SimpleImputer(), make_column_selector(dtype_include="number")),
        (OneHotEncoder(), make_column_selector(dtype_exclude="number")),
    )
    model = make_pipeline(columns, LinearRegression())
    pipeline = make_pipeline(select(model, n_iter=12), model).set_output(transform="default")
    pipeline[0].set_output(transform="pandas")
    pipeline.fit(frame, X[:, 1] + 5 * (Y > 0))
    assert pipeline[0].get_feature_names_out().tolist() == ["b", "kind"]


def test_an_estimator_without_targets():
    X = np.random.default_rng(0).random((20, 10))
    assert ni.NatureFeatureSelector(KMeans(2), n_iter=4, cv=2).fit(X).n_features_ >= 1


def test_sparse_input():
    table = sparse.coo_matrix(X)
    selector = select(Ridge(1e-9, solver="lsqr", tol=1e-12), max_features=2).fit(table, Y)
    np.testing.assert_array_equal(selector.transform(table).toarray(), X[:, [3, 7]])


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_arrive(routing, seen):
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Watcher()
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        selector = select(model, n_iter=3, cv=GroupKFold(3), optimizer="ga")
        selector.fit(X, Y, groups=np.arange(48) % 3, sample_weight=np.ones(48))
    assert [weighted for _, weighted in seen] == [True] * 9


def test_a_stored_selection_resumes(tmp_path, seen):
    selector = select(Watcher(), n_iter=16, storage=tmp_path / "columns.db").fit(X, Y)
    first = selector.cv_results_["support"]
    selector.set_params(n_iter=20).fit(X, Y)
    np.testing.assert_array_equal(selector.cv_results_["support"][:16], first)
    assert len(seen) == 40
    with pytest.raises(ni.StorageError, match="max_features"):
        selector.set_params(max_features=3).fit(X, Y)


@pytest.mark.parametrize(
    "params", [{"min_features": 0}, {"min_features": 13}, {"max_features": 0}, {"scoring": ["r2"]}]
)
def test_mistakes_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        select(**params).fit(X, Y)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([select(LogisticRegression(), n_iter=2, error_score="raise")])
def test_scikit_learn_checks(estimator, check):
    if "estimator_sparse" in check.func.__name__:  # ten formats, all CSR by the time of the search
        estimator = clone(estimator).set_params(optimizer="ga")
    check(estimator)
