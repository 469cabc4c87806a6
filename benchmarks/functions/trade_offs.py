"""Problems with several objectives, in one form for every solver.

`TUNING` is what Auto was tuned on. `REPORTED` and `FIVE` are for the tables.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pymoo.problems import get_problem

import nioptim as ni


class TradeOff(NamedTuple):
    box: np.ndarray
    evaluate: Callable  # rows to objectives, all minimised, and to constraints, met when <= 0

    def sizes(self):
        """Return the numbers of variables, objectives and constraints."""
        values, constraints = self.evaluate(self.box.mean(axis=1)[None])
        return len(self.box), values.shape[1], constraints.shape[1]


def _pymoo(name, moved=False, **options):
    def make():
        problem = get_problem(name, **options)
        box = np.column_stack(problem.bounds()).astype(float)
        if moved:  # DTLZ's distance variables are best at the centre of the usual box
            box[problem.n_obj - 1 :] += 0.25

        def evaluate(x):
            with np.errstate(all="ignore"):
                values, constraints = problem.evaluate(x, return_values_of=["F", "G"])
            return np.nan_to_num(values, posinf=1e30), np.nan_to_num(constraints, posinf=1e30)

        return TradeOff(box, evaluate)

    return make


def _disc_brake():
    """Mass against stopping time (Ray and Liew, 2002)."""

    def evaluate(x):
        inner, outer, force, faces = x.T
        squares, cubes = outer**2 - inner**2, outer**3 - inner**3
        values = [4.9e-5 * squares * (faces - 1), 9.82e6 * squares / (force * faces * cubes)]
        constraints = [
            1 - (outer - inner) / 20,
            2.5 * (faces + 1) / 30 - 1,
            force / (3.14 * squares) / 0.4 - 1,
            2.22e-3 * force * cubes / squares**2 - 1,
            1 - 2.66e-2 * force * faces * cubes / squares / 900,
        ]
        return np.column_stack(values), np.column_stack(constraints)

    return TradeOff(np.array([(55, 80), (75, 110), (1000, 3000), (2, 20)], float), evaluate)


def _speed_reducer():
    """Weight against the stress in the first shaft, which may now reach 1,300."""
    design = ni.problems.get("speed_reducer")

    def evaluate(x):
        outcome = design(x)
        constraints = outcome.constraints.copy()
        stress = 1100 * (constraints[:, 4] + 1)
        constraints[:, 4] = stress / 1300 - 1
        return np.column_stack([outcome.value, stress]), constraints

    return TradeOff(np.array([(v.low, v.high) for v in design.space.values()], float), evaluate)


TUNING = {
    "ZDT1": _pymoo("zdt1", n_var=6),
    "ZDT3": _pymoo("zdt3", n_var=6),
    "ZDT4": _pymoo("zdt4", n_var=3),
    "DTLZ2, moved": _pymoo("dtlz2", moved=True, n_var=7, n_obj=3),
    "DTLZ7": _pymoo("dtlz7", n_var=6, n_obj=3),
    "WFG6": _pymoo("wfg6", n_var=6, n_obj=2),
    "TNK": _pymoo("tnk"),
    "OSY": _pymoo("osy"),
    "welded beam": _pymoo("welded_beam"),
    "DTLZ2, five, moved": _pymoo("dtlz2", moved=True, n_var=8, n_obj=5),
    "DTLZ4, five, moved": _pymoo("dtlz4", moved=True, n_var=8, n_obj=5),
    "DTLZ7, five": _pymoo("dtlz7", n_var=8, n_obj=5),
}
REPORTED = {
    "ZDT2": _pymoo("zdt2", n_var=5),
    "ZDT6": _pymoo("zdt6", n_var=4),
    "Kursawe": _pymoo("kursawe"),
    "DTLZ5, moved": _pymoo("dtlz5", moved=True, n_var=7, n_obj=3),
    "WFG4": _pymoo("wfg4", n_var=6, n_obj=3),
    "WFG9": _pymoo("wfg9", n_var=6, n_obj=2),
    "two-bar truss": _pymoo("truss2d"),
    "disc brake": _disc_brake,
    "speed reducer": _speed_reducer,
    "car side impact": _pymoo("carside"),
}
FIVE = {
    "convex DTLZ2, moved": _pymoo("convex_dtlz2", moved=True, n_var=8, n_obj=5),
    "WFG7": _pymoo("wfg7", n_var=10, n_obj=5),
    "C3-DTLZ4, moved": _pymoo("c3dtlz4", moved=True, n_var=7, n_obj=5),
}
