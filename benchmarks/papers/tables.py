"""Reruns a paper's tables, and writes them into docs/reproduction.md.

python -m benchmarks.papers.tables [alo ealo ialo aoa aft bias]

Each takes from minutes to half an hour. One table's function can be named too.
"""

import re

import numpy as np

import nioptim as ni
from benchmarks.common import DOCS, JOBS, in_parallel, publish, run_parts
from benchmarks.papers import claims, designs, printed, released
from benchmarks.papers.reruns import SCALABLE, best_values, cell, problem_of, rerun

NINE = (ni.ALO, ni.EALO, ni.SaALO, ni.IALO, ni.AOA, ni.AFT, ni.SAFT, ni.HAFT, ni.CAFT)


def beside(table, columns, dim, **settings):
    """Publish a row for each function. `columns` maps headings to an optimiser and its figures."""
    names = next(iter(columns.values()))[1]
    rows = [
        [f, *(rerun(optimizer, f, dim, row[f], **settings) for optimizer, row in columns.values())]
        for f in names
    ]
    publish(table, ["", *columns], rows)


def alo_and_ialo():
    columns = {
        "ALO": (ni.ALO(), printed.ALO),
        'ALO, `survivors="ants"`': (ni.ALO(survivors="ants"), printed.ALO),
        "IALO": (ni.IALO(), printed.IALO),
    }
    beside("ialo", columns, 30)


def alo_at_200():
    contenders = {"ALO": ni.ALO(), '`survivors="ants"`': ni.ALO(survivors="ants")}
    contenders |= {cls.__name__: cls() for cls in (ni.PSO, ni.GA, ni.CS)}
    for optimizer in contenders.values():
        optimizer.set_params(population_size=100)
    rows = [
        [f, *(f"{best_values(o, f, 200, 5000, 1)[0]:.3g}" for o in contenders.values())]
        for f in SCALABLE
    ]
    publish("alo-200", ["", *contenders], rows)


def ealo_table():
    alo, saalo, ealo = (
        {name: figures[column] for name, figures in printed.EALO_TABLE.items()}
        for column in range(3)
    )
    columns = {"ALO": (ni.ALO(), alo), "SaALO": (ni.SaALO(), saalo), "EALO": (ni.EALO(), ealo)}
    columns |= {f"U per {draw}": (ni.EALO(draw=draw), ealo) for draw in ("ant", "generation")}
    columns['`survivors="ants"`'] = ni.EALO(survivors="ants"), ealo
    beside("ealo", columns, 10, generations=500, runs=9, average=np.median)


def ealo_eta():
    sweep = {f"eta = {eta}": ni.EALO(eta=eta, population_size=40) for eta in (1, 5, 10, 20, 30)}
    rows = [
        [f, *(f"{np.median(best_values(o, f, 10, 500, 9)):.3g}" for o in sweep.values())]
        for f in printed.EALO_TABLE
    ]
    publish("eta", ["", *sweep], rows)


def aoa_dimensions():
    optimizer, table = ni.AOA(unbiased=False), printed.AOA.items()
    rows = [
        [f, *(rerun(optimizer, f, d, row[f], runs=10 if d == 30 else 2) for d, row in table)]
        for f in SCALABLE
    ]
    publish("aoa", ["", *(f"d = {dim}" for dim in printed.AOA)], rows)


def released_mean(loop, name, dim, runs):
    return np.mean(in_parallel(loop, [(problem_of(name, dim), seed) for seed in range(runs)]))


def aoa_readings():
    paper, rows = ni.AOA(unbiased=False, explore="above", moa_max=0.9), []
    for f, figure in printed.AOA[30].items():
        code = cell(released_mean(released.aoa, f, 30, 4), figure, f, 30)
        rows.append([f, code, rerun(paper, f, 30, figure, runs=10)])
    publish("aoa-readings", ["", "the released code", '`explore="above", moa_max=0.9`'], rows)


def aoa_scenarios():
    columns = {
        f"{mu}, {alpha}": (ni.AOA(unbiased=False, mu=0.499 if mu == 0.5 else mu, alpha=alpha), row)
        for (mu, alpha), row in printed.AOA_SCENARIOS.items()
    }
    beside("aoa-scenarios", columns, 10, generations=500, runs=5)


def aoa_fixed():
    columns = {"AOA": ni.AOA(unbiased=False), "AOA, unbiased": ni.AOA(unbiased=True)}
    columns = {label: (optimizer, printed.AOA_FIXED) for label, optimizer in columns.items()}
    beside("aoa-fixed", columns, None, generations=500, runs=10)


def aft_table():
    columns = {
        "AFT": (ni.AFT(), printed.AFT),
        "AFT, printed constants": (ni.AFT(alpha0=1, beta1=2), printed.AFT),
        "HAFT": (ni.HAFT(), printed.HAFT),
        **{f"CAFT, {m}": (ni.CAFT(chaotic_map=m), row) for m, row in printed.CAFT.items()},
    }
    beside("aft", columns, 10)


def aft_released():
    cells = [
        cell(released_mean(released.aft, f, 10, 30), printed.AFT[f], f, 10) for f in SCALABLE[:4]
    ]
    publish("aft-released", ["", *SCALABLE[:4]], [["the released code", *cells]])


def aft_clusters():
    beside("clusters", {f"c = {c}": (ni.AFT(), row) for c, row in printed.AFT_CLUSTERS.items()}, 10)


def saft():
    rows = [
        [theta, p, *(rerun(ni.SAFT(theta=theta, p=p), f, 10, row[f]) for f in row)]
        for (theta, p), row in printed.SAFT.items()
    ]
    publish("saft", ["theta", "p", *printed.SAFT[3, 0.2]], rows)


def tally():
    """Count the verdicts in the tables as they stand."""
    page, rows = (DOCS / "reproduction.md").read_text(encoding="utf-8"), []
    tables = dict(re.findall(r"<!-- table: (\S+) -->\n\n((?:\|.*\n)*)", page))
    for paper, names in {
        "ALO and IALO": "ialo",
        "EALO": "ealo",
        "AOA": "aoa aoa-scenarios aoa-fixed",
        "AFT": "aft saft clusters",
    }.items():
        text = "".join(tables[name] for name in names.split())
        marks = re.findall(r"\| (\**)\S+ / [^\s*]+\**( †)?", text)
        kinds = (("", ""), ("", " †"), ("*", ""), ("**", ""))
        rows.append([paper, *map(marks.count, kinds)])
    publish("tally", ["", "reproduced", "only by the floor †", "*better*", "**worse**"], rows)


def papers_bias():
    def ratio(optimizer):
        return f"{ni.center_bias(optimizer, n_runs=7, n_jobs=JOBS, random_state=0).ratio:.2g}"

    def moved_sphere(optimizer):
        spheres = [ni.problems.get("F1", 10, shift) for shift in range(10)]
        result = ni.compare(
            optimizer, spheres, n_runs=1, max_evals=12_000, n_jobs=JOBS, random_state=0
        )
        return f"{result.values.max():.1e}"

    rows = []
    for cls in NINE:
        forms = [cls(unbiased=False), cls(unbiased=True)]
        rows.append([cls.__name__, *map(ratio, forms), *map(moved_sphere, forms)])
    publish("bias", ["", "centre bias", "unbiased", "moved sphere", "unbiased"], rows)


PAPERS = {
    "alo": [alo_and_ialo, alo_at_200, designs.composites, claims.alo_claim, claims.options],
    "ealo": [ealo_table, ealo_eta, claims.ealo_claim],
    "ialo": [alo_and_ialo, claims.ialo_claim],
    "aoa": [aoa_dimensions, aoa_readings, aoa_scenarios, aoa_fixed, designs.hybrids],
    "aft": [aft_table, aft_released, saft, aft_clusters, designs.cec2017, claims.aft_claim],
    "bias": [papers_bias, claims.baselines_bias],
}
PAPERS["aoa"].append(claims.aoa_claim)
for paper in ("alo", "aoa", "aft"):
    PAPERS[paper].append(designs.engineering)

if __name__ == "__main__":
    tables = dict.fromkeys(table for group in PAPERS.values() for table in group)
    run_parts(*tables, groups=PAPERS)
    tally()
