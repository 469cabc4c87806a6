"""Spaces and constraints that people really have: Auto finds, and every optimiser runs."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import nioptim as ni

SHARES = np.linspace(0.01, 0.09, 15)
RECIPE = np.arange(1, 9) / 36
RISING = np.array([1, 2, 5, 9, 10, 14, 20, 21, 27, 30])
ON_SPHERE = np.array([0.6, -0.48, 0.64])
INTEGERS = {f"n{i}": ni.Integer(0, 30) for i in range(10)}


def as_array(x):
    return np.array(list(x.values())) if isinstance(x, dict) else x


def total(low, high, dim):
    return LinearConstraint(np.ones(dim), low, high)


# The space, the constraint, a test of a point, the optimum, and a budget and error for Auto.
CASES = {
    "at most 1": (
        [(0, 1)] * 15,
        total(-np.inf, 1, 15),
        lambda x: x.sum() <= 1 + 1e-15,
        SHARES,
        600,
    ),
    "exactly 1": ([(0, 1)] * 8, total(1, 1, 8), lambda x: abs(x.sum() - 1) < 1e-9, RECIPE, 250),
    "nearly 1": (
        {f"s{i}": (0, 1) for i in range(8)},
        total(1 - 1e-6, 1 + 1e-6, 8),
        lambda x: abs(x.sum() - 1) <= 1e-6 + 1e-15,
        RECIPE,
        250,
    ),
    "slab": (
        [(-1, 1)] * 3,
        lambda x: abs(x[0] + x[1] - 0.12) - 1e-3,
        lambda x: abs(x[0] + x[1] - 0.12) <= 1e-3,
        ON_SPHERE,
        120,
    ),
    "sphere": (
        [(-2, 2)] * 3,
        NonlinearConstraint(lambda x: x @ x, 1 - 1e-6, 1 + 1e-6),
        lambda x: 1 - 1e-6 <= x @ x <= 1 + 1e-6,
        ON_SPHERE,
        120,
    ),
    "rising": (
        INTEGERS,
        LinearConstraint(np.diff(np.eye(10), axis=0), 1, np.inf),
        lambda x: (np.diff(x) > 0).all(),
        RISING,
        400,
    ),
    "rising, by a function": (
        INTEGERS,
        lambda x: 1 - np.diff(as_array(x)),
        lambda x: (np.diff(x) > 0).all(),
        RISING,
        300,
    ),
    "whole shares": (INTEGERS, total(139, 139, 10), lambda x: x.sum() == 139, RISING, 600),
}


def fit(make, case, budget, target=None):
    space, constraint, allowed, optimum, _ = CASES[case]

    def bowl(x):
        assert allowed(as_array(x))
        return np.sum((as_array(x) - optimum) ** 2)

    opt = make(space, constraints=constraint, max_evals=budget, target=target, random_state=0)
    return opt.fit(bowl)


@pytest.mark.parametrize("case", CASES)
def test_auto_finds_the_optimum_of_a_thin_region(case):
    assert fit(ni.Auto, case, CASES[case][-1], target=1e-9).best_value_ < 1e-8


@pytest.mark.parametrize(
    ("name", "case"),
    [
        *product(ni.OPTIMIZERS, ["nearly 1", "rising"]),
        # The run moves the points, so a region's shape is nothing to the algorithm.
        *product(["de", "cmaes", "aoa"], ["at most 1", "slab", "sphere"]),
    ],
)
def test_every_optimiser_stays_in_a_thin_region(name, case):
    opt = fit(partial(ni.AOA, unbiased=False) if name == "aoa" else ni.OPTIMIZERS[name], case, 12)
    assert (opt.n_evals_, opt.stop_reason_) == (12, "max_evals")


def test_an_optimum_on_a_linear_edge_is_met_exactly():
    opt = ni.Auto([(0, 1)] * 3, constraints=total(-np.inf, 1, 3), max_evals=40, random_state=0)
    assert opt.fit(lambda x: np.sum((x - [0.7, 0.5, 0.4]) ** 2)).best_value_ < 0.12 + 1e-8


@pytest.mark.parametrize("coupling", [0, 1])
def test_a_bowl_in_a_vast_box(coupling):
    def bowl(x):
        return (x[0] - 3) ** 2 + (x[1] - 7) ** 2 + coupling * (x[0] - 3) * (x[1] - 7)

    opt = ni.Auto([(-100, 1e10)] * 2, max_evals=2000, target=1e-6, random_state=0)
    assert opt.fit(bowl).stop_reason_ == "target"


@pytest.mark.parametrize("budget", [50, 200, 3000])
def test_the_search_looks_near_x0(budget):
    opt = ni.Auto([(-1e9, 1e9)] * 3, x0=[1, 2, 4], max_evals=budget, target=0.1, random_state=0)
    assert opt.fit(lambda x: np.log1p(np.linalg.norm(x - [1, 2, 3]))).best_value_ < 0.4


def test_a_pit_in_a_plain_is_found_as_often_as_at_random():
    def finds(cls, seed):
        corner = np.random.default_rng([1, seed]).uniform(0, 0.9, 2)
        opt = cls([(0, 1)] * 2, max_evals=100, target=0.5, random_state=seed)
        return opt.fit(lambda x: 1 - ((x > corner) & (x < corner + 0.1)).all()).best_value_ == 0

    found = [sum(finds(cls, seed) for seed in range(40)) for cls in (ni.Auto, ni.RandomSearch)]
    assert found[0] >= found[1] > 0


def test_under_noise_more_budget_gives_a_truly_better_point():
    def errors(budget, seed):
        rng = np.random.default_rng(seed)
        opt = ni.Auto([(-5, 5)] * 3, max_evals=budget, noisy=True, random_state=seed)
        opt.fit(lambda x: np.sum((x - 2) ** 2) + rng.standard_normal())
        true = np.sum((opt.best_x_ - 2) ** 2)
        assert abs(opt.best_value_ - true) < 4 * opt.best_standard_error_
        return true

    short, long = (np.mean([errors(budget, seed) for seed in range(2)]) for budget in (60, 300))
    assert long < min(short / 2, 0.05)


def test_any_optimiser_repeats_its_lucky_draws():
    rng = np.random.default_rng(0)
    opt = ni.DE([(-5, 5)] * 2, max_evals=1000, noisy=True, random_state=0)
    opt.fit(lambda x: x @ x + rng.standard_normal())
    assert opt.history_["value"].min() < -2 < -1 < opt.best_value_
    assert 0 < opt.best_standard_error_ < 0.5


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_better_mean_wins(direction, sign, tmp_path):
    opt = ni.ALO([(0, 9)], noisy=True, direction=direction, storage=tmp_path / "run.db")
    for x, values in ((1, [1, 9, 9]), (2, [4, 4, 4])):
        for value in values:
            opt.add([x], sign * value)
    for run in (opt, ni.load(opt.storage)):
        assert (run.best_x_.tolist(), run.best_value_) == ([2], sign * 4)
        assert run.best_standard_error_ == pytest.approx((np.var([1, 9, 9], ddof=1) / 2 / 3) ** 0.5)


def test_noisy_constraints_are_averaged_too():
    opt = ni.ALO([(0, 9)], noisy=True)
    for x, limits in ((1, [-1, 3]), (2, [1, -3])):
        for limit in limits:
            opt.add([x], ni.Outcome(x, [limit]))
    assert (opt.best_value_, opt.feasible_) == (2, True)
