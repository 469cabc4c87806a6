import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.exceptions import NotFittedError

import nioptim as ni

BOX = [(-5, 5)] * 2


def sphere(x):
    return np.sum(x**2, axis=-1)


def alo(space=BOX, **params):
    return ni.ALO(space, **{"max_evals": 100, "random_state": 0, **params})


def test_defaults():
    assert ni.ALO(BOX).fit(sphere, vectorized=True).n_evals_ == 2000
    assert [len(ni.ALO(BOX, max_evals=n).ask()) for n in (20, 100, 3000)] == [4, 10, 30]


def test_before_any_run():
    opt = alo()
    assert (opt.done, opt.pending) == (False, [])
    with pytest.raises(NotFittedError):
        _ = opt.best_x_
    with pytest.raises(ValueError, match="needs a space"):
        ni.ALO().fit(sphere)


def test_ask_gives_the_rest_of_a_generation_or_exactly_n():
    opt = alo()
    assert [len(opt.ask(n)) for n in (3, None, None, 25, None, 99, 1)] == [3, 7, 10, 25, 5, 50, 0]


def test_history():
    opt = alo({"value": ni.Integer(0, 99), "layers": [(1,), (2, 3)]}, max_evals=4)
    met = partial(ni.Outcome, constraints=[0, 0, 0])
    opt.tell(opt.ask(), [met(1.0), None, ni.Outcome(0.0, [2, -1, 3], "bent"), met(4)])
    opt.add({"value": 7, "layers": (2, 3)}, met(0.5))
    frame = pd.DataFrame(opt.history_)
    assert list(frame) == ["id", "generation", "status", "value", "violation", "x_value", "layers"]
    assert frame.status.tolist() == ["ok", "failed", "ok", "ok", "added"]
    np.testing.assert_array_equal(frame.violation, [0, np.nan, 5, 0, 0])
    assert opt.notes_ == {1: "the value was nan", 2: "bent"}
    assert (opt.best_x_, opt.n_evals_, opt.n_iter_) == ({"value": 7, "layers": (2, 3)}, 4, 1)


def test_a_nan_constraint_is_a_failure():
    opt = alo()
    opt.tell(opt.ask(2), ni.Outcome(np.array([1.0, 2.0]), np.array([[np.nan], [-1.0]])))
    assert (opt.best_value_, opt.notes_) == (2, {0: "a constraint was NaN"})


@pytest.mark.parametrize("x0", [[0.1, 0.3], [[0.1, 0.3], [-5, 5]], np.full((25, 2), 0.7)])
def test_x0_comes_first_and_exactly(x0):
    wanted = np.atleast_2d(x0)
    np.testing.assert_array_equal([t.x for t in alo(x0=x0).ask(len(wanted))], wanted)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_target(direction, sign):
    opt = alo(target=sign * 0.05, direction=direction, max_evals=3000).fit(
        lambda x: sign * sphere(x)
    )
    assert opt.stop_reason_ == "target"
    assert sign * opt.convergence_[-1] <= 0.05 < sign * opt.convergence_[-2]


def test_an_infeasible_value_does_not_reach_the_target():
    opt = alo(target=1).fit(lambda x: ni.Outcome(0, [1]) if x[0] > 0 else ni.Outcome(2, [-1]))
    assert opt.stop_reason_ == "max_evals"


def test_patience():
    opt = alo(patience=25).fit(lambda x: 1.0)
    assert (opt.stop_reason_, opt.n_evals_) == ("patience", 30)


def test_callback():
    seen = []
    opt = alo().fit(sphere, callback=lambda opt: seen.append(opt.n_evals_) or opt.n_iter_ == 3)
    assert (seen, opt.stop_reason_) == ([10, 20, 30], "callback")


def test_a_callback_may_move_a_stop():
    def shorten(opt):
        opt.max_evals = 35

    assert alo().fit(sphere, callback=shorten).n_evals_ == 35


def test_warm_start_extends_the_same_run_only():
    opt = alo(warm_start=True).fit(sphere)
    before = opt.history_["value"]
    opt.set_params(max_evals=150).fit(sphere)
    assert opt.n_evals_ == 150
    np.testing.assert_array_equal(opt.history_["value"][:100], before)
    with pytest.raises(ValueError, match="direction was 'minimize'"):
        opt.set_params(direction="maximize").fit(sphere)


def test_on_error_record():
    opt = alo(on_error="record").fit(lambda x: 1 / int(x[0] > 0))
    assert set(opt.notes_.values()) == {"ZeroDivisionError: division by zero"}
    assert len(opt.notes_) == np.sum(opt.history_["x0"] <= 0)


def test_noisy_allows_repeats():
    assert alo({"n": ni.Integer(0, 2)}, noisy=True).fit(lambda x: x["n"]).n_evals_ == 100


def test_a_constrained_discrete_space_is_exhausted():
    space = {"a": ni.Integer(0, 9), "b": ni.Integer(0, 9)}
    opt = alo(space, constraints=LinearConstraint([[1, 1]], 5, 5)).fit(lambda x: x["a"])
    assert (opt.stop_reason_, sorted(opt.history_["a"])) == ("exhausted", list(range(6)))


def test_a_tiny_feasible_region_is_found():
    ring = NonlinearConstraint(lambda x: sphere(x - 3), 1e-6, 1e-4)
    history = alo(constraints=[ring]).fit(sphere).history_
    squares = (history["x0"] - 3) ** 2 + (history["x1"] - 3) ** 2
    assert len(squares) == 100
    assert ((squares >= 1e-6) & (squares <= 1e-4)).all()


def test_a_true_or_false_constraint_is_refused():
    with pytest.raises(TypeError, match="a - b"):
        alo(constraints=lambda x: x[0] < 1).ask()


def test_an_added_point_that_breaks_a_cheap_constraint_is_not_best():
    opt = alo(constraints=lambda x: 1 - x[0], warm_start=True)
    opt.add([0, 0], 0.0)
    assert opt.fit(sphere).best_x_[0] >= 1


def test_keep_points_saves_memory_and_changes_nothing():
    def fit(keep):
        tracemalloc.start()
        opt = alo([(-1, 1)] * 200, max_evals=6000, keep_points=keep).fit(sphere, vectorized=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return opt, peak

    (lean, small), (full, large) = fit(False), fit(True)
    assert small < large / 4
    assert "x0" not in lean.history_
    np.testing.assert_array_equal(lean.best_x_, full.best_x_)


def test_threads_share_one_run():
    opt = alo(max_evals=600)

    def work(_):
        while trials := opt.ask(1):
            opt.tell(trials[0], sphere(trials[0].x))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert opt.history_["id"].tolist() == list(range(600))


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_bar(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    opt = alo(verbose=1).fit(sphere)
    shown = capsys.readouterr().err
    assert "100/100" in shown
    assert f"best={opt.best_value_:.7g}" in shown
    assert ("\r" in shown) == is_terminal


def test_a_long_run_writes_few_lines_to_a_log(capsys, monkeypatch):
    clock = iter(range(0, 10**9, 300))
    monkeypatch.setattr(
        "nioptim.execution._progress.time", SimpleNamespace(monotonic=clock.__next__)
    )
    alo(verbose=1, max_evals=2000).fit(sphere)
    assert 20 < capsys.readouterr().err.count("\n") < 100


@pytest.mark.parametrize(
    "params",
    [
        {"max_evals": 0},
        {"max_evals": 2.5},
        {"population_size": 1},
        {"patience": 0},
        {"max_time": -1},
        {"n_jobs": 0},
        {"target": np.nan},
        {"on_error": "skip"},
        {"random_state": "a"},
        {"unbiased": "yes"},
        {"constraints": 3},
        {"storage": 3},
    ],
)
def test_a_bad_parameter_is_named(params):
    with pytest.raises((TypeError, ValueError), match=next(iter(params))):
        alo(**params).fit(pytest.fail)


def test_set_params_on_a_run_in_progress(tmp_path):
    opt = alo({"c": ["a", "b"], "r": (-1, 1)}, warm_start=True).fit(lambda x: x["r"])
    opt.set_params(max_evals=130, constraints=lambda x: -x["r"]).fit(lambda x: x["r"])
    assert opt.history_["r"][100:].min() >= 0
    with pytest.raises(ValueError, match="space has changed"):
        opt.set_params(space={"c": ["y", "z"], "r": (-1, 1)}).ask()
    with pytest.raises(ValueError, match="cannot move to a file"):
        opt.set_params(storage=tmp_path / "run.db").ask()
    assert opt.n_evals_ == 130


@pytest.mark.parametrize(("cls", "budget"), [(ni.Auto, 40), (ni.CMAES, 150), (ni.ALO, 150)])
def test_a_fixed_variable_changes_nothing(cls, budget):
    def values(**fixed):
        opt = cls({"a": (-5, 5), **fixed, "b": (-5, 5)}, max_evals=budget, random_state=0)
        return opt.fit(lambda x: (x["a"] - 1) ** 2 + np.cos(x["b"])).history_["value"]

    np.testing.assert_array_equal(values(), values(k=(1.0, 1.0), only=["one"]))
