"""Auto on objectives and limits that are maxima, with their pieces modelled and without.

python -m benchmarks.simulators.maxima

We wrote the problems, one after Rosen and Suzuki, and used them in development.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nioptim as ni
from benchmarks.common import in_parallel, publish, repeats

SEEDS = repeats(range(10, 20))
BUDGETS = 20, 40
TIE = 1e-3  # the share of a value within which two results count as equal
TIMES = np.linspace(0, 4, 200)


def absorbers(x):
    """Return the response of a mass with two tuned dampers, over frequency."""
    s = 1j * np.logspace(-0.3, 0.3, 200)
    stiffness = s * s + 0.02 * s + 1
    for tuning, damping in (x[:2], x[2:4]):
        link = 2 * damping * tuning * s + tuning**2
        stiffness += 0.05 * link * s * s / (s * s + link)
    return {"y": np.abs(1 / stiffness), "cost": x[1] + x[3]}


def resonance(x):
    """Return a response with one narrow peak, which moves across the whole curve."""
    damping = 0.02 / (1 + np.sum((x[1:] - x[0] / 2) ** 2) + (x[0] - 1.2) ** 2)
    ratio = np.linspace(0.3, 2.2, 10_000) / x[0]
    return {"y": 1 / np.abs(1 - ratio**2 + 2j * damping * ratio), "cost": np.sum(x)}


def exponentials(x):
    """Return the error of two exponentials that approximate 1 / (1 + t)."""
    return {"y": x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES) - 1 / (1 + TIMES)}


def step_response(x):
    """Return the step response of three lags under PID control, and its integrated error."""
    gain, integral, derivative = x
    top = np.array([gain * derivative, gain, gain / integral])
    bottom = np.polyadd(np.poly([0, -1, -1, -1]), top)
    poles, times = np.roots(bottom), 5 * TIMES
    residues = np.polyval(top, poles) / (poles * np.polyval(np.polyder(bottom), poles))
    error = (np.exp(np.outer(times, poles)) @ residues).real
    return {"y": 1 + error, "cost": 0.1 * np.sum(error**2)}


def beam(x):
    """Return a tapered cantilever's mass, and its stresses along it under two loads."""
    along = np.linspace(0, 1, 61)
    modulus = 10 * np.interp(along, np.linspace(0, 1, len(x)), x) ** 2 / 6
    tip, spread = 1.2e6 * (1 - along), 1.8e6 * (1 - along) ** 2
    return {"a": tip / modulus, "b": spread / modulus, "cost": np.mean(x[1:] + x[:-1]) / 100}


def two_cases(x):
    """Return the same, with only the greatest stress under each load."""
    return {name: np.max(output) for name, output in beam(x).items()}


def rosen_suzuki(x):
    """Return the four functions of Rosen and Suzuki's problem in its minimax form."""
    f = x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7]
    g = [
        x @ x + x @ [1, -1, 1, -1] - 8,
        x**2 @ [1, 2, 1, 2] - x[0] - x[3] - 10,
        x**2 @ [2, 1, 1, 0] + x @ [2, -1, 0, -1] - 5,
    ]
    return {"a": f, "b": f + 10 * g[0], "c": f + 10 * g[1], "d": f + 10 * g[2]}


def stages(x):
    """Return the times of three stages of a line, which share two resources."""
    labour, power = np.append(x[:2], 2.1 - x[:2].sum()), np.append(x[2:], 2.1 - x[2:].sum())
    return dict(zip("abc", [3, 5, 4] / (labour ** [0.7, 0.3, 0.5] * power ** [0.2, 0.6, 0.5])))


class Problem(NamedTuple):
    simulate: Callable
    box: list
    formula: str
    limit: float | None = None  # on the formula, while "cost" is minimised; else it is minimised


DAMPERS = [(0.6, 1), (0.02, 0.4), (0.9, 1.4), (0.02, 0.4)]
HEIGHTS = [(30, 100), (20, 80), (10, 60), (12, 40)]
PEAK = [(0.5, 2), (0, 2), (0, 2)]
PROBLEMS = {
    "Rosen-Suzuki": Problem(rosen_suzuki, [(-3, 3)] * 4, "max(a, b, c, d)"),
    "slowest stage": Problem(stages, [(0.2, 1)] * 4, "max(a, b, c)"),
    "exponentials": Problem(exponentials, [(0.3, 2), (0.1, 1), (0.1, 1.5), (1, 5)], "absmax(y)"),
    "dampers": Problem(absorbers, DAMPERS, "max(y)"),
    "moving peak": Problem(resonance, PEAK, "max(y)"),
    "beam, two numbers": Problem(two_cases, HEIGHTS, "max(a, b)", 215),
    "beam, two curves": Problem(beam, HEIGHTS, "max(max(a), max(b))", 215),
    "overshoot": Problem(step_response, [(0.3, 4), (1.5, 6), (0.1, 1.5)], "max(y)", 1.05),
    "least damping": Problem(absorbers, DAMPERS, "max(y)", 5),
    "limited peak": Problem(resonance, PEAK, "max(y)", 30),
}


def printed(numbers):
    """Round to six digits."""
    unit = 10 ** (np.floor(np.log10(np.abs(numbers) + 1e-100)) - 5)
    return np.round(numbers / unit) * unit


def study(problem, outputs, formula):
    """Return the text of a study file."""
    lines = ["[variables]"]
    lines += [f"x{i} = {{ low = {a:f}, high = {b:f} }}" for i, (a, b) in enumerate(problem.box)]
    specs = dict.fromkeys(outputs, "")
    if problem.limit is None:
        specs["worst"] = f'formula = "{formula}", goal = "minimize"'
    else:
        specs["cost"] = 'goal = "minimize"'
        specs["worst"] = f'formula = "{formula}", max = {problem.limit}'
    return "\n".join([*lines, "[outputs]", *(f"{name} = {{ {specs[name]} }}" for name in specs)])


def run(name, by_pieces, seed):
    """Return the best feasible value at each budget, and the milliseconds that a trial took."""
    problem = PROBLEMS[name]

    def objective(x):
        outputs = problem.simulate(np.array([*x.values()]))
        return {output: printed(numbers) for output, numbers in outputs.items()}

    # Auto does not look inside a product.
    formula = problem.formula if by_pieces else f"1 * {problem.formula}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_text(study(problem, problem.simulate(np.mean(problem.box, axis=1)), formula))
        opt = ni.load_study(path)[0]
    opt.set_params(storage=None, max_evals=BUDGETS[-1], random_state=seed)
    began = time.process_time()
    history = opt.fit(objective).history_
    values = np.where(history["violation"] == 0, history["value"], np.inf)
    milliseconds = 1000 * (time.process_time() - began) / len(values)
    return [*(values[:budget].min() for budget in BUDGETS), milliseconds]


def row(name):
    whole, split = (
        np.array(in_parallel(run, [(name, by_pieces, seed) for seed in SEEDS]))
        for by_pieces in (False, True)
    )
    problem, medians = PROBLEMS[name], np.median([whole, split], axis=1).T
    limit = "" if problem.limit is None else f" <= {problem.limit}"
    gains = (whole[:, -2] - split[:, -2]) / np.abs(whole[:, -2])
    return [
        name,
        f"`{problem.formula}{limit}`",
        *("{:.4g} / {:.4g}".format(*pair) for pair in medians[:-1]),
        f"{np.sum(gains > TIE)} / {np.sum(gains < -TIE)}",
        "{:.0f} / {:.0f}".format(*medians[-1]),
    ]


if __name__ == "__main__":
    budgets = [f"{budget} runs" for budget in BUDGETS]
    header = ["problem", "objective or limit", *budgets, "better / worse", "ms a run"]
    publish("maxima", header, map(row, PROBLEMS))
