"""What users of scipy and scikit-learn are in the habit of writing."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import joblib
import numpy as np
import pytest
import sklearn
from scipy import optimize, stats
from sklearn.datasets import make_regression
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import nioptim as ni
from nioptim.space.region._formula import Formula

X, Y = make_regression(40, 5, n_informative=2, noise=1, random_state=0)


@pytest.mark.parametrize("form", ["plain", "dict", "object"])
def test_a_constraint_may_reuse_its_array(form):
    buffer = np.zeros(1)

    def g(x):
        buffer[0] = (1 - x.sum()) * (-1 if form != "dict" else 1)
        return buffer

    forms = {"dict": {"type": "ineq", "fun": g}, "object": optimize.NonlinearConstraint(g, -9, 0)}
    options = {"method": "de", "max_evals": 200, "random_state": 0}
    result = ni.minimize(
        lambda x: -x.sum(), [(0, 1)] * 3, constraints=forms.get(form, g), **options
    )
    assert 0.9 < result.x.sum() <= 1


def test_so_may_an_objective_on_a_thread_or_in_a_problem():
    own = threading.local()

    def f(x):
        buffer = vars(own).setdefault("buffer", np.zeros(2))
        buffer[:] = x[0], 1 - x[0]
        return buffer

    opt = ni.RandomSearch([(0, 1)], direction=["minimize"] * 2, max_evals=40, n_jobs=4)
    with ThreadPoolExecutor(1) as pool:
        history = opt.fit(f, executor=pool).history_
    assert history["value_0"].tolist() == history["x0"].tolist()
    problem = ni.problems.Problem(f, [(0, 1)], direction=["minimize"] * 2)
    assert problem(np.array([[0.0], [1.0]])).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("objective", "dim", "direction"),
    [
        (optimize.rosen, 4, "minimize"),
        (lambda x: [x[:, 0], x[:, 1], -x[:, 0], -x[:, 1]], 2, ["minimize"] * 4),
        (lambda x: ni.Outcome(x[:, 0], [x[:, 0] - n for n in range(4)]), 2, "minimize"),
    ],
)
def test_a_column_for_each_point_is_refused_even_in_a_square_batch(objective, dim, direction):
    opt = ni.RandomSearch([(-2, 2)] * dim, direction=direction, population_size=4, max_evals=12)
    with pytest.raises(ValueError, match=r"a row for each point|need the shape"):
        opt.fit(objective, vectorized=True)


def test_a_square_batch_of_rows_gives_the_same_history():
    serial, batched = (
        ni.DE([(-2, 2)] * 4, population_size=4, max_evals=12, random_state=0)
        .fit(lambda x: optimize.rosen(x.T), vectorized=vectorized)
        .history_["value"]
        for vectorized in (False, True)
    )
    assert batched == pytest.approx(serial)


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ([ni.Real(0, 1)] * 10, "its own name"),
        ([None, ni.Integer(2, 8)], "use when"),
        ((1e-3, 1e3, "log-uniform"), r"nioptim.Real\(0.001, 1000.0, log=True\)"),
    ],
)
def test_ranges_are_not_taken_for_choices(spec, advice):
    with pytest.raises(ValueError, match=advice):
        ni.DE({"alpha": spec}).ask()
    with pytest.raises(ValueError, match=advice):
        ni.NatureSearchCV(Ridge(), {"alpha": spec}).fit(X, Y)


def test_workers_have_scikit_learns_settings():
    opt = ni.RandomSearch([(0, 1)], max_evals=4, n_jobs=2)
    with sklearn.config_context(working_memory=7), joblib.parallel_config("threading"):
        opt.fit(lambda x: sklearn.get_config()["working_memory"])
    assert opt.history_["value"].tolist() == [7] * 4


def test_scipys_spellings_work():
    options = {"method": "de", "max_evals": 30, "constraints": optimize.Bounds(0.5, 1)}
    assert ni.minimize(lambda x, a, b: x[0] + a * b, [(0, 1)], args=[1, 2], **options).fun >= 2.5
    assert ni.minimize(lambda x, both: sum(both), [(0, 1)], args=[1, 2], **options).fun == 3
    assert Formula("2 * lambda + in", ["lambda", "in"])({"lambda": 3, "in": 1}) == 7


def test_a_searchs_budget_is_n_iter():
    with pytest.raises(ValueError, match="Set n_iter=5"):
        ni.NatureSearchCV(Ridge(), {"alpha": [1, 2]}, optimizer=ni.Auto(max_evals=5)).fit(X, Y)


@pytest.mark.parametrize("others", [[], [{"fit_intercept": [False]}]])
def test_a_stored_search_goes_on_with_a_wider_range(tmp_path, others):
    def search(high, n_iter, data=X):
        ranges = [{"alpha": stats.loguniform(1e-3, high), "solver": ["svd", "lsqr"]}, *others]
        options = {"optimizer": "auto", "cv": 2, "storage": tmp_path / "s.db", "random_state": 0}
        return ni.NatureSearchCV(Ridge(), ranges, n_iter=n_iter, **options).fit(data, Y)

    first = search(1, 4).cv_results_
    with pytest.raises(ni.StorageError, match="a change of data"):
        search(1e4, 12, 2 * X)
    later = search(1e4, 12).cv_results_
    assert (later["params"][:4], len(later["params"])) == (first["params"], 12)
    assert later["mean_fit_time"][:4].tolist() == first["mean_fit_time"].tolist()
    assert max(params.get("alpha", 0) for params in later["params"]) > 1


def test_a_wider_range_keeps_the_current_parameters_as_they_were(tmp_path):
    def search(alphas):
        options = {
            "cv": 2,
            "storage": tmp_path / "s.db",
            "try_current": True,
            "n_iter": len(alphas) + 1,
        }
        return ni.NatureSearchCV(Ridge(alpha=0.01), {"alpha": alphas}, **options).fit(X, Y)

    assert search([50, 90]).best_params_ == search([50, 70, 90]).best_params_ == {"alpha": 0.01}


def test_a_stored_score_for_1_is_none_for_1_point_0(tmp_path):
    def search(*shares):
        options = {"n_iter": len(shares), "cv": 2, "storage": tmp_path / "s.db"}
        tree = DecisionTreeRegressor(random_state=0)
        return ni.NatureSearchCV(tree, {"max_features": list(shares)}, **options).fit(X, Y)

    search(1)
    with pytest.raises(ni.StorageError, match="List both"):
        search(1.0)
    assert repr(search(1.0, 1).cv_results_["params"]) == repr(
        [{"max_features": n} for n in (1, 1.0)]
    )


def test_a_run_goes_on_while_another_program_holds_it_in_wal_mode(tmp_path):
    def fit(budget):
        return ni.DE([(0, 1)], max_evals=budget, storage=tmp_path / "run.db").fit(sum)

    fit(4)
    with closing(sqlite3.connect(tmp_path / "run.db")) as browser:
        assert browser.execute("PRAGMA journal_mode = WAL").fetchone() == ("wal",)
        browser.execute("SELECT * FROM trials").fetchall()
        assert fit(8).n_evals_ == 8


def test_the_selectors_scorer_gets_the_model_and_the_subset():
    def score(model, X, y):
        assert (type(model), len(model.coef_)) == (Ridge, X.shape[1])
        return model.score(X, y) - 0.05 * X.shape[1]

    selector = ni.NatureFeatureSelector(Ridge(), scoring=score, cv=2, error_score="raise")
    assert selector.fit(X, Y).n_features_ == 2


class Validated(Ridge):
    def fit(self, X, y, eval_set=None, X_val=None, feature_weights=None):
        assert (X_val if eval_set is None else eval_set[0][0]).shape == (7, X.shape[1])
        return super().fit(X, y)


def test_data_for_validation_are_cut_to_the_subset():
    selector = ni.NatureFeatureSelector(Validated(), n_iter=6, cv=2, error_score="raise")
    for params in ({"eval_set": [(X[:7], Y[:7])]}, {"X_val": X[:7]}):
        assert selector.fit(X, Y, **params).cv_results_["n_features"].min() < 5
    with pytest.raises(ValueError, match="feature_weights goes by all the columns"):
        selector.fit(X, Y, feature_weights=np.ones(5))


def test_polars_columns_keep_their_types():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"a": X[:, 0], "n": range(40), "kind": ["p", "q"] * 20})
    selector = ni.NatureFeatureSelector(DummyRegressor(), min_features=3, cv=2)
    kept = selector.set_output(transform="polars").fit_transform(frame, Y)
    assert kept.schema == frame.schema
