"""Auto and its peers, each set up for a `Simulator` as well as we know how.

A solver is called as solve(simulator, seed). It may return an answer; otherwise the point that
looked best is taken.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize

import nioptim as ni
from benchmarks.functions import scoring
from benchmarks.simulators.perturbed import BAND


def auto(simulator, seed):
    def objective(x):
        value, below, level = simulator.run(simulator.point(x))
        return ni.Outcome(value, [*below, *(level - BAND), *(-level - BAND)])

    condition = simulator.condition
    best = (
        ni.Auto(
            simulator.variables,
            max_evals=simulator.budget,
            population_size=condition.generation,
            noisy=bool(condition.noise),
            random_state=seed,
        )
        .fit(objective)
        .best_x_
    )
    return best and simulator.point(best)


def _pycma(name, simulator, seed):
    """Under noise its answer is the distribution's mean, which is far better than any draw."""
    means, condition = [], simulator.condition
    options = {"popsize": condition.generation} if condition.generation else {}
    with suppress(scoring.Finished):
        scoring.pycma(
            name,
            simulator,
            simulator.box,
            simulator.budget,
            seed,
            callback=lambda strategy: means.append(strategy.result.xfavorite),
            **options,
        )
    return means[-1] if condition.noise else None


def annealing(simulator, seed):
    scoring.scipy_annealing(simulator, simulator.box, simulator.budget, seed)


def _restarted(method, simulator, seed):
    rng, condition = np.random.default_rng(seed), simulator.condition
    constraints = []
    if simulator.n_inequalities:
        constraints += [optimize.NonlinearConstraint(lambda x: simulator.run(x)[1], -np.inf, 0)]
    if simulator.n_equalities:
        constraints += [optimize.NonlinearConstraint(lambda x: simulator.run(x)[2], 0, 0)]
    options = {"initial_tr_radius": 2.0, "final_tr_radius": 1e-7}
    if method == "SLSQP":  # with steps that the digits, the jitter or the noise leave visible
        noise = 10.0 ** -(condition.digits or 16) + condition.jitter + condition.noise
        step = 1.0 if condition.integers else np.sqrt(noise)
        options = {"eps": step, "ftol": 1e-9, "maxiter": 1000}
        if constraints:
            constraints = [
                {"type": "eq", "fun": lambda x: simulator.run(x)[2]},
                {"type": "ineq", "fun": lambda x: -simulator.run(x)[1]},
            ]
    while True:
        start = rng.uniform(-5, 5, len(simulator.box))
        # SLSQP's first step is as long as the gradient, so a value of a million misleads it.
        unit = max(abs(simulator(start)), 1.0) if constraints else 1.0
        optimize.minimize(
            lambda x, unit=unit: simulator(x) / unit,
            start,
            method=method,
            bounds=simulator.box,
            constraints=constraints,
            options=options,
        )


def _optuna(sampler, simulator, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    while True:
        trials = [study.ask() for _ in range(simulator.condition.generation or 1)]
        points = [
            {name: scoring.suggest(trial, name, kind) for name, kind in simulator.variables.items()}
            for trial in trials
        ]
        for trial, x in zip(trials, points):
            study.tell(trial, simulator.run(simulator.point(x))[0])  # NaN is a failed trial


SOLVERS = {
    "Auto": auto,
    "lq": partial(_pycma, "fmin_lq_surr2"),
    "IPOP": partial(_pycma, "fmin2"),
    "annealing": annealing,
    "COBYQA": partial(_restarted, "COBYQA"),
    "SLSQP": partial(_restarted, "SLSQP"),
    "TPE": partial(_optuna, "TPESampler"),
    "GP": partial(_optuna, "GPSampler"),
}
