"""Rounding a relaxed point, by a search of its neighbouring sizes on the surrogate."""

import numpy as np

from .._population import some_coordinates
from ._acquisition import log_acquisition
from ._surrogate import Prediction, Surrogate

CELLS = 2.5  # A variable's sizes are sought within this many cells of its relaxed value.
PLACES = 11  # They are sought at this many places in that range, of which the middle is nearest.
PARENTS = 30  # This many combinations survive each round of the evolution.
CHILDREN = 300  # This many are made in each round.
ROUNDS = 8  # The evolution has this many rounds.
CHANGES = 1.5  # A child differs from its parent in about this many variables.


def roundings(surrogate: Surrogate, relaxed: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return points near `relaxed` that have sizes for the `whole` variables, best first.

    The nearest sizes seldom meet several active limits at once. So the surrogate is tabulated along
    each variable, and combinations are evolved on the sum of those effects, which is cheap. The
    survivors are ranked by the surrogate itself, and those that it knows already come last.
    """
    context, rng, count = surrogate.context, surrogate.context.rng, whole.sum()
    offsets = np.outer(np.linspace(-CELLS, CELLS, PLACES), whole * 2 / context.levels.clip(1))
    sizes, across = context.snap(relaxed + offsets)[:, whole], np.arange(count)
    singles = np.tile(relaxed, (PLACES, count, 1))
    singles[:, across, np.flatnonzero(whole)] = sizes
    # Several places may have one size, and then share an entry of the table.
    distinct, inverse = np.unique(singles.reshape(-1, context.dim), axis=0, return_inverse=True)
    entries, hashes = inverse.reshape(PLACES, count), rng.integers(2**40, size=len(distinct))
    means, deviations = surrogate.predict(np.vstack([relaxed, distinct]))
    effects, spread = means[1:] - means[0], deviations.mean(axis=0, keepdims=True)

    places = np.full((1, count), PLACES // 2)
    for _ in range(ROUNDS):
        parents = places[(len(places) * rng.random(CHILDREN) ** 2).astype(int)]
        changed = some_coordinates(rng, parents.shape, CHANGES / count)
        children = np.where(changed, rng.integers(PLACES, size=parents.shape), parents)
        places = np.vstack([places, children])
        places = places[np.unique(hashes[entries[places, across]].sum(axis=1), True)[1]]
        sums = means[0] + effects[entries[places, across]].sum(axis=1)
        scores = log_acquisition(Prediction(sums, spread), surrogate.least)
        places = places[np.argsort(-scores, kind="stable")[:PARENTS]]

    points = np.tile(relaxed, (len(places), 1))
    points[:, whole] = sizes[places, across]
    points = context.snap(points)
    is_known = (points[:, None] == surrogate.known).all(axis=2).any(axis=1)
    return points[
        np.lexsort([-log_acquisition(surrogate.predict(points), surrogate.least), is_known])
    ]
