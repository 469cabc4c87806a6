"""What the toolbox's form asks for, as objects and as the Python that makes them."""

from typing import Any

import numpy as np

from .. import problems
from .._optimizer import Optimizer
from ..algorithms._registry import OPTIMIZERS
from ..core._checks import check_number, check_option
from ..problems._classical import CLASSICAL
from ..problems._composition import RECIPES
from ..problems._engineering import DESIGNS

LIMITS = {
    "dimension": 200,
    "agents": 200,
    "iterations": 5000,
    "evaluations": 500_000,
    "algorithms": 8,
}
_NAMES = [*CLASSICAL, *(name for name in RECIPES if name.startswith("CF")), *DESIGNS, "propeller"]


def catalogue() -> list[dict[str, Any]]:
    """Return the toolbox's problems, with what the form may change in each."""
    entries = []
    for name in _NAMES:
        problem = problems.get(name)
        pairs = set() if isinstance(problem.space, dict) else set(map(tuple, problem.space))
        entries.append(
            {
                "name": name,
                "label": f"{name}: {CLASSICAL[name].alias}" if name in CLASSICAL else name,
                "dimension": problem.dim,
                "scalable": name in CLASSICAL and int(name[1:]) <= 13,
                "bounds": [float(end) for end in pairs.pop()] if len(pairs) == 1 else None,
                "movable": name in CLASSICAL,
            }
        )
    return entries


class Experiment:
    def __init__(self, form: dict[str, Any]) -> None:
        for name, least in (("dimension", 1), ("agents", 4), ("iterations", 1)):
            check_number(name.capitalize(), form.get(name), least, LIMITS[name], whole=True)
        check_number("The seed", seed := form.get("seed", 0), 0, 2**32, whole=True)
        budget = form["agents"] * form["iterations"]
        check_number("Agents times iterations", budget, 1, LIMITS["evaluations"])
        if not isinstance(names := form.get("algorithms"), list):
            raise TypeError("algorithms must be a list of names.")
        check_number("The number of algorithms", len(names), 1, LIMITS["algorithms"])

        shared = {"max_evals": budget, "population_size": form["agents"], "random_state": seed}
        self._lines = ["import nioptim as ni", ""]
        self.problem = self._problem(form, seed if form.get("moved") else None)
        box = self._box(form) if form.get("bounds") and form.get("problem") != "formula" else {}
        self._lines += [f"settings = {shared!r}", "optimizers = ["]
        self.optimizers: list[Optimizer] = []
        for name in names:
            check_option("An algorithm", name, OPTIMIZERS)
            cls = OPTIMIZERS[name]
            own = {"unbiased": bool(form.get("unbiased"))} if hasattr(cls, "unbiased") else {}
            self.optimizers.append(cls(**shared, **box).set_params(**own))
            words = ["space"] * bool(box) + [f"{key}={value}" for key, value in own.items()]
            self._lines.append(f"    ni.{cls.__name__}({', '.join([*words, '**settings'])}),")
        self._lines += ["]", "for opt in optimizers:", "    opt.fit(problem)"]
        self._lines += ["    print(type(opt).__name__, opt.best_value_, opt.best_x_)"]

    @property
    def code(self) -> str:
        return "\n".join(self._lines) + "\n"

    def _problem(self, form: dict[str, Any], shift: int | None) -> problems.Problem:
        name, dim, moved = (
            form.get("problem"),
            form["dimension"],
            f", shift={shift}" * (shift is not None),
        )
        check_option("The problem", name, ["formula", *_NAMES])
        if name == "formula":
            text, pair = form.get("formula"), _pair(form)
            self._lines.append(f"problem = ni.problems.formula({text!r}, [{pair}] * {dim}{moved})")
            return problems.formula(text, [pair] * dim, shift)  # type: ignore[arg-type]
        self._lines.append(f"problem = ni.problems.get({name!r}, dim={dim}{moved})")
        return problems.get(str(name), dim, shift)

    def _box(self, form: dict[str, Any]) -> dict[str, Any]:
        """Return the optimisers' `space` argument for the form's own bounds."""
        (low, high), problem = _pair(form), self.problem
        if isinstance(problem.space, dict):
            raise ValueError(f"The bounds of {problem.name} cannot be changed.")
        if form.get("moved") and not np.all((low <= problem.best_x) & (problem.best_x <= high)):
            raise ValueError("The moved optimum lies outside these bounds. Widen them.")
        self._lines.append(f"space = [{low, high}] * {problem.dim}")
        return {"space": [(low, high)] * problem.dim}


def _pair(form: dict[str, Any]) -> tuple[float, float]:
    """Return the form's lower and upper bound, checked."""
    if not (isinstance(bounds := form.get("bounds"), list) and len(bounds) == 2):
        raise ValueError("Give a lower and an upper bound.")
    for end in bounds:
        check_number("Each bound", end, -1e100, 1e100)
    if bounds[0] >= bounds[1]:
        raise ValueError("The lower bound must be below the upper one.")
    return bounds[0], bounds[1]
