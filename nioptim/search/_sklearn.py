"""A search in generations, on the hooks that scikit-learn gives its subclasses.

`evaluate_candidates` is made for one call. Called once a generation, it would split the data
anew, reformat every earlier row, warn each time, and raise when one generation fails. So it is
given fixed folds, `_format_results` collects its rows, and they are formatted once at the end.
"""

import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import indexable
from sklearn.utils._set_output import _get_output_config

Fits = list[dict[str, Any]]  # what scikit-learn records of one candidate, fold by fold
_SCORES = ("test_scores", "train_scores")


@dataclass
class _ActiveFit:
    """What one call of `fit` is given, and gathers."""

    X: Any
    y: Any
    split_params: dict[str, Any]
    fit_params: dict[str, Any]
    score_params: dict[str, Any] = field(default_factory=dict)
    fits: Fits = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)  # which `fit` keeps as cv_results_


class _NothingFitted(Exception):
    """Every successful fit came from storage, and `BaseSearchCV.fit` cannot end without one."""


class GenerationalSearchCV(BaseSearchCV):
    """A `BaseSearchCV` whose subclass may evaluate its candidates a generation at a time."""

    cv: Any
    refit: Any
    _sitting: _ActiveFit  # only during `fit`

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate.

        Parameters
        ----------
        X, y : array-like
            As for ``RandomizedSearchCV.fit``.
        **params : dict
            For the estimator, the scorer and the splitter, as there.

        Returns
        -------
        self : object
            The fitted search.
        """
        cv, others = self.cv, {name: value for name, value in params.items() if name != "groups"}
        X, y = indexable(X, y)
        self._sitting = _ActiveFit(X, y, {"groups": params.get("groups")}, others)
        refit, self.refit = self.refit, self._usual_refit()
        try:
            if isinstance(cv, Iterator):  # scikit-learn would use it up
                self.cv = list(cv)
            with suppress(_NothingFitted):
                return super().fit(X, y, **params)
            return self._conclude_without_fits()
        finally:
            self.cv, self.refit = cv, refit
            del self._sitting

    def _usual_refit(self) -> Any:
        """Return `refit` in a form that scikit-learn knows."""
        return self.refit

    def _eligible(self) -> np.ndarray:
        """Return a mask of the rows of ``cv_results_`` that may be the best."""
        raise NotImplementedError

    def _name_fit_params(self, params: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters for the estimator's `fit`, by the names that it knows."""
        return params

    def _select_best_index(self, refit: Any, metric: str, results: dict[str, Any]) -> int:
        if not callable(refit):
            column = f"rank_test_{metric}"
            results = {column: np.where(self._eligible(), results[column], np.inf)}
        return super()._select_best_index(refit, metric, results)

    def __getstate__(self) -> dict[str, Any]:
        # The search is pickled into every task.
        return {name: item for name, item in super().__getstate__().items() if name != "_sitting"}

    def _get_routed_params_for_fit(self, params: dict[str, Any]) -> Any:
        routed, active = super()._get_routed_params_for_fit(params), self._sitting
        routed.estimator["fit"] = self._name_fit_params(routed.estimator.fit)
        active.split_params, active.fit_params = routed.splitter.split, routed.estimator.fit
        active.score_params = routed.scorer.score
        return routed

    def _format_results(self, candidates: Any, n_splits: int, out: Fits, *more: Any) -> Any:
        self._sitting.fits = out
        return self._sitting.results

    def _conclude_without_fits(self) -> Self:
        """Do what is left of `BaseSearchCV.fit`. Only reopening a finished search needs this."""
        active = self._sitting
        self.cv_results_ = results = active.results
        scorers, _ = self._get_scorers()
        self.scorer_ = getattr(scorers, "_scorers", scorers)
        self.n_splits_ = len(active.fits) // len(results["params"])
        self.multimetric_ = isinstance(active.fits[0]["test_scores"], dict)
        metric = self.refit if self.multimetric_ else "score"
        if self.refit or not self.multimetric_:
            self.best_index_ = self._select_best_index(self.refit, metric, results)
            self.best_params_ = results["params"][self.best_index_]
            if not callable(self.refit):
                self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        if self.refit:
            best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
            data = [active.X] if active.y is None else [active.X, active.y]
            start = time.time()
            best.fit(*data, **active.fit_params)
            self.best_estimator_, self.refit_time_ = best, time.time() - start
            if hasattr(best, "feature_names_in_"):
                self.feature_names_in_ = best.feature_names_in_
        return self


class Evaluator:
    """Evaluates generations on fixed folds, and formats all their results once."""

    def __init__(self, search: Any, evaluate_candidates: Callable[..., Any], context: Any) -> None:
        self.search, self._evaluate, self._context = search, evaluate_candidates, context
        self._sitting = active = search._sitting
        cv = check_cv(search.cv, active.y, classifier=is_classifier(search.estimator))
        self.folds = list(cv.split(active.X, active.y, **active.split_params))
        expected = cv.get_n_splits(active.X, active.y, **active.split_params)
        if not self.folds:
            raise ValueError("No fits were performed, since cv gives no folds.")
        if len(self.folds) != expected:
            raise ValueError(
                "cv.split and cv.get_n_splits return inconsistent results. "
                f"Expected {expected} splits, got {len(self.folds)}"
            )
        self.data = (active.X, active.y, dict(active.fit_params), dict(active.score_params))

    @contextmanager
    def searching(self) -> Iterator[None]:
        """Silence scikit-learn's messages for each generation, within its callback task."""
        search, verbose = self.search, self.search.verbose
        with self._task("search", max_subtasks=None) as self._context, warnings.catch_warnings():
            warnings.simplefilter("ignore", FitFailedWarning)
            search.verbose = 0  # no "Fitting 5 folds" line each generation
            try:
                yield
            finally:
                search.verbose = verbose

    @contextmanager
    def _task(self, name: str, **options: Any) -> Iterator[Any]:
        if self._context is None:  # before scikit-learn 1.9
            yield None
            return
        task = self._context.subcontext(task_name=name, **options)
        yield task.call_on_fit_task_begin(estimator=self.search)
        task.call_on_fit_task_end(estimator=self.search)

    def evaluate(self, candidates: list[dict[str, Any]]) -> list[Fits]:
        n_folds = len(self.folds)
        count = len(candidates) * n_folds
        with self._task("generation", max_subtasks=count, sequential_subtasks=False) as task:
            try:
                self._evaluate(
                    candidates, check_cv(self.folds), **({"callback_ctx": task} if task else {})
                )
                new = self._sitting.fits[-count:]
            except ValueError as error:
                # With the folds checked, it has one complaint of its own: that every fit failed.
                if self.search.error_score == "raise" or _came_from_a_task(error):
                    raise
                return self.failures(len(candidates), str(error).strip())
        return [new[start : start + n_folds] for start in range(0, count, n_folds)]

    def failures(self, n_candidates: int, error: str) -> list[Fits]:
        """Return the fits of candidates that failed on every fold."""
        kinds = _SCORES[: 1 + bool(self.search.return_train_score)]
        record = {"fit_error": error, "fit_time": 0.0, "score_time": 0.0, "n_test_samples": 0}
        scores = dict.fromkeys(kinds, self.search.error_score)
        return [[record | scores for _ in self.folds] for _ in range(n_candidates)]

    def results(
        self, candidates: list[dict[str, Any]], fits: Fits, more: dict[str, Any]
    ) -> dict[str, Any]:
        """Return ``cv_results_``, and hand it to the rest of `fit`."""
        # A failed fit has one score, where a scorer may give several.
        if names := next((f[_SCORES[0]] for f in fits if isinstance(f[_SCORES[0]], dict)), None):
            for fit in fits:
                for kind in fit.keys() & _SCORES:
                    if not isinstance(fit[kind], dict):
                        fit[kind] = dict.fromkeys(names, fit[kind])
        self._sitting.results.update(
            BaseSearchCV._format_results(self.search, candidates, len(self.folds), fits, more)
        )
        return self._sitting.results

    def finish(self, fits: Fits) -> None:
        """Raise `_NothingFitted` if every successful fit came from storage."""
        if not self._sitting.fits:
            self._sitting.fits = fits
            raise _NothingFitted

    def report_failures(self, fits: Fits) -> None:
        """Warn once of the fits that failed, or raise if all did."""
        errors = Counter(fit["fit_error"] for fit in fits if fit["fit_error"] is not None)
        details = "".join(f"\n\n{count} of them with:\n{error}" for error, count in errors.items())
        advice = "error_score='raise' stops at the first failure."
        if errors.total() == len(fits):
            raise ValueError(f"All the {len(fits)} fits failed. {advice}{details}")
        if errors:
            warnings.warn(
                f"{errors.total()} fits failed out of a total of {len(fits)}, and were given the "
                f"score {self.search.error_score}. {advice}{details}",
                FitFailedWarning,
                stacklevel=2,
            )


def output_kind(transformer: Any) -> str:
    """Return "pandas" or "polars" if `set_output` or the configuration asks for DataFrames."""
    return str(_get_output_config("transform", transformer)["dense"])


def _came_from_a_task(error: Exception) -> bool:
    """Tell whether an error was raised within joblib, and so by a fit."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("joblib") for frame, _ in frames)
