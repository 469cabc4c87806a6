"""The process that runs an attempt's steps and writes their status, even if the driver has died.

It leads a session, which the programs share. If it is stopped, it exits with 0 and writes no end.

One starts for every trial. So it imports nothing from beyond this folder, and does without
`subprocess`, `threading`, `signal` and `json`, which would make it twice as slow to start.

The status is a file in the attempt's folder, which is only ever replaced whole. Each line is a key
and its text:

ticket, run
    The attempt's own name, and the path to the file of the run that made it.
rules
    JSON: the exit codes that count as success, and how the outputs were to be read.
queued
    Present until the attempt is started.
beat
    A count that rises while the supervisor lives.
end, seconds
    Present once no step is left to run: `SUCCESS` or what went wrong, and how long it all took.
step, logs
    The index of the step that failed and, if it may have said why, where its part of each log is.

A second file marks an attempt as cancelled: its supervisor has stopped, or is to.
"""

import _signal as signal
import _thread
import marshal
import os
import sys
import time

from ._family import descendants, describe_exit, kill_descendants, kill_family, send

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

SUCCESS, NO_PROGRAM, FORBIDDEN = "success", "there is no program", "the program printed"
LOGS = "stdout.log", "stderr.log"
STATUS, _DRAFT, _CANCELLED = OWN_FILES = ".nioptim", ".nioptim-draft", ".nioptim-cancelled"
_HEARTBEAT_SECONDS = 1.0
_GRACE_SECONDS = 2.0  # for a signal to arrive, or to be acted on
_POLL_SECONDS = 0.01
_FULL_DISK_SECONDS = 600  # for which it tries to write the end
_LARGEST_READ = 2**24  # bytes of a log that are searched between two beats
_RUN_END = 200  # characters kept at each end of a run; the largest number has 309 digits
_STOPS = [  # the signals with which schedulers end a job
    getattr(signal, name)
    for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
    if hasattr(signal, name)
]
# The exit codes of a program that one of them has ended, and of a shell that reports a kill.
_STOPPED = [128 + 9, *(code for number in _STOPS for code in (-number, 128 + number))]

Folder = str | os.PathLike[str]
Status = dict[str, str]


def _read(folder: Folder, name: str) -> str | None:
    try:
        with open(os.path.join(folder, name), encoding="utf-8") as file:
            return file.read()
    except (OSError, ValueError):
        return None


def read_status(folder: Folder) -> Status:
    """Return the status, which is empty if there is none or its last line is not whole."""
    *lines, rest = (_read(folder, STATUS) or "").split("\n")
    return {} if rest else dict(line.partition(" ")[::2] for line in lines)


def write_status(folder: Folder, status: Status) -> None:
    with open(
        draft := os.path.join(folder, _DRAFT), "w", encoding="utf-8", errors="replace"
    ) as file:
        file.writelines(f"{key} {text}\n" for key, text in status.items())
    os.replace(draft, os.path.join(folder, STATUS))


def cancel(folder: Folder, why: str = "") -> None:
    """Mark an attempt as cancelled, which stops its supervisor if that still runs."""
    try:
        with open(os.path.join(folder, _CANCELLED), "w", encoding="utf-8") as file:
            file.write(why)
    except OSError:  # then the missing heartbeat shows it
        return


def cancellation(folder: Folder) -> str | None:
    """Return what `cancel` was given, or None if the attempt is not cancelled."""
    return _read(folder, _CANCELLED)


def shortened(text: str) -> str:
    """Cut the middle from long runs, as of progress dots, which take a pattern quadratic time."""
    if all("\n" in text[n : n + _RUN_END] for n in range(0, len(text) - _RUN_END, _RUN_END)):
        return text
    import re

    runs = rf"(?<!\w)\w{{{2 * _RUN_END},}}+|(?<![^\w\s])[^\w\s]{{{2 * _RUN_END},}}+"
    return re.sub(runs, lambda run: run[0][:_RUN_END] + run[0][-_RUN_END:], text)


def main() -> None:
    Supervisor(**marshal.load(sys.stdin.buffer)).run()


class Supervisor:
    """Works in the attempt's folder by relative paths, so that the folder may be renamed."""

    # These are its arguments.
    status: Status
    steps: list[list[str]]
    env: dict[str, str]
    stdin: str
    timeout: float
    exit_codes: list[int]
    fail_if: list[str]

    def __init__(self, folder: str, **arguments: object) -> None:
        os.chdir(folder)
        vars(self).update(arguments)
        self.started, self.searched = time.monotonic(), dict.fromkeys(LOGS, 0)
        self.beats, self.signalled, self.has_ended = 0, False, False

    def run(self) -> None:
        for number in _STOPS:
            if signal.getsignal(number) != signal.SIG_IGN or number in _STOPS[:2]:  # as by nohup
                signal.signal(number, self._on_signal)
        if sys.platform != "win32":  # if the driver ignores it, no exit code would be kept
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        end = {"end": SUCCESS}
        for index, step in enumerate(self.steps):
            if failure := self._run_step(step, index == len(self.steps) - 1):
                end = failure | {"step": str(index)}
                break
        self.has_ended = True  # from here on, no signal may cost the result
        end["seconds"] = f"{time.monotonic() - self.started:.3f}"
        flush = _Task(_flush)
        while not flush.wait(_HEARTBEAT_SECONDS):
            self._write({"beat": self._beat()})
        for _ in range(_FULL_DISK_SECONDS):
            if self._write(end) or not os.path.exists(STATUS):
                break
            time.sleep(1)
        if os.path.exists(STATUS):  # or else the folder has been deleted
            os.write(1, os.fsencode(os.getcwd()))  # for a driver that is still there

    def _on_signal(self, *_: object) -> None:
        if not self.has_ended:
            self.signalled = True
            cancel(".")  # at once, since SIGKILL may follow

    def _beat(self) -> str:
        self.beats += 1
        return str(self.beats)

    def _write(self, entries: Status) -> bool:
        try:
            write_status(".", self.status | entries)
        except OSError:  # a moment's full disk must not cost the simulation
            return False
        return True

    def _run_step(self, step: list[str], is_last: bool) -> Status | None:
        """Run one step. Return the status entries for its failure, or None if it succeeded."""
        if not os.path.isfile(path := os.path.join(os.getcwd(), step[0])):
            return {"end": NO_PROGRAM}
        with (
            open(self.stdin, "rb") as source,
            open(LOGS[0], "ab") as out,
            open(LOGS[1], "ab") as err,
        ):
            logs, streams = f"{out.tell()} {err.tell()}", [f.fileno() for f in (source, out, err)]
            program = _Program([path, *step[1:]], self.env, streams)
        try:
            if stopped := self._wait(program, self.started + self.timeout):
                return {"end": stopped}
            self.has_ended = is_last and program.code not in _STOPPED
        finally:
            program.kill()
        if program.code in self.exit_codes:
            return {"end": FORBIDDEN} if not is_last and self._has_printed_failure() else None
        if program.code in _STOPPED:  # a scheduler may signal the program first
            self._wait(_Task(lambda: time.sleep(_GRACE_SECONDS)), float("inf"))
        return {"end": describe_exit(program.code), "logs": logs}

    def _wait(self, task: "_Task", deadline: float) -> str:
        """Keep up the heartbeat until the task ends, or return why it must. Exit if stopped."""
        while True:
            ended = task.wait(min(_HEARTBEAT_SECONDS, max(deadline - time.monotonic(), 0)))
            if self.signalled or cancellation(".") is not None:
                sys.exit()
            if ended:
                return ""
            if time.monotonic() >= deadline:
                return f"timeout after {self.timeout:g} s"
            if self._has_printed_failure():
                return FORBIDDEN
            self._write({"beat": self._beat()})

    def _has_printed_failure(self) -> bool:
        """Search the logs' new lines for the patterns of `fail_if`."""
        for name in filter(os.path.isfile, LOGS if self.fail_if else ()):
            import re

            with open(name, "rb") as log:
                log.seek(self.searched[name])
                lines = log.read(_LARGEST_READ).rpartition(b"\n")[0]
            self.searched[name] += len(lines)
            text = re.sub(r"\x1b\[[0-9;]*m|\r(?=\n|\Z)", "", lines.decode(errors="replace"))
            text = shortened(text)
            if any(re.search(pattern, text, re.MULTILINE) for pattern in self.fail_if):
                return True
        return False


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
