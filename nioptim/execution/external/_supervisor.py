"""The process that runs a trial's steps and records their end, even if the driver has died.

One starts for every trial, so it imports little, and nothing from beyond this folder. It leads a
session, which the programs share. If it is stopped, it exits with 0 and records no end.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from ._family import descendants, describe_exit, kill_descendants, kill_family
from ._record import HEARTBEAT_SECONDS, cancel, is_cancelled, remove_record, write_record

LOGS = "stdout.log", "stderr.log"
_GRACE_SECONDS = 2.0  # for a SIGTERM to arrive, or to be acted on
_TERMINATED = -15, 128 + 15, 128 + 9  # by SIGTERM, or as a shell or srun reports a kill


def main() -> None:
    Supervisor(**json.loads(sys.stdin.readline())).run()


class Supervisor:
    def __init__(
        self,
        folder: str,
        record: dict,
        steps: list[list[str]],
        env: dict[str, str],
        stdin: str | None,
        timeout: float | None,
        exit_codes: list[int],
    ) -> None:
        self.folder, self.record, self.steps, self.env = folder, record, steps, env
        self.stdin, self.timeout, self.exit_codes = stdin, timeout, exit_codes
        self.deadline = time.monotonic() + (timeout or float("inf"))
        self.signalled = False

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        end = {}
        for index, step in enumerate(self.steps):
            if failure := self._run_step(step):
                end = failure | {"step": index}
                break
        self._wait(_in_thread(self._flush), float("inf"))
        write_record(self.folder, self.record | {"end": end})

    def _on_signal(self, *_: object) -> None:
        self.signalled = True
        cancel(self.folder)  # at once, since SIGKILL may follow

    def _run_step(self, step: list[str]) -> dict | None:
        """Return the record's account of a failure, or None after a success."""
        if not os.path.isfile(program := os.path.join(self.folder, step[0])):
            return {"failure": f"there is no program {step[0]}"}
        with (
            open(os.path.join(self.folder, self.stdin) if self.stdin else os.devnull) as source,
            open(os.path.join(self.folder, LOGS[0]), "ab") as out,
            open(os.path.join(self.folder, LOGS[1]), "ab") as err,
        ):
            logs = out.tell(), err.tell()
            process = subprocess.Popen(
                [program, *step[1:]],
                cwd=self.folder,
                env=self.env,
                stdin=source,
                stdout=out,
                stderr=err,
                process_group=0,  # or a script's `kill 0` would pass for the scheduler's
            )
        ended = _in_thread(process.wait)
        try:
            if not self._wait(ended, self.deadline):
                return {"failure": f"timeout after {self.timeout:g} s"}
        finally:
            _end_step(process.pid, ended)
        if process.returncode in _TERMINATED:  # a scheduler may signal the program first
            self._wait(threading.Event(), time.monotonic() + _GRACE_SECONDS)
        if process.returncode in self.exit_codes:
            return None
        return {"failure": describe_exit(process.returncode), "logs": logs}

    def _wait(self, event: threading.Event, deadline: float) -> bool:
        """Keep up the heartbeat, and return whether the event came in time. Exit if stopped."""
        while True:
            happened = event.wait(min(HEARTBEAT_SECONDS, deadline - time.monotonic()))
            if self.signalled:
                sys.exit()
            if is_cancelled(self.folder):  # by a driver, so it does not count as a loss
                remove_record(self.folder)
                sys.exit()
            if happened or time.monotonic() >= deadline:
                return happened
            self.record["beat"] += 1
            with suppress(OSError):  # a moment's full disk must not cost the simulation
                write_record(self.folder, self.record)

    def _flush(self) -> None:
        """Put the outputs on disk, or after a power cut the record could vouch for half of one."""
        for root, _, names in os.walk(self.folder):
            for path in filter(os.path.isfile, (os.path.join(root, name) for name in names)):
                with suppress(OSError), open(path, "rb") as file:
                    if os.path.getsize(path):
                        os.fsync(file)


def _in_thread(function: Callable[[], object]) -> threading.Event:
    """Start a call, and return the event of its end."""

    def serve() -> None:
        try:
            function()
        finally:
            ended.set()

    ended = threading.Event()
    threading.Thread(target=serve, daemon=True).start()
    return ended


def _end_step(program: int, ended: threading.Event) -> None:
    """Kill a program that still runs, and whatever it has started."""
    if sys.platform == "win32":
        if not ended.is_set():  # or its number may be another's by now
            kill_family(program)
        return
    known: set[int] = set()
    if not ended.is_set():  # srun and mpirun need SIGTERM to end the ranks that are not theirs
        known = descendants(os.getpid())
        with suppress(OSError):
            os.killpg(program, signal.SIGTERM)
        ended.wait(_GRACE_SECONDS)
    kill_descendants(os.getpid(), known)
