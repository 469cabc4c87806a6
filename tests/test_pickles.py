"""What earlier releases pickled still loads, and what we pickle names nothing private."""

import copy
import inspect
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.linear_model import Ridge

import nioptim as ni

FIXTURES = Path(__file__).parent / "pickles"
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
X = np.arange(60.0).reshape(20, 3) % 7
Y = X @ [1, -2, 0.5]
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def load(release):
    expected = json.loads((FIXTURES / f"{release}.json").read_text(encoding="utf-8"))
    return joblib.load(FIXTURES / f"{release}.joblib"), expected


def modules_named(item):
    arguments = (arg for op, arg, _ in pickletools.genops(pickle.dumps(item, 2)))
    return {arg.split()[0] for arg in arguments if isinstance(arg, str) and arg[:7] == "nioptim"}


@pytest.mark.parametrize("release", RELEASES)
def test_old_results_are_whole(release):
    old, expected = load(release)
    if release == "0.1.0":  # it named a best that had come without the margin of the others
        expected["alo"]["best"] = "{'a': 0.5, 'n': 2, 'c': None}"
    if release == "0.3.0":  # it called a failure "ok" once that was an earlier model's
        expected["fit"]["history"]["status"][3] = "failed"
    for name in old.keys() & expected.keys():
        for loaded in (old[name], pickle.loads(pickle.dumps(old[name]))):
            opt = getattr(loaded, "optimizer_", loaded)
            found = {
                "history": {key: column.tolist() for key, column in opt.history_.items()},
                "best": repr(opt.best_x_),
                "pending": [trial.id for trial in opt.pending],
                "stop": opt.stop_reason_,
            }
            if release != "0.1.0":
                found["notes"] = opt.notes_ if opt is loaded else None
            assert json.dumps(found, default=list) == json.dumps(expected[name]), name
        assert name == "selector" or modules_named(loaded) == {"nioptim"}
    assert "Trials" in ni.report(old["search"])


@pytest.mark.filterwarnings("ignore:This release cannot use the algorithm's state")
@pytest.mark.parametrize("release", RELEASES)
def test_old_objects_still_work(release):
    old, expected = load(release)
    np.testing.assert_allclose(old["search"].predict(X[:3]), expected["predictions"])
    truss = ni.problems.get("three_bar_truss")
    assert old["auto"].set_params(warm_start=True, max_evals=36).fit(truss).n_evals_ == 36
    if release == "0.1.0":
        assert old["alo"].set_params(warm_start=True).fit(lambda x: ni.Outcome(x["a"], [0])).done
        return
    alo = old["alo"].set_params(warm_start=True).fit(lambda x: x["a"] + x["n"])
    np.testing.assert_allclose(alo.history_["a"], expected["alo_continued"])
    assert old["selector"].get_params()["fixed_features"] is None
    assert old["selector"].get_support().tolist() == expected["support"]
    assert "progress" in old["findings"].words and old["findings"].outliers == []
    assert len(old["comparison"].summary()["best"]) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
@pytest.mark.parametrize("release", RELEASES[1:])
def test_what_was_kept_in_words_becomes_fields(release, tmp_path):
    old, _ = load(release)
    trials, command = old["program"]._run.trials, old["command"]
    assert trials.remarks[0].reason == "exit code 1"
    assert (trials.attempts[0][-1].retry, Path(trials.attempts[0][-1].folder).name) == (
        1,
        "trial-000000.2",
    )
    assert list(trials.remarks[3].unread) == ["g"]
    assert len(old["search"].optimizer_._run.trials.remarks[0].details["fits"]) == 2
    command._folder = tmp_path
    with pytest.warns(UserWarning, match="g has no value"):
        assert old["program"].set_params(max_evals=9).fit(command).n_evals_ == 9


def test_an_old_pickle_needs_no_import_first():
    program = "import joblib, sys; print(joblib.load(sys.argv[1])['lean'].n_evals_)"
    command = [sys.executable, "-c", program, FIXTURES / "0.1.0.joblib"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "18\n"


@pytest.mark.parametrize("name", ni.OPTIMIZERS)
def test_an_optimiser_names_nothing_private(name):
    options = {"unbiased": True} if name == "aoa" else {}
    space = {"a": ni.Real(1, 2, log=True), "n": ni.Integer(0, 9), "c": ["x", None]}
    opt = ni.OPTIMIZERS[name](space, max_evals=16, **options).fit(lambda x: x["a"])
    assert modules_named(opt) == {"nioptim"}


def test_nor_does_anything_else(tmp_path):
    class Mine(ni.ALO):
        pass

    Mine({"model": [Ridge(), None]}, storage=tmp_path / "run.db").ask()
    loaded = ni.load(tmp_path / "run.db")
    search = ni.NatureSearchCV(Ridge(), {"alpha": [2, 3]}, n_iter=3, cv=2, try_current=True)
    positive = {"type": "ineq", "fun": np.sum}
    result = ni.minimize(np.sum, [(-1, 1)] * 2, max_evals=9, constraints=positive)
    classes = [getattr(ni, name) for name in ni.__all__ if isinstance(getattr(ni, name), type)]
    assert modules_named([loaded, search.fit(X, Y), result, classes]) == {"nioptim"}
    assert len(pickle.loads(pickle.dumps(loaded)).pending) == 2


def test_a_copy_goes_its_own_way(assert_same_history):
    first = ni.DE([(-1, 1)] * 2, max_evals=40, random_state=0, warm_start=True)
    first.tell(first.ask(), [1, 2, 3, 4])
    second = copy.copy(first)
    assert_same_history(first.fit(np.sum), second.fit(np.sum))


@pytest.mark.parametrize("name", ["Auto", "Real", "StorageError", "load"])
def test_a_public_name_still_shows_its_source(name):
    assert f" {name}" in inspect.getsource(getattr(ni, name))[:100]
