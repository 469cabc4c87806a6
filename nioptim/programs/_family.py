"""Finds and kills a process's descendants. The supervisor imports this: keep it light."""

import _signal as signal
import os
import sys


def describe_exit(code: int) -> str:
    return f"exit code {code}" if code >= 0 else f"killed by signal {-code}"


def kill_family(leader: int) -> None:
    """Kill a session, whatever its process groups, and every descendant that has left it."""
    if sys.platform == "win32":
        _output_of("taskkill", "/F", "/T", "/PID", str(leader))
        return
    if leader != os.getpid():
        send(-leader, signal.SIGSTOP)
    kill_descendants(leader, set())
    send(leader, signal.SIGKILL)


def kill_descendants(leader: int, known: set[int]) -> None:
    """Kill all of `descendants`, but not the leader. `known` ones may since have been orphaned."""
    if members := descendants(leader, known):
        for pid in members:  # so that they start no more while they are listed
            send(pid, signal.SIGSTOP)
        for pid in descendants(leader, members):
            send(pid, signal.SIGKILL)


def descendants(leader: int, known: set[int]) -> set[int]:
    """Return the other processes of a session, those `known` that remain, and their descendants."""
    parents = _parents()
    family = {pid for pid in parents if pid in known or leader in (pid, _session(pid))}
    while children := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= children
    return family - {leader}


def send(pid: int, number: int) -> bool:
    """Signal a process, or by a negative number a group. Return whether it was still there."""
    try:
        os.kill(pid, number)
    except OSError:
        return False
    return True


def _session(pid: int) -> int:
    try:
        return os.getsid(pid)
    except OSError:
        return 0


def _parents() -> dict[int, int]:
    """Return the parent's id of every process, by its own id."""
    if sys.platform != "linux":
        numbers = list(map(int, _output_of("ps", "-A", "-o", "pid=", "-o", "ppid=").split()))
        return dict(zip(numbers[::2], numbers[1::2]))
    parents = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{name}/stat", "rb", 0) as status:
                parents[int(name)] = int(status.read(512).rpartition(b")")[2].split()[1])
        except (OSError, IndexError):
            continue
    return parents


def _output_of(*args: str) -> bytes:
    import subprocess

    return subprocess.run(args, capture_output=True).stdout
