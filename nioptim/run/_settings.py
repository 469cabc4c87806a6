"""The optimiser's parameters that a run needs."""

from dataclasses import dataclass, fields
from typing import Any

from ..core._checks import MOST_TRIALS, check_number, check_option
from ..core._goal import Goal


@dataclass(frozen=True)
class Settings:
    """Each field is the `Optimizer` parameter of the same name."""

    max_evals: int | None = None
    population_size: int | None = None
    constraints: Any = None
    x0: Any = None
    noisy: bool = False
    target: float | None = None
    max_time: float | None = None
    patience: int | None = None
    on_error: str = "raise"
    keep_points: bool = True
    random_state: Any = None

    def check(self) -> None:
        is_round = isinstance(self.max_evals, float) and self.max_evals.is_integer()  # as in 1e4
        check_number("max_evals", self.max_evals, 1, whole=not is_round, optional=True)
        check_number(
            "population_size", self.population_size, 1, MOST_TRIALS, whole=True, optional=True
        )
        check_number("target", self.target, optional=True)
        check_number("max_time", self.max_time, positive=True, optional=True)
        check_number("patience", self.patience, 1, whole=True, optional=True)
        check_option("on_error", self.on_error, ("raise", "record"))
        for name in ("noisy", "keep_points"):
            check_option(name, getattr(self, name), (False, True))

    def check_for(self, goal: Goal) -> None:
        if goal.several and self.target is not None:
            raise ValueError(
                "target takes one objective, since no single value is best among several. Stop by "
                "max_evals, patience or a callback, or turn the other objectives into limits."
            )
        if goal.several and self.noisy:
            raise ValueError(
                "noisy takes one objective. With several, average repeats in the objective itself."
            )


SETTINGS = frozenset(field.name for field in fields(Settings))
