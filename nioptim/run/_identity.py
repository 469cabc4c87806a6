"""What makes a run the same run, and how two runs differ."""

from typing import Any

import numpy as np

from ..core._goal import Goal
from ..core._hooks import Algorithm
from ..space._description import describe_space
from ..space._literals import to_literal
from ..space._space import Space
from ._run import Run
from ._settings import Settings


def describe_run(run: Run) -> dict[str, Any]:
    return {
        "space": describe_space(run.space),
        "direction": run.goal.direction,
        "algorithm": _literal_leaves(run.began_as),
        "population_size": run.population_size,
        "noisy": bool(run.settings.noisy),
        "facts": run.space.facts,
    }


def differences(
    recorded: dict[str, Any],
    algorithm: Algorithm,
    settings: Settings,
    space: Space | None,
    goal: Goal | None,
) -> list[str]:
    """List how a recorded run differs from what is asked for now. None stands for any."""
    wanted = {
        "space": space and describe_space(space),
        "direction": goal and goal.direction,
        "algorithm": _literal_leaves(algorithm._describe()),
        "population_size": settings.population_size,
        "noisy": bool(settings.noisy),
    }
    found = []
    if space is not None:
        if (names := list(recorded["space"]["variables"])) != space.names:
            found.append(f"the variables were {names}, and are now {space.names}")
        facts = recorded["facts"]
        if changed := [k for k in facts | space.facts if facts.get(k) != space.facts.get(k)]:
            found.append(f"there is a change of {', '.join(changed)} (is a shuffle unseeded?)")
    for name, value in wanted.items():
        if value is not None:
            found += _compare(name, recorded[name], value)
    return found


def check_continuation(
    run: Run, algorithm: Algorithm, settings: Settings, space: Space | None, goal: Goal | None
) -> None:
    """Refuse to go on with a run in memory that its optimiser's parameters no longer describe."""
    found = _compare("algorithm", *map(_literal_leaves, (run.began_as, algorithm._describe())))
    found += _compare("direction", run.goal.direction, (goal or run.goal).direction)
    size = run.population_size
    found += _compare("population_size", size, settings.population_size or size)
    if space is not None and _outline(space) != _outline(run.space):
        found.append("the space has changed")
    if found:
        raise ValueError(
            f"The run cannot go on: {'; '.join(found)}. "
            "Start afresh with sklearn.base.clone, or with fit and warm_start=False."
        )


def _outline(space: Space) -> list[Any]:
    try:
        return [space.names, describe_space(space)]
    except ValueError:  # a distribution of the user's own
        return [space.names, space.decode(np.outer([-0.6, 0.1, 0.7], np.ones(space.dim))).tolist()]


def _compare(path: str, old: Any, new: Any) -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{path} was {old!r}, and is now {new!r}"]
    for kind in ("name", "type"):  # then the other fields mean different things
        if isinstance(old.get(kind), str) and old[kind] != new.get(kind):
            return _compare(path, old[kind], new.get(kind))
    # Only shared keys: a later release may give an algorithm more parameters.
    return [d for key in old if key in new for d in _compare(f"{path}.{key}", old[key], new[key])]


def _literal_leaves(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _literal_leaves(item) for key, item in tree.items()}
    return to_literal(tree)
