"""Multi-objective problems, whose objectives are all to be minimised."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import qmc

from ..core._checks import check_number
from ..core._fronts import nondominated
from ..core._trial import Outcome
from ._problem import Problem

ZDT = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10}  # and their usual sizes
DTLZ = {f"dtlz{n}": {1: 5, 7: 20}.get(n, 10) for n in range(1, 8)}  # and their distance variables
_SAMPLES = 1024  # of a known Pareto front


def _zdt(name: str, x: np.ndarray) -> np.ndarray:
    first, rest = x[:, 0], x[:, 1:]
    g = 1 + 9 * rest.mean(axis=1) ** (0.25 if name == "zdt6" else 1)
    if name == "zdt4":
        g = 1 + np.sum(10 + rest**2 - 10 * np.cos(4 * np.pi * rest), axis=1)
    if name == "zdt6":
        first = 1 - np.exp(-4 * first) * np.sin(6 * np.pi * first) ** 6
    h = 1 - (first / g) ** (2 if name in ("zdt2", "zdt6") else 0.5)
    if name == "zdt3":
        h -= first / g * np.sin(10 * np.pi * first)
    return np.column_stack([first, g * h])


def zdt(name: str, dim: int | None) -> Problem:
    """Zitzler, Deb and Thiele (2000)."""
    dim = dim or ZDT[name]
    check_number("dim", dim, 2)
    space = [(0, 1)] + [(-5, 5) if name == "zdt4" else (0, 1)] * (dim - 1)
    optima = np.pad(np.linspace(0, 1, _SAMPLES)[:, None], ((0, 0), (0, dim - 1)))
    return _problem(name, partial(_zdt, name), space, optima)


def _dtlz(number: int, count: int, x: np.ndarray) -> np.ndarray:
    position, distance = x[:, : count - 1], x[:, count - 1 :]
    if number == 7:
        g = 2 + 9 * distance.mean(axis=1, keepdims=True)
        dips = np.sum(position * (1 + np.sin(3 * np.pi * position)), axis=1, keepdims=True)
        return np.hstack([position, g * count - dips])
    offsets = distance - 0.5
    terms = distance**0.1 if number == 6 else offsets**2
    if number in (1, 3):
        terms = 100 * (1 + offsets**2 - np.cos(20 * np.pi * offsets))
    g = terms.sum(axis=1, keepdims=True)
    if number == 1:
        return (1 + g) / 2 * _products(position, 1 - position)
    if number in (5, 6):
        position = np.hstack([position[:, :1], (1 + 2 * g * position[:, 1:]) / (2 + 2 * g)])
    angles = np.pi / 2 * position ** (100 if number == 4 else 1)
    return (1 + g) * _products(np.cos(angles), np.sin(angles))


def _products(onward: np.ndarray, last: np.ndarray) -> np.ndarray:
    ones = np.ones((len(onward), 1))
    return (np.cumprod(np.hstack([ones, onward]), axis=1) * np.hstack([last, ones]))[:, ::-1]


def dtlz(name: str, dim: int | None, *, n_objectives: int = 3) -> Problem:
    """Deb, Thiele, Laumanns and Zitzler (2005)."""
    check_number("n_objectives", n_objectives, 2, 10, whole=True)
    number, free = int(name[-1]), n_objectives - 1
    dim = dim or free + DTLZ[name]
    check_number("dim", dim, n_objectives)
    # Some lie on the faces, so that the front's ends are among them.
    position = (1.2 * qmc.Sobol(free, scramble=False).random(_SAMPLES) - 0.1).clip(0, 1)
    optima = np.full((_SAMPLES, dim), 0.0 if number > 5 else 0.5)
    optima[:, :free] = position ** (0.01 if number == 4 else 1)
    return _problem(name, partial(_dtlz, number, n_objectives), [(0, 1)] * dim, optima)


def _problem(
    name: str, function: Callable[..., np.ndarray], space: list[tuple[int, int]], optima: np.ndarray
) -> Problem:
    """Return a problem whose best known Pareto front is the non-dominated values of `optima`."""
    values = np.unique(function(optima), axis=0)
    direction, front = ["minimize"] * values.shape[1], values[nondominated(values)]
    return Problem(
        function, space, name=name, direction=direction, best_known=front, vectorized=True
    )


def _welded_beam(x: np.ndarray) -> Outcome:
    weld, length, height, width = x.T
    radius = np.hypot(length, weld + height) / 2
    direct = 6000 / (np.sqrt(2) * weld * length)
    inertia = np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + torsion**2 + direct * torsion * length / radius)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    shares = [shear / 13600, 504000 / (height**2 * width) / 30000, weld / width, 6000 / buckling]
    values = np.column_stack([cost, 2.1952 / (height**3 * width)])
    return Outcome(values, np.column_stack(shares) - 1)


def welded_beam(name: str, dim: int | None) -> Problem:
    """Cost against deflection (Deb, Pratap and Moitra, 2000)."""
    space = [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]
    return Problem(_welded_beam, space, name=name, direction=["minimize"] * 2, vectorized=True)
