"""The drop-in for RandomizedSearchCV."""

import copy
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._optimizer import Optimizer
from .._public import public
from ..algorithms._registry import make_optimizer
from ..core._checks import check_number, check_option
from ..core._goal import Goal, check_limits
from ..core._records import WORKER_DIED
from ..core._trial import Outcome
from ..execution._workers import is_death
from ..run._amending import revise
from ..run._attempts import adopt, attending, end_attempts, next_try
from ..run._opening import changed_facts
from ..run._question import Wish
from ..run._run import Run
from ..space._alternatives import Alternatives
from ..space._rows import field_names, table_rows
from ..storage._run_file import RunFile, StorageError
from ..versions._reach import Reach
from ._distributions import candidate_space
from ._objectives import (
    candidates,
    check_choice,
    check_outputs,
    choose_candidate,
    least_violating,
    mean_results,
    objectives_of,
    primary_scorer,
)
from ._records import check_choices_kept, code_of, facts_of, fits_of, remarks_on
from ._sklearn import Evaluator, Fits, GenerationalSearchCV


@public
class NatureSearchCV(GenerationalSearchCV):
    """Hyperparameter optimisation that learns as it goes, in place of ``RandomizedSearchCV``.

    By default it uses `Auto`, which includes Bayesian optimisation. It can be multi-objective.

    Parameters
    ----------
    estimator : estimator
        The model to tune.
    param_distributions : dict or list of dicts
        For each parameter a list or tuple of choices, a frozen scipy distribution, or a `Real`,
        `Integer` or `Categorical`. A list of dicts gives alternatives with their own parameters.
    optimizer : Optimizer, its class or its name, optional
        `Auto` by default. It is cloned. Its stops, population size, ``x0`` and ``constraints``
        apply, and so do its ``limits``, on the means of scorers, "fit_time" and "score_time". Its
        space and direction are the search's, and its budget is `n_iter`.
    n_iter : int, default=50
        The number of candidates, all different.
    scoring, n_jobs, refit, cv, pre_dispatch, error_score, return_train_score : optional
        As for ``RandomizedSearchCV``. Every candidate sees the same folds.
    verbose : int, default=0
        1 shows a progress bar with the best score. Higher values also print each fit.
    random_state : int or RandomState, optional
        Seeds the optimiser, in place of its own seed.
    metric : str or list of str, optional
        Which of several scorers drives the search. By default the one that `refit` names. A list
        makes each an objective, and may hold "fit_time" and "score_time" too. `refit` then chooses
        from their Pareto front: True takes its knee, a name the best in that objective, and a dict
        the best within those limits, as `Optimizer.choose` does.
    try_current : bool, default=False
        Make the estimator's current parameters the first candidate, even from outside the space.
    storage : path, optional
        A SQLite file from which a killed search resumes, without refitting its finished
        generations. With other ranges it goes on from its results. Other data, folds, scorers or
        estimators are refused, as is edited code.

    Attributes
    ----------
    cv_results_ : dict
        As for ``RandomizedSearchCV``, with each candidate's ``generation`` too; with several
        objectives whether it is ``on_front``, and with limits whether it is ``feasible``. After
        Ctrl-C it holds the finished generations. The other attributes are that class's as well.
    optimizer_ : Optimizer
        The run behind the search.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        optimizer: Any = None,
        n_iter: int = 50,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
        metric: str | Sequence[str] | None = None,
        try_current: bool = False,
        storage: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.optimizer = optimizer
        self.n_iter = n_iter
        self.random_state = random_state
        self.metric = metric
        self.try_current = try_current
        self.storage = storage

    def score(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Score the refitted estimator; with several objectives, by the first scorer among them.

        Parameters
        ----------
        X, y : array-like
            As for ``RandomizedSearchCV.score``.
        **params : dict
            For the scorer, as there.

        Returns
        -------
        score : float
            The score.
        """
        search = self
        if self._objectives() and self.refit:
            search = copy.copy(self).set_params(refit=self._primary_scorer())
        return GenerationalSearchCV.score(search, X, y, **params)

    def _objectives(self) -> dict[str, str]:
        return objectives_of(self.metric, self.scoring)

    def _primary_scorer(self) -> str:
        return primary_scorer(self._objectives(), self.refit)

    def _usual_refit(self) -> Any:
        if not self._objectives() or not self.refit or callable(self.refit):
            return self.refit
        check_choice(self.refit, self._objectives())
        return partial(self._choose, self.refit, self._primary_scorer())

    def _choose(self, refit: Any, scorer: str, results: Any = None) -> int:
        """Return the row that a multi-objective `refit` chooses, and set ``best_score_``."""
        index, outputs = choose_candidate(self.optimizer_, refit)
        self.best_score_ = outputs[scorer]
        return index

    def _eligible(self) -> np.ndarray:
        return least_violating(self.optimizer_)

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        check_number("n_iter", self.n_iter, 1, whole=True)
        if isinstance(self.scoring, list | tuple | set | dict) and not self._objectives():
            self._driving_metric(list(self.scoring))
        evaluator = Evaluator(self, evaluate_candidates, callback_ctx)
        optimizer = self._make_optimizer(evaluator)
        run = _opened(optimizer)
        code = code_of(self, run.space) if run.file else Reach({})
        run.use(code.fingerprint())
        # The search is pickled into every task, so it must not carry an earlier fit along.
        for name in (
            "optimizer_",
            "cv_results_",
            "best_estimator_",
            "best_index_",
            "best_params_",
            "best_score_",
        ):
            self.__dict__.pop(name, None)

        try:
            with evaluator.searching(), attending(run):
                for ids in _batches(run, self.n_jobs):
                    new = self._evaluate(evaluator, run, ids)
                    optimizer._note_state(code)
                    outcomes = [self._outcome(each, run.goal) for each in new]
                    with warnings.catch_warnings(action="ignore"):  # scikit-learn reports failures
                        optimizer.tell(ids.tolist(), outcomes)
        except KeyboardInterrupt:
            if optimizer.n_evals_:
                self._keep_partial(evaluator, optimizer)
            raise
        finally:
            optimizer._progress.close()
            optimizer._note_state(code)

        if not (fits := _fits(evaluator, optimizer)):
            raise ValueError(f"The search stopped ({optimizer.stop_reason_}) before any candidate.")
        if optimizer.stop_reason_ == "exhausted" and len(fits) < self.n_iter:
            self._warn_of_exhaustion(len(fits))
        every_fit = [fit for candidate in fits for fit in candidate]
        try:
            evaluator.report_failures(every_fit)
        except ValueError as error:
            if optimizer.storage is not None:
                error.add_note(
                    f"These failures are stored in {optimizer.storage}. To retry, remove it."
                )
            raise
        if optimizer.best_x_ is not None and not optimizer.feasible_:
            warnings.warn(
                f"No candidate meets the limits {optimizer.limits}. The best is the one that comes "
                f"nearest, with {optimizer.best_outputs_}.",
                ConvergenceWarning,
                stacklevel=2,
            )
        self._collect(evaluator, optimizer, fits)
        evaluator.finish(every_fit)

    def _evaluate(self, evaluator: Evaluator, run: Run, ids: np.ndarray) -> list[Fits]:
        """Return each trial's fits. Count a crash if a worker dies, and give up after too many."""
        batch = [self._candidate(trial.x) for trial in run.as_trials(ids)]
        if given_up := next_try(run.trials.attempts[ids[0]]).given_up:
            return evaluator.failures(1, f"{batch[0]} was given up, since {given_up}.")
        try:
            return evaluator.evaluate(batch)
        except Exception as error:
            if is_death(error):
                end_attempts(run, ids, WORKER_DIED)
                error.add_note(f"It was fitting one of these: {batch}")
            raise

    def _make_optimizer(self, evaluator: Evaluator) -> Optimizer:
        optimizer = make_optimizer("auto" if self.optimizer is None else self.optimizer)
        if optimizer.max_evals not in (None, self.n_iter):
            raise ValueError(
                f"The optimizer's max_evals would be ignored. Set n_iter={optimizer.max_evals} in "
                "its place."
            )
        seed = optimizer.random_state if self.random_state is None else self.random_state
        rng = seed if isinstance(seed, np.random.Generator) else check_random_state(seed)
        space, x0 = self._space(optimizer, evaluator, rng)
        storage = optimizer.storage if self.storage is None else self.storage
        if storage is not None:
            space.facts |= facts_of(self, evaluator.data, evaluator.folds)
        optimizer.set_params(
            space=space,
            max_evals=self.n_iter,
            direction=self._direction(optimizer.limits),
            x0=x0,
            noisy=False,
            keep_points=True,
            storage=storage,
            verbose=max(optimizer.verbose, self.verbose),
            random_state=int.from_bytes(rng.bytes(4)),
        )
        return optimizer

    def _direction(self, limits: Any) -> Any:
        """Return the optimiser's direction, which names its objective if there are limits."""
        limited = [limit.output for limit in check_limits(limits)]
        check_outputs("Each key of the optimizer's limits", limited, self.scoring)
        if self._objectives() or not limited:
            return self._objectives() or "maximize"
        if isinstance(self.scoring, list | tuple | set | dict):
            return {self._driving_metric(list(self.scoring)): "maximize"}
        name = self._named_metric() if callable(self.scoring) else self.scoring
        return {name or "score": "maximize"}

    # The feature selector overrides the next three.

    def _space(self, optimizer: Optimizer, evaluator: Evaluator, rng: Any) -> tuple[Any, list[Any]]:
        """Return the space, and the points to try first."""
        current = self.estimator.get_params() if self.try_current else None
        space, first = candidate_space(self.param_distributions, current, rng)
        x0 = [] if optimizer.x0 is None else table_rows(optimizer.x0)
        x0 = [x0] if isinstance(x0, dict) or field_names(x0) is not None else list(x0)
        return space, x0 if first is None else [first, *x0]

    def _candidate(self, x: Any) -> dict[str, Any]:
        """Return the estimator's parameters for a point."""
        return x

    def _warn_of_exhaustion(self, count: int) -> None:
        warnings.warn(
            f"param_distributions holds only {count} candidates, fewer than "
            f"n_iter={self.n_iter}. All of them were tried.",
            stacklevel=3,
        )

    def _named_metric(self) -> Any:
        """Return the scorer's name that `metric` or `refit` gives, or None."""
        if isinstance(self.metric, list | tuple) and len(self.metric) == 1:
            return self.metric[0]
        return self.metric or (self.refit if isinstance(self.refit, str) else None)

    def _driving_metric(self, names: list[str]) -> str:
        """Return which of several scorers is the objective, or raise if none is named."""
        metric = self._named_metric() or (names[0] if len(names) == 1 else None)
        if metric is None:
            raise ValueError(
                f"One of the scorers {names} must drive the search. Name it as refit or metric."
            )
        check_option("metric" if self.metric else "refit", metric, names)
        return metric

    def _outcome(self, fits: Fits, goal: Goal) -> Outcome:
        if goal.names:
            return remarks_on(fits).on(mean_results(fits, goal.names, self.scoring))
        scores: list[Any] = [None if fit["fit_error"] else fit["test_scores"] for fit in fits]
        scores = [s[self._driving_metric(list(s))] if isinstance(s, dict) else s for s in scores]
        value = None if None in scores else sum(map(float, scores)) / len(scores)
        return remarks_on(fits).on(value)

    def _collect(
        self, evaluator: Evaluator, optimizer: Optimizer, fits: list[Fits]
    ) -> dict[str, Any]:
        """Return ``cv_results_`` for the finished trials, and set ``optimizer_``."""
        history = candidates(optimizer)
        trials = optimizer._run.as_trials(history["id"])
        self.optimizer_ = optimizer
        rows = [fit for candidate in fits for fit in candidate]
        more = {"generation": history["generation"]}
        if self._objectives():
            more["on_front"] = np.isin(history["id"], optimizer.pareto_["id"])
        if optimizer.limits:
            more["feasible"] = (history["violation"] == 0) & (history["status"] != "failed")
        return evaluator.results([self._candidate(trial.x) for trial in trials], rows, more)

    def _keep_partial(self, evaluator: Evaluator, optimizer: Optimizer) -> None:
        """Set the fitted attributes from the finished trials, after Ctrl-C."""
        self.cv_results_ = self._collect(evaluator, optimizer, _fits(evaluator, optimizer))
        if optimizer.best_x_ is not None:
            self.best_index_, outputs = choose_candidate(optimizer, True)
            self.best_params_ = optimizer.best_x_
            several = bool(self._objectives())
            self.best_score_ = outputs[self._primary_scorer()] if several else optimizer.best_value_


def _opened(optimizer: Optimizer) -> Run:
    """Open the search's run. A stored one goes on from its results if only its ranges differ."""
    if optimizer.storage is not None:
        check_choices_kept(RunFile(optimizer.storage), optimizer.space)
    try:
        return optimizer._current()
    except StorageError as refusal:
        run = optimizer._open(None, keep=True, wish=Wish())
        old, new = run.question, (wish := optimizer._wish(None)).over(run.question)
        space, codes = new.space, run.trials.rows().codes
        are_alike = (old.space.names, old.goal) == (space.names, new.goal)
        can_take = are_alike and isinstance(space, Alternatives) and space.can_take(codes)
        if not can_take or changed_facts(old.space, space):
            raise refusal from None
        revise(run, wish, {})
        return optimizer._open(None, keep=False)


def _fits(evaluator: Evaluator, optimizer: Optimizer) -> list[Fits]:
    """Return the fits of each row of ``cv_results_``."""
    keys = candidates(optimizer)["id"].tolist()
    return [fits_of(optimizer._run.trials, key, evaluator) for key in keys]


def _batches(run: Run, n_jobs: int | None) -> Iterator[np.ndarray]:
    """Yield the trials to fit together. With `max_time`, that is one for each worker.

    scikit-learn cannot be stopped among the candidates that it has been given.
    """
    for ids in _generations(run):
        size = len(ids) if run.settings.max_time is None else joblib.effective_n_jobs(n_jobs)
        for start in range(0, len(ids), size):
            if run.stops.at_once() and run.trials.n_told:  # or there would be nothing to return
                return
            yield ids[start : start + size]


def _generations(run: Run) -> Iterator[np.ndarray]:
    """Yield the open trials, one at a time if any has crashed, and then whole generations."""
    if len(ids := adopt(run, 1)):
        yield from ids[:, None] if next_try(run.trials.attempts[ids[0]]).deaths else [ids]
    while len(ids := run.ask(None)):
        yield ids
