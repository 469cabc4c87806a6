"""Checks a study's [cluster] table, without importing Dask."""

import datetime
import math
import re
from typing import Any

from ...core._checks import check_keys, check_number, check_option

# dask-jobqueue's keys, less those that would split a job between several workers.
_TEXTS = (
    *("memory", "interface", "protocol", "local_directory", "log_directory", "shebang", "python"),
    *("job_name", "config_name", "shared_temp_directory"),
)
_LISTS = ("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args")
_COMMON = (*_TEXTS, *_LISTS, "cores", "death_timeout", "scheduler_options", "security")
_OWN_KEYS = {
    "slurm": ("queue", "walltime", "account", "job_cpu", "job_mem"),
    "pbs": ("queue", "walltime", "account", "resource_spec"),
    "sge": ("queue", "walltime", "project", "resource_spec"),
    "lsf": ("queue", "walltime", "project", "ncpus", "mem", "lsf_units", "use_stdin"),
    "htcondor": ("disk", "submit_command_extra", "cancel_command_extra"),
}
_DAY, _HOUR, _MINUTE = 86400, 3600, 60


def check_cluster(table: Any) -> dict[str, Any]:
    """Return the table with its keys normalised, or raise for the first mistake in it."""
    table = check_keys(table, None, "[cluster]")
    if "address" in table:
        if others := sorted(table.keys() - {"address"}):
            raise ValueError(f"with an address, [cluster] submits no jobs: leave out {others[0]}.")
        _check_type(table, "address", str, 'text such as "tcp://host:8786"')
        return table
    if "kind" not in table:
        check_keys(table, {"kind", "address", *_COMMON}.union(*_OWN_KEYS.values()), "[cluster]")
        raise ValueError('[cluster] needs a kind, such as "slurm", or a Dask scheduler\'s address.')
    kind = table["kind"] = str(table["kind"]).strip().lower()
    check_option("The kind of [cluster]", kind, list(_OWN_KEYS))
    check_keys(table, ("kind", *_COMMON, *_OWN_KEYS[kind]), "[cluster]")
    if lacking := [key for key in ("cores", "memory") if key not in table]:
        raise ValueError(f"[cluster] needs {' and '.join(lacking)}, for each job.")
    check_number("The cores of [cluster]", table["cores"], 1, whole=True)
    _check_type(table, "memory", str, 'text with a unit, such as "64GB"')
    _check_type(table, "scheduler_options", dict, "a table")
    _check_type(table, "security", bool, "true or false")
    for key in _TEXTS:
        _check_type(table, key, str, "text")
    for key in _LISTS:
        if (kind, key) == ("htcondor", "job_extra_directives"):
            _check_type(table, key, dict, "a table")
        else:
            _check_type(table, key, list, "a list of texts")
            if not all(isinstance(item, str) for item in table.get(key, ())):
                raise ValueError(f"{key} in [cluster] must be a list of texts, not {table[key]!r}.")
    if isinstance(table.get("walltime"), datetime.time | int):  # TOML's, without quotes
        table["walltime"] = str(table["walltime"])
    walltime_seconds(kind, table.get("walltime"))
    return table


def _check_type(table: dict[str, Any], key: str, cls: type, wanted: str) -> None:
    if key in table and not isinstance(table[key], cls):
        raise ValueError(f"{key} in [cluster] must be {wanted}, not {table[key]!r}.")


def walltime_seconds(kind: str, walltime: Any) -> float:
    """Return a walltime in seconds, as its scheduler reads it; infinite if there is no limit."""
    if walltime is None or str(walltime).lower() in ("unlimited", "infinite"):
        return math.inf
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))):
        raise ValueError(f'walltime in [cluster] must be like "04:00:00", not {walltime!r}.')
    days, fields = int(match[1] or 0), list(map(int, match[2].split(":")))
    units = [_HOUR, _MINUTE, 1]
    if len(fields) == 1 and not match[1] and kind in ("slurm", "lsf"):
        units = [_MINUTE]
    elif not match[1] and kind != "lsf":
        units = units[-len(fields) :]
    return days * _DAY + sum(field * unit for field, unit in zip(fields, units)) or math.inf
