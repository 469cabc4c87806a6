import pickle
import warnings
from unittest import SkipTest

import joblib
import numpy as np
import pytest
import sklearn
from joblib.parallel import ThreadingBackend
from scipy.stats import loguniform, randint, uniform
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.datasets import load_iris, make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    ShuffleSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import estimator_checks_generator

import nioptim as ni

X, y = make_classification(60, 5, random_state=0)
X[:, 0] = np.arange(60)
FITS = []


class Probe(ClassifierMixin, BaseEstimator):
    """Scores best at a = 0.3, and logs its fits."""

    fail_first = interrupt_at = 0

    def __init__(self, a=0.5, b=None, limit=np.inf):
        self.a, self.b, self.limit = a, b, limit

    def fit(self, X, y, sample_weight=None):
        FITS.append((self.a, self.b, tuple(X[:, 0]), sample_weight))
        if len(FITS) == self.interrupt_at:
            raise KeyboardInterrupt
        if self.a > self.limit or len(FITS) <= self.fail_first:
            raise ArithmeticError("diverged")
        self.classes_ = np.unique(y)
        return self

    def score(self, X, y, sample_weight=None):
        return -((self.a - 0.3) ** 2)


@pytest.fixture(autouse=True)
def clear_log():
    FITS.clear()


def search(estimator=None, space=None, **params):
    """DE, which has generations of four here too, is quicker than the default."""
    defaults = {"optimizer": "de", "n_iter": 16, "cv": 2, "random_state": 0, "refit": False}
    params = defaults | params
    return ni.NatureSearchCV(
        estimator or Probe(), {"a": uniform(0, 1)} if space is None else space, **params
    )


def assert_same_results(first, second):
    assert first.cv_results_["params"] == second.cv_results_["params"]
    for name in ("mean_test_score", "split1_test_score", "generation"):
        np.testing.assert_array_equal(first.cv_results_[name], second.cv_results_[name])


def test_it_drops_in():
    args = (SVC(), {"C": loguniform(0.1, 10), "degree": randint(1, 4), "kernel": ("rbf", "poly")})
    ours, theirs = (
        cls(*args, n_iter=9, return_train_score=True, random_state=0).fit(X, y)
        for cls in (ni.NatureSearchCV, RandomizedSearchCV)
    )
    assert ours.cv_results_.keys() == theirs.cv_results_.keys() | {"generation"}
    assert {name for name in vars(theirs) if name.endswith("_")} <= vars(ours).keys()
    assert ours.cv_results_["generation"].tolist() == [0] * 4 + [1] * 4 + [2]
    assert ours.best_score_ == pytest.approx(cross_val_score(SVC(**ours.best_params_), X, y).mean())
    np.testing.assert_array_equal(ours.predict(X), SVC(**ours.best_params_).fit(X, y).predict(X))


@pytest.mark.parametrize(
    "optimizer", ["auto", "alo", ni.AFT, ni.CMAES(), ni.Screened(optimizer=ni.DE())]
)
def test_any_optimiser_tries_exactly_n_iter_different_candidates(optimizer):
    found = search(space={"a": np.linspace(0, 1, 41)}, optimizer=optimizer, n_iter=30).fit(X, y)
    assert len(FITS) == 60
    assert len({params["a"] for params in found.cv_results_["params"]}) == 30


@pytest.mark.parametrize(
    "choices",
    [
        [(1, 2), (3, 4)],
        [(1,), (2, 3)],
        [{"k": 1}, {"k": 2}],
        [[1], [2, 3]],
        [None, "passthrough", 1, True],
        (1, 5),
    ],
)
def test_choices_arrive_intact(choices):
    search(space={"b": choices}, n_iter=len(choices)).fit(X, y)
    assert sorted({repr(b) for _, b, *_ in FITS}) == sorted(map(repr, choices))


def test_alternatives_with_estimators_as_choices():
    scaler, svc, linear = StandardScaler(), SVC(), LogisticRegression()
    space = [
        {"model": [svc], "model__C": [1, 10], "scale": [scaler, "passthrough"]},
        {"model": [linear], "model__fit_intercept": [True, False], "scale": [scaler]},
        {"model": [svc], "model__C": [10, 100], "scale": [scaler]},
    ]
    pipeline = Pipeline([("scale", None), ("model", SVC())])
    with pytest.warns(UserWarning, match="only 7 candidates"):
        found = search(pipeline, space, optimizer="auto", refit=True).fit(X, y)
    grid = GridSearchCV(pipeline, space, cv=2).fit(X, y)
    assert all(params in grid.cv_results_["params"] for params in found.cv_results_["params"])
    assert found.best_score_ == grid.best_score_
    assert not any(hasattr(model, "n_features_in_") for model in (scaler, svc, linear))


def test_a_distribution_with_only_rvs():
    class Thirds:
        def rvs(self, random_state):
            return random_state.randint(30) / 3

    found = search(space={"a": Thirds()}, optimizer="auto").fit(X, y)
    assert found.best_params_["a"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "make_cv",
    [
        lambda: KFold(2, shuffle=True),
        lambda: ShuffleSplit(2, random_state=np.random.RandomState(0)),
        lambda: KFold(2).split(X),
    ],
)
def test_every_generation_sees_the_same_folds(make_cv):
    search(cv=make_cv()).fit(X, y)
    assert (len(FITS), len({rows for _, _, rows, _ in FITS})) == (32, 2)


@pytest.mark.parametrize(
    "scoring", [None, {"s": Probe.score}, lambda *args: {"s": Probe.score(*args)}]
)
@pytest.mark.parametrize("first_generation", [False, True])
def test_failures_are_ranked_last_with_one_warning(scoring, first_generation, monkeypatch):
    monkeypatch.setattr(Probe, "fail_first", 8 * first_generation)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = search(Probe(limit=0.6), scoring=scoring, optimizer="randomsearch").fit(X, y)
    assert [warning.category for warning in caught] == [FitFailedWarning, UserWarning]
    assert "diverged" in str(caught[0].message)
    name = "s" if scoring else "score"
    failed, ranks = (
        np.isnan(found.cv_results_[f"mean_test_{name}"]),
        found.cv_results_[f"rank_test_{name}"],
    )
    expected = [
        p["a"] > 0.6 or (first_generation and k < 4)
        for k, p in enumerate(found.cv_results_["params"])
    ]
    assert failed.tolist() == expected
    assert ranks[failed].min() > ranks[~failed].max()


def test_when_everything_fails():
    with pytest.raises(ValueError, match="All the 32 fits failed"):
        search(Probe(limit=-1)).fit(X, y)
    with pytest.raises(ArithmeticError):
        search(Probe(limit=-1), error_score="raise").fit(X, y)


@pytest.mark.parametrize(
    ("params", "message"),
    [({"space": {"z": [1, 2]}}, "Invalid parameter 'z'"), ({"scoring": lambda *_: "a"}, "number")],
)
def test_a_mistake_is_not_taken_for_a_failed_generation(params, message):
    with pytest.raises(ValueError, match=message):
        search(**params).fit(X, y)
    assert len(FITS) <= 1


def test_one_nan_score_gives_one_warning():
    with pytest.warns(UserWarning, match="non-finite") as caught:
        search(
            scoring=lambda *_: np.nan if len(FITS) == 1 else 0.5, n_iter=40, optimizer="alo"
        ).fit(X, y)
    assert len(caught) == 1


def test_the_named_metric_drives_the_search():
    scoring = {"low": lambda model, *_: -model.a, "f1": lambda model, *_: model.a}
    for params in ({"refit": "f1"}, {"metric": "f1"}):
        found = search(scoring=scoring, optimizer="auto", **params).fit(X, y)
        assert found.optimizer_.best_x_["a"] > 0.95
    FITS.clear()
    with pytest.raises(ValueError, match="must drive the search"):
        search(scoring=scoring).fit(X, y)
    assert not FITS


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_goes_where_grid_search_sends_it(routing):
    weights, groups = np.arange(1.0, 61) ** 2, np.arange(60) % 5
    with sklearn.config_context(enable_metadata_routing=routing):
        model, scorer = SVC(), make_scorer(accuracy_score)
        if routing:
            model, scorer = (
                model.set_fit_request(sample_weight=True),
                scorer.set_score_request(sample_weight=True),
            )
        shared = {"cv": GroupKFold(2), "scoring": scorer}
        ours, grid = (
            s.fit(X, y, groups=groups, sample_weight=weights).cv_results_
            for s in (
                search(model, {"C": [0.01, 1]}, n_iter=2, **shared),
                GridSearchCV(model, {"C": [0.01, 1]}, **shared),
            )
        )
    assert dict(zip(ours["param_C"], ours["mean_test_score"])) == dict(
        zip(grid["param_C"], grid["mean_test_score"])
    )


def test_clone_pickle_nesting_and_a_second_fit():
    first = search(optimizer=ni.ALO(), refit=True).fit(X, y)
    for other in (
        pickle.loads(pickle.dumps(first)),
        clone(first).fit(X, y),
        pickle.loads(pickle.dumps(first)).fit(X, y),
    ):
        assert_same_results(first, other)
    assert not hasattr(first.optimizer, "best_x_")
    assert cross_val_score(first, X, y, cv=2).tolist() == [first.best_score_] * 2


def test_each_fit_is_a_task_on_the_callers_backend():
    class Counting(ThreadingBackend):
        tasks = 0

        def compute_batch_size(self):
            return 1

        def batch_completed(self, batch_size, duration):
            Counting.tasks += batch_size

    with joblib.parallel_config(Counting()):
        search(n_iter=10, cv=3, n_jobs=2).fit(X, y)
    assert Counting.tasks == 30


@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
def test_worker_processes_change_nothing():
    with joblib.parallel_config("multiprocessing"):  # whose workers need not import scikit-learn
        found = [search(SVC(), {"C": loguniform(0.1, 10)}, n_jobs=n).fit(X, y) for n in (1, 2)]
    assert_same_results(*found)


@pytest.mark.parametrize("current", [0.123, 7])
def test_the_current_parameters_can_come_first(current):
    results = search(Probe(a=current), optimizer="auto", try_current=True).fit(X, y).cv_results_
    assert results["params"][0] == {"a": current}
    assert all(0 <= params["a"] <= 1 for params in results["params"][1:])
    assert len(results["params"]) == 16


def test_stops_and_progress(capsys):
    found = search(optimizer=ni.Auto(target=-1e-3), n_iter=50, verbose=1).fit(X, y)
    assert len(found.cv_results_["params"]) < 50
    shown = capsys.readouterr()
    assert (shown.out, found.verbose) == ("", 1)
    assert f"best={found.best_score_:.7g}" in shown.err


def test_ctrl_c_and_resuming(tmp_path, monkeypatch):
    stored = search(storage=tmp_path / "search.db")
    monkeypatch.setattr(Probe, "interrupt_at", 19)
    with pytest.raises(KeyboardInterrupt):
        stored.fit(X, y)
    assert len(stored.cv_results_["params"]) == 8
    assert stored.best_score_ == stored.cv_results_["mean_test_score"].max()
    resumed = clone(stored).fit(X, y)
    again = clone(stored).fit(X, y)
    assert len(FITS) == 19 + 16
    assert_same_results(resumed, search().fit(X, y))
    assert_same_results(resumed, again)
    assert ni.load(stored.storage).best_x_ == resumed.best_params_


@pytest.mark.parametrize(
    "params", [{"refit": True}, {"scoring": ["f1", "accuracy"], "refit": "f1"}, {"refit": False}]
)
def test_a_finished_search_reopens_with_every_attribute(tmp_path, params):
    first = search(SVC(), {"C": uniform(1, 9)}, n_iter=4, storage=tmp_path / "s.db", **params)
    again = clone(first.fit(X, y)).fit(X, y)
    learnt = {name for name in vars(first) if name.endswith("_")}
    assert learnt == {name for name in vars(again) if name.endswith("_")}
    for name in learnt - {"refit_time_", "optimizer_", "cv_results_"}:
        assert repr(getattr(again, name)) == repr(getattr(first, name)), name
    assert not first.refit or again.score(X, y) == first.score(X, y)


@pytest.mark.parametrize(
    ("params", "data", "message"),
    [
        ({}, X + 1, "data"),
        ({"cv": 3}, X, "folds"),
        ({"scoring": Probe.score}, X, "scoring"),
        ({"estimator__limit": 9}, X, "estimator"),
    ],
)
def test_a_stored_search_refuses_another(tmp_path, params, data, message):
    stored = search(storage=tmp_path / "search.db", n_iter=4).fit(X, y)
    with pytest.raises(ni.StorageError, match=message):
        clone(stored).set_params(**params).fit(data, y)


def test_plots_and_the_report_take_a_search():
    import matplotlib.pyplot as plt

    found = search(space=[{"a": uniform(0, 1)}, {"b": ["x", "y"]}]).fit(X, y)
    assert ni.plot.convergence(found).lines[0].get_ydata()[-1] == found.best_score_
    assert len(ni.plot.slices(found)[1].lines[1].get_xdata()) == sum(
        "b" in p for p in found.cv_results_["params"]
    )
    assert "fit_time" not in ni.report(found)
    plt.close("all")


@pytest.mark.skipif(
    not hasattr(RandomizedSearchCV, "set_callbacks"), reason="needs scikit-learn 1.9"
)
def test_callbacks():
    from sklearn.callback import FitCallback

    class Log(FitCallback):
        def __init__(self):
            self.ended, self.sizes = [], []

        def setup(self, estimator, context):
            pass

        teardown = setup

        def on_fit_task_begin(self, estimator, context):
            self.sizes.append(sum(name.endswith("_") for name in vars(estimator)))

        def on_fit_task_end(self, estimator, context):
            self.ended.append((context.task_name, context.parent and context.parent.task_id))

    log = Log()
    search(n_iter=8).set_callbacks(log).fit(X, y)
    fits = [parent for name, parent in log.ended if name == "candidate-split-evaluation"]
    assert fits == [0] * 8 + [1] * 8
    assert [name for name, _ in log.ended[-3:]] == ["generation", "search", "fit"]
    assert max(log.sizes) == 1  # n_splits_, and nothing that grows


PAIRS = [(LogisticRegression(), {"C": [0.1, 1.0]}), (Ridge(), {"alpha": [0.1, 1.0]})]


def checks():
    """Return every check of a classifier, and those of a regressor that are its own."""
    found = {}
    for pair in PAIRS:
        model = ni.NatureSearchCV(*pair, n_iter=2, cv=2, error_score="raise", random_state=0)
        for estimator, check in estimator_checks_generator(model):
            name = f"{check.func.__name__}{check.keywords or ''}"
            found.setdefault(name, pytest.param(estimator, check, id=name))
    return list(found.values())


@pytest.mark.filterwarnings("ignore")  # the checks provoke warnings on purpose
@pytest.mark.parametrize(("estimator", "check"), checks())
def test_scikit_learn_checks(estimator, check):
    try:
        check(estimator)
    except SkipTest:
        raise
    except Exception:
        params = {
            name: getattr(estimator, name)
            for name in ("n_iter", "cv", "error_score", "random_state")
        }
        try:
            check(RandomizedSearchCV(estimator.estimator, estimator.param_distributions, **params))
        except Exception:
            pytest.xfail("RandomizedSearchCV fails it too")
        raise


def shallowness(tree, X, y):
    return -tree.get_depth()


@pytest.mark.parametrize(
    ("refit", "depth"), [(True, 2), ("small", 1), ({"small": (-2.5, None)}, 2)]
)
def test_refit_chooses_from_the_front_of_several_scorers(refit, depth, tmp_path):
    data = load_iris(return_X_y=True)
    search = ni.NatureSearchCV(
        DecisionTreeClassifier(random_state=0),
        {"max_depth": [1, 2, 3, 4, 5]},
        n_iter=5,
        scoring={"accuracy": "accuracy", "small": shallowness},
        metric=["accuracy", "small"],
        refit=refit,
        storage=tmp_path / "search.db",
    )
    for _ in range(2):  # the second time, from the file alone
        results = search.fit(*data).cv_results_
        assert search.best_estimator_.max_depth == depth
        assert results["on_front"][search.best_index_]
        scorer = "small" if refit == "small" else "accuracy"
        assert search.best_score_ == pytest.approx(
            results[f"mean_test_{scorer}"][search.best_index_]
        )
        assert search.score(*data) == search.scorer_[scorer](search.best_estimator_, *data)
        assert search.refit == refit


def test_a_time_is_an_objective():
    data, tree = load_iris(return_X_y=True), DecisionTreeClassifier()
    search = ni.NatureSearchCV(
        tree, {"max_depth": [1, 3]}, n_iter=2, metric=["score", "score_time"]
    )
    results = search.fit(*data).cv_results_
    np.testing.assert_allclose(search.optimizer_.history_["score_time"], results["mean_score_time"])
    assert results["on_front"][results["mean_score_time"].argmin()]
    with pytest.raises(ValueError, match="Each of metric"):
        search.set_params(metric=["f1", "fit_time"]).fit(*data)
