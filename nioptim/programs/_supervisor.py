"""The process that runs a trial's steps and writes their status, even if the driver has died.

It leads a session, which the programs share. If it is stopped, it exits with 0 and writes no end.

One starts for every trial. So it imports nothing from beyond this folder, and does without
`subprocess`, `threading`, `signal` and `json`, which would make it twice as slow to start.
"""

import _signal as signal
import _thread
import marshal
import os
import sys
import time

from ._family import descendants, describe_exit, kill_descendants, kill_family, send
from ._status import (
    LOGS,
    NO_PROGRAM,
    SUCCESS,
    Status,
    cancel,
    is_cancelled,
    remove_status,
    write_status,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_HEARTBEAT_SECONDS = 1.0
_GRACE_SECONDS = 2.0  # for a SIGTERM to arrive, or to be acted on
_POLL_SECONDS = 0.01
_TERMINATED = -15, 128 + 15, 128 + 9  # by SIGTERM, or as a shell or srun reports a kill


def main() -> None:
    Supervisor(**marshal.load(sys.stdin.buffer)).run()


class Supervisor:
    def __init__(
        self,
        folder: str,
        status: Status,
        steps: list[list[str]],
        env: dict[str, str],
        stdin: str,
        timeout: float,
        exit_codes: list[int],
    ) -> None:
        self.folder, self.status, self.steps, self.env = folder, status, steps, env
        self.stdin, self.timeout, self.exit_codes = stdin, timeout, exit_codes
        self.deadline = time.monotonic() + timeout
        self.beats, self.signalled = 0, False

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        if sys.platform != "win32":  # if the driver ignores it, no exit code would be kept
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.chdir(self.folder)
        end = {"end": SUCCESS}
        for index, step in enumerate(self.steps):
            if failure := self._run_step(step):
                end = failure | {"step": str(index)}
                break
        self._wait(_Task(_flush))
        write_status(self.folder, self.status | end)

    def _on_signal(self, *_: object) -> None:
        self.signalled = True
        cancel(self.folder)  # at once, since SIGKILL may follow

    def _run_step(self, step: list[str]) -> Status | None:
        """Run one step. Return the status entries for its failure, or None if it succeeded."""
        if not os.path.isfile(path := os.path.join(self.folder, step[0])):
            return {"end": NO_PROGRAM}
        with (
            open(self.stdin, "rb") as source,
            open(LOGS[0], "ab") as out,
            open(LOGS[1], "ab") as err,
        ):
            logs, streams = f"{out.tell()} {err.tell()}", [f.fileno() for f in (source, out, err)]
            program = _Program([path, *step[1:]], self.env, streams)
        try:
            if not self._wait(program, self.deadline):
                return {"end": f"timeout after {self.timeout:g} s"}
        finally:
            program.kill()
        if program.code in self.exit_codes:
            return None
        if program.code in _TERMINATED:  # a scheduler may signal the program first
            self._wait(_Task(lambda: time.sleep(_GRACE_SECONDS)))
        return {"end": describe_exit(program.code), "logs": logs}

    def _wait(self, task: "_Task", deadline: float = float("inf")) -> bool:
        """Keep up the heartbeat, and return whether the task ended in time. Exit if stopped."""
        while True:
            ended = task.wait(min(_HEARTBEAT_SECONDS, max(deadline - time.monotonic(), 0)))
            if self.signalled:
                sys.exit()
            if is_cancelled(self.folder):  # by a driver, so it does not count as a crash
                remove_status(self.folder)
                sys.exit()
            if ended or time.monotonic() >= deadline:
                return ended
            self.beats += 1
            try:
                write_status(self.folder, self.status | {"beat": str(self.beats)})
            except OSError:  # a moment's full disk must not cost the simulation
                continue


class _Task:
    """A call in a thread of its own, so that the heartbeat goes on."""

    def __init__(self, work: "Callable[[], None]") -> None:
        self._unfinished = _thread.allocate_lock()
        self._unfinished.acquire()
        _thread.start_new_thread(self._serve, (work,))

    def _serve(self, work: "Callable[[], None]") -> None:
        try:
            work()
        finally:
            self._unfinished.release()

    def wait(self, seconds: float) -> bool:
        """Return whether it has ended, after up to that long."""
        if ended := self._unfinished.acquire(timeout=seconds):
            self._unfinished.release()
        return ended


class _Program(_Task):
    """A running program, as a task that ends when it exits."""

    code: int

    def __init__(self, args: list[str], env: dict[str, str], streams: list[int]) -> None:
        if sys.platform == "win32":
            import subprocess

            self._process = subprocess.Popen(args, -1, None, *streams, env=env)
            self.pid = self._process.pid
        else:
            self.pid = os.posix_spawn(
                args[0],
                args,
                env,
                file_actions=[(os.POSIX_SPAWN_DUP2, old, new) for new, old in enumerate(streams)],
                setpgroup=0,  # or a script's `kill 0` would pass for the scheduler's
                setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),  # which Python ignores
            )
        super().__init__(self._reap)

    def _reap(self) -> None:
        if sys.platform == "win32":
            self.code = self._process.wait()
        else:
            self.code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])

    def kill(self) -> None:
        """End it if it still runs, and whatever it has started."""
        if sys.platform == "win32":
            if not self.wait(0):  # or its number may be another's by now
                kill_family(self.pid)
            return
        known: set[int] = set()
        if not self.wait(0):  # srun and mpirun need SIGTERM to end their ranks elsewhere
            known = descendants(os.getpid(), known)
            send(-self.pid, signal.SIGTERM)
            deadline = time.monotonic() + _GRACE_SECONDS
            while send(-self.pid, 0) and time.monotonic() < deadline:  # a script ends before them
                time.sleep(_POLL_SECONDS)
        kill_descendants(os.getpid(), known)


def _flush() -> None:
    """Sync the folder's files, or after a power cut the status could vouch for half an output."""
    for root, _, names in os.walk("."):
        for path in filter(os.path.isfile, (os.path.join(root, name) for name in names)):
            try:
                with open(path, "rb+" if sys.platform == "win32" else "rb") as file:
                    if os.path.getsize(path):
                        os.fsync(file)
            except OSError:
                continue
