"""Tells the user how a run is going, and how it ended."""

from ..core._checks import warn
from ..run.records._trials import Trials
from ._bars import Bar


class Progress:
    def __init__(self, label: str, verbose: int) -> None:
        self.label = label
        self.verbose = verbose
        self._bar: Bar | None = None
        self._warned = False

    def show(self, trials: Trials, budget: int, activity: str) -> None:
        self._latest = trials, activity
        if self._bar is None:
            self._bar = Bar(self.label, budget, trials.n_told, "eval", self._remark)
        self._bar.advance(trials.n_told)

    def _remark(self) -> str:
        trials, activity = self._latest
        if not (best := trials.incumbent()):
            return ""
        remarks = [
            f"front={len(trials.front())}" if trials.goal.several else f"best={best.value:.7g}"
        ]
        return ", ".join(
            remarks + ["infeasible"] * bool(best.violation) + [activity] * bool(activity)
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def conclude(self, trials: Trials) -> None:
        """Close the bar, and warn once if the run has no feasible result."""
        self.close()
        if self._warned or not trials.n_told:
            return
        self._warned = True
        if (best := trials.incumbent()) is None:
            message = "Every result is retracted, failed or outside the revised question."
            if len(trials.superseded()):
                message = "No trial of the new model has succeeded yet."
            if len(failed := trials.failures()) >= trials.n_told:
                reason = trials.notes.get(int(failed[0]), "an output was NaN")
                message = f"All {trials.n_told} trials failed. The first reason: {reason}"
        elif violation := best.violation:
            message = (
                "No feasible point was found. best_x_ is the least violating one "
                f"(by {violation:.3g}), and feasible_ is False."
            )
        else:
            return
        from sklearn.exceptions import ConvergenceWarning  # slow to import, and seldom needed

        warn(message, ConvergenceWarning)
