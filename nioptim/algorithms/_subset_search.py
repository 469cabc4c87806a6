"""The feature selector's default, which is made for subsets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._optimizer import Optimizer
from ..core._goal import ranks
from ..core._hooks import Context, Record, Results
from ..models._gaussian_process import GaussianProcess
from ..models._priors import Priors

_KEPT = 300  # subsets that the model is fitted to
_CANDIDATES = 40  # for each trial
_CONFIDENCE = 0.5  # deviations below its mean, at which a candidate is judged
# A column is in or out, so the trend needs no squares; and cross-validated scores are noisy.
_PRIORS = Priors(squares=(-30, 1), bowl=(-30, 1), roughness=(0, 1), range=(0, 1), noise=(-1.3, 1))


@dataclass
class Tried(Record):
    masks: np.ndarray  # best first
    costs: np.ndarray


class SubsetSearch(Optimizer):
    """Changes a few columns of the best subsets, and tries what a model of the scores likes best.

    `relevance` is each column's chance of helping before any score is known. A column is added by
    that chance and dropped by the rest, and the model learns what it really does.
    """

    relevance: Any = None
    enough: int = 0  # columns, beyond which it adds none

    def _describe(self) -> dict[str, Any]:
        return {"name": type(self).__name__, "parameters": {}}  # the data settle the relevance

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return 8

    def _start(self, points: np.ndarray, context: Context) -> Tried:
        return Tried(np.empty((0, context.dim), bool), np.empty(0, complex))

    def _update(self, state: Tried, results: Results, context: Context) -> None:
        masks = np.concatenate([state.masks, context.snap(results.points) > 0])
        costs = np.concatenate([state.costs, results.costs])
        kept = np.lexsort([masks.sum(axis=1), ranks(costs)])[:_KEPT]
        state.masks, state.costs = masks[kept], costs[kept]

    def _propose(self, state: Tried, context: Context) -> np.ndarray:
        rng, count = context.rng, context.population_size
        if not len(state.costs):
            return self.relevance - rng.random((count, context.dim))
        candidates = context.snap(self._neighbours(state.masks, count * _CANDIDATES, rng)) > 0
        excess = (candidates.sum(axis=1) - self.enough).clip(0)
        scores = (self._predict(state, candidates) + 10 * excess).reshape(count, _CANDIDATES)
        tried = {mask.tobytes() for mask in state.masks}
        chosen = []
        for group, score in zip(candidates.reshape(count, _CANDIDATES, -1), scores):
            order = group[score.argsort()]
            chosen.append(next((mask for mask in order if mask.tobytes() not in tried), order[0]))
            tried.add(chosen[-1].tobytes())
        return np.array(chosen) - 0.5

    def _neighbours(self, masks: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return subsets near the best, as points in which likelier columns have higher values."""
        elite = masks[np.argsort(masks.sum(axis=1) > self.enough, kind="stable")[:8]]
        # A column that the best subsets have is likelier to help than it seemed.
        belief = (self.relevance + elite.mean(axis=0)) / 2
        parents = elite[(len(elite) * rng.random(count) ** 2).astype(int)]
        moves = 1 + parents.sum(axis=1, keepdims=True) * 0.25 * rng.random((count, 1)) ** 2
        adding = rng.random((count, 1))
        chances = np.zeros(parents.shape)
        for weights, share in (
            (~parents * belief, adding),
            (parents * (1.02 - belief), 1 - adding),
        ):
            chances += weights / (weights.sum(axis=1, keepdims=True) + 1e-100) * share * moves
        changed = parents ^ (rng.random(parents.shape) < 1.5 * chances)
        return np.where(changed, 0.1 + belief * rng.random(parents.shape), belief - 1.1)

    def _predict(self, state: Tried, candidates: np.ndarray) -> np.ndarray:
        """Return a lower confidence bound on each candidate's rank, by a Gaussian process."""
        # Scaled to one length, two subsets are as near as the share of columns that both have.
        inputs = np.vstack([state.masks, candidates]) * np.sqrt(self.relevance + 0.05)
        inputs /= np.linalg.norm(inputs, axis=1, keepdims=True) + 1e-100
        known, offered = np.split(inputs, [len(state.masks)])
        scores = ndtri((ranks(state.costs) + 0.5) / len(known))[:, None]
        one_scale = np.zeros(inputs.shape[1], int)
        model = GaussianProcess(known, scores, one_scale, _PRIORS, effort=0)
        means, deviations = model.predict(offered)
        return (means - _CONFIDENCE * deviations)[:, 0]
