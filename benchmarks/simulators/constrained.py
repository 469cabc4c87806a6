"""Auto on the engineering designs and the propeller.

python -m benchmarks.simulators.constrained [designs propeller]
"""

import warnings

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import nioptim as ni
from benchmarks.common import JOBS, WITH_PEERS, in_parallel, publish, repeats, run_parts
from benchmarks.simulators.perturbed import Condition, Design
from benchmarks.simulators.realistic import scores

NAMES = ni.problems.names()
DESIGNS = NAMES[NAMES.index("cantilever_beam") : NAMES.index("propeller")]
BUDGET, RUNS = 10_000, 7


def scipy_de(name, seed):
    """Return the best feasible value among BUDGET points, or NaN."""
    problem = ni.problems.get(name)
    variables = (
        list(problem.space.values())
        if isinstance(problem.space, dict)
        else [ni.Real(*pair) for pair in problem.space]
    )
    whole = [isinstance(v, ni.Integer) or v.step is not None for v in variables]
    unit = np.array([getattr(v, "step", None) or 1 for v in variables])
    bounds = np.array([(v.low, v.high) for v in variables]) / unit[:, None]
    sign = -1 if problem.direction == "maximize" else 1

    def evaluate(columns):
        outcome = problem(np.reshape(columns, (problem.dim, -1)).T * unit)
        return (
            outcome if isinstance(outcome, ni.Outcome) else ni.Outcome(outcome, -outcome[:, None])
        )

    with warnings.catch_warnings(action="ignore"):
        result = differential_evolution(
            lambda x: sign * evaluate(x).value,
            bounds,
            constraints=NonlinearConstraint(
                lambda x: evaluate(x).constraints.T.reshape(-1, *np.shape(x)[1:]), -np.inf, 0
            )
            if name != "gear_train"
            else (),
            integrality=whole,
            maxiter=BUDGET // (15 * problem.dim) - 1,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=seed,
        )
    return sign * result.fun if result.get("maxcv", 0) == 0 else np.nan


def auto(name, budget):
    """A run ends once it is within 1e-7, which is a tie."""
    problem = ni.problems.get(name)
    sign = -1 if problem.direction == "maximize" else 1
    optimizer = ni.Auto(target=problem.best_known * (1 + sign * 1e-7))
    runs = len(repeats(range(RUNS)))
    result = ni.compare(optimizer, name, n_runs=runs, max_evals=budget, n_jobs=JOBS, random_state=0)
    return np.where(result.violations == 0, result.values, np.nan).ravel()


def slsqp(name, budget):
    return scores("SLSQP", Design, [name], Condition(None, budget), range(RUNS))[0][0]


def _median_gap(name, best, values):
    if values is None:
        return None
    gaps = values if name == "gear_train" else np.abs(values / best - 1)
    return f"{np.median(np.nan_to_num(gaps, nan=np.inf)):.0e}"


def designs():
    rows = []
    for name in DESIGNS:
        best = ni.problems.get(name).best_known
        found = [auto(name, 500), None, auto(name, BUDGET), None, None]
        if WITH_PEERS:
            found[1], found[3] = slsqp(name, 500), slsqp(name, BUDGET)
            found[4] = np.array(in_parallel(scipy_de, [(name, seed) for seed in range(RUNS)]))
        rows.append([name, f"{best:.10g}", *(_median_gap(name, best, values) for values in found)])
    header = ["Auto, 500", "SLSQP, 500", "Auto, 10,000", "SLSQP, 10,000", "scipy DE, 10,000"]
    publish("designs", ["", "best known", *header], rows)


def propeller():
    rows = []
    for label, optimizer, budget, runs in (
        ("Auto", ni.Auto(), 500, 5),
        ("ALO", ni.ALO(), 500, 5),
        ("ALO, screened", ni.Screened(optimizer=ni.ALO()), 500, 5),
        ("ALO", ni.ALO(population_size=40), 20_000, 3),
    ):
        if label == "ALO" and not WITH_PEERS:
            rows.append([None] * 5)
            continue
        runs = len(repeats(range(runs)))
        result = ni.compare(
            optimizer, "propeller", n_runs=runs, max_evals=budget, n_jobs=JOBS, random_state=0
        ).summary()
        rows.append(
            [
                label,
                f"{budget:,}",
                runs,
                f"{result['median'][0]:.5f}",
                f"{result['feasible'][0]:.0%}",
            ]
        )
    publish("propeller", ["", "evaluations", "runs", "median efficiency", "feasible"], rows)


if __name__ == "__main__":
    run_parts(designs, propeller)
