"""How long the pages of a run with 100,000 trials take to open, in Chromium.

python -m benchmarks.systems.pages
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import nioptim as ni
from benchmarks.common import publish

QUIET = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
# The page times itself, at the first frame that holds each element.
STOPWATCH = """window.seen = Promise.all(["#trials td", "#convergence .point"].map((wanted) =>
  new Promise((done) => {
    const look = () =>
      document.querySelector(wanted) ? done(performance.now() / 1e3) : requestAnimationFrame(look);
    look();
  })));"""


def simulate(x):
    return {"mass": np.sum((x - 0.3) ** 2, axis=1), "stress": 300 * x[:, 0] + 50 * x[:, 1]}


def opening(browser, address):
    """Return the page, and the median seconds until its table, and its first chart, are there."""
    seconds = []
    for _ in range(3):
        for context in browser.contexts:
            context.close()
        page = browser.new_page()
        page.add_init_script(STOPWATCH)
        page.goto(address, wait_until="commit")
        seconds.append(page.evaluate("seen"))
    return page, ", ".join(f"{each:.1f} s" for each in np.median(seconds, axis=0))


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        opt = ni.RandomSearch(
            [(0, 1)] * 10,
            direction={"mass": "minimize"},
            limits={"stress": (None, 215)},
            max_evals=100_000,
            population_size=10_000,
            storage=f"{folder}/run.db",
        ).fit(simulate, vectorized=True)
        ni.report(opt, report := Path(folder, "run.html"))
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET.split()
        )
        rows = [
            [
                "the report: its text and table, its first chart",
                opening(browser, report.as_uri())[1],
            ]
        ]
        rows.append(["its size", f"{report.stat().st_size / 1e6:.0f} MB"])

        command = [sys.executable, "-m", "nioptim", "watch", opt.storage, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            page, seconds = opening(browser, server.stdout.readline().strip())
            rows.append(["the live page: the same", seconds])
            opt.set_params(max_evals=100_010).fit(simulate, vectorized=True)
            update = page.wait_for_event("response", lambda reply: '"rows":[' in reply.text())
            rows.append(["an update with ten new trials", f"{len(update.body()) / 1e3:.0f} kB"])
            server.terminate()
    publish("pages", ["100,000 trials, ten variables", "measured"], rows)


if __name__ == "__main__":
    main()
