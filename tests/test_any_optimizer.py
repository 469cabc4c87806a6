"""What must hold for every optimiser, the manual's example and a screened one included.

A case runs on each of them if it reaches an algorithm's hooks or state in a way of its own. Those
marked `only` are about code that they all share.
"""

import pickle
import re
import sys
import time
import types
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import cycle, islice
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import estimator_checks

import nioptim as ni
from nioptim.run.proposals import _proposer

BOX = [(-5, 5)] * 3
BUDGET = 48
COLUMNS = ["x0", "x1", "x2"]
OPTIMUM = np.array([1.0, -2.0, 3.0])
MIXED = {"a": ni.Real(1e-3, 10, log=True), "b": ni.Integer(0, 9), "c": ["x", "y", None]}


def documented_example():
    text = (Path(__file__).parents[1] / "docs" / "own-algorithm.md").read_text(encoding="utf-8")
    module = sys.modules["documented"] = types.ModuleType("documented")
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], vars(module))
    return module.Climbers


MAKERS = {
    "documented": documented_example(),
    "screened": partial(ni.Screened, optimizer=ni.ALO(), n_candidates=4),
}
for key, cls in ni.OPTIMIZERS.items():
    if "unbiased" in cls().get_params():
        MAKERS |= {
            key: partial(cls, unbiased=False),
            f"{key}-unbiased": partial(cls, unbiased=True),
        }
    else:
        MAKERS[key] = cls
MAKERS["de-classic"] = partial(ni.DE, variant="classic")


def only(*names):
    return pytest.mark.parametrize("name", names)


def build(name, space=BOX, **params):
    return MAKERS[name](space, **{"max_evals": BUDGET, "random_state": 0, **params})


@cache
def plain_run(name):
    return build(name).fit(sphere)


@pytest.fixture(params=MAKERS)
def name(request):
    return request.param


@pytest.fixture
def make(name):
    return partial(build, name)


@pytest.fixture
def reference(name):
    """A finished run on the sphere. Tests share it, so they only read it."""
    return plain_run(name)


def sphere(x):
    return np.sum((x - OPTIMUM) ** 2, axis=-1)


def mixed(x):
    return np.log(x["a"]) ** 2 + (x["b"] - 3) ** 2 + (x["c"] != "y")


class Spy:
    def __init__(self, function=sphere):
        self.function, self.seen = function, []

    def __call__(self, x):
        self.seen.append(x.copy())
        return self.function(x)


def points(trials):
    return np.array([trial.x for trial in trials])


def drive(opt, function=sphere, n=None):
    while not opt.done:
        for trial in opt.pending or opt.ask(n):
            opt.tell(trial, function(trial.x))
    return opt


@pytest.mark.parametrize("budget", [5, 20, 47])
def test_budget_is_exact(make, budget):
    spy = Spy()
    opt = make(population_size=20, max_evals=budget).fit(spy)
    assert len(spy.seen) == opt.n_evals_ == budget
    assert opt.stop_reason_ == "max_evals"
    assert opt.ask() == []


@only("auto", "de")
def test_order_of_tells_changes_nothing(make):
    together, shuffled = make(), make()
    for _ in range(5):
        first, second = together.ask(), shuffled.ask()
        np.testing.assert_array_equal(points(first), points(second))
        together.tell(first, np.round(sphere(points(first))))  # rounding makes ties
        for index in np.random.default_rng(0).permutation(len(second)):
            shuffled.tell(second[index].id, np.round(sphere(second[index].x)))
    np.testing.assert_array_equal(together.best_x_, shuffled.best_x_)


def test_one_seed_gives_one_history_through_a_pickle(make, reference, assert_same_history):
    opt = make()
    for _ in range(37):
        (trial,) = opt.ask(1)
        opt.tell(trial, sphere(trial.x))
    opt.ask(1)
    assert not hasattr(clone(opt), "best_x_")
    assert_same_history(reference, drive(pickle.loads(pickle.dumps(opt))))


def test_all_chance_comes_from_the_seed(make, reference):
    before = pickle.dumps(np.random.get_state())
    assert make(random_state=1).fit(sphere).best_value_ != reference.best_value_
    make(random_state=None, max_evals=12).fit(sphere)
    assert pickle.dumps(np.random.get_state()) == before


@only("de", "alo")
def test_every_way_of_evaluating_gives_one_history(make, reference, assert_same_history):
    assert_same_history(reference, make().fit(sphere, vectorized=True))
    assert_same_history(reference, drive(make()))
    assert_same_history(reference, drive(make(), n=1))


@only("auto", "de")
def test_n_jobs_changes_nothing_for_one_size_of_generation(make, assert_same_history):
    make = partial(make, population_size=4)
    with joblib.parallel_config("threading"):
        assert_same_history(make().fit(sphere), make(n_jobs=3).fit(sphere))


@pytest.mark.parametrize(
    ("name", "space", "function"),
    [
        *((name, MIXED, mixed) for name in MAKERS),
        *((name, BOX, sphere) for name in ("auto", "screened", "de", "cmaes")),
    ],
)
def test_resuming_from_a_file_changes_nothing(name, space, function, tmp_path, assert_same_history):
    make = partial(build, name, max_evals=BUDGET if space is BOX else 24)
    trials = make(space, storage=tmp_path / "run.db").ask()
    while trials:
        opt = make(space, storage=tmp_path / "run.db")
        opt.tell(trials, [function(trial.x) for trial in trials])
        trials = opt.ask()
    expected = plain_run(name) if space is BOX else make(space).fit(function)
    assert_same_history(expected, ni.load(tmp_path / "run.db"))


@only("de", "alo")
def test_a_file_may_be_reopened_for_every_call(make, reference, tmp_path, assert_same_history):
    stored = partial(make, storage=tmp_path / "run.db")
    while not stored().done:
        trials = stored().ask()
        stored().tell(trials, sphere(points(trials)))
    assert_same_history(reference, ni.load(tmp_path / "run.db"))


def test_asking_ahead_and_a_lost_trial(make):
    opt = make(population_size=10, max_evals=400)
    _lost, *early = opt.ask(30)
    opt.tell(early, sphere(points(early)))
    before = opt.best_value_
    while trials := opt.ask():
        assert (np.abs(points(trials)) <= 5).all()
        opt.tell(trials, sphere(points(trials)))
    assert opt.best_value_ < before
    assert (opt.n_evals_, [trial.id for trial in opt.pending], opt.done) == (399, [0], False)


@only("auto", "screened", "de", "cmaes")
def test_executor(make):
    with ThreadPoolExecutor(5) as pool:
        opt = make().fit(sphere, executor=pool)
    assert opt.history_["id"].tolist() == list(range(BUDGET))


@only("de")
def test_bad_tells_change_nothing(make):
    opt = make()
    first, second, third = opt.ask(3)
    opt.tell(first, 1.0)
    opt.tell(first, 1.0)
    for trial, value, error, message in [
        ([second, first], [0.0, 2.0], ValueError, "already told 1.0"),
        ([second, second], [0.0, 2.0], ValueError, "contradicts"),
        ([second, 999], [0.0, 0.0], ValueError, "Unknown trial id 999"),
        (3, 0.0, ValueError, "Unknown trial id 3"),
        ([second, third], [0.0], ValueError, "Expected 2 values"),
        ([second, third], [0.0, "0.5"], TypeError, "'0.5'"),
        (second, ni.Outcome(0.0, [True]), TypeError, "a - b"),
    ]:
        with pytest.raises(error, match=message):
            opt.tell(trial, value)
    assert (opt.n_evals_, opt.best_value_, opt.pending) == (1, 1.0, [second, third])


@pytest.mark.parametrize("told_before", [0, 24])
def test_added_point_is_used(make, told_before, reference):
    helped, alone = make(warm_start=True), reference
    for _ in range(told_before):
        (trial,) = helped.ask(1)
        helped.tell(trial, sphere(trial.x))
    helped.add(OPTIMUM, -1.0)
    helped.fit(sphere)
    assert (helped.best_value_, helped.n_evals_) == (-1, BUDGET)
    np.testing.assert_array_equal(helped.best_x_, OPTIMUM)
    if not isinstance(helped, ni.RandomSearch):
        assert not np.array_equal(helped.history_["value"][-30:], alone.history_["value"][-30:])


def test_nan_on_half_the_box(make):
    spy = Spy(lambda x: sphere(x) if x[0] > 0 else np.nan)
    opt = make().fit(spy)
    assert opt.best_value_ == min(sphere(x) for x in spy.seen if x[0] > 0)
    assert (np.abs(spy.seen) <= 5).all()


def test_first_generation_fails(make):
    opt = make()
    trials = opt.ask(4) + opt.ask()
    opt.tell(trials, list(islice(cycle([np.nan, np.inf, -np.inf, None]), len(trials))))
    drive(opt)
    assert opt.best_value_ == np.nanmin(opt.history_["value"])
    assert np.sum(opt.history_["status"] == "failed") == len(trials)


def test_nothing_succeeds(make):
    spy = Spy(lambda x: None)
    with pytest.warns(ConvergenceWarning, match="All 200 trials failed"):
        opt = make(max_evals=200).fit(spy)
    assert (opt.stop_reason_, opt.best_x_, opt.feasible_) == ("all_failed", None, False)
    assert (np.abs(spy.seen) <= 5).all()


@pytest.mark.parametrize(
    ("function", "budget"),
    [
        (lambda x: -1 - sphere(x), 24),
        (lambda x: x[0] * x[1], 24),
        (lambda x: 0.0, 24),
        (lambda x: 7, 24),
        (lambda x: 1e300 * x[0] * x[1], 40),
        (lambda x: 1e300 if x[0] > 0 else 1e-300 * sphere(x), 160),
    ],
    ids=["negative", "both signs", "zero", "constant", "huge", "huge and tiny"],
)
def test_awkward_values(make, function, budget):
    opt = make(max_evals=budget).fit(function)
    assert opt.best_value_ == function(opt.best_x_) == opt.history_["value"].min()


@only("auto", "de")
def test_maximising_mirrors_minimising(make, reference):
    up = Spy(lambda x: -sphere(x))
    highest = make(direction="maximize").fit(up)
    np.testing.assert_array_equal(np.transpose(up.seen), [reference.history_[x] for x in COLUMNS])
    np.testing.assert_array_equal(highest.convergence_, -reference.convergence_)


@pytest.mark.parametrize(
    "box",
    [
        [(1, 5), (1, 100), (-9, -3), (1000, 1001)],
        [(1, 1 + 1e-9)] * 2,
        [(0.1, 0.7)],
        [(0.3, 0.3), (0, 1)],
    ],
    ids=["off centre", "narrow", "a line", "pinned"],
)
def test_points_stay_in_the_box(make, box):
    spy = Spy(np.sum)
    make(box, max_evals=24).fit(spy)
    low, high = np.transpose(box)
    assert len(spy.seen) == 24
    assert ((low <= spy.seen) & (spy.seen <= high)).all()


@only("de")
@pytest.mark.parametrize(
    "variable",
    [
        (2, 1),
        (np.nan, 1),
        (0, np.inf),
        ni.Real(0, 1, log=True),
        ni.Integer(0.5, 3),
        [],
        ni.Categorical("ab"),
        3,
    ],
)
def test_bad_variable_is_named(make, variable):
    with pytest.raises(ValueError, match="'pitch'"):
        make({"chord": (0, 1), "pitch": variable}).fit(pytest.fail)


def test_mistyped_option(make):
    with pytest.raises(TypeError, match="max_eval"):
        make(max_eval=3)
    with pytest.raises(ValueError, match="direction must be one of"):
        make(direction="max").fit(pytest.fail)


@only(*ni.OPTIMIZERS, "documented", "screened")
def test_discrete_values_start_equally_likely(make):
    space = {"n": ni.Integer(0, 2), "c": ["a", "b", "c"], "r": (0, 1)}
    trials = make(space, population_size=900, max_evals=900).ask()
    assert {type(trial.x["n"]) for trial in trials} == {int}
    for name in "nc":
        counts = Counter(trial.x[name] for trial in trials)
        assert len(counts) == 3
        assert stats.chisquare(list(counts.values())).pvalue > 0.001


@only("de", "aoa")
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_log_range_holds(make, direction):
    opt = make({"r": ni.Real(1e-4, 0.2, log=True)}, direction=direction).fit(lambda x: x["r"])
    assert 1e-4 <= opt.history_["r"].min() <= opt.history_["r"].max() <= 0.2


def test_small_discrete_space_is_exhausted(make):
    spy = Spy(lambda x: x["n"])
    opt = make({"n": ni.Integer(0, 2), "c": ["a", "b", "c"]}, max_evals=100).fit(spy)
    assert len(spy.seen) == len({tuple(x.values()) for x in spy.seen}) == 9
    assert opt.stop_reason_ == "exhausted"


@only("de")
def test_unruly_objective(make, reference, assert_same_history):
    def unruly(x):
        value = sphere(x)
        x[:] = 0
        np.random.seed(0)
        return np.array([value])

    assert_same_history(make().fit(unruly), reference)


@only("de", "alo")
def test_ctrl_c(make, reference, assert_same_history):
    def interrupted(x):
        if len(spy.seen) == 37:
            raise KeyboardInterrupt
        return sphere(x)

    spy, opt = Spy(interrupted), make()
    with pytest.raises(KeyboardInterrupt):
        opt.fit(spy)
    assert opt.n_evals_ == len(opt.history_["value"]) == 36
    assert_same_history(opt.fit(spy), reference)


@only("de")
def test_one_worker_raises(make):
    doomed, finished = make(population_size=8).ask()[3].x, []

    def fragile(x):
        if (x == doomed).all():
            raise ZeroDivisionError("mesh")
        finished.append(x)
        return sphere(x)

    opt = make(population_size=8, n_jobs=2)
    with joblib.parallel_config("threading"), pytest.raises(ZeroDivisionError) as caught:
        opt.fit(fragile)
    assert opt.n_evals_ == len(finished) >= 3
    assert repr(doomed) in "".join(caught.value.__notes__)


def test_cheap_constraint(make):
    spy = Spy()
    make(constraints=lambda x: x.sum() + 3).fit(spy)
    assert len(spy.seen) == BUDGET
    assert (np.sum(spy.seen, axis=1) <= -3).all()


def test_impossible_constraint(name, make, monkeypatch):
    if name != "de":  # repairs and the later tries are the proposer's, and call no algorithm
        monkeypatch.setattr(_proposer, "_MAX_TRIES", _proposer._UNAIDED_TRIES + 2)
        monkeypatch.setattr(_proposer.Proposer, "_into_region", lambda self, points: points)
    with pytest.raises(ValueError, match="No point that meets the constraints"):
        make(constraints=lambda x: 1 + x[0] ** 2, population_size=4).fit(pytest.fail)


def test_feasible_beats_infeasible(make):
    opt = make(max_evals=24).fit(lambda x: ni.Outcome(sphere(x), [x[0]]))
    history = opt.history_
    assert opt.feasible_
    assert opt.best_value_ == history["value"][history["x0"] <= 0].min()
    with pytest.warns(ConvergenceWarning, match="No feasible point"):
        opt.fit(lambda x: ni.Outcome(sphere(x), [x[0] + 6]))
    assert not opt.feasible_
    assert opt.best_x_[0] == pytest.approx(opt.history_["x0"].min())


@only("de")
def test_each_fit_has_the_full_time(make, monkeypatch):
    spy = Spy()
    monkeypatch.setattr(time, "time", lambda: float(len(spy.seen)))  # a second an evaluation
    opt = make(max_time=25)
    for _ in range(2):
        assert (opt.fit(spy).n_evals_, opt.stop_reason_) == (25, "max_time")


@only(*ni.OPTIMIZERS, "documented", "screened")
def test_scikit_learn_checks(make):
    for check in [
        estimator_checks.check_estimator_cloneable,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
        estimator_checks.check_valid_tag_types,
        estimator_checks.check_mixin_order,
    ]:
        check(type(make()).__name__, make())


@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), steps=st.lists(st.integers(-6, 9), min_size=8, max_size=25))
def test_any_order_of_asks_and_tells(make, seed, steps):
    rng, opt, waiting = np.random.default_rng(seed), make(max_evals=40, random_state=seed), []
    for step in [1, *steps]:
        waiting += opt.ask(max(step, 0))
        for _ in range(min(-step, len(waiting))):
            trial = waiting.pop(rng.integers(len(waiting)))
            opt.tell(trial, sphere(trial.x) if rng.random() < 0.8 else None)
        assert opt.pending == waiting
    history = drive(opt).history_
    assert history["id"].tolist() == list(range(40))
    assert opt.best_value_ == np.nanmin(history["value"]) == opt.convergence_[-1]
    assert not (np.diff(opt.convergence_) > 0).any()
