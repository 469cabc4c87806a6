"""Drive an external program, two at a time, with results kept on disk.

This file is the program too: given the input deck of a steel tube, it prints what a solver might.
Raise max_evals and run it again to extend the study.
"""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nioptim as ni


def solver(deck):
    """A cantilever 1 m long, with 1 kN at its tip. Lengths are in mm."""
    diameter, wall = map(float, Path(deck).read_text().split())
    bore = diameter - 2 * wall
    print(f"mass = {7.85e-3 * math.pi / 4 * (diameter**2 - bore**2):.5g} kg")
    print(f"stress = {1e6 * 32 * diameter / (math.pi * (diameter**4 - bore**4)):.5g} MPa")


def study():
    Path("tube.template").write_text("{{diameter:.3f}} {{wall:.3f}}\n")
    command = ni.Command(
        [sys.executable, Path(__file__).resolve(), "tube.dat"],
        templates={"tube.dat": "tube.template"},
        outputs={"mass": {"pattern": r"mass = (\S+)"}, "stress": {"pattern": r"stress = (\S+)"}},
        folder="tube-trials",
        timeout=300,
    )
    opt = ni.Auto(
        {"diameter": ni.Real(30, 60), "wall": ni.Real(1, 10)},
        direction={"mass": "minimize"},
        limits={"stress": (None, 215)},
        max_evals=8,
        storage="tube.db",
        verbose=1,
        random_state=0,
    )
    if not opt.done:
        with ThreadPoolExecutor(2) as pool:
            opt.fit(command, executor=pool)
    print(f"{opt.best_outputs_} at {opt.best_x_}, feasible: {opt.feasible_}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        solver(sys.argv[1])
    else:
        study()
