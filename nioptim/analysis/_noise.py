"""What kind of noise a fit's residuals show, and what that does to its errors.

The fit stays that of the user's sigmas, so its covariance is a sandwich (White, 1980). The noise in
it is a mean over some simple models, weighted by their restricted likelihoods (Patterson and
Thompson, 1971). Unless the residuals speak clearly against it, the noise is plain.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ._matched import Matched

UPPER = 0.975  # the quantile at which a 95% interval ends
# The Bayes factors at which plain noise is given up. Correlation is harder to see, and costs more.
_CLEARLY_UNEQUAL, _CLEARLY_CORRELATED = 20.0, 6.0
_UNLIKE = 0.01  # the chance below which the matches' noise is taken to differ
_LEAST_FREEDOM = 3  # of one match, from which to judge its noise
_LENGTH_RATIO = 1.6  # between the correlation lengths that are tried
_WHITE_SHARES = (0.0, 0.5, 0.9)  # of the variance, beside the correlated part
# Residuals drift if they are this surely correlated over this share of the data.
_SURE, _LONGEST_SHARE = 0.85, 0.25
_NEGLIGIBLE = 1e-3  # a posterior probability
_FLOORS, _POWERS = (1e-4, 3e-3, 0.03, 0.3), (0.5, 1.0)  # of noise that grows with the signal
_TRENDS = (-4.0, -2.0, -1.0, 1.0, 2.0, 4.0)  # of its logarithm, from the first value to the last
_TRANSIENTS, _TRANSIENT_SIZE = (0.03, 0.1), 10  # of noise at either end; shares of the data


class NoiseModel(NamedTuple):
    """An autoregression of the first order beside white noise, times a size at each measurement."""

    sizes: np.ndarray
    length: float = 0.0  # of the correlation, in measurements
    white: float = 0.0

    @property
    def rho(self) -> float:
        return math.exp(-1 / self.length) if self.length else 0.0

    @property
    def is_plain(self) -> bool:
        return not (self.length or np.ptp(self.sizes))

    def fit(self, columns: np.ndarray) -> tuple[float, float]:
        """Return the log likelihood and variance of the last column, less its fit by the rest."""
        rho, white, changes = self.rho, self.white, columns / self.sizes[:, None]
        changes[1:] -= rho * changes[:-1]
        bands = np.empty((2, len(columns)))  # of the changes' covariance
        bands[0], bands[1] = (1 - white) * (1 - rho**2) + white * (1 + rho**2), -rho * white
        bands[0, 0] = 1
        factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        products = changes.T @ linalg.cho_solve_banded((factor, True), changes, check_finite=False)
        products[np.diag_indices_from(products)] *= 1 + 1e-12
        *others, norm = np.diag(np.linalg.cholesky(products)).tolist()
        freedom = len(columns) - len(others)
        logs = sum(float(np.log(each).sum()) for each in (others, self.sizes, factor[0]))
        return -logs - freedom * math.log(norm), norm**2 / freedom

    def spread(self, basis: np.ndarray) -> np.ndarray:
        """Return the covariance of the noise's products with these columns, for a variance of 1."""
        columns = basis * self.sizes[:, None]
        # The autoregression's recursion; scipy.signal has it too, but is slow to import.
        bands = np.outer([1, -self.rho], np.ones(len(columns)))
        filtered = linalg.solve_banded((1, 0), bands, columns, check_finite=False)
        half: np.ndarray = columns.T @ filtered
        squares: np.ndarray = columns.T @ columns
        return np.average([half + half.T - squares, squares], 0, [1 - self.white, self.white])


class _Candidate(NamedTuple):
    probability: float
    variance: float
    model: NoiseModel


class Allowance(NamedTuple):
    """How the noise of all the matches differs from plain noise of unit variance."""

    spread: np.ndarray | None  # the covariance of its products with the basis; None if it is plain
    warnings: list[str]
    drifts: bool = False  # whether it is correlated over too much of the data to be measured


def allow_for_noise(
    matched: Sequence[Matched], residuals: np.ndarray, basis: np.ndarray, scatter: float | None
) -> Allowance:
    """Judge the residuals of all the matches. `basis` spans the changes that the fit can make.

    They are in units of their `scatter`. With none, a match whose noise is plain keeps its sigmas.
    """
    ends = np.cumsum([len(each.data) for each in matched])[:-1]
    parts = list(zip(matched, np.split(residuals, ends), np.split(basis, ends)))
    judged = [_candidates(*part) for part in parts]
    measured = [(found[0].variance, freedom) for found, freedom in judged if found]
    warnings, drifts = [], False
    for each, (found, _) in zip(matched, judged):
        longest = _LONGEST_SHARE * len(each.data)
        if sum(c.probability for c in found if c.model.length > longest) > _SURE:
            drifts = True
            warnings.append(
                f"The residuals of {each.output} are not independent noise, but drift, so no "
                "errors are given. The model misses something, or the fit is a local one."
            )
        elif found:
            warnings += _described(each.output, found[0].model)
    if not warnings and scatter and _are_unlike(measured):
        warnings.append(
            "The matches have unlike noise, and the errors allow for that. Give each its sigma, "
            "for a better fit."
        )
    if not warnings:
        return Allowance(None, [])
    spread = np.zeros((basis.shape[1],) * 2)
    t = float(special.stdtrit(max(len(residuals) - basis.shape[1], 1), UPPER))
    for (each, _, own), (found, freedom) in zip(parts, judged):
        if not found or (not scatter and found[0].model.is_plain):
            # The others' scatter is no reason to trust it more than its own sigma says.
            spread += (
                own.T @ own / (min(scatter or 1, 1) ** 2 if each.match.sigma is not None else 1)
            )
            continue
        widening = (float(special.stdtrit(freedom, UPPER)) / t) ** 2  # for its own few values
        for probability, variance, model in found:
            spread += probability * variance * widening * model.spread(own)
    return Allowance(spread, warnings, drifts)


def _described(output: str, model: NoiseModel) -> list[str]:
    correlated = (
        f"The residuals of {output} are not independent noise: neighbours are alike. The errors "
        "allow for that, but not for a model that misses something."
    )
    unequal = (
        f"The noise of {output} is unequal. The errors allow for that, but a sigma for each "
        "measurement would give a better fit."
    )
    return [correlated] * (model.length > 0) + [unequal] * bool(np.ptp(model.sizes))


def _candidates(
    each: Matched, residuals: np.ndarray, basis: np.ndarray
) -> tuple[list[_Candidate], float]:
    """Return the likely models of one match's noise, the likeliest first, and its freedom."""
    own = linalg.orth(basis, 1e-8)
    columns = np.column_stack([own, residuals - own @ (own.T @ residuals)])
    freedom = len(residuals) - own.shape[1]
    if (
        np.linalg.norm(columns[:, -1]) <= 1e-9 * np.linalg.norm(residuals)
        or freedom < _LEAST_FREEDOM
    ):
        # Alone it could be fitted exactly, but other matches may have taken up the variables.
        left, squares = len(residuals) - float(np.sum(basis**2)), float(residuals @ residuals)
        plain = _Candidate(1.0, squares / max(left, 1), NoiseModel(np.ones(len(residuals))))
        return [plain] * (left > 1 and squares > 0), left
    lengths = 0.5 * _LENGTH_RATIO ** np.arange(math.log(2 * len(residuals), _LENGTH_RATIO))
    correlations = [(0.0, 0.0), *((n, white) for n in lengths.tolist() for white in _WHITE_SHARES)]
    shapes = list(_sizes(each))

    def by_size(known: NoiseModel) -> list[_Candidate]:
        models = [known._replace(sizes=sizes) for sizes in shapes]
        return _posterior(models, columns, _CLEARLY_UNEQUAL)

    def by_correlation(known: NoiseModel) -> list[_Candidate]:
        models = [NoiseModel(known.sizes, *pair) for pair in correlations]
        return _posterior(models, columns, _CLEARLY_CORRELATED)

    # Either kind can pass for the other, so each is judged again with the other allowed for.
    sized = by_size(NoiseModel(shapes[0]))
    if not (correlated := by_correlation(sized[0].model))[0].model.length:
        return sized, freedom
    if (again := by_size(correlated[0].model)[0].model).sizes is not sized[0].model.sizes:
        correlated = by_correlation(again)
    return correlated, freedom


def _posterior(models: list[NoiseModel], columns: np.ndarray, odds: float) -> list[_Candidate]:
    """Return the first model alone, unless the others together are likelier by these odds."""
    (plain, variance), *fits = (model.fit(columns) for model in models)
    logs, priors = np.array([log for log, _ in fits]), 1 / np.add([m.length for m in models[1:]], 1)
    if special.logsumexp(logs, b=priors / priors.sum()) - plain < math.log(odds):
        return [_Candidate(1.0, variance, models[0])]
    # Once there is correlation, long ones get more of a chance, since few data underrate them.
    chances = special.softmax(logs + np.log(priors) / 2).tolist()
    found = (_Candidate(p, v, model) for p, (_, v), model in zip(chances, fits, models[1:]))
    return sorted((c for c in found if c.probability > _NEGLIGIBLE), key=lambda c: -c.probability)


def _sizes(each: Matched) -> Iterator[np.ndarray]:
    """Yield how large the noise may be beside each sigma, beginning with the same everywhere."""
    yield np.ones(len(each.data))
    size = np.abs(each.simulated) / (np.abs(each.simulated).max() or 1)
    weights = each.sigma.min() / each.sigma
    if np.ptp(weights):
        yield weights
    yield from (weights * np.hypot(size, floor) ** power for floor in _FLOORS for power in _POWERS)
    places = np.linspace(0, 1, len(size))
    yield from (np.exp(trend * places) for trend in _TRENDS)
    for share, end in product(_TRANSIENTS, (places, 1 - places)):
        yield 1 + _TRANSIENT_SIZE * np.exp(-end / share)


def _are_unlike(measured: list[tuple[float, float]]) -> bool:
    """Tell whether variances, each with its degrees of freedom, differ (Bartlett, 1937)."""
    if len(measured) < 2:
        return False
    total = sum(freedom for _, freedom in measured)
    pooled = sum(variance * freedom for variance, freedom in measured) / total
    statistic = sum(freedom * math.log(pooled / variance) for variance, freedom in measured)
    correction = 1 + (sum(1 / n for _, n in measured) - 1 / total) / (3 * len(measured) - 3)
    return bool(special.chdtrc(len(measured) - 1, statistic / correction) < _UNLIKE)
