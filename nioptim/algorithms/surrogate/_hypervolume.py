"""Hypervolume in any number of objectives, measured along rays from the reference point.

The volume that a set dominates is in proportion to the mean, over directions, of the m-th power of
how far a ray runs inside it (Deng and Zhang, 2019). So a point's gain is a sum over rays.
"""

import numpy as np

from ...core._fronts import layers, scaled
from ...core._goal import is_feasible

_MARGIN = 0.15  # of the front's range, by which the reference lies beyond it


def draw_rays(count: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return the reciprocals of unit directions, a column for each."""
    if width == 2:
        angles = (np.arange(count) + rng.random()) * np.pi / 2 / count
        rays = np.array([np.cos(angles), np.sin(angles)])
    else:
        rays = np.abs(rng.standard_normal((width, count)))
    return (np.linalg.norm(rays, axis=0) / (rays + 1e-9)).astype(np.float32)


def volumes(shares: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return what each row of scaled losses dominates along each ray."""
    depths = (1 + _MARGIN - shares).clip(0, 10).astype(np.float32)
    reach = depths[:, :1] * rays[0]
    for depth, ray in zip(depths.T[1:], rays[1:]):
        np.minimum(reach, depth[:, None] * ray, out=reach)
    return reach ** len(rays)


def survivors(
    costs: np.ndarray, losses: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the best rows. Of a front that does not fit, those that together dominate most."""
    fronts = layers(costs, losses)
    order = fronts.argsort(kind="stable")
    if len(order) <= count or not is_feasible(costs[order[count]]):
        return order[:count]
    split = fronts[order[count]]
    kept, tied = np.flatnonzero(fronts < split), np.flatnonzero(fronts == split)
    shares, room = scaled(losses[tied], losses[tied]), count - len(kept)
    each = volumes(shares, draw_rays(4 * count + 100, shares.shape[1], rng))
    chosen = list(dict.fromkeys(shares.argmin(axis=0).tolist()))[:room]  # the ends
    covered = each[chosen].max(axis=0, initial=0)
    while len(chosen) < room:
        totals = np.maximum(each, covered).sum(axis=1)
        totals[chosen] = -1
        chosen.append(int(totals.argmax()))
        covered = np.maximum(covered, each[chosen[-1]])
    return np.append(kept, tied[chosen])
