"""What the command prints."""

import json
import operator
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..core._goal import Goal
from ..programs._folders import own_folder
from ..programs._readout import Readout
from ..run._history import column_name, design_outputs, output_column
from ..run._ranking import Design
from ..run._run import Run
from ..space._literals import as_json
from ..tables._table import Table, show
from ._exits import NO_SOLUTION, OK, NoSolution

_MOST_ROWS = 20


def print_check(
    folder: Path, x: dict[str, Any], failure: str | None, readout: Readout, goal: Goal
) -> None:
    """Print the design of ``nioptim check``, and each output with its goal and its source."""
    print(f"Ran one trial in {folder}, with")
    print_fields({"x": x}, "text")
    rows = []
    for name, (value, source, extent) in readout.found.items():
        aims = [way for output, way in goal.aims if name == (output or "value")]
        aims += ["match"] * (name in dict(goal.matches))
        for _, low, high in (limit for limit in goal.limits if limit.output == name):
            ends: list[Any] = [(low, ">=", operator.ge), (high, "<=", operator.le)]
            for end, sign, holds in (end for end in ends if end[0] is not None):
                met = isinstance(value, float) and holds(value, end)
                aims.append(f"{sign} {end:g} ({'met' if met else 'not met'})")
        shown = f"{value!r} (text)" if isinstance(value, str) else _shown(value, digits=12)
        line = " ".join(source.split())
        place = f"{extent}: {line[:60]}" if extent else line[:150]
        rows.append({"output": name, "value": shown, "aim": ", ".join(aims), "read from": place})
    for name, reason in readout.missing.items():
        rows.append({"output": name, "value": "not found", "aim": "", "read from": reason})
    if rows:
        print(f"\n{Table._from_rows(rows)!r}\n")
    if failure and re.match(r"(\S+: )?exit code", failure) and not readout.missing:
        print("Every output is there. If that exit code is harmless, list it in exit_codes.")


def print_best(run: Run, view: RunView, form: str) -> int:
    """Print the incumbent, with any Pareto front or standard errors. Return the exit code."""
    if (best := view.incumbent) is None:
        advice = " To go on, raise max_evals." * bool(view.stop_reason and view.superseded.any())
        raise NoSolution(view.no_best + advice)
    fields = describe_design(run, best)
    if view.goal.several and len(view.front):
        front = _front_table(view)
        if form == "json":
            fields["front"] = [dict(zip(front, row)) for row in front._rows()]
        else:
            shown = np.unique(np.linspace(0, len(view.front) - 1, _MOST_ROWS).round().astype(int))
            some = f" Here are {len(shown)}; `nioptim export --front` has all."
            print(f"Trials on the front: {len(view.front)}.{some * (len(shown) < len(view.front))}")
            print(f"\n{front._take(shown)!r}\n\nIts knee:")
    found = _uncertainty(view)
    if found and form == "json":
        fields["uncertainty"] = vars(found)
    print_fields(fields, form)
    if found and form == "text":
        print(f"\n{found!r}")
    return NO_SOLUTION if best.violation else OK


def _uncertainty(view: RunView) -> Any:
    """Return the errors of a fit to measurements; None for any other run."""
    if not (view.goal.matches and view.has_points):
        return None
    from ..analysis._uncertainty import estimate_uncertainty  # slow, since it imports scipy

    return estimate_uncertainty(view)


def describe_design(run: Run, design: Design) -> dict[str, Any]:
    """Return the fields to print, with the folder of one of its trials if any is still there."""
    fields = {"id": design.id, "value": np.asarray(design.value).tolist()}
    fields |= {"feasible": not design.violation}
    fields |= {"standard_error": design.error} if design.error > 0 else {}
    with run.reading():
        attempts = (last for key in design.trials for last in run.trials.attempts[key][-1:])
        if folder := next(filter(None, (own_folder(run.home, last) for last in attempts)), None):
            fields["folder"] = str(folder)
        outputs = design_outputs(run.trials, design.trials)
    return fields | {"x": run.space.named(design.codes)} | ({"outputs": outputs} if outputs else {})


def _front_table(view: RunView) -> Table:
    names = [output_column(name, view.space) for name in view.goal.names]
    names += [column_name(name, view.space) for name in view.space.names if view.has_points]
    return Table({name: view.history[name][view.front] for name in ["id", *names]})


def print_fields(fields: dict[str, Any], form: str) -> None:
    """Print the fields as JSON, or as aligned lines of a name and a value."""
    if form == "json":
        print(to_json(fields))
        return
    nested = ("x", "outputs", "warnings")
    lines = [(name, value) for name, value in fields.items() if name not in nested]
    lines += [("warning", warning) for warning in fields.get("warnings", ())]
    lines += [(f"  {name}", value) for name, value in fields.get("x", {}).items()]
    if outputs := fields.get("outputs"):
        lines += [("outputs", ""), *((f"  {name}", value) for name, value in outputs.items())]
    width = max((len(name) for name, _ in lines), default=0)
    for name, value in lines:
        print(f"{show(name):{width}}  {_shown(value)}".rstrip())


def _shown(value: Any, digits: int = 7) -> str:
    """Return a value on one line, a number to so many `digits`, and a curve by size and range."""
    if isinstance(value, np.ndarray):
        finite = value[np.isfinite(value)]
        span = f", {finite.min():.4g} to {finite.max():.4g}" if len(finite) else ""
        return f"{value.size:,} value{'s' * (value.size != 1)}{span}"
    if isinstance(value, list) and all(isinstance(item, float) for item in value):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else show(str(value))


def to_json(data: Any, infinity: str = "") -> str:
    """Write strict JSON, with null for NaN. So is an infinity, unless it is given a spelling."""
    loose = json.dumps(data, default=as_json)
    if "NaN" not in loose and "Infinity" not in loose:
        return loose
    words = {
        "NaN": "null",
        "Infinity": infinity or "null",
        "-Infinity": f"-{infinity}" if infinity else "null",
    }
    return re.sub(r'"(?:[^"\\]|\\.)*+"|NaN|-?Infinity', lambda m: words.get(m[0], m[0]), loose)
