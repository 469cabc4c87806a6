"""The papers' engineering designs, with their misprints corrected.

Each function takes its variables as columns, and returns the value and the constraints g <= 0.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core._trial import Outcome
from ..space._variables import Integer, Real
from ._problem import Problem

Array = np.ndarray
ValueAndConstraints = tuple[Array, list[Array]]
_ROOT2 = np.sqrt(2)


def _cantilever_beam(*widths: Array) -> ValueAndConstraints:
    deflection = sum(load / width**3 for load, width in zip((61, 37, 19, 7, 1), widths))
    return 0.0624 * np.asarray(sum(widths)), [np.asarray(deflection) - 1]


def _three_bar_truss(a1: Array, a2: Array) -> ValueAndConstraints:
    stiffness = _ROOT2 * a1**2 + 2 * a1 * a2
    stresses = [(_ROOT2 * a1 + a2) / stiffness, a2 / stiffness, 1 / (_ROOT2 * a2 + a1)]
    return 100 * (2 * _ROOT2 * a1 + a2), [2 * stress - 2 for stress in stresses]


def _gear_train(a: Array, b: Array, c: Array, d: Array) -> ValueAndConstraints:
    return (1 / 6.931 - b * c / (a * d)) ** 2, []


def _welded_beam(weld: Array, length: Array, height: Array, width: Array) -> ValueAndConstraints:
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6
    direct = load / (_ROOT2 * weld * length)
    half = (weld + height) / 2
    radius = np.sqrt(length**2 / 4 + half**2)
    inertia = 2 * _ROOT2 * weld * length * (length**2 / 12 + half**2)
    torsion = load * (span + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * shear_modulus))
    bar = 0.04811 * height * width * (span + length)
    return 1.10471 * weld**2 * length + bar, [
        shear - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        1.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * width * height**3) - 0.25,
        load - buckling,
    ]


def _pressure_vessel(
    shell: Array, head: Array, radius: Array, length: Array
) -> ValueAndConstraints:
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240]


def _tension_spring(wire: Array, coil: Array, turns: Array) -> ValueAndConstraints:
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def _speed_reducer(
    b: Array, m: Array, z: Array, l1: Array, l2: Array, d1: Array, d2: Array
) -> ValueAndConstraints:
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
    weight += 7.4777 * (d1**3 + d2**3) - 1.508 * b * (d1**2 + d2**2)
    ratios = [
        27 / (b * m**2 * z),
        397.5 / (b * m**2 * z**2),
        1.93 * l1**3 / (m * z * d1**4),
        1.93 * l2**3 / (m * z * d2**4),
        np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        m * z / 40,
        5 * m / b,
        b / (12 * m),
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
    ]
    return weight + 0.7854 * (l1 * d1**2 + l2 * d2**2), [ratio - 1 for ratio in ratios]


def _rolling_bearing(*columns: Array) -> ValueAndConstraints:
    pitch, ball, balls, fi, fo, k_min, k_max, epsilon, e, zeta = columns
    outer, bore, width = 160, 90, 30
    gap, gamma = outer - bore - 2 * ball, ball / pitch
    a, b, c = (outer - bore) / 2 - 3 * gap / 4, outer / 2 - gap / 4 - ball, bore / 2 + gap / 4
    arc = 2 * np.pi - 2 * np.arccos(np.clip((a**2 + b**2 - c**2) / (2 * a * b), -1, 1))
    conformity = (fi * (2 * fo - 1) / (fo * (2 * fi - 1))) ** 0.41
    fc = 37.91 * (1 + (1.04 * ((1 - gamma) / (1 + gamma)) ** 1.72 * conformity) ** (10 / 3)) ** -0.3
    fc *= (
        gamma**0.3 * (1 - gamma) ** 1.39 / (1 + gamma) ** (1 / 3) * (2 * fi / (2 * fi - 1)) ** 0.41
    )
    capacity = fc * balls ** (2 / 3) * np.where(ball <= 25.4, ball**1.8, 3.647 * ball**1.4)
    return capacity, [
        balls - 1 - arc / (2 * np.arcsin(gamma)),
        k_min * (outer - bore) - 2 * ball,
        2 * ball - k_max * (outer - bore),
        zeta * width - ball,
        0.5 * (outer + bore) - pitch,
        pitch - (0.5 + e) * (outer + bore),
        epsilon * ball - 0.5 * (outer - pitch - ball),
        0.515 - fi,
        0.515 - fo,
    ]


class _DesignProblem(NamedTuple):
    function: Callable[..., ValueAndConstraints]
    space: Any
    best_known: float
    best_x: list[float]
    direction: str = "minimize"


_PLATE = Real(0.0625, 99 * 0.0625, step=0.0625)
DESIGNS = {
    "cantilever_beam": _DesignProblem(
        _cantilever_beam,
        [(0.01, 100)] * 5,
        1.33995636,
        [6.0160159, 5.30917386, 4.49432958, 3.50147498, 2.15266533],
    ),
    "three_bar_truss": _DesignProblem(
        _three_bar_truss, [(0, 1)] * 2, 263.89584338, [0.78867514, 0.40824829]
    ),
    "gear_train": _DesignProblem(
        _gear_train,
        {f"n{gear}": Integer(12, 60) for gear in "ABCD"},
        2.700857e-12,
        [49, 19, 16, 43],
    ),
    "welded_beam": _DesignProblem(
        _welded_beam,
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        1.724852309,
        [0.20572964, 3.47048867, 9.03662391, 0.20572964],
    ),
    "pressure_vessel": _DesignProblem(
        _pressure_vessel,
        [(0, 99), (0, 99), (10, 200), (10, 200)],
        5885.332773,
        [0.778168642, 0.384649163, 40.319618725, 200],
    ),
    "pressure_vessel_discrete": _DesignProblem(
        _pressure_vessel,
        {"Ts": _PLATE, "Th": _PLATE, "R": Real(10, 200), "L": Real(10, 200)},
        6059.714335,
        [0.8125, 0.4375, 42.098445595, 176.63659586],
    ),
    "tension_spring": _DesignProblem(
        _tension_spring,
        [(0.05, 2), (0.25, 1.3), (2, 15)],
        0.01266523,
        [0.0516890612, 0.356717736, 11.2889663],
    ),
    "speed_reducer": _DesignProblem(
        _speed_reducer,
        {
            "b": Real(2.6, 3.6),
            "m": Real(0.7, 0.8),
            "z": Integer(17, 28),
            "l1": Real(7.3, 8.3),
            "l2": Real(7.3, 8.3),
            "d1": Real(2.9, 3.9),
            "d2": Real(5.0, 5.5),
        },
        2994.471066,
        [3.5, 0.7, 17, 7.3, 7.715319913, 3.350214667, 5.286654466],
    ),
    "rolling_bearing": _DesignProblem(
        _rolling_bearing,
        {
            "Dm": Real(125, 150),
            "Db": Real(10.5, 31.5),
            "Z": Integer(4, 50),
            "fi": Real(0.515, 0.6),
            "fo": Real(0.515, 0.6),
            "KDmin": Real(0.4, 0.5),
            "KDmax": Real(0.6, 0.7),
            "epsilon": Real(0.3, 0.4),
            "e": Real(0.02, 0.1),
            "zeta": Real(0.6, 0.85),
        },
        81859.7416,
        [125.7190556, 21.4255902, 11, 0.515, 0.515, 0.45, 0.65, 0.3, 0.05, 0.65],
        "maximize",
    ),
}


def _evaluate(function: Callable[..., ValueAndConstraints], x: Array) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):  # a bar of no area, for one
        value, constraints = function(*np.ascontiguousarray(x.T, dtype=float))
    return Outcome(value, np.column_stack(constraints)) if constraints else value


def design(name: str, dim: int | None) -> Problem:
    function, space, best_known, best_x, direction = DESIGNS[name]
    return Problem(
        partial(_evaluate, function),
        space.copy(),
        name=name,
        direction=direction,
        best_known=best_known,
        best_x=dict(zip(space, best_x)) if isinstance(space, dict) else np.array(best_x),
        vectorized=True,
    )
