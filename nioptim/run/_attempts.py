"""Who runs each open trial, and whether and how it is tried again.

One crash proves nothing, since another trial or a scheduler may have killed the process. So the
trial is first run in a subprocess, where a crash can only be its own, and is given up only if that
does not help.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from ..core import _records as records
from ..core._trial import Trial
from ..storage._run_file import StorageError
from ._run import Run
from ._trials import NO_IDS

_SUSPECT = 2  # After this many deaths of its driver, a trial runs in a subprocess.
_ALONE = 4  # After this many deaths of its driver or a worker, no other trial runs beside it.
_HOPELESS = 7  # After this many, it fails.
_OWN_CRASHES = 2  # It also fails after this many in a subprocess. One may have an outside cause.
_KILLER = "it kills its process every time"


class NextTry(NamedTuple):
    """How a trial's open attempt is to be run."""

    deaths: int = 0  # of drivers and workers that held it
    in_subprocess: bool = False
    alone: bool = False
    given_up: str = ""  # why it is to fail without being run
    failures: int = 0  # how many attempts have run to their end and failed

    def may_fail_again(self, retries: int) -> bool:
        """Tell whether another attempt follows if this one fails, given a command's `retries`."""
        return self.failures < retries


_FIRST_TRY = NextTry()


def next_try(attempts: Sequence[records.Attempt]) -> NextTry:
    """Decide from those of a trial's attempts that came since `retry` last opened it."""
    if len(attempts) < 2:
        return _FIRST_TRY
    endings = Counter(a.ending for a in attempts if a.retry == attempts[-1].retry)
    deaths, given_up = endings[records.CUT_SHORT] + endings[records.WORKER_DIED], ""
    if endings[records.CRASHED] >= _OWN_CRASHES:
        last = next(attempt for attempt in attempts[::-1] if attempt.ending == records.CRASHED)
        given_up = f"{_KILLER} ({last.reason})"
    elif deaths >= _HOPELESS:
        given_up = f"{_KILLER}, or is never given the time to end"
    is_suspect = deaths >= _SUSPECT or endings[records.WORKER_DIED] + endings[records.CRASHED] > 0
    return NextTry(deaths, is_suspect, deaths >= _ALONE, given_up, endings[records.UNSUCCESSFUL])


def unattended(run: Run, ids: np.ndarray) -> np.ndarray:
    """Return those of these open trials that no other live process holds."""
    if run.presence is None:
        return ids
    owners = run.trials.owners(ids)
    tokens = set(owners.tolist()) - {0, records.BY_HAND}
    return ids[~np.isin(owners, list(filter(run.presence.held_elsewhere, tokens)))]


def pending(run: Run) -> list[Trial]:
    """Return the open trials that no other process holds, each with a claim on it."""
    with run.reading():
        ids = unattended(run, run.trials.pending())
        if run.presence is None or not len(ids):
            return run.as_trials(ids)
        claims = {key: run.presence.claim(key) for key in ids.tolist()}
    with run.reading():  # again, since a claim may have come free because its trial was told
        trials = [t for t in run.as_trials(run.trials.pending()) if claims.get(t.id)]
    for trial in trials:
        vars(trial)["_claim"] = claims[trial.id]
    return trials


def adopt(run: Run, workers: int, running: Collection[int] = ()) -> np.ndarray:
    """Take over the open trials that nobody is running. Return them, the most suspect first.

    A dead process had probably started one for each of its `workers`, and those attempts were
    cut short. For a program, which outlives that process, pass 0: its folder tells.
    """
    with run.changing():
        trials, presence = run.trials, run.presence
        ids = trials.pending()
        if not workers:  # a program may yet give the result of a trial that was withdrawn
            withdrawn = trials.where(trials.status == records.WITHDRAWN).tolist()
            started = [k for k in withdrawn if any(a.ticket for a in trials.attempts[k][-1:])]
            ids = np.union1d(ids, started).astype(np.int64)
        keys = unattended(run, ids[trials.owners(ids) != records.BY_HAND]).tolist()
        keys = [key for key in keys if key not in running]
        keys = [key for key in keys if not (presence and presence.is_firmly_claimed(key))]
        if not keys:
            return NO_IDS

        def deaths(key: int) -> int:
            return next_try(trials.attempts[key]).deaths

        token, keys = run.token(), sorted(keys, key=deaths, reverse=True)
        dead = [key for key in keys if trials.attempts[key][-1].owner not in (0, token)]
        was_alone = bool(dead) and next_try(trials.attempts[dead[0]]).alone
        for key in dead[: min(workers, 1) if was_alone else workers]:
            trials.end_attempt(key, records.CUT_SHORT, "its driver died", None)
        for key in keys:
            last = trials.attempts[key][-1]
            version = last.version if last.ticket else trials.versions.in_use
            trials.amend_attempt(key, owner=token, version=version)
        trials.status[keys] = records.PENDING
        trials.recount()
        return np.array(sorted(keys, key=deaths, reverse=True))


def end_attempts(
    run: Run, ids: np.ndarray, ending: str, reason: str = "", seconds: float | None = None
) -> None:
    """Record that these trials' attempts gave no result. Those still wanted stay pending."""
    with run.changing():
        trials = run.trials
        for key in ids[trials.status[ids] < records.OK].tolist():
            trials.end_attempt(key, ending, reason, seconds)
            is_wanted = trials.standing[key] == records.COUNTED
            trials.status[key] = records.PENDING if is_wanted else records.WITHDRAWN
        trials.recount()


@contextmanager
def attending(run: Run) -> Iterator[None]:
    """Return a context that lasts while `fit` is evaluating the open trials."""
    if run.presence is None or run.file is None:
        yield
        return
    run.presence.fitting, patience = True, run.file.patience
    try:
        yield
    finally:
        # The open trials are given up, so that they do not count as having killed this process.
        run.presence.fitting, token = False, run.presence.token_held
        run.file.patience = 0.5  # the user may have pressed Ctrl-C because the file is held
        try:
            if token and token in run.trials.owners(run.trials.pending()):
                with suppress(StorageError), run.changing():
                    ids = run.trials.pending()
                    for key in ids[run.trials.owners(ids) == token].tolist():
                        run.trials.amend_attempt(key, owner=0)
        finally:
            run.file.patience = patience
            run.presence.release()
