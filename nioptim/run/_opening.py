"""Starts a run, or finds the one to go on with."""

import os
from typing import Any, ClassVar

from ..core._hooks import Algorithm
from ..storage._run_file import RunFile, StorageError
from ._identity import REVISE, fact_changes, method_changes, question_changes
from ._question import Question, Wish, stored_question
from ._run import Run
from ._settings import Settings
from ._stored_run import StoredRun, first_contents

FilePath = str | os.PathLike[str]


class Absent:
    """Stands in for a stored run's algorithm. The run can be read and told, but not asked."""

    description: Any = None
    _state_version: ClassVar[int] = 0
    _uses_approximation: ClassVar[bool] = False

    def _describe(self) -> dict[str, Any]:
        return self.description

    def _refuse(self, *arguments: Any, **more: Any) -> Any:
        raise ValueError(
            f"This run belongs to {self.description['name']}, which is not in nioptim.OPTIMIZERS. "
            "To go on with it, construct that class with storage=."
        )

    _start = _first_generation = _propose = _update = _favourite = _default_population_size = (
        _refuse
    )


class CannotGoOn(ValueError):
    """The parameters no longer describe the run in memory."""


def open_run(
    algorithm: Algorithm,
    settings: Settings,
    wish: Wish,
    storage: FilePath | None,
    previous: Run | None = None,
) -> Run:
    """Go on with `previous` or with the stored run, or else start one."""
    if previous is not None and previous.storage == storage:
        _check_continuation(previous, algorithm, settings, wish)
        previous.resume()
        return previous
    if storage is None:
        name = algorithm._describe()["name"]
        return _begin(
            algorithm, settings, wish, f"{name} needs a space, unless it is fit to a Problem."
        )
    if previous is not None and previous.storage is None:
        raise ValueError("A run in memory cannot move to a file. Set storage before it starts.")

    file = RunFile(storage)
    while (header := file.header()) is None:
        no_space = f"{file.path} holds no run yet, so the optimiser needs a space."
        draft = _begin(algorithm, settings, wish, no_space)  # so that bad arguments leave no file
        file.create(*first_contents(draft))
    return _join(file, *header, algorithm, settings, wish)


def visit_run(
    path: FilePath, settings: Settings | None = None, wish: Wish | None = None
) -> StoredRun:
    """Open a stored run for anything but asking, without importing its algorithm."""
    file, identity, options = read_header(path)
    absent = Absent()
    with file.reading_settings():
        absent.description = identity["algorithm"]
        settings = settings or Settings(**stored_settings(identity, options))
    return _join(file, identity, options, absent, settings, wish or Wish())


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


def _begin(algorithm: Algorithm, settings: Settings, wish: Wish, no_space: str) -> Run:
    if wish.space is None:
        raise ValueError(no_space)
    return Run.begin(algorithm, settings, wish.over(Question(wish.space)))


def _check_continuation(run: Run, algorithm: Algorithm, settings: Settings, wish: Wish) -> None:
    """Refuse to go on with a run that its optimiser's parameters no longer describe."""
    recorded = {name: item for name, item in run.began_as.items() if name != "noisy"}
    found = method_changes(recorded, algorithm, settings)
    revisable = question_changes(run.question, wish.over(run.question))
    if wish.space and question_changes(Question(run.space), Question(wish.space)):
        revisable.insert(0, "the space has changed")
    if found or revisable:
        raise CannotGoOn(
            f"The run cannot go on: {'; '.join(found + revisable)}. {'' if found else REVISE + ' '}"
            "To start afresh, use sklearn.base.clone."
        )


def _join(
    file: RunFile,
    identity: dict[str, Any],
    options: dict[str, Any],
    algorithm: Algorithm,
    settings: Settings,
    wish: Wish,
) -> StoredRun:
    """Open the run in a file, or raise if it is not the run that the arguments describe."""
    with file.reading_settings():
        stored, found = stored_question(identity), method_changes(identity, algorithm, settings)
        budget, size = int(options["max_evals"]), int(identity["population_size"])
        bool(options["cheap_constraints"])
    question = wish.over(stored)
    found += fact_changes(stored.space.facts, question.space.facts)
    if changes := found + question_changes(stored, question):
        revisable = not (found or stored.space.facts)
        raise StorageError(
            f"{file.path} holds a different run: {'; '.join(changes)}. Nothing in it was changed. "
            f"{REVISE + ' ' if revisable else ''}Use the earlier settings to resume, or another "
            "file to start afresh. To read it, open the file itself."
        )
    return StoredRun(algorithm, settings, question, budget, size, file)
