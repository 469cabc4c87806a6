"""Cheap feature rankings: which columns matter, and how many. None fits the user's estimator.

Among thousands of columns, dozens fit the rows by chance, and a subset of those cross-validates
well. So each ranking is judged on rows that it has not seen, which shows where to stop.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_selection import r_regression
from sklearn.linear_model import Lasso, Ridge
from sklearn.preprocessing import LabelBinarizer, scale
from sklearn.utils import _safe_indexing

_MOST_ROWS, _MOST_COLUMNS = 2000, 3000  # that the models are fitted to
_FOREST_ROWS = 60  # with fewer, it finds nothing that the others miss
_FOLDS = 3


class FeatureRanking(NamedTuple):
    """What the cheap models say of the columns, as a warm start for the subset search."""

    orders: list[np.ndarray]  # of the columns, best first; the first is the others' consensus
    relevance: np.ndarray  # from 0 to 1
    enough: int  # columns, beyond which more are likely to fit only by chance


def rank_features(X: Any, y: Any, is_class: bool, n_jobs: int | None, rng: Any) -> FeatureRanking:
    """Return the columns' ranking, or an empty one if the cheap models cannot take the data."""
    # The estimator may take data that these cannot, so any complaint is left to it.
    with suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
        if y is not None:
            return _rank_features(X, y, is_class, n_jobs, int.from_bytes(rng.bytes(4)))
    return no_ranking(X.shape[1])


def no_ranking(count: int) -> FeatureRanking:
    """Return a ranking that prefers none of the columns."""
    return FeatureRanking([], np.full(count, 0.5), count)


def _rank_features(X: Any, y: Any, is_class: bool, n_jobs: int | None, seed: int) -> FeatureRanking:
    """Rank the columns by each cheap model, and combine the orders by cross-validated score."""
    rows = np.random.default_rng(seed).permutation(X.shape[0])[:_MOST_ROWS]
    table, y = _numbers(_safe_indexing(X, rows)), np.asarray(y)[rows]
    targets = scale(LabelBinarizer().fit_transform(y) if is_class else y).reshape(len(y), -1)
    by_test = np.argsort(-_correlations(table, targets), kind="stable")
    kept, rest = by_test[:_MOST_COLUMNS], by_test[_MOST_COLUMNS:]
    table = scale(table[:, kept].toarray() if sparse.issparse(table) else table[:, kept])

    def forest(X: np.ndarray, y: np.ndarray) -> tuple[Any, np.ndarray]:
        options = {"max_features": 0.3 if X.shape[1] > 10 else 0.6, "min_samples_leaf": 3}
        model = ExtraTreesRegressor(30, n_jobs=n_jobs, random_state=seed, **options).fit(X, y)
        return model, model.feature_importances_

    sizes, folds = _sizes(len(kept)), np.arange(len(y)) % _FOLDS
    places, curves = [], []
    for ranker in [_univariate, _ridge, _lasso, forest][: None if len(y) >= _FOREST_ROWS else -1]:
        runs = [_eliminate(ranker, table, targets, folds == fold, sizes) for fold in range(_FOLDS)]
        # A column that fits by chance is seldom near the top in every fold.
        places.append(np.mean([np.log(2 + order.argsort()) for order, _ in runs], axis=0))
        curves.append(np.mean([scores for _, scores in runs], axis=0))
    merits = np.nan_to_num(np.max(curves, axis=1))
    trust = np.exp((merits - merits.max()) / 0.04)
    places.insert(0, trust @ places / trust.sum())
    orders = [np.append(kept[np.argsort(place, kind="stable")], rest) for place in places]
    best = sizes[np.argmax(trust @ np.nan_to_num(curves))]
    relevance = 1 / (1 + (orders[0].argsort() / best) ** 2)
    return FeatureRanking(orders, relevance, 2 * best + 2)


def _correlations(X: Any, y: np.ndarray) -> np.ndarray:
    """Return each column's squared correlation with the targets, summed over them."""
    return np.sum([r_regression(X, target) ** 2 for target in y.T], axis=0)


def _univariate(X: np.ndarray, y: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return a ridge model, for scoring, and univariate importances."""
    return _ridge(X, y)[0], _correlations(X, y)


def _ridge(X: np.ndarray, y: np.ndarray) -> tuple[Any, np.ndarray]:
    return _with_importances(Ridge(0.05 * len(y)).fit(X, y))


def _lasso(X: np.ndarray, y: np.ndarray) -> tuple[Any, np.ndarray]:
    penalty = 0.3 * np.sqrt(2 * np.log(1 + X.shape[1]) / len(y))
    return _with_importances(Lasso(penalty, max_iter=200, tol=1e-3).fit(X, y))


def _with_importances(model: Any) -> tuple[Any, np.ndarray]:
    """Return a linear model, and the norm of each column's coefficients as its importance."""
    return model, np.linalg.norm(np.atleast_2d(model.coef_), axis=0)


def _sizes(count: int) -> list[int]:
    """Return subset sizes that fall geometrically from `count` to 1."""
    sizes = [count]
    while sizes[-1] > 1:
        sizes.append(int(sizes[-1] * (0.4 if sizes[-1] > 100 else 0.65)))
    return sizes


def _eliminate(
    ranker: Callable[..., Any], X: np.ndarray, y: np.ndarray, unseen: np.ndarray, sizes: list[int]
) -> tuple[np.ndarray, list[float]]:
    """Return an order by recursive feature elimination, and its held-out score at each size.

    Columns that only work together show once there are fewer others.
    """
    order, scores = np.argsort(-_correlations(X[~unseen], y[~unseen]), kind="stable"), []
    for size in sizes:
        part = X[:, order[:size]]
        model, importances = ranker(part[~unseen], y[~unseen])
        scores.append(model.score(part[unseen], y[unseen]))
        order[:size] = order[np.argsort(-importances, kind="stable")]
    return order, scores


def _numbers(X: Any) -> Any:
    """Return floats: a category as its number, and a gap as its column's mean."""
    if sparse.issparse(X):
        return X.astype(float).tocsc()
    if hasattr(X, "dtypes") and hasattr(X, "items"):
        columns = [
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind in "biuf"
            else column.factorize(sort=True)[0]
            for _, column in X.items()
        ]
        X = np.column_stack(columns)
    table = np.ma.masked_invalid(np.array(X, dtype=float))
    return np.where(table.mask, np.ma.filled(table.mean(axis=0), 0), table.data)


def first_subsets(ranking: FeatureRanking, least: int, most: int, count: int) -> list[np.ndarray]:
    """Return an initial design of about `count` masks: the top columns, at sizes of any scale."""
    orders, top = ranking.orders, min(max(ranking.enough, least), most)
    steps = max(count // max(len(orders), 1), 2)
    # Every column is the one large subset that owes nothing to chance.
    masks = [np.ones(most, bool)] if most == len(ranking.relevance) else []
    for step in range(steps):
        for index, order in enumerate(orders):
            share = 1 - (step + index / len(orders)) / steps  # together they leave no gap
            masks.append(order.argsort() < round(least * (top / least) ** share))
    return list({mask.tobytes(): mask for mask in masks}.values())
