"""The initial design."""

import numpy as np
from scipy.spatial.distance import cdist

from ...core._goal import has_value
from ._method import GENERATION, Method, MethodContext

LARGEST_DESIGN = 60  # The design has a point for each variable but one, up to this many.
PARETO_EXTRA = 6  # With several objectives it has this many points more than variables.
DESIGN_REACH = 0.6  # It covers this share of each range, since users centre ranges on what works.
SPARE_POINTS = 12  # Its points are chosen from a pool that has this many more.


class SpaceFilling(Method[None]):
    """Adds the points that are furthest from all others, until there is something to model."""

    name = "initial design"

    def start(self, context: MethodContext) -> None:
        return None

    def needs_archive(self, context: MethodContext) -> bool:
        return True

    def is_ready(self, state: None, context: MethodContext) -> bool:
        context.landscape.has_design = context.landscape.has_design or _has_design(context)
        return not context.landscape.has_design

    def propose(self, state: None, context: MethodContext) -> np.ndarray:
        count, known = context.population_size, np.vstack([context.archive.points, context.running])
        # A front reaches the bounds. And if this goes on, there is nothing to find in the middle.
        is_wide = len(known) >= max(GENERATION, context.dim if context.n_objectives == 1 else 0)
        reach = np.where(context.unordered | is_wide, 1, DESIGN_REACH)
        if not len(known):
            return _latin_hypercube(count, reach, context)
        pool = reach * context.rng.uniform(-1, 1, (count + SPARE_POINTS, context.dim))
        pool = context.snap(context.repair(pool))
        # Far from the others alone would mean in the corners, so opposite faces count as joined.
        offered, known = (
            np.hstack([np.sin(np.pi * points / reach), np.cos(np.pi * points / reach)])
            for points in (pool, known)
        )
        gaps, chosen = cdist(offered, known).min(axis=1), []
        for _ in range(count):
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, cdist(offered, offered[chosen[-1:]])[:, 0])
        return pool[chosen]


def _latin_hypercube(count: int, reach: np.ndarray, context: MethodContext) -> np.ndarray:
    """Return a Latin hypercube, whose first few points are drawn in to lie within `reach`."""
    slices, within = context.rng.random((2, count, context.dim))
    points = 2 * (slices.argsort(axis=0) + within) / count - 1
    points[:GENERATION] *= reach
    return points


def _has_design(context: MethodContext) -> bool:
    """Tell whether there are enough results to model, and whether they differ."""
    if context.is_misfit and has_value(context.best_cost) and not context.unordered.any():
        return True  # Geometry steps make the rest, around the incumbent.
    outputs, has_one_objective = context.archive.outputs, context.n_objectives == 1
    known = (
        np.isfinite(outputs).any(axis=1) if has_one_objective else has_value(context.archive.costs)
    )
    if known.sum() < 2 or not (np.fmax.reduce(outputs) > np.fmin.reduce(outputs)).any():
        return False
    if context.approximation:
        return True
    size = min(context.dim + (-1 if has_one_objective else PARETO_EXTRA), LARGEST_DESIGN)
    return bool(len(known) + len(context.running) >= size and 2 * known.sum() >= size)
