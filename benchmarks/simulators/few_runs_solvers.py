"""The solvers of few_runs.py. Each is called as solve(meter, seed)."""

import time
from functools import partial
from itertools import count

import numpy as np
from scipy import optimize
from sklearn.base import clone

import nioptim as ni
from benchmarks.functions.scoring import Finished
from benchmarks.simulators.models import value_at

PENALTY = 10  # for the peers that take no limits, on outputs in units of their first values
MOST_LIMITS = 4  # Optuna fits a model to each limit, so beyond these it is told only the worst


class Meter:
    """Runs a model within a budget. A repeated point is free unless `repeats_count`."""

    def __init__(self, model, budget):
        self.model, self.budget = model, budget
        self.seen, self.values, self.seconds = {}, [], 0.0

    def run(self, x, repeats_count=False):
        x = tuple(x)
        if repeats_count or x not in self.seen:
            if len(self.values) == self.budget:
                raise Finished
            start = time.process_time()
            value, constraints = self.seen[x] = self.model.run(x)
            self.values.append(value if np.isfinite(value) and all(constraints <= 0) else np.inf)
            self.seconds += time.process_time() - start
        return self.seen[x]

    def outputs(self, x):
        """Return the value and the constraints in one row; for a failure, the worst so far."""
        row = np.hstack(self.run(x))
        if np.isnan(row[0]):
            worst = np.fmax.reduce([np.hstack(seen) for seen in self.seen.values()])
            return np.nan_to_num(worst, nan=1.0)
        return row


def ours(optimizer, meter, seed):
    space = meter.model.space

    def objective(x):
        return ni.Outcome(*meter.run([x[name] for name in space], repeats_count=True))

    optimizer = clone(optimizer).set_params(space=space, max_evals=meter.budget, random_state=seed)
    optimizer.fit(objective)


def cobyqa(meter, seed):
    """On TUNING, this first start and this radius did best of those tried."""
    model, rng = meter.model, np.random.default_rng(seed)
    dim = len(model.variables)
    for restart in count():
        start = rng.random(dim) if restart else np.full(dim, 0.5)
        units = np.maximum(abs(meter.outputs(model.point(start))), 1)

        def outputs(cube, units=units):
            return meter.outputs(model.point(cube)) / units

        limits = optimize.NonlinearConstraint(lambda cube: outputs(cube)[1:], -np.inf, 0)
        optimize.minimize(
            lambda cube: outputs(cube)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * dim,
            constraints=[limits] if model.limits else [],
            options={"initial_tr_radius": 0.25, "final_tr_radius": 1e-5},
        )


def _penalised(meter):
    """Return a function of the unit cube, with an exact penalty for the limits."""
    model = meter.model
    units = np.maximum(abs(meter.outputs(model.point(np.full(len(model.variables), 0.5)))), 1)

    def penalised(cube):
        value, *constraints = meter.outputs(model.point(np.ravel(cube))) / units
        return value + PENALTY * np.maximum(constraints, 0).sum()

    return penalised


def pycma(meter, seed):
    """Its lq-CMA-ES, from the centre, with restarts from anywhere."""
    import cma

    rng, dim = np.random.default_rng(seed), len(meter.model.variables)
    function = _penalised(meter)
    for restart in range(meter.budget):
        options = {"bounds": [0, 1], "seed": 1000 * restart + seed + 1, "verbose": -9}
        start = rng.random(dim) if restart else np.full(dim, 0.5)
        cma.fmin_lq_surr2(function, start, 0.25, options | {"maxfevals": 3 * meter.budget})


def pybads(meter, seed):
    from pybads import BADS

    rng, dim = np.random.default_rng(seed), len(meter.model.variables)
    function, ends = _penalised(meter), [np.full(dim, end) for end in (0.0, 1.0, 0.05, 0.95)]
    for restart in range(meter.budget):
        options = {"display": "off", "uncertainty_handling": False}
        start = rng.uniform(0.05, 0.95, dim) if restart else np.full(dim, 0.5)
        BADS(
            function, start, *ends, options=options | {"random_seed": 1000 * restart + seed}
        ).optimize()


def optuna_gp(meter, seed):
    import optuna

    def suggest(trial, name, variable):
        if isinstance(variable, ni.Categorical):
            return trial.suggest_categorical(name, variable.choices)
        if isinstance(variable, ni.Integer):
            return trial.suggest_int(name, variable.low, variable.high)
        return trial.suggest_float(name, variable.low, variable.high, log=variable.log)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler)
    for _ in range(2 * meter.budget):  # repeats are free, but must not go on for ever
        trial = study.ask()
        value, *constraints = meter.outputs([suggest(trial, *v) for v in meter.model.space.items()])
        if len(constraints) > MOST_LIMITS:
            constraints = [max(constraints)]
        for i, constraint in enumerate(constraints):
            trial.set_constraint(str(i), constraint)
        study.tell(trial, value)


def egor(meter, seed):
    """On TUNING, the Matérn kernel did better than its default, and `cstr_infill` worse."""
    import egobox as egx

    model, specs, readers = meter.model, [], []
    for variable in model.variables:
        if isinstance(variable, ni.Categorical):
            specs.append(egx.XSpec(egx.XType.ENUM, [len(variable.choices)]))
            readers.append(lambda x, choices=variable.choices: choices[round(x)])
        elif isinstance(variable, ni.Integer):
            specs.append(egx.XSpec(egx.XType.INT, [variable.low, variable.high]))
            readers.append(round)
        else:  # in the cube, since its trust region is as wide in every variable
            specs.append(egx.XSpec(egx.XType.FLOAT, [0, 1]))
            readers.append(partial(value_at, variable))

    def outputs(rows):
        return np.array([meter.outputs([read(x) for read, x in zip(readers, r)]) for r in rows])

    for restart in range(meter.budget):  # it stops when it finds no new point
        solver = egx.Egor(
            specs,
            gp_config=egx.GpConfig(corr_spec=egx.CorrelationSpec.MATERN52),
            cstr_specs=[egx.CstrSpec.leq(0, tol=0) for _ in model.limits] or None,
            n_doe=len(specs) + 2,
            trego=True,
            seed=1000 * restart + seed,
        )
        try:
            solver.minimize(outputs, max_iters=2 * meter.budget, stop_on_error=True)
        except Exception:  # it wraps Finished in an error of its own
            if len(meter.values) < meter.budget:
                raise
        if len(meter.values) == meter.budget:
            return


# Each with the package that holds it.
PEERS = {
    "COBYQA": (cobyqa, "scipy"),
    "Optuna GP": (optuna_gp, "optuna"),
    "egobox": (egor, "egobox"),
    "pycma": (pycma, "cma"),
    "PyBADS": (pybads, "pybads"),
    "0.3.0": (partial(ours, ni.Auto()), "nioptim"),  # to be run with that release installed
}
