"""Starts a run, or finds the one to go on with: in memory, in a file or in a pickle."""

import copy
import os
from typing import Any, ClassVar

from ..core._access import EVERYONE
from ..core._checks import MOST_COORDINATES
from ..core._hooks import Algorithm
from ..core._records import Revision
from ..space._packing import pack_space, unpack_space
from ..space._space import Space
from ..storage._rows import from_plain, to_plain
from ..storage._run_file import Contents, RunFile, StorageError
from ..versions._fingerprint import is_same
from ..versions._versions import load_versions
from ._amending import carried_over, resume
from ._question import (
    Question,
    Wish,
    differences,
    question_changes,
    restore_question,
    stored_question,
)
from ._run import Run
from ._settings import Settings, describe_method
from ._trials import NEEDS_POINTS

EVALS_PER_DIMENSION = 1000
_REVISE = (
    "To change the question and keep every result, use revise: the optimiser's method, "
    "or `nioptim revise` for a study file. "
)
_SHUFFLE = " (is a shuffle unseeded?)"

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

    _start = _first_generation = _propose = _update = _refuse
    _favourite = _default_population_size = _refuse


class CannotGoOn(ValueError):
    """The parameters no longer describe the run in memory."""


def open_run(
    algorithm: Algorithm,
    settings: Settings,
    wish: Wish,
    storage: FilePath | None,
    previous: Run | None = None,
    access: int = EVERYONE,
) -> Run:
    """Go on with `previous` or with the stored run, or else start one. `access` is a new file's."""
    if previous is not None and previous.storage == storage:
        _check_continuation(previous, algorithm, settings, wish)
        resume(previous)
        return previous
    if storage is None:
        no_space = f"{algorithm._describe()['name']} needs a space, unless it is fit to a Problem."
        return _begin(algorithm, settings, wish, no_space)
    if previous is not None and previous.storage is None:
        raise ValueError("A run in memory cannot move to a file. Set storage before it starts.")

    file = RunFile(storage)
    while (header := file.header()) is None:
        no_space = f"{file.path} holds no run yet, so the optimiser needs a space."
        draft = _begin(algorithm, settings, wish, no_space)  # so that bad arguments leave no file
        identity = draft.question.describe() | draft.began_as | {"facts": draft.space.facts}
        file.create(Contents(draft.options(), identity, state=draft.proposer.dump()), access)
    resume(run := _join(file, *header, algorithm, settings, wish))
    return run


def visit_run(path: FilePath, settings: Settings | None = None, wish: Wish | None = None) -> Run:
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
    space, budget = wish.space, EVALS_PER_DIMENSION * wish.space.dim
    question = wish.over(Question(space))
    question.check_new()
    size = settings.population_size or algorithm._default_population_size(
        len(space.free), int(settings.max_evals or budget)
    )
    if size * space.dim > MOST_COORDINATES:
        raise ValueError(
            f"population_size times the number of variables must be at most "
            f"{MOST_COORDINATES:,}, not {size:,} times {space.dim:,}."
        )
    run = Run(algorithm, settings, question, budget, int(size))
    run.proposer.start()
    return run


def take_over(run: Run, old: Run) -> None:
    """Give a new run the trials of one whose parameters have changed, if they fit it."""
    if not old.trials.has_points:
        raise ValueError(NEEDS_POINTS)
    versions = old.trials.versions
    rows = carried_over(run, old.trials.rows(), old.question, run.question, versions, {})
    run.trials.versions, run.revisions = versions, old.revisions
    run.rebuild(rows, rows.ids)


def _method_changes(
    recorded: dict[str, Any], algorithm: Algorithm, settings: Settings
) -> list[str]:
    """List the changes of algorithm, population size and noise, which `revise` cannot make."""
    wanted = describe_method(algorithm, settings.population_size, settings.noisy)
    given = {
        name: value for name, value in wanted.items() if value is not None and name in recorded
    }
    return [change for name in given for change in differences(name, recorded[name], given[name])]


def _check_continuation(run: Run, algorithm: Algorithm, settings: Settings, wish: Wish) -> None:
    """Refuse to go on with a run that its optimiser's parameters no longer describe."""
    recorded = {name: item for name, item in run.began_as.items() if name != "noisy"}
    found = _method_changes(recorded, algorithm, settings)
    revisable = question_changes(run.question, wish.over(run.question))
    if wish.space and question_changes(Question(run.space), Question(wish.space)):
        revisable.insert(0, "the space has changed")
    if found or revisable:
        raise CannotGoOn(
            f"The run cannot go on: {'; '.join(found + revisable)}. {'' if found else _REVISE}"
            "To start afresh, use sklearn.base.clone."
        )


def _join(
    file: RunFile,
    identity: dict[str, Any],
    options: dict[str, Any],
    algorithm: Algorithm,
    settings: Settings,
    wish: Wish,
) -> Run:
    """Open the run in a file, or raise if it is not the run that the arguments describe."""
    with file.reading_settings():
        stored, found = stored_question(identity), _method_changes(identity, algorithm, settings)
        budget, size = int(options["max_evals"]), int(identity["population_size"])
    question = wish.over(stored)
    if wish.space and (changed := changed_facts(stored.space, question.space)):
        found.append(f"there is a change of {', '.join(changed)}" + _SHUFFLE * ("folds" in changed))
    if changes := found + question_changes(stored, question):
        revisable = not (found or stored.space.facts)
        raise StorageError(
            f"{file.path} holds a different run: {'; '.join(changes)}. Nothing in it was changed. "
            f"{_REVISE * revisable}Use the earlier settings to resume, or another "
            "file to start afresh. To read it, open the file itself."
        )
    return Run(algorithm, settings, question, budget, size, file)


def changed_facts(old: Space, new: Space) -> list[str]:
    names = old.facts | new.facts
    return [name for name in names if not is_same(old.facts.get(name), new.facts.get(name))]


def dump_run(run: Run) -> dict[str, Any]:
    """Return what a file would hold of a run in memory, as plain data for a pickle."""
    with run.reading():
        trials = run.trials
        return {
            "space": pack_space(run.space),  # apart, since it may hold the user's objects
            "identity": run.question.describe_aims() | run.began_as,
            "options": run.options(),
            "revisions": [tuple(revision) for revision in run.revisions],
            "rows": to_plain(trials.rows()),
            "state": copy.deepcopy(run.proposer.dump()),
            "stops": (run.stops.started, run.stops.called_off),
            "forgotten": None if trials.has_points else (run.ranking.leader_codes, trials.seen),
        }


def load_run(data: dict[str, Any], algorithm: Algorithm, settings: Settings) -> Run:
    identity, options = data["identity"], data["options"]
    question = restore_question(identity, unpack_space(data["space"]))
    run = Run(algorithm, settings, question, options["max_evals"], identity["population_size"])
    run.began_as = {name: identity.get(name, now) for name, now in run.began_as.items()}
    run.revisions = [Revision(*revision) for revision in data["revisions"]]
    run.stops.started, run.stops.called_off = data["stops"]
    run.trials.versions = load_versions(options["versions"])
    run.ranking.judge(run.trials.merge(from_plain(data["rows"])))
    if data["forgotten"]:
        run.ranking.leader_codes, run.trials.seen = copy.deepcopy(data["forgotten"])
    run.proposer.load(data["state"])
    return run
