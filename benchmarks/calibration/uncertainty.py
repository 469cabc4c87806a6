"""Whether `ni.diagnostics.uncertainty` is right: on synthetic data, and against NIST's figures.

NIST's Statistical Reference Datasets for nonlinear regression are in lmfit's source distribution.
Unpack it, and set NIST_STRD to its folder of that name.
"""

import os
import re
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from scipy.signal import lfilter

import nioptim as ni
from benchmarks.common import in_parallel, publish, repeats, run_parts

T = np.linspace(0, 5, 60)
# A model, its space, the truth, and the noise.
MODELS = {
    "decay": (
        lambda a, rate, base: a * exp(-rate * T) + base,
        {"a": (0, 5), "rate": ni.Real(0.1, 10, log=True), "base": (-1, 1)},
        (2, 1.3, 0.2),
        0.05,
    ),
    "saturation, 8 points": (
        lambda top, half: top * T[4::7] / (half + T[4::7]),
        {"top": (0.5, 10), "half": (0.1, 5)},
        (3, 1.2),
        0.05,
    ),
    "peak on a slope": (
        lambda a, at, width, base, slope: a * exp(-(((T - at) / width) ** 2)) + base + slope * T,
        {"a": (0.5, 5), "at": (1.5, 3.5), "width": (0.2, 2), "base": (-1, 1), "slope": (-1, 1)},
        (2, 2.2, 0.6, 0.3, -0.1),
        0.05,
    ),
    "ringing": (
        lambda a, rate, omega, phase: a * exp(-rate * T) * cos(omega * T + phase),
        {"a": (0.2, 3), "rate": (0.1, 2), "omega": (2, 5), "phase": (-1, 1)},
        (1, 0.6, 3.1, 0.4),
        0.02,
    ),
    "two decays": (
        lambda a, fast, b, slow: a * exp(-fast * T) + b * exp(-slow * T),
        {"a": (0, 5), "fast": ni.Real(1.5, 15, log=True), "b": (0, 5), "slow": (0.05, 1.2)},
        (2, 4, 1, 0.5),
        0.01,
    ),
}
OUTLYING = "decay, with outliers and `soft_l1`"
MODELS[OUTLYING] = MODELS["decay"]
X = np.geomspace(1, 100, 30)
LINE = (lambda base, slope: base + slope * X, {"base": (-20, 20), "slope": (0.5, 5)}, (1, 2), 0.05)


def proportional(rng, curve, sigma):
    return rng.normal(0, sigma * np.abs(curve))


def correlated(rho, rng, curve, sigma):
    shocks = rng.normal(0, sigma * np.sqrt(1 - rho**2), len(curve) + 200)
    return lfilter([1], [1, -rho], shocks)[200:]


def unlike(rng, curve, sigma):
    """Return the noise of two matches, the second of them shorter and ten times as noisy."""
    return rng.normal(0, sigma * np.where(np.arange(len(curve)) < len(T), 1, 10))


NOISES = {}  # that are not plain, and for which the user gives no sigma
for _name, _model, _noise in (
    ("line, with noise of 5% of each value", LINE, proportional),
    ("decay, with the same", MODELS["decay"], proportional),
    ("decay, with AR(1) noise of 0.7", MODELS["decay"], partial(correlated, 0.7)),
    ("decay, with AR(1) noise of 0.9", MODELS["decay"], partial(correlated, 0.9)),
    (
        "peak on a slope, with AR(1) noise of 0.9",
        MODELS["peak on a slope"],
        partial(correlated, 0.9),
    ),
    (
        TWO_MATCHES := "a decay and a ramp, with unlike noise",
        (
            lambda a, rate, slope: np.append(a * exp(-rate * T), slope * T[::5] + a),
            {"a": (0, 5), "rate": ni.Real(0.1, 10, log=True), "slope": (-2, 2)},
            (2, 1.3, 0.4),
            0.02,
        ),
        unlike,
    ),
):
    MODELS[_name], NOISES[_name] = _model, _noise
NIST = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": lambda b, x: (
        b[0]
        + sum(
            c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period)
            for period, c, s in ((12, *b[1:3]), b[3:6], b[6:])
        )
    ),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda b, x: (
        b[0] * exp(-b[1] * x)
        + sum(a * exp(-(((x - at) / width) ** 2)) for a, at, width in (b[2:5], b[5:]))
    ),
    "Hahn1 Thurber": lambda b, x: np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x),
    "Kirby2": lambda b, x: np.polyval(b[2::-1], x) / np.polyval([*b[:2:-1], 1], x),
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}
NIST = dict(sorted((name, model) for names, model in NIST.items() for name in names.split()))
VERDICTS = AGREE, ALLOWED, DECLINED, WRONG, *UNSOLVED = (
    "every error within a fifth",
    "every plain error within a fifth, and the noise is not plain",
    "solved, and some errors declined",
    "solved, and an error wrong",
    "not solved, and errors given",
    "not solved, and errors declined",
)


def printed(curve):
    return np.array([float(f"{y:.6g}") for y in curve])


def fitted(optimizer, space, model, match, runs, seed):
    """Return the optimiser after this many runs for each variable. Matches may come as a list."""
    matches = dict(zip("yz", match if isinstance(match, list) else [match]))
    opt = optimizer(space, direction=matches, max_evals=runs * len(space), random_state=seed)
    ends = [len(matches["y"].data)]
    with warnings.catch_warnings(action="ignore"):
        return opt.fit(lambda x: dict(zip(matches, np.split(printed(model(x)), ends))))


def synthetic(name, seed):
    """Return a space, a model, its Match, and the truth."""
    model, space, truth, sigma = MODELS[name]
    rng, curve = np.random.default_rng(seed), model(*truth)
    if name in NOISES:
        data = curve + NOISES[name](rng, curve, sigma)
        parts = np.split(data, [len(T)]) if name == TWO_MATCHES else [data]
        return space, lambda x: model(**x), list(map(ni.Match, parts)), truth
    noise = rng.normal(0, sigma, len(curve))
    if name == OUTLYING:
        noise *= np.where(rng.random(len(curve)) < 0.1, 10, 1)
    match = ni.Match(curve + noise, sigma=sigma, loss="soft_l1" if name == OUTLYING else "linear")
    return space, lambda x: model(**x), match, truth


def certified(name, seed):
    """Return a box, a model, its Match, and NIST's standard errors and least root mean square.

    The box holds the certified values and NIST's second start, with a margin of 1.2 to 3 times.
    """
    text = Path(os.environ["NIST_STRD"], f"{name}.dat").read_text()
    _, start, values, errors = np.loadtxt(re.findall(r"(?m)^ +b\d+ += (.*)", text)).T
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    squares = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    ends = np.sort([start, values], axis=0)
    factors = np.random.default_rng([zlib.crc32(name.encode()), seed]).uniform(1.2, 3, ends.shape)
    box = (ends * factors ** (np.array([[-1], [1]]) * np.sign(ends))).T.tolist()
    match = ni.Match(np.log(y) if name == "Nelson" else y)
    return box, lambda b: NIST[name](b, *x), match, errors, np.sqrt(squares / len(y))


def _one_fit(name, optimizer, runs, seed):
    """Return whether each interval holds the truth, whether there are none, and any warning."""
    space, model, match, truth = synthetic(name, seed)
    found = ni.diagnostics.uncertainty(fitted(optimizer, space, model, match, runs, seed))
    holds = [low <= value <= high for value, (low, high) in zip(truth, found.intervals.values())]
    return np.mean(holds), not np.isfinite([*found.standard_errors.values()]).all(), found.warnings


def coverage():
    rows = []
    for name, (_, space, *_) in MODELS.items():
        calls = [(name, ni.Auto, 10, seed) for seed in repeats(range(100))]
        holds, declined, warned = zip(*in_parallel(_one_fit, calls))
        given = ~np.array(declined)
        shares = (np.mean(np.array(holds)[given]), np.mean(declined), np.mean([*map(bool, warned)]))
        rows.append([name, len(space), *(f"{share:.0%}" for share in shares)])
    header = ["model", "variables", "intervals that hold", "fits without errors", "with a warning"]
    publish("coverage", header, rows)


def _verdict(name, runs):
    box, model, match, errors, least = certified(name, 0)
    opt = fitted(ni.Auto, box, model, match, runs, 0)
    found = ni.diagnostics.uncertainty(opt)
    is_given = np.isfinite([*found.standard_errors.values()])
    ratios = np.where(is_given, [*found.plain_errors.values()], np.nan) / errors
    if is_given.all() and np.abs(ratios - 1).max() <= 0.2:
        return AGREE if found.standard_errors == found.plain_errors else ALLOWED
    if opt.best_value_ > 1.01 * least:
        return UNSOLVED[not is_given.all()]
    return DECLINED if np.abs(ratios[is_given] - 1).max(initial=0) <= 0.2 else WRONG


def nist():
    columns = {}
    for runs in (10, 30):
        verdicts = in_parallel(_verdict, [(name, runs) for name in NIST])
        found = {v: [name for name, its in zip(NIST, verdicts) if its == v] for v in VERDICTS}
        columns[f"{runs} d runs"] = [
            f"{len(names)}" + f": {', '.join(names)}" * (bool(names) and verdict != AGREE)
            for verdict, names in found.items()
        ]
    publish("nist", ["", *columns], zip(VERDICTS, *columns.values()))


if __name__ == "__main__":
    run_parts(coverage, nist)
