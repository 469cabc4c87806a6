"""The Ant Lion Optimizer for several objectives."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from ..._public import public
from ...core._checks import check_number, check_option
from ...core._fronts import layers, scaled
from ...core._goal import is_feasible
from ...core._hooks import Context, Results
from .._population import Contenders, joined, new_contenders, take
from ._alo import ALO

_NICHE = 1 / 20  # of the archive's range in each objective


@dataclass
class Repository(Contenders):
    """MOALO's state. The members are the archive, oldest first."""

    walks: Any


@public
class MOALO(ALO):
    """The Multi-Objective Ant Lion Optimizer (Mirjalili, Jangir and Saremi, 2017).

    An archive holds the points that no other dominates. A member's crowding is the count of members
    within a twentieth of the archive's range in every objective. Once a generation the elite is
    drawn with weights 1 / crowding, and a full archive drops members with weights equal to their
    crowding. Ants move as in `ALO`, whose parameters it also takes.

    Parameters
    ----------
    unbiased : bool, optional
        True centres each trap on its antlion, as in `ALO`. Each ant then also draws its own elite,
        and by default makes both walks around it, since the mean of two distant members of a front
        seldom lies on it.
    archive_size : int, default=100
        The most members. `pareto_` has the whole front, whatever the archive has dropped.
    antlion : {"first", "drawn", "elite"}, optional
        Which member the other walk is around. The authors' code always takes the first, which is
        the default. "drawn" draws it like the elite.
    """

    archive_size: int = 100
    antlion: str | None = None

    _several_objectives: ClassVar[bool] = True

    def _start(self, points: np.ndarray, context: Context) -> Any:
        check_number("archive_size", self.archive_size, 1, whole=True)
        check_option("antlion", self.antlion, (None, "first", "drawn", "elite"))
        check_option("MOALO's survivors", self.survivors, ("best",))
        walks = super()._start(points, context).walks
        return Repository(**vars(new_contenders(points, context)), walks=walks)

    def _choose(self, state: Any, context: Context) -> np.ndarray:
        n, weights = context.population_size, 1 / _neighbours(state).sum(axis=1)
        shape = (2, n if self.unbiased else 1)
        drawn, elite = context.rng.choice(len(weights), shape, p=weights / weights.sum())
        others = {"first": 0 * elite, "drawn": drawn, "elite": elite}
        other = others[self.antlion or ("elite" if self.unbiased else "first")]
        return np.broadcast_to([other, elite], (2, n))

    def _update(self, state: Any, results: Results, context: Context) -> None:
        candidates = joined(state, results)
        order = np.roll(np.arange(len(candidates.costs)), len(state.costs))  # the members first
        fronts = layers(candidates.costs, candidates.losses)[order]
        take(state, candidates, order[fronts == fronts.min()])

        near = _neighbours(state)
        crowding, kept = near.sum(axis=1), np.ones(len(near), dtype=bool)
        for _ in range(len(near) - self.archive_size):
            weights = np.cumsum(crowding * kept)
            dropped = np.searchsorted(weights, weights[-1] * context.rng.random(), "right")
            crowding, kept[dropped] = crowding - near[dropped], False
        take(state, state, kept)


def _neighbours(archive: Contenders) -> np.ndarray:
    """Return a matrix that marks the members in each member's niche, itself included."""
    if not is_feasible(archive.costs).all():
        return np.eye(len(archive.costs), dtype=bool)
    shares = scaled(archive.losses, archive.losses)
    return cdist(shares, shares, "chebyshev") < _NICHE
