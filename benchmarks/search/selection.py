"""The feature selector beside its peers, by the score on rows that none of them has seen.

python -m benchmarks.search.selection
"""

import time
import warnings
from functools import partial

import numpy as np
from scipy.stats import rankdata
from sklearn import config_context, datasets, feature_selection
from sklearn.base import clone, is_classifier
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures, scale
from sklearn.svm import SVC, SVR

import nioptim as ni
from benchmarks.common import WITH_PEERS, in_parallel, kept, publish, published

FOLDS, REPEATS = 3, 3


def real(load, noise=0, degree=1):
    def make(seed):
        X, y = load(return_X_y=True)
        X = PolynomialFeatures(degree, include_bias=False).fit_transform(scale(X))
        return np.hstack([X, np.random.default_rng(seed).standard_normal((len(X), noise))]), y

    return make


def clusters(columns, informative, redundant, per_class, separation=1.5):
    """With several clusters in a class, the columns help only together (Guyon, 2003)."""
    options = {"n_informative": informative, "n_redundant": redundant, "class_sep": separation}
    return lambda seed: datasets.make_classification(
        2000, columns, n_clusters_per_class=per_class, random_state=seed, **options
    )


def products(columns, pairs):
    def make(seed):
        X = np.random.default_rng(seed).standard_normal((2000, columns))
        return X, (X[:, :pairs] * X[:, pairs : 2 * pairs]).sum(axis=1) + X[:, -1] / 2 > 0

    return make


def friedman(columns):
    return lambda seed: datasets.make_friedman1(2000, columns, noise=1, random_state=seed)


def linear(columns, informative):
    options = {"n_informative": informative, "noise": 60}
    return lambda seed: datasets.make_regression(2000, columns, random_state=seed, **options)


# The data, how many rows the selectors see, and the estimator.
TUNING = {
    "wine and noise": (real(datasets.load_wine, 60), 90, KNeighborsClassifier()),
    "iris, cubed": (real(datasets.load_iris, 10, 3), 70, GaussianNB()),
    "clusters": (clusters(150, 4, 8, 6), 300, KNeighborsClassifier()),
    "product": (products(40, 1), 300, KNeighborsClassifier()),
    "Friedman": (friedman(50), 200, KNeighborsRegressor()),
    "linear": (linear(600, 12), 120, Ridge()),
    "wide": (clusters(800, 6, 6, 1, 0.8), 150, LogisticRegression()),
}
REPORTED = {
    "breast cancer": (real(datasets.load_breast_cancer), 250, KNeighborsClassifier()),
    "digits": (real(datasets.load_digits), 500, GaussianNB()),
    "diabetes, with products": (real(datasets.load_diabetes, degree=2), 220, Ridge()),
    "two products": (products(80, 2), 500, SVC()),
    "Friedman 1": (friedman(100), 300, SVR(C=10)),
    "Madelon's recipe": (clusters(500, 5, 15, 16, 2), 600, KNeighborsClassifier()),
    "sparse and linear": (linear(2000, 10), 150, Ridge()),
}


def ours(model, X, y, seed, **options):
    selector = ni.NatureFeatureSelector(model, cv=FOLDS, random_state=seed, **options).fit(X, y)
    return selector.support_, FOLDS * len(selector.cv_results_["support"])


def sequential(model, X, y, seed):
    """Among 2,000 columns something always gains, so there it is told how many really help."""
    stop = {"tol": 1e-4} if X.shape[1] < 2000 else {"n_features_to_select": 10}
    with config_context(assume_finite=True, skip_parameter_validation=True):
        selector = feature_selection.SequentialFeatureSelector(model, cv=FOLDS, **stop).fit(X, y)
    rounds = np.arange(selector.support_.sum() + ("tol" in stop))
    return selector.support_, FOLDS * int(np.sum(X.shape[1] - rounds))


def recursive(model, X, y, seed):
    """An estimator without coefficients cannot rank columns, so a forest stands in for it."""
    if not isinstance(model, LogisticRegression | Ridge):
        forest = ExtraTreesClassifier if is_classifier(model) else ExtraTreesRegressor
        model = forest(50, random_state=seed)
    step = 1 if hasattr(model, "fit_intercept") and X.shape[1] < 100 else max(1, X.shape[1] // 50)
    step = min(step, 5) if hasattr(model, "fit_intercept") else step
    selector = feature_selection.RFECV(model, step=step, cv=FOLDS).fit(X, y)
    last = 1 + (X.shape[1] - selector.n_features_) // step
    return selector.support_, FOLDS * len(selector.cv_results_["mean_test_score"]) + int(last)


def univariate(model, X, y, seed):
    test = feature_selection.f_classif if is_classifier(model) else feature_selection.f_regression
    sizes = np.unique(np.geomspace(1, X.shape[1], 25).round().astype(int))
    steps = Pipeline([("best", feature_selection.SelectKBest(test)), ("model", model)])
    search = GridSearchCV(steps, {"best__k": sizes}, cv=FOLDS).fit(X, y)
    return search.best_estimator_["best"].get_support(), FOLDS * len(sizes) + 1


def genetic(model, X, y, seed):
    import random

    from sklearn_genetic import GAFeatureSelectionCV

    random.seed(seed)
    np.random.seed(seed)
    options = {"population_size": 20, "generations": 25, "verbose": False}
    selector = GAFeatureSelectionCV(model, cv=FOLDS, **options).fit(X, y)
    return selector.support_, FOLDS * len(selector.cv_results_["mean_test_score"])


OURS = {"NatureFeatureSelector": ours, "with ALO": partial(ours, optimizer=ni.ALO(unbiased=True))}
PEERS = {
    "SequentialFeatureSelector": sequential,
    "RFECV": recursive,
    "SelectKBest": univariate,
    "sklearn-genetic-opt": genetic,
    "every column": lambda model, X, y, seed: (np.ones(X.shape[1], bool), 0),
}


def select(selector, name, seed):
    """Return the held-out score, the fits, the seconds and the columns kept."""
    make, rows, model = (TUNING | REPORTED)[name]
    X, y = make(seed)
    X = scale(X)[:, np.random.default_rng(seed).permutation(X.shape[1])]
    X, unseen, y, answers = train_test_split(X, y, train_size=rows, random_state=seed)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        support, fits = (OURS | PEERS)[selector](clone(model), X, y, seed)
    seconds = time.process_time() - start
    score = clone(model).fit(X[:, support], y).score(unseen[:, support], answers)
    return score, fits, seconds, support.sum()


kept_select = kept(select)


def measure(selector, name, seed):
    return (select if selector in OURS else kept_select)(selector, name, seed)


def main():
    selectors, rows = [*OURS, *PEERS], []
    run = selectors if WITH_PEERS else selectors[:1]
    runs = [(s, name, seed) for name in REPORTED for seed in range(REPEATS) for s in run]
    results = np.reshape(in_parallel(measure, runs), (len(REPORTED), REPEATS, len(run), 4))
    for name, result, old in zip(REPORTED, results.mean(axis=1), published("selection")):
        cells = [f"{score:.3f} ({fits:,.0f})" for score, fits, _, _ in result]
        cells += [old[selector] for selector in selectors[len(run) :]]
        rows.append([name, REPORTED[name][0](0)[0].shape[1], *cells])
    ranks = rankdata([[-float(cell.split()[0]) for cell in row[2:]] for row in rows], axis=1)
    rows.append(["**mean rank**", "", *(f"{rank:.2f}" for rank in ranks.mean(axis=0))])
    seconds = [f"{s:.1f}" for s in results[..., 2].mean(axis=(0, 1))]
    rows.append(["mean seconds", "", *seconds, *[None] * (len(selectors) - len(run))])
    publish("selection", ["", "columns", *selectors], rows)


if __name__ == "__main__":
    main()
