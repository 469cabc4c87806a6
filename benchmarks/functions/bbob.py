"""Auto and the other optimisers beside their peers, on BBOB and CEC 2017.

python -m benchmarks.functions.bbob [main unseen cec screening]

Auto was tuned on BBOB's instances 11 and above, and looked at on CEC 2017 with other seeds.
"""

import numpy as np

import nioptim as ni
from benchmarks.common import WITH_PEERS, publish, repeats, run_parts
from benchmarks.functions import scoring
from benchmarks.functions.scoring import ours, score

AUTO = {"**Auto**": ours(ni.Auto())}
PEERS = {
    "Optuna TPE": scoring.optuna_tpe,
    "scipy differential_evolution": scoring.scipy_de,
    "scipy dual_annealing": scoring.scipy_annealing,
    "minionpy L-SHADE": scoring.minionpy_lshade,
    "pycma IPOP": scoring.pycma_ipop,
    "pycma fmin_lq_surr2": scoring.pycma_lq,
}
STRONGEST = {label: PEERS[label] for label in list(PEERS)[2:]}
MOST_EVALS = {"Optuna TPE": 200, "pycma fmin_lq_surr2": 2000}  # beyond these they take hours


def table(name, solvers, settings, instances=range(1, 6), **options):
    """Publish each solver's score, with its own milliseconds an evaluation in brackets."""
    rows, best_peer = [], dict.fromkeys(settings, 0)
    for label, solve in solvers.items():
        rows.append([label])
        for dim, budget in settings:
            if budget > MOST_EVALS.get(label, budget):
                rows[-1].append("")
                continue
            if not (WITH_PEERS or "Auto" in label or "screened" in label):
                rows[-1].append(None)
                continue
            shares, milliseconds = score(solve, dim, budget, repeats(instances), **options)
            rows[-1].append(f"{shares.mean():.3f} ({milliseconds:.2f})")
            if label in PEERS:
                best_peer[dim, budget] = np.maximum(best_peer[dim, budget], shares)
        print(rows[-1], flush=True)
    if solvers.keys() & PEERS.keys():
        cells = (f"{shares.mean():.3f}" if WITH_PEERS else None for shares in best_peer.values())
        rows.append(["the best peer on each function", *cells])
    publish(name, ["", *(f"d = {dim}, {budget:,} evals" for dim, budget in settings)], rows)


def main():
    library = {
        "Auto, generations of 16": ni.Auto(population_size=16),
        "CMAES": ni.CMAES(),
        "DE": ni.DE(),
        "AFT": ni.AFT(),
        "ALO": ni.ALO(),
        "AOA": ni.AOA(unbiased=False),
        "AOA, unbiased": ni.AOA(unbiased=True),
        "RandomSearch": ni.RandomSearch(),
    }
    solvers = AUTO | {label: ours(optimizer) for label, optimizer in library.items()} | PEERS
    table("bbob", solvers, [(5, 200), (10, 1000), (10, 20_000)])


def unseen():
    settings = [(3, 120), (8, 500), (15, 600), (20, 10_000)]
    table("bbob-unseen", AUTO | STRONGEST, settings, instances=[71, 72])


def cec():
    settings = [(10, 500), (10, 20_000), (30, 6000)]
    table("cec", AUTO | STRONGEST, settings, instances=[1, 2], suite="cec2017")


def screening():
    solvers = {}
    for label, optimizer in (("ALO", ni.ALO()), ("AFT", ni.AFT()), ("DE", ni.DE())):
        solvers[label] = ours(optimizer)
        solvers[f"{label}, screened"] = ours(ni.Screened(optimizer=optimizer))
    table("screening", solvers, [(5, 200), (10, 1000)], instances=[1, 2, 3])


if __name__ == "__main__":
    run_parts(main, unseen, cec, screening)
