"""The public members of every optimiser. They hold no logic, and pass their arguments on."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from ._estimator import Estimator
from ._public import public
from .core._checks import check_number, check_option
from .core._hooks import Demand
from .core._told import read_one, read_tell, read_trials
from .core._trial import Trial
from .run import _amending, _history
from .run._attempts import pending
from .run._importing import add, add_table, enqueue
from .run._question import Wish
from .tables._sheets import Dialect


@public
class Optimizer(Estimator):
    """The base of all optimisers, with the parameters and members that they share.

    Parameters
    ----------
    space : pairs, array, scipy.optimize.Bounds or dict, optional
        With ``(low, high)`` pairs, ``x`` is a float array. With a dict of `Real`, `Integer`,
        `Categorical`, lists of choices, pairs or frozen scipy distributions, ``x`` is a dict.
        By default it is taken from the problem, the search or the storage.
    max_evals : int, optional
        Exactly this many trials, unless something else stops the run. By default 1000 for each
        variable.
    population_size : int, optional
        By default the papers' 30, or a tenth of a budget below 300. `Auto` follows its workers.
    direction : {"minimize", "maximize"}, list or dict, default="minimize"
        Values are always reported in your own sign. A problem that maximises overrides it. With a
        dict such as ``{"efficiency": "maximize"}``, each result is a mapping of named outputs.
        Two to ten objectives are such a dict, or a list, for results that are sequences. To fit
        an output to measurements, give it a `Match`.
    limits : dict, optional
        A ``(low, high)`` pair for any of those outputs, with None for an open end. The run scales
        them, so their units do not matter.
    constraints : callable, LinearConstraint, NonlinearConstraint or a list of them, optional
        Cheap functions of ``x``, met when ``g(x) <= 0``. A point that breaks one is never handed
        out, and costs no budget. Thin regions and equalities are reached by projection.
    x0 : point, list of points or DataFrame, optional
        Points to try first. A run that goes on tries any that are new.
    noisy : bool, default=False
        Whether one point may give different values. If so, up to a tenth of the budget repeats
        the best points, and `best_x_` goes by their means. If not, a dict space never hands out
        the same point twice, and a discrete one ends when it is exhausted. It takes one
        objective.
    target : float, optional
        Stop after the generation in which a feasible value this good is found. It takes one
        objective.
    max_time : float, optional
        Start no trial after this many seconds.
    patience : int, optional
        Stop after the generation that makes this many evaluations without improvement; with
        several objectives, without a new point on the front.
    on_error : {"raise", "record"}, default="raise"
        Whether an exception in the objective ends `fit`, or makes a failed trial. Finished
        results are kept either way.
    storage : path, optional
        A SQLite file that makes the run durable. If it holds a run, that run goes on.
    keep_points : bool, default=True
        Whether `history_` holds every ``x``.
    warm_start : bool, default=False
        Whether `fit` continues the run in memory even if it has ended, or is of another objective.
        The second is refused until `revise` has declared it.
    n_jobs : int, optional
        How many trials `fit` evaluates at once, as in scikit-learn.
    verbose : int, default=0
        1 shows a progress bar with the best value.
    random_state : int, numpy.random.Generator or RandomState, optional
        One seed gives one history, however the run is driven, except through an executor.
    """

    # Or scikit-learn would take fit's arguments for metadata, and add a set_fit_request method.
    __metadata_request__fit = dict.fromkeys(
        ("objective", "vectorized", "executor", "callback", "timeout"), UNUSED
    )

    def fit(
        self,
        objective: Callable[[Any], Any],
        *,
        vectorized: bool = False,
        executor: Any = None,
        callback: Callable[[Self], Any] | None = None,
        timeout: float | None = None,
    ) -> Self:
        """Run the ask/tell loop on a function, open trials first.

        Parameters
        ----------
        objective : callable or Problem
            Takes ``x`` and returns what `tell` takes.
        vectorized : bool, default=False
            Give the objective an (n, d) array, for which it returns n values.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Keep `n_jobs` trials in flight on it (by default, one for each of its workers, as they
            come and go).
        callback : callable, optional
            Called with the optimiser after each generation. Returning True stops the run.
        timeout : float, optional
            Seconds that one trial may take. Past them it is stopped, and is a failed trial. Each
            call of a function is then made in a new process, so what it changes in memory is lost.

        Returns
        -------
        self : Optimizer
            The fitted optimiser.
        """
        self._fit(objective, vectorized, executor, callback, timeout)
        return self

    def ask(self, n: int | None = None) -> list[Trial]:
        """Hand out trials. Never blocks.

        Parameters
        ----------
        n : int, optional
            How many. By default the rest of the generation, or a new one if it is used up. With
            `Auto`'s defaults that is one trial.

        Returns
        -------
        trials : list of Trial
            Fewer than `n`, or none, only at the end of the run.
        """
        check_number("n", n, 0, whole=True, optional=True)
        run = self._current()
        return [] if n == 0 else run.as_trials(run.ask(n, Demand(workers=1)))

    def tell(self, trial: Any, value: Any) -> None:
        """Report results, in any order and at any time.

        Repeating a tell changes nothing. Contradicting one raises, and changes nothing.

        Parameters
        ----------
        trial : Trial or int, or a sequence of them
            The trials, or their ids.
        value : float, sequence, mapping, Outcome or None, or a sequence of them
            One for each trial. None, NaN and infinity mark a failure.
        """
        results = read_tell(trial, value)
        self._current().tell(*results)
        self._show_progress()
        self._conclude()

    def add(self, x: Any, value: Any) -> None:
        """Record a result from elsewhere. It costs no budget, and the search learns from it.

        The next `fit` goes on from what was added, unless it has another objective than the last.
        A result that the run's file held when it was opened is not added a second time.

        Parameters
        ----------
        x : array-like, dict, named tuple or pandas row
            A point of the space. Values that have names are matched by them.
        value : float, sequence, mapping, Outcome or None
            Its result.
        """
        add(self._current(), x, read_one(value))
        self._is_unfinished = True

    def add_table(
        self,
        table: Any,
        *,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        keep_outside: bool = False,
    ) -> Self:
        """Record many results from elsewhere: all of them or, if a row is bad, none.

        Columns go by name: the variables, and ``value`` or the named outputs. A result that the run
        has already only gains any new columns, so adding a table again changes nothing.

        Parameters
        ----------
        table : DataFrame, dict of columns or path
            Such as another run's `history_`, or a CSV, JSON or xlsx file.
        sheet : str, optional
            Which sheet of a workbook, if several hold results.
        decimal : {".", ","}, optional
            The decimal mark, if the file leaves it in doubt.
        encoding : str, optional
            The file's code page, if it is neither Unicode nor cp1252.
        keep_outside : bool, default=False
            Whether to keep points that the space leaves out, as `outside_`, or refuse the table.

        Returns
        -------
        self : Optimizer
            The optimiser. Its next `fit` goes on with this run.
        """
        check_option("decimal", decimal, (None, ".", ","))
        check_option("keep_outside", keep_outside, (False, True))
        dialect = Dialect(decimal, encoding, sheet)
        add_table(self._current(), table, dialect, keep_outside=keep_outside)
        return self._after_amending()

    def enqueue(self, x: Any) -> Self:
        """Make your own designs the next trials. They use budget like any other.

        Parameters
        ----------
        x : point, list of points, DataFrame, dict of columns or path
            Points that lie in the space and meet the cheap constraints: if one does not, none is
            taken. A table is read as by `add_table`, and its other columns are passed over.

        Returns
        -------
        self : Optimizer
            The optimiser. Its next `fit` goes on with this run.
        """
        enqueue(self._current(), x, Dialect())
        return self._after_amending()

    def revise(
        self,
        *,
        space: Any = None,
        limits: Mapping[str, Any] | None = None,
        direction: Any = None,
        fill: Mapping[str, Any] | None = None,
        new_model: bool = False,
        same_model: bool = False,
        accept: Any = (),
    ) -> Self:
        """Change the question, and keep every result. Each argument replaces the old one whole.

        A trial that lies outside the new space, or lacks an output that is now needed, stays in the
        history but cannot be best. The search goes on from all the others. With no argument,
        the new question is the one that the optimiser's parameters describe.

        Parameters
        ----------
        space : pairs or dict, optional
            Ranges may change and choices come and go. A variable can be pinned, but not dropped.
        limits : dict, optional
            On any stored outputs. ``{}`` removes them all.
        direction : str, list or dict, optional
            A dict may name any stored outputs. A change clears `target`.
        fill : dict, optional
            The value that each new variable had in the earlier trials.
        new_model : bool, default=False
            Whether the simulator has changed, as to a finer mesh. Earlier results then cannot be
            best, and `Auto` uses them as an approximation. The next trial is the new model's.
        same_model : bool, default=False
            Whether the change for which the run was refused, or the next one, is harmless. It also
            takes back a new model that has no trials yet.
        accept : Trial or int, or a sequence of them, default=()
            Trials that have failed as diverged, but whose values are true. Any other result up to
            their size then counts too.

        Returns
        -------
        self : Optimizer
            The optimiser, with these parameters. Its next `fit` goes on with this run.
        """
        self._revise(Wish(space, direction, limits), fill, new_model, same_model, accept)
        return self._after_amending()

    def retract(self, ids: Any) -> Self:
        """Mark results as wrong. They stay in the history, and count for nothing in the search.

        The budget that they used is not given back.

        Parameters
        ----------
        ids : Trial or int, or a sequence of them
            Finished trials.

        Returns
        -------
        self : Optimizer
            The optimiser. Its next `fit` goes on with this run.
        """
        _amending.retract(self._fitted_run(), *read_trials(ids))
        return self._after_amending()

    def retry(self, ids: Any = None) -> Self:
        """Make failed trials pending again, at no cost in budget.

        It also releases trials that ``nioptim ask`` has handed out, which `fit` otherwise leaves.

        Parameters
        ----------
        ids : Trial or int, or a sequence of them, optional
            By default, every such trial.

        Returns
        -------
        self : Optimizer
            The optimiser. Its next `fit` goes on with this run, and evaluates them first.
        """
        _amending.retry(self._fitted_run(), *((None, {}) if ids is None else read_trials(ids)))
        return self._after_amending()

    @property
    def pending(self) -> list[Trial]:
        """The trials asked and not told, less any that another live process holds.

        Those that a dead process has left are yours for as long as you keep these objects.
        """
        if not self.__sklearn_is_fitted__():
            return []
        return pending(self._current())

    @property
    def done(self) -> bool:
        """Whether the run has ended. Open trials hold it back: tell None to give one up."""
        return self.__sklearn_is_fitted__() and self.stop_reason_ is not None

    @property
    def best_x_(self) -> Any:
        """The best point so far, or None while nothing has succeeded.

        With `noisy`, it is the point whose mean is best by a margin that luck cannot explain.
        With several objectives, it is the front's knee. It is None too while results of different
        models are mixed, until `revise` says what the change was.
        """
        with self._reading() as ranking:
            return ranking.trials.space.x(best.codes) if (best := ranking.best()) else None

    @property
    def best_value_(self) -> Any:
        """The value at `best_x_`, or with `noisy` its mean. NaN while nothing has succeeded.

        With several objectives, it is an array of their values.
        """
        with self._reading() as ranking:
            if best := ranking.best():
                return best.value
            return ranking.goal.signs * math.nan if ranking.goal.several else math.nan

    @property
    def best_outputs_(self) -> dict[str, Any]:
        """The named outputs at `best_x_`, or with `noisy` their means. Empty if there are none."""
        with self._reading() as ranking:
            return _history.best_outputs(ranking)

    @property
    def best_standard_error_(self) -> float:
        """The standard error of `best_value_`: 0 without `noisy`, NaN until a point is repeated."""
        with self._reading() as ranking:
            return best.error if (best := ranking.best()) else math.nan

    @property
    def feasible_(self) -> bool:
        """Whether `best_x_` meets every constraint."""
        with self._reading() as ranking:
            return (best := ranking.best()) is not None and not best.violation

    @property
    def n_evals_(self) -> int:
        """How many trials have been told, failures included and added results not."""
        with self._reading() as ranking:
            return ranking.trials.n_told

    @property
    def n_iter_(self) -> int:
        """How many generations have results."""
        with self._reading() as ranking:
            return len(_history.generation_ends(ranking.trials))

    @property
    def stop_reason_(self) -> str | None:
        """Why the run ended, or None while it goes on.

        One of "max_evals", "target", "max_time", "patience", "exhausted", "callback" and
        "all_failed".
        """
        with self._reading():
            return self._run.stop_reason()

    @property
    def convergence_(self) -> np.ndarray:
        """The best value after each generation; with several objectives, the hypervolume."""
        with self._reading() as ranking:
            return _history.convergence(ranking)

    @property
    def history_(self) -> dict[str, np.ndarray]:
        """The finished trials, as columns that ``pandas.DataFrame`` takes.

        They are ``id``, ``generation``, ``status`` ("ok", "failed", "added" or "retracted"),
        ``value``, ``violation``, one for each variable (``x0``, ``x1``, ... for a box), and one for
        each named output. Where a name is taken, a variable's gets the prefix ``x_`` and an
        output's ``y_``. What a trial lacks is NaN, or None among text and curves. Several
        objectives are outputs, in place of ``value``: ``value_0``, ``value_1``, ... if they have no
        names. Once the simulator has changed, ``version_of_model`` says which made each trial.
        """
        with self._reading() as ranking:
            with_points = self.keep_points and ranking.trials.has_points
            return _history.read_curves(_history.history(ranking.trials, with_points=with_points))

    @property
    def pareto_(self) -> dict[str, np.ndarray]:
        """The feasible trials that no other dominates, as columns like those of `history_`.

        They are sorted by the first objective, best first.
        """
        with self._reading() as ranking:
            trials, ids = ranking.trials, _history.in_order(ranking)
            return _history.read_curves(
                _history.history(trials, with_points=trials.has_points, ids=ids)
            )

    def hypervolume(self, reference: Any = None) -> float:
        """Measure the region that `pareto_` dominates.

        Parameters
        ----------
        reference : sequence or dict, optional
            The worst value of interest for each objective, in your own units and signs. By
            default a tenth of the front's range beyond its worst values. That moves with the
            front, so give one to compare runs.

        Returns
        -------
        volume : float
            In the product of the objectives' units; 0 while nothing is feasible. With over four
            objectives, that of a large front is estimated.
        """
        with self._reading() as ranking:
            return _history.front_volume(ranking, reference)

    def choose(
        self, limits: Mapping[str, Any] | None = None, *, by: str | None = None
    ) -> dict[str, Any]:
        """Pick the best feasible design within further limits. The run is not changed.

        Parameters
        ----------
        limits : dict, optional
            A ``(low, high)`` pair for any outputs or numeric variables, with None for an open end.
        by : str, optional
            The objective to be best in. By default the choice is the knee of the objectives that
            `limits` does not name, or of all if it names them all.

        Returns
        -------
        trial : dict
            With ``id``, ``x``, ``value`` and ``outputs``.
        """
        with self._reading() as ranking:
            best, trials = _history.choose(ranking, limits, by), ranking.trials
            x, outputs = trials.space.x(best.codes), _history.design_outputs(trials, best.trials)
            return {"id": best.id, "x": x, "value": best.value, "outputs": outputs}

    @property
    def notes_(self) -> dict[int, str]:
        """Each failure's reason, and any other `Outcome` note, by trial id."""
        with self._reading():
            return _history.notes(self._run)

    @property
    def outside_(self) -> np.ndarray:
        """The ids of the finished trials that the revised question leaves outside.

        Those of an earlier model are among them.
        """
        with self._reading() as ranking:
            return ranking.trials.outside()

    @property
    def revisions_(self) -> list[dict[str, Any]]:
        """Each `revise`, `retract`, `retry` and `add_table` that changed the run.

        The keys are ``time``, ``trials`` (how many had finished), ``kind`` and ``change``.
        """
        with self._reading():
            return [revision._asdict() for revision in self._run.revisions]
