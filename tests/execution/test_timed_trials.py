"""A trial with a timeout gives what it would without, though it has a process of its own."""

import contextvars
import ctypes
import decimal
import io
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import sklearn
from scipy.linalg import lu_factor
from threadpoolctl import threadpool_info, threadpool_limits

import nioptim as ni
from nioptim.execution import _subprocess

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork"),
    pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning"),
]


def timed(objective):
    """Return the value of one trial. If that fails, a warning fails the test."""
    return ni.RandomSearch([(0, 1)], max_evals=1).fit(objective, timeout=40).best_value_


def compiled(compiler, source, text):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    source.write_text(text)
    subprocess.run([compiler, "-shared", "-fPIC", source, "-o", f"{source}.so"], check=True)
    return ctypes.CDLL(f"{source}.so")


@pytest.mark.parametrize("work", ["model", "callback"])
def test_no_trial_is_forked_while_the_driver_works(work):
    busy, began = [], threading.Event()

    def labour(place):
        if place == work and not began.is_set():
            busy.append(place)
            began.set()
            time.sleep(0.1)
            busy.pop()

    class Model(ni.RandomSearch):
        def _propose(self, state, context):
            labour("model")
            return super()._propose(state, context)

    class Pool(ThreadPoolExecutor):
        def submit(self, call, job):
            return super().submit(lambda: (job.ids[0] or began.wait(40)) and call(job))

    with Pool(2) as pool:
        opt = Model([(0, 1)], max_evals=4, population_size=2)
        opt.fit(
            lambda x: len(busy), executor=pool, timeout=40, callback=lambda _: labour("callback")
        )
    assert opt.history_["value"].tolist() == [0] * 4


def test_a_trial_prints_though_another_thread_was_printing(monkeypatch, tmp_path):
    driver, fork, inside, forked = os.getpid(), os.fork, threading.Event(), threading.Event()

    class Slow(io.FileIO):
        def write(self, data):
            if os.getpid() == driver:
                inside.set()
                forked.wait()
            return super().write(data)

    def fork_during_a_print():
        printer.start()
        inside.wait()
        if pid := fork():
            forked.set()
        return pid

    printer = threading.Thread(target=print, args=["thread"], kwargs={"flush": True})
    with io.TextIOWrapper(io.BufferedWriter(Slow(tmp_path / "out", "a"))) as out:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(os, "fork", fork_during_a_print)
        assert timed(lambda x: print("trial") or 1) == 1
        printer.join()
    assert sorted((tmp_path / "out").read_text().split()) == ["thread", "trial"]


def test_an_answer_counts_though_its_process_outlasts_the_time(monkeypatch):
    monkeypatch.setattr(_subprocess, "supervise", lambda process, timeout: process.wait() or None)
    assert timed(lambda x: 1) == 1


def test_the_callers_settings_hold():
    def objective(x):
        strict = np.geterr()["over"] == "raise"
        return float(decimal.Decimal(1) / 3) + 10 * strict + sklearn.get_config()["working_memory"]

    with (
        np.errstate(over="raise"),
        decimal.localcontext(prec=2),
        sklearn.config_context(working_memory=100),
    ):
        assert timed(objective) == pytest.approx(110.33, abs=1e-9)


def test_a_context_variable_holds():
    (mesh := contextvars.ContextVar("mesh", default=0)).set(7)
    assert timed(lambda x: mesh.get()) == 7


def test_an_unlimited_stack_holds_a_large_array(tmp_path):
    import resource

    code = """int fill(void) {
        volatile char cells[32 << 20];
        for (int i = sizeof cells - 1; i >= 0; i -= 1024) cells[i] = 5;
        return cells[1023]; }"""
    library = compiled("cc", tmp_path / "fill.c", code)
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    if hard != resource.RLIM_INFINITY:
        pytest.skip("the stack has a hard limit")
    resource.setrlimit(resource.RLIMIT_STACK, (hard, hard))
    try:
        assert timed(lambda x: library.fill() + threading.stack_size()) == 5
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, (soft, hard))


def test_what_c_prints_is_written_once(capfd):
    libc, buffer, (full, none) = ctypes.CDLL(None), ctypes.create_string_buffer(4096), (0, 2)
    stdout = ctypes.c_void_p.in_dll(libc, "stdout")
    libc.setvbuf(stdout, buffer, full, ctypes.c_size_t(len(buffer)))  # as when it is redirected
    try:
        libc.printf(b"driver ")
        timed(lambda x: libc.printf(b"trial"))
    finally:
        libc.setvbuf(stdout, None, none, ctypes.c_size_t(0))
    assert capfd.readouterr().out == "driver trial"


def test_what_fortran_writes_is_written_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "subroutine say() bind(c)\nopen(7, file='log')\nwrite(7, *) 'said'\nend\n"
    library = compiled("gfortran", tmp_path / "say.f90", code)
    library.say()
    timed(lambda x: library.say() * 0)
    assert Path("log").read_text().split() == ["said"] * 2


def test_joblib_leaves_nothing_in_shared_memory(tmp_path, monkeypatch):
    def left_by(pid):
        return [*Path("/dev/shm").glob(f"*[-_]{pid}[-_]*"), *tmp_path.iterdir()]

    def objective(x):
        joblib.Parallel(2, max_nbytes=1)([joblib.delayed(len)(x)])
        return os.getpid() if left_by(os.getpid()) else None

    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    assert left_by(int(timed(objective))) == []


def test_openblas_factorises_after_a_fork():
    if not any(str(library["version"]).startswith("0.3.30") for library in threadpool_info()):
        pytest.skip("only OpenBLAS 0.3.30 hangs there")
    with threadpool_limits(4, "blas"):
        assert timed(lambda x: lu_factor(np.eye(200))[0].sum()) == 200
