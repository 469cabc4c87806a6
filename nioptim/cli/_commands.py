"""The subcommands that read or change a run. Each returns its exit code."""

import math
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..core._access import access_of
from ..core._checks import prefixed
from ..core._curve import Curve
from ..core._hooks import Demand
from ..core._records import FAILED
from ..core._text import parse_number
from ..core._told import read_ids
from ..core._trial import Outcome
from ..execution._progress import Progress
from ..run import _amending, _warnings
from ..run._history import NothingWithin, choose, column_name
from ..run._importing import add_table, tell_entries, tell_table
from ..run._importing import enqueue as enqueue_designs
from ..run._question import Wish
from ..study._study import Study
from ..tables._numbers import NumberReader
from ..tables._results import Entry, ResultTable, curve_in
from ..tables._sheets import Dialect
from ..tables._sizes import MOST_BYTES
from ..tables._table import Table, created, save_pieces, show, some_of
from ..tables._workbooks import write_workbook
from ._exits import NOTHING_TO_ASK, OK, NoSolution
from ._printing import describe_design, print_best, print_fields, to_json
from ._targets import check_output, is_study, open_target, visit_target


def ask(args: Namespace) -> int:
    optimizer = open_target(args.target)
    run = optimizer._current()
    trials = (
        optimizer.pending[: args.n]
        if args.pending
        else run.as_trials(run.ask(args.n, Demand(workers=1), by_hand=True))
    )
    space = run.space
    points = [t.x if isinstance(t.x, dict) else space.named(t.x) for t in trials]
    if args.format == "json":
        print(to_json([{"id": trial.id, "x": x} for trial, x in zip(trials, points)]))
    else:
        columns = {
            column_name(name, space): [x.get(name, math.nan) for x in points]
            for name in space.names
        }
        print(Table({"id": [trial.id for trial in trials], **columns}).to_csv(), end="")
    return OK if trials else NOTHING_TO_ASK


def tell(args: Namespace) -> int:
    run = visit_target(args.target)
    if args.numbers:
        if not args.source.isdecimal():
            raise ValueError(f"{args.source!r} is not a trial id.")
        outcome = _typed_outcome(args, len(run.goal.aims) if run.goal.numbered else 1)
        named = outcome.value if isinstance(outcome.value, dict) else {}
        x = {
            name: named.pop(name)
            for name in run.space.names
            if name in named.keys() - {*run.goal.names}
        }
        entry = Entry(f"trial {args.source}", int(args.source), x, outcome)
        results = ResultTable([entry], [], [])
        with prefixed("Nothing was told"):
            tell_entries(run, results)
    elif args.source.isdecimal() and not Path(args.source).exists():
        raise ValueError(f"Trial {args.source} needs a value. Tell nan for a failure.")
    else:
        with prefixed(f"Nothing was told from {args.source}"):
            results = tell_table(
                run, *_table(args), value=args.value_column, constraints=args.constraint_column
            )
    if run.stop_reason():
        Progress("", 0).conclude(run)
    failed = np.sum(run.trials.status[read_ids(e.id for e in results.entries)] >= FAILED)
    print(f"Told {len(results.entries)} results, of which {failed} failed.{_left_out(results)}")
    return OK


def add(args: Namespace) -> int:
    run = visit_target(args.target, start=True, with_model=True)
    with prefixed(f"Nothing was added from {args.source}"):
        results, count, completed = add_table(
            run,
            *_table(args),
            keep_outside=args.keep_outside,
            value=args.value_column,
            constraints=args.constraint_column,
        )
    known = len(results.entries) - count
    gains = f", of which {completed} gained columns" * bool(completed)
    repeats = f" The run had {known} already{gains}." * bool(known)
    first = run.trials.size - count
    earlier = np.sum(run.trials.superseded() >= first)
    barred = np.sum(run.trials.outside() >= first) - earlier
    fault = (
        "lie outside the space or the constraints" if args.keep_outside else "break the constraints"
    )
    broken = f" {barred} {fault}, and cannot be best." * bool(barred)
    broken += f" An earlier model gave {earlier}, which are only a guide." * bool(earlier)
    print(f"Added {_counted(count, 'result')}.{repeats}{broken}{_left_out(results)}")
    return OK


def enqueue(args: Namespace) -> int:
    run = visit_target(args.target, start=True)
    with prefixed(f"Nothing was enqueued from {args.source}"):
        ids, results = enqueue_designs(run, *_table(args))
    assert results is not None
    listed, known = f": {some_of(ids.tolist())}" * (len(ids) > 0), len(results.entries) - len(ids)
    repeats = f" The run had {known} already." * bool(known)
    print(f"Enqueued {_counted(len(ids), 'design')}{listed}.{repeats}{_left_out(results)}")
    if (needed := run.trials.n_asked + len(run.trials.enqueued)) > run.stops.budget:
        print(f"To run them all, raise max_evals to {needed}.")
    return OK


def revise(args: Namespace) -> int:
    if args.new_model and args.same_model:
        raise ValueError("Give --new-model or --same-model, not both.")
    if is_study(args.target):
        study = Study(args.target)
        run, wish, space = study.visit(any_question=True, with_model=True), study.wish, study.space
        if study.goal.several:
            study.optimizer()._check_parameters()  # not every algorithm takes several
    elif args.fill or not (args.new_model or args.same_model or args.accept):
        raise ValueError("Only a study file can give a new question, and this is a database.")
    else:
        run, wish, space = visit_target(args.target), Wish(), {}
    fill = {}
    for word in args.fill:
        name, equals, text = word.partition("=")
        if not equals:
            raise ValueError(f"--fill takes NAME=VALUE, not {word!r}.")
        choices = getattr(space.get(name), "choices", ())
        spelt = [choice for choice in choices if str(choice).casefold() == text.casefold()]
        fill[name] = text if text in choices else spelt[0] if spelt else _number_or_text(text)
    model = "new" if args.new_model else "same" if args.same_model else None
    was_open = run.trials.pending()
    if not (changes := _amending.revise(run, wish, fill, model, read_ids(args.accept))):
        print(
            f"The run has this question{' and model' * bool(model)} already.",
            *_warnings.of_versions(run),
        )
        return OK
    status = RunView(run).status()
    print("Revised:", *(f"  {show(change)}" for change in changes), sep="\n")
    outside, earlier = status.get("outside", 0), status.get("earlier_model", 0)
    print(
        "Every result is kept.",
        *[f"Outside the new question: {outside}."] * bool(outside or not model),
    )
    if earlier:
        print(f"An earlier model gave {_counted(earlier, 'result')}, now only a guide.")
    if withdrawn := np.setdiff1d(was_open, run.trials.pending()).tolist():
        print(f"Open trials that are withdrawn: {some_of(withdrawn)}. Results that come are kept.")
    if args.new_model and not len(np.setdiff1d(run.trials.finished(), run.trials.superseded())):
        print("The new model has no trials yet. Until it has, --same-model takes it back.")
    for message in _warnings.of_versions(run):
        print(message)
    if status["done"]:
        print("The run has ended. To go on, raise max_evals.")
    return OK


def retract(args: Namespace) -> int:
    ids = _amending.retract(visit_target(args.target), read_ids(args.ids))
    print(f"Retracted {_counted(len(ids), 'result')}.")
    return OK


def retry(args: Namespace) -> int:
    run = visit_target(args.target)
    was_open = run.trials.pending()
    ids = _amending.retry(run, read_ids(args.ids) if args.ids else None)
    released = np.intersect1d(ids, was_open).tolist()
    more = f" Released from `nioptim ask`: {some_of(released)}." * bool(released)
    print(f"Reopened {_counted(len(ids) - len(released), 'failed trial')}.{more}")
    return OK


def status(args: Namespace) -> int:
    print_fields(RunView(visit_target(args.target, with_model=True)).status(), args.format)
    return OK


def best(args: Namespace) -> int:
    run = visit_target(args.target, with_model=True)
    view = RunView(run)
    for message in (message for message in view.warnings if message not in view.no_best):
        warnings.warn(message, stacklevel=1)
    if not (args.within or args.by):
        return print_best(run, view, args.format)
    limits: dict[str, list[Any]] = {}
    for text in args.within:
        parts = re.fullmatch(r"\s*(.+?)\s*([<>])=?(.+)", text)
        if not parts or (number := parse_number(parts[3])) is None:
            raise ValueError(f"--within takes NAME<=NUMBER or NAME>=NUMBER, not {text!r}.")
        limits.setdefault(parts[1], [None, None])[parts[2] == "<"] = number
    with run.reading():
        try:
            chosen = choose(run.ranking, limits, args.by)
        except NothingWithin as refusal:
            raise NoSolution(str(refusal)) from None
    print_fields(describe_design(run, chosen), args.format)
    return OK


def export(args: Namespace) -> int:
    check_output(args.target, args.output)
    view = RunView(visit_target(args.target))
    table = view.table()._take(view.front) if args.front else view.table()
    suffix = args.output.suffix.lower() if args.output else ""
    form = args.format or suffix.lstrip(".")
    access = access_of(view.storage)
    if form == "xlsx":
        if args.output is None:
            raise ValueError("A workbook needs a file: pass -o trials.xlsx.")
        data = write_workbook([list(table), *table._rows()])
        with created(args.output, access) as file:
            file.write(data)
        return OK
    lines = _json_lines(table) if form == "json" else table._csv_lines()
    if args.output is None:
        sys.stdout.writelines(lines)
    else:
        save_pieces(
            lines, args.output, access, "utf-8" if form == "json" else table._csv_encoding()
        )
    return OK


def _json_lines(table: Table) -> Iterator[str]:
    """Yield a list of the rows in pieces, so that only one row's curves are in memory."""
    yield "["
    for index, row in enumerate(table._rows()):
        cells = (cell.as_list() if isinstance(cell, Curve) else cell for cell in row)
        yield ", " * (index > 0) + to_json(dict(zip(table, cells)), infinity="1e999")
    yield "]\n"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _table(args: Namespace) -> tuple[bytes | Path, Dialect]:
    """Return the table that the arguments name, as bytes or a path, and its dialect."""
    data = sys.stdin.buffer.read(MOST_BYTES + 1) if args.source == "-" else Path(args.source)
    return data, Dialect(args.decimal, args.encoding, args.sheet)


def _typed_outcome(args: Namespace, count: int) -> Outcome:
    """Read numbers, which are `count` values and the constraints, or NAME=VALUE for each output."""
    pairs = [word.strip().partition("=") for word in args.numbers if "=" in word]
    plain = [word for word in args.numbers if "=" not in word]
    read = NumberReader(
        [*plain, *(text for _, _, text in pairs if text[:1] != "[")], " ", args.decimal
    )
    numbers = list(map(read, plain))
    if not pairs:
        values = numbers[:count]
        return Outcome(values if len(values) > 1 else values[0], numbers[count:], args.note)
    outputs: dict[str, Any] = {}
    for name, _, text in pairs:
        if name in outputs:
            raise ValueError(f"{name!r} is given twice.")
        curve = curve_in(text, name)
        outputs[name] = read.number_or_text(text) if curve is None else curve
    return Outcome(outputs, numbers, args.note)


def _number_or_text(text: str) -> Any:
    return text if (number := parse_number(text)) is None else number


def _left_out(results: ResultTable) -> str:
    """Return sentences on the columns and rows that were not read, or ""."""
    rows = some_of(results.skipped, 5)
    return f" Ignored the columns {results.ignored}." * bool(
        results.ignored
    ) + f" Passed over {rows}." * bool(rows)
