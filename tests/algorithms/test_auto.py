"""Auto, in each of the regimes that the shared suite's small budgets do not reach."""

import heapq
import zlib
from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import nioptim as ni
from nioptim.algorithms.auto import _plan
from nioptim.storage._codec import dump_state, load_state

get = ni.problems.get
RUGGED = get("ackley", 2, shift=0)
CHOICES = {
    "kind": ["a", "b", "c", "d"],
    "rate": ni.Real(1e-4, 1, log=True),
    "depth": ni.Integer(1, 12),
}


def printed(value, digits=5):
    return float(f"{value:.{digits}g}")


def fate(x):
    """Return a number from 0 to 1 that is always the same for one point."""
    return zlib.crc32(np.asarray(x).tobytes()) / 2**32


def valley(x):
    """A narrow one that lies along no variable, with the least value 10."""
    return 10 + np.sum(np.logspace(0, 3, len(x)) * np.cumsum(np.asarray(x) - 1) ** 2)


def tuning(x):
    return (np.log10(x["rate"]) + 2) ** 2 + abs(x["depth"] - 7) / 4 + (x["kind"] != "c")


BAYESIAN, SURVEY, DESCENT = "Gaussian process", "survey", "gradient descent"
TRUSS = get("three_bar_truss")
COARSE = CHOICES | {"rate": np.logspace(-4, 0, 13)}
REGIMES = {
    "choices": (
        CHOICES,
        tuning,
        80,
        [BAYESIAN, SURVEY, "separable search", "CMA-ES"],
    ),
    "coarse": (COARSE, tuning, 70, [BAYESIAN, "L-SHADE"]),
    "small": (RUGGED.space, RUGGED, 90, [BAYESIAN, SURVEY, "CMA-ES"]),
    "separable": (
        [(-5, 5)] * 2,
        lambda x: np.abs(x - 1).sum(),
        100,
        [BAYESIAN, SURVEY, "separable search", "CMA-ES"],
    ),
    "large": (RUGGED.space, RUGGED, 2400, [SURVEY, DESCENT, "CMA-ES", "L-SHADE", BAYESIAN]),
    "constrained": (TRUSS.space, TRUSS, 2000, ["L-SHADE", BAYESIAN]),
}


@pytest.fixture
def short_opening(monkeypatch):
    """Reach the later methods in few evaluations."""
    for name in ("RESTARTING", "COARSE_OPENING", "SURVEY_AFTER", "OPENING", "FINISH"):
        monkeypatch.setattr(_plan, name, 12)
    for name in ("LONG_OPENING", "SHORT_OPENING", "FINISH_EACH"):
        monkeypatch.setattr(_plan, name, 0)


@pytest.fixture(params=REGIMES)
def regime(request, short_opening):
    space, function, budget, methods = REGIMES[request.param]
    return partial(ni.Auto, space, max_evals=budget, random_state=0), function, methods


def test_it_says_what_it_chose_and_its_state_can_be_stored(regime, assert_same_history):
    def through_storage(opt):
        opt._run.proposer.memory = load_state(dump_state(opt._run.proposer.memory))

    make, function, methods = regime
    opt = make().fit(function)
    assert list(opt.strategy_) == ["initial design", *methods]
    assert_same_history(opt, make().fit(function, callback=through_storage))


@pytest.mark.parametrize(
    ("regime", "size"),
    [("choices", 5), ("coarse", 16), ("separable", 1), ("large", 5), ("constrained", 16)],
    indirect=["regime"],
)
def test_population_size_fixes_every_generation(regime, size):
    make, function, _ = regime
    sizes = np.bincount(make(population_size=size).fit(function).history_["generation"])
    assert set(sizes[:-1]) == {size}


@pytest.mark.parametrize("regime", [name for name in REGIMES if name != "small"], indirect=True)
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


@pytest.mark.parametrize(
    ("function", "budget"),
    [
        (lambda x: 0.0, 2400),
        (lambda x: 0.0, 60),
        (lambda x: 1e306 * x[0] * x[1], 2400),
        (lambda x: 1e306 * x[0] * x[1], 60),
        (lambda x: 1e-300 * (x @ x), 60),
        (lambda x: x.sum(), 60),
        (lambda x: x @ x if x[0] > 1 else None, 2400),
    ],
)
def test_awkward_values_in_longer_runs(function, budget, short_opening):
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
        (get("welded_beam"), 80, 1e-4),
        (get("speed_reducer"), 80, 1e-2),
    ],
    ids=str,
)
def test_it_solves(problem, budget, error):
    opt = ni.Auto(max_evals=budget, target=problem.best_known + error, random_state=0).fit(problem)
    assert opt.feasible_
    assert opt.best_value_ - problem.best_known < error


def test_descent_goes_on_when_the_budget_is_raised_in_mid_step():
    opt = ni.Auto([(-5, 5)] * 70, max_evals=101, random_state=0, warm_start=True).fit(valley)
    before = opt.best_value_
    assert opt.set_params(max_evals=300).fit(valley).best_value_ < before / 2


def test_choices():
    best = ni.Auto(CHOICES, max_evals=48, target=0.01, random_state=0).fit(tuning).best_x_
    assert (best["kind"], best["depth"]) == ("c", 7)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda value, x: printed(value),
        lambda value, x: float(f"{value:.3f}"),
        lambda value, x: value * (1 + 2e-3 * (fate(x) - 0.5)),
        lambda value, x: None if fate(x) < 0.15 else value,
        lambda value, x: None if x.sum() > 5.5 else value,
    ],
    ids=["digits", "decimals", "jitter", "scattered crashes", "a cliff"],
)
@pytest.mark.parametrize(
    ("function", "budget"), [(valley, 250), (lambda x: 10 + get("rastrigin", 5)(x - 1), 9000)]
)
def test_what_simulators_do_to_a_value(spoil, function, budget):
    opt = ni.Auto([(-5, 5)] * 5, max_evals=budget, target=10.02, random_state=0)
    assert function(opt.fit(lambda x: spoil(function(x), x)).best_x_) < 10.05


def test_choices_that_add_a_toll_leave_the_model_at_work():
    tolls = {"a": 3, "b": 0.1, "c": 0, "d": 20}
    space = dict.fromkeys("wxyz", (-5, 5)) | {"p": list(tolls), "q": list(tolls)}
    opt = ni.Auto(space, max_evals=200, target=10 + 1e-4, random_state=0)
    opt.fit(lambda x: valley([x[name] for name in "wxyz"]) + tolls[x["p"]] + tolls[x["q"]])
    assert opt.best_value_ < 10 + 1e-4


def test_a_choice_that_moves_the_optimum_is_tuned_in_its_turn():
    def f(x):
        centre, floor = {"wide": (-2, 1), "narrow": (3, 0)}[x["kind"]]
        return floor + (1 if floor else 50) * ((x["a"] - centre) ** 2 + (x["b"] - x["a"]) ** 2)

    space = {"a": (-5, 5), "b": (-5, 5), "kind": ["wide", "narrow"]}
    assert ni.Auto(space, max_evals=400, target=0.01, random_state=0).fit(f).best_value_ < 0.01


@pytest.mark.parametrize("digits", [17, 6])
def test_it_follows_a_curved_equality(digits):
    def f(x):
        radius = printed(x @ x, digits)
        return ni.Outcome(printed(x @ np.arange(1, 7), digits), [radius - 1.0001, 0.9999 - radius])

    opt = ni.Auto([(-3, 5)] * 6, max_evals=100, target=-9.538, random_state=0).fit(f)
    assert opt.feasible_
    assert opt.best_value_ == pytest.approx(-(91**0.5), rel=2e-4)


@pytest.mark.parametrize("size", [4, 16])
def test_no_generation_is_a_cluster(size):
    opt = ni.Auto([(-5, 5)] * 2, max_evals=80, population_size=size, random_state=0)
    history = opt.fit(lambda x: printed(valley(x))).history_
    points = np.column_stack([history["x0"], history["x1"]])
    assert all(pdist(points[history["generation"] == g]).max() > 1e-2 for g in range(opt.n_iter_))


def limited_mass(x, spoil=lambda stress, x: stress):
    """Least at 1 everywhere, where it is 5."""
    return ni.Outcome(x.sum(), [spoil((1 / x).sum(), x) / 5 - 1])


def jittered(number, x):
    return number * (1 + 1e-4 * (2 * fate(x) - 1))


@pytest.mark.parametrize("spoil", [jittered, lambda stress, x: printed(stress)])
def test_a_blurred_constraint_beside_an_exact_value(spoil):
    opt = ni.Auto([(0.2, 7)] * 5, max_evals=80, target=5.01, random_state=0)
    opt.fit(lambda x: limited_mass(x, spoil))
    assert opt.feasible_
    assert opt.best_value_ == pytest.approx(5, rel=2e-3)


def test_a_constraint_that_is_only_pass_or_fail():
    opt = ni.Auto([(0.2, 7)] * 3, max_evals=100, target=2.2, random_state=0)
    opt.fit(lambda x: ni.Outcome(x.sum(), [float((1 / x).sum() > 5)]))
    assert opt.stop_reason_ == "target"  # the least is 1.8


def test_a_cheap_constraints_edge_is_followed():
    opt = ni.Auto([(-3, 5)] * 3, constraints=lambda x: x @ x - 4, max_evals=24, random_state=0)
    assert opt.fit(lambda x: x @ [1, 2, 2]).best_value_ == pytest.approx(-6, abs=1e-4)


def test_a_variable_that_only_some_points_have():
    space = {"n": ni.Integer(0, 12), "gap": ni.Real(0, 1, when={"n": [6, 7, 8]})}
    opt = ni.Auto(space, max_evals=60, target=1e-4, random_state=0)
    opt.fit(lambda x: abs(x["n"] - 7) + (x.get("gap", 1) - 0.3) ** 2)
    assert opt.stop_reason_ == "target"


def test_cmaes_is_guided_down_a_valley(short_opening):
    opt = ni.Auto([(-5, 5)] * 4, max_evals=240, target=10 + 1e-4, random_state=0)
    assert opt.fit(lambda x: valley(x + 0.02 * x**2)).stop_reason_ == "target"
    assert opt.strategy_["CMA-ES"] > 8


@pytest.mark.parametrize(
    ("budget", "extra"), [(60, ni.Categorical), (60, ni.Real), (3000, ni.Categorical)]
)
def test_a_variable_that_the_best_point_lacks(budget, extra, short_opening):
    arguments = (["p", "q"],) if extra is ni.Categorical else (0, 1)
    space = {"kind": ["a", "b", "c"], "x": (0, 1), "y": extra(*arguments, when={"kind": ["b"]})}
    opt = ni.Auto(space, max_evals=budget, random_state=1)
    opt.fit(lambda x: (x["x"] - 0.3) ** 2 + (x["kind"] != "a") + 0.1 * (x.get("y") == "p"))
    assert opt.best_value_ < 1e-6


def test_every_result_has_a_penalty_in_some_objective():
    opt = ni.Auto([(-1, 1)] * 2, direction=["minimize"] * 2, max_evals=16, random_state=0)
    assert opt.fit(lambda x: [1e10, x @ x] if x[0] > 0 else [x @ x, 1e10]).n_evals_ == 16
