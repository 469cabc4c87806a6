"""What `fit` adds for a `Command`: a folder for each attempt, found again after a crash."""

import copy
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core._records import COUNTED, CUT_SHORT, INTERRUPTED, OK, PENDING, SUCCEEDED, Attempt
from ..core._told import Told
from ..programs._attempt import QUEUED
from ..programs._command import Command
from ..programs._folders import folder_of, new_folder, own_folder, remove_folder
from ..programs._readout import numeric_constants
from ..programs._supervisor import SUCCESS, Status, cancel, cancellation, read_status, write_status
from ..run._attempts import end_attempts
from ..run._run import Run, path_from
from ..space._literals import as_json
from ..tables._numbers import Unsettled
from ._job import Job, JobOptions, JobResult


@dataclass
class ProgramJob(Job):
    """Sees through the attempt in a folder: it starts it if it is queued, or else waits for it."""

    folder: Path = Path()
    status: Status = field(default_factory=dict)  # as the driver last saw it
    longest: float = 0.0  # the most seconds that an earlier attempt ran without finishing
    counts: bool = True  # or else it is an earlier model's, and is read as it was to be

    @property
    def is_started(self) -> bool:
        return "queued" not in (read_status(self.folder) or self.status)

    def _evaluate(self) -> JobResult:
        ran = self.objective._attempt(self.argument, self.folder, self.status)
        if "queued" not in self.status and not ran.folder.exists():
            return JobResult(self.ids)  # it may have been renamed, and is sought again
        if "end" not in ran.status:
            # The supervisor's heart beats once a second.
            seconds = float(ran.status.get("beat", 0))
            return JobResult(self.ids, CUT_SHORT, reason=ran.failure, seconds=seconds)
        if self.counts and not ran.failure and (doubt := ran.readout.doubt()):
            advice = "Once that is settled, the same model's trial is read again, and not run again"
            raise Unsettled(f"{doubt}. {advice} (see {ran.folder}).")
        seconds = float(ran.status.get("seconds", 0))
        return JobResult(self.ids, SUCCEEDED, self.objective._outcome(ran), seconds=seconds)


class ProgramTrials:
    """The trials of one `fit` of a command. It touches only folders with this run's tickets."""

    def __init__(self, run: Run, command: Command, timeout: float | None) -> None:
        self.run, self.command = run, command._serving(run.goal, run.space, timeout)

    def review(self, ids: np.ndarray) -> np.ndarray:
        """End those of these trials' attempts that can give no result. Return the trials to run.

        Those that may still be running come first, since they take up workers.
        """
        run, started = self.run, []
        with run.changing():
            for key in ids.tolist():
                if not (attempt := run.trials.attempts[key][-1]).ticket:
                    continue
                if (folder := self._find(attempt)) and self._can_finish(key, attempt, folder):
                    run.trials.amend_attempt(key, folder=run.relative(folder))
                    started += [key] * ("end" not in read_status(folder))
                    continue
                if folder and self._may_touch(folder):
                    is_empty = "queued" in read_status(folder)
                    remove_folder(folder) if is_empty else cancel(folder, INTERRUPTED)
                end_attempts(run, np.array([key]), INTERRUPTED)
        ids = ids[run.trials.status[ids] == PENDING]
        return ids[np.argsort(~np.isin(ids, started), kind="stable")]

    def _find(self, attempt: Attempt) -> Path | None:
        """Return an attempt's folder, where it was left or else wherever its ticket is now."""
        folders = self.command._folder.glob("*")
        others = (each for each in folders if read_status(each).get("ticket") == attempt.ticket)
        return own_folder(self.run.home, attempt) or next(others, None)

    def _can_finish(self, key: int, attempt: Attempt, folder: Path) -> bool:
        """Tell whether an attempt was started, was not interrupted, and ran what is wanted."""
        status, trials = read_status(folder), self.run.trials
        is_alike = trials.versions.known[attempt.version].group == trials.versions.current.group
        then, now = self._rules_of(status)["_exit_codes"], self.command._exit_codes
        return (
            "queued" not in status
            and ("end" in status or cancellation(folder) != INTERRUPTED)
            and ({*then} <= {*now} if status.get("end") == SUCCESS else then == now)
            and (is_alike or trials.standing[key] != COUNTED)
        )

    def _rules_of(self, status: Status) -> dict[str, Any]:
        rules, then = self.command._rules(), json.loads(status.get("rules", "{}"))
        return {name: then.get(name, rule) for name, rule in rules.items()}

    def _may_touch(self, folder: Path) -> bool:
        """Tell whether a folder with this run's ticket is its own, and not its original's."""
        maker, file = read_status(folder).get("run"), self.run.file
        with suppress(OSError):  # a run that has been moved is no longer there
            return not file or (maker is not None and (folder / maker).samefile(file.path))
        return True

    def has_started(self, key: int) -> bool:
        folder = own_folder(self.run.home, self.run.trials.attempts[key][-1])
        return folder is not None and "queued" not in read_status(folder)

    def job(self, ids: np.ndarray, options: JobOptions) -> ProgramJob:
        """Return the job for a trial's open attempt, which gets a folder if it has none yet."""
        run, key, command = self.run, int(ids[0]), self.command
        if not run.trials.attempts[key][-1].ticket:
            self._begin(key)
        attempts = run.trials.attempts[key]
        # An earlier version's result goes with the constants that it was run with.
        then, command = run.trials.versions.constants(attempts[-1].version), copy.copy(command)
        now = command._constants
        command._constants = now | {n: then.get(n, now[n]) for n in numeric_constants(now)}
        folder, trial = folder_of(run.home, attempts[-1]), run.as_trials(ids)[0]
        status = read_status(folder)
        if not (counts := run.trials.standing[key] == COUNTED):
            rules = self._rules_of(status)
            vars(command).update(rules, _outputs=command._outputs | rules["_outputs"])
        longest = max(a.seconds or 0 if a.ending == CUT_SHORT else 0 for a in attempts)
        return ProgramJob(command, trial, ids, options, False, folder, status, longest, counts)

    def _begin(self, key: int) -> None:
        run, seen = self.run, self.command._fingerprint()  # anew, since the case may be edited
        with run.changing():
            run.use(seen)
            folder, ticket = new_folder(self.command._folder, key), os.urandom(12).hex()
            status = {"ticket": ticket, "rules": json.dumps(self.command._rules(), default=as_json)}
            if run.file:
                status["run"] = path_from(folder, run.file.path)
            write_status(folder, status | QUEUED)
            version, place = run.trials.versions.in_use, run.relative(folder)
            run.trials.amend_attempt(key, version=version, folder=place, ticket=ticket)

    def tell(self, ids: np.ndarray, told: Told, seconds: float | None) -> None:
        """Tell a result, and remove the folders of the successes that are not to be kept.

        They are marked in the same transaction, so that a kill leaves none behind for good.
        """
        run, keep = self.run, self.command._keep
        with run.changing():
            trials, candidates = run.trials, {*ids.tolist(), *self._best_trials()}
            run.tell(ids, told, seconds=seconds)
            has_choice = keep == "failed" or (keep == "best" and not run.ranking.is_mixed)
            beaten = sorted(candidates - self._best_trials()) if has_choice else []
            beaten = [k for k in beaten if trials.status[k] == OK and trials.attempts[k]]
            beaten = [k for k in beaten if keep == "failed" or trials.standing[k] == COUNTED]
            for key in beaten:
                trials.amend_attempt(key, discarded=True)
        self.remove_discarded(beaten)

    def _best_trials(self) -> set[int]:
        """Return the trials of the best design and of any front, if only their folders are kept."""
        ranking = self.run.ranking
        if self.command._keep != "best" or not (best := ranking.best()):
            return set()
        return {*best.trials.tolist(), *(ranking.front().tolist() if ranking.goal.several else [])}

    def remove_discarded(self, keys: list[int]) -> None:
        for attempt in (a for key in keys for a in self.run.trials.attempts[key]):
            if not (attempt.discarded and Path(attempt.folder).name.startswith("trial-")):
                continue  # whoever has renamed a folder wants to keep it
            if (folder := own_folder(self.run.home, attempt)) and self._may_touch(folder):
                remove_folder(folder)
            with suppress(OSError):  # a kill may have left it empty, and so without its ticket
                folder_of(self.run.home, attempt).rmdir()
