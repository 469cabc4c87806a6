"""The initial design."""

import numpy as np
from scipy.spatial.distance import cdist

from .. import _constants as c
from ._method import Method, MethodContext


def first_generation(points: np.ndarray) -> np.ndarray:
    """Make uniform points a Latin hypercube, and draw the first few in towards the middle.

    Users choose ranges around what they expect to work, and the trust region soon reaches a bound.
    """
    slices = points.argsort(axis=0).argsort(axis=0)
    spread = 2 * (slices + points * 2**20 % 1) / len(points) - 1  # its later digits are still free
    spread[: c.GENERATION] *= c.DESIGN_REACH
    return spread


class SpaceFilling(Method[None]):
    """Adds the points that are furthest from all others, until there is something to model."""

    name = "initial design"

    def start(self, context: MethodContext) -> None:
        return None

    def needs_archive(self, context: MethodContext) -> bool:
        return True

    def propose(self, state: None, context: MethodContext) -> np.ndarray:
        count = context.population_size
        # A front reaches the bounds. And if this goes on, there is nothing to find in the middle.
        is_wide = context.archive.count >= context.dim or context.n_objectives > 1
        reach = np.where(context.unordered | is_wide, 1, c.DESIGN_REACH)
        pool = reach * context.rng.uniform(-1, 1, (count + c.DESIGN_CANDIDATES, context.dim))
        pool = context.snap(context.repair(pool))
        # Far from the others alone would mean in the corners, so opposite faces count as joined.
        offered, known = (
            np.hstack([np.sin(np.pi * points / reach), np.cos(np.pi * points / reach)])
            for points in (pool, np.vstack([context.archive.points, context.running]))
        )
        gaps, chosen = cdist(offered, known).min(axis=1, initial=np.inf), []
        for _ in range(count):
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, cdist(offered, offered[chosen[-1:]])[:, 0])
        return pool[chosen]
