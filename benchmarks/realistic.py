"""Auto beside its peers, on what simulators really return.

python benchmarks/realistic.py [conditions constraints unseen]

The peers take over an hour. With BENCH_CACHE set to a folder, their seeded runs are kept there,
so that the script can be stopped and started again. Auto always runs afresh.
"""

import os
import time
import warnings
from contextlib import suppress

import joblib
import numpy as np
from common import in_parallel, publish, run_parts
from scipy.stats import rankdata
from scoring import Finished
from simulators import Bbob, Cec2006, Cec2011, Condition, Design
from solvers import SOLVERS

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
    rows, leads, clean = [], [], {}
    for label, settings in CONDITIONS.items():
        for condition, peers in settings:
            size = Condition(condition.dim, condition.budget)
            if size not in clean:
                clean[size] = scores("Auto", Bbob, range(1, 25), size)[0].mean()
            found = {name: scores(name, Bbob, range(1, 25), condition) for name in ["Auto", *peers]}
            means = {name: shares.mean() for name, (shares, _) in found.items()}
            leads.append(means["Auto"] / max(means[name] for name in peers) - 1)
            cells = [f"{means[name]:.2f}" if name in means else "" for name in SOLVERS]
            times = " / ".join(f"{found[name][1]:.1f}" for name in ("Auto", "lq") if name in found)
            rows.append([label, f"{size.dim}, {size.budget:,}", f"{clean[size]:.2f}"])
            rows[-1] += [f"**{cells[0]}**", *cells[1:], f"{leads[-1]:+.0%}", times]
            print(rows[-1], flush=True)
    rows.append(["**mean**", *[""] * (2 + len(SOLVERS)), f"**{np.mean(leads):+.0%}**", ""])
    publish("conditions", ["", "d, budget", "clean", *SOLVERS, "lead", "ms: Auto / lq"], rows)


def constraints():
    solvers, rows = ["Auto", "COBYQA", "SLSQP"], []
    for digits in (None, 6):
        for label, numbers in (("inequalities", INEQUALITIES), ("with equalities", EQUALITIES)):
            condition = Condition(None, 500, digits=digits)
            found = [scores(name, Cec2006, numbers, condition, (1, 2, 3)) for name in solvers]
            rows.append([f"{len(numbers)} problems, {label}", digits or "all"])
            rows[-1] += [f"{shares.mean():.2f} ({ms:.1f})" for shares, ms in found]
            print(rows[-1], flush=True)
    publish("cec2006", ["", "digits", *solvers], rows)


def unseen():
    solvers, rows = ["Auto", *USUAL], []
    for condition in (Condition(None, 500), Condition(None, 500, digits=5)):
        values = [scores(name, Cec2011, REAL_WORLD, condition, (1, 2))[0] for name in solvers]
        # Values that agree to six digits share a rank.
        ranks = rankdata(np.vectorize(lambda v: float(f"{v:.6g}"))(values), axis=0)
        rows.append([condition.digits or "all", *(f"{r:.2f}" for r in ranks.mean(axis=(1, 2)))])
        print(rows[-1], flush=True)
    publish("cec2011", ["digits", *solvers], rows)


if __name__ == "__main__":
    run_parts(conditions, constraints, unseen)
