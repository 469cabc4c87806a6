"""Replaces a point that was tried before with an untried one nearby."""

import numpy as np

from ...space._space import Space
from ...space.region._region import Region
from .._trials import point_key

_ROUNDS = 25
_GROWTH = 1.3
_SCAN_LIMIT = 100_000  # spaces with up to this many untried points are listed in full


def replace_repeats(
    points: np.ndarray,
    codes: np.ndarray,
    wanted: np.ndarray,
    seen: set[bytes],
    region: Region,
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    """Replace, in place, the `wanted` rows that repeat a point.

    Return the rows for which nothing new was found, and whether nothing new is left at all.
    """
    space = region.space
    taken: set[bytes] = set()

    def claim(row: np.ndarray) -> bool:
        key = point_key(row)
        if key in seen or key in taken:
            return False
        taken.add(key)
        return True

    repeats = np.array([row for row in np.flatnonzero(wanted) if not claim(codes[row])], dtype=int)
    for attempt in range(_ROUNDS):
        if len(repeats) == 0:
            return repeats, False
        moved = _nudge(np.clip(points[repeats], -1, 1), _GROWTH**attempt, space, rng)
        moved = region.repair(moved) if region.is_thin else moved
        moved_codes = space.decode(moved)
        allowed = region.violations(moved_codes) == 0
        new = np.array([ok and claim(row) for ok, row in zip(allowed, moved_codes)])
        points[repeats[new]], codes[repeats[new]] = moved[new], moved_codes[new]
        repeats = repeats[~new]

    if not 0 < space.size <= len(seen) + _SCAN_LIMIT:
        return repeats, False
    for index in rng.permutation(space.size).tolist():
        if len(repeats) == 0:
            return repeats, False
        row = space.nth(index)
        if claim(row) and region.violations(row[None])[0] == 0:
            points[repeats[0]], codes[repeats[0]] = space.encode(row[None])[0], row
            repeats = repeats[1:]
    return repeats, True


def _nudge(points: np.ndarray, reach: float, space: Space, rng: np.random.Generator) -> np.ndarray:
    """Move a few coordinates by about `reach` cells, reflecting at the cube's faces."""
    points, levels = space.without_fixed(points), space.levels[space.free]
    cell = np.where(levels > 0, 2 / np.maximum(levels, 1), 0.02)
    draws = rng.random(points.shape)
    chosen = (draws < reach / (2 * len(levels))) | (draws == draws.min(axis=1, keepdims=True))
    moved = points + reach * cell * rng.standard_normal(points.shape)
    return space.with_fixed(np.where(chosen, 1 - np.abs((moved + 1) % 4 - 2), points))
