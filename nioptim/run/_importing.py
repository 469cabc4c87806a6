"""Puts the user's own designs, results and tables into a run."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._checks import prefixed, warn
from ..core._records import ADDED, COUNTED, GIVEN, OUTSIDE, RETRACTED
from ..core._told import Remarks, Told, read_ids, read_many
from ..space._axes import Choice
from ..space._description import can_retire, retire, retired_values
from ..space._packing import pack_space, unpack_space
from ..space._space import Space
from ..space.region._formula import inputs_of
from ..space.region._region import Region
from ..tables._columns import Layout
from ..tables._results import Entry, ResultTable, check_design, read_results
from ..tables._sheets import Dialect
from ..tables._units import are_alike
from ._amending import amending, listed
from ._history import column_name, output_column, renamed_outputs
from ._results import agree, completed, new_rows, read, read_added
from ._run import Run

_KEEP_OUTSIDE = "keep_outside=True or --keep-outside"


def add(run: Run, x: Any, told: Told) -> None:
    with run.changing():
        codes = run.space.codes(x)[None]
        read = read_added(run.ranking, run.intended_versions(), codes, told)
        if not _was_held(run, ADDED, codes[0], read):
            _add_read(run, codes, read)


def _add_read(run: Run, codes: np.ndarray, told: Told, ages: Any = 0) -> None:
    """Record checked results from elsewhere, each so many models older than the run's own."""
    standing = run.standings(run.question, codes, np.full(len(codes), OUTSIDE))
    if run.needs_constraints and not run.proposer.region.has_code:
        warn(
            "This run has cheap constraints, which no file can hold. What is added is kept, "
            "but cannot be best until the run is opened with constraints= to check it."
        )
    run.use()
    trials = run.trials
    standing, in_use = np.where(ages, OUTSIDE, standing), trials.versions.in_use
    trials.versions = trials.versions.with_earlier(int(np.max(ages)))
    ids = trials.append(codes, max(trials.n_generations - 1, 0), standing == COUNTED)
    trials.origin[ids], trials.standing[ids] = ADDED, standing
    trials.version[ids] = np.where(ages, len(trials.versions.known) - ages, in_use)
    trials.enter(ids, told)
    run.ranking.judge(ids)
    run.note_endings(ids, told)


def _was_held(run: Run, origin: int, point: np.ndarray, told: Told | None = None) -> bool:
    """Tell whether the file held this design or result when it was opened. Each counts once."""
    trials, ids = run.trials, run.held[run.held >= run.trials.first_kept]
    ids = ids[(trials.origin[ids] == origin) & (trials.codes(ids) == point).all(axis=1)]
    known, formulas = trials.told(ids), run.question.formulas
    for row, key in enumerate(ids.tolist()):
        if agree(known, row, told, 0, formulas) if told else not trials.standing[key]:
            run.held = run.held[run.held != key]
            return True
    return False


def tell_table(run: Run, table: Any, dialect: Dialect, **headings: Any) -> ResultTable:
    """Tell the result in every row of a table, or none if a row is bad."""
    results = read_results(table, _layout(run, by_id=True, **headings), dialect)
    tell_entries(run, results)
    return results


def tell_entries(run: Run, results: ResultTable) -> None:
    ids = read_ids(entry.id for entry in results.entries)
    with run.reading():
        run.trials.check_handed_out(ids.tolist())
        codes = run.trials.codes(ids)
        for entry, row in zip(results.entries, codes):
            check_design(entry, run.space.named(row))
    run.tell(ids, _told(run, results, codes, ids))


def add_table(
    run: Run, table: Any, dialect: Dialect, *, keep_outside: bool = False, **headings: Any
) -> tuple[ResultTable, int, int]:
    """Add the rows that the run lacks, or none if a row is bad.

    Return the table as read, the number of rows added, and the number of known results that gained
    columns.
    """
    results = read_results(table, _layout(run, by_id=False, **headings), dialect)
    entries, space, refusals = results.entries, run.space, {}
    wider = unpack_space(pack_space(space))  # a copy, which may take in unknown choices
    columns = ([entry.x.get(name, math.nan) for entry in entries] for name in space.names)
    points = space.pin(np.column_stack([a.codes(c) for a, c in zip(space.axes, columns)]))
    for row in np.flatnonzero(np.isnan(points).any(axis=1)).tolist():
        try:
            with prefixed(entries[row].label):
                points[row] = space.codes(entries[row].x)
        except ValueError as refusal:
            points[row] = _outside_codes(wider, entries[row], refusal)
            if not keep_outside:  # it is no fault if the run has it from before a revision
                refusals[row] = ValueError(f"{refusal} To keep such rows, pass {_KEEP_OUTSIDE}.")
    told, retired = _told(run, results, points), retired_values(wider) if keep_outside else {}
    with amending(run) as known:
        if space is not run.space or not can_retire(retired, space):
            raise ValueError("the run was revised while the table was read. Try again.")
        superseded, formulas = set(run.trials.superseded().tolist()), run.question.formulas
        noisy, ages = run.trials.noisy, _ages(entries)
        rows, duplicates = new_rows(known, points, told, noisy, superseded, formulas, ages)
        for row in filter(refusals.__contains__, rows.tolist()):
            raise refusals[row]
        if len(rows):
            run.use()  # which may refuse, and so comes before any change
        retire(retired, space)
        whole, ids = completed(known, told, duplicates, run.goal.names + run.goal.matched)
        if len(ids):
            run.rebuild(whole, ids)
            run.log_revision("add_table", f"more columns for {listed(ids)}")
        if len(rows):
            _add_read(run, points[rows], told.take(rows), ages[rows])
            run.log_revision("add_table", f"trials {len(known.ids)} to {run.trials.size - 1}")
            if not run.proposer.has_proposed:  # so that the first generation builds on them
                run.proposer.forget()
    return results, len(rows), len(ids)


def _ages(entries: list[Entry]) -> np.ndarray:
    """Return, for each row of an export, how many models it is older than the one that counted."""
    models = [entry.model for entry in entries]
    current = max((e.model for e in entries if not e.is_outside), default=math.inf)
    order = [current, *sorted(set(models) - {current}, reverse=True)]
    return np.array([*map({model: age for age, model in enumerate(order)}.get, models)], int)


def enqueue(run: Run, designs: Any, dialect: Dialect) -> tuple[np.ndarray, ResultTable | None]:
    """Enqueue a point, several or a table: all, or none. Return new ids, and any table read."""
    space = run.space
    is_columns = isinstance(designs, Mapping) and any(
        isinstance(designs.get(name), list | tuple | np.ndarray)
        and not any(isinstance(c, list | tuple | np.ndarray) for c in getattr(axis, "choices", ()))
        for name, axis in zip(space.names, space.axes)
    )
    results, codes = None, []
    if is_columns or isinstance(designs, str | bytes | os.PathLike):
        results = read_results(designs, _layout(run, by_id=False, value=None), dialect)
        _check_units(run, results.units)
        for entry in results.entries:
            with prefixed(entry.label):
                codes.append(space.codes(entry.x))
    points = np.reshape(codes, (-1, space.dim)) if results else space.many_codes(designs)
    with run.changing():
        if space is not run.space:
            raise ValueError("The run was revised while the designs were read. Try again.")
        region = Region(run.settings.constraints, space, run.question.rules)
        for row in np.flatnonzero(region.violations(points) > 0).tolist():
            raise ValueError(f"The design {space.named(points[row])} breaks a constraint.")
        is_new = [not _was_held(run, GIVEN, point) for point in points]
        return run.enqueue(points.compress(is_new, axis=0)), results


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
        versions = run.intended_versions()
    known = {*space.names, *versions.constants(versions.in_use)}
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


def _told(run: Run, results: ResultTable, codes: np.ndarray, ids: np.ndarray | None = None) -> Told:
    """Return a table's checked results. `ids` are their trials, or None for added points."""
    entries = results.entries

    def checked(rows: slice) -> Told:
        told = read_many([entry.outcome for entry in entries[rows]], len(entries[rows]))
        if ids is not None:
            return read(run.ranking, ids[rows], told)
        if not (run.goal.objectives or told.constraints.size):
            told = _with_totals(told, [entry.violation for entry in entries[rows]])
        return read_added(run.ranking, run.intended_versions(), codes[rows], told)

    try:
        told = checked(slice(None))
    except (TypeError, ValueError):
        for row, entry in enumerate(entries):  # again, to name the row at fault
            with prefixed(entry.label):
                checked(slice(row, row + 1))
        raise
    return _with_units(run, told, results.units) if results.units else told


def _check_units(run: Run, units: Mapping[str, str]) -> None:
    """Refuse a unit that differs from that of an earlier table."""
    if not units:
        return
    with run.reading():
        remarks, standing = run.trials.remarks, run.trials.standing
        noted = {
            str(u): (key, u)
            for key, r in remarks.items()
            if standing[key] != RETRACTED and (u := r.details.get("units"))
        }
    for key, earlier in noted.values():
        for name in (n for n in units if not are_alike(units[n], earlier.get(n, units[n]))):
            raise ValueError(
                f"it has {name!r} in {units[name]}, and the table of trial {key} had it in "
                f"{earlier[name]}. Nothing is converted, so give both in one unit."
            )


def _with_units(run: Run, told: Told, units: Mapping[str, str]) -> Told:
    """Return the results with their table's units checked and noted."""
    _check_units(run, units)
    plain = Remarks(details={"units": dict(units)})
    own = {
        row: r._replace(details={**r.details, **plain.details}) for row, r in told.remarks.items()
    }
    return told._replace(remarks=dict.fromkeys(range(len(told.values)), plain) | own)


def _with_totals(told: Told, totals: list[float | None]) -> Told:
    """Return the results with these violations, which a plain run's `history_` has alone."""
    remarks = dict(told.remarks)
    for row, total in enumerate(totals):
        if total is not None:
            told.violations[row] += max(total, 0)
            remarks[row] = remarks.get(row, Remarks())._replace(details={"summed": True})
    return told._replace(remarks=remarks)
