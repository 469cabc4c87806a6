"""Runs one attempt at a trial, in a folder of its own."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ._folders import new_folder, prepare
from ._logs import explain_failure
from ._process import describe_exit, run_program


class Plan(NamedTuple):
    """A command with one trial's values filled in."""

    steps: list[list[str]]
    files: dict[str, str]  # to write over the case, by name
    case: Path | None
    stdin: str | None
    timeout: float | None
    exit_codes: list[int]
    environment: Callable[..., dict[str, str]]  # given any more variables


def carry_out(plan: Plan, parent: Path, name: str) -> tuple[Path, str | None]:
    """Run every step in a new folder. Return that, and why a step failed, if one did."""
    folder, logs = new_folder(parent, name), {"stdout.log": "", "stderr.log": ""}
    prepare(folder, plan.case, plan.files | logs, [step[0] for step in plan.steps])
    deadline = plan.timeout and time.monotonic() + plan.timeout
    for step in plan.steps:
        if failure := _run(plan, step, folder, deadline):
            return folder, f"{Path(step[0]).name}: {failure}" if len(plan.steps) > 1 else failure
    return folder, None


def _run(plan: Plan, step: list[str], folder: Path, deadline: float | None) -> str | None:
    program = folder / step[0]
    if not program.is_file():
        return f"there is no program {step[0]}"
    stdout, stderr = folder / "stdout.log", folder / "stderr.log"
    earlier = _size(stdout), _size(stderr)
    env = plan.environment(PWD=str(folder))
    timeout = deadline and max(deadline - time.monotonic(), 1e-3)
    code = run_program([str(program), *step[1:]], folder, env, plan.stdin, timeout)
    if code is None:
        return f"timeout after {plan.timeout:g} s"
    if code in plan.exit_codes:
        return None
    reason = explain_failure(stdout, stderr, earlier)
    return describe_exit(code) + f": {reason}" * bool(reason)


def _size(log: Path) -> int:
    """Return a log's length, which is 0 if an earlier step has removed it."""
    return log.stat().st_size if log.exists() else 0
