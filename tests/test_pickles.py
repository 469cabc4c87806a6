"""What 0.1.0 pickled still loads, and what we pickle names nothing private."""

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
X = np.arange(60.0).reshape(20, 3) % 7
Y = X @ [1, -2, 0.5]
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@pytest.fixture
def old():
    return joblib.load(FIXTURES / "0.1.0.joblib")


@pytest.fixture(scope="module")
def expected():
    return json.loads((FIXTURES / "0.1.0.json").read_text(encoding="utf-8"))


def modules_named(item):
    arguments = (arg for op, arg, _ in pickletools.genops(pickle.dumps(item, 2)))
    return {arg.split()[0] for arg in arguments if isinstance(arg, str) and arg[:7] == "nioptim"}


@pytest.mark.parametrize("name", ["search", "auto", "alo", "lean"])
def test_old_results_are_whole(old, expected, name):
    for loaded in (old[name], pickle.loads(pickle.dumps(old[name]))):
        opt = getattr(loaded, "optimizer_", loaded)
        found = {
            "history": {key: column.tolist() for key, column in opt.history_.items()},
            "best": repr(opt.best_x_),
            "pending": [trial.id for trial in opt.pending],
            "stop": opt.stop_reason_,
        }
        assert json.dumps(found) == json.dumps(expected[name])
        assert modules_named(loaded) == {"nioptim"}
        assert "Trials" in ni.report(loaded)


@pytest.mark.filterwarnings("ignore:This release cannot use the algorithm's state")
@pytest.mark.filterwarnings("ignore:Trial .* has no constraints")
def test_old_objects_still_work(old, expected):
    np.testing.assert_allclose(old["search"].predict(X[:3]), expected["predictions"])
    assert old["auto"].strategy_ == expected["strategy"]
    truss = ni.problems.get("three_bar_truss")
    assert old["auto"].set_params(warm_start=True, max_evals=40).fit(truss).n_evals_ == 40
    alo = old["alo"].set_params(warm_start=True).fit(lambda x: x["a"] + x["n"])
    np.testing.assert_allclose(alo.history_["a"], expected["alo_continued"])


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
