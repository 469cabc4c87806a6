"""Real processes on one file. They are forked from a fresh interpreter, to start quickly."""

import sys
from collections import Counter
from functools import partial

import numpy as np
import pytest

import nioptim as ni

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")

KILLER = """
import os, random, signal, sys, time
import nioptim as ni

name, folder, wanted = sys.argv[1], sys.argv[2], int(sys.argv[3])
problem, optimizer = ni.problems.get("rosenbrock", 3), ni.OPTIMIZERS[name]
random.seed(name)
for _ in range(wanted):
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        log = os.open(f"{folder}/told", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        opt = optimizer(problem.space, max_evals=12 * wanted, random_state=1)
        opt.set_params(storage=f"{folder}/run.db")
        for _ in range(11):  # so that the run outlasts the kills on any machine
            os.write(writer, b"!")
            (trial,) = opt.pending or opt.ask(1)
            opt.tell(trial, problem(trial.x))
            os.write(log, b"%d\\n" % trial.id)
        signal.pause()
    os.close(writer)
    for _ in range(random.randint(1, 8)):
        os.read(reader, 1)
    time.sleep(random.uniform(0, 0.004))  # about one ask and tell
    os.kill(child, signal.SIGKILL)
    assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
"""


@pytest.mark.parametrize(("name", "kills"), [("auto", 4), ("alo", 7)])
def test_sigkill_loses_nothing(name, kills, tmp_path, run_script, assert_same_history):
    """That every optimiser's state survives its file is tested beside its other rules."""
    ran = run_script(KILLER, name, tmp_path, kills)
    assert ran.returncode == 0, ran.stderr
    problem = ni.problems.get("rosenbrock", 3)
    make = partial(ni.OPTIMIZERS[name], problem.space, max_evals=12 * kills, random_state=1)
    resumed = make(storage=tmp_path / "run.db")
    told = list(map(int, (tmp_path / "told").read_text().split()))
    assert len(told) == len(set(told))
    assert set(told) <= set(resumed.history_["id"])
    assert_same_history(resumed.fit(problem), make().fit(problem))


SHARERS = """
import os, sys, time
import nioptim as ni

def objective(x):
    os.write(log, x.tobytes().hex().encode() + b"\\n")
    time.sleep(0.003)
    return float(x @ x)

log = os.open(f"{sys.argv[1]}/calls", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
for number in range(4):
    if os.fork() == 0:
        opt = ni.RandomSearch([(-1, 1)] * 2, max_evals=80, storage=f"{sys.argv[1]}/run.db")
        if number % 2:
            opt.fit(objective)
        while trials := opt.ask(1):
            opt.tell(trials[0], objective(trials[0].x))
        os._exit(0)
sys.exit(any([os.wait()[1] for _ in range(4)]))
"""


def test_processes_share_one_file(tmp_path, run_script):
    ran = run_script(SHARERS, tmp_path)
    assert ran.returncode == 0, ran.stderr
    calls = Counter((tmp_path / "calls").read_text().split())
    history = ni.load(tmp_path / "run.db").history_
    points = np.column_stack([history["x0"], history["x1"]])
    assert len(points) == 80
    assert calls == Counter(point.tobytes().hex() for point in points)
