"""Plots of runs and comparisons. They take and return matplotlib axes, from the ``plot`` extra."""

from .analysis._fit_plots import fit
from .analysis._front_plots import front
from .analysis._importance_plots import importance
from .analysis._population_plots import (
    degrees,
    exploration,
    search_history,
    slices,
    trajectory,
    traps,
)
from .analysis._progress_plots import LiveConvergence, convergence, mean_fitness, ranks

__all__ = [
    "LiveConvergence",
    "convergence",
    "degrees",
    "exploration",
    "fit",
    "front",
    "importance",
    "mean_fitness",
    "ranks",
    "search_history",
    "slices",
    "trajectory",
    "traps",
]
