"""Each attempt at a program has a folder of its own, and no accident repeats or misreads one."""

import json
import os
import shutil
import signal
import sqlite3
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.cli._main import main
from nioptim.execution._program_trials import ProgramTrials
from nioptim.programs import _attempt
from nioptim.programs._supervisor import read_status

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a shell"),
    pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning"),
]
ECHO = ["echo", "{{x0}}"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    monkeypatch.setenv("ROOT", str(tmp_path))
    monkeypatch.setattr(_attempt, "_POLL_SECONDS", 0.01)
    yield
    (tmp_path / "go").touch()


def search(x0, storage="run.db"):
    points = [[x] for x in x0]
    return ni.RandomSearch(
        [(0, 9)], x0=points, max_evals=len(x0), population_size=9, storage=storage
    )


def sh(script, **options):
    return ni.Command(["sh", "-c", script], **options)


def counting(before="", **options):
    """Its script lies beside the study, and prints how many times it has been run."""
    Path("model.sh").write_text(f"{before}\necho >> $ROOT/runs; wc -l < $ROOT/runs")
    return ni.Command(["sh", "model.sh"], **options)


def folders(parent="trials"):
    """Return the value of x0 that each folder holds, by its name."""
    found = sorted(Path(parent).glob("*/parameters.json"))
    return {path.parent.name[11:]: json.loads(path.read_text())["x0"] for path in found}


def best_folder(path, capsys):
    assert main(["best", path, "--format", "json"]) == 0
    return Path(json.loads(capsys.readouterr().out).get("folder", "")).name[11:]


@pytest.fixture
def unheard(monkeypatch):
    """Run a trial, and stop the driver as it is about to store the result."""

    def make(optimizer, command):
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(ProgramTrials, "tell", lambda *_, **__: 1 / 0)
            optimizer.fit(command)

    return make


GATE = "touch $ROOT/began; until [ -e $ROOT/go ]; do sleep 0.01; done"


@pytest.fixture
def orphan(wait_for, tmp_path):
    """Kill a driver while its program waits at the gate."""

    def make(optimizer, command):
        if not (driver := os.fork()):
            try:
                optimizer.fit(command)
            finally:
                os._exit(1)
        wait_for((tmp_path / "began").exists)
        os.kill(driver, signal.SIGKILL)
        os.waitpid(driver, 0)

    return make


def test_an_attempts_facts_are_fields():
    search([1]).fit(sh("sleep 0.05; case $PWD in *0) exit 3;; esac; echo 1", retries=1))
    with closing(sqlite3.connect("run.db")) as db:
        query = "SELECT number, version, seconds > 0.05, ending, reason, folder FROM attempts"
        assert db.execute(query).fetchall() == [
            (0, 0, 1, "failed", "exit code 3", "trials/trial-000000"),
            (1, 0, 1, "succeeded", "", "trials/trial-000000.2"),
        ]


def test_two_runs_that_share_a_folder_touch_and_show_only_their_own(capsys):
    command = ni.Command(ECHO, keep="best")
    search([5], "a.db").fit(command)
    search([4], "b.db").fit(command)
    assert (best_folder("a.db", capsys), best_folder("b.db", capsys)) == ("0", "0.2")
    search([5, 3], "a.db").fit(command)
    assert folders() == {"0.2": 4, "1": 3}

    shutil.rmtree("trials")  # and another run takes the name
    search([8, 7], "c.db").fit(command)
    assert best_folder("a.db", capsys) == ""
    search([5, 3, 1], "a.db").fit(command)
    assert folders() == {"1": 7, "2": 1}


@pytest.mark.parametrize("moment", ["iterdir", "rmtree"])
def test_a_removal_that_a_kill_cut_short_is_finished(moment, monkeypatch):
    command = sh("mkdir mesh; touch mesh/a; echo {{x0}}", keep="best")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            Path if moment == "iterdir" else shutil,
            moment,
            lambda *_, **__: signal.default_int_handler(2, None),
        )
        search([5, 3]).fit(command)
    assert Path("trials/trial-000000").exists()
    search([5, 3, 4]).fit(command)
    assert os.listdir("trials") == ["trial-000001"]


def test_a_copy_of_a_study_may_share_its_absolute_folder(tmp_path):
    command = sh("sleep 0.0$(($$ % 9)); echo {{x0}}", folder=tmp_path / "shared", keep="best")
    search([5]).fit(command)
    shutil.copy("run.db", "copy.db")
    with ThreadPoolExecutor(2) as pool:
        runs = [search([5, 6, 7]), search([5, 4, 3], "copy.db")]
        assert [opt.best_value_ for opt in pool.map(lambda opt: opt.fit(command), runs)] == [5, 3]
    assert sorted(folders(tmp_path / "shared").values()) == [3, 5]


def test_an_unheard_trial_is_taken_after_the_study_has_moved(unheard, tmp_path, monkeypatch):
    unheard(search([1]), counting())
    monkeypatch.chdir(shutil.move(tmp_path / "study", tmp_path / "moved"))
    assert search([1]).fit(counting()).best_value_ == 1


@pytest.mark.parametrize("revision", [{"space": [(2, 9)]}, {"new_model": True}])
def test_an_unheard_trial_that_a_revision_leaves_outside_is_kept(revision, orphan, tmp_path):
    orphan(search([1]), command := counting(GATE))
    opt = ni.load("run.db", max_evals=2).revise(**revision)
    threading.Timer(0.1, (tmp_path / "go").touch).start()
    with ThreadPoolExecutor(1) as pool:  # whose one worker it takes up
        opt.fit(command, executor=pool)
    assert (opt.history_["value"].tolist(), opt.outside_.tolist()) == ([1, 2], [0])


def test_an_earlier_models_unheard_trial_keeps_its_constants(unheard):
    def command(k):
        return sh(
            "echo y = 1", constants={"k": k}, outputs={"y": "y = (.*)", "z": {"formula": "k * y"}}
        )

    opt = search([1]).set_params(direction={"z": "minimize"})
    unheard(opt, command(2))
    opt.revise(new_model=True).set_params(max_evals=2).fit(command(8))
    assert opt.history_["z"].tolist() == [2, 8]


def test_and_it_is_read_as_it_was_to_be(unheard):
    opt = search([1])
    unheard(opt, sh("echo y = 1", value="y = (.*)"))
    opt.revise(new_model=True).set_params(max_evals=2)
    opt.fit(sh("echo z = 2", value="z = (.*)", require=["z"]))
    assert opt.history_["value"].tolist() == [1, 2]


def test_an_unheard_success_stands_when_more_exit_codes_count(unheard):
    unheard(search([1]), counting())
    assert search([1]).fit(counting(exit_codes=[0, 1])).best_value_ == 1


def test_a_folder_that_is_renamed_while_it_is_awaited_is_read_and_never_removed(orphan, tmp_path):
    orphan(search([1]), command := counting(GATE, keep="failed"))
    threading.Timer(0.1, os.rename, ["trials/trial-000000", "trials/promising"]).start()
    threading.Timer(0.2, (tmp_path / "go").touch).start()
    assert (search([1]).fit(command).best_value_, os.listdir("trials")) == (1, ["promising"])


@pytest.mark.parametrize("accident", ["deleted", "renamed"])
def test_an_unheard_trial_is_found_whatever_became_of_the_folders(accident, unheard):
    command = counting("case $PWD in *0) kill $PPID; exit;; esac")
    unheard(search([1]), command)
    if accident == "deleted":
        shutil.rmtree("trials/trial-000000")
    else:
        os.rename("trials/trial-000000.2", "trials/promising")
    assert search([1]).fit(command).best_value_ == 1


def test_one_that_the_last_release_left_unheard_is_taken(root, capsys):
    shutil.copytree(root / "tests/storage/formats/v4-studies", ".", dirs_exist_ok=True)
    assert best_folder("unheard.db", capsys) == "0.2"  # and not that of the study beside it
    assert main(["run", "unheard.toml", "-q"]) == 0
    attempts = ni.load("unheard.db")._run.trials.attempts[1]
    assert [(each.retry, each.ending) for each in attempts] == [(0, "failed"), (1, "succeeded")]
    assert (ni.load("unheard.db").best_value_, Path("runs").exists()) == (2, False)


def test_a_folder_may_be_renamed_while_its_program_runs():
    opt = search([1]).fit(counting('mv "$PWD" ../renamed'))
    assert (opt.best_value_, opt._run.trials.attempts[0][-1].folder) == (1, "trials/renamed")


def test_the_end_is_recorded_once_the_disk_has_room():
    threading.Timer(0.4, os.rmdir, ["trials/trial-000000/.nioptim-draft"]).start()
    assert search([1]).fit(counting("mkdir .nioptim-draft")).best_value_ == 1


def test_a_signal_that_comes_just_after_the_program_has_ended_costs_nothing(wait_for):
    """The supervisor is kept at the end by a status that it cannot write."""

    def signal_it():
        wait_for(Path("../runs").exists)
        time.sleep(0.2)
        os.kill(int(Path("trials/trial-000000/pid").read_text()), signal.SIGTERM)
        os.rmdir("trials/trial-000000/.nioptim-draft")

    threading.Thread(target=signal_it).start()
    assert search([1]).fit(counting("mkdir .nioptim-draft; echo $PPID > pid")).best_value_ == 1
    assert read_status("trials/trial-000000")["end"] == "success"


@pytest.mark.parametrize("name", ["USR2", "INT"])
def test_a_schedulers_signal_may_reach_the_program_first(name, wait_for):
    def signal_both():
        wait_for(lambda: (pids := Path("trials/trial-000000/pids")).exists() and pids.read_text())
        for pid in Path("trials/trial-000000/pids").read_text().split():
            os.kill(int(pid), getattr(signal, f"SIG{name}"))
            time.sleep(0.1)

    threading.Thread(target=signal_both).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # xdist's workers ignore it
    opt = search([1]).fit(sh("case $PWD in *0) echo $$ $PPID > pids; exec sleep 60;; esac; echo 7"))
    signal.signal(signal.SIGINT, handler)
    assert (opt.best_value_, opt.notes_) == (7, {})


@pytest.mark.parametrize(("size", "value"), [(4096, None), (4095, 1.2345)])
def test_a_log_that_a_full_disk_cut_short_is_unread(size, value):
    script = f"(printf '%{size - 11}s\\n'; echo y = 1.234567e-03) | head -c {size}"
    outcome = sh(script, value=r"y = (\S+)")({})
    assert (outcome.value, "disk was full" in outcome.note) == (value, value is None)


@pytest.mark.parametrize("file", ["out.txt", "*.txt"])
def test_an_old_output_is_not_read_though_its_time_was_rounded(file):
    Path("case").mkdir()
    Path("case/out.txt").write_text("1\n")
    os.utime("case/out.txt", ns=(1, 1_700_000_001_999_999_999))
    assert "wrote no" in sh("touch -d @1700000000 out.txt", copy="case", output=file)({}).note
    assert sh("echo 1 > out.txt", copy="case", output=file)({}).value == 1


@pytest.mark.parametrize("rest", ["", "; sleep 60"])
def test_a_line_of_fail_if_stops_the_program_and_the_later_steps(rest):
    steps = [["sh", "-c", f"echo Failed 2 mesh checks{rest}"], ["touch", "solved"]]
    outcome = ni.Command(steps=steps, fail_if=r"Failed \d+ mesh", timeout=30)({})
    assert outcome.note.startswith("the program printed 'Failed 2 mesh checks' (see")
    assert not Path("trials/point/solved").exists()


def test_a_template_stays_executable_and_a_dangling_link_is_named():
    Path("Allrun").write_text("#!/bin/sh\necho {{a}}")
    Path("Allrun").chmod(0o755)
    assert sh("./Allrun", templates=["Allrun"])({"a": 3}).value == 3
    Path("case/constant").mkdir(parents=True)
    Path("case/constant/mesh").symlink_to("../../nowhere")
    with pytest.raises(
        FileNotFoundError, match=r"constant/mesh, which leads nowhere \(../../nowhere"
    ):
        sh("true", copy="case")
