"""Runs each recipe of docs/cluster.md from its own text, at a size that two cores can bear."""

import subprocess
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.cli._main import main

CHECK = '\nif __name__ == "__main__":\n    print("told", opt.n_evals_, len(opt.notes_))\n'


@pytest.fixture
def study(recipe):
    Path("case").mkdir()
    Path("case/solver").write_text('#!/bin/sh\necho "$1"\n')
    Path("case/solver").chmod(0o755)
    return recipe("[cluster]").replace("cores = 32", "cores = 2").replace("= 200", "= 8")


@pytest.fixture
def script(recipe):
    """Return the page's first Python block, less its run, with another block after it."""
    opening = recipe("def simulate").partition("with Thread")[0]
    return lambda words: opening + recipe(words) + CHECK


def shell(command):
    return subprocess.check_output(["bash", "-ec", command], text=True, timeout=90)


def assert_complete():
    history = ni.load("study.db").history_
    assert history["status"].tolist() == ["ok"] * 8
    assert history["value"] == pytest.approx(history["angle"])


def test_a_study_whose_step_has_a_rank_on_each_core(study, queue):
    Path("study.toml").write_text(study)
    assert (main(["run", "study.toml", "-j", "2"]), queue()) == (0, [])
    assert_complete()
    assert len(Path("study-trials/trial-000007/stdout.log").read_text().split()) == 2


def test_an_array_whose_tasks_share_the_file(study, recipe):
    Path("study.toml").write_text(study.partition("[cluster]")[0])
    Path("array.sh").write_text(recipe("--requeue"))
    shell("sbatch --wait --array=1-2 array.sh")
    assert_complete()


def test_an_array_that_is_asked_for_and_told(study, recipe):
    Path("study.toml").write_text(study.partition("[cluster]")[0])
    Path("evaluate.sh").write_text(recipe("SLURM_ARRAY_TASK_ID"))
    shell(recipe("nioptim ask"))
    assert_complete()


def test_dask(script, capsys):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        text = script("import Client").replace("tcp://host:8786", cluster.scheduler_address)
        exec(text, {"__name__": "__main__"})
    assert capsys.readouterr().out == "told 6 0\n"


def test_submitit(script):
    Path("script.py").write_text(script("import submitit").replace("max_evals=6", "max_evals=3"))
    assert shell("python -W error::UserWarning script.py").endswith("told 3 0\n")
    assert len(list(Path("logs").glob("*_submission.sh"))) == 3  # so they were SLURM's


def test_mpi(script):
    Path("script.py").write_text(script("MPIPoolExecutor"))
    command = "-n 3 python -W error::UserWarning -m mpi4py.futures script.py"
    assert shell(f"mpirun --oversubscribe --bind-to none {command}") == "told 6 0\n"
