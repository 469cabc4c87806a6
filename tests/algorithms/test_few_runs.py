"""Auto with a slow simulator's budget, and with what such simulators do."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import nioptim as ni

SQUARE = [(0, 1)] * 2


def beam(x):
    return {"area": x[0] * x[1], "stress": 3e8 / (x[0] * x[1] ** 2)}


def study(space, objective, limits, **params):
    return ni.Auto(space, direction={objective: "minimize"}, limits=limits, **params)


def points(opt):
    return np.column_stack([opt.history_[f"x{i}"] for i in range(len(opt.space))])


@pytest.mark.parametrize(("seed", "size"), [*((seed, None) for seed in range(3)), (0, 4)])
def test_a_beam_in_thirty_runs(seed, size):
    opt = study([(0.1, 5), (0.1, 2)], "area", {"stress": (None, 2.15e8)}, population_size=size)
    opt.set_params(max_evals=30, target=1.001 * 3 / 2.15 / 2, random_state=seed).fit(beam)
    assert opt.stop_reason_ == "target"
    assert np.bincount(opt.history_["generation"]).max() == (size or 1)


def test_a_kink_in_a_limit_costs_little():
    def sag(x):
        return {"mass": x[0] * x[1], "sag": max(1 / (x[0] * x[1] ** 3), 2 / (x[1] * x[0] ** 3))}

    opt = study([(0.3, 5)] * 2, "mass", {"sag": (None, 0.5)}, max_evals=48, random_state=0)
    assert opt.set_params(target=1.01 * 8**0.25).fit(sag).stop_reason_ == "target"


def test_no_run_is_spent_where_the_outputs_cannot_change():
    def glide(x):
        lift = round(0.1 * x["camber"] + 0.11 * x["alpha"], 4)
        drag = round(0.006 + 1e-4 * (x["camber"] - 3) ** 2 + 2e-4 * (x["alpha"] - 3) ** 2, 5)
        return {"lift": lift, "drag": drag, "glide": -lift / drag}

    space = {"camber": ni.Integer(1, 8), "alpha": (0, 10)}
    opt = study(space, "glide", {"lift": (0.8, None)}, max_evals=60, random_state=0)
    with ThreadPoolExecutor(1) as pool:
        history = opt.fit(glide, executor=pool).history_
    assert len(set(zip(history["lift"], history["drag"]))) >= 58


def test_under_noise_the_error_falls_as_the_budget_grows():
    rng, best, errors = np.random.default_rng(0), np.array([1, -2, 0.5, 2]), []
    opt = ni.Auto([(-5, 5)] * 4, noisy=True, population_size=12, random_state=0)
    for budget in (100, 800):
        opt.set_params(max_evals=budget).fit(lambda x: np.sum((x - best) ** 2) + rng.normal(0, 10))
        errors.append(np.sum((opt.best_x_ - best) ** 2))
    assert errors[1] < min(errors[0], 0.05)


def test_a_rugged_objective_beside_a_smooth_one():
    def both(x):
        rugged = 10 + (x + 1) ** 2 - 10 * np.cos(2 * np.pi * (x + 1))
        return np.column_stack([np.sum((x - 2) ** 2, axis=1), rugged.sum(axis=1)])

    short, long, peer = (
        cls([(-5, 5)] * 4, direction=["minimize"] * 2, max_evals=budget, random_state=0)
        .fit(both, vectorized=True)
        .hypervolume([40, 20])
        for cls, budget in ((ni.Auto, 40), (ni.Auto, 5000), (ni.NSGA2, 5000))
    )
    assert long >= max(short, peer)


def test_a_limit_that_rules_a_design_out_steers_the_search():
    def staged(x):
        gap = np.linalg.norm(x - 0.7)
        return {"c": gap, "f": np.nan if gap > 0.3 else x.sum()}

    opt = study([(0, 1)] * 4, "f", {"c": (None, 0.3)}, max_evals=40, random_state=0).fit(staged)
    assert np.sum(opt.history_["status"] == "ok") >= 12
    assert opt.best_value_ == pytest.approx(2.2, abs=0.01)


@pytest.mark.filterwarnings("ignore:Outliers")
def test_a_penalty_is_about_as_good_as_nan():
    def run(failure):
        def both(x):
            first, second = np.sum((x - 0.2) ** 2), np.sum((x - 0.8) ** 2)
            return [first, failure] if x[0] < 0.3 else [first, second]

        return ni.Auto(SQUARE, direction=["minimize"] * 2, max_evals=32, random_state=0).fit(both)

    honest = run(np.nan)
    for made_up in map(run, (1e3, 1e10)):
        assert np.sum(points(made_up)[:, 0] < 0.3) <= np.sum(points(honest)[:, 0] < 0.3) + 3
        assert made_up.hypervolume([1, 1]) > 0.98 * honest.hypervolume([1, 1])
        np.testing.assert_allclose(made_up.best_x_, honest.best_x_, atol=0.1)


def test_a_dozen_runs_follow_a_limit_that_has_moved():
    def parts(x):
        return {"mass": x @ [1, 2, 3, 4], "stress": 1e8 * np.sum(1 / x)}

    first = study([(0.5, 9)] * 4, "mass", {"stress": (None, 2e8)}, max_evals=48, random_state=0)
    first.fit(parts)
    for limit in (1.5e8, 3e8):
        opt = deepcopy(first).revise(limits={"stress": (None, limit)})
        assert opt.set_params(max_evals=60).fit(parts).feasible_
        least = np.sqrt([1, 2, 3, 4]).sum() ** 2 * 1e8 / limit
        assert opt.best_value_ == pytest.approx(least, 1e-3)


def test_a_longer_run_begins_as_a_shorter_one():
    problem = ni.problems.get("rastrigin", 2, shift=0)
    short, long = (
        ni.Auto(max_evals=n, random_state=0).fit(problem, callback=lambda o: o.n_evals_ >= 49)
        for n in (49, 180)
    )
    np.testing.assert_array_equal(short.history_["value"], long.history_["value"][:49])


def test_other_basins_are_searched():
    def two_wells(x):
        return min(np.sum((x - 0.4) ** 2), 8 * np.sum((x - [0.9, 0.1]) ** 2) - 0.1)

    opt = ni.Auto(SQUARE, x0=[0.4, 0.41], max_evals=100, target=-0.0999, random_state=0)
    assert opt.fit(two_wells).stop_reason_ == "target"


def test_under_an_executor_each_trial_uses_all_that_is_told():
    opt = ni.Auto(SQUARE, max_evals=14, random_state=0)
    with ThreadPoolExecutor(1) as pool:
        opt.fit(lambda x: np.sum((x - 0.3) ** 2), executor=pool)
    assert np.bincount(opt.history_["generation"]).tolist() == [1] * 14


def test_trials_that_are_running_are_allowed_for():
    opt = ni.Auto(SQUARE, population_size=1, max_evals=40, random_state=0)
    for _ in range(8):
        (trial,) = opt.ask()
        opt.tell(trial, np.sin(9 * trial.x).sum())
    assert pdist([trial.x for trial in opt.ask(6)]).min() > 1e-3


def test_only_auto_goes_one_at_a_time():
    with pytest.raises(ValueError, match="For one point at a time, use Auto"):
        ni.ALO(SQUARE, population_size=1).ask()
