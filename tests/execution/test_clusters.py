"""What needs no batch scheduler. tests/cluster has the rest."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import nioptim as ni
from nioptim.cli._main import main
from nioptim.execution import _workers
from nioptim.execution.cluster import _pool
from nioptim.execution.cluster._opening import call_on_cluster
from nioptim.execution.cluster._table import check_cluster, walltime_seconds

SLURM = {"kind": "slurm", "cores": 2, "memory": "1GB"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SLURM | {"waltime": "1:00:00"}, "Did you mean 'walltime'"),
        ({"adress": "tcp://host:1"}, "Did you mean 'address'"),
        ({"cores": 2}, "needs a kind"),
        ({"kind": "slurm"}, "needs cores and memory"),
        (SLURM | {"kind": "torque"}, "one of 'slurm'"),
        (SLURM | {"memory": 64}, "with a unit"),
        (SLURM | {"walltime": "4h"}, "must be like"),
        (SLURM | {"job_script_prologue": "module load x"}, "must be a list"),
        (SLURM | {"address": "tcp://host:1"}, "submits no jobs"),
    ],
)
def test_mistakes_in_the_table(table, message):
    with pytest.raises(ValueError, match=message):
        check_cluster(table)


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "4:30", 270),
        ("slurm", "1-2", 93600),
        ("slurm", "1-02:00:01", 93601),
        ("slurm", "UNLIMITED", math.inf),
        ("pbs", "30", 30),
        ("lsf", "4:30", 16200),
    ],
)
def test_each_scheduler_reads_a_walltime_in_its_own_way(kind, walltime, seconds):
    assert walltime_seconds(kind, walltime) == seconds


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="'cluster' extra"):
        call_on_cluster(SLURM, tmp_path, print)


@pytest.mark.filterwarnings("ignore")
def test_a_running_scheduler(tmp_path):
    from distributed import LocalCluster, get_worker

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        table = {"address": cluster.scheduler_address}
        assert call_on_cluster(table, tmp_path, lambda: get_worker().name) == 0
        with pytest.raises(ZeroDivisionError):
            call_on_cluster(table, tmp_path, lambda: 1 / 0)
        (study := tmp_path / "s.toml").write_text(f"""
            max_evals = 2
            reproducible = true
            variables.x = {{ low = 0, high = 1 }}
            command.args = ["echo", "1"]
            cluster.address = "{cluster.scheduler_address}"
        """)
        before = cluster.workers[0].state.executed_count
        assert main(["run", str(study), "-q"]) == 0
        assert cluster.workers[0].state.executed_count == before + 2


class OneJobAtATime:
    """A scheduler whose jobs start at once."""

    walltime = math.inf

    def __init__(self):
        self.jobs = {}

    def submit(self, name):
        if self.jobs:
            raise _workers.ClusterError("QOSMaxSubmitJobPerUserLimit")
        self.jobs[name] = "address"
        return SimpleNamespace(job_id=name)

    def workers(self):
        return dict(self.jobs)

    def cancel(self, job):
        del self.jobs[job.job_id]


def test_a_limit_on_jobs_is_worked_within_and_a_spare_job_is_cancelled(monkeypatch, wait_for):
    monkeypatch.setattr(_pool, "TICK_SECONDS", 0.005)
    monkeypatch.setattr(_pool, "_IDLE_SECONDS", 0.05)
    pool = _pool.JobPool(batch := OneJobAtATime(), print)
    with pytest.warns(match="QOSMax") as said, ThreadPoolExecutor(1) as thread:
        first = pool.take(0, lambda: False)
        second = thread.submit(pool.take, 0, lambda: False)
        wait_for(lambda: len(said))
        first.busy = False
    assert second.result() is first
    first.busy = False
    wait_for(lambda: not batch.jobs)
    pool.close()


def test_an_executor_with_no_size_and_no_callbacks(monkeypatch):
    def submit(function, *args):
        ready = time.monotonic() + 0.01
        return SimpleNamespace(
            done=lambda: time.monotonic() > ready, result=lambda: function(*args)
        )

    monkeypatch.setattr(_workers, "POLL_SECONDS", 0.005)
    opt = ni.RandomSearch([(0, 1)], max_evals=4)
    with pytest.warns(match="cannot be read.*Set n_jobs") as said:
        opt.fit(sum, executor=SimpleNamespace(submit=submit))
    assert (opt.n_evals_, said[0].filename) == (4, __file__)
