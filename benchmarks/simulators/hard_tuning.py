"""The problems with many variables, catalogues and many basins on which Auto is tuned.

Where no optimum is published, `best` is the least that any run has found.
"""

from functools import cache, partial

import numpy as np

import nioptim as ni
from benchmarks.simulators.hard_models import sizing
from benchmarks.simulators.models import Model, _s2mpj, box
from benchmarks.simulators.trusses import ANGLES, cantilever
from nioptim import Categorical, Integer, Real


def _with_linear_limits(name, *x):
    problem, x = _s2mpj(name), np.array(x)
    return problem.fun(x), *problem.cub(x), *problem.aub @ x - problem.bub


def bounded(name, best):
    """Return a problem of S2MPJ's in its own box."""
    problem = _s2mpj(name)
    limits = (0,) * (len(problem.bub) + len(problem.cub(problem.x0)))
    variables = box(*zip(problem.xl, problem.xu))
    return Model(f"S2MPJ's {name}", partial(_with_linear_limits, name), variables, limits, best)


@cache
def _problem(name, dim):
    return ni.problems.get(name, dim)


def _call(name, dim, *x):
    return _problem(name, dim)(np.array(x))


def function(name, dim):
    problem = _problem(name, dim)
    return Model(name, partial(_call, name, dim), box(*problem.space), (), problem.best_known)


TEN, FIFTEEN = cantilever(2, 100, 2), cantilever(3, 30, 6)
TWENTY, THIRTY = cantilever(4, 30, 30), cantilever(6, 10, 10)
TEN_SIZES = [area for area in ANGLES if area >= 1.62 and area not in (8.53, 9.3, 10.85, 24.5, 28)]

TUNING_KINDS = {
    "many variables": {
        "ten_bars": sizing("Venkayya (1971)", TEN, Real(0.1, 35), 5060.85),
        "twenty_bars": sizing("ours", TWENTY, Real(0.1, 35), 2176.38),
        "thirty_bars": sizing("ours", THIRTY, Real(0.1, 35), 7844.91),
        "three_stages": bounded("HS116", 97.5875),
        "five_stages": bounded("DEMBO7", 174.787),
        "cam": bounded("CAMSHAPE", -4.38599),
    },
    "catalogues": {
        "ten_sizes": sizing(
            "Rajeev and Krishnamoorthy (1992)", TEN, Categorical(TEN_SIZES), 5490.74
        ),
        "fifteen_sizes": sizing("ours", FIFTEEN, Categorical(ANGLES), 2379.44),
        "twenty_sizes": sizing("ours", TWENTY, Categorical(ANGLES[::2]), 2326.65),
        "whole_bars": sizing("ours", TEN, Integer(1, 35), 5347.41),
    },
    "many basins": {
        "shekel": function("shekel_7", 4),
        "hartmann": function("hartmann_6", 6),
        "schwefel": function("schwefel", 3),
        "rastrigin": function("bbob-f15", 2),
        "weierstrass": function("bbob-f16", 2),
        "griewank": function("bbob-f19", 2),
        "gallagher": function("bbob-f21", 4),
        "peaks21": function("bbob-f22", 3),
    },
}
