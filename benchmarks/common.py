"""What the benchmark scripts share: parallel runs, and tables for the docs."""

import os
import re
import sys
from importlib import import_module
from pathlib import Path

import joblib

DOCS = Path(__file__).resolve().parents[1] / "docs"
JOBS = int(os.environ.get("BENCH_JOBS", "-1"))
# With BENCH_CACHE set to a folder, seeded runs that are slow and seldom change are kept there.
kept = joblib.Memory(os.environ.get("BENCH_CACHE"), verbose=0).cache


# The peers take hours and seldom change. With BENCH_PEERS=0, their cells stay as they are.
WITH_PEERS = os.environ.get("BENCH_PEERS") != "0"


def repeats(usual):
    """Return these seeds or instances, or the first BENCH_REPEATS of them."""
    return list(usual)[: int(os.environ.get("BENCH_REPEATS", len(usual)))]


def in_parallel(function, calls):
    """Return function(*call) for each call, with one BLAS thread in each worker."""
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        return joblib.Parallel(JOBS)(joblib.delayed(function)(*call) for call in calls)


def _table(name):
    return re.compile(rf"(<!-- table: {name} -->\n\n)((?:\|.*\n)*)")


def published(name):
    """Return the rows that the docs have for a table, as cells by heading."""
    texts = (page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    lines = next(filter(None, map(_table(name).search, texts)))[2].splitlines()
    header, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in lines)
    return [dict(zip(header, row)) for row in rows]


def publish(name, header, rows):
    """Print a Markdown table, and put it in the docs under ``<!-- table: name -->``.

    A cell that is None keeps what it has there.
    """
    rows = [
        [
            published(name)[index][title] if cell is None else cell
            for title, cell in zip(header, row)
        ]
        for index, row in enumerate(rows)
    ]
    lines = [header, ["---"] * len(header), *rows]
    text = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    print(f"\n{name}\n{text}", flush=True)
    old_table = _table(name)
    for page in DOCS.glob("*.md"):
        if old_table.search(before := page.read_text(encoding="utf-8")):
            page.write_text(old_table.sub(lambda match: match[1] + text, before), encoding="utf-8")


def run_parts(*parts, groups=()):
    """Run the functions, or the groups of them, that the command line names; by default all."""
    by_name = dict(groups) | {part.__name__: [part] for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown part {min(unknown)!r}. Choose from: {', '.join(by_name)}")
    # Workers cannot unpickle a cached function of __main__, so the script runs under its own name.
    script = import_module(sys.modules["__main__"].__spec__.name)
    for part in dict.fromkeys([part for name in sys.argv[1:] for part in by_name[name]] or parts):
        getattr(script, part.__name__, part)()
