"""The problem that a run solves: everything that `revise` can change."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core._curve import with_curves
from ..core._goal import Goal, make_goal
from ..core._told import Told
from ..space._axes import Quantile, check_choices, naming
from ..space._description import describe_space, restore_retired, restore_space
from ..space._space import Space, make_space
from ..space.region._formula import derive
from ..space.region._region import Region
from ..versions._versions import Versions


@dataclass(frozen=True)
class Question:
    """A space and a goal, with any formulas and cheap constraints from a study file."""

    space: Space
    goal: Goal = field(default_factory=Goal)
    # These two come from a study file. Being text, they can be stored.
    formulas: dict[str, str] = field(default_factory=dict)  # of outputs
    rules: tuple[str, ...] = ()  # cheap constraints
    since: int = 0  # trials with lower ids were asked under an earlier question
    accepted: float = 0  # a result up to this size has not diverged, as the user has declared

    def __post_init__(self) -> None:
        for axis in self.space.axes:
            if isinstance(axis, Quantile):  # a distribution is no prior, so a fit may lie far out
                axis.has_long_tails = bool(self.goal.matches) and axis.is_unbounded

    def check_new(self) -> None:
        """Refuse what is surely a slip. A stored run that has one still opens."""
        self.space.conditions.check()
        for name, axis in zip(self.space.names, self.space.axes):
            with naming(name):
                check_choices(getattr(axis, "choices", ()))
        self.goal.check_sigmas()

    @cached_property
    def _region(self) -> Region:
        return Region(None, self.space, self.rules)

    def admits(self, codes: np.ndarray) -> np.ndarray:
        """Mark the rows that lie in the space and meet the study file's cheap constraints."""
        admitted = self.space.contains(codes)
        admitted[admitted] = self._region.violations(codes[admitted]) == 0
        return admitted

    def with_formulas(
        self, codes: np.ndarray, told: Told, versions: Versions, used: np.ndarray
    ) -> Told:
        """Return the results with the formulas' outputs, each with the constants that it `used`."""
        if not self.formulas:
            return told
        outputs = {}
        for row, given in told.outputs.items():
            # A variable that is not part of the point counts as 0.
            x = dict.fromkeys(self.space.names, 0) | self.space.named(codes[row])
            known = versions.constants(used[row]) | x | given
            outputs[row] = given | with_curves(derive(self.formulas, known))
        return told._replace(outputs=outputs)

    def describe(self) -> dict[str, Any]:
        return {"space": describe_space(self.space), **self.describe_aims()}

    def describe_aims(self) -> dict[str, Any]:
        """Return all but the space as JSON data. A space may hold objects that JSON cannot."""
        texts = {"formulas": self.formulas, "constraints": list(self.rules)}
        return self.goal.describe() | texts | {"since": self.since, "accepted": self.accepted}


class Wish(NamedTuple):
    """The parts of a question that a caller has specified. None keeps what the run has."""

    space: Space | None = None
    direction: Any = None
    limits: Any = None
    formulas: dict[str, str] | None = None
    rules: tuple[str, ...] | None = None

    def over(self, base: Question) -> Question:
        """Return `base` with the specified parts replaced."""
        aims = base.goal.arguments()
        goal = make_goal(
            aims["direction"] if self.direction is None else self.direction,
            aims["limits"] if self.limits is None else self.limits,
        )
        given = {name: getattr(self, name) for name in ("space", "formulas", "rules")}
        return replace(base, goal=goal, **{k: v for k, v in given.items() if v is not None})


def restore_question(described: dict[str, Any], space: Space) -> Question:
    """Rebuild a question from what `describe_aims` returned."""
    goal = make_goal(described["direction"], described["limits"])
    texts = dict(described["formulas"]), tuple(described["constraints"])
    return Question(space, goal, *texts, int(described["since"]), float(described["accepted"]))


def stored_question(identity: dict[str, Any]) -> Question:
    space = make_space(restore_space(identity["space"]))
    restore_retired(identity["space"], space)
    space.facts = identity["facts"]
    return restore_question(identity, space)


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
            found += differences(name, variable | {"when": None}, other | {"when": None})
            found += _change(f"{name}.when", variable.get("when"), other.get("when"))
    return found


def _change(path: str, old: Any, new: Any) -> list[str]:
    return [] if old == new else [f"{path} was {old!r}, and is now {new!r}"]


def differences(path: str, old: Any, new: Any) -> list[str]:
    """Describe where two trees of JSON data differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return _change(path, old, new)
    for kind in ("name", "type"):  # then the other fields mean different things
        if isinstance(old.get(kind), str) and old[kind] != new.get(kind):
            return differences(path, old[kind], new.get(kind))
    # Only shared keys: a later release may give an algorithm more parameters.
    return [
        d for key in old if key in new for d in differences(f"{path}.{key}", old[key], new[key])
    ]
