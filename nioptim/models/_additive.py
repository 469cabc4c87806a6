"""A Gaussian process with a term for each variable alone, as in Duvenaud and others (2011)."""

from typing import Any

import numpy as np

from ._gaussian_process import ROUGHNESS, GaussianProcess, Terms

WAVES = 16  # Each variable's own effect is a sum of this many cosines across its range.
FREQUENCIES = 4, 10  # Their sizes fall off beyond one of these, in half periods across the range.
VARIANCES = 1, 4, 16, 64  # The term has one of these variances, as multiples of the Matern term's.
ODDS = 2  # These are the log odds against having the term at all.


class AdditiveProcess(GaussianProcess):
    """Where the variables' effects add up, it predicts a basin from others that share its values.

    The likelihood says how far they do. Each input times `unit` must lie in [-1, 1]. The term is
    in the means and the deviations alone, so this model has no `bound` to minimise.
    """

    def __init__(
        self, unit: np.ndarray, inputs: np.ndarray, *arguments: Any, **options: Any
    ) -> None:
        self._unit = unit
        self._waves = self._cosines(inputs)
        super().__init__(inputs, *arguments, **options)

    def _cosines(self, inputs: np.ndarray) -> np.ndarray:
        angles = (inputs * self._unit + 1)[:, :, None] * np.pi / 2 * np.arange(1, WAVES + 1)
        return np.cos(angles)[:, self._unit > 0]

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.tensordot(first * self._spectrum, second, ((1, 2), (1, 2)))

    def _use(self, spectrum: np.ndarray) -> None:
        self._spectrum = spectrum
        self._additive = self._between(self._waves, self._waves)

    def _fit(self, effort: int) -> np.ndarray:
        weights, known = np.exp(self.hyperparameters), self._scaled(self._inputs)
        spectra, count = [np.zeros(WAVES)], max(self._waves.shape[1], 1)
        for frequency in FREQUENCIES:
            shape = (1 + (np.arange(1, WAVES + 1) / frequency) ** 2) ** -3.0  # of a Matern 5/2
            spectra += [2 * v * weights[ROUGHNESS] * shape / shape.sum() / count for v in VARIANCES]
        losses = []
        for spectrum in spectra:
            self._use(spectrum)
            loss = self._choose_warpings(self._factorise(known, weights)[0])[3]
            losses.append(loss + ODDS * spectrum.any())
        self._use(spectra[np.argmin(losses)])
        return super()._fit(effort)

    def _covariance(self, terms: Terms) -> np.ndarray:
        return terms.covariance + self._additive

    def _kernel(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance, variances = super()._kernel(inputs)
        if not self._spectrum.any():
            return covariance, variances
        waves = self._cosines(inputs)
        added = (waves**2 @ self._spectrum).sum(axis=1)
        return covariance + self._between(waves, self._waves), variances + added

    def believe(self, point: np.ndarray) -> None:
        super().believe(point)
        self._waves = np.concatenate([self._waves, self._cosines(point[None])])
