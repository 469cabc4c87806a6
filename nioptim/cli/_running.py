"""``nioptim run``."""

import signal
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

from ..analysis._view import RunView
from ..execution._workers import ByGeneration
from ..execution.cluster._opening import open_cluster, say_aside
from ..study._study import Study
from ._exits import NoSolution
from ._printing import print_best

_MOST_FAILURES = 10  # failures, with no success, after which the command is probably wrong


def run(args: Namespace) -> int:
    study = Study(args.study)
    command, workers = study.command(), args.workers or study.workers
    optimizer = study.optimizer().set_params(n_jobs=workers, verbose=int(not args.quiet))
    if args.max_evals:
        optimizer.set_params(max_evals=args.max_evals)

    def keeps_failing(optimizer: Any) -> bool:
        return optimizer.best_x_ is None and len(optimizer._run.trials.failures()) >= _MOST_FAILURES

    # Treat SIGTERM and SIGHUP as Ctrl-C, unless they are ignored, as under nohup.
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    stops = [stop for stop in stops if signal.getsignal(stop) == signal.SIG_DFL]
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    try:
        with _executor(study, workers, args.quiet) as pool:
            executor = ByGeneration(pool, workers) if study.reproducible else pool
            optimizer.fit(command, executor=executor, callback=keeps_failing)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)
    view = RunView(optimizer)
    failed = optimizer._run.trials.failures()
    if view.best is None and len(failed):
        raise NoSolution(
            f"All {len(failed)} trials failed. The last: "
            f"{view.notes[failed[-1]]}. Look closer with "
            f"`nioptim check {args.study}`. Once it is fixed, `nioptim retry {args.study}` opens "
            "them again."
        )
    return print_best(optimizer._run, view, "text")


def _executor(study: Study, workers: int, quiet: bool) -> AbstractContextManager[Any]:
    if study.cluster is None:
        return ThreadPoolExecutor(workers)
    return open_cluster(
        study.cluster, workers, study.folder, (lambda _: None) if quiet else say_aside
    )
