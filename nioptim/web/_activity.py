"""What a stored run's processes are doing now, which only its live page shows."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..core._records import BY_HAND
from ..core._text import decode
from ..programs._folders import own_folder
from ..programs._supervisor import LOGS
from ..run._attempts import unattended
from ..run._run import Run

_MOST_RUNNING, _MOST_FAILED = 16, 5
_PACED_BY = 100  # the latest results, from which the time left is estimated
_TAIL_BYTES, _TAIL_LINES = 4000, 4


def activity(run: Run, view: RunView) -> dict[str, Any]:
    """Return the running and failed trials with the ends of their logs, and the time left."""
    trials, now, ids = run.trials, time.time(), run.trials.pending()
    alive = np.setdiff1d(ids, unattended(run, ids))
    idle = {BY_HAND: "handed out by nioptim ask"}
    running = [
        {
            "id": key,
            "state": "running" if key in alive else idle.get(last.owner, "open, with no process"),
            "time": duration(now - last.started) if last.started else "",
            "log": log_tail(run, key),
        }
        for key in ids[:_MOST_RUNNING].tolist()
        for last in trials.attempts[key][-1:]
    ]
    failed = [
        {
            "id": key,
            "state": view.notes.get(key, "failed"),
            "time": "",
            "log": log_tail(run, key),
        }
        for key in view.ids[view.failed][: -_MOST_FAILED - 1 : -1].tolist()
    ]
    latest = (trials.attempts[key][-1] for key in view.ids[view.asked][-_PACED_BY:].tolist())
    ends = sorted(last.started + (last.seconds or 0) for last in latest if last.started)
    seconds = seconds_left(np.array(ends), view.budget - trials.n_told)
    is_going = len(alive) > 0 or (bool(ends) and now - ends[-1] < 60)
    return {
        "left": duration(seconds) if seconds and is_going and not view.stop_reason else "",
        "idle": not (is_going or view.stop_reason),
        "running": running,
        "more": max(len(ids) - _MOST_RUNNING, 0),
        "failed": failed,
    }


def seconds_left(ends: np.ndarray, count: int) -> float | None:
    """Return the time for `count` more results at the latest pace, less any pause; or None."""
    if len(gaps := np.sort(np.diff(ends))) < 2:
        return None
    while len(gaps) > 8 and gaps[-1] > max(20 * gaps[-2], 60):
        gaps = gaps[:-1]
    return float(gaps.mean() * count)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def log_tail(run: Run, key: int) -> str:
    """Return the last few lines of each of a trial's logs."""
    folders, lines = (own_folder(run.home, last) for last in run.trials.attempts[key][-1:]), []
    for path in (folder / name for folder in folders if folder for name in LOGS):
        with suppress(OSError, ValueError):
            if path.is_file() and not path.is_symlink():  # a link may lead anywhere
                with path.open("rb") as file:
                    file.seek(max(path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4)
                    text = decode(file.read(_TAIL_BYTES + 4))
                lines += [line[:300] for line in text.splitlines() if line.strip()][-_TAIL_LINES:]
    return "\n".join(lines)
