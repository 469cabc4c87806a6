"""Bayesian optimisation of several objectives, by expected hypervolume improvement."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...core._fronts import nondominated, scaled
from ...core._goal import has_value, is_feasible
from ...core._hooks import Record
from ..surrogate._acquisition import log_feasibility
from ..surrogate._archive import Archive, without_penalties
from ..surrogate._hypervolume import draw_rays, survivors, volumes
from ..surrogate._surrogate import Fit, Surrogate
from ._method import Method, MethodContext
from ._offspring import N_OPERATORS, offspring

PARENTS = 15  # Candidates descend from this many of the best results for each objective.
CANDIDATES = 60  # This many candidates survive each round of their evolution.
EVOLUTION_ROUNDS = 7  # That evolution has this many rounds.
JUMPS = -2, 0.3  # Its jumps span these powers of ten, widely since a bad one costs no trial.
EVOLUTION_RAYS = 600  # It measures volumes along this many rays.
RAYS = 2000  # The final choice measures them along this many.
DRAWS = 3  # It draws this many outcomes of each candidate, and their mirror images.
OPTIMISM = -1, 0.5  # Outcomes are mostly below the mean, or steps would chase errors at the bounds.
RISK = 0.3  # An infeasible candidate loses this share of the covered volume.
FRONT_SPACING = 1e-4  # A new point lies at least this far from those that are known.
EXPLORING = 0.05  # This share of the points explores, and does not seek a gain.
LOW_GAIN = 1e-3  # Gains have run low when the best adds less than this share to the volume.
LATE_EXPLORING = 0.3  # This share of the points then explores.
EXPLORERS = 12  # A point that explores is the least certain of this many.
FLOORED = 0.9  # With this chance, a least value that several points share is taken for a floor.
NEGLIGIBLE = 1e-3  # A gain under this share of the front's range does not set its scale.
BEYOND = 0.3  # With this chance, a generation looks past the ends of the front.
BEYOND_DECADES = -0.5, 0.7  # It looks by a multiple of the range, between these powers of ten.


@dataclass
class Pareto(Record):
    fits: list[Fit]
    candidates: np.ndarray  # the most promising points that were not tried


class Candidates(NamedTuple):
    points: np.ndarray
    means: np.ndarray  # of the objectives' targets
    deviations: np.ndarray
    log_feasibility: np.ndarray


class ParetoBayesian(Method[Pareto]):
    """Chooses a generation one point at a time, each believed to turn out as predicted."""

    name = "Gaussian processes"

    def start(self, context: MethodContext) -> Pareto:
        return Pareto([], np.empty((0, context.dim)))

    def propose(self, state: Pareto, context: MethodContext) -> np.ndarray:
        rng, count, width = context.rng, context.population_size, context.n_objectives
        archive, running = without_penalties(context.archive, context), context.running
        parents = np.vstack(
            [
                known.points[survivors(known.costs, known.outputs[:, :width], PARENTS * width, rng)]
                for known in filter(None, (archive, context.approximation))
            ]
        )
        front = _Front(archive, state.fits, context)
        optimism = rng.uniform(*OPTIMISM)
        candidates = _evolve(front, state.candidates, parents, optimism, context)

        rays = draw_rays(RAYS, width, rng)
        draws = rng.standard_normal((DRAWS, 1, width)) / 2
        each = np.array(
            [volumes(front.shares(candidates, optimism + d), rays) for d in [*draws, *-draws]]
        )
        covered = np.tile(front.covered(rays), (len(each), 1, 1))
        gaps = cdist(candidates.points, np.vstack([archive.points, running])).min(axis=1)
        chosen: list[int] = []
        for _ in range(count):
            gains = (np.maximum(each, covered) - covered).sum(axis=(0, 2)).astype(float)
            acquisition = np.log(gains + 1e-9 * gaps + 1e-300) + candidates.log_feasibility
            chosen.append(int(np.lexsort([acquisition, gaps > FRONT_SPACING])[-1]))
            covered = np.maximum(covered, each[:, chosen[-1:]])
            gaps = np.minimum(gaps, cdist(candidates.points, candidates.points[chosen[-1:]])[:, 0])
        state.candidates, points = (
            candidates.points[gaps > FRONT_SPACING],
            candidates.points[chosen],
        )

        # The models are too sure of ground that they have not seen, so test it when gains run low.
        share = LATE_EXPLORING if gains.max() < LOW_GAIN * covered.sum() else EXPLORING
        for row in np.flatnonzero(rng.random(count) < share):
            points[row] = _most_uncertain(front, parents, context)
        return points


class _Front:
    """The Pareto front and the surrogate. It serves one generation, since it draws its scales."""

    def __init__(self, archive: Archive, fits: list[Fit], context: MethodContext) -> None:
        self._surrogate = Surrogate(archive, fits, context, approximation=context.approximation)
        self._width = context.n_objectives
        valued = has_value(archive.costs)
        losses = archive.outputs[valued, : self._width].clip(-1e300, 1e300)
        feasible = losses[is_feasible(archive.costs[valued])]
        self._losses = feasible[nondominated(feasible)]
        self._ends = _ends(self._losses, losses, context.rng)
        # Where several points share the least value, that is probably the least there is.
        best = losses.min(axis=0)
        shared = np.sum(losses <= best + 1e-9 * np.ptp(losses, axis=0), axis=0) > 1
        self._floor = np.where(shared & (context.rng.random() < FLOORED), best, -np.inf)
        running = self.predict(context.running)
        self._expected = self.shares(running, 0)[running.log_feasibility > -1]

    def predict(self, points: np.ndarray) -> Candidates:
        prediction = self._surrogate.predict(points)
        means, deviations = (columns[:, : self._width] for columns in prediction)
        return Candidates(points, means, deviations, log_feasibility(prediction, self._width))

    def shares(self, candidates: Candidates, optimism: np.ndarray | float) -> np.ndarray:
        """Return the scaled losses that lie `optimism` deviations below the means."""
        losses = self._surrogate.values(candidates.means - optimism * candidates.deviations)
        return scaled(np.maximum(losses, self._floor), self._ends)

    def covered(self, rays: np.ndarray) -> np.ndarray:
        """Return what the front dominates, if the running trials turn out as predicted."""
        shares = np.vstack([scaled(self._losses, self._ends), self._expected])
        return volumes(shares, rays).max(axis=0, initial=0)


def _ends(front: np.ndarray, losses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return rows whose range sets the objectives' scales, and so the reference point."""
    if len(front) > 1:  # a point that gains very little in one objective must not set them
        shares = scaled(front, front)
        front = front[nondominated(shares + NEGLIGIBLE * shares.sum(axis=1, keepdims=True))]
    if len(front) <= front.shape[1] or not np.ptp(front, axis=0).all():
        return np.vstack([front, np.median(losses, axis=0), losses.min(axis=0)])
    if rng.random() < BEYOND:  # the front may go on beyond its known ends
        return np.vstack(
            [
                front,
                front.max(axis=0) + 10 ** rng.uniform(*BEYOND_DECADES) * np.ptp(front, axis=0),
            ]
        )
    return front


def _allowed(points: np.ndarray, context: MethodContext) -> np.ndarray:
    return context.snap(context.repair(points.clip(-1, 1)))


def _evolve(
    front: _Front, earlier: np.ndarray, parents: np.ndarray, optimism: float, context: MethodContext
) -> Candidates:
    """Return candidates evolved on the surrogate, ranked by their gains where they are best."""
    rng, size = context.rng, max(CANDIDATES, 2 * context.population_size)

    def children(pool: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return offspring(pool, rows, rng.integers(N_OPERATORS, size=len(rows)), JUMPS, rng)

    if rng.random() < 0.5:
        new = children(parents, rng.integers(len(parents), size=size))
    else:
        new = rng.uniform(-1.2, 1.2, (size, context.dim))  # some land on the faces
    candidates = front.predict(np.vstack([earlier, _allowed(new, context)]))
    rays = draw_rays(EVOLUTION_RAYS, context.n_objectives, rng)
    covered = front.covered(rays)
    for _ in range(EVOLUTION_ROUNDS):
        pool = np.vstack([candidates.points, parents])  # best first
        new = children(pool, (len(pool) * rng.random(2 * size) ** 2).astype(int))
        offered = Candidates(
            *map(np.concatenate, zip(candidates, front.predict(_allowed(new, context))))
        )
        gains = volumes(front.shares(offered, optimism), rays) - covered
        chances = np.exp(offered.log_feasibility).astype(np.float32)[:, None]
        gains = np.where(gains > 0, gains * chances, gains - RISK * covered * (1 - chances))
        scores = np.bincount(gains.argmax(axis=0), gains.max(axis=0).clip(0) + 1e-30, len(gains))
        order = np.lexsort([-offered.log_feasibility, -gains.clip(0).sum(axis=1), -scores])
        candidates = Candidates(*(column[order[:size]] for column in offered))
    return candidates


def _most_uncertain(front: _Front, parents: np.ndarray, context: MethodContext) -> np.ndarray:
    """Return the least certain of some members of the front, each with one variable redrawn."""
    rng, count = context.rng, EXPLORERS
    moved = parents[rng.integers(len(parents), size=count)]
    moved[np.arange(count), rng.integers(context.dim, size=count)] = rng.uniform(-1, 1, count)
    offered = front.predict(_allowed(moved, context))
    return offered.points[
        np.argmax(np.log(offered.deviations).max(axis=1) + offered.log_feasibility)
    ]
