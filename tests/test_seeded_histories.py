"""A seed gives the history that is recorded for it, however the run is driven.

The recorded figures change only when an algorithm is meant to. `Auto` and CMA-ES are left out,
since their linear algebra rounds differently on each processor.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni

RECORDED = Path(__file__).with_name("seeded_histories.json")
BOX = [(-5, 5)] * 3
MIXED = {"a": (0, 1), "n": ni.Integer(1, 9), "c": ["x", "y", "z"]}


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


def design(x):
    cost = None if x["n"] == 4 else (x["a"] - 0.3) ** 2 + x["n"] + "xyz".index(x["c"])
    return {"cost": cost, "stress": 5 - x["n"] * x["a"]}


def plain(make):
    return make(BOX).fit(bowl)


def vectorised_without_points(make):
    return make(BOX, keep_points=False).fit(bowl, vectorized=True)


def constrained(make):
    opt = make(BOX, constraints=lambda x: x[0] + x[1], x0=[-1, 0, 0])
    return opt.fit(lambda x: ni.Outcome(bowl(x), [x[2]]))


def noisy(make):
    rng = np.random.default_rng(0)
    return make(BOX, noisy=True).fit(lambda x: bowl(x) + rng.normal())


def told_backwards(make):
    opt = make(BOX)
    opt.add([1, 2, 3], 5.0)
    while trials := opt.ask(5):
        for trial in reversed(trials):
            opt.tell(trial, None if trial.id % 7 == 3 else bowl(trial.x))
    return opt


def revised(make):
    opt = make(MIXED, direction={"cost": "minimize"}, limits={"stress": (None, 0)})
    opt.set_params(max_evals=24).fit(design).retract([2]).retry()
    opt.revise(space=MIXED | {"a": (0.2, 2)}).enqueue({"a": 1.5, "n": 5, "c": "x"})
    opt.set_params(max_evals=44).fit(design).revise(new_model=True)
    return opt.set_params(max_evals=60).fit(design)


WAYS = [plain, vectorised_without_points, constrained, noisy, told_backwards, revised]


def summary(way, name, storage=None):
    shared = {"max_evals": 60, "random_state": 0, "storage": storage}
    opt = way(lambda space, **params: ni.OPTIMIZERS[name](space, **shared, **params))
    values = np.nan_to_num(opt.history_["value"])
    return [values @ np.arange(1, len(values) + 1), opt.best_value_, opt.n_iter_]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["alo", "aft", "de", "pso"])
def test_the_history_is_the_recorded_one(way, name, tmp_path):
    recorded = json.loads(RECORDED.read_text(encoding="utf-8"))[way.__name__][name]
    for storage in (None, tmp_path / "run.db"):
        assert summary(way, name, storage) == pytest.approx(recorded, rel=1e-9)
