import _thread
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import nioptim as ni

SPHERE = ni.problems.get("sphere", 3, shift=0)


def alo(**params):
    return ni.ALO(SPHERE.space, **{"max_evals": 60, "random_state": 0, **params})


@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_processes_give_the_serial_history(backend, assert_same_history):
    with joblib.parallel_config(backend):
        assert_same_history(alo(n_jobs=2).fit(SPHERE), alo().fit(SPHERE))


def test_the_pool_is_reused():
    workers = set(alo(n_jobs=2).fit(lambda x: os.getpid()).history_["value"])
    assert len(workers) <= 2
    assert os.getpid() not in workers


def test_the_callers_backend_is_respected():
    main = threading.get_ident()
    with joblib.parallel_config("threading", n_jobs=2):
        opt = alo().fit(lambda x: os.getpid() * (threading.get_ident() != main))
    assert set(opt.history_["value"]) == {os.getpid()}


def test_a_vectorised_objective_of_the_wrong_shape():
    with pytest.raises(ValueError, match="Expected 6 values"):
        alo().fit(lambda x: x.sum(axis=0), vectorized=True)


def test_an_executor_does_not_wait_for_a_slow_trial():
    slow, released, calls = alo().ask()[0].x, threading.Event(), []

    def objective(x):
        calls.append(x)
        if len(calls) == 60:
            released.set()
        return float(released.wait(30)) if (x == slow).all() else 0.0

    with ThreadPoolExecutor(2) as pool:
        assert alo().fit(objective, executor=pool).history_["value"][0] == 1


def test_an_executor_keeps_n_jobs_in_flight():
    together, open_trials = threading.Barrier(3), []
    opt = alo(n_jobs=3)

    def objective(x):
        together.wait(30)
        open_trials.append(len(opt.pending))
        return 0.0

    with ThreadPoolExecutor(8) as pool:
        opt.fit(objective, executor=pool)
    assert max(open_trials) == 3


@pytest.fixture(scope="module")
def client(worker_context):
    import dask
    from distributed import Client, LocalCluster

    method = worker_context.get_start_method()
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        # Or a worker that is restarting 15 s after an earlier death is closed, and none is left.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
        LocalCluster(n_workers=0, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_starts_empty_is_kept_busy_as_it_grows(client, tmp_path):
    client.cluster.scale(0)
    folder = tmp_path

    def objective(x):
        (folder / f"{x[0]}").touch()
        deadline = time.monotonic() + 40
        while len(list(folder.iterdir())) < 4 and time.monotonic() < deadline:
            time.sleep(0.02)
        return len(list(folder.iterdir()))

    threading.Timer(0.1, client.cluster.scale, [2]).start()
    opt = alo(max_evals=8).fit(objective, executor=client.get_executor())
    assert opt.best_value_ >= 4
    client.cluster.scale(1)


@pytest.mark.filterwarnings("ignore")
def test_only_the_trial_that_kills_a_dask_worker_fails(client):
    client.cluster.scale(1)
    doomed = alo().ask(1)[0].x

    def objective(x):
        time.sleep(0.05 if (x == doomed).all() else 0.2)
        return os.kill(os.getpid(), 9) if (x == doomed).all() else 0.0

    opt = alo(max_evals=4, n_jobs=2).fit(objective, executor=client)
    assert opt.history_["status"].tolist() == ["failed", "ok", "ok", "ok"]


@pytest.mark.filterwarnings("ignore")
def test_ctrl_c_ends_the_programs_on_dask_workers(client, tmp_path, wait_for, assert_ended):
    client.cluster.scale(1)
    pid, opt = tmp_path / "pid", alo(n_jobs=1)
    command = ni.Command(["sh", "-c", f"echo $$ > {pid}; exec sleep 60"], folder=tmp_path)

    def press():
        wait_for(lambda: pid.exists() and pid.read_text())
        _thread.interrupt_main()

    threading.Thread(target=press).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        opt.fit(command, executor=client)
    signal.signal(signal.SIGINT, handler)
    assert_ended(pid.read_text())
    assert (opt.n_evals_, len(opt.pending)) == (0, 1)


@pytest.mark.filterwarnings("ignore")  # Dask's own, on losing a worker
@pytest.mark.parametrize("way", ["executor", "joblib"])
def test_dask_survives_a_killed_worker(client, way, tmp_path):
    client.cluster.scale(1)
    marker, problem = tmp_path / "killed", SPHERE
    doomed = alo().ask(4)[-1].x

    def objective(x):
        if (x == doomed).all() and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return problem(x)

    opt = alo(max_evals=12, n_jobs=2, storage=tmp_path / "run.db")
    if way == "executor":
        opt.fit(objective, executor=client)
    else:
        with joblib.parallel_config("dask"):
            opt.fit(objective)
        serial = alo(max_evals=12).fit(SPHERE)
        np.testing.assert_array_equal(opt.history_["value"], serial.history_["value"])
    assert marker.exists()
    assert opt.history_["status"].tolist() == ["ok"] * 12
