"""100 results, a revision and a few more, against a fresh run of 50 on the new question.

python -m benchmarks.simulators.revisions
"""

import warnings

import numpy as np

import nioptim as ni
from benchmarks.common import in_parallel, publish, repeats, run_parts
from benchmarks.simulators.constrained import DESIGNS

BEFORE, FRESH = 100, 50
AFTER = {"doubled_range": 25, "moved_limit": 12}
SEEDS = repeats((1, 2, 3))


def doubled_range(number, seed, optimum):
    """At first, one variable has only half of its range."""
    problem = ni.problems.get(f"bbob-f{number}", 5, instance=seed)
    half = (-5, 0) if (problem.best_x[0] > 0) == (optimum == "new") else (0, 5)
    return problem, {"space": [half, *problem.space[1:]]}, {"space": problem.space}


def moved_limit(name, seed, way):
    """The constraint that binds at the optimum moves by a tenth of its usual size."""
    problem = ni.problems.get(name)

    def outputs(x):
        outcome = problem(x)
        return {"cost": outcome.value, **{f"g{k}": g for k, g in enumerate(outcome.constraints)}}

    sample = ni.RandomSearch(max_evals=50, random_state=0).set_params(space=problem.space).ask(50)
    sizes = np.nanmedian(np.abs([problem(trial.x).constraints for trial in sample]), axis=0)
    binding = np.argmax(problem(problem.best_x).constraints / sizes)
    limits = {f"g{k}": (None, 0) for k in range(len(sizes))}
    loose = limits | {f"g{binding}": (None, sizes[binding] / 10)}
    old, new = (limits, loose) if way == "eased" else (loose, limits)
    shared = {"space": problem.space, "direction": {"cost": problem.direction}}
    return outputs, shared | {"limits": old}, shared | {"limits": new}


def duel(change, *arguments):
    """Return 1 if the revised run ends better, and 0 if the two agree to four digits."""
    (objective, old, new), seed = change(*arguments), arguments[1]
    with warnings.catch_warnings(action="ignore"):
        revised = ni.Auto(max_evals=BEFORE, random_state=seed, **old).fit(objective)
        revised.revise(**new).set_params(max_evals=BEFORE + AFTER[change.__name__]).fit(objective)
        fresh = ni.Auto(max_evals=FRESH, random_state=seed, **new).fit(objective)
    if revised.feasible_ != fresh.feasible_:
        return 1 if revised.feasible_ else -1
    sign = -1 if new.get("direction") == {"cost": "maximize"} else 1
    gap = sign * (fresh.best_value_ - revised.best_value_)
    return np.sign(gap) * (abs(gap) > 1e-4 * abs(fresh.best_value_))


def main():
    designs = [name for name in DESIGNS if name != "gear_train"]  # which has no constraint
    cases = {
        f"a range doubled; the optimum is in the {half} half": [
            (doubled_range, number, seed, half) for number in range(1, 25) for seed in SEEDS
        ]
        for half in ("new", "old")
    } | {
        f"a limit {way}": [(moved_limit, name, seed, way) for name in designs for seed in SEEDS]
        for way in ("eased", "tightened")
    }
    rows = []
    for label, calls in cases.items():
        verdicts = np.array(in_parallel(duel, calls))
        rows.append([label, *(np.sum(verdicts == verdict) for verdict in (1, 0, -1))])
    publish("revisions", ["", "revised is better", "level", "fresh is better"], rows)


if __name__ == "__main__":
    run_parts(main)
