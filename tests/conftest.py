import gc
import json
import multiprocessing
import os
import subprocess
import sys
import time
from functools import wraps
from pathlib import Path

# Before NumPy loads. On matrices this small, more threads only spin and slow the other workers.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import nioptim as ni
from nioptim.core._hooks import Context
from nioptim.storage._run_file import RunFile

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Begin with the longest tests, and end with many short ones that xdist can share evenly."""
    places = {"test_browser.py": -1, "test_any_optimizer.py": 1}
    items.sort(key=lambda item: places.get(item.path.name, 0))


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that has been imported


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could tell. Child processes still wait, as does `_connect.__wrapped__`."""
    connect = RunFile._connect

    @wraps(connect)
    def hurried(file, write, create):
        before, connection = file._connection, connect(file, write, create)
        if write and connection is not before:
            connection.execute("PRAGMA synchronous = OFF")
        return connection

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunFile, "_connect", hurried)
        yield


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


FORKER = """
import gc, json, os, sys
from nioptim import OPTIMIZERS, NatureSearchCV

gc.freeze()
for line in sys.stdin:
    if not os.fork():
        break
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
else:
    sys.exit()
out, err, script, *sys.argv[1:] = json.loads(line)
for descriptor, path in enumerate([os.devnull, out, err]):
    os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), descriptor)
exec(script, {"__name__": "__main__"})
"""


@pytest.fixture(scope="session")
def run_script(tmp_path_factory):
    """Like `python -c`, but forked from an interpreter that has done the slow imports."""

    def run(script, *args):
        folder = tmp_path_factory.mktemp("script")
        logs = folder / "stdout", folder / "stderr"
        print(json.dumps([*logs, script, *map(str, args)], default=str), file=forker.stdin)
        forker.stdin.flush()
        code = int(forker.stdout.readline())
        return subprocess.CompletedProcess(args, code, *(log.read_text() for log in logs))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", FORKER], **pipes) as forker:
        yield run


@pytest.fixture(scope="session")
def worker_context():
    """A context whose processes start with the imports done, for tests that kill their workers."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["distributed", "pandas", "nioptim.execution._loop", "nioptim.problems"]
    )
    (first := context.Process(target=int)).start()  # before Dask replaces that list with its own
    first.join()
    return context


@pytest.fixture(scope="session")
def assert_same_history():
    def check(first, second):
        first, second = first.history_, second.history_
        assert list(first) == list(second)
        for name, column in first.items():
            np.testing.assert_array_equal(column, second[name], err_msg=name)

    return check


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture(scope="session")
def assert_ended(wait_for):
    def is_gone(pid):
        try:
            return ") Z " in Path(f"/proc/{int(pid)}/stat").read_text()
        except OSError:
            return True

    return lambda *pids: wait_for(lambda: all(map(is_gone, pids)))


@pytest.fixture
def make_context():
    """Build what a hook is given, on a box of real variables."""

    def make(n, dim, progress=0.0, low=-1.0, high=1.0, seed=0):
        return Context(
            rng=np.random.default_rng(seed),
            dim=dim,
            population_size=n,
            max_evals=100 * n,
            used=round(progress * 100 * n),
            generation=1,
            noisy=False,
            levels=np.zeros(dim),
            unordered=np.zeros(dim, dtype=bool),
            low=np.full(dim, float(low)),
            high=np.full(dim, float(high)),
            snap=lambda points: points.clip(-1, 1),
        )

    return make


@pytest.fixture
def teach():
    """Give an algorithm one whole generation of values."""

    def update(optimizer, state, context, points, values, generation=1):
        slots, none = np.arange(len(points)), np.empty((len(points), 0))
        costs = 1j * np.asarray(values, dtype=float)
        optimizer._update(
            state, ni.Results(points, costs, slots, points, none, generation), context
        )

    return update
