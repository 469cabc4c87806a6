"""The example studies of OpenFOAM, CalculiX and a circuit's calibration, with the real programs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni


@pytest.fixture
def example(cli, root):
    def run(name, program, trials):
        if not shutil.which(program):
            pytest.skip(f"needs {program}")
        litter = shutil.ignore_patterns("*.db*", "*-trials")
        shutil.copytree(root / "examples" / name, ".", ignore=litter, dirs_exist_ok=True)
        with Path("study.toml").open("a") as study:
            study.write(f'name = "randomsearch"\nx0 = {trials}\n')
        cli("run", "study.toml", "-q", "--max-evals", str(len(trials)))
        return ni.load("study.db").history_

    return run


def checked(cli, name, setting):
    shown = cli("check", "study.toml", "--trial", "best", "--set", setting)
    return float(re.search(rf"^{name} +(\S+)", shown, re.MULTILINE)[1])


@pytest.mark.skipif(not Path("/usr/share/openfoam/etc/bashrc").exists(), reason="needs OpenFOAM")
def test_the_fairing(cli, example):
    history = example("fairing", "simpleFoam", [[0.1, 0.4, 0.87, 0.87], [0.13, 0.4, 0.87, 0.87]])
    assert history["area"][1] / history["area"][0] == pytest.approx(1.3, rel=0.01)
    assert 0.21 < history["drag"][0] < 0.23 < history["drag"][1]
    assert checked(cli, "drag", "cells=6") == pytest.approx(history["drag"][0], rel=0.1)


def test_the_cantilever(cli, example):
    history = example("cantilever", "ccx", [[80] + [40] * 3, [80, 80, 60, 40]])
    # By beam theory, at the root. The integration points lie within the surface, and off the root.
    for name, moment in (("stress_1", 2000 * 600), ("stress_2", 9000 * 200)):
        assert 0.55 < history[name][1] / (6 * moment / (10 * 80**2)) < 1
    assert history["stress"] == pytest.approx(np.maximum(history["stress_1"], history["stress_2"]))
    best = ni.load("study.db").best_outputs_["stress"]
    assert best < checked(cli, "stress", "mesh=fine") < 1.5 * best


def test_the_circuit(example):
    history = example("circuit", "ngspice", [[22, 10, 1, 470], [44, 20, 0.5, 940]])
    assert history["rms_misfit"][0] == pytest.approx(1, abs=0.1)
    # The second has the same voltage, and only its current tells it apart.
    assert history["voltage"][1].max() == pytest.approx(history["voltage"][0].max(), rel=1e-3)
    assert history["rms_misfit"][1] > 10
