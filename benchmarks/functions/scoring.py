"""Scores a solver by the share of 51 targets, from 1e2 to 1e-8, that it reaches.

A solver is called as solve(f, box, budget, seed). f takes one point or rows of points.
"""

import time
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize
from sklearn.base import clone

import nioptim as ni
from benchmarks.common import in_parallel

TARGETS = 10.0 ** np.linspace(2, -8, 51)


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


class Meter:
    """Counts evaluations, so that every solver gets exactly the same budget."""

    def __init__(self, problem, budget):
        self.problem, self.budget = problem, budget
        self.used, self.error, self.seconds = 0, np.inf, 0.0

    @property
    def finished(self):
        return self.used >= self.budget or self.error <= TARGETS[-1]

    def __call__(self, x):
        if self.finished:
            raise Finished
        start = time.process_time()
        values = self.problem(np.atleast_2d(x))
        counted = values[: self.budget - self.used]
        self.used += len(counted)
        self.error = min(self.error, counted.min() - self.problem.best_known)
        self.seconds += time.process_time() - start
        return values if np.ndim(x) == 2 else float(values[0])


def trial(solve, name, dim, instance, budget):
    options = {"instance": instance} if name.startswith("bbob") else {}
    problem = ni.problems.get(name, dim, **options)
    meter = Meter(problem, budget)
    seed = 1000 * instance + int(name.rpartition("f")[2])
    start = time.process_time()
    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        solve(meter, problem.space, budget, seed)
    own_time = time.process_time() - start - meter.seconds
    return np.mean(meter.error <= TARGETS), own_time, meter.used


def score(solve, dim, budget, instances=range(1, 6), suite="bbob"):
    """Return the score on each function, and the solver's own milliseconds an evaluation."""
    names = [name for name in ni.problems.names() if name.startswith(suite)]
    calls = [(solve, name, dim, i, budget) for name in names for i in instances]
    shares, seconds, used = np.transpose(in_parallel(trial, calls))
    return shares.reshape(len(names), -1).mean(axis=1), 1000 * seconds.sum() / used.sum()


def _fit(optimizer, f, box, budget, seed):
    optimizer = clone(optimizer).set_params(space=box, max_evals=budget, random_state=seed)
    optimizer.fit(f, vectorized=True)


def ours(optimizer):
    return partial(_fit, optimizer)


def pycma(name, f, box, budget, seed, callback=None, **more):
    import cma

    low, high = np.transpose(box)
    rng = np.random.default_rng(seed)
    options = {"bounds": [low[0], high[0]], "maxfevals": budget, "seed": seed, "verbose": -9}
    start = partial(rng.uniform, 0.8 * low, 0.8 * high)
    getattr(cma, name)(
        f,
        start,
        (high[0] - low[0]) / 5,
        options | more,
        restarts=9,
        incpopsize=2,
        callback=callback,
    )


pycma_ipop = partial(pycma, "fmin2")
pycma_lq = partial(pycma, "fmin_lq_surr2")


def minionpy_lshade(f, box, budget, seed):
    import minionpy

    def batch(rows):  # an exception cannot cross its C++
        return [0.0] * len(rows) if f.finished else f(np.array(rows)).tolist()

    minionpy.Minimizer(batch, box, algo="LSHADE", maxevals=budget, seed=seed).optimize()


def scipy_de(f, box, budget, seed):
    optimize.differential_evolution(f, box, maxiter=budget, tol=0, seed=seed)


def scipy_annealing(f, box, budget, seed):
    optimize.dual_annealing(f, box, maxiter=budget, maxfun=budget, seed=seed)


def suggest(trial, name, variable):
    if isinstance(variable, ni.Integer):
        return trial.suggest_int(name, variable.low, variable.high)
    if isinstance(variable, ni.Real):
        return trial.suggest_float(name, variable.low, variable.high, log=variable.log)
    return variable[trial.suggest_categorical(name, list(range(len(variable))))]


def optuna_tpe(f, box, budget, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for _ in range(budget):
        asked = study.ask()
        study.tell(asked, f([asked.suggest_float(f"x{i}", *pair) for i, pair in enumerate(box)]))
