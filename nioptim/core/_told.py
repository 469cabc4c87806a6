"""Checks the results that users tell or objectives return, and converts them to columns."""

import copy
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..space._rows import MISSING, unmasked
from ._curve import LONGEST_CURVE, Curve
from ._trial import Outcome, Trial

Outputs = dict[str, float | str | Curve]
MISFIT = "rms_misfit"  # the output, and the objective, that all of a run's matches make
_LONGEST_TEXT, _LONGEST_NOTE = 1000, 10_000  # characters


class Numbered(Outputs):
    """The values of several objectives that came as a sequence."""


def value_name(index: int) -> str:
    return f"value_{index}"


class Remarks(NamedTuple):
    """What is known of a result beside its numbers."""

    note: str = ""  # the user's
    reason: str = ""  # why the trial failed
    unread: Mapping[str, str] = {}  # by output, why it has no value
    # A search's "fits"; a table's "units", and "summed" if it had no constraints but their total.
    details: Mapping[str, Any] = {}
    folder: str = ""  # where a program made the result. The run keeps it with the attempt.

    def explain_unread(self) -> str:
        """Return why outputs have no value, with those that share a reason named together."""
        names: dict[str, list[str]] = {}
        for name, why in self.unread.items():
            names.setdefault(why, []).append(name)
        return "; ".join(
            why if listed == [MISFIT] else f"{', '.join(listed)}: {why}"
            for why, listed in names.items()
        )

    def as_text(self) -> str:
        parts = dict.fromkeys(filter(None, (self.note, self.reason, self.explain_unread())))
        return "; ".join(parts) + f" (see {self.folder})" * bool(self.reason and self.folder)

    def on(self, value: Any, constraints: Any = ()) -> Outcome:
        """Return an outcome that carries these remarks to `tell`, and has them as its note."""
        outcome = Outcome(value, constraints, self.as_text())
        vars(outcome)["_remarks"] = self._asdict()  # as plain data, since it may be pickled
        return outcome


class Told(NamedTuple):
    """Checked results. One that was told as a failure has NaN for all its numbers, and a reason.

    Where there are named outputs, the value is 0 until the run has read it from them.
    """

    values: np.ndarray
    violations: np.ndarray
    constraints: np.ndarray  # (n, m), padded with NaN
    remarks: Mapping[int, Remarks]  # by row
    outputs: Mapping[int, Outputs] = {}  # by row

    def take(self, rows: np.ndarray) -> "Told":
        remarks, outputs = (renumbered(items, rows) for items in (self.remarks, self.outputs))
        return Told(
            self.values[rows], self.violations[rows], self.constraints[rows], remarks, outputs
        )


def renumbered(items: Mapping[int, Any], keys: np.ndarray) -> dict[int, Any]:
    """Return the items whose keys are in `keys`, each under its key's position there."""
    return (
        {row: items[key] for row, key in enumerate(keys.tolist()) if key in items} if items else {}
    )


def snapshot(returned: Any) -> Any:
    """Return a copy of a result's arrays and containers, which its function may use again."""
    if isinstance(returned, Outcome):
        vars(outcome := copy.copy(returned)).update(
            value=snapshot(returned.value), constraints=snapshot(returned.constraints)
        )
        return outcome
    if isinstance(returned, Mapping):
        return {name: snapshot(item) for name, item in returned.items()}
    if type(returned) in (list, tuple):
        return type(returned)(map(snapshot, returned))
    return (
        returned.copy()
        if isinstance(returned, np.ndarray) or hasattr(returned, "iloc")
        else returned
    )


def read_tell(trials: Any, values: Any) -> tuple[np.ndarray, Told, dict[int, int]]:
    """Return the ids, results and point checksums in the arguments of `tell`."""
    ids, marks = read_trials(trials)
    return ids, read_many(values, len(ids)) if _is_list(trials) else read_one(values), marks


def read_trials(trials: Any) -> tuple[np.ndarray, dict[int, int]]:
    """Return the ids of one trial or several, and the checksums of their points by id."""
    trials = list(trials) if _is_list(trials) else [trials]
    marks = {trial.id: trial._mark for trial in trials if hasattr(trial, "_mark")}
    return read_ids(trials), marks


def _is_list(trials: Any) -> bool:
    return np.iterable(trials) and not isinstance(trials, str)


def read_ids(trials: Iterable[Any]) -> np.ndarray:
    ids = []
    for trial in trials:
        key = trial.id if isinstance(trial, Trial) else trial
        if isinstance(key, bool) or not isinstance(key, Integral):
            raise TypeError(f"Expected a Trial or its id, not {trial!r}. For a point, use add.")
        if abs(int(key)) >= 2**63:
            raise ValueError(f"Unknown trial id {key}: this run has not handed it out.")
        ids.append(int(key))
    return np.array(ids, dtype=np.int64)


def read_one(told: Any) -> Told:
    """Read the result of one trial."""
    if isinstance(told, float):
        return _from_arrays(np.array([told]), None, {})
    return _from_items([told])


def read_many(told: Any, count: int) -> Told:
    """Read the results of `count` trials."""
    if isinstance(told, np.ndarray) and told.ndim == 1 and told.dtype.kind == "f":
        result = _from_arrays(unmasked(told).astype(float), None, {})
    elif (rows := _rows_of_columns(told, count)) is not None:
        result = _from_items(rows)
    elif isinstance(told, Outcome) and np.ndim(told.value) > 0:
        result = _from_batch(told)
    elif isinstance(told, str | bytes | Mapping | set) or not np.iterable(told):
        result = _from_items([told])
    else:
        result = _from_items(list(told))
    if len(result.values) != count:
        raise ValueError(
            f"Expected {count} values, one for each trial, not {len(result.values)}. A batch has a "
            "row for each point, and so do its results."
        )
    return result


def padded(rows: list[Any]) -> np.ndarray:
    """Stack rows of any lengths, with NaN after the short ones."""
    table = np.full((len(rows), max(map(len, rows), default=0)), math.nan)
    if table.size:
        for target, row in zip(table, rows):
            target[: len(row)] = row
    return table


def widened(table: np.ndarray, width: int) -> np.ndarray:
    """Return a table of constraints padded with NaN to at least `width` columns."""
    extra = width - table.shape[1]
    return np.pad(table, ((0, 0), (0, extra)), constant_values=np.nan) if extra > 0 else table


def _rows_of_columns(told: Any, count: int) -> list[Outcome] | None:
    """Return an outcome for each row of named outputs given as columns; None for other forms."""
    batch = told if isinstance(told, Outcome) else Outcome(told)
    if not (isinstance(batch.value, Mapping) or hasattr(batch.value, "columns")):
        return None
    columns = {name: batch.value[name] for name in batch.value}
    if not any(map(_is_array, columns.values())):
        return None
    for name, column in columns.items():
        if _is_array(column) and len(column) != count:
            raise ValueError(f"Expected {count} values of the output {name!r}, not {len(column)}.")
    cells = (list(column) if _is_array(column) else [column] * count for column in columns.values())
    table = np.reshape(batch.constraints, (count, -1 if np.size(batch.constraints) else 0))
    return [Outcome(dict(zip(columns, row)), g, batch.note) for row, g in zip(zip(*cells), table)]


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0  # a list's rows may be ragged


def read_curve(values: Any, role: str) -> np.ndarray | None:
    """Return a copy of a 1-D array of real numbers, with NaN for what is missing; or else None."""
    try:
        array = unmasked(values)
        if array.dtype == object and array.ndim == 1:
            array = np.array([_number(item, role) for item in array])
    except (TypeError, ValueError):
        return None
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        return None
    if len(array) > LONGEST_CURVE:
        raise ValueError(f"{role} has {len(array):,} values; a curve may have {LONGEST_CURVE:,}.")
    return array.astype(float)


def labels_of(values: Any) -> list[str] | None:
    """Return the index of a pandas Series as text, or None for anything else."""
    if not hasattr(values, "iloc"):
        return None
    return [f"{label:.14g}" if isinstance(label, Real) else str(label) for label in values.index]


def if_complex(values: Any) -> str:
    """Return the advice for complex numbers, or "" for any others."""
    with suppress(ValueError):
        if np.iscomplexobj(values):
            return " It is complex, so give its real and its imaginary part as two outputs."
    return ""


def _outputs(given: Any) -> Outputs:
    outputs: Outputs = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name:
            raise TypeError(f"An output's name must be text, not {name!r}.")
        is_plain = type(value) is float and name.isascii()
        name = name if is_plain else _text(name)
        outputs[name] = value if is_plain else _output(value, f"The output {name!r}")
    return outputs


def _output(value: Any, role: str) -> float | str | Curve:
    if isinstance(value, float | np.bool_):
        return float(value)
    if isinstance(value, str):
        if len(value) > _LONGEST_TEXT:
            raise ValueError(f"{role} is longer than {_LONGEST_TEXT} characters.")
        return _text(value)
    if isinstance(value, Curve):
        return value
    if not _is_array(value) or len(value) == 1:  # an array of one value is a number
        with suppress(TypeError):
            return _number(value, role)
    if (values := read_curve(value, role)) is None:
        shape = getattr(value, "shape", ())
        shown = f"an array of shape {tuple(shape)}" if len(shape) > 1 else f"{value!r:.200}"
        raise TypeError(
            f"{role} must be one real number, a 1-D array of them, short text, or None for a "
            f"failure, not {shown}.{if_complex(value)}"
        )
    curve = Curve.of(values)
    curve.labels = labels_of(value)
    return curve


def _several(value: Any) -> Outputs | None:
    """Return a mapping or a sequence of values as outputs, or None for a single value."""
    if isinstance(value, float):
        return None
    if isinstance(value, Mapping):
        return _outputs(value)
    is_row = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    if not is_row or len(value) < 2:
        return None
    if hasattr(value, "keys") and list(value.keys()) != list(range(len(value))):  # a pandas row
        return _outputs(value)
    if any(isinstance(item, list | tuple) for item in value):
        return None
    return Numbered((value_name(n), _number(item, "A value")) for n, item in enumerate(value))


def _from_items(items: list[Any]) -> Told:
    outcomes = [item if isinstance(item, Outcome) else Outcome(item) for item in items]
    found = (_several(outcome.value) for outcome in outcomes)
    named = {row: outputs for row, outputs in enumerate(found) if outputs is not None}
    numbers = (
        0.0 if row in named else _number(o.value, "A value") for row, o in enumerate(outcomes)
    )
    values = np.fromiter(numbers, float, len(outcomes))
    rows = [[_constraint(g) for g in _listed(o.constraints)] for o in outcomes]
    broken = np.array([any(map(math.isnan, row)) for row in rows], dtype=bool)
    remarks = {row: _remarks(o) for row, o in enumerate(outcomes) if o.note or o._remarks}
    return _from_arrays(values, (padded(rows), broken), remarks)._replace(outputs=named)


def _remarks(outcome: Outcome) -> Remarks:
    given = Remarks(**outcome._remarks or {"note": outcome.note})
    return given._replace(note=_cut(given.note), reason=_cut(given.reason))


def _cut(note: Any) -> str:
    """Return a note, less its middle if it is long. An error's cause may be at either end."""
    text, half = str(note), _LONGEST_NOTE // 2
    return _text(text if len(text) <= _LONGEST_NOTE else f"{text[:half]} [...] {text[-half:]}")


def _from_batch(batch: Outcome) -> Told:
    values, table = unmasked(batch.value), unmasked(batch.constraints)
    values = values if values.ndim == 2 and values.shape[1] > 1 else values.ravel()
    if table.size and (table.ndim == 0 or len(table) != len(values)):
        raise ValueError(
            f"The constraints of {len(values)} trials need the shape ({len(values)}, m), "
            f"not {table.shape}."
        )
    table = table.reshape(len(values), table.size // max(len(values), 1))
    if values.ndim > 1 or values.dtype.kind != "f" or table.dtype.kind != "f" or batch.note:
        return _from_items([Outcome(v, row, batch.note) for v, row in zip(values.tolist(), table)])
    return _from_arrays(
        values.astype(float), (table.astype(float), np.isnan(table).any(axis=1)), {}
    )


def _from_arrays(
    values: np.ndarray,
    constraints: tuple[np.ndarray, np.ndarray] | None,
    remarks: dict[int, Remarks],
) -> Told:
    """Return checked results, with each failure set to NaN in place and given a reason.

    `constraints` is their table, and a mask of the rows in which one was NaN.
    """
    table, violations = np.empty((len(values), 0)), np.zeros(len(values))
    if constraints is None and math.isfinite(np.vdot(values, values)):  # the usual case, at once
        return Told(values, violations, table, remarks)
    usable = np.isfinite(values)
    if constraints is not None:
        table, usable = constraints[0], usable & ~constraints[1]
        with np.errstate(over="ignore"):
            for column in np.fmax(table.T, 0):  # in one order, whatever the batch and its padding
                violations += column
    if np.count_nonzero(usable) < len(values):
        for row in np.flatnonzero(~usable).tolist():
            given, value = remarks.get(row, Remarks()), values[row]
            fault = "a constraint was NaN" if math.isfinite(value) else f"the value was {value}"
            reason = given.reason or given.note or given.explain_unread() or fault
            remarks[row] = given._replace(note="", reason=reason)
        values[~usable] = violations[~usable] = table[~usable] = math.nan
    return Told(values, violations, table, remarks)


def _listed(constraints: Any) -> Any:
    if isinstance(constraints, list | tuple):
        return constraints
    return () if constraints is None else np.ravel(constraints).tolist()


def _text(note: Any) -> str:
    # A lone surrogate, as in some file names, could be neither stored nor printed.
    return str(note).encode(errors="replace").decode()


def _constraint(number: Any) -> float:
    if isinstance(number, bool | np.bool_):  # True would count as a violation
        raise TypeError(
            "A constraint is met when it is <= 0, not when True. For a <= b, give a - b."
        )
    return _number(number, "A constraint")


def _number(number: Any, role: str) -> float:
    if isinstance(number, float):
        return float(number)
    if isinstance(number, list | tuple) and len(number) == 1:
        return _number(number[0], role)
    if number is None or type(number).__name__ in MISSING:
        return math.nan
    if hasattr(number, "item") and math.prod(getattr(number, "shape", [0])) == 1:
        item = unmasked(number).item() if isinstance(number, np.ndarray) else number.item()
        if not isinstance(item, type(number)):  # a long double is its own item
            return _number(item, role)
    is_real = not isinstance(number, complex | str | bytes) and not getattr(number, "shape", ())
    if not hasattr(number, "__float__") and hasattr(number, "__array__") and np.size(number) == 1:
        return _number(np.asarray(number), role)
    if not (is_real and hasattr(number, "__float__")):
        hint = " Constraints go in nioptim.Outcome(value, [...])." * isinstance(number, tuple)
        raise TypeError(
            f"{role} must be one real number, or None for a failure, not {number!r}.{hint}"
        )
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
