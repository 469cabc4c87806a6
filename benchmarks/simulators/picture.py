"""The README's picture: Auto and its peers against the number of runs, as few_runs.py scores them.

With BENCH_CACHE set, Auto's runs are kept there.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import nioptim as ni
from benchmarks.common import DOCS, in_parallel, kept
from benchmarks.simulators.few_runs import BUDGETS, SEEDS, UNSEEN_PEERS, peer_scores, share, trace
from benchmarks.simulators.few_runs_solvers import ours
from benchmarks.simulators.models import UNSEEN

RUNS = np.arange(1, max(BUDGETS) + 1)


@kept
def auto_trace(name, seed):
    return trace(partial(ours, ni.Auto()), name, seed, len(RUNS))[0]


def curves():
    """Return each solver's mean share of the targets after every run."""
    calls = [(name, seed) for name in UNSEEN for seed in SEEDS]
    traces = zip(calls, in_parallel(auto_trace, calls))
    auto = np.mean([[share(name, value) for value in values] for (name, _), values in traces], 0)
    peers = {peer: [peer_scores(peer, UNSEEN, n)[0].mean() for n in RUNS] for peer in UNSEEN_PEERS}
    return {"nioptim's Auto": auto, **peers}


def picture():
    figure, axes = plt.subplots(figsize=(7.2, 3.6), layout="constrained")
    colours = ["#0b5cad", "#c2571a", "#2e8555", "#7a5aa6"]
    for (label, shares), colour, style in zip(curves().items(), colours, ["-", "--", "-.", ":"]):
        print(label, *(f"{shares[budget - 1]:.2f} at {budget}" for budget in BUDGETS), sep=", ")
        axes.plot(RUNS, shares, style, color=colour, linewidth=2.6 if style == "-" else 1.6)
        axes.text(RUNS[-1] + 1.5, shares[-1], label, color=colour, va="center")
    axes.set(xlim=(0, RUNS[-1]), xlabel="runs of the simulator")
    axes.set(ylim=(0, 1), ylabel="share of targets reached")
    title = f"{len(UNSEEN)} problems that Auto was not tuned on, mean of {len(SEEDS)} seeds"
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    figure.savefig(DOCS / "few-runs.png", dpi=110)


if __name__ == "__main__":
    picture()
