"""Auto without each of its methods in turn, on problems that the method is there for.

python -m benchmarks.simulators.ablation

They are problems that Auto was tuned on. Scores are shares of targets, as in the other tables.
"""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np

import nioptim as ni
from benchmarks.common import in_parallel, publish, repeats
from benchmarks.functions import scoring
from benchmarks.simulators import few_runs
from benchmarks.simulators.models import printed
from nioptim.algorithms.auto import _auto, _bayesian, _plan
from nioptim.algorithms.auto._schedule import Stage
from nioptim.models._encoding import Encoding

SEEDS = repeats(range(11, 17))


def model(budget, name, seed):
    values, _ = few_runs.trace(partial(few_runs.ours, ni.Auto()), name, seed, budget)
    return few_runs.share(name, values[-1])


def bbob(dim, budget, number, seed):
    return scoring.trial(scoring.ours(ni.Auto()), f"bbob-f{number}", dim, seed, budget)[0]


def own(budget, name, seed):
    problem = ni.problems.get(name)
    target = problem.best_known + few_runs.TARGETS[-1]

    def objective(x):
        return printed(result) if isinstance(result := problem(x), float) else result

    opt = ni.Auto(problem.space, max_evals=budget, target=target, random_state=seed).fit(objective)
    return opt.feasible_ * np.mean(opt.best_value_ - problem.best_known <= few_runs.TARGETS)


def _skip(method):
    """Return a patch by which the plan leaves a method out."""

    def fewer(context, begun):
        return [stage for stage in _plan.make_plan(context, begun) if stage.method is not method]

    return patch.object(_auto, "make_plan", fewer)


def _global(method):
    return patch.object(_plan, "_global_methods", lambda context, has_population: [Stage(method)])


LIMITED = ["car_side", "posynomial", "sample_sizes", "concrete_beam"]
# What is taken out: its patches; and a label, a function and its problems.
ROWS = {
    "Bayesian optimisation": (
        lambda: [_skip(_plan.BAYESIAN)],
        ("four constrained models, 40", partial(model, 40), LIMITED),
    ),
    "its warping of inputs": (
        lambda: [patch.object(Encoding, "ratios", lambda *arguments: None)],
        ("the cantilever, 48", partial(own, 48), ["cantilever_beam"]),
    ),
    "its turning of the region": (
        lambda: [patch.object(_bayesian, "TURNING", 0)],
        ("BBOB 10 to 14, d = 4, 100", partial(bbob, 4, 100), range(10, 15)),
    ),
    "its restarts": (
        lambda: [patch.object(_plan, "RESTARTING", 0)],
        (
            "Shekel and Hartmann, 100",
            partial(own, 100),
            ["shekel_5", "shekel_7", "shekel_10", "hartmann_6"],
        ),
    ),
    "CMA-ES": (
        lambda: [_global(_plan.LSHADE)],
        ("BBOB 7, 13, 17, 18, d = 4, 400", partial(bbob, 4, 400), [7, 13, 17, 18]),
    ),
    "L-SHADE": (
        lambda: [_global(_plan.CMAES)],
        ("BBOB 4, 20, 22, d = 5, 10,000", partial(bbob, 5, 10_000), [4, 20, 22]),
    ),
    "gradient descent": (
        lambda: [_skip(_plan.DESCENT)],
        ("BBOB 8, 10, 14, d = 40, 10,000", partial(bbob, 40, 10_000), [8, 10, 14]),
    ),
    "the survey and the separable search": (
        lambda: [_skip(_plan.SURVEY)],
        ("BBOB 2 to 4, d = 10, 10,000", partial(bbob, 10, 10_000), [2, 3, 4]),
    ),
}


def run(row, without, problem, seed):
    patches, (_, score, _) = ROWS[row]
    with ExitStack() as stack:
        for each in patches() if without else ():
            stack.enter_context(each)
        return score(problem, seed)


if __name__ == "__main__":
    rows = []
    for row, (_, (label, _, problems)) in ROWS.items():
        calls = [(row, without, p, s) for without in (0, 1) for p in problems for s in SEEDS]
        means = np.reshape(in_parallel(run, calls), (2, -1)).mean(axis=1)
        rows.append([row, label, *(f"{mean:.2f}" for mean in means)])
        print(rows[-1], flush=True)
    publish("ablation", ["taken out", "problems, evaluations", "with", "without"], rows)
