"""Puts users' tables into a run."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._checks import prefixed
from ..core._told import Told, read_ids, read_many
from ..space._axes import Choice
from ..space._description import retired_values
from ..space._packing import pack_space, unpack_space
from ..space._space import Space
from ..space.region._formula import inputs_of
from ..tables._columns import Layout
from ..tables._results import Entry, ResultTable, read_results
from ..tables._sheets import Dialect
from ._run import Run
from .records._history import column_name, output_column, renamed_outputs
from .records._trials import Trials

_KEEP_OUTSIDE = "keep_outside=True or --keep-outside"


def tell_table(run: Run, table: Any, dialect: Dialect, **headings: Any) -> ResultTable:
    """Tell the result in every row of a table, or none if a row is bad."""
    results = read_results(table, _layout(run, by_id=True, **headings), dialect)
    tell_entries(run, results.entries)
    return results


def tell_entries(run: Run, entries: list[Entry]) -> None:
    ids = read_ids(entry.id for entry in entries)
    with run.reading():
        run.trials.check_handed_out(ids.tolist())
        codes = run.trials.codes(ids)
        _check_constraint_counts(run.trials, entries)
        for entry, row in zip(entries, codes):
            _check_design(entry, run.space.named(row))
    run.tell(ids, _told(run, entries, codes, ids))


def add_table(
    run: Run, table: Any, dialect: Dialect, *, keep_outside: bool = False, **headings: Any
) -> tuple[ResultTable, int, int]:
    """Add the rows that the run lacks, or none if a row is bad.

    Return the table as read, the number of rows added, and the number of known results that gained
    columns.
    """
    results = read_results(table, _layout(run, by_id=False, **headings), dialect)
    entries, space, refusals, codes = results.entries, run.space, {}, []
    wider = unpack_space(pack_space(space))  # a copy, which may take in unknown choices
    for row, entry in enumerate(entries):
        try:
            with prefixed(entry.label):
                codes.append(space.codes(entry.x))
        except ValueError as refusal:
            codes.append(_outside_codes(wider, entry, refusal))
            if not keep_outside:  # it is no fault if the run has it from before a revision
                refusals[row] = ValueError(f"{refusal} To keep such rows, pass {_KEEP_OUTSIDE}.")
    table = np.reshape(codes, (-1, space.dim))
    told = _told(run, entries, table)
    summed = [entry.violation for entry in entries]  # a plain run's history_ has only the sum
    if not run.goal.objectives and not told.constraints.size and any(v is not None for v in summed):
        told.violations[:] += [max(violation or 0, 0) for violation in summed]
    else:
        _check_constraint_counts(run.trials, entries)
    retired = retired_values(wider) if keep_outside else {}
    return results, *run.add_new(space, table, told, refusals, retired)


def enqueue(run: Run, designs: Any, dialect: Dialect) -> tuple[np.ndarray, ResultTable | None]:
    """Enqueue a point, several or a table: all, or none. Return their ids, and any table read."""
    space = run.space
    is_columns = isinstance(designs, Mapping) and any(
        isinstance(designs.get(name), list | tuple | np.ndarray)
        and not any(isinstance(c, list | tuple | np.ndarray) for c in getattr(axis, "choices", ()))
        for name, axis in zip(space.names, space.axes)
    )
    if not (is_columns or isinstance(designs, str | bytes | os.PathLike)):
        return run.enqueue(space, space.many_codes(designs)), None
    results, codes = read_results(designs, _layout(run, by_id=False, value=None), dialect), []
    for entry in results.entries:
        with prefixed(entry.label):
            codes.append(space.codes(entry.x))
    return run.enqueue(space, np.reshape(codes, (-1, space.dim))), results


def _outside_codes(space: Space, entry: Entry, refusal: ValueError) -> np.ndarray:
    """Return the codes of a point outside the space. Raise `refusal` if it is no point at all."""
    takes_none = {
        name
        for name, axis in zip(space.names, space.axes)
        if isinstance(axis, Choice) and any(c is None for c in [*axis.choices, *axis.retired])
    }
    x = {name: value for name, value in entry.x.items() if value is not None or name in takes_none}
    try:
        return space.codes(x, anywhere=True)
    except ValueError:
        raise refusal from None


def _layout(run: Run, **options: Any) -> Layout:
    """Return the columns to expect in a table for this run."""
    with run.reading():
        space, question = run.space, run.question
        stored = dict.fromkeys(name for row in run.trials.outputs.values() for name in row)
        models = run.intended_models()
    known = {*space.names, *models.constants(models.in_use)}
    inputs = [name for text in question.formulas.values() for name in sorted(inputs_of(text))]
    needed = list(dict.fromkeys(run.goal.needed + [n for n in inputs if n not in known]))
    needed = needed if options.get("value", True) else []
    outputs = {name: output_column(name, space) for name in [*needed, *stored]}
    return Layout(
        variables={name: column_name(name, space) for name in space.names},
        choices={
            name: [*axis.choices, *axis.retired]
            for name, axis in zip(space.names, space.axes)
            if isinstance(axis, Choice)
        },
        conditional=set(space.conditions.allowed),
        outputs=outputs if needed else {},
        needed=needed,
        renamed=renamed_outputs(space),
        **options,
    )


def _told(run: Run, entries: list[Entry], codes: np.ndarray, ids: np.ndarray | None = None) -> Told:
    """Return the entries' checked results. `ids` are their trials, or None for added points."""

    def read(rows: slice) -> Told:
        told = read_many([entry.outcome for entry in entries[rows]], len(entries[rows]))
        if ids is None:
            return run.trials.read_added(codes[rows], told, run.intended_models())
        return run.check(ids[rows], told)

    try:
        return read(slice(None))
    except (TypeError, ValueError):
        for row, entry in enumerate(entries):  # again, to name the row at fault
            with prefixed(entry.label):
                read(slice(row, row + 1))
        raise


def _check_constraint_counts(trials: Trials, entries: list[Entry]) -> None:
    """Refuse a row with another number of constraints: a missing one would count as met."""
    expected = trials.constraints.shape[1]
    for entry in entries:
        value, count = entry.outcome.value, len(entry.outcome.constraints)
        if (
            isinstance(value, dict | list) or (value is not None and math.isfinite(value))
        ) and expected not in (0, count):
            raise ValueError(
                f"{entry.label} has {count} constraints, and earlier ones have {expected}."
            )


def _check_design(entry: Entry, asked: dict[str, Any]) -> None:
    """Refuse a row whose variables differ from its trial's by more than rounding.

    That catches a sheet from another study, or one column sorted alone.
    """
    for name, shown in entry.x.items():
        true = asked.get(name)
        if all(isinstance(n, int | float) and not isinstance(n, bool) for n in (true, shown)):
            assert true is not None
            digits = len(f"{shown:.12f}".rstrip("0").partition(".")[2])
            if abs(shown - true) > max(0.6 * 10.0**-digits, 0.06 * abs(true)):
                raise ValueError(
                    f"the table has {name} = {shown:g} for trial {entry.id}, which was asked "
                    f"with {true:g}. If so, drop the column."
                )
