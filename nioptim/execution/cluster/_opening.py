"""Opens the cluster that a study's [cluster] table describes."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from ...core._checks import require
from .._job import Job, JobOptions, call
from .._workers import ClusterError, interrupt_everywhere
from ._batch import BatchScheduler
from ._executor import BatchExecutor
from ._table import check_cluster

T = TypeVar("T")


def say_aside(news: str) -> None:
    """Print a line on standard error, above any progress bar."""
    tqdm.write(f"nioptim: {news}", sys.stderr)


@contextmanager
def open_cluster(
    table: Any, workers: int, folder: Path, say: Callable[[str], None]
) -> Iterator[Any]:
    """Yield an executor for `fit`, and cancel every job on leaving.

    The jobs' logs go in the trials' `folder`, and `say` is called with news of the jobs.
    """
    table, distributed = check_cluster(table), require("distributed", "cluster")
    if address := table.get("address"):
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(f"No Dask scheduler answers at {address}: {error}") from None
        with client:
            if not client.nthreads():
                say(f"waiting for a worker to join {address}")
            yield client.get_executor()
        return
    batch = BatchScheduler(table, folder / "jobs")
    with (
        closing(batch),
        distributed.Client(batch.cluster, set_as_default=False) as client,
        closing(BatchExecutor(batch, client, workers, say)) as executor,
    ):
        yield executor


def call_on_cluster(table: Any, folder: Path, function: Callable[[], T]) -> T:
    """Call a function in a batch job of its own. Return its result, or raise its error."""
    options = JobOptions(os.urandom(8).hex())
    job = Job(lambda _: function(), None, np.zeros(1, int), options)
    with open_cluster(table, 1, folder, say_aside) as executor:
        try:
            result = executor.submit(call, job).result()
        except BaseException:
            interrupt_everywhere(executor, options.fit_id)
            raise
    if result.error is not None:
        raise result.error
    return result.returned
