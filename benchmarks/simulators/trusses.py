"""The trusses on which sizing methods are compared, solved by the direct stiffness method."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

# Areas in square inches, of the American Institute of Steel Construction's double angles.
ANGLES = [
    *(0.111, 0.141, 0.196, 0.25, 0.307, 0.391, 0.442, 0.563, 0.602, 0.766, 0.785, 0.994, 1.0),
    *(1.228, 1.266, 1.457, 1.563, 1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09),
    *(3.13, 3.38, 3.47, 3.55, 3.63, 3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12),
    *(5.74, 7.22, 7.97, 8.53, 9.3, 10.85, 11.5, 13.5, 13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9),
    *(22.0, 22.9, 24.5, 26.5, 28.0, 30.0, 33.5),
]


@dataclass
class Truss:
    """Given each group's area, it returns the weight, and how far each limit is exceeded.

    The limits are on each group's greatest stress, and on the greatest displacement if `sway` is
    given. Each load case maps nodes to forces.
    """

    nodes: list
    groups: list
    supports: list
    loads: list
    stress: float
    sway: float | None = None
    modulus: float = 1e4
    density: float = 0.1

    @property
    def limits(self):
        return (self.stress,) * len(self.groups) + (self.sway,) * bool(self.sway)

    @cached_property
    def _matrices(self):
        """Return each bar's group, its length, its elongation by displacement, and the forces."""
        nodes, bars = np.array(self.nodes, float), np.concatenate(self.groups)
        spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
        lengths = np.linalg.norm(spans, axis=1)
        stretch = np.zeros((len(bars), *nodes.shape))
        for end, sign in enumerate((-1, 1)):
            stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None]
        forces = np.zeros((len(self.loads), *nodes.shape))
        for case, load in zip(forces, self.loads):
            case[list(load)] = list(load.values())
        free = (np.delete(a, self.supports, axis=1).reshape(len(a), -1) for a in (stretch, forces))
        return np.repeat(range(len(self.groups)), [*map(len, self.groups)]), lengths, *free

    def __call__(self, *areas):
        group, lengths, stretch, forces = self._matrices
        areas = np.array(areas)[group]
        moves = np.linalg.solve(stretch.T * (self.modulus * areas / lengths) @ stretch, forces.T)
        stresses = self.modulus * np.abs(stretch @ moves).max(axis=1) / lengths
        greatest = [stresses[group == index].max() for index in range(len(self.groups))]
        outputs = greatest + [np.abs(moves).max()] * bool(self.sway)
        return self.density * areas @ lengths, *np.subtract(outputs, self.limits)


def cantilever(bays, load, sway):
    """Each square bay has five bars, sized one by one. With two bays it is the ten-bar truss."""
    nodes = [(360 * i, 360 * j) for i in range(bays + 1) for j in range(2)]
    ends = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    groups = [[(2 * bay + a, 2 * bay + b)] for bay in range(bays) for a, b in ends]
    loads = [{2 * bay: (0, -load) for bay in range(1, bays + 1)}]
    return Truss(nodes, groups, [0, 1], loads, 25, sway)


def _square(half, height):
    return [(half * x, half * y, height) for x, y in [(-1, 1), (1, 1), (1, -1), (-1, -1)]]


def bars_25():
    """A transmission tower, under the load of Rajeev and Krishnamoorthy (1992)."""
    nodes = [(-37.5, 0, 200), (37.5, 0, 200), *_square(37.5, 100), *_square(100, 0)]
    groups = [
        [(0, 1)],
        [(0, 3), (1, 2), (0, 4), (1, 5)],
        [(1, 4), (1, 3), (0, 2), (0, 5)],
        [(2, 5), (3, 4)],
        [(2, 3), (4, 5)],
        [(2, 9), (5, 6), (3, 8), (4, 7)],
        [(2, 7), (3, 6), (5, 8), (4, 9)],
        [(2, 6), (3, 7), (4, 8), (5, 9)],
    ]
    load = {0: (1, -10, -10), 1: (0, -10, -10), 2: (0.5, 0, 0), 5: (0.6, 0, 0)}
    return Truss(nodes, groups, [6, 7, 8, 9], [load], 40, 0.35)


def _storey(first, sides):
    """Return the columns, the diagonals and the beams above the four nodes from `first`."""
    columns = [(first + i, first + 4 + i) for i in range(4)]
    diagonals = [(first + a, first + 4 + b) for side in sides for a, b in (side, side[::-1])]
    return [columns, diagonals, [(first + 4 + a, first + 4 + b) for a, b in sides]]


def bars_52():
    """Four storeys of three bays (Wu and Chow, 1995), in metres and with areas in square inches."""
    nodes, inch = [(2 * i, 3 * j) for j in range(5) for i in range(4)], 0.0254
    groups = [group for first in range(0, 16, 4) for group in _storey(first, [*pairwise(range(4))])]
    load = dict.fromkeys(range(16, 20), (0.1 / inch**2, 0.2 / inch**2))
    return Truss(nodes, groups, [0, 1, 2, 3], [load], 180, None, 207e3, 7860 * inch**2)


def bars_72():
    """A tower of four storeys under two load cases (Fox and Schmit, 1966)."""
    nodes, groups = [node for level in range(5) for node in _square(60, 60 * level)], []
    for first in range(0, 16, 4):
        groups += _storey(first, [*pairwise([0, 1, 2, 3, 0])])
        groups.append([(first + 4, first + 6), (first + 5, first + 7)])
    loads = [{19: (5, 5, -5)}, dict.fromkeys(range(16, 20), (0, 0, -5))]
    return Truss(nodes, groups, [0, 1, 2, 3], loads, 25, 0.25)
