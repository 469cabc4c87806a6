"""These tests need a SLURM of their own: tests/cluster/with-slurm pytest tests/cluster"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def slurm(tmp_path, monkeypatch):
    if "NIOPTIM_TEST_SLURM" not in os.environ:
        pytest.skip("needs tests/cluster/with-slurm")
    (folder := tmp_path / "my study").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__INTERFACE", "lo")
    yield
    subprocess.run(["scancel", "--user=root"], check=True)


@pytest.fixture
def queue():
    """Return the ids of the jobs that are waiting or running."""
    return lambda: subprocess.check_output(["squeue", "-h", "-o%i", "-tPD,R"], text=True).split()


@pytest.fixture
def recipe(root):
    """Return the one block of the manual's page that holds some words."""
    page = (root / "docs" / "cluster.md").read_text(encoding="utf-8")

    def find(words):
        (block,) = [b for b in re.findall(r"```\w+\n(.*?)```", page, re.DOTALL) if words in b]
        return block

    return find
