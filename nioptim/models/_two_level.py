"""A Gaussian process that also learns from an approximation, such as a coarser mesh."""

from itertools import product
from typing import Any

import numpy as np

from ._gaussian_process import GaussianProcess, Terms

# These are the priors of two log variances: the discrepancy's share of the kernel, and its trend.
DISCREPANCY = (-7, 3.5), (-6, 3.5)
DISCREPANCY_GRID = -1.33, -0.67, 0, 0.67, 1.33, 2, 2.67  # Each is tried at these deviations.
OFFSET = 100  # The discrepancy's constant has this variance, which leaves it as good as free.


class TwoLevelProcess(GaussianProcess):
    """The `approximate` rows are the model plus a discrepancy (Poloczek and others, 2017).

    That is an offset, a linear trend, and a share of the model's own kernel. To the model it is
    correlated noise, so predictions are made as ever. It keeps the hyperparameters that it is
    given, and fits only the variances of the `discrepancy`.
    """

    def __init__(self, approximate: np.ndarray, *arguments: Any, **options: Any) -> None:
        self._both = np.outer(approximate, approximate)
        super().__init__(*arguments, **options)

    def _fit(self, effort: int) -> np.ndarray:
        weights, losses = np.exp(self.hyperparameters), {}
        known = self._scaled(self._inputs)
        means, deviations = np.transpose(DISCREPANCY)
        for steps in product(DISCREPANCY_GRID, repeat=2):
            self.discrepancy = np.exp(means + deviations * steps)
            loss = self._choose_warpings(self._factorise(known, weights)[0])[3]
            losses[steps] = loss + np.dot(steps, steps) / 2
        self.discrepancy = np.exp(means + deviations * min(losses, key=losses.__getitem__))
        return self.hyperparameters

    def _covariance(self, terms: Terms) -> np.ndarray:
        (share, trend), own = self.discrepancy, terms.covariance
        linear = OFFSET + trend * terms.dots / (terms.dots.diagonal().mean() or 1.0)
        return own + self._both * (share * own + linear * own.diagonal().mean())
