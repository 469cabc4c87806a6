"""The problem that a run solves: everything that `revise` can change."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core._curve import with_curves
from ..core._goal import Goal, make_goal
from ..core._told import Told
from ..space._description import describe_space, restore_retired, restore_space
from ..space._space import Space, make_space
from ..space.region._formula import derive
from ..space.region._region import Region
from ._models import Models


@dataclass(frozen=True)
class Question:
    """A space and a goal, with any formulas and cheap constraints from a study file."""

    space: Space
    goal: Goal = field(default_factory=Goal)
    # These two come from a study file. Being text, they can be stored.
    formulas: dict[str, str] = field(default_factory=dict)  # of outputs
    rules: tuple[str, ...] = ()  # cheap constraints
    since: int = 0  # trials with lower ids were asked under an earlier question

    @cached_property
    def _region(self) -> Region:
        return Region(None, self.space, self.rules)

    def admits(self, codes: np.ndarray) -> np.ndarray:
        """Mark the rows that lie in the space and meet the study file's cheap constraints."""
        admitted = self.space.contains(codes)
        admitted[admitted] = self._region.violations(codes[admitted]) == 0
        return admitted

    def with_formulas(
        self, codes: np.ndarray, told: Told, models: Models, versions: np.ndarray
    ) -> Told:
        """Return the results with the formulas' outputs, using each model version's constants."""
        if not self.formulas:
            return told
        outputs = {}
        for row, given in told.outputs.items():
            # A variable that is not part of the point counts as 0.
            x = dict.fromkeys(self.space.names, 0) | self.space.named(codes[row])
            known = models.constants(versions[row]) | x | given
            outputs[row] = given | with_curves(derive(self.formulas, known))
        return told._replace(outputs=outputs)

    def describe(self) -> dict[str, Any]:
        return {"space": describe_space(self.space), **self.describe_aims()}

    def describe_aims(self) -> dict[str, Any]:
        """Return all but the space as JSON data. A space may hold objects that JSON cannot."""
        texts = {"formulas": self.formulas, "constraints": list(self.rules)}
        return self.goal.describe() | texts | {"since": self.since}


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
    """Rebuild a question from what `describe_aims` returned. Format 1 has only the direction."""
    goal = make_goal(described["direction"], described.get("limits"))
    formulas = dict(described.get("formulas", {}))
    return Question(
        space,
        goal,
        formulas,
        tuple(described.get("constraints", ())),
        int(described.get("since", 0)),
    )


def stored_question(identity: dict[str, Any]) -> Question:
    space = make_space(restore_space(identity["space"]))
    restore_retired(identity["space"], space)
    space.facts = identity["facts"]
    return restore_question(identity, space)
