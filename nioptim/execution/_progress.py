"""Tells the user how a run is going, and how it ended."""

import sys
import time
from collections.abc import Callable

from ..core._checks import warn
from ..run._history import notes
from ..run._run import Run
from ..run._warnings import no_best, of_divergence

_LEAST_SECONDS, _SHARE = 10, 0.1  # between lines: at least that long, and that share of the time


def can_redraw() -> bool:
    """Return whether stderr is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Bar:
    """A bar or, in a log, a line now and then. A slow `remark` is called only when it is drawn."""

    def __init__(
        self, label: str, total: int, done: int, unit: str, remark: Callable[[], str] = str
    ) -> None:
        from tqdm.auto import tqdm

        self._remark, self._started, self._written = remark, time.monotonic(), 0.0
        self._format, self._done, self._shown = tqdm.format_meter, done, -1
        self._options = {"total": total, "unit": unit, "initial": done}
        self._label, self._bar = label, tqdm(desc=label, **self._options) if can_redraw() else None

    def advance(self, done: int) -> None:
        self._done = done
        if self._bar is not None:
            if self._bar.update(done - self._bar.n):
                self._bar.set_postfix_str(self._remark())
            return
        elapsed = time.monotonic() - self._started
        if elapsed - self._written >= max(_LEAST_SECONDS, _SHARE * elapsed):
            self._write_line()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(self._remark())
            self._bar.close()
        elif self._done != self._shown:
            self._write_line()

    def _write_line(self) -> None:
        self._written, self._shown = time.monotonic() - self._started, self._done
        words = {"prefix": self._label, "postfix": self._remark(), "ncols": 0}
        line = self._format(self._done, elapsed=self._written, **self._options, **words)
        if sys.stderr is not None:
            print(line, file=sys.stderr, flush=True)


class Progress:
    def __init__(self, label: str, verbose: int) -> None:
        self.label = label
        self.verbose = verbose
        self._bar: Bar | None = None
        self._warned = False

    def show(self, run: Run, activity: str) -> None:
        self._latest = run, activity
        if self._bar is None:
            self._bar = Bar(self.label, run.stops.budget, run.trials.n_told, "eval", self._remark)
        self._bar.advance(run.trials.n_told)

    def _remark(self) -> str:
        run, activity = self._latest
        if not (best := run.ranking.best()):
            return ""
        remarks = [
            f"front={len(run.ranking.front())}" if run.goal.several else f"best={best.value:.7g}"
        ]
        return ", ".join(
            remarks + ["infeasible"] * bool(best.violation) + [activity] * bool(activity)
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def conclude(self, run: Run) -> None:
        """Close the bar, and warn once if the run has no feasible result or some have diverged."""
        self.close()
        if self._warned or not run.trials.n_told:
            return
        self._warned = True
        for message in of_divergence(run.ranking):
            warn(message)
        if (best := run.ranking.best()) is None:
            message = no_best(run)
            if len(failed := run.trials.failures()) >= run.trials.n_told:
                reason = notes(run)[failed[0]]
                message = f"All {run.trials.n_told} trials failed. The first reason: {reason}"
        elif violation := best.violation:
            message = (
                "No feasible point was found. best_x_ is the least violating one "
                f"(by {violation:.3g}), and feasible_ is False."
            )
        else:
            return
        from sklearn.exceptions import ConvergenceWarning  # slow to import, and seldom needed

        warn(message, ConvergenceWarning)
