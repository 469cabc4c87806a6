"""The search distribution of CMA-ES. Equation numbers are those of Hansen's tutorial (2016).

The rates c_sigma and c_mu have pycma's later constants.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core._hooks import Context, Record

_MARGIN = 2.0  # how many deviations the mean may lie outside the cube
_WIDEST = 0.7  # the largest deviation in any direction


@dataclass
class Gaussian(Record):
    """The mean, step size, covariance and evolution paths of CMA-ES."""

    mean: np.ndarray
    sigma: float
    size: int  # of its population
    covariance: np.ndarray  # C, or only its diagonal
    axes: np.ndarray | None  # B; None if C is diagonal
    lengths: np.ndarray  # D
    stretch: np.ndarray  # keeps discrete coordinates moving
    sigma_path: np.ndarray
    path: np.ndarray
    age: int  # updates so far


class _LearningRates(NamedTuple):
    weights: np.ndarray
    mu: int
    mu_eff: float
    c_sigma: float
    damping: float
    c_path: float
    c_one: float
    c_mu: float


def usual_size(dim: int) -> int:
    """Return the default population size."""
    return 4 + int(3 * math.log(dim))  # Eq. 48


@lru_cache(maxsize=64)
def _rates(size: int, dim: int, diagonal: bool) -> _LearningRates:
    """Return the recombination weights and learning rates for a population of that size."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # Eq. 49
    mu = size // 2
    good, bad = raw[:mu], raw[mu:]
    mu_eff = float(good.sum() ** 2 / (good**2).sum())
    faster = (dim + 2) / 3 if diagonal else 1  # Ros and Hansen (2008)
    c_one = min(0.5, faster * 2 / ((dim + 1.3) ** 2 + mu_eff))  # Eq. 57
    c_mu = faster * 2 * (0.25 + mu_eff - 2 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff)  # Eq. 58
    c_mu = min(1 - c_one, c_mu)
    negative = min(  # Eqs. 50 to 52
        1 + c_one / c_mu,
        1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu_eff + 2),
        (1 - c_one - c_mu) / (dim * c_mu),
    )
    weights = np.concatenate([good / good.sum(), negative * bad / -bad.sum()])  # Eq. 53
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 3)
    damping = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma  # Eq. 55
    c_path = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)  # Eq. 56
    return _LearningRates(weights, mu, float(mu_eff), c_sigma, damping, c_path, c_one, c_mu)


def new_gaussian(mean: np.ndarray, sigma: float, size: int, *, diagonal: bool = False) -> Gaussian:
    dim = len(mean)
    return Gaussian(
        mean=mean.copy(),
        sigma=float(sigma),
        size=size,
        covariance=np.ones(dim) if diagonal else np.eye(dim),
        axes=None if diagonal else np.eye(dim),
        lengths=np.ones(dim),
        stretch=np.ones(dim),
        sigma_path=np.zeros(dim),
        path=np.zeros(dim),
        age=0,
    )


def deviations(g: Gaussian) -> np.ndarray:
    """Return the standard deviation of each coordinate."""
    variances = g.covariance if g.axes is None else np.diagonal(g.covariance)
    return g.sigma * g.stretch * np.sqrt(variances)


def frame(g: Gaussian) -> np.ndarray:
    """Return the matrix that turns a standard normal vector into a step."""
    return (g.sigma * g.stretch)[:, None] * g.axes * g.lengths


def _to_points(g: Gaussian, normal: np.ndarray) -> np.ndarray:
    steps = normal * g.lengths
    return g.mean + g.sigma * g.stretch * (steps if g.axes is None else steps @ g.axes.T)


def to_normal(g: Gaussian, points: np.ndarray) -> np.ndarray:
    """Return the standard normal vectors that `sample` would turn into these points."""
    steps = (points - g.mean) / (g.sigma * g.stretch)
    return (steps if g.axes is None else steps @ g.axes) / g.lengths


def sample(g: Gaussian, count: int, rng: np.random.Generator) -> np.ndarray:
    return _to_points(g, rng.standard_normal((count, len(g.mean))))  # Eqs. 38 to 40


def adapt(g: Gaussian, ranked: np.ndarray, context: Context) -> None:
    """Update the distribution from points ranked best first, whether or not it sampled them."""
    dim = len(g.mean)
    r = _rates(len(ranked), dim, g.axes is None)
    normal = to_normal(g, ranked)
    norms = np.maximum(np.sqrt(np.sum(normal**2, axis=1)), 1e-100)
    # A point from elsewhere may be far out, so it is drawn in (Hansen, 2011).
    drawn_in = np.minimum(1, (math.sqrt(dim) + 2 * dim / (dim + 2) + 0.5) / norms)
    unit = g.sigma * g.stretch
    steps = (ranked - g.mean) / unit * drawn_in[:, None]

    # Points beyond a bound are evaluated on it. A mean a little outside puts most samples exactly
    # there, and keeps a few inside in case the optimum is.
    limit = 1 + _MARGIN * deviations(g)
    mean = np.clip(g.mean + unit * (r.weights[: r.mu] @ steps[: r.mu]), -limit, limit)  # Eq. 42
    shift, white = (mean - g.mean) / unit, to_normal(g, mean)
    white = white if g.axes is None else g.axes @ white
    g.mean, g.age = mean, g.age + 1

    g.sigma_path *= 1 - r.c_sigma
    g.sigma_path += math.sqrt(r.c_sigma * (2 - r.c_sigma) * r.mu_eff) * white  # Eq. 43
    expected = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
    length = math.sqrt(g.sigma_path @ g.sigma_path) / expected
    steady = length / math.sqrt(1 - (1 - r.c_sigma) ** (2 * g.age)) < 1.4 + 2 / (dim + 1)
    g.path *= 1 - r.c_path
    g.path += steady * math.sqrt(r.c_path * (2 - r.c_path) * r.mu_eff) * shift  # Eq. 45

    weights = r.weights * np.where(r.weights < 0, dim / (norms * drawn_in) ** 2, 1)  # Eq. 46
    lost = (not steady) * r.c_path * (2 - r.c_path)
    g.covariance *= 1 + r.c_one * (lost - 1) - r.c_mu * r.weights.sum()  # Eq. 47
    if g.axes is None:
        g.covariance += r.c_one * g.path**2 + r.c_mu * weights @ steps**2
    else:
        g.covariance += r.c_one * np.outer(g.path, g.path) + r.c_mu * (steps.T * weights) @ steps
    g.sigma *= math.exp(min(1, r.c_sigma / r.damping * (length - 1)))  # Eq. 44

    if g.axes is None or g.age % max(1, int(0.2 / (dim * (r.c_one + r.c_mu)))) == 0:
        _decompose(g)
    _keep_discrete_moving(g, context.levels)


def rounding(hessian: np.ndarray, share: float) -> np.ndarray:
    """Return axes, of unit volume, that take a Hessian that `share` of the way to isotropic."""
    curvatures, directions = np.linalg.eigh(hessian)
    logs = np.log(np.maximum(np.abs(curvatures) / (np.abs(curvatures).max() or 1.0), 0.01))
    return directions * np.exp(-share * (logs - logs.mean()) / 2)


def reshape(g: Gaussian, axes: np.ndarray) -> None:
    """Stretch the distribution by `axes`, which are given in its own `frame`."""
    root = g.axes * g.lengths @ axes
    g.covariance = root @ root.T
    _decompose(g)


def _decompose(g: Gaussian) -> None:
    """Refresh the axes, and move the covariance's scale into sigma so that neither underflows."""
    variances, axes = (g.covariance, None) if g.axes is None else np.linalg.eigh(g.covariance)
    # Long axes are cut one by one: shrinking coordinates would turn a narrow valley aside.
    variances = np.minimum(variances, (_WIDEST / (g.sigma * g.stretch.min())) ** 2)
    scale = max(float(variances.max()), 1e-300)
    variances = np.maximum(variances / scale, 1e-15)
    g.covariance = variances if axes is None else (axes * variances) @ axes.T
    g.axes, g.lengths = axes, np.sqrt(variances)
    g.path = (g.path / math.sqrt(scale)).clip(-1e50, 1e50)  # equal points can leave no scale
    g.sigma = max(g.sigma * math.sqrt(scale), 1e-100)


def _keep_discrete_moving(g: Gaussian, levels: np.ndarray) -> None:
    """Stretch discrete coordinates so that some samples still leave their cells."""
    if (discrete := levels > 1).any():
        spread = deviations(g)[discrete]
        floor = 2 / levels[discrete] * min(0.3, 0.2 + 0.5 / len(levels))
        g.stretch[discrete] *= np.clip(spread, floor, _WIDEST) / spread
        least = float(g.stretch.min())
        g.sigma, g.stretch = g.sigma * least, np.minimum(g.stretch / least, 1e100)
