"""Acquisition functions. They are logarithms, so that their parts add up."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from ._surrogate import Prediction


def log_expected_improvement(prediction: Prediction, best: float) -> np.ndarray:
    """Return the first objective's log expected improvement (Ament and others, 2023)."""
    deviations = prediction.deviations[:, 0]
    z = ((best - prediction.means[:, 0]) / deviations).clip(-1e4, None)
    low, high = z.clip(max=-1), z.clip(min=-1)
    tail = np.log1p(low * erfcx(-low / math.sqrt(2)) * math.sqrt(math.pi / 2)) - low**2 / 2
    body = np.log(math.sqrt(2 * math.pi) * high * ndtr(high) + np.exp(-(high**2) / 2))
    return np.log(deviations / math.sqrt(2 * math.pi)) + np.where(z < -1, tail, body)


def log_feasibility(prediction: Prediction, n_objectives: int = 1) -> np.ndarray:
    """Return the log chance that every constraint is met, and that the trial does not fail."""
    means, deviations = (columns[:, n_objectives:] for columns in prediction)
    return log_ndtr(-means / deviations).sum(axis=1)


def log_acquisition(prediction: Prediction, least: float | None) -> np.ndarray:
    """Return the log expected improvement under the constraints (Schonlau and others, 1998).

    `least` is the best feasible target. While there is none, only feasibility counts.
    """
    feasibility = log_feasibility(prediction)
    return (
        feasibility if least is None else feasibility + log_expected_improvement(prediction, least)
    )
