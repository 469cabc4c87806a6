"""Workers with log-normal run times: how busy they are, and what that costs in quality.

python -m benchmarks.systems.workers [quality busy thousand]
"""

import heapq
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
from sklearn.base import clone

import nioptim as ni
from benchmarks.common import publish, run_parts
from benchmarks.functions.scoring import ours, score

WORKERS, SIGMA = 8, 0.8
OPTIMIZERS = {cls.__name__: cls() for cls in (ni.ALO, ni.AFT, ni.DE, ni.CMAES)}


def asynchronously(optimizer, f, box, budget, seed):
    """Ask and tell in the order that an executor would, on a simulated clock."""
    optimizer = clone(optimizer).set_params(space=box, max_evals=budget, random_state=seed)
    durations = iter(np.random.default_rng(seed).lognormal(0, SIGMA, budget))
    running, now = [], 0.0
    while True:
        for trial in optimizer.ask(WORKERS - len(running)):
            heapq.heappush(running, (now + next(durations), trial.id, trial.x))
        if not running:
            return
        now, key, x = heapq.heappop(running)
        optimizer.tell(key, f(x))


def quality():
    rows = []
    for name, optimizer in OPTIMIZERS.items():
        together, apart = (
            score(solve, 10, 10_000, range(1, 3))[0].mean()
            for solve in (ours(optimizer), partial(asynchronously, optimizer))
        )
        rows.append([name, f"{together:.3f}", f"{apart:.3f}", f"{apart / together:.2f}"])
        print(rows[-1], flush=True)
    publish("async", ["", "a generation at a time", "executor", "ratio"], rows)


def busy_share(optimizer, executor):
    durations = iter(0.04 * np.random.default_rng(0).lognormal(0, SIGMA, 1600))
    spent = []

    def simulate(x):
        start = time.perf_counter()
        time.sleep(next(durations))
        spent.append(time.perf_counter() - start)
        return float(x @ x)

    optimizer = clone(optimizer).set_params(
        space=[(-3, 7)] * 10, max_evals=1600, n_jobs=WORKERS, random_state=0
    )
    start = time.perf_counter()
    with joblib.parallel_config("threading"):
        optimizer.fit(simulate, executor=executor)
    return f"{sum(spent) / WORKERS / (time.perf_counter() - start):.1%}"


def busy():
    with ThreadPoolExecutor(WORKERS) as pool:
        rows = [[name, busy_share(o, None), busy_share(o, pool)] for name, o in OPTIMIZERS.items()]
    publish("busy", ["", "a generation at a time", "executor"], rows)


def waiting_share(optimizer, workers=1000, budget=10_000):
    """The trials take simulated time, and the driver's tells and asks what they really take."""
    problem, rng = ni.problems.get("rosenbrock", 10, shift=1), np.random.default_rng(0)
    durations = iter(300 * rng.lognormal(-(SIGMA**2) / 2, SIGMA, budget))
    idle, now, waited, worked, driving = [(0.0, n, None) for n in range(workers)], 0.0, 0, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        optimizer = clone(optimizer).set_params(
            space=problem.space, max_evals=budget, storage=f"{folder}/run.db", random_state=0
        )
        for duration in durations:
            since, worker, trial = heapq.heappop(idle)
            value, start = trial and problem(trial.x), time.perf_counter()
            if trial:
                optimizer.tell(trial, value)
            (trial,) = optimizer.ask(1)
            spent = time.perf_counter() - start
            now = max(now, since) + spent  # it serves one worker at a time
            waited, worked, driving = waited + now - since, worked + duration, driving + spent
            heapq.heappush(idle, (now + duration, worker, trial))
    return f"{waited / (waited + worked):.2%}", f"{1e3 * driving / budget:.1f}"


def thousand():
    optimizers = {"Auto": ni.Auto(), "Auto, generations of 200": ni.Auto(population_size=200)}
    rows = [[name, *waiting_share(o)] for name, o in (optimizers | {"DE": ni.DE()}).items()]
    publish("thousand", ["", "share of time waiting", "driver's ms a trial"], rows)


if __name__ == "__main__":
    run_parts(quality, busy, thousand)
