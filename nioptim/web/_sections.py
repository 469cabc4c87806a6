"""The words and tables of a run's page, by the names that its template gives them."""

import math
from typing import Any

import numpy as np

from ..analysis._findings import make_findings
from ..analysis._importance import (
    GOOD_FIT,
    LEAST_TRIALS,
    MOST_VARIABLES,
    NOT_DETERMINED,
    importances,
)
from ..analysis._matched import best_matched
from ..analysis._uncertainty import estimate_uncertainty
from ..analysis._view import RunView
from ..run._history import output_column
from ..tables._table import Table, some_of
from ._pages import template

_MOST_REASONS = 50


def render(name: str, *arguments: Any) -> str:
    """Return the HTML of one macro of sections.html."""
    return str(getattr(template("sections.html").module, name)(*arguments))


def sections(view: RunView, curve: np.ndarray) -> dict[str, str]:
    """Return the HTML of each section that is quick to make."""
    status = view.status()
    return {
        "headline": render("headline", view, status),
        "answers": render("answers", make_findings(view, curve)),
        "best": render("best", view),
        "numbers": render("table", _matched_numbers(view)),
        "limits": render("limits", _limits(view), _constraints(view)),
        "revisions": render("revisions", _revisions(view), status),
        "failures": render("failures", *_failures(view)),
    }


def importance_section(view: RunView, *, waiting: bool = False) -> str:
    """Return the HTML of the importances, which takes seconds; if `waiting`, a placeholder."""
    found = None if waiting else importances(view) if view.has_points else []
    caveat = NOT_DETERMINED if view.goal.matches else ""
    return render("importance", found, caveat, GOOD_FIT, LEAST_TRIALS, MOST_VARIABLES)


def uncertainty_section(view: RunView, *, waiting: bool = False) -> str:
    """Return the HTML of a fit's errors, or a placeholder if `waiting`; "" for any other run."""
    if not (view.goal.matches and view.incumbent and view.has_points):
        return ""
    return render("uncertainty", None if waiting else estimate_uncertainty(view), view.incumbent.id)


def _matched_numbers(view: RunView) -> Table:
    """Return the matches that are of one number, and so have no chart."""
    matched = best_matched(view) if view.goal.matches and view.incumbent else []
    return Table._from_rows(
        [
            {
                "output": each.output,
                "measured": each.data[0],
                "sigma": math.nan if each.match.sigma is None else each.sigma[0],
                "best fit": each.simulated[0],
            }
            for each in matched
            if not each.is_curve
        ]
    )


def _limits(view: RunView) -> Table:
    rows = []
    for limit in view.goal.limits if view.incumbent else ():
        numbers = view.history[output_column(limit.output, view.space)][~np.isnan(view.value)]
        rows.append(
            {
                "output": limit.output,
                "at least": math.nan if limit.low is None else limit.low,
                "at most": math.nan if limit.high is None else limit.high,
                "at the best design": view.best_outputs[limit.output],
                "trials that break it": int(np.sum(~limit.is_met(numbers.astype(float)))),
            }
        )
    return Table._from_rows(rows)


def _constraints(view: RunView) -> Table:
    if view.best is None or not view.constraints.shape[1]:
        return Table()
    counted = view.constraints[~np.isnan(view.value)]
    return Table(
        {
            "constraint (met at or below 0)": [
                f"g{j + 1}" for j in range(view.constraints.shape[1])
            ],
            "at the best design": view.best_constraints,
            "trials that break it": np.sum(counted > 0, axis=0),
            "worst": np.fmax.reduce(counted, axis=0),
        }
    )


def _revisions(view: RunView) -> Table:
    return Table._from_rows(
        [
            {
                "time (UTC)": time[:16].replace("T", " "),
                "after trials": count,
                "kind": kind,
                "change": change,
            }
            for time, count, kind, change in view.revisions
        ]
    )


def _failures(view: RunView) -> tuple[Table, int]:
    """Return the failed trials grouped by reason, and a count of the reasons left out."""
    reasons: dict[str, list[int]] = {}
    for key in view.ids[view.failed].tolist():
        reasons.setdefault(view.reasons[key], []).append(key)
    rows = [
        {
            "reason": reason,
            "count": len(ids),
            "trials": some_of(ids),
        }
        for reason, ids in sorted(reasons.items(), key=lambda item: -len(item[1]))
    ]
    return Table._from_rows(rows[:_MOST_REASONS]), max(len(rows) - _MOST_REASONS, 0)
