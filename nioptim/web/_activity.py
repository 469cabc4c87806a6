"""What a stored run's processes are doing now, which only its live page shows."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..core._text import decode
from ..programs._folders import last_attempt, trial_name
from ..programs._status import LOGS
from ..run._stored_run import StoredRun

_MOST_RUNNING, _MOST_FAILED = 16, 5
_TAIL_BYTES, _TAIL_LINES = 4000, 4


def activity(run: StoredRun, view: RunView, folder: Path | None) -> dict[str, Any]:
    """Return the running and failed trials with the ends of their logs, and the time left."""
    trials, now = run.trials, time.time()
    with run.file.transaction(write=False) as stored:
        times, recorded = stored.times(), stored.options().get("folder")
    folder = folder if recorded is None else run.file.path.parent / str(recorded)
    ids = trials.pending()
    alive = {
        token for token in set(trials.owner[ids].tolist()) if run.presence.held_elsewhere(token)
    }
    running = [
        {
            "id": key,
            "state": "running" if trials.owner[key] in alive else "open, with no process",
            "time": duration(now - times[key]) if key in times else "",
            "log": log_tail(folder, key),
        }
        for key in ids[:_MOST_RUNNING].tolist()
    ]
    failed = [
        {
            "id": key,
            "state": view.notes.get(key, "failed"),
            "time": "",
            "log": log_tail(folder, key),
        }
        for key in view.ids[view.failed][: -_MOST_FAILED - 1 : -1].tolist()
    ]
    ends = sorted(times[key] for key in times.keys() - set(ids.tolist()))
    seconds = seconds_left(np.array(ends), view.budget - trials.n_told)
    is_going = bool(alive) or (bool(ends) and now - ends[-1] < 60)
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


def log_tail(folder: Path | None, key: int) -> str:
    """Return the last few lines of each of a trial's logs."""
    lines = []
    for name in LOGS:
        with suppress(OSError, ValueError):
            if folder is None or (attempt := last_attempt(folder, trial_name(key))) is None:
                break
            path = (attempt / name).resolve()
            if path.is_relative_to(folder.resolve()) and path.is_file():  # a link may lead anywhere
                with path.open("rb") as file:
                    file.seek(max(path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4)
                    text = decode(file.read(_TAIL_BYTES + 4))
                lines += [line[:300] for line in text.splitlines() if line.strip()][-_TAIL_LINES:]
    return "\n".join(lines)
