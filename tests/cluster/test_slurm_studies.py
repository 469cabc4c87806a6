"""`nioptim run` with a [cluster] table."""

import signal
import subprocess
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.cli._main import main

# A trial notes its job, and then lasts until the test lets it end.
GATED = """
echo $SLURM_JOB_ID > job
until [ -e go ] || [ -e ../go ]; do sleep 0.05; done
echo $(basename "$PWD") >> ../../finished
echo {{x}}
"""


def write_study(script, top, cluster=""):
    Path("s.toml").write_text(f"""
        {top}
        variables.x = {{ low = 0, high = 1 }}
        optimizer = {{ name = "RandomSearch", population_size = 2, random_state = 0 }}
        command.args = ["sh", "-c", '''{script}''']
        [cluster]
        kind = "slurm"
        cores = 1
        memory = "1GB"
        {cluster}
    """)


def job_of(trial):
    path = Path(f"s-trials/trial-00000{trial}/job")
    return path.exists() and path.read_text().strip()


@pytest.fixture
def start():
    drivers = []

    def run():
        with open("said", "a") as said:
            drivers.append(subprocess.Popen(["nioptim", "run", "s.toml"], stderr=said))
        return drivers[-1]

    yield run
    for driver in drivers:
        driver.kill()
        driver.wait()


def test_a_cancelled_job_and_a_killed_driver_cost_no_finished_simulation(start, queue, wait_for):
    write_study(GATED, "max_evals = 6\nworkers = 2")
    driver = start()
    wait_for(lambda: job_of(0) and job_of(1))
    subprocess.run(["scancel", job_of(0)], check=True)
    wait_for(lambda: job_of("0.2"))
    driver.kill()
    driver.wait()

    Path("s-trials/trial-000001/go").touch()  # one ends unheard, and so does its job
    wait_for(lambda: queue() == [job_of("0.2")])
    driver = start()
    wait_for(lambda: job_of(2))
    assert sorted(queue()) == sorted([job_of("0.2"), job_of(2)])  # the other needs no new job
    Path("s-trials/go").touch()
    assert driver.wait(60) == 0
    wait_for(lambda: not queue())

    history = ni.load("s.db").history_
    assert history["status"].tolist() == ["ok"] * 6
    assert history["value"] == pytest.approx(history["x"])
    finished = sorted(Path("finished").read_text().split())
    assert finished == [f"trial-00000{name}" for name in ("0.2", 1, 2, 3, 4, 5)]
    assert f"job {job_of(0)} ended in trial 0" in Path("said").read_text()


def test_an_interrupt_leaves_no_job_running_or_waiting(start, queue, wait_for):
    write_study(GATED, "max_evals = 2\nworkers = 5", 'job_extra_directives = ["--exclusive"]')
    driver = start()
    wait_for(lambda: (job_of(0) or job_of(1)) and "PENDING" in Path("said").read_text())
    assert len(queue()) == 2
    driver.send_signal(signal.SIGTERM)
    assert (driver.wait(60), queue()) == (130, [])
    assert len(ni.load("s.db").pending) == 2


def test_a_job_is_replaced_before_its_walltime(queue, capsys):
    # SLURM rounds this up to a minute, so it is not SLURM that ends the job.
    script = "echo $SLURM_JOB_ID > job; sleep 1; echo {{x}}"
    write_study(script, "max_evals = 2\nreproducible = true", 'walltime = "0:02"')
    assert (main(["run", "s.toml"]), queue()) == (0, [])
    assert f"job {job_of(0)} is near its walltime" in capsys.readouterr().err
    assert job_of(1) not in (False, job_of(0))


def test_a_timeout_ends_what_srun_has_started(assert_ended):
    script = 'case $PWD in *0) srun sh -c "echo \\$\\$ > pid; exec sleep 60";; esac; srun echo 1'
    write_study(script, "max_evals = 2\ncommand.timeout = 4")
    assert main(["run", "s.toml"]) == 0
    assert ni.load("s.db").notes_.keys() == {0}  # so the job's core was free for the next
    assert_ended(Path("s-trials/trial-000000/pid").read_text())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('queue = "nowhere"', "refused a job: sbatch: error: invalid partition specified: nowhere"),
        ('interface = "none0"', "'none0' is not a valid network interface"),
        ('python = "/no/python"', "/no/python: No such file or directory"),
    ],
)
def test_jobs_that_cannot_run_stop_the_run_and_blame_no_trial(line, message, queue, capsys):
    write_study("echo 1", "max_evals = 4\nworkers = 2", line)
    for job in range(500):  # a folder whose name holds a job's id is not its log
        Path(f"s-trials/jobs/.keys-{job}x").mkdir(parents=True)
    assert (main(["run", "s.toml"]), queue()) == (2, [])
    assert message in capsys.readouterr().err
    assert not Path("s.db").exists() or ni.load("s.db").n_evals_ == 0


def test_check_has_a_job_with_the_users_own_environment(queue, monkeypatch, capsys):
    monkeypatch.delenv("OMP_NUM_THREADS")
    Path("s.toml").write_text("""
        variables = { x = { low = 0, high = 1 } }
        cluster = { kind = "slurm", cores = 3, memory = "1GB" }
        [command]
        args = ["sh", "-c", "echo $SLURM_JOB_ID > job; echo 7$SLURM_NTASKS$OMP_NUM_THREADS"]
    """)
    assert (main(["check", "s.toml", "--cluster"]), queue()) == (0, [])
    assert " 73 " in capsys.readouterr().out
    log = Path(f"s-trials/jobs/job-{int(Path('s-trials/check/job').read_text())}.log")
    assert "tls://" in log.read_text()
