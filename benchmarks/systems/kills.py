"""Kills drivers and workers at random, and checks that no result is lost or doubled. For Linux.

python -m benchmarks.systems.kills [kills] [programs]

Two drivers share each run's file. Each is forked to do one thing at random, and is killed in the
middle of it. Every process notes what it has done in one log, which the run is then held against.
In `programs`, one driver runs a program of two steps, which outlives it.
"""

import json
import os
import random
import signal
import sqlite3
import tempfile
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import accumulate, cycle, islice
from multiprocessing import get_context
from pathlib import Path

import nioptim as ni
from benchmarks.common import publish, run_parts

KILLS, KILLS_A_RUN, TABLE_ROWS = 1000, 20, 300
SPACE = {"a": (0, 1), "b": (0, 1)}
DEEDS = ("fit", "fit with workers", "ask and tell", "revise", "add_table")
PROGRAM_KILLS, WORKERS = 200, 2
# Half of the result is printed long before the rest.
MESH = 'echo "started {{a}}" >> ../../log; sleep 0.$(($$ % 4)); printf "{{a:.3f}}"'
SOLVE = 'sleep 0.$(($$ % 3)); echo e3; echo "finished {{a}}" >> ../../log'


def note(*words):
    os.write(LOG, (json.dumps(words) + "\n").encode())


def outputs(x):
    return {"cost": (x["a"] - 0.3) ** 2 + x["b"], "stress": x["a"] - x["b"]}


def simulate(x):
    note("started", [x["a"], x["b"]])
    time.sleep(0.002)
    return outputs(x)


def table(number):
    points = [
        {"a": (number + 0.5) / 1000, "b": (row + 0.5) / TABLE_ROWS} for row in range(TABLE_ROWS)
    ]
    return [x | outputs(x) for x in points]


def note_told(optimizer):
    history = optimizer.history_
    told = history["status"] == "ok"
    note("told", list(zip(history["a"][told].tolist(), history["b"][told].tolist()))[-12:])


def drive(path, deed, ready):
    optimizer = ni.load(path)
    os.write(ready, b"!")
    if deed == "fit":
        optimizer.fit(simulate, callback=note_told)
    elif deed == "fit with workers":
        while not optimizer.done:
            with ProcessPoolExecutor(2, get_context("fork")) as pool, suppress(BrokenExecutor):
                optimizer.fit(simulate, executor=pool, callback=note_told)
    while deed == "ask and tell":
        for trial in optimizer.pending or optimizer.ask(1):
            optimizer.tell(trial, simulate(trial.x))
            note("told", [[trial.x["a"], trial.x["b"]]])
    while deed == "revise":
        limit = random.uniform(0, 1)
        optimizer.revise(limits={"stress": (None, limit)})
        note("revised", limit)
    while deed == "add_table":
        optimizer.add_table(table(number := random.randrange(4)))
        note("added", number)


def start(path):
    deed, (reader, writer) = random.choice(DEEDS), os.pipe()
    if not (pid := os.fork()):
        os.setsid()
        try:
            drive(path, deed, writer)
        except Exception as error:
            # Another driver's revision between `load` and `fit` is refused, and rightly.
            if "revise" not in str(error):
                note("error", traceback.format_exc())
        os._exit(0)
    os.close(writer)
    os.read(reader, 1)
    os.close(reader)
    return pid, deed


def kill_one(drivers, path):
    """Return what was killed, or None if it had already ended."""
    time.sleep(random.uniform(0, 0.08))
    pid, deed = drivers[index := random.randrange(len(drivers))]
    workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    if workers and random.random() < 0.6:
        with suppress(ProcessLookupError):
            os.kill(int(random.choice(workers)), signal.SIGKILL)
            return "a worker"
    killed = end(pid)
    drivers[index] = start(path)
    return f"the driver, in {deed}" if killed else None


def end(pid):
    with suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)
    return os.WIFSIGNALED(os.waitpid(pid, 0)[1])


def audit(path, log):
    """Finish the run, and count what is wrong with it."""
    optimizer = ni.load(path)
    budget = optimizer.n_evals_ + len(optimizer.pending)
    history = optimizer.set_params(max_evals=max(budget, 1)).fit(simulate).history_
    points = list(zip(history["a"].tolist(), history["b"].tolist()))
    kept, told, faults = Counter(points), set(), Counter(results=len(points))
    changes = " ".join(revision["change"] for revision in optimizer.revisions_)
    for kind, item in map(json.loads, log.read_text().splitlines()):
        if kind == "told":
            told.update(map(tuple, item))
        elif kind == "started":
            faults["doubled"] += tuple(item) in told
        elif kind == "revised":
            faults["lost"] += repr(item) not in changes
        elif kind == "added":
            told.update((row["a"], row["b"]) for row in table(item))
        else:
            raise RuntimeError(item)
    faults["lost"] += len(told - kept.keys()) + abs(optimizer.n_evals_ - max(budget, 1))
    faults["doubled"] += len(points) - len(kept)
    costs = [outputs(dict(zip(SPACE, point)))["cost"] for point in points]
    faults["wrong"] += int((history["cost"] != costs).sum())  # a blamed trial too
    faults["wrong"] += int((history["status"] == "added").sum()) % TABLE_ROWS != 0
    with closing(sqlite3.connect(path)) as db:
        faults["wrong"] += db.execute("PRAGMA integrity_check").fetchone() != ("ok",)
    return faults


def kills():
    global LOG
    killed, faults, names = Counter(), Counter(), list(ni.OPTIMIZERS)
    while killed.total() < KILLS:
        with tempfile.TemporaryDirectory() as folder:
            path, log = Path(folder, "run.db"), Path(folder, "log")
            LOG = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
            cls = ni.OPTIMIZERS[names[killed.total() // KILLS_A_RUN % len(names)]]
            first = cls(SPACE, direction={"cost": "minimize"}, max_evals=10**5, storage=path)
            first.set_params(population_size=8).add_table(table(4))
            drivers, goal = [start(path), start(path)], killed.total() + KILLS_A_RUN
            while killed.total() < goal:
                killed.update(filter(None, [kill_one(drivers, path)]))
            for pid, _ in drivers:
                end(pid)
            faults.update(audit(path, log))
            os.close(LOG)
    rows = [[f"kills of {victim}", count] for victim, count in sorted(killed.items())]
    rows += [["results kept", f"{faults['results']:,}"]]
    rows += [[f"results {kind}", faults[kind]] for kind in ("lost", "doubled", "wrong")]
    publish("kills", ["", "count"], rows)


def fit_program(folder, keep, optimizer):
    steps = [["sh", "-c", MESH], ["sh", "-c", SOLVE]]
    command = ni.Command(steps=steps, folder=folder / "trials", keep=keep)
    with ThreadPoolExecutor(WORKERS) as pool:
        return optimizer.fit(command, executor=pool)


def kill_program_driver(folder, keep):
    """Resume the run, and kill its driver. Return how many programs were running then."""
    if not (pid := os.fork()):
        try:
            os.setsid()
            fit_program(folder, keep, ni.load(folder / "run.db"))
        finally:
            os._exit(0)
    time.sleep(random.uniform(0.1, 1))
    if not end(pid):
        raise RuntimeError("The driver ended by itself.")
    running = sum(1 if kind == "started" else -1 for kind, _ in program_log(folder))
    time.sleep(random.choice([0, 0.6]))  # so that some still run on resuming, and some have ended
    return running


def program_log(folder):
    return [line.split() for line in (folder / "log").read_text().splitlines()]


def audit_programs(folder, keep):
    """Finish the run, and count what is wrong with it."""
    optimizer = ni.load(folder / "run.db")
    optimizer.set_params(max_evals=optimizer.n_evals_ + len(optimizer.pending))
    history = fit_program(folder, keep, optimizer).history_
    log = program_log(folder)
    started = Counter(point for kind, point in log if kind == "started")
    running = accumulate(1 if kind == "started" else -1 for kind, _ in log)
    expected = [float(f"{a:.3f}e3") for a in history["a"]]
    return {
        "results kept": len(expected),
        "simulations repeated": started.total() - len(started),
        "results lost": len(started) - len(expected),
        "results wrong": int((history["value"] != expected).sum()),
        "moments with more programs than workers": sum(count > WORKERS for count in running),
    }


def programs():
    counts = Counter()
    for keep in islice(cycle(["all", "failed", "best"]), PROGRAM_KILLS // KILLS_A_RUN):
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name)).joinpath("log").touch()
            ni.RandomSearch(SPACE, max_evals=10**5, storage=folder / "run.db").ask(1)
            for _ in range(KILLS_A_RUN):
                counts["kills of the driver"] += 1
                counts["programs that outlived it"] += kill_program_driver(folder, keep)
            counts.update(audit_programs(folder, keep))
    publish("outliving", ["", "count"], [[label, f"{n:,}"] for label, n in counts.items()])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    random.seed(0)
    run_parts(kills, programs)
