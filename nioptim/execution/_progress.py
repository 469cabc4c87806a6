"""Tells the user how a run is going, and how it ended."""

from ..core._checks import warn
from ..run.records._ledger import Ledger
from ._bars import Bar


class Progress:
    def __init__(self, label: str, verbose: int) -> None:
        self.label = label
        self.verbose = verbose
        self._bar: Bar | None = None
        self._warned = False

    def show(self, ledger: Ledger, budget: int, activity: str) -> None:
        self._latest = ledger, activity
        if self._bar is None:
            self._bar = Bar(self.label, budget, ledger.n_told, "eval", self._remark)
        self._bar.advance(ledger.n_told)

    def _remark(self) -> str:
        ledger, activity = self._latest
        if not (best := ledger.leader()):
            return ""
        remarks = [
            f"front={len(ledger.front())}" if ledger.goal.several else f"best={best.value:.7g}"
        ]
        return ", ".join(
            remarks + ["infeasible"] * bool(best.violation) + [activity] * bool(activity)
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def conclude(self, ledger: Ledger) -> None:
        """Warn, once, of a run that ended with nothing usable."""
        self.close()
        if self._warned or not ledger.n_told:
            return
        self._warned = True
        if (best := ledger.leader()) is None:
            message = "Every result is retracted, failed or outside the revised question."
            if len(failed := ledger.failures()) >= ledger.n_told:
                reason = ledger.notes.get(int(failed[0]), "an output was NaN")
                message = f"All {ledger.n_told} trials failed. The first reason: {reason}"
        elif violation := best.violation:
            message = (
                "No feasible point was found. best_x_ is the least violating one "
                f"(by {violation:.3g}), and feasible_ is False."
            )
        else:
            return
        from sklearn.exceptions import ConvergenceWarning  # slow to import, and seldom needed

        warn(message, ConvergenceWarning)
