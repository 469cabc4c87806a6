"""What makes a run the same run, and how two runs differ."""

from typing import Any

import numpy as np

from ..core._hooks import Algorithm
from ..space._description import describe_space
from ..space._literals import to_literal
from ..space._space import Space
from ._question import Question
from ._settings import Settings

REVISE = (
    "To change the question and keep every result, use revise: the optimiser's method, "
    "or `nioptim revise` for a study file."
)


def describe_method(
    algorithm: Algorithm, population_size: int | None, noisy: bool
) -> dict[str, Any]:
    return {
        "algorithm": _literal_leaves(algorithm._describe()),
        "population_size": population_size,
        "noisy": bool(noisy),
    }


def method_changes(recorded: dict[str, Any], algorithm: Algorithm, settings: Settings) -> list[str]:
    """List the changes of algorithm, population size and noise, which `revise` cannot make."""
    wanted = describe_method(algorithm, settings.population_size, settings.noisy)
    return [
        change
        for name, value in wanted.items()
        if value is not None and name in recorded
        for change in _compare(name, recorded[name], value)
    ]


def fact_changes(recorded: dict[str, str], facts: dict[str, str]) -> list[str]:
    changed = [name for name in recorded | facts if recorded.get(name) != facts.get(name)]
    return [f"there is a change of {', '.join(changed)} (is a shuffle unseeded?)"] * bool(changed)


def question_changes(old: Question, new: Question) -> list[str]:
    found = [] if old.space is new.space else _space_changes(old.space, new.space)
    before, after = old.describe_aims(), new.describe_aims()
    ways = _direction_changes(old.goal.direction, new.goal.direction)
    found += ways + _change("constraints", before["constraints"], after["constraints"])
    if not ways:  # dicts are equal in any order
        found += _change("the objectives' order", old.goal.objectives, new.goal.objectives)
    for name in ("limits", "formulas"):
        for key in before[name] | after[name]:
            found += _change(f"{name}.{key}", before[name].get(key), after[name].get(key))
    return found


def _direction_changes(old: Any, new: Any) -> list[str]:
    if old != new and repr(old) == repr(new):  # which leaves out a match's arrays
        changed = (name for name in old if old[name] != new[name])
        return [f"the measurements of {name}, or their sigmas, have changed" for name in changed]
    return _change("direction", old, new)


def _space_changes(old: Space, new: Space) -> list[str]:
    found = [f"the variables were {old.names}, and are now {new.names}"] * (old.names != new.names)
    try:
        before, after = (describe_space(space) for space in (old, new))
    except ValueError:  # a distribution of the user's own
        first, second = (s.decode(np.outer([-0.6, 0.1, 0.7], np.ones(s.dim))) for s in (old, new))
        return found or ["the space has changed"] * (not np.array_equal(first, second))
    found += _change("space.kind", before["kind"], after["kind"])
    for name, variable in before["variables"].items():
        if other := after["variables"].get(name):
            found += _compare(name, variable | {"when": None}, other | {"when": None})
            found += _change(f"{name}.when", variable.get("when"), other.get("when"))
    return found


def _change(path: str, old: Any, new: Any) -> list[str]:
    return [] if old == new else [f"{path} was {old!r}, and is now {new!r}"]


def _compare(path: str, old: Any, new: Any) -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return _change(path, old, new)
    for kind in ("name", "type"):  # then the other fields mean different things
        if isinstance(old.get(kind), str) and old[kind] != new.get(kind):
            return _compare(path, old[kind], new.get(kind))
    # Only shared keys: a later release may give an algorithm more parameters.
    return [d for key in old if key in new for d in _compare(f"{path}.{key}", old[key], new[key])]


def _literal_leaves(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _literal_leaves(item) for key, item in tree.items()}
    return to_literal(tree)
