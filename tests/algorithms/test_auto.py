"""Auto, in each of the regimes that the shared suite's small budgets do not reach."""

import heapq
from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import nioptim as ni
from nioptim.algorithms.models._surrogate import FIRST_SETTINGS, Surrogate
from nioptim.storage._codec import dump_state, load_state

get = ni.problems.get
RUGGED = get("ackley", 2, shift=0)
CHOICES = {
    "kind": ["a", "b", "c", "d"],
    "rate": ni.Real(1e-4, 1, log=True),
    "depth": ni.Integer(1, 12),
}


def tuning(x):
    return (np.log10(x["rate"]) + 2) ** 2 + abs(x["depth"] - 7) / 4 + (x["kind"] != "c")


REGIMES = {
    "tiny": (RUGGED.space, RUGGED, 40, ["Gaussian process"]),
    "choices": (CHOICES, tuning, 260, ["Gaussian process", "L-SHADE"]),
    "small": (RUGGED.space, RUGGED, 200, ["separable search", "guided CMA-ES"]),
    "separable": (
        [(-5, 5)] * 2,
        get("rastrigin", 2, shift=0),
        200,
        ["separable search", "guided CMA-ES"],
    ),
    "large": (
        RUGGED.space,
        RUGGED,
        2000,
        ["separable search", "L-BFGS", "CMA-ES", "L-SHADE", "guided CMA-ES"],
    ),
    "constrained": (
        get("three_bar_truss").space,
        get("three_bar_truss"),
        900,
        ["L-SHADE", "guided CMA-ES"],
    ),
}


@pytest.fixture(params=REGIMES)
def regime(request):
    space, function, budget, methods = REGIMES[request.param]
    return partial(ni.Auto, space, max_evals=budget, random_state=0), function, methods


def test_it_says_what_it_chose_and_its_state_can_be_stored(regime, assert_same_history):
    def through_storage(opt):
        opt._run.breeder.memory = load_state(dump_state(opt._run.breeder.memory))

    make, function, methods = regime
    opt = make().fit(function)
    assert list(opt.strategy_) == methods
    assert np.bincount(opt.history_["generation"])[:-1].min() >= 4
    assert_same_history(opt, make().fit(function, callback=through_storage))


@pytest.mark.parametrize("size", [4, 5, 16])
def test_population_size_fixes_every_generation(regime, size):
    make, function, _ = regime
    sizes = np.bincount(make(population_size=size).fit(function).history_["generation"])
    assert set(sizes[:-1]) == {size}


def test_late_lost_failed_and_added_results(regime):
    make, function, _ = regime
    opt, rng, running = make(), np.random.default_rng(0), []
    while (trials := opt.ask(8 - len(running))) or running:
        for trial in trials:
            heapq.heappush(running, (trial.id + rng.exponential(8), trial))
        if running:
            _, trial = heapq.heappop(running)
            if (luck := rng.random()) > 0.02:
                opt.tell(trial, function(trial.x) if luck > 0.1 else None)
            else:
                opt.add(trial.x, function(trial.x))
    assert opt.n_evals_ + len(opt.pending) == opt.max_evals
    assert (
        opt.best_value_
        < ni.RandomSearch(opt.space, max_evals=opt.max_evals // 4, random_state=0)
        .fit(function)
        .best_value_
    )


@pytest.mark.parametrize("budget", [150, 2400])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: 0.0,
        lambda x: 1e306 * x[0] * x[1],
        lambda x: 1e-300 * (x @ x),
        lambda x: x.sum(),
        lambda x: x @ x if x[0] > 1 else None,
    ],
)
def test_awkward_values_in_longer_runs(function, budget):
    opt = ni.Auto([(-5, 5)] * 2, max_evals=budget, random_state=0).fit(function)
    assert opt.best_value_ == np.nanmin(opt.history_["value"])


@pytest.mark.parametrize(
    ("problem", "budget", "error"),
    [
        (get("sphere", 1, shift=0), 60, 1e-8),
        (get("schwefel_1_2", 5, shift=0), 120, 1e-4),
        (get("rastrigin", 10, shift=0), 1500, 1e-6),
        (get("rosenbrock", 10, shift=0), 10_000, 1e-8),
        (get("sphere", 1000, shift=0), 12_000, 1e-3),
        (get("welded_beam"), 400, 1e-4),
        (get("speed_reducer"), 400, 1e-2),
    ],
    ids=str,
)
def test_it_solves(problem, budget, error):
    opt = ni.Auto(max_evals=budget, random_state=0).fit(problem)
    assert opt.feasible_
    assert opt.best_value_ - problem.best_known < error


def test_choices():
    best = ni.Auto(CHOICES, max_evals=48, random_state=0).fit(tuning).best_x_
    assert (best["kind"], best["depth"]) == ("c", 7)


def test_noise():
    rng = np.random.default_rng(0)
    opt = ni.Auto([(-5, 5)] * 3, max_evals=3000, noisy=True, random_state=0)
    opt.fit(lambda x: np.sum((x - 2) ** 2) + 0.1 * rng.standard_normal())
    assert np.abs(opt.best_x_ - 2).max() < 0.4
    assert not {"L-BFGS", "separable search"} & opt.strategy_.keys()


def test_the_surrogates_derivatives(make_context):
    points = np.random.default_rng(0).standard_normal((30, 3))
    costs, limits = 1j * np.sin(points).sum(axis=1), np.cos(points[:, :2])
    model = Surrogate(points, costs, limits, np.array(FIRST_SETTINGS), make_context(4, 3))
    at = np.array([0.2, -0.1, 0.3])
    np.testing.assert_allclose(
        model.gradients(at), approx_fprime(at, lambda x: model.predict(x[None])[0], 1e-6), atol=1e-4
    )
    np.testing.assert_allclose(
        model.hessian(),
        approx_fprime(np.zeros(3), lambda x: model.gradients(x)[0], 1e-6),
        atol=1e-4,
    )
