"""Runs at the papers' settings, and how they stand beside a printed figure."""

import numpy as np
from sklearn.base import clone

import nioptim as ni
from benchmarks.common import in_parallel, kept

SCALABLE = [f"F{number}" for number in range(1, 14)]
FLOOR = 1e-8


def problem_of(name, dim, shift=None):
    return ni.problems.get(name, dim if name in SCALABLE else None, shift)


def best_value(optimizer, name, dim, generations, seed, moved):
    size = optimizer.population_size or 30
    optimizer = clone(optimizer).set_params(
        max_evals=size * generations, random_state=seed, keep_points=False
    )
    return optimizer.fit(problem_of(name, dim, seed if moved else None)).best_value_


@kept
def best_values(optimizer, name, dim, generations=1000, runs=30, moved=False):
    """The seeds are those of `compare` and `center_bias`. Each run moves the optimum anew."""
    seeds = np.random.default_rng(0).integers(2**32, size=runs).tolist()
    calls = [(optimizer, name, dim, generations, seed, moved) for seed in seeds]
    return np.array(in_parallel(best_value, calls))


def cell(ours, figure, name, dim):
    """Show ours and then the printed figure, and mark errors that differ more than tenfold."""
    optimum = problem_of(name, dim).best_known

    def ratio(floor):
        floor = max(floor, 0.004 * abs(optimum))  # the papers print as few as three digits
        return max(ours - optimum, floor) / max(figure - optimum, floor)

    text = f"{ours:.3g} / {figure:.3g}"
    if not 0.1 <= ratio(FLOOR) <= 10:
        return f"**{text}**" if ratio(FLOOR) > 1 else f"*{text}*"
    return text if 0.1 <= ratio(1e-300) <= 10 else f"{text} †"


def rerun(optimizer, name, dim, figure, generations=1000, runs=30, average=np.mean):
    ours = average(best_values(optimizer, name, dim, generations, runs))
    return cell(ours, figure, name, dim)
