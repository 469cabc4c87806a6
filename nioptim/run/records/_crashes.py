"""What becomes of a trial that keeps being lost with the process that runs it.

A loss proves nothing, since a neighbour or a scheduler may have killed the process. So the trial is
first run apart, where a death can only be its own, and is given up only if that does not help.
A program outlives its driver, so its losses are counted from its folders, up to the same limit.
"""

import numpy as np

from ._trials import Trials

SUSPECT = 2  # losses, after which it runs in a process of its own
ALONE = 4  # and with nothing beside it
HOPELESS = 7
KILLER = "it kills its process every time"
GIVEN_UP = f"{KILLER}, or is never given the time to end"


def count_orphans(trials: Trials, ids: np.ndarray, owner: int, workers: int) -> None:
    """Count a loss for those of a dead process's trials that it had probably started."""
    ids = trials.most_crashed_first(ids[~np.isin(trials.owner[ids], (0, owner))])
    if len(ids):
        trials.lost[ids[: min(workers, 1) if trials.lost[ids[0]] >= ALONE else workers]] += 1


def count_deaths(trials: Trials, ids: np.ndarray) -> None:
    """Count a loss with a worker, which is reason enough for suspicion."""
    trials.lost[ids] = np.maximum(trials.lost[ids] + 1, SUSPECT)
    trials.changed.append(ids)
