"""A stored search goes on with equal data and the same code, and with nothing else."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import nioptim as ni

X = np.arange(60.0).reshape(20, 3) % 7
Y = X @ [1, -2, 0.5]
ALPHAS = [0.1, 1, 10, 100, 1000]


@pytest.fixture
def search(tmp_path):
    def make(n_iter, estimator=None, name="alpha", **params):
        options = {"n_iter": n_iter, "cv": 2, "random_state": 0, "storage": tmp_path / "search.db"}
        options |= {"optimizer": "randomsearch"} | params
        return ni.NatureSearchCV(estimator or Ridge(), {name: ALPHAS}, **options)

    return make


def after(step):
    return {"estimator": Pipeline([("first", step), ("model", Ridge())]), "name": "model__alpha"}


def shifted(by):
    return lambda model, X, y: model.score(X, y) + by


class Leaves(RandomForestRegressor):
    def transform(self, X):
        return self.apply(X)


def frozen_forest(seed):
    return after(FrozenEstimator(Leaves(2, random_state=0).fit(X, np.roll(Y, seed))))


EDITS = {
    "a lambda": lambda edited: {
        "scoring": (lambda m, X, y: 0.0) if edited else lambda m, X, y: 1.0
    },
    "a closure": lambda edited: {"scoring": shifted(edited)},
    "a metric": lambda edited: {
        "scoring": make_scorer((lambda y, p: 0.0) if edited else lambda y, p: 1.0)
    },
    "a step": lambda edited: after(FunctionTransformer((lambda X: -X) if edited else lambda X: X)),
    "a frozen scaler": lambda edited: after(FrozenEstimator(StandardScaler().fit(X + edited))),
    "a frozen forest": frozen_forest,
}


@pytest.mark.parametrize("edit", EDITS)
def test_edited_code_is_refused_until_it_is_declared(edit, search):
    path = search(2, **EDITS[edit](0)).fit(X, Y).storage
    assert len(search(3, **EDITS[edit](0)).fit(X, Y).cv_results_["params"]) == 3
    with pytest.raises(ni.StorageError, match="same_model=True"):
        search(4, **EDITS[edit](1)).fit(X, Y)
    ni.load(path).revise(same_model=True)
    assert len(search(4, **EDITS[edit](1)).fit(X, Y).cv_results_["params"]) == 4


class Stopper:
    """Like LightGBM's callbacks, it has settings and remembers what it has seen."""

    def __init__(self, rounds):
        self.rounds, self.seen = rounds, []


class WithCallbacks(Ridge):
    def fit(self, X, y, callbacks=()):
        for callback in callbacks:
            callback.seen.append(len(X))
        return super().fit(X, y)


def unsorted(matrix):
    flipped = sparse.csr_matrix(matrix[:, ::-1])
    return sparse.csr_matrix((flipped.data, 2 - flipped.indices, flipped.indptr), matrix.shape)


def frame(array):
    columns = pd.DataFrame({"a": array[:, 0]})
    return columns.assign(b=array[:, 1], c=array[:, 2])


@pytest.mark.parametrize(
    ("before", "again"),
    [
        (np.copy, np.asfortranarray),
        (unsorted, sparse.csr_matrix),
        (frame, lambda X: frame(X).copy()),
    ],
)
def test_equal_data_resume_and_other_data_do_not(before, again, search):
    search(2).fit(before(X), Y)
    assert search(3).fit(again(X), Y).optimizer_.n_evals_ == 3
    other = X.copy()
    other[7, 1] += 0.001
    with pytest.raises(ni.StorageError, match="a change of data"):
        search(4).fit(again(other), Y)


def test_a_used_callback_is_the_same_and_one_with_other_settings_is_not(search):
    search, callbacks = partial(search, estimator=WithCallbacks()), [Stopper(5)]
    search(2).fit(X, Y, callbacks=callbacks)
    assert search(3).fit(X, Y, callbacks=callbacks).optimizer_.n_evals_ == 3
    with pytest.raises(ni.StorageError, match="a change of data"):
        search(4).fit(X, Y, callbacks=[Stopper(50)])


@pytest.mark.filterwarnings("ignore:One or more of the test scores")  # an added one has only r2
@pytest.mark.parametrize("scoring", [{}, {"scoring": ["r2", "explained_variance"], "refit": "r2"}])
def test_a_retraction_and_an_added_candidate_are_honoured(scoring, search):
    first = search(3, **scoring).fit(X, Y)
    first.optimizer_.retract(first.best_index_)
    second = search(3, **scoring).fit(X, Y)
    assert first.best_params_ not in second.cv_results_["params"]
    assert second.best_score_ == second.optimizer_.best_value_ < first.best_score_
    second.optimizer_.add({"alpha": 1000}, 2.0)
    third = search(3, **scoring).fit(X, Y)
    assert (third.best_params_, third.best_score_) == ({"alpha": 1000}, 2)
    assert third.best_estimator_.alpha == 1000


def test_an_edited_choice_or_column_selector_is_refused(tmp_path):
    def fit(function, pattern):
        columns = make_column_transformer((FunctionTransformer(), make_column_selector(pattern)))
        model = Pipeline([("first", columns), ("model", Ridge())])
        space = {"first__functiontransformer__func": [function], "model__alpha": ALPHAS}
        search = ni.NatureSearchCV(model, space, n_iter=2, cv=2, storage=tmp_path / "s.db")
        return search.fit(pd.DataFrame(X, columns=[*"abc"]), Y)

    def scaled(by):
        return lambda X: X * by

    assert fit(scaled(2), "a|b").best_score_ == fit(scaled(2), "a|b").best_score_
    for edited in ((scaled(3), "a|b"), (scaled(2), "a")):
        with pytest.raises(ni.StorageError, match="The model has changed"):
            fit(*edited)


def test_the_fits_that_format_4_kept_in_notes_are_read(root, tmp_path):
    path = shutil.copy(root / "tests/storage/formats/v4-studies/search.db", tmp_path)
    opt = ni.load(path)
    scores = [
        np.mean([fit["test_scores"] for fit in each.details["fits"]])
        for each in opt._run.trials.remarks.values()
    ]
    np.testing.assert_allclose(scores, opt.history_["value"])
    assert list(opt.notes_) == [2] and "'alpha' parameter" in opt.notes_[2]
