"""An optimiser as a scikit-learn estimator: its parameters, and the run that they open."""

import math
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ._old_pickles import upgraded
from .core._access import EVERYONE
from .core._checks import check_number, check_option, warn
from .core._goal import Goal, make_goal
from .core._hooks import Context, Results
from .core._told import read_trials
from .execution._loop import Loop
from .execution._progress import Progress
from .execution._workers import ByGeneration
from .programs._command import Command
from .run._amending import revise
from .run._opening import CannotGoOn, dump_run, load_run, open_run, take_over
from .run._question import Question, Wish, question_changes
from .run._ranking import Ranking
from .run._run import Run
from .run._settings import SETTINGS, Settings
from .run._warnings import find_outliers, of_results
from .space._packing import as_argument, pack_space, unpack_space
from .space._space import make_space
from .versions._fingerprint import Fingerprint
from .versions._reach import Reach, reach_of

_OPENING = threading.RLock()  # threads that ask at once must share one run


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Declarative(BaseEstimator):
    """Makes each subclass a keyword-only dataclass, so that it declares just its own parameters."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclass(cls, kw_only=True, eq=False, repr=False)  # type: ignore[call-overload]


@dataclass(eq=False, repr=False)
class _Positional:
    space: Any = None
    _: KW_ONLY


class Estimator(_Positional, _Declarative):
    """The private half of `Optimizer`, which documents the parameters."""

    max_evals: int | None = None
    population_size: int | None = None
    direction: Any = "minimize"
    limits: Mapping[str, Any] | None = None
    constraints: Any = None
    x0: Any = None
    noisy: bool = False
    target: float | None = None
    max_time: float | None = None
    patience: int | None = None
    on_error: str = "raise"
    storage: str | os.PathLike[str] | None = None
    keep_points: bool = True
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0
    random_state: Any = None

    # Raise it when the state changes shape: stored runs then go on from their trials.
    _state_version: ClassVar[int] = 1
    _several_objectives: ClassVar[bool] = False  # whether the hooks read `Results.losses`
    # Whether it chooses its own first points when `_start` is given an earlier model's results.
    _uses_approximation: ClassVar[bool] = False
    _smallest_population: ClassVar[int] = 2

    # Set by a study file: its formulas and cheap constraints, and its simulator's fingerprint.
    _texts = ()  # type: Any
    _expected = None  # type: Any
    _access = EVERYONE  # who may read the run's file
    _amended = False  # whether the next fit is to go on with the run, whatever its objective is
    _is_unfinished = False  # whether it is to go on if its objective is the same
    _objects = ()  # type: Any  # those that the last objective held, and whose state is unknown

    def _start(self, points: np.ndarray, context: Context) -> Any:
        """Return the state of a new run, whose first generation will be the uniform `points`."""
        raise NotImplementedError("Optimizer is a base class. Use nioptim.Auto, for example.")

    def _propose(self, state: Any, context: Context) -> np.ndarray:
        """Return the next generation, as rows that the run will clip to the cube."""
        raise NotImplementedError

    def _update(self, state: Any, results: Results, context: Context) -> None:
        """Update `state` in place with one or more results."""
        raise NotImplementedError

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return min(30, max(4, max_evals // 10))

    def _first_generation(self, points: np.ndarray) -> np.ndarray | None:
        """Return what to evaluate first, given `_start`'s points; None leaves it to `_propose`."""
        return points

    def _favourite(self, state: Any, context: Context) -> np.ndarray | None:
        """Return the point that a surrogate predicts to be best, for a noisy run to repeat."""
        return None

    def _fixes_size(self) -> bool:
        """Tell whether the open run's generations have the size that is stored with it."""
        return True

    def _activity(self, state: Any) -> str:
        """Return a few words for the progress bar on what the algorithm is doing."""
        return ""

    def set_params(self, **params: Any) -> Self:
        """Set parameters. New limits and stops apply to the run in progress.

        Parameters
        ----------
        **params : dict
            The parameters to set.

        Returns
        -------
        self : Optimizer
            The optimiser.
        """
        super().set_params(**params)
        if "_run" in vars(self):
            self._reconfigured = True
        return self

    def __sklearn_is_fitted__(self) -> bool:
        stored = self.storage is not None and os.path.exists(os.path.expanduser(self.storage))
        return stored or "_run" in vars(self)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in SETTINGS and "_run" in vars(self):
            self._run.configure(self._settings())

    def __getstate__(self) -> dict[str, Any]:
        """Return public classes and plain data only, so that private ones are free to move."""
        state = dict(super().__getstate__())
        state["_packed_space"] = pack_space(state.pop("space", None))
        state.pop("_progress", None)
        state.pop("_objects", None)
        state["_expected"] = self._expected and self._expected._asdict()
        run = state.pop("_run", None)
        if run is not None and run.storage is None:  # otherwise the copy opens the file itself
            state["_records"] = dump_run(run)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded("Optimizer", state, self)
        space, records = unpack_space(state.pop("_packed_space")), state.pop("_records", None)
        state["_expected"] = state["_expected"] and Fingerprint(**state["_expected"])
        super().__setstate__({**state, "space": space})
        if records is not None:
            self._run = load_run(records, self, self._settings())
            self._progress = Progress(type(self).__name__, self.verbose)

    def _fit(
        self, objective: Any, vectorized: bool, executor: Any, callback: Any, timeout: float | None
    ) -> None:
        if not callable(objective):
            raise TypeError(f"The objective must be callable, not {objective!r}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}.")
        if not (isinstance(executor, ByGeneration | None) or hasattr(executor, "submit")):
            raise TypeError(f"executor must have a submit method, which {executor!r} lacks.")
        check_number("timeout", timeout, positive=True, optional=True)

        reach = Reach({}) if isinstance(objective, Command) else reach_of(objective)
        seen = objective._fingerprint() if isinstance(objective, Command) else reach.fingerprint()
        run = self._open_to_fit(objective, seen, reach.objects)
        unnoted = [reach] if run.file else []

        def after_tell() -> None:
            while unnoted:  # after the first result too, in case of a kill
                self._note_state(unnoted.pop())
            self._show_progress()

        loop = Loop(
            run,
            objective,
            vectorized,
            None if timeout is None or timeout > threading.TIMEOUT_MAX else float(timeout),
            after_tell,
            callback and (lambda: callback(self)),
        )
        run.use(seen)
        self._amended, self._is_unfinished, self._objects = False, True, reach.objects
        self._progress = Progress(type(self).__name__, self.verbose)
        try:
            loop.complete(executor, self.n_jobs)
        finally:
            self._progress.close()
            self._note_state(reach)
        if isinstance(objective, Command):  # the user has not seen the numbers that were read
            for message in of_results(run.ranking, find_outliers(run.ranking)):
                warn(message)
        self._conclude()

    def _note_state(self, reach: Reach) -> None:
        """Record which of the values that the objective names have changed while it ran."""
        if any(state := reach.state()):
            with suppress(OSError, ValueError):  # it must not hide what has ended the run
                self._run.use(state)

    def _revise(
        self, wish: Wish, fill: Any, new_model: bool, same_model: bool, accept: Any
    ) -> None:
        if not isinstance(fill, Mapping | None):
            raise TypeError(f"fill must map variables to values, not {fill!r}.")
        check_option("new_model", new_model, (False, True))
        check_option("same_model", same_model, (False, True))
        if new_model and same_model:
            raise ValueError("A model is new or the same, not both.")
        space, accepted = wish.space, read_trials(accept)[0]
        wish = wish._replace(space=None if space is None else make_space(space))
        with _OPENING:
            if not self.__sklearn_is_fitted__() or wish == Wish():
                own = self._wish(None)  # its parameters may already describe the new question
                wish = Wish._make(old if new is None else new for old, new in zip(own, wish))
            run = self._open(None, keep=True, wish=Wish() if self.__sklearn_is_fitted__() else wish)
            self._check_direction(wish.direction)
            model = "new" if new_model else "same" if same_model else None
            revise(run, wish, fill or {}, model, accepted)
        if space is None and self.space is not None:
            stale = question_changes(Question(make_space(self.space)), Question(run.space))
            space = as_argument(run.space) if stale else self.space
        self.target, self.space = run.settings.target, space
        self.direction, self.limits = run.goal.arguments().values()

    def _after_amending(self) -> Self:
        self._amended, self._run.stops.called_off = True, False
        return self

    @contextmanager
    def _reading(self) -> Iterator[Ranking]:
        run = self._fitted_run()
        with run.reading():
            yield run.ranking

    def _fitted_run(self) -> Run:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no run yet. Call fit or ask.")
        run = vars(self).get("_run") or self._current()
        if run.settings.constraints is not run.proposer.region.constraints:
            with suppress(CannotGoOn):  # then they are for the next run
                self._open(None, keep=True)
        return run

    def _current(self) -> Run:
        """Return the run, opening it first if there is none or the parameters have changed."""
        with _OPENING:
            if "_run" in vars(self) and not self._reconfigured:
                return self._run
            return self._open(None, keep=True)

    def _open(self, problem: Any, *, keep: bool, wish: Wish | None = None) -> Run:
        """Start a run, or go on with the stored one or, if `keep`, the one in memory."""
        self._check_parameters()
        wish = self._wish(problem) if wish is None else wish
        self._check_direction(wish.direction)
        previous = vars(self).get("_run") if keep else None
        self._run = open_run(self, self._settings(), wish, self.storage, previous, self._access)
        self._reconfigured = False
        if self._run is not previous:
            self._run.expected, self._is_unfinished, self._objects = self._expected, True, ()
            self._progress = Progress(type(self).__name__, self.verbose)
        return self._run

    def _open_to_fit(self, problem: Any, seen: Fingerprint, objects: list[Any]) -> Run:
        """Go on with the run in memory if it is to be kept, even under new parameters."""
        old = vars(self).get("_run")
        if old is None or not (
            self.warm_start or self._amended or self._goes_on(old, seen, objects)
        ):
            return self._open(problem, keep=False)
        # Until a trial has been asked for, every parameter can still take effect.
        is_redefined = self._reconfigured and not (old.trials.n_generations or self.storage)
        try:
            if not is_redefined:
                return self._open(problem, keep=True)
        except CannotGoOn:
            if self.warm_start or self.storage:
                raise
        try:
            take_over(self._open(problem, keep=False), old)
        except ValueError as error:
            self._run, self._reconfigured = old, True
            error.add_note("The run's results are kept. To start afresh, use sklearn.base.clone.")
            raise
        return self._run

    def _goes_on(self, run: Run, seen: Fingerprint, objects: list[Any]) -> bool:
        """Tell whether a run in memory is unfinished, and no other objective has given results."""
        if run.file or not (self._is_unfinished and len(run.trials.finished())):
            return False
        if not run.trials.n_told or not any(known := run.trials.versions.current.fingerprint):
            return True
        return not seen.changes_from(known) and [*map(id, objects)] == [*map(id, self._objects)]

    def _wish(self, problem: Any) -> Wish:
        """Return the question that the parameters specify, with gaps filled from `problem`."""
        space = self.space if self.space is not None else getattr(problem, "space", None)
        direction = self.direction
        if isinstance(direction, str) and direction == "minimize":
            # Without a space of its own, the optimiser takes the goal from the stored run.
            theirs = getattr(problem, "direction", direction)
            is_goal = theirs == "maximize" or isinstance(theirs, list | dict)
            direction = theirs if is_goal else None if space is None else direction
        if space is None:
            return Wish(None, direction, self.limits)
        return Wish(make_space(space), direction, self.limits or {}, *self._texts)

    def _settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in SETTINGS})

    def _describe(self) -> dict[str, Any]:
        """Return the algorithm's name, and the parameters that `Estimator` does not have."""
        shared = {field.name for field in fields(Estimator)}
        own = {
            name: value._describe() if isinstance(value, Estimator) else value
            for name, value in self.get_params(deep=False).items()
            if name not in shared
        }
        return {"name": type(self).__name__, "parameters": own}

    def _check_parameters(self) -> None:
        self._settings().check()
        if (self.population_size or math.inf) < self._smallest_population:
            raise ValueError(
                f"{type(self).__name__} needs a population_size of at least "
                f"{self._smallest_population}. For one point at a time, use Auto."
            )
        make_goal(self.direction, self.limits)
        self._check_direction(self.direction)
        check_number("n_jobs", self.n_jobs, whole=True, optional=True)
        check_option("warm_start", self.warm_start, (False, True))
        if self.n_jobs == 0:
            raise ValueError("n_jobs must not be 0. Use -1 for all cores.")
        if not isinstance(self.storage, str | os.PathLike | None):
            raise TypeError(f"storage must be a path, not {self.storage!r}.")

    def _check_direction(self, direction: Any) -> None:
        goal = Goal() if direction is None else make_goal(direction)
        if goal.several and not self._several_objectives:
            raise ValueError(
                f"{type(self).__name__} takes one objective, not {len(goal.aims)}. Use Auto, "
                "NSGA2, MOALO or RandomSearch; or put limits on the other objectives."
            )

    def _show_progress(self) -> None:
        if self.verbose:
            proposer = self._run.proposer
            activity = "" if proposer.is_stale else self._activity(proposer.memory.algorithm)
            self._progress.show(self._run, activity)

    def _conclude(self) -> None:
        self._is_unfinished = not self._run.stop_reason()
        if not self._is_unfinished:
            self._progress.conclude(self._run)
