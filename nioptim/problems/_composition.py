"""Composition functions: CF1 to CF6 (Liang, Suganthan and Deb, 2005) and CEC 2005's hybrids."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import ortho_group

from ..core._text import decode
from . import _functions as f
from ._problem import Problem

Function = Callable[[np.ndarray], np.ndarray]


def _in_halves(x: np.ndarray) -> np.ndarray:
    """Round to the nearest half, except within 0.5 of zero."""
    return np.where(np.abs(x) < 0.5, x, np.trunc(2 * x + np.copysign(0.5, x)) / 2)


def _stepped_schaffer(x: np.ndarray) -> np.ndarray:
    return f.expanded_schaffer(_in_halves(x))


def _stepped_rastrigin(x: np.ndarray) -> np.ndarray:
    return f.rastrigin(_in_halves(x))


def _twice(*items: object) -> list:
    return [item for item in items for _ in range(2)]


class _Recipe(NamedTuple):
    components: Sequence[Function]
    sigmas: Sequence[float]
    lambdas: Sequence[float]
    bias: float = 0.0
    files: str = ""  # how the official files' names begin
    conditions: Sequence[float] = (1,) * 10  # of the matrices


_ONES = [1.0] * 10
_ACKLEY_FIRST = _twice(f.ackley, f.rastrigin, f.weierstrass, f.griewank, f.sphere)
_RASTRIGIN_FIRST = _twice(f.rastrigin, f.weierstrass, f.griewank, f.ackley, f.sphere)
_CF5_LAMBDAS = _twice(1 / 5, 10, 5 / 100, 5 / 32, 5 / 100)
_TENTHS = [k / 10 for k in range(1, 11)]
_F18 = _Recipe(
    _twice(f.ackley, f.rastrigin, f.sphere, f.weierstrass, f.griewank),
    [1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2],
    [5 / 16, 5 / 32, 2, 1, 1 / 10, 1 / 20, 20, 10, 1 / 6, 1 / 12],
    10,
    "hybrid_func2",
    [2, 3, 2, 3, 2, 3, 20, 30, 200, 300],
)
RECIPES = {
    "CF1": _Recipe([f.sphere] * 10, _ONES, [5 / 100] * 10),
    "CF2": _Recipe([f.griewank] * 10, _ONES, [5 / 100] * 10),
    "CF3": _Recipe([f.rastrigin] * 10, _ONES, _ONES),
    "CF4": _Recipe(_ACKLEY_FIRST, _ONES, _twice(5 / 32, 1, 10, 5 / 100, 5 / 100)),
    "CF5": _Recipe(_RASTRIGIN_FIRST, _ONES, _CF5_LAMBDAS),
    "CF6": _Recipe(_RASTRIGIN_FIRST, _TENTHS, [s * k for s, k in zip(_TENTHS, _CF5_LAMBDAS)]),
    "cec2005-f16": _Recipe(
        _RASTRIGIN_FIRST, _ONES, _twice(1, 10, 1 / 12, 5 / 32, 1 / 20),
        120, "hybrid_func1", [2] * 10,
    ),
    "cec2005-f18": _F18,
    "cec2005-f19": _F18._replace(
        sigmas=[0.1, *_F18.sigmas[1:]], lambdas=[0.1 * 5 / 32, *_F18.lambdas[1:]]
    ),
    "cec2005-f20": _F18,
    "cec2005-f21": _Recipe(
        _twice(f.expanded_schaffer, f.rastrigin, f.griewank_rosenbrock, f.weierstrass, f.griewank),
        [1] * 5 + [2] * 5,
        [1 / 4, 1 / 20, 5, 1, 5, 1, 50, 10, 1 / 8, 1 / 40],
        360,
        "hybrid_func3",
    ),
    "cec2005-f25": _Recipe(
        [f.weierstrass, f.expanded_schaffer, f.griewank_rosenbrock, f.ackley, f.rastrigin,
         f.griewank, _stepped_schaffer, _stepped_rastrigin, f.elliptic, f.sphere],
        [2] * 10,
        [10, 1 / 4, 1, 5 / 32, 1, 1 / 20, 1 / 10, 1, 1 / 20, 1 / 20],
        260,
        "hybrid_func4",
        [100, 50, 30, 10, 5, 5, 4, 3, 2, 2],
    ),
}  # fmt: skip


class _Composition:
    def __init__(
        self, recipe: _Recipe, optima: np.ndarray, matrices: np.ndarray, noise: bool
    ) -> None:
        self.recipe, self.optima, self.noise = recipe, optima, noise
        self.matrices = matrices / np.reshape(recipe.lambdas, (10, 1, 1))
        self.heights = np.abs(self._components(np.full((1, *optima.shape), 5.0)))

    def _components(self, offsets: np.ndarray) -> np.ndarray:
        # A product for each point, so that its value does not depend on the size of its batch.
        rotated = (offsets[:, :, None, :] @ self.matrices)[:, :, 0]
        return np.column_stack([c(rotated[:, i]) for i, c in enumerate(self.recipe.components)])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        offsets = x[:, None] - self.optima
        exponents = -np.sum(offsets**2, axis=2) / (2 * x.shape[1] * np.square(self.recipe.sigmas))
        top = exponents.max(axis=1, keepdims=True)
        weights = np.exp(exponents - top) * np.where(exponents == top, 1, 1 - np.exp(10 * top))
        values = 2000 * self._components(offsets) / self.heights
        if self.noise:
            values[:, -1] *= 1 + 0.1 * ndtri((1 + f.uniform_noise(x)) / 2)
        mixed = np.sum(weights * (values + 100 * np.arange(10)), axis=1) / weights.sum(axis=1)
        return mixed + self.recipe.bias


def composition(
    name: str, dim: int | None, *, data: str | os.PathLike[str] | None = None, noise: bool = True
) -> Problem:
    recipe = RECIPES[name]
    dim = dim or (30 if recipe.files else 10)
    if data is None:
        optima, matrices = _seeded(recipe, dim)
    elif recipe.files:
        optima = _read(Path(data, f"{recipe.files}_data.txt"), 10, dim)
        matrices = _read(Path(data, f"{recipe.files}_M_D{dim}.txt"), 10 * dim, dim)
    else:
        optima = _read(Path(data, f"{name}_data.txt"), 10, dim)
        matrices = _read(Path(data, f"{name}_M_D{dim}.txt"), 10 * dim, dim)
    if not recipe.files or recipe.files == "hybrid_func2":
        optima[9] = 0  # a trap for algorithms that are drawn to the origin
    if name == "cec2005-f20":
        optima[0, 1::2] = 5
    noisy = noise and name == "cec2005-f25"
    return Problem(
        _Composition(recipe, optima, matrices.reshape(10, dim, dim), noisy),
        [(-5, 5)] * dim,
        name=name,
        best_known=float(recipe.bias),
        best_x=optima[0].copy(),
        vectorized=True,
    )


def _seeded(recipe: _Recipe, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return seeded optima and matrices, in place of the official files'."""
    rng = np.random.RandomState([dim, *recipe.files.encode()])  # its stream never changes
    optima = rng.uniform(-4.5, 4.5, (10, dim))
    if dim == 1:
        return optima, np.ones((10, 1))
    left, right = ortho_group.rvs(dim, size=20, random_state=rng).reshape(2, 10, dim, dim)
    scales = np.reshape(recipe.conditions, (10, 1, 1)) ** np.linspace(0, 1, dim)
    return optima, left * scales @ right


def _read(path: Path, rows: int, columns: int) -> np.ndarray:
    try:
        table = np.loadtxt(decode(path.read_bytes()).splitlines(), ndmin=2)
    except ValueError as error:
        raise ValueError(f"{path} is not a table of numbers: {error}") from None
    if len(table) != rows or table.shape[1] < columns:
        raise ValueError(f"{path} needs {rows} rows of {columns} numbers, but has {table.shape}.")
    return table[:, :columns].copy()
