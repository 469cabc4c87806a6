"""Published problems with many variables, with catalogues, and with many basins.

They were set aside before any tuning for these kinds, and nothing may be tuned on them. `best` is
the published optimum. Where a source gives no bounds, or only those of a sign, the box is ours.
"""

from functools import partial

import numpy as np

from benchmarks.simulators.models import Log, Model, box, cutest, enoppy
from benchmarks.simulators.trusses import ANGLES, bars_25, bars_52, bars_72
from nioptim import Categorical, Integer, Real


def sizing(source, truss, area, best):
    return Model(source, truss, [area] * len(truss.groups), truss.limits, best)


def stepped_beam(*sizes):
    """A cantilever of 5 m under 50 kN. Each step has a width and a height, in centimetres."""
    widths, heights = np.reshape(sizes, (-1, 2)).T
    arms = np.linspace(500, 0, len(widths) + 1)
    stresses = 6 * 5e4 * arms[:-1] / (widths * heights**2)
    sag = 5e4 / (3 * 2e7) * np.sum(-np.diff(arms**3) * 12 / (widths * heights**3))
    volume = -np.diff(arms) @ (widths * heights)
    return volume, *stresses - 14e3, *heights / widths - 20, sag - 2.7


def coil_spring(wire, diameter, coils):
    """In inches, under 1,000 pounds and a preload of 300."""
    index, rate = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
    stress = ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 8e3 * index / (np.pi * wire**2)
    length = 1e3 / rate + 1.05 * (coils + 2) * wire
    volume = np.pi**2 * diameter * wire**2 * (coils + 2) / 4
    return volume, stress - 189e3, length - 14, 3 - index, 300 / rate - 6, 1.25 - 700 / rate


def langermann(*x):
    squares = np.sum((x - np.array([(3, 5), (5, 2), (2, 1), (1, 4), (7, 9)])) ** 2, axis=1)
    return np.dot([1, 2, 5, 2, 3], np.exp(-squares / np.pi) * np.cos(np.pi * squares))


def egg_holder(x, y):
    return -(y + 47) * np.sin(abs(x / 2 + y + 47) ** 0.5) - x * np.sin(abs(x - y - 47) ** 0.5)


def michalewicz(*x):
    return -np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * np.square(x) / np.pi) ** 20


def bump(*x):
    cosines = np.cos(x) ** 2
    height = abs(np.sum(cosines**2) - 2 * np.prod(cosines))
    return -height / np.sqrt(np.arange(1, len(x) + 1) @ np.square(x)), 0.75 - np.prod(x)


WIRES = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]
TENTHS = [n / 10 for n in (*range(1, 27), 28, 30, 32, 34)]
KNOTS = [(i, j) for i in range(4) for j in range(3) if 0 < i < 3 or j == 1]  # the corners are fixed
NET = [ends for i, j in KNOTS for ends in [(i - 0.5, i + 1.5), (j - 0.5, j + 1.5), (-3, 0.5)]]

KINDS = {
    "many variables": {
        "tower": sizing("Fox and Schmit (1966)", bars_72(), Real(0.1, 4), 379.614),
        "refrigerator": Model(
            "enoppy's OptimalDesignIndustrialRefrigerationSystemProblem",
            partial(enoppy, "rwco_2020", "OptimalDesignIndustrialRefrigerationSystem"),
            [Log(0.001, 5)] * 14,
            (1,) * 15,
            0.032213,
        ),
        "hanging_net": cutest(
            ("HANGING", 4, 3), "Nesterova and Vial (1994)", box(*NET), (3.24,) * 17, -12.7114
        ),
        "svanberg": cutest(
            ("SVANBERG", 30), "Svanberg (1987)", box(*[(-0.8, 0.8)] * 30), (10,) * 30, 49.1425
        ),
    },
    "catalogues": {
        "mast": sizing("Rajeev and Krishnamoorthy (1992)", bars_25(), Categorical(TENTHS), 484.854),
        "braced_frame": sizing("Wu and Chow (1995)", bars_52(), Categorical(ANGLES), 1902.61),
        "stepped_beam": Model(
            "Thanedar and Vanderplaats (1995)",
            stepped_beam,
            [
                *[Integer(1, 5), Integer(30, 65)],
                *[Categorical([2.4, 2.6, 2.8, 3.1]), Categorical([45, 50, 55, 60])] * 2,
                *box((1, 5), (30, 65)) * 2,
            ],
            (14e3,) * 5 + (20,) * 5 + (2.7,),
            64578.2,
        ),
        "coil_spring": Model(
            "Sandgren (1990)",
            coil_spring,
            [Categorical(WIRES), Real(0.6, 3), Integer(1, 70)],
            (189e3, 14, -3, 6, -1.25),
            2.65856,
        ),
    },
    "many basins": {
        "langermann": Model(
            "Bersini and others (1996)", langermann, box(*[(0, 10)] * 2), (), -4.15581
        ),
        "egg_holder": Model(
            "Whitley and others (1996)", egg_holder, box(*[(-512, 512)] * 2), (), -959.641
        ),
        "michalewicz": Model(
            "Michalewicz (1992)", michalewicz, box(*[(0, np.pi)] * 5), (), -4.68766
        ),
        "bump": Model("Keane (1994)", bump, box(*[(0.01, 10)] * 3), (-0.75,), -0.515786),
        "levy": cutest(("LEVYMONT", 5), "Levy and Montalvo (1985)", box(*[(-10, 10)] * 5), (), 0.0),
    },
}
HARD = {name: model for models in KINDS.values() for name, model in models.items()}
