"""Several objectives: the share of a long run's hypervolume that Auto and its peers reach.

python -m benchmarks.functions.fronts [few gp many five tells]

Optuna's GP sampler takes minutes a run. With BENCH_CACHE set to a folder, the peers' seeded runs
are kept there.
"""

import time
import warnings
from functools import cache

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

import nioptim as ni
from benchmarks.common import WITH_PEERS, in_parallel, kept, publish, repeats, run_parts
from benchmarks.functions.trade_offs import FIVE, REPORTED, TUNING

PROBLEMS = TUNING | REPORTED | FIVE
LONG = 50_000


def ours(cls, **params):
    def solve(problem, budget, seed):
        direction = ["minimize"] * problem.sizes()[1]
        optimizer = cls(problem.box, direction=direction, max_evals=budget, random_state=seed)
        optimizer.set_params(**params).fit(
            lambda x: ni.Outcome(*problem.evaluate(x)), vectorized=True
        )

    return solve


def pymoo(make):
    def solve(problem, budget, seed):
        dim, count, constraints = problem.sizes()

        class Wrapped(Problem):
            def _evaluate(self, x, out, *args, **kwargs):
                out["F"], out["G"] = problem.evaluate(x)

        low, high = problem.box.T
        wrapped = Wrapped(dim, count, constraints, xl=low, xu=high)
        return minimize(wrapped, make(budget, count), ("n_eval", budget), seed=seed)

    return solve


def optuna_with(sampler):
    def solve(problem, budget, seed):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)

        def objective(trial):
            x = [trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(problem.box)]
            values, constraints = problem.evaluate(np.array([x]))
            for index, margin in enumerate(constraints[0].tolist()):
                trial.set_constraint(f"g{index}", margin)
            return values[0].tolist()

        options = {"deterministic_objective": True} if sampler == "GPSampler" else {}
        optuna.create_study(
            directions=["minimize"] * problem.sizes()[1],
            sampler=getattr(optuna.samplers, sampler)(seed=seed, **options),
        ).optimize(objective, budget)

    return solve


def _size(budget):
    """pymoo's default of 100 would leave a small budget two generations."""
    return 20 if budget < 1000 else 100


def _nsga3(budget, count):
    divisions = 2 if budget < 1000 else 5  # 15 and 126 directions for five objectives
    return NSGA3(get_reference_directions("das-dennis", count, n_partitions=divisions))


OURS = {
    "Auto": ours(ni.Auto),
    "NSGA2": ours(ni.NSGA2),
    "MOALO": ours(ni.MOALO),
    "MOALO, unbiased": ours(ni.MOALO, unbiased=True),
}
PEERS = {
    "pymoo NSGA-II": pymoo(lambda budget, count: NSGA2(_size(budget))),
    "pymoo SMS-EMOA": pymoo(lambda budget, count: SMSEMOA(_size(budget))),
    "pymoo NSGA-III": pymoo(_nsga3),
    "Optuna TPE": optuna_with("TPESampler"),
    "Optuna GP": optuna_with("GPSampler"),
}


def search(solver, name, budget, seed):
    """Return the front of all that a solver evaluated, its own seconds, and its answer."""
    problem, found, outside = PROBLEMS[name](), [], []

    def evaluate(x):
        start = time.process_time()
        found.append(problem.evaluate(x))
        outside.append(time.process_time() - start)
        return found[-1]

    sizes = problem.sizes()
    counted = type(
        "Counted", (), {"box": problem.box, "sizes": lambda: sizes, "evaluate": evaluate}
    )
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        answer = (OURS | PEERS)[solver](counted, budget, seed)
    seconds = time.process_time() - start - sum(outside)
    values, constraints = (np.concatenate(columns)[:budget] for columns in zip(*found))
    values = values[(constraints <= 0).all(axis=1)]
    front = moocore.filter_dominated(values) if len(values) else values
    return front, seconds, getattr(answer, "F", None)


kept_search = kept(search)


def volume(front, ideal, nadir):
    scaled = (front - ideal) / (nadir - ideal)
    measure = moocore.hypervolume if scaled.shape[1] < 5 else moocore.hv_approx
    return measure(scaled, ref=[1.1] * len(ideal)) if len(front) else 0.0


@cache
@kept
def yardstick(name):
    """Return the ends of a long run's last population, and the volume of all that it found."""
    solver = "pymoo NSGA-II" if PROBLEMS[name]().sizes()[1] < 5 else "pymoo NSGA-III"
    front, _, last = search(solver, name, LONG, 1000)
    ends = last.min(axis=0), last.max(axis=0)
    return ends, volume(front, *ends)


def share(solver, name, budget, seed):
    front, seconds, _ = (search if solver in OURS else kept_search)(solver, name, budget, seed)
    ends, whole = yardstick(name)
    return volume(front, *ends) / whole, 1e3 * seconds / budget


def table(problems, budget, solvers, seeds=3):
    """Return a row for each problem, then the means and the times."""
    columns, seeds = [], len(repeats(range(seeds)))
    for solver in solvers:
        if not (WITH_PEERS or solver == "Auto"):
            columns.append([None] * (len(problems) + 2))
            continue
        runs = [(solver, name, budget, seed) for name in problems for seed in range(seeds)]
        shares, times = np.reshape(in_parallel(share, runs), (len(problems), seeds, 2)).T
        means = [*shares.mean(axis=0), shares.mean()]
        columns.append([*(f"{mean:.3f}" for mean in means), f"{times.mean():.3g}"])
    return list(zip([*problems, "**mean**", "own ms an evaluation"], *columns))


def few():
    solvers = [*OURS, "pymoo NSGA-II", "pymoo SMS-EMOA", "Optuna TPE"]
    publish("fronts-few", ["200 evaluations", *solvers], table(REPORTED, 200, solvers))


def gp():
    """Leave out the designs with several constraints, where one GP run takes half an hour."""
    problems = [name for name, make in REPORTED.items() if make().sizes()[2] <= 1]
    solvers = ["Auto", "Optuna GP"]
    publish("fronts-gp", ["200 evaluations", *solvers], table(problems, 200, solvers, seeds=1))


def many():
    solvers = [*OURS, "pymoo NSGA-II", "pymoo SMS-EMOA"]
    publish("fronts-many", ["5,000 evaluations", *solvers], table(REPORTED, 5000, solvers))


def five():
    solvers = ["Auto", "NSGA2", "pymoo NSGA-III"]
    rows = [[f"{n:,}", *row] for n in (200, 5000) for row in table(FIVE, n, solvers)]
    publish("fronts-five", ["evaluations", "five objectives", *solvers], rows)


def tells():
    """Time a tell in a run with a front that keeps growing."""
    rows = []
    for count in (1, 2, 5):
        direction = ["minimize"] * count if count > 1 else "minimize"
        optimizer = ni.RandomSearch([(0, 1)] * 5, direction=direction, max_evals=10**6)
        cells = []
        for size in (1000, 100_000):
            trials = optimizer.ask(size - 500 - (optimizer.n_evals_ if cells else 0))
            points = np.array([trial.x for trial in trials])
            shares = points[:, :count] / points[:, :count].sum(axis=1, keepdims=True)
            optimizer.tell(trials, shares if count > 1 else points[:, 0])  # all on the front
            front, spent = len(optimizer.pareto_["id"]), []
            for trial in optimizer.ask(500):
                value = trial.x[:count] / trial.x[:count].sum() if count > 1 else trial.x[0]
                start = time.perf_counter()
                optimizer.tell(trial, value)
                spent.append(time.perf_counter() - start)
            cells.append(f"{1e3 * np.median(spent):.2f}")
        rows.append([count, *cells, f"{front:,}"])
    publish("fronts-tells", ["objectives", "ms at trial 1,000", "at 100,000", "front"], rows)


if __name__ == "__main__":
    run_parts(few, gp, many, five, tells)
