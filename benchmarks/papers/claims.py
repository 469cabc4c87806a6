"""Each paper's comparison with its baselines, centred and with the optimum moved, for tables.py."""

import numpy as np
from scipy.stats import gmean

import nioptim as ni
from benchmarks.common import publish
from benchmarks.papers.reruns import FLOOR, SCALABLE, best_values, problem_of

RUNS = 7
BASELINES = {
    name: ni.DE(variant="classic") if name == "DE" else ni.OPTIMIZERS[name.lower()]()
    for name in "PSO GA DE GWO GSA CS FA BA FPA MFO BBO ACO SMS CMAES".split()  # noqa: SIM905
}


def errors(optimizer, name, dim, generations=1000, moved=False):
    values = best_values(optimizer, name, dim, generations, RUNS, moved)
    return np.maximum(values - problem_of(name, dim).best_known, FLOOR)


def comparison(contenders, dim, generations, moved):
    values = np.array(
        [
            [errors(o, name, dim, generations, moved) for o in contenders.values()]
            for name in SCALABLE
        ]
    )
    directions = ["minimize"] * len(SCALABLE)
    return ni.Comparison(list(contenders), SCALABLE, directions, values, 0 * values, None, None)


def claim(table, contenders, test, dim=30, generations=1000):
    """The first contender is the paper's own."""
    own, columns = next(iter(contenders)), []
    for moved in (False, True):
        result = comparison(contenders, dim, generations, moved)
        friedman, pairs = result.friedman(), getattr(result, test)(own)
        ranks = dict(zip(friedman["optimizer"], friedman["mean_rank"]))
        verdicts = list(zip(pairs["optimizer"], pairs["verdict"]))
        scores = {
            baseline: "-".join(
                str(verdicts.count((baseline, v))) for v in ("worse", "tie", "better")
            )
            for baseline in contenders
        } | {own: ""}
        columns += [[f"{ranks[name]:.1f}" for name in contenders], list(scores.values())]
    header = ["", "rank, centred", f"{own}'s score", "rank, moved", f"{own}'s score"]
    publish(table, header, list(zip(contenders, *columns)))


def baselines(names):
    return {name: BASELINES[name] for name in names.split()}


def alo_claim():
    claim("claim-alo", {"ALO": ni.ALO()} | baselines("PSO GA SMS BA FPA CS FA"), "rank_sum")


def ealo_claim():
    own = {"EALO": ni.EALO(), "ALO": ni.ALO(), "SaALO": ni.SaALO()}
    claim("claim-ealo", own | baselines("PSO GWO"), "rank_sum", 10, 500)


def ialo_claim():
    claim("claim-ialo", {"IALO": ni.IALO(), "ALO": ni.ALO()}, "rank_sum")


def aoa_claim():
    others = baselines("GA PSO BBO FPA GWO BA FA CS MFO GSA DE")
    claim("claim-aoa", {"AOA": ni.AOA(unbiased=False)} | others, "signed_rank")


def aft_claim():
    claim(
        "claim-aft",
        {"AFT": ni.AFT()} | baselines("MFO GWO CMAES ACO PSO GSA GA DE"),
        "rank_sum",
        10,
    )


def baselines_bias():
    """As `center_bias` measures it, from the runs that the claims have made."""
    rows = []
    for label, optimizer in BASELINES.items():
        if label != "CMAES":
            centred, moved = (
                [np.median(errors(optimizer, f, 30, moved=moved)) for f in SCALABLE if f != "F8"]
                for moved in (False, True)
            )
            rows.append([label, f"{gmean(moved) / gmean(centred):.2g}", f"{moved[0]:.1e}"])
    publish("baselines-bias", ["", "centre bias", "moved sphere, d = 30"], rows)


def options():
    rows = []
    for base, option in (
        (ni.ALO(), {"survivors": "ants"}),
        (ni.ALO(), {"walk": "levy"}),
        (ni.ALO(), {"start": "opposition"}),
        (ni.AOA(unbiased=False), {"start": "opposition"}),
        (ni.AFT(), {"start": "opposition"}),
    ):
        changed = type(base)(**base.get_params() | option)
        result = comparison({"base": base, "changed": changed}, 30, 1000, moved=True)
        before, after = gmean(np.median(result.values, axis=2))
        score = map(result.rank_sum()["verdict"].count, ("better", "tie", "worse"))
        ((name, value),) = option.items()
        label = f'`{type(base).__name__}({name}="{value}")`'
        rows.append([label, f"{after / before:.2g}", "-".join(map(str, score))])
    publish("options", ["", "error, over the default's", "score against the default"], rows)
