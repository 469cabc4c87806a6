"""Outputs that are arrays, and matching them to measurements."""

import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from sklearn.base import clone

import nioptim as ni
from nioptim.cli._main import main
from nioptim.storage._run_file import RunFile

SPACE = {"size": (0, 4), "rate": (0, 4)}
TIMES = np.linspace(0, 1, 11)
MEASURED = 2 * np.exp(-3 * TIMES)


def decay(x, times=TIMES):
    return {"v": x["size"] * np.exp(-x["rate"] * times), "t": times}


def search(match=None, **params):
    defaults = {"direction": {"v": match or ni.Match(MEASURED)}, "max_evals": 8, "random_state": 0}
    return ni.RandomSearch(SPACE, **defaults | params)


def misfit(match, **outputs):
    opt = search(match)
    opt.add({"size": 1, "rate": 1}, outputs)
    return opt.history_["value"][0], opt.notes_.get(0, "")


def test_all_matches_make_one_objective():
    ways = {"v": ni.Match([1, np.nan, 3], sigma=[0.5, 0, 2]), "peak": ni.Match(10, sigma=4)}
    opt = search(direction=ways)
    opt.add({"size": 1, "rate": 1}, {"v": [2, np.nan, 7], "peak": 6})
    assert opt.best_value_ == pytest.approx(((2**2 + 2**2 + 1) / 3) ** 0.5)
    assert opt.best_outputs_["rms_misfit"] == opt.best_value_


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_losses_are_scipys(loss):
    residuals = np.array([-9, -0.5, 1e-9, 0.3, 2])
    cost = least_squares(lambda _: residuals, [0.0], loss=loss, max_nfev=1).cost
    assert misfit(ni.Match(0, loss=loss), v=residuals)[0] == pytest.approx((2 * cost / 5) ** 0.5)


@given(st.lists(st.floats(0.01, 0.99), max_size=8), st.booleans())
def test_a_line_is_interpolated_exactly_from_any_steps(inner, falling):
    steps = np.sort([0, *inner, 0.999999])[:: -1 if falling else 1]  # its end is printed short
    match = ni.Match(3 * TIMES[::-1], at=TIMES[::-1], axis="t")
    assert misfit(match, v=3 * steps, t=steps)[0] < 1e-5


@pytest.mark.parametrize(
    ("axis", "outputs", "reason"),
    [
        (None, {"v": [1, 2]}, "it has 2 values, and the data have 11"),
        (None, {"v": []}, "it has 0 values"),
        (None, {"v": [*MEASURED[1:], np.inf]}, "it is inf at 1"),
        ("t", {"v": [1, 2], "t": [0, 0.9]}, "it covers 0 to 0.9, and the data cover 0 to 1"),
        ("t", {"v": [1, 2], "t": [0, 0.5, 1]}, "its axis 't' has 3"),
        ("t", {"v": [1, 2, 3, 4], "t": [0, 0.7, 0.2, 1]}, "not numbers in order"),
    ],
)
def test_a_curve_that_cannot_be_compared_fails_and_says_why(axis, outputs, reason):
    value, note = misfit(ni.Match(MEASURED, at=TIMES, axis=axis), **outputs)
    assert np.isnan(value) and reason in note


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ni.Match([[1, 2], [3, 4]]), "data must be a number or a 1-D array"),
        (lambda: ni.Match("data.csv"), "data must be a number"),
        (lambda: ni.Match([np.nan] * 2), "finite"),
        (lambda: ni.Match([1, 2], sigma=[1, 0]), "sigma must be positive"),
        (lambda: ni.Match([1, 2], sigma=[1, 1, 1]), "sigma has 3 values"),
        (lambda: ni.Match([1, 2], at=0.5), "a position for each"),
        (lambda: ni.Match([1, 2], axis="t"), "at must give"),
        (lambda: ni.Match(0, loss="l2"), "loss must be one of"),
        (lambda: search(direction=ni.Match(0)).ask(), "needs its output's name"),
        (lambda: search(direction={"v": "minimize"}).fit(decay), "'v' is a curve"),
        (lambda: search(limits={"t": (0, 1)}).fit(decay), "'t' is a curve"),
        (lambda: search().fit(lambda x: {"u": TIMES}), "lacks the output 'v'"),
        (lambda: search().fit(lambda x: {"v": np.zeros(10**6 + 1)}), "may have 1,000,000"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


def test_every_way_of_telling_gives_one_history():
    expected = search().fit(decay).history_
    opt = search(population_size=8)
    trials = opt.ask()
    curves = np.array([decay(trial.x)["v"] for trial in trials])
    opt.tell(trials[:3], {"v": curves[:3]})
    opt.tell(trials[3:5], pd.DataFrame({"v": list(curves[3:5])}))
    opt.tell(trials[5:6], {"v": curves[5:6].tolist()})
    opt.tell(trials[6:], [{"v": pd.Series(curve)} for curve in curves[6:]])
    opt.tell(trials[0], {"v": curves[0]})
    with pytest.raises(ValueError, match="already told"):
        opt.tell(trials[0], {"v": 4 - curves[0]})
    curves[:] = 0  # the run has its own copy
    for found in (opt, pickle.loads(pickle.dumps(opt)), clone(opt).fit(decay)):
        assert np.array_equal(np.stack(found.history_["v"]), np.stack(expected["v"]))
        assert np.array_equal(pd.DataFrame(found.history_)["value"], expected["value"])


def test_a_misfit_may_be_one_of_several_objectives():
    opt = search(direction={"size": "minimize", "v": ni.Match(MEASURED)})
    opt.fit(lambda x: decay(x) | {"size": x["size"]})
    assert opt.best_value_.tolist() == [opt.best_outputs_[n] for n in ("size", "rms_misfit")]


def test_stored_curves_are_kept_once_and_read_only_when_needed(tmp_path, monkeypatch):
    match = ni.Match(MEASURED, at=TIMES, axis="t")
    first = search(match, storage=tmp_path / "run.db").fit(decay)
    with closing(sqlite3.connect(first.storage)) as db:
        assert db.execute("SELECT count(*) FROM curves").fetchone() == (8 + 1,)
    with monkeypatch.context() as patch:
        patch.setattr(RunFile, "_curve", lambda *_: pytest.fail("a curve was read"))
        opt = ni.load(first.storage, max_evals=12).retract([0]).fit(decay)
        assert opt.direction == {"v": match} and opt.best_value_ < np.inf
    assert np.array_equal(ni.load(first.storage).best_outputs_["v"], decay(opt.best_x_)["v"])

    with closing(sqlite3.connect(first.storage)) as db, db:
        db.execute("DELETE FROM curves WHERE rowid = 3")
    with pytest.raises(ni.StorageError, match="a curve is missing"):
        ni.load(first.storage).revise(direction={"v": ni.Match(0)})


def test_new_measurements_judge_every_result_again(tmp_path):
    opt = search(storage=tmp_path / "run.db").fit(decay)
    with pytest.raises(ni.StorageError, match="the measurements of v"):
        search(ni.Match(MEASURED + 1), storage=opt.storage).ask()
    opt.revise(direction={"v": ni.Match([1, 2])})
    assert opt.best_x_ is None and len(opt.notes_) == len(opt.retry().outside_) == 8
    third = opt.history_["v"][3]
    opt.revise(direction={"v": ni.Match(third[::2], at=TIMES[::2], axis="t", sigma=0.1)})
    opt = ni.load(opt.storage)
    assert (opt.choose()["id"], opt.best_value_, opt.notes_) == (3, 0, {})


@pytest.mark.parametrize(("form", "size"), [("csv", 9000), ("json", 11), ("xlsx", 11)])
def test_an_export_is_read_back(form, size, tmp_path):
    times, path = np.linspace(0, 1, size), tmp_path / f"trials.{form}"
    opt = search(ni.Match(0), storage=tmp_path / "run.db", max_evals=3)
    opt.fit(lambda x: decay(x, times))
    assert main(["export", str(opt.storage), "-o", str(path)]) == 0
    copy = search(ni.Match(0)).add_table(path).add_table(opt.history_)
    assert np.array_equal(np.stack(copy.history_["v"]), np.stack(opt.history_["v"]))
    if size > 11:
        assert main(["export", str(opt.storage), "-o", str(tmp_path / "cut.xlsx")]) == 2
