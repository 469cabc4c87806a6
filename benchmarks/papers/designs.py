"""The papers' engineering tables, composition functions and CEC 2017 table, for tables.py.

Set CEC2005_DATA to a folder of the official files to compare the hybrids like for like.
"""

import os

import nioptim as ni
from benchmarks.common import JOBS, publish
from benchmarks.papers import printed


def summary(optimizers, problem, runs, generations=1000):
    return ni.compare(
        optimizers, problem, n_runs=runs, max_evals=30 * generations, n_jobs=JOBS, random_state=0
    ).summary()


def engineering():
    rows = []
    for paper, figures in printed.ENGINEERING.items():
        optimizer = ni.OPTIMIZERS[paper.lower()](unbiased=False)
        for name, figure in figures.items():
            problem = ni.problems.get(name)
            ours = summary(optimizer, problem, 10, 500 if paper == "AOA" else 1000)
            best, mean = ours["best"][0], ours["mean"][0]
            gap = abs(best / problem.best_known - 1)
            figures = [figure or "", f"{best:.9g}", f"{mean:.7g}", f"{ours['feasible'][0]:.0%}"]
            rows.append([paper, name, *figures, f"{gap:.0e}"])
    header = ["", "design", "printed", "best", "mean", "feasible", "gap to best known"]
    publish("engineering", header, rows)


def composites():
    rows = []
    for name in (f"CF{number}" for number in range(1, 7)):
        ours = summary([ni.ALO(), ni.ALO(unbiased=True)], name, 30)
        rows.append([name, *(f"{m:.3g} ± {s:.2g}" for m, s in zip(ours["mean"], ours["std"]))])
    publish("composites", ["", "ALO", "ALO, unbiased"], rows)


def hybrids():
    data, rows = os.environ.get("CEC2005_DATA"), []
    for index, (number, figure) in enumerate(printed.AOA_HYBRIDS.items(), 24):
        problem = ni.problems.get(f"cec2005-f{number}", data=data)
        ours = summary([ni.AOA(unbiased=False), ni.AOA(unbiased=True)], problem, 30, 500)
        rows.append([f"F{index}", problem.name, figure, *(f"{mean:.0f}" for mean in ours["mean"])])
    source = "official data" if data else "seeded data"
    publish("hybrids", ["", source, "printed", "AOA", "AOA, unbiased"], rows)


def printed_mean(name):
    """Thirty runs that all lie above the optimum deviate by at most sqrt(30) times their gap."""
    mean, deviation = printed.AFT_CEC2017[name], printed.AFT_CEC2017_DEVIATIONS[name]
    gap = mean + 0.005 - 100 * int(name.rpartition("f")[2])  # the mean has two decimals
    return f"{mean:.2f} ± {deviation:.3g}" + " ‡" * (deviation > 30**0.5 * gap)


def cec2017():
    rows = []
    for name in printed.AFT_CEC2017:
        ours = summary(ni.AFT(), name, 30)
        figures = (f"{ours[column][0]:.2f}" for column in ("mean", "best"))
        rows.append([name, printed_mean(name), *figures])
    publish("cec2017", ["", "printed mean and deviation", "our mean", "our best"], rows)
