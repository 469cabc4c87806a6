"""Whether programs' files are read right, and how fast files are read and written. For Linux.

python -m benchmarks.systems.reading [logs] [speed] [tables]
"""

import random
import re
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from pathlib import Path

import numpy as np

import nioptim as ni
from benchmarks.common import publish, run_parts
from nioptim.programs._output import read
from tests.tables.generated_logs import generate

SEEDS = range(1_000_000, 1_010_000)
PATTERN = r"cd = (\S+)"
MEASURED = """import sys, time; from nioptim.cli._main import main
assert main(sys.argv[1:]) == 0; print(open("/proc/self/status").read(), time.process_time())"""


def verdict(path, log):
    path.write_bytes(log.text.encode())
    found = []
    for spec, planted in (({}, log.numbers[-1:]), ({"reduce": "none"}, log.numbers)):
        try:
            value = read(path, {"column": log.column} | spec).value
            found.append("read" if np.ravel(value).tolist() == planted else "wrong")
        except ValueError:
            found.append("unread")
    return max(found, key=["read", "unread", "wrong"].index)


def logs():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, misleads in (("ordinary", False), ("made to mislead", True)):
            drawn = (generate(random.Random(seed), misleads) for seed in SEEDS)
            counts = Counter(verdict(Path(folder, "log"), log) for log in drawn)
            rows.append([kind, *(f"{counts[word]:,}" for word in ("read", "unread", "wrong"))])
    publish("logs", [f"{len(SEEDS):,} logs", "read", "unread", "wrong"], rows)


def fastest(call):
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=5))


def speed():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        table, log = Path(folder, "table"), Path(folder, "log")
        pairs = {
            "`column`; `np.loadtxt`": (
                lambda: read(table, {"column": "cd", "reduce": "mean"}).value,
                lambda: np.loadtxt(table)[:, 1].mean(),
            ),
            "`pattern`; `re.findall` and `np.mean`": (
                lambda: read(log, {"pattern": PATTERN, "reduce": "mean"}).value,
                lambda: np.array(re.findall(PATTERN, log.read_text()), float).mean(),
            ),
        }
        for count in (10_000, 1_000_000):
            numbers = np.random.default_rng(0).normal(size=(count, 4))
            numbers[:, 0] = np.arange(count) / 1000
            np.savetxt(table, numbers, "%.6e", header="Time cd cl cm")
            np.savetxt(log, numbers[:, :2], "time %.3f cd = %.6e")
            for name, (ours, theirs) in pairs.items():
                assert np.isclose(ours(), theirs())
                own, other = fastest(ours), fastest(theirs)
                rows.append(
                    [name, f"{count:,}", f"{own:.2g}", f"{other:.2g}", f"{own / other:.1f}"]
                )
    publish("reading", ["", "rows", "nioptim", "plain NumPy", "ratio"], rows)


def tables():
    def cost(words):
        line = [sys.executable, "-c", MEASURED, *words.split()]
        printed = subprocess.run(
            line, cwd=folder, check=True, capture_output=True, text=True
        ).stdout
        kilobytes = int(re.search(r"VmHWM:\s+(\d+)", printed)[1])
        return f"{float(printed.split()[-1]):.1f}", f"{kilobytes / 1024:.0f}"

    def stored(name, dim):
        storage = Path(folder, name)
        return ni.RandomSearch([(0, 1)] * dim, direction={"y": "minimize"}, storage=storage)

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        stored("rows.db", 3).ask(1)
        table = rng.random((100_000, 5))
        np.savetxt(Path(folder, "rows.csv"), table, "%.8g", ",", header="x0,x1,x2,y,z")
        curves = stored("curves.db", 1)
        for x in rng.random(1000):
            curves.add([x], {"y": x, "v": rng.random(10_000)})
        rows = [
            ["`add` of 100,000 rows of five columns", *cost("add rows.db rows.csv")],
            ["`export` of 1,000 curves of 10,000 points", *cost("export curves.db -o all.csv")],
        ]
    publish("tables", ["", "seconds", "MB"], rows)


if __name__ == "__main__":
    run_parts(logs, speed, tables)
