"""Programs that outlive their driver, and those that do not."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.execution._program_trials import ProgramTrials
from nioptim.execution._workers import ByGeneration
from nioptim.programs import _attempt
from nioptim.programs._supervisor import cancel, read_status, write_status
from nioptim.run import _attempts

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a shell"),
    pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning"),
]
FIRST = Path("trials/trial-000000")
GATE = "echo $$ > pid; until [ -e ../../go ]; do sleep 0.01; done"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_attempt, "_POLL_SECONDS", 0.01)
    yield
    (tmp_path / "go").touch()


def search(storage="run.db", max_evals=1):
    return ni.RandomSearch([(0, 1)], max_evals=max_evals, random_state=0, storage=storage)


def program(*scripts, **options):
    """Its last step prints how many times it has been run, in any folder."""
    count = "echo >> ../../runs; wc -l < ../../runs"
    return ni.Command(steps=[["sh", "-c", script] for script in (*scripts, count)], **options)


@pytest.fixture
def orphan(wait_for):
    """Kill a driver in the middle of its first trial, and return the program's process."""

    def make(command, optimizer=None):
        if not (driver := os.fork()):
            try:
                (optimizer or search()).fit(command)
            finally:
                os._exit(1)
        wait_for(lambda: (pids := list(Path().glob("trials/*/pid"))) and pids[0].read_text())
        os.kill(driver, signal.SIGKILL)
        os.waitpid(driver, 0)
        return next(Path().glob("trials/*/pid")).read_text()

    return make


@pytest.fixture
def unheard(monkeypatch):
    """Run the first trial, and stop the driver as it is about to store the result."""

    def make(command):
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(ProgramTrials, "tell", lambda *_, **__: 1 / 0)
            search().fit(command)

    return make


@pytest.mark.filterwarnings("ignore:All 1 trials failed")
def test_a_trial_that_still_runs_is_waited_for_before_any_other_starts(orphan):
    (opt := search(max_evals=2)).tell(opt.ask(1), [None])
    del opt
    orphan(program(GATE), search(max_evals=2))
    opt = search(max_evals=2).retry()
    threading.Timer(0.1, Path("go").touch).start()
    with ThreadPoolExecutor(1) as pool:
        opt.fit(program(GATE), executor=pool)
    assert opt.history_["value"].tolist() == [2, 1]
    endings = [[attempt.ending for attempt in each] for each in opt._run.trials.attempts]
    assert endings == [["failed", "succeeded"], ["succeeded"]]


def test_a_timeout_holds_without_the_driver(orphan, assert_ended):
    command = program("echo $$ > pid; exec sleep 60", timeout=0.3)
    assert_ended(orphan(command))
    with pytest.warns(match=r"sh: timeout after 0.3 s \(see .*trial-000000\)"):
        search().fit(command)


def test_ctrl_c_stops_a_program_that_is_waited_for(orphan, assert_ended, monkeypatch):
    def press():
        raise KeyboardInterrupt

    pid = orphan(program(GATE))
    monkeypatch.setattr(_attempt, "check_interrupt", press)
    with pytest.raises(KeyboardInterrupt):
        search().fit(program(GATE))
    assert_ended(pid)


@pytest.mark.parametrize("keep", ["all", "failed"])
def test_a_result_that_was_read_and_not_stored_is_taken(unheard, keep):
    unheard(program(keep=keep))
    assert search().fit(program(keep=keep)).best_value_ == 1
    assert FIRST.exists() == (keep == "all")


def test_the_retries_go_on_where_they_were(unheard):
    command = program("case $PWD in *0) exit 1;; esac", retries=3)
    unheard(command)
    assert search().fit(command).best_value_ == 1
    assert len(list(Path("trials").iterdir())) == 2


def test_a_result_of_other_inputs_is_not_taken(unheard):
    def command(size=1):
        return ni.Command(["sh", "model.sh"], copy="case", env={"SIZE": size})

    Path("case").mkdir()
    Path("model.sh").write_text("echo >> ../../runs; wc -l < ../../runs")
    unheard(command())
    assert search("other.db").fit(command()).best_value_ == 2
    assert command()(search().pending[0]).value == 3
    unheard(command(size=2))
    Path("case/mesh").touch()
    unheard(command())
    Path("model.sh").write_text(Path("model.sh").read_text() + "; true")
    assert search().fit(command()).best_value_ == 6


@pytest.mark.filterwarnings("ignore:All 1 trials failed")
def test_retry_runs_the_program_again():
    opt = search().fit(program("test -e ../../go"))
    Path("go").touch()
    assert opt.retry().fit(program("test -e ../../go")).best_value_ == 1


def test_a_trial_whose_machine_went_silent_is_run_again(unheard, monkeypatch):
    monkeypatch.setattr(_attempt, "_SILENCE_SECONDS", 0.05)
    unheard(program())
    write_status(FIRST, {key: item for key, item in read_status(FIRST).items() if key != "end"})
    assert search().fit(program()).best_value_ == 2


@pytest.mark.parametrize("way", ["executor", "generations"])
def test_a_schedulers_sigterm_is_no_failure_even_if_the_program_exits_well(way):
    command = ni.Command(["sh", "-c", "case $PWD in *0) kill $PPID; echo 1;; *) echo 12;; esac"])
    with ThreadPoolExecutor(1) as pool:
        opt = search().fit(command, executor=pool if way == "executor" else ByGeneration(pool, 1))
    assert opt.best_value_ == 12


def test_a_trial_that_is_cut_short_every_time_is_given_up(monkeypatch):
    monkeypatch.setattr(_attempts, "_HOPELESS", 2)
    with pytest.warns(match="never given the time to end"):
        search().fit(program("kill -9 $PPID"))
    assert len(list(Path("trials").iterdir())) == 2


def test_a_case_may_be_the_folder_of_a_cancelled_trial():
    Path("case").mkdir()
    cancel("case")
    assert program("trap 'kill 0' EXIT; trap '' TERM", copy="case")({}).value == 1


def test_a_program_that_cannot_start_raises():
    Path("solver").write_text("no shebang")
    with pytest.raises(OSError, match=r"Exec format error.*solver"):
        search().fit(ni.Command(["./solver"], templates=["solver"]))
    Path("solver").write_text("#!/bin/sh\necho 1")
    assert search().fit(ni.Command(["./solver"], templates=["solver"])).best_value_ == 1
