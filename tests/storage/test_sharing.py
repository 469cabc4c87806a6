"""Who holds a trial, when files are deleted, copied, locked or another user's."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

import nioptim as ni
from nioptim.storage import _locks, _run_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and users")

OTHER = """
import os, sys
import numpy.ma  # now, since the other user may be unable to read the packages
import nioptim.execution._loop
from nioptim.run._attempts import adopt, end_attempts, pending
from nioptim.run._opening import visit_run
if sys.argv[2:]:
    os.setuid(65534)
for line in sys.stdin:
    try:
        print(eval(line, globals(), {"path": sys.argv[1]}), flush=True)
    except OSError as error:
        print(error, flush=True)
"""


@pytest.fixture
def other():
    """Start another process, which answers questions about a run."""
    processes = []

    def start(path, *as_nobody):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen([sys.executable, "-c", OTHER, path, *as_nobody], **pipes)
        processes.append(process)

        def answer(question="[trial.id for trial in pending(visit_run(path))]"):
            print(question, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        return answer

    yield start
    for process in processes:
        process.communicate()


def make(path):
    return ni.RandomSearch([(0, 1)], max_evals=4, storage=path)


def test_live_trials_stay_their_owners(tmp_path, other):
    (folder := tmp_path / "study").mkdir()
    first, pending = make(folder / "run.db"), other(folder / "run.db")
    first.ask(1)
    shutil.copytree(folder, tmp_path / "backup")
    assert pending() == "[]"
    for file in folder.iterdir():
        file.unlink()
    second = make(folder / "run.db")
    second.ask(1)
    assert pending() == "[]"
    (folder / "run.db-lock").unlink()
    second.ask(1)
    assert pending() == "[]"
    second._run.presence.release()
    assert pending() == "[0, 1]"


def test_two_workers_do_not_share_a_dead_ones_trials(tmp_path, other):
    dead, pending = make(tmp_path / "run.db"), other(tmp_path / "run.db")
    dead.ask(2)
    dead._run.presence.release()
    first, second = make(tmp_path / "run.db").pending
    assert pending() == "[]"
    del second  # as one who only looked would
    assert pending() == "[1]"
    assert pending("adopt(visit_run(path), 1).tolist()") == "[0, 1]"  # nor does one hold up a fit
    assert first.id == 0


def test_a_fit_leaves_what_a_worker_has_claimed(tmp_path, other):
    dead, worker = make(tmp_path / "run.db"), make(tmp_path / "run.db")
    dead.ask(1)
    dead._run.presence.release()
    worker.tell(worker.ask(1), [0.0])
    trials = worker.pending
    assert (len(trials), other(tmp_path / "run.db")("len(adopt(visit_run(path), 1))")) == (1, "0")


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs to change user")
def test_a_second_user_is_told_which_file_to_open_up(other):
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "run.db")
        opt, answer = make(path), other(path, "nobody")
        opt.ask(1)
        for file, mode in ((path.parent, 0o755), (path, 0o666)):
            file.chmod(mode)
        assert answer() == "[]"
        tell = "end_attempts(visit_run(path), numpy.array([0]), 'interrupted')"
        assert "run.db-journal. Give it the permissions" in answer(tell)
        Path(name, "run.db-journal").chmod(0o666)
        assert "run.db-lock" in answer("visit_run(path).ask(1)")
        Path(name, "run.db-lock").chmod(0o666)
        assert answer("visit_run(path).ask(1)") == "[1]"


@pytest.mark.parametrize("hold", ["BEGIN EXCLUSIVE", "BEGIN; SELECT * FROM run"])
def test_a_held_database_is_named_and_the_wait_can_be_interrupted(hold, tmp_path, monkeypatch):
    monkeypatch.setattr(_run_file, "_SILENT_SECONDS", 0)
    opt = make(tmp_path / "run.db")
    (trial,) = opt.ask(1)
    with closing(sqlite3.connect(tmp_path / "run.db", isolation_level=None)) as browser:
        for statement in hold.split(";"):
            browser.execute(statement)
        timer = threading.Timer(0.6, os.kill, (os.getpid(), signal.SIGINT))
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.warns(UserWarning, match="Waiting.*run.db"), pytest.raises(KeyboardInterrupt):
            timer.start()
            opt.tell(trial, 1.0)
        signal.signal(signal.SIGINT, handler)
    opt.tell(trial, 1.0)
    assert ni.load(tmp_path / "run.db").best_value_ == 1


@pytest.mark.parametrize("system", ["_posix", "_windows"])
def test_other_systems_locks(system, tmp_path, monkeypatch, other):
    """Windows' call is played by one with its documented meaning: bytes from the position on."""
    import fcntl

    def locking(descriptor, mode, count):
        fcntl.lockf(descriptor, mode, count, 0, os.SEEK_CUR)

    msvcrt = SimpleNamespace(
        locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB, LK_UNLCK=fcntl.LOCK_UN
    )
    monkeypatch.setattr(_locks, "msvcrt", msvcrt, raising=False)
    monkeypatch.setattr(_locks, "_apply", getattr(_locks, system))
    opt, pending = make(tmp_path / "run.db"), other(tmp_path / "run.db")
    opt.ask(1)
    assert pending() == "[]"
    opt._run.presence.release()
    assert pending() == "[0]"


def test_a_windows_share_has_no_host_in_its_uri():
    assert _run_file._uri(PureWindowsPath(r"\\nas\cfd\a b.db")) == "file:////nas/cfd/a%20b.db"
    assert _run_file._uri(PureWindowsPath(r"C:\cfd\run.db")) == "file:///C:/cfd/run.db"
