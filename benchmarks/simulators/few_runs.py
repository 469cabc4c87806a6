"""Auto and its peers in few evaluations, on the models of models.py and hard_models.py.

A run scores the share of 21 targets that its best feasible point reaches. They are gaps to the
best known value, from 1 to 1e-4 of the gap that 32 random points leave.

`references` and `peers` add what is missing from their files, so delete an entry to renew it.
"""

import os

# Read when torch and egobox load. Own times are comparable only on one thread.
os.environ.update(OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1", EGOBOX_LOG="off")

import json
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
from scipy import optimize, stats

import nioptim as ni
from benchmarks.common import JOBS, in_parallel, publish, repeats, run_parts
from benchmarks.functions.scoring import Finished
from benchmarks.simulators.few_runs_solvers import PEERS, Meter, ours
from benchmarks.simulators.hard_models import HARD, KINDS
from benchmarks.simulators.hard_tuning import TUNING_KINDS
from benchmarks.simulators.models import TUNING, UNSEEN, printed

MODELS = TUNING | UNSEEN | HARD | {n: m for kind in TUNING_KINDS.values() for n, m in kind.items()}
BUDGETS, HARD_BUDGETS = (40, 100), (100, 300)
SEEDS = range(5)
UNSEEN_PEERS = ["COBYQA", "Optuna GP", "egobox"]
HARD_PEERS = {"0.3.0": 5, "COBYQA": 3, "pycma": 3, "PyBADS": 2, "Optuna GP": 2}  # and their seeds
OURS = {"Auto": ni.Auto(), "Auto, in fours": ni.Auto(population_size=4)}
TARGETS = np.logspace(0, -4, 21)
REFERENCES = Path(__file__).with_name("few_runs_references.json")
TRACES = Path(__file__).with_name("few_runs_peers.json")


def trace(solver, name, seed, budget):
    """Return the best feasible value after each evaluation, and the solver's own CPU seconds."""
    meter = Meter(MODELS[name], budget)
    meter.model.run(meter.model.point(np.full(len(meter.model.variables), 0.5)))  # its imports
    start = time.process_time()
    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver(meter, seed)
    seconds = time.process_time() - start - meter.seconds
    return np.minimum.accumulate(meter.values + [np.inf] * (budget - len(meter.values))), seconds


def _load(path):
    return json.loads(path.read_text()) if path.exists() else {}


def _complete(path, function, calls):
    """Run each call that the file lacks, and save as they end, one to a line."""
    entries = _load(path)
    missing = {key: call for key, call in calls.items() if key not in entries}
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        results = joblib.Parallel(JOBS, return_as="generator", batch_size=1)(
            joblib.delayed(function)(*call) for call in missing.values()
        )
        for key, result in zip(missing, results):
            entries[key] = result
            lines = [
                f'"{k}":{json.dumps(entries[k], separators=(",", ":"))}' for k in sorted(entries)
            ]
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@cache
def _reference(name):
    """Return the best known value, and the gap that random points leave."""
    entry = _load(REFERENCES)[name]
    runs = [run for key, run in _load(TRACES).items() if key.split("/")[1] == name]
    best = min([entry["best"], *(value for run in runs for _, value in run["steps"])])
    return best, entry["gap"] + entry["best"] - best


def share(name, value):
    best, gap = _reference(name)
    return np.mean(value - best <= gap * TARGETS)


def scores(optimizer, names, budgets=BUDGETS, seeds=SEEDS):
    """Return each budget's scores by problem and seed, and the own milliseconds an evaluation.

    Auto's first trials are the same whatever its budget, so one run serves both.
    """
    longest = max(budgets)
    calls = [(partial(ours, optimizer), name, seed, longest) for name in names for seed in seeds]
    traces, seconds = zip(*in_parallel(trace, calls))
    shares = [[share(c[1], values[b - 1]) for c, values in zip(calls, traces)] for b in budgets]
    times = 1000 * np.reshape(seconds, (len(names), -1)).mean(axis=1) / longest
    return dict(zip(budgets, np.reshape(shares, (len(budgets), len(names), -1)))), times


def _budget(name):
    return max(HARD_BUDGETS if name in HARD else BUDGETS)


def peer_scores(peer, names, budget, seeds=SEEDS):
    """Return the scores and the time from the kept traces. The time is that of the whole run."""
    kept = _load(TRACES)
    runs = [(name, kept[f"{peer}/{name}/{seed}"]) for name in names for seed in seeds]
    shares = [
        share(name, min((value for n, value in run["steps"] if n <= budget), default=np.inf))
        for name, run in runs
    ]
    seconds = np.mean([run["seconds"] / _budget(name) for name, run in runs])
    return np.reshape(shares, (len(names), -1)), 1000 * seconds


def _search(name):
    """Return the best value that differential evolution and SLSQP find, given every digit."""
    model, rng = MODELS[name], np.random.default_rng(0)
    dim, best = len(model.variables), [np.inf, None]
    real = np.array([isinstance(variable, ni.Real) for variable in model.variables])

    @cache
    def outputs(*cube):
        row = np.nan_to_num(np.hstack(model.run(model.point(cube), float)), nan=1e30)
        if row[0] < best[0] and all(row[1:] <= 0):
            best[:] = row[0], np.array(cube)
        return row

    def polish(start):
        def at(reals):
            cube = start.copy()
            cube[real] = reals
            return outputs(*cube)

        unit = abs(outputs(*start)[0]) or 1
        limits = {"type": "ineq", "fun": lambda reals: -at(reals)[1:] - 1e-7}
        optimize.minimize(
            lambda reals: at(reals)[0] / unit,
            start[real],
            method="SLSQP",
            bounds=[(0, 1)] * real.sum(),
            constraints=[limits] if model.limits else [],
            options={"ftol": 1e-10, "eps": 1e-6 if name == "low_pass" else 1e-7, "maxiter": 80},
        )

    limits = optimize.NonlinearConstraint(lambda cube: outputs(*cube)[1:], -np.inf, 0)
    evolved = optimize.differential_evolution(
        lambda cube: outputs(*cube)[0],
        [(0, 1)] * dim,
        constraints=[limits] if model.limits else (),
        init=rng.random((40, dim)),
        maxiter=20 if real.all() else 100,
        recombination=0.9,
        tol=1e-7,
        polish=False,
        seed=0,
    )
    for start in [evolved.x, *rng.random((4, dim))]:
        polish(start)
    polish(best[1])
    return printed(best[0])


def _measure(name):
    model = MODELS[name]
    best = _search(name) if model.best is None else model.best
    cubes = stats.qmc.Sobol(len(model.variables), seed=0).random(1024)
    runs = [model.run(model.point(cube)) for cube in cubes]
    ranked = sorted((np.maximum(g, 0).sum(), value) for value, g in runs if np.isfinite(value))
    # The best of 32 has its median at this rank. The median of twice as many leaders is the same
    # point, and still gives a scale when few are feasible and the least infeasible fill the list.
    rank = len(cubes) * (1 - 0.5 ** (1 / 32))
    gap = np.median([abs(value - best) for _, value in ranked[: round(2 * rank)]])
    feasible = sum(violation == 0 for violation, _ in ranked) / len(cubes)
    return {"best": best, "gap": printed(gap), "feasible": round(feasible, 3)}


def references():
    _complete(REFERENCES, _measure, {name: [name] for name in MODELS})


def _peer_run(peer, name, seed):
    solver, package = PEERS[peer]
    values, seconds = trace(solver, name, seed, _budget(name))
    before = [np.inf, *values]
    steps = [[i + 1, value] for i, value in enumerate(values) if value < before[i]]
    return {"version": version(package), "seconds": round(seconds, 2), "steps": steps}


def peers():
    calls = [("COBYQA", name, seed) for seed in SEEDS for name in TUNING]
    calls += [(peer, name, seed) for seed in SEEDS for name in UNSEEN for peer in UNSEEN_PEERS]
    calls += [(peer, name, s) for peer, n in HARD_PEERS.items() for name in HARD for s in range(n)]
    _complete(TRACES, _peer_run, {"/".join(map(str, call)): call for call in calls})


def unseen():
    solvers, rows, means = [*OURS, *UNSEEN_PEERS], [], {}
    runs = [scores(optimizer, UNSEEN) for optimizer in OURS.values()]
    for budget in BUDGETS:
        results = [(shares[budget], times.mean()) for shares, times in runs]
        results += [peer_scores(peer, UNSEEN, budget) for peer in UNSEEN_PEERS]
        means[budget] = table = np.array([shares.mean(axis=1) for shares, _ in results])
        figures = [*table.mean(axis=1), table[len(OURS) :].max(axis=0).mean()]
        rows.append([budget, *(f"{figure:.2f}" for figure in figures)])
    rows.append(["own ms an evaluation", *(f"{ms:.0f}" for _, ms in results), ""])
    rows.append(["on the slowest problem", *(f"{times.max():.0f}" for _, times in runs), *[""] * 4])
    publish("few-runs", ["evaluations", *solvers, "best peer of each problem"], rows)

    rows = []
    for i, (name, model) in enumerate(UNSEEN.items()):
        kinds = ", ".join(sorted({type(v).__name__.lower() for v in model.variables}))
        cells = [" / ".join(f"{means[b][j, i]:.2f}" for b in BUDGETS) for j in range(len(solvers))]
        rows.append([name, model.source, len(model.variables), kinds, len(model.limits), *cells])
    publish("few-runs-problems", ["problem", "source", "d", "kinds", "constraints", *solvers], rows)


def hard():
    runs, means = [scores(optimizer, HARD, HARD_BUDGETS) for optimizer in OURS.values()], []
    for budget in HARD_BUDGETS:
        results = [(shares[budget], times.mean()) for shares, times in runs]
        results += [peer_scores(peer, HARD, budget, range(n)) for peer, n in HARD_PEERS.items()]
        means.append([shares.mean(axis=1) for shares, _ in results])

    def cells(names):
        figures = np.array(means)[:, :, [name in names for name in HARD]].mean(axis=2)
        return [" / ".join(f"{figure:.2f}" for figure in pair) for pair in figures.T]

    solvers = [*OURS, *HARD_PEERS]
    rows = [[kind, *cells(names)] for kind, names in KINDS.items()]
    rows.append(["own ms an evaluation", *(f"{ms:.0f}" for _, ms in results)])
    slowest = [f"{times.max():.0f}" for _, times in runs]
    rows.append(["on the slowest problem", *slowest, *[""] * len(HARD_PEERS)])
    publish("hard", ["100 / 300 evaluations", *solvers], rows)
    rows = [[n, m.source, len(m.variables), len(m.limits), *cells([n])] for n, m in HARD.items()]
    publish("hard-problems", ["problem", "source", "d", "limits", *solvers], rows)


def tuning():
    """Print Auto's scores on the hard problems that it is tuned on, with seeds of their own."""
    for kind, names in TUNING_KINDS.items():
        shares, _ = scores(ni.Auto(), names, HARD_BUDGETS, repeats(range(11, 21)))
        print(kind, *(f"{shares[b].mean():.2f} at {b}" for b in HARD_BUDGETS), sep=", ")


if __name__ == "__main__":
    run_parts(references, peers, unseen, hard, tuning)
