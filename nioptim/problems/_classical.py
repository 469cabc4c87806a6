"""F1 to F23: the classical set of Yao, Liu and Lin (1999), as the five papers use it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import _functions as f
from ._problem import Problem


class _Function(NamedTuple):
    alias: str
    function: Callable[[np.ndarray], np.ndarray]
    box: Any  # one pair for every variable, or a pair each
    best_x: Any  # one number if the dimension is free
    best: float = 0.0  # for each variable, if the dimension is free


CLASSICAL = {
    "F1": _Function("sphere", f.sphere, (-100, 100), 0),
    "F2": _Function("schwefel_2_22", f.schwefel_2_22, (-10, 10), 0),
    "F3": _Function("schwefel_1_2", f.schwefel_1_2, (-100, 100), 0),
    "F4": _Function("schwefel_2_21", f.schwefel_2_21, (-100, 100), 0),
    "F5": _Function("rosenbrock", f.rosenbrock, (-30, 30), 1),
    "F6": _Function("step", f.step, (-100, 100), -0.5),
    "F7": _Function("quartic", f.quartic, (-1.28, 1.28), 0),
    "F8": _Function("schwefel", f.schwefel, (-500, 500), 420.9687463, -418.9828872724338),
    "F9": _Function("rastrigin", f.rastrigin, (-5.12, 5.12), 0),
    "F10": _Function("ackley", f.ackley, (-32, 32), 0),
    "F11": _Function("griewank", f.griewank, (-600, 600), 0),
    "F12": _Function("penalized_1", f.penalized_1, (-50, 50), -1),
    "F13": _Function("penalized_2", f.penalized_2, (-50, 50), 1),
    "F14": _Function("foxholes", f.foxholes, (-65.536, 65.536), [-31.97833] * 2, 0.99800383779445),
    "F15": _Function(
        "kowalik", f.kowalik, (-5, 5), [0.1928335, 0.1908362, 0.1231173, 0.135766], 3.074859878e-4
    ),
    "F16": _Function(
        "six_hump_camel", f.six_hump_camel, (-5, 5), [0.08984201, -0.7126564], -1.03162845348988
    ),
    "F17": _Function("branin", f.branin, [(-5, 10), (0, 15)], [np.pi, 2.275], 0.397887357729738),
    "F18": _Function("goldstein_price", f.goldstein_price, (-2, 2), [0, -1], 3.0),
    "F19": _Function(
        "hartmann_3", f.hartmann, (0, 1), [0.114614, 0.555649, 0.852547], -3.86278214782076
    ),
    "F20": _Function(
        "hartmann_6",
        f.hartmann,
        (0, 1),
        [0.2016895, 0.1500107, 0.476874, 0.2753324, 0.3116516, 0.6573005],
        -3.32236801141551,
    ),
    "F21": _Function(
        "shekel_5", partial(f.shekel, wells=5), (0, 10), [4.000037, 4.000133] * 2, -10.1531996790582
    ),
    "F22": _Function(
        "shekel_7",
        partial(f.shekel, wells=7),
        (0, 10),
        [4.000573, 4.000689, 3.99949, 3.999606],
        -10.4029405668187,
    ),
    "F23": _Function(
        "shekel_10",
        partial(f.shekel, wells=10),
        (0, 10),
        [4.000747, 4.000593, 3.999663, 3.99951],
        -10.536409816692,
    ),
}


def classical(name: str, dim: int | None) -> Problem:
    _, function, box, best_x, best = CLASSICAL[name]
    if np.ndim(best_x) == 0:
        best_x = [best_x] * (dim or 30)
        best *= len(best_x)
    space = [(low, high) for low, high in np.broadcast_to(box, (len(best_x), 2)).tolist()]
    best_x = np.array(best_x, dtype=float)
    return Problem(function, space, name=name, best_known=best, best_x=best_x, vectorized=True)
