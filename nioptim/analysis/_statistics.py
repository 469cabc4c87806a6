"""Rank tests, on scipy.stats."""

import math

import numpy as np
from scipy import stats


def rank_sum(first: np.ndarray, second: np.ndarray) -> float:
    """Return the two-sided p-value of Wilcoxon's rank-sum test, corrected for ties."""
    if len(np.unique(np.concatenate([first, second]))) == 1:
        return 1.0
    return float(stats.mannwhitneyu(first, second).pvalue)


def signed_rank(differences: np.ndarray) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test. Zeros are dropped."""
    differences = differences[differences != 0]
    return float(stats.wilcoxon(differences).pvalue) if len(differences) else 1.0


def friedman(ranks: np.ndarray) -> float:
    """Return the p-value of Friedman's test on ranks with a row for each block."""
    if (ranks == ranks[:, :1]).all():
        return 1.0
    if ranks.shape[1] > 2:
        return float(stats.friedmanchisquare(*ranks.T).pvalue)
    gaps = ranks[:, 0] - ranks[:, 1]
    signs = np.sign(gaps)  # scipy wants three; with two it comes to this
    return float(stats.chi2.sf(signs.sum() ** 2 / np.abs(signs).sum(), 1))


def against_best(mean_ranks: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return z and the two-sided p-value of each mean rank against the lowest (Demsar, 2006)."""
    k = len(mean_ranks)
    z = (mean_ranks - mean_ranks.min()) / math.sqrt(k * (k + 1) / (6 * blocks))
    return z, 2 * stats.norm.sf(z)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's step-down method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
