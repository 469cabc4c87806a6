"""What each subcommand does. Each returns its exit code."""

import json
import signal
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..core._told import read_tell
from ..core._trial import Outcome
from ..execution._progress import Progress
from ..run._history import column_name
from ..tables._numbers import NumberReader
from ..tables._results import Layout, read_results
from ..tables._table import Table, save, show
from ..web._report import report as write_report
from ._cross_checks import check_constraint_counts, check_designs
from ._exits import NO_SOLUTION, NOTHING_TO_ASK, OK, NoSolution
from ._study import Study, open_target, visit_target

_HOPELESS = 10  # failures, with no success, after which the command is probably wrong


def run(args: Namespace) -> int:
    import joblib

    study = Study(args.study)
    command, workers = study.command(), args.workers or study.workers
    optimizer = study.optimizer().set_params(n_jobs=workers, verbose=int(not args.quiet))
    if args.max_evals:
        optimizer.set_params(max_evals=args.max_evals)

    def hopeless(optimizer: Any) -> bool:
        return optimizer.best_x_ is None and optimizer.n_evals_ >= _HOPELESS

    # A scheduler's or a closed terminal's Ctrl-C, unless it is ignored, as under nohup.
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    stops = [stop for stop in stops if signal.getsignal(stop) == signal.SIG_DFL]
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(workers) as pool, joblib.parallel_config("threading"):
            executor = None if study.reproducible else pool
            optimizer.fit(command, executor=executor, callback=hopeless)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)
    view = RunView(optimizer)
    if view.best is None and view.notes:
        raise NoSolution(
            f"All {len(view.ids)} trials failed. The last: {view.notes[max(view.notes)]}. "
            f"Failed trials are not run again: remove {optimizer.storage} or raise max_evals."
        )
    return _print_best(view, "text")


def ask(args: Namespace) -> int:
    optimizer = open_target(args.target)
    trials = optimizer.pending[: args.n] if args.pending else optimizer.ask(args.n)
    space = optimizer._current().space
    points = [t.x if isinstance(t.x, dict) else space.named(t.x) for t in trials]
    if args.format == "json":
        print(_to_json([{"id": trial.id, "x": x} for trial, x in zip(trials, points)]))
    else:
        columns = {column_name(name, space): [x.get(name) for x in points] for name in space.names}
        print(Table({"id": [trial.id for trial in trials], **columns}).to_csv(), end="")
    return OK if trials else NOTHING_TO_ASK


def tell(args: Namespace) -> int:
    run = visit_target(args.target)
    layout = Layout(
        run.space.names, args.value_column, args.constraint_column, args.decimal, args.encoding
    )
    if args.numbers:
        if not args.source.isdecimal():
            raise ValueError(f"{args.source!r} is not a trial id.")
        value, *constraints = map(NumberReader(args.numbers, " ", args.decimal), args.numbers)
        ids, outcomes = [int(args.source)], [Outcome(value, constraints, args.note)]
    elif args.source.isdecimal() and not Path(args.source).exists():
        raise ValueError(f"Trial {args.source} needs a value. Tell nan for a failure.")
    else:
        data = sys.stdin.buffer.read() if args.source == "-" else Path(args.source).read_bytes()
        try:
            ids, outcomes = read_results(data, layout)
        except ValueError as error:
            raise ValueError(f"Nothing was told from {args.source}: {error}") from None

    check_constraint_counts(run.ledger, ids, outcomes)
    check_designs(run, layout.designs)
    run.tell(*read_tell(ids, outcomes))
    if run.stop_reason():
        Progress("", 0).conclude(run.ledger)
    failed = int(np.isnan(run.ledger.value[ids]).sum())
    ignored = f" Ignored the columns {layout.ignored}." if layout.ignored else ""
    print(f"Told {len(ids)} results, of which {failed} failed.{ignored}")
    return OK


def status(args: Namespace) -> int:
    _print_fields(RunView(visit_target(args.target)).status(), args.format)
    return OK


def best(args: Namespace) -> int:
    return _print_best(RunView(visit_target(args.target)), args.format)


def export(args: Namespace) -> int:
    table = RunView(visit_target(args.target)).table()
    suffix = args.output.suffix.lower() if args.output else ""
    if (args.format or suffix.lstrip(".")) == "json":
        text = save(_to_json([dict(zip(table, row)) for row in table._rows()]) + "\n", args.output)
    else:
        text = table.to_csv(args.output)
    if args.output is None:
        print(text, end="")
    return OK


def report(args: Namespace) -> int:
    output = args.output or args.target.with_suffix(".html")
    write_report(visit_target(args.target), output)
    print(f"Wrote {output}")
    return OK


def _print_best(view: RunView, form: str) -> int:
    if (best := view.leader) is None:
        raise NoSolution("No trial has succeeded yet.")
    feasible = not best.violation
    fields = {"id": best.id, "value": best.value, "feasible": feasible}
    if best.error > 0:
        fields["standard_error"] = best.error
    _print_fields({**fields, "x": view.best_x}, form)
    return OK if feasible else NO_SOLUTION


def _print_fields(fields: dict[str, Any], form: str) -> None:
    if form == "json":
        print(_to_json(fields))
        return
    lines = [(name, value) for name, value in fields.items() if name != "x"]
    lines += [(f"  {name}", value) for name, value in fields.get("x", {}).items()]
    width = max(len(name) for name, _ in lines)
    for name, value in lines:
        print(f"{show(name):{width}}  {'-' if value is None else show(str(value))}")


def _to_json(data: Any) -> str:
    """Write strict JSON, which has null in place of NaN and infinity."""
    loose = json.dumps(data, default=repr)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None))
