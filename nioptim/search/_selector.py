"""Feature selection, as a search over subsets of the columns."""

import os
import re
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._old_pickles import upgraded
from .._optimizer import Optimizer
from .._public import public
from ..algorithms._subset_search import SubsetSearch
from ..space._subsets import Subsets
from ..tables._table import Table
from ._groups import FeatureGroups
from ._objectives import candidates, least_violating
from ._rankings import first_subsets, no_ranking, rank_features
from ._search import NatureSearchCV
from ._sklearn import Evaluator, output_kind

_SHARED = ("n_iter", "scoring", "cv", "n_jobs", "verbose", "pre_dispatch", "error_score")
_VALIDATION = re.compile(r"(?:^|__)(?:eval_set|eval_X|[Xx]_val(?:id)?|validation_data)$")
_BY_COLUMN = re.compile(r"(?:^|_)features?(?:_|$)")  # parameters of `fit` that list columns
_SAME = 1e-12  # scores that differ by less, as a share, differ only by rounding


@public
class NatureFeatureSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Wrapper feature selection: keeps the columns on which an estimator cross-validates best.

    Of subsets that score the same, the smaller wins. The best of many scores flatters, so judge
    the selector on rows that it has not seen.

    Parameters
    ----------
    estimator : estimator
        The model that the columns are for.
    optimizer : Optimizer, its class or its name, optional
        Any optimiser, in its binary form: a column is in if its coordinate is in the upper half.
        The default is made for subsets. It starts from the best columns by a univariate test, two
        linear models and a forest, and then learns from the scores which columns help.
    n_iter : int, default=200
        The number of subsets, all different.
    min_features : int, default=1
        The least columns in any subset that is fitted. Fixed ones count, and a group counts as one.
    max_features : int, optional
        The most.
    fixed_features : list of str or int, optional
        Columns that every subset has, by name or index.
    feature_groups : list of lists of str or int, optional
        Columns that are kept or dropped together, such as those of one one-hot encoding. A column
        in no group is on its own, and a fixed one fixes its group.
    scoring : str or callable, optional
        One scorer, which gets the fitted estimator and the subset. By default the estimator's own.
    cv, n_jobs, random_state, verbose, pre_dispatch, error_score, storage : optional
        As for `NatureSearchCV`.

    Attributes
    ----------
    support_ : bool ndarray of shape (n_features,)
        The columns to keep.
    n_features_ : int
        How many those are.
    best_score_ : float
        Their mean score.
    cv_results_ : dict
        As for `NatureSearchCV`, with each subset's ``support`` and ``n_features`` as its
        parameters. After Ctrl-C, all of these hold the finished generations.
    best_by_size_ : Table
        For each ``n_features`` that was tried, the best ``score`` and its ``index`` in those.
    optimizer_ : Optimizer
        The run behind it, whose points are masks, with one entry for each group.
    """

    def __init__(
        self,
        estimator: Any,
        *,
        optimizer: Any = None,
        n_iter: int = 200,
        min_features: int = 1,
        max_features: int | None = None,
        fixed_features: Any = None,
        feature_groups: Any = None,
        scoring: Any = None,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: Any = np.nan,
        storage: str | os.PathLike[str] | None = None,
    ) -> None:
        self.estimator = estimator
        self.optimizer = optimizer
        self.n_iter = n_iter
        self.min_features = min_features
        self.max_features = max_features
        self.fixed_features = fixed_features
        self.feature_groups = feature_groups
        self.scoring = scoring
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.pre_dispatch = pre_dispatch
        self.error_score = error_score
        self.storage = storage

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded("NatureFeatureSelector", state))

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search the subsets.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The estimator gets its columns in the same form.
        y : array-like, optional
            The targets.
        **params : dict
            ``groups`` for the splitter, and anything else for the estimator's ``fit``. The scorer
            gets ``sample_weight`` too, wherever ``GridSearchCV``'s would. An ``eval_set`` or an
            ``X_val`` is cut to each subset.

        Returns
        -------
        self : NatureFeatureSelector
            The fitted selector.
        """
        tags = get_tags(self)
        if y is None and tags.target_tags.required:
            validate_data(self, X, y)  # for scikit-learn's own words
        X = validate_data(
            self,
            X,
            skip_check_array=hasattr(X, "columns"),
            accept_sparse="csr",  # the estimator decides: scikit-learn 1.6.0's tags all say no
            dtype=None,
            ensure_all_finite=not tags.input_tags.allow_nan,
            ensure_min_samples=2,
        )
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError(f"scoring must be one scorer, not {self.scoring!r}.")
        _check_fit_params(params, count := self.n_features_in_)
        names = getattr(self, "feature_names_in_", ())
        names = names if len(set(names)) == count else [f"x{index}" for index in range(count)]
        groups = FeatureGroups(names, self.feature_groups, self.fixed_features)
        search = self._search(groups.subsets(self.min_features, self.max_features))
        search.groups = groups
        try:
            search.fit(X, y if y is None or hasattr(y, "shape") else np.asarray(y), **params)
        finally:
            if hasattr(search, "cv_results_"):
                self._take_results(search)
        if not hasattr(search, "cv_results_") or search.optimizer_.best_x_ is None:
            raise ValueError("No subset has a score: each had a fit that failed, or a NaN.")
        return self

    def transform(self, X: Any) -> Any:
        """Return the columns that are kept.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            As in `fit`, a DataFrame's columns may hold anything.

        Returns
        -------
        kept : ndarray or sparse matrix of shape (n_samples, n_features_)
            Or a DataFrame, after ``set_output``.
        """
        if not hasattr(X, "columns"):
            return super().transform(X)
        support = self.get_support()
        validate_data(self, X, skip_check_array=True, reset=False)
        kept = _safe_indexing(X, support, axis=1)
        if output_kind(self) == (
            "pandas" if hasattr(X, "iloc") else type(X).__module__.split(".")[0]
        ):
            return kept
        as_array = partial(check_array, accept_sparse="csr", dtype=None, ensure_all_finite=False)
        # As in any selector, the type is the one that all the columns share. Dates share none.
        with suppress(TypeError):
            return as_array(X)[:, support]
        with suppress(TypeError):
            return as_array(kept)
        return np.asarray(kept)

    def _search(self, subsets: Subsets | None) -> "_SearchOfSubsets":
        return _SearchOfSubsets(
            _OnColumns([("columns", _Columns()), ("model", self.estimator)]),
            subsets,
            optimizer=SubsetSearch() if self.optimizer is None else self.optimizer,
            refit=False,
            random_state=self.random_state,
            storage=self.storage,
            **{name: getattr(self, name) for name in _SHARED},
        )

    def _take_results(self, search: NatureSearchCV) -> None:
        """Set the fitted attributes from a search, finished or not."""
        results, self.optimizer_ = search.cv_results_, search.optimizer_
        support = np.array([params["columns__mask"] for params in results["params"]])
        sizes, scores = support.sum(axis=1), candidates(self.optimizer_)["value"]
        self.cv_results_ = {"support": support, "n_features": sizes} | {
            name: column for name, column in results.items() if not name.startswith("param")
        }
        order = np.lexsort([-scores, sizes])
        order = order[(~np.isnan(scores) & least_violating(self.optimizer_))[order]]
        rows = order[np.unique(sizes[order], return_index=True)[1]]
        means = results["mean_test_score"][rows]
        self.best_by_size_ = Table(n_features=sizes[rows], score=means, index=rows)
        if len(rows):
            best = np.argmax(means >= means.max() - _SAME * abs(means.max()))
            self.support_, self.best_score_ = support[rows[best]].copy(), float(means[best])
            self.n_features_ = int(sizes[rows[best]])

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def get_metadata_routing(self) -> Any:
        """Return where metadata goes: to the estimator, the scorer and the splitter.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRouter
            As for a search.
        """
        return self._search(None).get_metadata_routing()

    def __sklearn_tags__(self) -> Any:
        tags, own = super().__sklearn_tags__(), get_tags(self.estimator)
        first = self.estimator
        while isinstance(first, Pipeline):  # whose own tags never allow NaN
            first = next(step for _, step in first.steps if step not in (None, "passthrough"))
        by_column = isinstance(first, ColumnTransformer)  # nor do its
        tags.input_tags.allow_nan = by_column or get_tags(first).input_tags.allow_nan
        tags.input_tags.sparse = get_tags(first).input_tags.sparse
        tags.target_tags.required = own.target_tags.required
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_fit_params(params: dict[str, Any], count: int) -> None:
    """Refuse a parameter of `fit` that goes by the columns, and that cannot be cut to a subset."""
    for name, item in params.items():
        tables = [
            leaf for each in _listed(item) for leaf in _listed(each) if hasattr(leaf, "shape")
        ]
        if _VALIDATION.search(name):
            is_uncut = item is not None and not tables
        else:
            is_wide = any(table.shape[1:] == (count,) for table in tables) and "y_" not in name
            is_uncut = is_wide or bool(_BY_COLUMN.search(name) and not isinstance(item, str | None))
        if is_uncut:
            raise ValueError(
                f"{name} goes by all the columns, and cannot be cut to each subset. Give data for "
                "validation as arrays or DataFrames in eval_set or X_val, and categories as dtypes."
            )


def _listed(item: Any) -> Any:
    return item if isinstance(item, list | tuple) else [item]


class _ScorerOfSubset:
    """Gives a scorer of the user's own the model and its columns, as ``RFECV`` does."""

    def __init__(self, scorer: Any) -> None:
        self.__wrapped__ = scorer  # by which scikit-learn reads its signature

    def __call__(self, pipeline: Pipeline, X: Any, *y: Any, **params: Any) -> Any:
        return self.__wrapped__(pipeline[-1], pipeline[0].transform(X), *y, **params)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.__wrapped__, name)


class _Columns(TransformerMixin, BaseEstimator):
    """Keeps the columns in a mask."""

    def __init__(self, mask: np.ndarray | None = None) -> None:
        self.mask = mask

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def transform(self, X: Any) -> Any:
        return _safe_indexing(X, np.flatnonzero(np.asarray(self.mask)), axis=1)


class _OnColumns(Pipeline):
    """A pipeline of `_Columns` and the user's model."""

    @property
    def _metadata_request(self) -> Any:
        """scikit-learn 1.6 looks here for what the default scorer wants."""
        return self[-1]._metadata_request

    def fit(self, X: Any, y: Any = None, **params: Any) -> Any:
        self.transform_input = None  # or a later scikit-learn would cut X_val again
        return super().fit(X, y, **{name: self._cut(name, item) for name, item in params.items()})

    def _cut(self, name: str, item: Any) -> Any:
        """Return a parameter of `fit` with any data in it, as in an eval_set, cut to the subset."""
        if item is None or not _VALIDATION.search(name):
            return item
        if isinstance(item, list | tuple) and item:
            if isinstance(item[0], list | tuple) or name.endswith("X"):
                return type(item)(self._cut(name, each) for each in item)
            return type(item)([self._cut(name, item[0]), *item[1:]])  # X, and then its targets
        return self[0].transform(item)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """Score the model directly: a pipeline refuses a weight of None if the model wants none."""
        params |= {} if sample_weight is None else {"sample_weight": sample_weight}
        return self[-1].score(self[0].transform(X), y, **params)


class _SearchOfSubsets(NatureSearchCV):
    """Its ``param_distributions`` is a `Subsets`, whose points are masks of its `groups`."""

    groups: FeatureGroups

    def _name_fit_params(self, params: dict[str, Any]) -> dict[str, Any]:
        if get_config()["enable_metadata_routing"]:
            return params
        return {f"model__{name}": value for name, value in params.items()}

    def _get_scorers(self) -> Any:
        scorer, metric = super()._get_scorers()
        return _ScorerOfSubset(scorer) if callable(self.scoring) else scorer, metric

    def _check_scorers_accept_sample_weight(self) -> bool:
        """Ask it of the model, since the default scorer is the model's own `score`."""
        search = NatureSearchCV(self.estimator[-1], {}, scoring=self.scoring)
        return search._check_scorers_accept_sample_weight()

    def _space(self, optimizer: Optimizer, evaluator: Evaluator, rng: Any) -> tuple[Any, list[Any]]:
        subsets, (X, y) = self.param_distributions, evaluator.data[:2]
        given = [] if optimizer.x0 is None else list(subsets.many_codes(optimizer.x0))
        if not isinstance(optimizer, SubsetSearch):
            return subsets, given
        least, most = subsets.sizes
        if 0 < subsets.size <= self.n_iter:  # then all are tried
            ranking = no_ranking(subsets.dim)
        else:
            ranking = self.groups.ranking(
                rank_features(X, y, is_classifier(self.estimator), self.n_jobs, rng)
            )
        optimizer.relevance, optimizer.enough = ranking.relevance, ranking.enough
        return subsets, first_subsets(ranking, least, most, self.n_iter // 4)

    def _candidate(self, x: Any) -> dict[str, Any]:
        return {"columns__mask": x[self.groups.of_column]}

    def _warn_of_exhaustion(self, count: int) -> None:
        """Do not warn: few columns have few subsets, and that is no mistake."""
