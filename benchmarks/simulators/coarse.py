"""Auto on a fine model after 100 runs of a coarse one, against a fresh start.

`solvers` needs OpenFOAM and CalculiX.
"""

import shutil
import tempfile
import warnings
import zlib
from functools import cache, partial
from pathlib import Path

import mf2
import numpy as np
from sklearn.base import clone

import nioptim as ni
from benchmarks.common import in_parallel, kept, publish, repeats, run_parts
from benchmarks.simulators.few_runs import TARGETS, _reference
from benchmarks.simulators.models import UNSEEN, Model, box, value_at

COARSE, FEW, MANY = 100, 15, 50
SHIFT, ERROR = 0.04, 0.05  # of each range; of each output
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MESHES = {"fairing": ("cells = 10", "cells = 20"), "cantilever": ('= "coarse"', '= "fine"')}
# All of mf2's pairs (van Rijn and Schmitt, 2020) that have three variables or more.
PAIRS = {
    pair.name: pair
    for pair in (
        *(mf2.borehole, mf2.hartmann6, mf2.park91a, mf2.park91b),
        *(mf2.adjustable.hartmann3(0.3), mf2.adjustable.trid(0.7)),
    )
}


def after_coarse(opt, coarse, fine, count):
    """Return the optimiser after COARSE runs of one model and `count` of the other."""
    opt.set_params(max_evals=COARSE).fit(coarse)
    return opt.revise(new_model=True).set_params(max_evals=COARSE + count).fit(fine)


def best_of(opt, count):
    """Return the best feasible value among the first `count` trials of the latest model."""
    history = opt.history_
    rows = ~np.isin(history["id"], opt.outside_)
    values = np.where(history["violation"] == 0, history["value"], np.inf)[rows]
    return np.nan_to_num(values[:count], nan=np.inf, posinf=np.inf).min()


def paired(name, level="high"):
    pair = PAIRS[name]
    return Model("mf2", lambda *x: pair[level](np.array([x]))[0], box(*pair.bounds.T))


@cache
def reference(name):
    """Return the best value, and the gap that 32 random points leave."""
    if name in UNSEEN:
        return _reference(name)
    pair, rng = PAIRS[name], np.random.default_rng(0)
    best, points = pair.high(pair.x_opt)[0], rng.uniform(*pair.bounds, (99 * 32, pair.ndim))
    return best, np.median(pair.high(points).reshape(99, 32).min(axis=1)) - best


def moved(model, x, move):
    """Return the point with its real variables moved, in the unit cube."""
    cube = np.full(len(x), 0.5)
    for index, (variable, value) in enumerate(zip(model.variables, x)):
        if isinstance(variable, ni.Real):
            ends = [variable.low, variable.high, value]
            low, high, value = np.log(ends) if variable.log else ends
            cube[index] = (value - low) / (high - low)
    triples = zip(model.variables, x, move(cube).clip(0, 1))
    return [value_at(v, u) if isinstance(v, ni.Real) else old for v, old, u in triples], cube


def biased(name, model, rng):
    """Return a form whose variables are shifted, and whose outputs are scaled, offset and bent."""
    if name in PAIRS:
        return paired(name, "low").run
    dim, width = len(model.variables), 1 + len(model.limits)
    shifts, offsets = SHIFT * rng.uniform(-1, 1, dim), rng.uniform(-1, 1, width)
    waves = 3 * rng.normal(size=(width, dim)) / dim**0.5

    def run(x):
        x, cube = moved(model, x, lambda u: u + shifts * np.sin(np.pi * u))
        value, margins = model.run(x)
        errors = ERROR * (offsets + np.sin(waves @ (cube - 0.5)))
        bend = errors[0] * reference(name)[1]
        return value + 2 * (ERROR * offsets[0] * value + bend), margins + errors[1:] / 2

    return run


def unrelated(model, rng):
    """Return a form whose variables are shuffled and reversed."""
    order = rng.permutation(len(model.variables))
    return lambda x: model.run(moved(model, x, lambda u: 1 - u[order])[0])


def scores(name, seed):
    model = UNSEEN[name] if name in UNSEEN else paired(name)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])

    def objective(run, x):
        return ni.Outcome(*run(list(x.values())))

    fine, opt = partial(objective, model.run), ni.Auto(model.space, random_state=seed)
    forms = biased(name, model, rng), unrelated(model, rng)
    with warnings.catch_warnings(action="ignore"):
        runs = [clone(opt).set_params(max_evals=MANY).fit(fine)]
        runs += [after_coarse(clone(opt), partial(objective, f), fine, MANY) for f in forms]
    # Auto's first trials are the same whatever its budget, so one run serves both.
    gaps = np.array([[best_of(run, n) for n in (FEW, MANY)] for run in runs]) - reference(name)[0]
    return (gaps[..., None] <= reference(name)[1] * TARGETS).mean(axis=-1)


def functions():
    seeds, rows = repeats(range(3)), []
    for label, names in (("the few-runs problems, biased by us", UNSEEN), ("mf2's pairs", PAIRS)):
        found = np.reshape(
            in_parallel(scores, [(name, seed) for name in names for seed in seeds]),
            (len(names), len(seeds), 3, 2),
        )
        for name, table in zip(names, found.mean(axis=1)):
            print(f"{name:28}", *(f"{score:.2f}" for score in table.ravel()))
        cells = [" / ".join(f"{s:.2f}" for s in pair) for pair in found.mean(axis=(0, 1))]
        lead = found[..., 1, 0].mean(axis=1) - found[..., 0, 1].mean(axis=1)
        loss = found[..., 2, 1] - found[..., 0, 1]
        rows.append(
            [
                f"{label} ({len(names)})",
                *cells,
                f"{np.sum(lead > 0.05)}-{np.sum(abs(lead) <= 0.05)}-{np.sum(lead < -0.05)}",
                f"{loss.mean():+.2f} ± {loss.std(ddof=1) / loss.size**0.5:.2f}",
            ]
        )
    header = ["problems", "fresh", "after a biased model", "after an unrelated one"]
    publish("coarse", [*header, "biased 15 against fresh 50", "unrelated less fresh, at 50"], rows)


@kept
def on_meshes(name, seed):
    """Return the best values: fresh after FEW and MANY fine runs, and after the coarse mesh."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        study = Path(shutil.copytree(EXAMPLES / name, Path(folder, name)), "study.toml")
        opt, coarse = ni.load_study(study)
        study.write_text(study.read_text().replace(*MESHES[name], 1))
        fine = ni.load_study(study)[1]
        opt = clone(opt).set_params(storage=None, n_jobs=1, random_state=seed)
        fresh = clone(opt).set_params(max_evals=MANY).fit(fine)
        guided = after_coarse(opt, coarse, fine, FEW)
    return best_of(fresh, FEW), best_of(fresh, MANY), best_of(guided, FEW)


def solvers():
    rows = []
    for name in reversed(MESHES):
        found = np.array(in_parallel(on_meshes, [(name, seed) for seed in repeats(range(3))]))
        print(name, found, flush=True)
        excess = 100 * (found / found.min() - 1)
        rows.append([name, *(", ".join(f"{e:.3f}" for e in column) for column in excess.T)])
    publish("coarse-solvers", ["study", "15 fine", "50 fine", "100 coarse, 15 fine"], rows)


if __name__ == "__main__":
    run_parts(functions, solvers)
