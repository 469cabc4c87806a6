"""Auto beside its peers, on what simulators really return.

python -m benchmarks.simulators.realistic [conditions constraints unseen]

The peers take over an hour. With BENCH_CACHE set to a folder, their seeded runs are kept there,
so that the script can be stopped and started again. Auto always runs afresh.
"""

import os
import time
import warnings
from contextlib import suppress
from functools import partial

import joblib
import numpy as np
from scipy.stats import rankdata

from benchmarks.common import WITH_PEERS, in_parallel, publish, published, repeats, run_parts
from benchmarks.functions.scoring import Finished
from benchmarks.simulators.perturbed import Bbob, Cec2006, Cec2011, Condition, Design
from benchmarks.simulators.solvers import SOLVERS

INSTANCES = (1,)  # Auto was tuned on 11 and above
USUAL = ["lq", "IPOP", "annealing", "COBYQA", "SLSQP"]
# A peer is left out where it would take an hour alone, or cannot work in generations.
CONDITIONS = {
    "printed to five digits": [
        (Condition(6, 80, digits=5), [*USUAL, "TPE", "GP"]),
        (Condition(10, 1000, digits=5), USUAL),
        (Condition(10, 6000, digits=5), ["lq", "IPOP", "annealing", "SLSQP"]),
        (Condition(40, 2000, digits=5), ["IPOP", "annealing", "SLSQP"]),
    ],
    "jitter of 0.1%": [(Condition(10, 1000, jitter=1e-3), USUAL)],
    "two choices add a toll": [
        (Condition(4, 80, choices=2), [*USUAL, "TPE", "GP"]),
        (Condition(6, 400, choices=2), [*USUAL, "TPE"]),
    ],
    "half are integers": [(Condition(8, 600, integers=4), [*USUAL, "TPE"])],
    "15% of points crash": [(Condition(6, 400, crashes=0.15), [*USUAL, "TPE"])],
    "half the box crashes": [(Condition(6, 400, cliff=True), USUAL)],
    "generations of 64": [(Condition(6, 640, generation=64), ["IPOP", "TPE"])],
    "noise of 10%": [(Condition(5, 1000, noise=0.1), USUAL)],
}
INEQUALITIES = (1, 2, 4, 6, 7, 8, 9, 10, 11, 12, 16, 18, 19, 24)
EQUALITIES = (3, 5, 13, 14, 15, 17, 21, 22, 23)  # G20 has no known feasible point
REAL_WORLD = (1, 2, 5, 6, 7, 8, 10, 13, 14, 15, 16, 21, 22)  # all those of 2 to 40 variables


def trial(solver, family, number, condition, instance):
    """Return the score, the solver's own seconds, and its evaluations."""
    simulator, answer = family(number, condition, instance), None
    start = time.process_time()
    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        answer = SOLVERS[solver](simulator, 1000 * instance + (0 if family is Design else number))
    seconds = time.process_time() - start - simulator.seconds
    answer = simulator.answer if answer is None else answer
    return 0.0 if answer is None else simulator.score(answer), seconds, simulator.used


def scores(solver, family, numbers, condition, instances=INSTANCES):
    """Return a score for each function and instance, and the milliseconds an evaluation."""
    folder = None if solver == "Auto" else os.environ.get("BENCH_CACHE")
    calls = [(folder, solver, family, n, condition, i) for n in numbers for i in instances]
    found, seconds, used = np.transpose(in_parallel(_kept, calls))
    return found.reshape(len(numbers), -1), 1000 * seconds.sum() / used.sum()


def _kept(folder, *call):
    if folder is None:
        return trial(*call)
    path = os.path.join(folder, f"{call[0]}-{joblib.hash(repr(call))}.npy")
    if not os.path.exists(path):
        np.save(path, trial(*call))
    return np.load(path)


def conditions():
    rows, leads, before = [], [], iter(published("conditions"))
    for label, settings in CONDITIONS.items():
        for condition, peers in settings:
            shares, milliseconds = scores("Auto", Bbob, range(1, 25), condition)
            old, means = next(before), {"Auto": shares.mean()}
            for name in peers:
                run = partial(scores, name, Bbob, range(1, 25), condition)
                means[name] = round(run()[0].mean(), 2) if WITH_PEERS else float(old[name])
            lead = means["Auto"] / max(means[name] for name in peers) - 1
            leads += [lead] * ("lq" in peers)  # without the strongest peer, a lead flatters
            cells = [f"{means[name]:.2f}" if name in means else "" for name in SOLVERS]
            rows.append([label, f"{condition.dim}, {condition.budget:,}", f"**{cells[0]}**"])
            rows[-1] += [*cells[1:], f"{lead:+.0%}", f"{milliseconds:.1f}"]
            print(rows[-1], flush=True)
    mean = f"**{np.mean(leads):+.0%}**"
    rows.append(["**mean of the rows with lq**", *[""] * (1 + len(SOLVERS)), mean, ""])
    publish("conditions", ["", "d, budget", *SOLVERS, "lead", "Auto's ms"], rows)


def constraints():
    solvers, rows = ["Auto", "COBYQA", "SLSQP"], []
    for digits in (None, 6):
        for label, numbers in (("inequalities", INEQUALITIES), ("with equalities", EQUALITIES)):
            condition = Condition(None, 500, digits=digits)
            rows.append([f"{len(numbers)} problems, {label}", digits or "all", None, None, None])
            for index, name in enumerate(solvers if WITH_PEERS else ["Auto"], 2):
                shares, ms = scores(name, Cec2006, numbers, condition, repeats((1, 2, 3)))
                rows[-1][index] = f"{shares.mean():.2f} ({ms:.1f})"
            print(rows[-1], flush=True)
    publish("cec2006", ["", "digits", *solvers], rows)


def unseen():
    solvers, rows = ["Auto", *USUAL], []
    for condition in (Condition(None, 500), Condition(None, 500, digits=5)):
        values = [
            scores(name, Cec2011, REAL_WORLD, condition, repeats((1, 2)))[0] for name in solvers
        ]
        # Values that agree to six digits share a rank.
        ranks = rankdata(np.vectorize(lambda v: float(f"{v:.6g}"))(values), axis=0)
        rows.append([condition.digits or "all", *(f"{r:.2f}" for r in ranks.mean(axis=(1, 2)))])
        print(rows[-1], flush=True)
    publish("cec2011", ["digits", *solvers], rows)


if __name__ == "__main__":
    run_parts(conditions, constraints, unseen)
