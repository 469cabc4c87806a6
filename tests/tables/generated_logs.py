"""Logs of two tables and some messages, in which one column's numbers are known."""

from typing import NamedTuple

COUNTS = ["it", "iter", "Iteration", "step", "Time", "t", "epoch"]
NAMES = ["cd", "Cl", "residual", "Fx", "p_max", "T", "v(out)", "drag"]
KEYS = ["rank", "node", "Elem", "zone", "ID", "mode"]
OTHERS = ["seconds", "stress", "MB", "Mass", "share", "area", "f", "ux"]
TITLES = [
    "Node stress",
    "node stress",
    "CPU time per rank (s):",
    "Timing results",
    "SUMMARY",
    "== Reactions ==",
    "Load case 2",
    "Bending stress at each node",
    "memory use by process",
    "Table 2. Modes",
]
MESSAGES = [
    "Warning: the step was reduced",
    "WARNING: 3 cells have a negative volume",
    "refining mesh",
    "Writing restart file",
    "Reversed flow on 12 faces of outlet 7.",
    "checkpoint saved to run_0003.chk",
    "[info] 4 threads are in use",
    "Courant Number mean: 0.12 max: 0.93",
    "Solution converged.",
    "Elapsed time = 12.5 s",
    "bounding k, min: -0.01 max: 3.2 average: 0.4",
]
FOOTERS = [
    "End",
    "99.5% CPU use with 4 MPI tasks x 1 OpenMP threads",
    "Loop time of 0.25 on 4 procs for 300 steps",
    "3 warnings",
    "*** END OF JOB ***",
    "Total time: 12.5",
    "2026-03-12 09:41:07 finished",
]
FORMS = ["{!r}", "{:.4f}", "{:.6e}", "{:.3E}", "{:g}", "{:.1f}"]


class Log(NamedTuple):
    text: str
    column: str
    numbers: list[float]


def generate(rng, misleads):
    """Return a log, drawn with a `random.Random`.

    If it `misleads`, the other table is as wide as the one that is wanted, and may go on counting.
    """
    style = rng.choice([" ", " ", "aligned", "aligned", ",", ", ", ";", "\t", " | "])
    commas = style in (";", "\t") and rng.random() < 0.3

    def line(cells):
        text = "".join(f"{c:>14} " for c in cells) if style == "aligned" else style.join(cells)
        return text.replace(".", ",") if commas else text

    def rows(first, step, count, width):
        forms, scale = rng.choices(FORMS, k=width), 10.0 ** rng.randint(-2, 3)
        numbers = ([f.format(rng.uniform(-1, 2) * scale) for f in forms] for _ in range(count))
        return [[f"{first + n * step:g}", *cells] for n, cells in enumerate(numbers)]

    names, step = rng.sample(NAMES, rng.choice([1, 1, 2, 3, 5])), rng.choice([1, 1, 10, 0.25])
    cells = rows(rng.choice([0, step]), step, rng.choice([1, 2, 3, 8, 30]), len(names))
    unit = rng.choice(["", "", " [N]", " (m/s)"])
    header = rng.choice(["", "", "# "]) + line([rng.choice(COUNTS), *(n + unit for n in names)])
    table, page = [header, *["-" * 40] * (rng.random() < 0.2)], rng.choice([5, 99, 99])
    chatter = rng.choice([0, 0, 0.15])
    for n, row in enumerate(cells):
        table += ["", header] * (n > 0 and n % page == 0)
        table += [rng.choice(MESSAGES)] * (n > 0 and rng.random() < chatter)
        table.append(line(row))

    width = len(names) if misleads else rng.randint(1, 6)
    first = rng.choice([0, 1, 101, *[float(cells[-1][0]) + step] * misleads])
    other = [""] * (rng.random() < 0.8) + [rng.choice(TITLES)] * (has_title := rng.random() < 0.6)
    if not has_title or rng.random() < 0.8:
        other.append(line([rng.choice(KEYS), *rng.sample(OTHERS, width)]))
    other += map(line, rows(first, 1, rng.randint(1, 5), width))

    tables = [*table, *other] if rng.random() < 0.7 else [*other, "", *table]
    lines = [*rng.sample(MESSAGES, rng.randint(0, 3)), *tables]
    lines += [""] * rng.randint(0, 1) + rng.sample(FOOTERS + MESSAGES, rng.randint(0, 3))
    end, index = rng.choice(["\n", "\n", "\r\n"]), rng.randrange(len(names))
    return Log(end.join(lines) + end, names[index], [float(row[index + 1]) for row in cells])
