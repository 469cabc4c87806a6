"""Finds and kills a process's descendants. The supervisor imports this: keep it light."""

import os
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress


def describe_exit(code: int) -> str:
    return f"exit code {code}" if code >= 0 else f"killed by signal {-code}"


def kill_family(leader: int) -> None:
    """Kill a session, whatever its process groups, and every descendant that has left it."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        return
    if leader != os.getpid():
        with suppress(OSError):
            os.killpg(leader, signal.SIGSTOP)
    kill_descendants(leader)
    with suppress(OSError):
        os.kill(leader, signal.SIGKILL)


def kill_descendants(leader: int, known: Collection[int] = ()) -> None:
    """Kill a family but for its leader. `known` are members that may since have been orphaned."""
    if members := descendants(leader, known):
        for pid in members:  # so that they start no more while they are listed
            with suppress(OSError):
                os.kill(pid, signal.SIGSTOP)
        for pid in descendants(leader, members):
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)


def descendants(leader: int, known: Collection[int] = ()) -> set[int]:
    """Return the other processes of a session, those `known` that remain, and their descendants."""
    parents = _parents()
    family = {pid for pid in parents if pid in known or leader in (pid, _session(pid))}
    while children := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= children
    return family - {leader}


def _session(pid: int) -> int:
    with suppress(OSError):
        return os.getsid(pid)
    return 0


def _parents() -> dict[int, int]:
    if sys.platform != "linux":
        listing = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True)
        numbers = list(map(int, listing.stdout.split()))
        return dict(zip(numbers[::2], numbers[1::2]))
    parents = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", 0) as status:
            parents[int(name)] = int(status.read(512).rpartition(b")")[2].split()[1])
    return parents
