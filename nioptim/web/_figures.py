"""The numbers behind a page's charts and its table of trials."""

import base64
from typing import Any

import numpy as np

from ..analysis._labels import shortened
from ..analysis._matched import best_matched
from ..analysis._view import RunView, spans_decades
from ..run._history import column_name, output_column
from ..space._axes import Axis, Numeric, Quantile
from ..tables._table import Table, show

_MOST_CELLS = 2_000_000  # about what a browser reads in half a second
_MOST_STEPS = 400
_LONGEST_TITLE, _LONGEST_TICK = 52, 12  # characters, on an axis


def packed(table: Table, rows: np.ndarray) -> list[dict[str, Any]]:
    """Return columns as doubles in base64. Those of text are indices into their labels."""
    columns = []
    for column in table._take(rows).values():
        entry: dict[str, Any] = {}
        if getattr(column, "dtype", np.dtype(object)).kind not in "biuf":
            cells = column.tolist() if isinstance(column, np.ndarray) else column
            labels: dict[str, int] = {}
            texts = (
                cell if type(cell) is str else "" if cell is np.nan else show(cell)
                for cell in cells
            )
            column = np.array([labels.setdefault(text, len(labels)) for text in texts])
            entry["labels"] = list(map(show, labels))
        columns.append(entry | {"data": base64.b64encode(column.astype("<f8").tobytes()).decode()})
    return columns


def rows_that_fit(view: RunView, width: int) -> np.ndarray:
    """Return every row if they fit, and otherwise the best and an even sample."""
    count, most = len(view.ids), max(_MOST_CELLS // width, 2)
    if count <= most:
        return np.arange(count)
    best = np.concatenate([[view.best or 0], view.front, np.argsort(view.cost, kind="stable")])
    return np.union1d(best[: most // 2], np.linspace(0, count - 1, most // 2).astype(int))


def _range(axis: Axis) -> list[float] | None:
    """Return a variable's ends, or None for a choice or an unbounded distribution."""
    if isinstance(axis, Quantile) and np.isfinite(ends := axis.distribution.support()).all():
        return list(map(float, ends))
    return [axis.low, axis.high] if isinstance(axis, Numeric) else None


def describe_columns(view: RunView, table: Table) -> dict[str, Any]:
    """Return which columns are objectives, variables and so on, by their indices."""
    goal, space, places = view.goal, view.space, {name: i for i, name in enumerate(table)}
    objectives = [places[output_column(name, space)] for name in goal.objectives] or [
        places["value"]
    ]
    variables = []
    for index, name in enumerate(space.names if view.has_points else ()):
        axis, (labels, log) = space.axes[index], view.axis(index)
        place = places[column_name(name, space)]
        labels = labels if table[column_name(name, space)].dtype == object else None
        ticks = labels and shortened(labels, _LONGEST_TICK)
        variables.append(
            {"column": place, "range": _range(axis), "log": log, "labels": labels, "ticks": ticks}
        )
    # A variable may have taken the name of one of the last columns.
    extras = {name.rstrip("_"): i for name, i in places.items() if name not in view.history}
    return {
        "header": list(table),
        "titles": shortened(list(table), _LONGEST_TITLE),
        "objectives": [
            {"column": place, "sign": int(sign), "direction": aim.direction}
            for place, sign, aim in zip(objectives, goal.signs, goal.aims)
        ],
        "limited": [places[output_column(name, space)] for name in goal.names[len(goal.aims) :]],
        "variables": variables,
        **{name: places[name] for name in ("id", "status", "violation")},
        **{name: extras.get(name) for name in ("front", "outside")},
    }


def describe_progress(view: RunView, curve: np.ndarray) -> dict[str, Any]:
    """Return the data of the convergence chart, whose best value so far is `curve`."""
    known = np.flatnonzero(np.isfinite(curve))
    steps = known[np.append(True, curve[known][1:] != curve[known][:-1])[: len(known)]]
    steps = np.union1d(steps[:: 1 + len(steps) // _MOST_STEPS], steps[-1:])
    marks = [revision.trials for revision in view.revisions if revision.kind == "revise"]
    return {
        "name": view.progress[0],
        "best": view.incumbent and view.incumbent.id,
        "leaders": view.incumbent.trials.tolist() if view.incumbent else [],
        "first": int(view.ids[view.superseded.argmin()]) if len(view.ids) else 0,  # of this model
        "steps": [view.ids[steps].tolist(), curve[steps].tolist()],
        "revisions": [
            int(view.ids[count - 1]) + 0.5 for count in marks[-20:] if 0 < count <= len(view.ids)
        ],
        "outliers": view.ids[view.is_outlier].tolist(),
        "scale": _value_scale(view),
    }


def describe_fit(view: RunView) -> list[dict[str, Any]]:
    """Return the best trial's curves beside their measurements, thinned and rounded to draw."""
    matched = best_matched(view) if view.goal.matches and view.incumbent else []
    return [
        {
            "output": each.output,
            "labels": each.labels,
            "logs": [each.is_logarithmic, each.has_logarithmic_data],
            "at": each.at.tolist(),
            **{
                name: [float(f"{y:.9g}") for y in getattr(each, name).clip(-1e300, 1e300)]
                for name in ("data", "simulated", "residuals")
            },
        }
        for each in (each.thinned() for each in matched if each.is_curve)
    ]


def _value_scale(view: RunView) -> dict[str, Any] | None:
    """Return the value axis's range and scale, less the worst values, which would flatten it."""
    if view.incumbent is None:
        return None
    sign, every = view.goal.sign, view.goal.sign * view.inlier_value
    known = ~np.isnan(every)
    feasible = known & (view.violation == 0)
    if not len(losses := every[feasible if feasible.any() else known]):
        return None
    # Infeasible values that beat the best show what the limits cost, so the nearer half is shown.
    better = every[every < losses.min(initial=np.inf)]
    losses = np.append(losses, np.median(better / 2) * 2 if len(better) else [])
    if not (log := spans_decades(sign * losses)):
        low, high = np.quantile(losses, [0, 0.75], method="higher")
        losses = losses[losses / 8 - high / 8 <= 3 * (high / 8 - low / 8)]
    ends = np.clip([np.min(sign * losses), np.max(sign * losses)], -1e300, 1e300)
    return {"range": ends.tolist(), "log": bool(log)}
