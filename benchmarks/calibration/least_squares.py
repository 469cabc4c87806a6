"""Auto and its peers on least-squares problems that others wrote, from S2MPJ's CUTEst.

The problems were split in two, alternately by name, before any solver ran. Nothing may be tuned on
UNSEEN. A solver is called as solve(meter, start, seed), and works in the unit cube.
"""

import importlib
import sys
import tempfile
import time
import warnings
import zlib
from contextlib import suppress
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize

import nioptim as ni
from benchmarks.common import WITH_PEERS, in_parallel, kept, publish, repeats, run_parts
from benchmarks.functions.scoring import Finished

NIST = """BENNETT5 BOXBOD CHWIRUT2 DANIWOOD ECKERLE4 ENSO HAHN1 LANCZOS3 MGH09 MGH10 MISRA1A MISRA1B
    MISRA1C MISRA1D NELSON RAT42 RAT43 ROSZMAN1 THURBER"""
# Those of Moré, Garbow and Hillstrom (1981), and of Moré and Wild (2009), that NIST lacks.
MORE = """ARGAUSS ARGLALE ARGLBLE ARGTRIG BARDNE BEALENE BIGGS6NE BROWNBSNE BROWNDENE BROYDN3D
    CUBENE FREURONE GULFNE HELIXNE INTEQNE MANCINONE OSBORNE1 OSBORNE2 PENLT1NE PENLT2NE POWELLBS
    RSNBRNE VARDIMNE WATSONNE"""
FITS = "DEVGLA1NE DEVGLA2NE GROWTH HATFLDDNE PALMER1ANE PALMER2BNE YFITNE"
NAMES = sorted(f"{NIST} {MORE} {FITS}".split())
TUNING, UNSEEN = NAMES[::2], NAMES[1::2]
BUDGETS = (4, 10)  # for each variable
TOLERANCES = (1e-3, 1e-5, 1e-7)
SEEDS = repeats(range(5))


@cache
def _problem(name):
    from optiprofiler.problem_libs import s2mpj

    source = Path(s2mpj.__file__).with_name("src")
    sys.path += [str(source), str(source / "python_problems")]
    return getattr(importlib.import_module(name), name)()


def _residuals(name, x):
    with warnings.catch_warnings(action="ignore"):
        return np.ravel(_problem(name).cx(np.reshape(x, (-1, 1)))).astype(float)


def _data(name):
    """Return the constant of each equation, which in a regression is the measurement."""
    problem = _problem(name)
    constants = np.ravel(getattr(problem, "gconst", np.zeros(problem.m))).astype(float)
    scales = [scale or 1.0 for scale in problem.gscale] + [1.0] * len(constants)
    return (constants / scales[: len(constants)])[problem.congrps]


def _solve(name, start):
    """Return the result of a fit with every digit and the exact Jacobian."""

    def jacobian(x):
        return _problem(name).cJx(x[:, None])[1].toarray()

    limits = {"ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-13, "max_nfev": 2000}
    with warnings.catch_warnings(action="ignore"):
        residuals = partial(_residuals, name)
        return optimize.least_squares(residuals, start, jacobian, x_scale="jac", **limits)


@cache
@kept
def _solution(name):
    """Return the standard start, the optimum that it leads to, and the sum of squares there."""
    start = np.ravel(_problem(name).x0).astype(float)
    found = _solve(name, start)
    return start, found.x, 2 * found.cost


def box(name, seed):
    """Return bounds around the standard start and the optimum, each a random way beyond them.

    Where the two have one sign so has the range, and each end is moved by a factor of 1.2 to 3.
    Otherwise each is moved by 0.2 to 2 times their distance.
    """
    start, optimum, _ = _solution(name)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    ends, shares = np.sort([start, optimum], axis=0), rng.uniform(0.2, 2, (2, len(start)))
    outwards, width = np.array([[-1], [1]]), np.ptp(ends, axis=0)
    scaled = ends * (1 + shares) ** (outwards * np.sign(ends))
    shifted = ends + outwards * shares * np.where(width > 1e-9, width, 1)
    return np.where(ends.prod(axis=0) > 1e-9 * width**2, scaled, shifted)


class Meter:
    """Runs a problem within a budget, printing its curve to six digits."""

    def __init__(self, name, seed, budget):
        self.name, self.budget, self.data = name, budget, _data(name)
        self.low, self.high = box(name, seed)
        self.sums, self.seconds = [], 0.0

    def curve(self, x):
        if len(self.sums) == self.budget:
            raise Finished
        start = time.process_time()
        curve = np.array([float(f"{y:.6g}") for y in _residuals(self.name, x) + self.data])
        self.sums.append(np.nan_to_num(np.sum((curve - self.data) ** 2), nan=np.inf, posinf=np.inf))
        self.seconds += time.process_time() - start
        return curve

    def residuals(self, cube):
        """Return them for a peer, to which a failure is a large number."""
        residuals = self.curve(self.low + cube * (self.high - self.low)) - self.data
        return np.nan_to_num(residuals, nan=1e50).clip(-1e50, 1e50)


def auto(meter, start, seed, size=None, summed=False):
    def simulate(x):
        curve = meter.curve(x)
        return np.sqrt(meter.sums[-1] / len(curve)) if summed else {"curve": curve}

    ni.Auto(
        list(zip(meter.low, meter.high)),
        direction="minimize" if summed else {"curve": ni.Match(meter.data)},
        x0=None if start is None else meter.low + start * (meter.high - meter.low),
        max_evals=meter.budget,
        population_size=size,
        random_state=seed,
    ).fit(simulate)


def _restarted(solve, meter, start, seed):
    """Start at the centre if there is no start, and at random whenever the solver stops."""
    rng, dim = np.random.default_rng(seed), len(meter.low)
    start = np.full(dim, 0.5) if start is None else start
    while True:
        solve(start)
        start = rng.random(dim)


def dfols(meter, start, seed):
    """On TUNING, this first radius did better than 0.03 and 0.1."""
    import dfols

    np.random.seed(seed)
    bounds = np.zeros(len(meter.low)), np.ones(len(meter.low))
    options = {"rhobeg": 0.25, "rhoend": 1e-7, "maxfun": 10**6, "do_logging": False}
    options["user_params"] = {"restarts.use_restarts": True}
    solve = partial(dfols.solve, meter.residuals, bounds=bounds, **options)
    _restarted(solve, meter, start, seed)


def least_squares(meter, start, seed):
    """On TUNING, dogbox beat trf at 4 d, this step beat 1e-2 and 1e-4, and x_scale was level."""

    # Its steps are relative, so the cube is moved to [1, 2], where they are all much the same.
    def solve(cube):
        options = {"diff_step": 1e-3, "method": "dogbox"}
        optimize.least_squares(lambda x: meter.residuals(x - 1), cube + 1, bounds=(1, 2), **options)

    _restarted(solve, meter, start, seed)


OURS = {
    "Auto": auto,
    "Auto, in fours": partial(auto, size=4),
    "Auto on the sum": partial(auto, summed=True),
}
PEERS = {"DFO-LS": dfols, "least_squares": least_squares}


def trace(solver, name, seed, is_started):
    """Return the share of the start's gap that is left after each run, and own seconds a run."""
    standard, _, least = _solution(name)
    meter = Meter(name, seed, max(BUDGETS) * len(standard))
    start = (standard - meter.low) / (meter.high - meter.low) if is_started else None
    began = time.process_time()
    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver(meter, start, seed)
    seconds = time.process_time() - began - meter.seconds
    first = np.sum(_residuals(name, standard if is_started else (meter.low + meter.high) / 2) ** 2)
    return (np.minimum.accumulate(meter.sums) - least) / (first - least), seconds / meter.budget


def gaps(solver, names, is_started):
    """Return a row for each problem and seed, with the gap at each budget; and own ms a run."""
    calls = [(solver, name, seed, is_started) for name in names for seed in SEEDS]
    traces, seconds = zip(*in_parallel(kept(trace) if solver in PEERS.values() else trace, calls))
    rows = [[left[len(left) * b // max(BUDGETS) - 1] for b in BUDGETS] for left in traces]
    return np.array(rows), 1000 * np.mean(seconds)


def _compare(table, names):
    rows = []
    for is_started, (title, solver) in product((False, True), (OURS | PEERS).items()):
        if title in PEERS and not WITH_PEERS:
            rows.append([None] * (len(BUDGETS) + 3))
            continue
        left, ms = gaps(solver, names, is_started)
        solved = 100 * np.mean(left[..., None] <= TOLERANCES, axis=0)
        cells = [" / ".join(f"{share:.0f}" for share in shares) for shares in solved]
        rows.append(["standard" if is_started else "none", title, *cells, f"{ms:.1f}"])
    publish(table, ["start", "solver", *(f"{b} d runs" for b in BUDGETS), "own ms a run"], rows)


def tuning():
    _compare("calibration-tuning", TUNING)


def unseen():
    _compare("calibration", UNSEEN)


def long_curves():
    """Time a stored run of 1,000 trials, each with a curve of 10,000 points."""
    times = np.linspace(0, 5, 10_000)

    def curve(x):
        return x[0] * np.exp(-x[1] * times) * np.cos(x[2] * times + x[3]) + x[4]

    def clocks():
        return np.array([time.perf_counter(), time.process_time()])

    data = curve([2, 0.6, 3, 0.4, 0.3]) + np.random.default_rng(0).normal(0, 0.01, len(times))
    space, seconds = [(0.5, 5), (0.1, 2), (1, 6), (-1, 1.5), (-1, 1)], []
    with tempfile.TemporaryDirectory() as folder:
        options = {"direction": {"curve": ni.Match(data)}, "storage": Path(folder, "run.db")}
        optimizer = ni.Auto(space, max_evals=1000, random_state=0, **options)
        for _ in range(1000):
            began = clocks()
            (trial,) = optimizer.ask(1)
            asking, outputs, began = clocks() - began, {"curve": curve(trial.x)}, clocks()
            optimizer.tell(trial, outputs)
            seconds.append([*(clocks() - began), *asking])
    rows = []
    for title, part in {"1 to 100": seconds[:100], "901 to 1,000": seconds[900:]}.items():
        figures = [*np.median(part, axis=0)[:2], *np.mean(part, axis=0)[[1, 3]]]
        rows.append([title, *(f"{1000 * figure:.1f}" for figure in figures)])
    header = ["trials", "tell, median ms", "its CPU ms", "tell, mean CPU ms", "ask, mean CPU ms"]
    publish("long-curves", header, rows)


if __name__ == "__main__":
    run_parts(unseen, long_curves, groups={"tuning": [tuning]})
