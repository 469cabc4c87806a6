"""Talks to the batch scheduler. dask-jobqueue writes, submits and cancels the jobs."""

import getpass
import logging
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...core._checks import require
from .._workers import ClusterError
from ._table import walltime_seconds

# dask-jobqueue's class, and a command that begins a line with the id of each job in the queue.
_SCHEDULERS = {
    "slurm": ("SLURMCluster", ["squeue", "--all", "--noheader", "--format=%i %T %R", "--user"]),
    "pbs": ("PBSCluster", ["qstat", "-u"]),
    "sge": ("SGECluster", ["qstat", "-u"]),
    "lsf": ("LSFCluster", ["bjobs", "-u"]),
    "htcondor": ("HTCondorCluster", ["condor_q", "-nobatch"]),
}
_UNREACHABLE = "127.0.0.1:0"  # Dask serves its health checks even without a dashboard
_LISTING_SECONDS = 60
_LOG_LINES = 8


class BatchScheduler:
    """A Dask scheduler in this process, which gets its workers by submitting one job for each."""

    def __init__(self, table: dict[str, Any], logs: Path) -> None:
        jobqueue, dask = require("dask_jobqueue", "cluster"), require("dask", "cluster")
        kind = table["kind"]
        cls, self._listing = _SCHEDULERS[kind]
        self._logs = Path(table.get("log_directory", logs)).expanduser().absolute()
        self._logs.mkdir(parents=True, exist_ok=True)
        configured = dask.config.get(f"jobqueue.{table.get('config_name', kind)}", {})
        configured = {key.replace("-", "_"): value for key, value in configured.items() if value}
        self.walltime = walltime_seconds(kind, (configured | table).get("walltime"))
        cluster_class = getattr(jobqueue, cls)
        if not shutil.which(submit := cluster_class.job_cls.submit_command):
            raise ClusterError(f"{submit} was not found. Run this on a machine that submits jobs.")
        options, quoted = _options(table, configured, self._logs), None
        shared = Path(options.pop("shared_temp_directory")).expanduser().absolute()
        with ExitStack() as stack:
            if options.pop("security", options.get("protocol", "tls").startswith("tls")):
                keys = stack.enter_context(TemporaryDirectory(prefix=".keys-", dir=shared))
                options["security"], quoted = write_keys(Path(keys))
            try:
                self.cluster = stack.enter_context(cluster_class(**options))
            except (RuntimeError, TypeError, ValueError) as error:
                raise ValueError(f"[cluster]: {error}") from None
            self.cluster.new_spec["options"]["security"] = quoted
            self.close = stack.pop_all().close

    def workers(self) -> dict[str, str]:
        """Return the address of each worker that is connected, by its name."""
        return self.cluster.scheduler.aliases.copy()

    def submit(self, name: str) -> Any:
        """Submit a job whose worker has this name, and return it. Raise if it is refused."""
        spec = self.cluster.new_spec
        job = spec["cls"](self.cluster.scheduler_address, name=name, **spec["options"])
        try:
            self.cluster.sync(job.start)
        except (RuntimeError, ValueError) as error:
            words = str(error).rpartition("stdout:\n")[2].replace("stderr:\n", "").strip()
            raise ClusterError(f"The scheduler refused a job: {words or error}") from None
        return job

    def cancel(self, job: Any) -> None:
        self.cluster.sync(job.close)

    def queue(self) -> dict[str, str] | None:
        """Return the scheduler's line on each of the user's jobs by id, or None if it fails."""
        with suppress(OSError, KeyError, subprocess.SubprocessError):  # KeyError: a nameless user
            listing = subprocess.check_output(
                [*self._listing, getpass.getuser()],
                stderr=subprocess.DEVNULL,
                timeout=_LISTING_SECONDS,
            ).decode(errors="replace")
            lines = re.finditer(r"^ *(\d+(?:\.\d+\b)?).*", listing, re.MULTILINE)
            return {line[1]: " ".join(line[0].split()) for line in lines}
        return None

    def log_excerpt(self, job: Any) -> str:
        """Return a sentence that quotes the end of a job's log."""
        own = re.compile(rf"(?<!\d){re.escape(job.job_id)}(?!\d)")
        # The keys' folder is here too, and its random name may hold the same digits.
        logs = [path for path in self._logs.iterdir() if own.search(path.name) and path.is_file()]
        if not (log := max(logs, key=lambda path: path.stat().st_size, default=None)):
            return f"It has no log in {self._logs}. Can the nodes write there?"
        lines = log.read_text(errors="replace").strip().splitlines()[-_LOG_LINES:]
        return "\n".join([f"{log} ends:", *lines]) if lines else f"{log} is empty."


def _options(table: dict[str, Any], configured: dict[str, Any], logs: Path) -> dict[str, Any]:
    """Return the arguments for dask-jobqueue's cluster: the user's, and one trial to a job."""
    given = configured | table
    options = {
        "job_name": "nioptim",
        "python": given.get("python", shlex.quote(sys.executable)),
        "shared_temp_directory": given.get("shared_temp_directory", str(logs)),  # for TLS's keys
        **{key: value for key, value in table.items() if key != "kind"},
        "log_directory": str(logs),
        "silence_logs": logging.CRITICAL,
        "processes": 1,
        "nanny": False,  # which would set OMP_NUM_THREADS=1, and restart a worker unseen
        "scheduler_options": {"dashboard": False, "dashboard_address": _UNREACHABLE}
        | given.get("scheduler_options", {}),
        "worker_extra_args": [
            *("--nthreads", "1", "--memory-limit", "0"),
            *("--no-dashboard", "--dashboard-address", _UNREACHABLE),
            *given.get("worker_extra_args", ()),
        ],
    }
    if table["kind"] == "slurm":
        skip = ["#SBATCH -e ", "#SBATCH -o "]  # which break at a space in the path
        extra = ["--output=" + shlex.quote(f"{str(logs).replace('%', '%%')}/job-%j.log")]
        if "job_cpu" not in given:  # as one task of many cores, a job could run only one MPI rank
            skip += ["#SBATCH -n 1", "#SBATCH --cpus-per-task"]
            extra += ["--nodes=1", f"--ntasks={table['cores']}"]
        options["job_directives_skip"] = [*skip, *given.get("job_directives_skip", ())]
        options["job_extra_directives"] = [*extra, *given.get("job_extra_directives", ())]
    return options


def write_keys(folder: Path) -> tuple[Any, Any]:
    """Make a key and its certificate in a private folder. Return Dask's `Security` for them twice.

    The second has its paths quoted, since dask-jobqueue puts them in a job's script as they are.
    Without TLS, anyone on a shared machine could run code as the user.
    """
    require("cryptography", "cluster")
    cls = require("distributed", "cluster").Security
    made, files = cls.temporary(), {"cert": folder / "cert.pem", "key": folder / "key.pem"}
    files["cert"].write_text(made.tls_worker_cert)
    files["key"].write_text(made.tls_worker_key)

    def security(spell: Callable[[str], str]) -> Any:
        paths = {
            f"tls_{role}_{kind}": spell(str(file))
            for role in ("client", "scheduler", "worker")
            for kind, file in files.items()
        }
        return cls(require_encryption=True, tls_ca_file=paths["tls_worker_cert"], **paths)

    return security(str), security(shlex.quote)
