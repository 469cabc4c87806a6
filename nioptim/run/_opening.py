"""Starts a run, or finds the one to go on with."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from ..core._goal import Goal
from ..core._hooks import Algorithm, Context, Results, State
from ..space._description import restore_space
from ..space._space import Space, make_space
from ..storage._run_file import RunFile, StorageError
from ._identity import check_continuation, describe_run, differences
from ._run import Run
from ._settings import Settings
from ._stored_run import StoredRun, first_contents

FilePath = str | os.PathLike[str]


class Absent:
    """Stands in for a stored run's algorithm. The run can be read and told, but not asked."""

    description: Any = None
    _state_version: ClassVar[int] = 0

    def _describe(self) -> dict[str, Any]:
        return self.description

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return 2

    def _start(self, points: np.ndarray, context: Context) -> State:
        return State()

    def _favourite(self, state: State, context: Context) -> None:
        """Have none."""

    def _update(self, state: State, results: Results, context: Context) -> None:
        """Learn nothing."""

    def _propose(self, state: State, context: Context) -> np.ndarray:
        raise ValueError(
            f"This run belongs to {self.description['name']}, which is not in nioptim.OPTIMIZERS. "
            "To go on with it, construct that class with storage=."
        )


def open_run(
    algorithm: Algorithm,
    settings: Settings,
    space: Space | None,
    goal: Goal | None,
    storage: FilePath | None,
    previous: Run | None = None,
) -> Run:
    """Go on with `previous` or the stored run, or start one. None stands for the run's own."""
    if previous is not None and previous.storage == storage:
        check_continuation(previous, algorithm, settings, space, goal)
        previous.resume()
        return previous
    if storage is None:
        if space is None:
            name = algorithm._describe()["name"]
            raise ValueError(f"{name} needs a space, unless it is fit to a Problem.")
        return Run.begin(algorithm, settings, space, goal or Goal())
    if previous is not None and previous.storage is None:
        raise ValueError("A run in memory cannot move to a file. Set storage before it starts.")

    file = RunFile(storage)
    while (header := file.header()) is None:
        if space is None:
            raise ValueError(f"{file.path} holds no run yet, so the optimiser needs a space.")
        draft = Run.begin(algorithm, settings, space, goal or Goal())  # bad arguments leave no file
        file.create(describe_run(draft), *first_contents(draft))
    return _join(file, *header, algorithm, settings, space, goal)


def visit_run(
    path: FilePath,
    settings: Settings | None = None,
    space: Space | None = None,
    goal: Goal | None = None,
) -> Run:
    """Open a stored run to read it or tell it results, without the cost of its algorithm."""
    file, identity, options = read_header(path)
    absent = Absent()
    with reading_settings(file):
        absent.description = identity["algorithm"]
        settings = settings or Settings(**stored_settings(identity, options))
    return _join(file, identity, options, absent, settings, space, goal)


def read_header(path: FilePath) -> tuple[RunFile, dict[str, Any], dict[str, Any]]:
    """Return the file of a run that must exist, with its identity and options."""
    file = RunFile(path)
    if not file.path.exists():
        raise FileNotFoundError(f"There is no run at {file.path}.")
    if (header := file.header()) is None:
        raise StorageError(f"{file.path} is empty: it holds no run yet.")
    return file, *header


def stored_settings(identity: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    return {name: identity[name] for name in ("population_size", "noisy")} | {
        name: options[name] for name in ("max_evals", "target", "patience", "on_error")
    }


@contextmanager
def reading_settings(file: RunFile) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise file.damaged(f"its settings are unreadable: {error}") from error


def _join(
    file: RunFile,
    identity: dict[str, Any],
    options: dict[str, Any],
    algorithm: Algorithm,
    settings: Settings,
    space: Space | None,
    goal: Goal | None,
) -> Run:
    with reading_settings(file):
        found = differences(identity, algorithm, settings, space, goal)
        budget, _ = int(options["max_evals"]), options["cheap_constraints"]
        space = space or make_space(restore_space(identity["space"]))
        goal, size = Goal(identity["direction"]), int(identity["population_size"])
    if found:
        raise StorageError(
            f"{file.path} holds a different run: {'; '.join(found)}. Nothing in it was changed. "
            "Use the earlier settings to resume, or another file to start afresh. To read it, "
            "open the file itself."
        )
    return StoredRun(algorithm, settings, space, goal, budget, size, file)
