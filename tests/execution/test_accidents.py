"""Objectives that hang, kill their process or cannot be sent, and programs that run on."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import joblib
import numpy as np
import pytest
from joblib.externals import loky

import nioptim as ni
from nioptim.execution import _subprocess

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a shell"),
    pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning"),
]
BOX = [(0, 1)] * 2


def search(**params):
    return ni.RandomSearch(
        BOX, **{"max_evals": 8, "population_size": 4, "random_state": 0} | params
    )


def fatal(action):
    """Return an objective that does that on trial 1."""
    doomed = search().ask()[1].x
    return lambda x: action() if (x == doomed).all() else time.sleep(0.01) or x[0]


def failures(opt):
    return opt.history_["id"][opt.history_["status"] == "failed"].tolist()


@pytest.mark.parametrize("way", ["in turn", "vectorized", "threads", "spawned"])
def test_a_timeout_fails_the_trial_and_leaves_no_process(way, tmp_path, monkeypatch, assert_ended):
    pids = tmp_path / "pids"

    def hang():
        child = subprocess.Popen(["sleep", "60"], start_new_session=True)
        pids.write_text(f"{os.getpid()} {child.pid}")
        while True:
            pass

    monkeypatch.setattr(_subprocess, "FORKS", way != "spawned")
    objective, opt = fatal(hang), search(max_evals=2 if way == "spawned" else 3)
    with ThreadPoolExecutor(2) as pool:
        options = {"threads": {"executor": pool}, "vectorized": {"vectorized": True}}.get(way, {})
        opt.fit(
            (lambda rows: [objective(x) for x in rows]) if way == "vectorized" else objective,
            timeout=(seconds := 3 if way == "spawned" else 1),
            **options,
        )
    assert opt.notes_ == {1: f"timeout after {seconds} s"}
    assert opt.best_value_ == np.delete(opt.history_["x0"], 1).min()
    assert_ended(*pids.read_text().split())


def test_a_timed_trial_draws_its_own_noise():
    opt = search(max_evals=3).fit(lambda x: np.random.rand(), timeout=30)
    assert len(set(opt.history_["value"])) == 3


def test_a_timed_objective_may_use_joblib_as_the_driver_has():
    def objective(x):
        return sum(joblib.Parallel(2)(map(joblib.delayed(abs), x.tolist())))

    assert objective(np.ones(2)) == 2
    assert failures(search(max_evals=1).fit(objective, timeout=30)) == []
    assert objective(np.ones(2)) == 2


def test_a_point_that_joblib_shares_is_a_plain_array():
    def objective(x):
        x[:] = type(x) is np.ndarray
        return x.mean()

    with joblib.parallel_config(max_nbytes=1):  # as if it were over a megabyte
        assert search(n_jobs=2).fit(objective).best_value_ == 1


# From here on joblib is asked for the same pool, and so keeps its workers.
@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 30}])
def test_an_exception_comes_home_as_its_own_class(options):
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")
            self.code = code

    def broken(x):
        raise SolverError(3, "diverged")

    with pytest.raises(SolverError, match="3: diverged") as caught:
        search(n_jobs=options.get("n_jobs")).fit(broken, timeout=options.get("timeout"))
    assert caught.value.code == 3
    assert "in broken" in "".join(caught.value.__notes__)


def test_no_trial_starts_after_max_time():
    search(n_jobs=2).fit(lambda x: 0.0)  # so that the workers are up
    opt, end = search(n_jobs=2, max_time=0.3), time.time() + 0.3
    opt.fit(lambda x: [time.time(), time.sleep(0.6)][0])
    assert opt.history_["value"].max() < end + 0.2


def test_a_killer_among_joblibs_workers_fails_alone():
    with pytest.warns(UserWarning, match=r"kills its process.*\n  trial 1: x = "):
        opt = search(n_jobs=2).fit(fatal(lambda: os.kill(os.getpid(), signal.SIGKILL)))
    assert (failures(opt), opt.n_evals_) == ([1], 8)
    assert "signal 9" in opt.notes_[1]


def test_a_callback_may_lift_max_time():
    opt = search(max_time=0.3, max_evals=40)
    opt.fit(lambda x: time.sleep(0.01) or 0.0, callback=lambda o: not o.set_params(max_time=None))
    assert opt.n_evals_ == 40


def test_a_broken_pool_names_its_trials_and_a_new_one_goes_on(worker_context):
    new_pool = partial(loky.ProcessPoolExecutor, 2, context=worker_context)
    opt, objective = search(on_error="record", warm_start=True), fatal(lambda: os._exit(3))
    with new_pool() as pool, pytest.raises(BrokenExecutor) as caught:
        opt.fit(objective, executor=pool)
    assert "trial 1: x = " in "".join(caught.value.__notes__)
    assert failures(opt) == []
    with new_pool() as pool, pytest.warns(UserWarning, match="exit code 3"):
        opt.fit(objective, executor=pool)
    assert (failures(opt), opt.n_evals_) == ([1], 8)


RESUMER = """
import os, sys, warnings, nioptim as ni
make = lambda **more: ni.RandomSearch([(0, 1)] * 2, max_evals=8, random_state=0, **more)
doomed = make().ask()[1].x
for fit_id in range(1, 20):
    if not os.fork():
        driver = os.getpid()
        victim = lambda: driver if sys.argv[2] == "driver" else os.getpid()
        opt = make(storage=sys.argv[1])
        opt.fit(lambda x: os.kill(victim(), 9) if (x == doomed).all() else 0.0)
        os._exit(0)
    if not os.wait()[1]:
        sys.exit(fit_id)
"""


@pytest.mark.parametrize(("victim", "sittings"), [("itself", 3), ("driver", 8)])
def test_a_killer_of_the_driver_does_not_stop_the_run_for_ever(
    victim, sittings, tmp_path, run_script
):
    ran = run_script(RESUMER, tmp_path / "run.db", victim)
    assert (ran.returncode, "trial 1: x = " in ran.stderr) == (sittings, True)
    opt = ni.load(tmp_path / "run.db")
    assert (failures(opt), opt.n_evals_) == ([1], 8)
    assert failures(opt.retry().fit(lambda x: 0.0)) == []


SEARCHER = """
import os, sys, nioptim as ni, numpy as np
from sklearn.linear_model import Ridge
class Fatal(Ridge):
    def fit(self, X, y):
        return os._exit(1) if self.alpha == 2 else super().fit(X, y)
search = ni.NatureSearchCV(Fatal(), {"alpha": [1, 2, 3]}, n_iter=3, cv=2, storage=sys.argv[1])
for fit_id in range(12):
    if not os.fork():
        results = search.fit(np.eye(6), np.arange(6)).cv_results_
        print(results["param_alpha"][np.isnan(results["mean_test_score"])], flush=True)
        os._exit(0)
    if not os.wait()[1]:
        break
"""


def test_a_stored_search_gives_up_a_candidate_that_kills_it(tmp_path, run_script):
    ran = run_script(SEARCHER, tmp_path / "search.db")
    assert (ran.stdout, "{'alpha': 2} was given up" in ran.stderr) == ("[2]\n", True)


def test_exceptions_are_not_counted_as_crashes(tmp_path):
    for _ in range(9):
        with pytest.raises(ZeroDivisionError):
            search(storage=tmp_path / "run.db").fit(lambda x: 1 / 0)
    assert set(ni.load(tmp_path / "run.db").fit(lambda x: os.getpid()).history_["value"]) == {
        os.getpid()
    }


def unknown_to_a_new_process(x):
    return 0.0


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_an_objective_that_cannot_be_sent_costs_nothing(start, monkeypatch):
    monkeypatch.setattr(unknown_to_a_new_process, "__module__", "os")
    monkeypatch.setattr(os, "unknown_to_a_new_process", unknown_to_a_new_process, raising=False)
    opt = search(on_error="record")
    with (
        ProcessPoolExecutor(1, get_context(start)) as pool,
        pytest.raises(Exception, match="could not be sent the objective"),
    ):
        opt.fit(unknown_to_a_new_process if start == "spawn" else lambda x: 0.0, executor=pool)
    assert (opt.n_evals_, opt.pending) == (0, [])


def test_what_a_shell_script_sees(tmp_path):
    (script := tmp_path / "run.sh").write_text(
        '#!/bin/sh\nn=$(({{n}} + 1)); [ "$PWD" = "$(pwd -P)" ] && echo ${n} -{{n}}\n'
    )
    command = ni.Command(["./run.sh"], templates=[script], folder=tmp_path / "trials")
    opt = ni.RandomSearch({"n": [np.int64(4)]}).fit(command)
    assert (opt.best_value_, opt._run.trials.constraints[0, 0]) == (5, -4)
    assert json.loads(next(tmp_path.glob("trials/*/parameters.json")).read_text()) == {"n": 4}


@pytest.mark.parametrize("ending", ["wait", "echo 1"])
def test_a_child_in_its_own_process_group_is_ended(ending, tmp_path, assert_ended):
    script = f"set -m; sleep 60 & echo $! > {tmp_path}/pid; {ending}"
    opt = search(max_evals=1, on_error="record")
    opt.add([0, 0], 2.0)
    opt.fit(ni.Command(["bash", "-c", script], folder=tmp_path / "trials"), timeout=0.5)
    assert opt.best_value_ == (2 if ending == "wait" else 1)
    assert_ended((tmp_path / "pid").read_text())
