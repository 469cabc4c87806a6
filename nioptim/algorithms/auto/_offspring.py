"""New points from the members of a front."""

import numpy as np
from scipy.spatial.distance import cdist

from .._population import polynomial_jumps, sbx_child, some_coordinates

N_OPERATORS = 4
_NEIGHBOURS = 8


def offspring(
    points: np.ndarray,
    parents: np.ndarray,
    operators: np.ndarray,
    decades: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a child of each of the rows `parents`, made by its operator.

    The scale of a jump lies between the powers of ten that `decades` gives.
    """
    base, count = points[parents], len(parents)
    shape = base.shape
    nearest = cdist(base, points).argsort(axis=1)[:, :_NEIGHBOURS]
    near = points[nearest[np.arange(count), rng.integers(nearest.shape[1], size=(2, count))]]
    far = points[rng.integers(len(points), size=(2, count))]

    # Along the front, which runs through neighbours.
    along = base + rng.uniform(0.2, 1, (count, 1)) * (near[0] - near[1])
    # Towards and past other members.
    moved = base + rng.uniform(0.1, 1, (count, 1)) * (far[0] - far[1])
    across = np.where(some_coordinates(rng, shape, rng.random((count, 1))), moved, base)
    # Members swap variables, as in NSGA-II.
    blend = sbx_child(rng, base, far[0], 15)
    swapped = np.where(rng.random(shape) < 0.5, blend, base)
    swapped += (rng.random(shape) < 0.5 / shape[1]) * polynomial_jumps(rng, shape, 20)
    # A few variables jump, at any scale.
    jumps = 10 ** rng.uniform(*decades, (count, 1)) * rng.standard_normal(shape)
    jumped = base + some_coordinates(rng, shape, 0.3 / shape[1]) * jumps

    children = np.array([along, across, swapped, jumped])[operators, np.arange(count)]
    return np.where((children == base).all(axis=1, keepdims=True), jumped, children).clip(-1, 1)
