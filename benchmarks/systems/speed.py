"""The library's own time and memory, beside its peers'. Run it on an idle machine.

python -m benchmarks.systems.speed [overhead scaling storage command search]

mealpy pins an old NumPy, so `overhead` builds an environment for it unless MEALPY_PYTHON names one.
"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import uniform
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import RandomizedSearchCV

import nioptim as ni
from benchmarks.common import WITH_PEERS, publish, published, run_parts

MEALPY = """
import time
from mealpy import ALO, FloatVar
problem = {"obj_func": lambda x: x @ x, "bounds": FloatVar([-100] * 30, [100] * 30),
           "minmax": "min", "log_to": None}
start = time.perf_counter()
ALO.OriginalALO(epoch=1000, pop_size=30).solve(problem, seed=0)
print(time.perf_counter() - start)
"""
LARGEST = """
import re, nioptim as ni
ni.ALO([(-100, 100)] * 200, population_size=100, max_evals=500_000, keep_points=False).fit(
    lambda x: (x * x).sum(axis=1), vectorized=True)
# Not getrusage, whose peak is inherited from the parent process. This needs Linux.
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
"""


def fastest(*jobs, repeats=9):
    """Return each job's least seconds. They take turns, so that a slow spell hits them all."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        jobs[index]()
        seconds[repeat, index] = time.perf_counter() - start
    return seconds.min(axis=0)


def on_sphere(cls, dim=30, budget=30_000, **params):
    optimizer = cls([(-100, 100)] * dim, max_evals=budget, random_state=0, **params)
    return lambda: optimizer.fit(lambda x: (x * x).sum(axis=1), vectorized=True)


def printed_by(python, program):
    return float(subprocess.run([python, "-c", program], check=True, stdout=subprocess.PIPE).stdout)


def mealpy_seconds():
    if not WITH_PEERS:
        return float(published("overhead")[-1]["seconds"])
    if python := os.environ.get("MEALPY_PYTHON"):
        return printed_by(python, MEALPY)
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", "mealpy"], check=True)
        return printed_by(python, MEALPY)


def overhead():
    def scipy_de():
        options = {"popsize": 1, "maxiter": 999, "tol": 0, "polish": False, "updating": "deferred"}
        differential_evolution(
            lambda x: (x * x).sum(axis=0), [(-100, 100)] * 30, vectorized=True, seed=0, **options
        )

    jobs = {"scipy differential_evolution": scipy_de}
    jobs |= {cls.__name__: on_sphere(cls, unbiased=False) for cls in (ni.ALO, ni.AOA, ni.AFT)}
    seconds = dict(zip(jobs, fastest(*jobs.values()))) | {"mealpy OriginalALO": mealpy_seconds()}
    unit = seconds["scipy differential_evolution"]
    rows = [[name, f"{value:.3g}", f"{value / unit:.3g}"] for name, value in seconds.items()]
    publish("overhead", ["", "seconds", "times scipy's"], rows)


def sleepy(x):
    time.sleep(0.05)
    return float(x @ x)


def scaling():
    base, longer, wider = fastest(
        on_sphere(ni.ALO), on_sphere(ni.ALO, budget=300_000), on_sphere(ni.ALO, dim=300), repeats=3
    )
    short, long = fastest(
        on_sphere(ni.Auto, 10, 20_000), on_sphere(ni.Auto, 10, 200_000), repeats=2
    )
    runs = [ni.ALO([(-1, 1)] * 3, max_evals=90, population_size=30, n_jobs=n) for n in (1, 2)]
    one, two = fastest(*(lambda run=run: run.fit(sleepy) for run in runs), repeats=2)
    propeller = ni.problems.get("propeller")
    designs = np.random.default_rng(0).uniform(*np.transpose(propeller.space), (100, 20))
    rows = [
        ["ALO, ten times the budget", f"{longer / base:.1f} times the time"],
        ["ALO, ten times the dimension", f"{wider / base:.1f} times the time"],
        ["Auto, 200,000 evaluations against 20,000", f"{long / short:.1f} times the time"],
        [
            "ALO, d = 200, 100 x 5000, `keep_points=False`",
            f"{printed_by(sys.executable, LARGEST):.0f} MB",
        ],
        ["two workers on a 50 ms objective", f"{one / two:.2f} times as fast as one"],
        [
            "one propeller design",
            f"{10 * fastest(lambda: propeller(designs), repeats=2)[0]:.1f} ms",
        ],
    ]
    publish("scaling", ["", "measured"], rows)


def storage():
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    def milliseconds(step):
        return f"{1000 * fastest(lambda: [step() for _ in range(90)], repeats=2)[0] / 90:.2f}"

    def outputs(x):
        return {f"y{k}": float(x @ x) + k for k in range(20)}

    def step():
        (trial,) = optimizer.ask(1)
        optimizer.tell(trial, outputs(trial.x))

    def optuna_step():
        trial = study.ask()
        results = outputs(np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(10)]))
        trial.set_user_attr("outputs", results)  # one entry, which is its quickest way
        study.tell(trial, results["y0"])

    with tempfile.TemporaryDirectory(dir=".") as folder:  # not /tmp, which may be in memory
        optimizer = ni.ALO(
            [(-5, 5)] * 10,
            direction={"y0": "minimize"},
            limits={"y1": (None, 50), "y2": (0, None)},
            max_evals=110_000,
            storage=Path(folder, "run.db"),
        )
        rows = []
        step()
        for count in (200, 100_000):
            while optimizer.n_evals_ < count:
                trials = optimizer.ask()
                optimizer.tell(trials, [outputs(trial.x) for trial in trials])
            rows.append([f"ALO, at trial {count:,}", milliseconds(step)])
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        journal = JournalStorage(JournalFileBackend(str(Path(folder, "journal.log"))))
        study = optuna.create_study(storage=journal, sampler=optuna.samplers.RandomSampler())
        rows.append(["Optuna's journal file, random sampler", milliseconds(optuna_step)])
    publish("storage", ["", "ms for an ask and a tell"], rows)


def command():
    with tempfile.TemporaryDirectory() as folder:

        def call(words):
            line = [sys.executable, "-m", "nioptim", *words.split()]
            return lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True)

        call("init")()
        lines = ["--help", "ask study.toml -n 1", "tell study.toml 0 1.5", "status study.toml"]
        seconds = fastest(*map(call, lines), repeats=3)
    publish(
        "command", ["", "seconds"], [[f"`nioptim {a}`", f"{b:.2f}"] for a, b in zip(lines, seconds)]
    )


def search():
    X, y = np.zeros((20, 1)), np.arange(20.0)
    shared = (DummyRegressor(strategy="constant"), {"constant": uniform(-50, 100)})
    searches = {
        "RandomizedSearchCV": RandomizedSearchCV(*shared, n_iter=2000, cv=2),
        "NatureSearchCV with ALO": ni.NatureSearchCV(*shared, n_iter=2000, cv=2, optimizer="alo"),
    }
    seconds = fastest(*(lambda s=s: s.fit(X, y) for s in searches.values()), repeats=2)
    rows = [
        [name, f"{value:.2f}", f"{value / seconds[0]:.2f}"]
        for name, value in zip(searches, seconds)
    ]
    publish("search", ["", "seconds", "ratio"], rows)


if __name__ == "__main__":
    run_parts(overhead, scaling, storage, command, search)
