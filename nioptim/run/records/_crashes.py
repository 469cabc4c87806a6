"""What becomes of a trial whose process keeps crashing. `Trials.lost` counts the crashes.

One crash proves nothing, since another trial or a scheduler may have killed the process. So the
trial is first run in a subprocess, where a crash can only be its own, and is given up only if that
does not help. An external program outlives the process that started it, so its crashes are counted
from its folders, up to the same limit.
"""

import numpy as np

from ._trials import Trials

SUSPECT = 2  # crashes, after which a trial runs in a subprocess
ALONE = 4  # after which no other trial runs at the same time
HOPELESS = 7  # after which it fails
KILLER = "it kills its process every time"
GIVEN_UP = f"{KILLER}, or is never given the time to end"


def count_owner_crash(trials: Trials, ids: np.ndarray, owner: int, workers: int) -> None:
    """Count a crash for those of a dead process's trials that it had probably started."""
    ids = trials.most_crashed_first(ids[~np.isin(trials.owner[ids], (0, owner))])
    if len(ids):
        trials.lost[ids[: min(workers, 1) if trials.lost[ids[0]] >= ALONE else workers]] += 1


def count_worker_crash(trials: Trials, ids: np.ndarray) -> None:
    """Count a crash for a dead worker's trials. One is enough to run them in subprocesses."""
    trials.lost[ids] = np.maximum(trials.lost[ids] + 1, SUSPECT)
    trials.changed.append(ids)
