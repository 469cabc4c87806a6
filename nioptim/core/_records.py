"""What a run records of its designs, trials and attempts, in memory, in a file and in a pickle.

A *design* is one setting of the variables. A *trial* is one run of the simulator at a design, with
one result. An *attempt* is one try at running a trial.
"""

from typing import NamedTuple

import numpy as np

from ._told import Told

# A trial's status. An enqueued trial is the user's own, and is handed out before the queued ones.
# A withdrawn one is no longer wanted after a revision, though its result is still welcome.
# From OK on, the trial has a result. An incomplete one lacks an output or a constraint that is now
# needed. From FAILED on, the trial has failed.
STATUSES = ("enqueued", "withdrawn", "queued", "pending", "ok", "incomplete", "failed", "diverged")
ENQUEUED, WITHDRAWN, QUEUED, PENDING, OK, INCOMPLETE, FAILED, DIVERGED = range(len(STATUSES))

# Who chose the trial's design: the algorithm, `enqueue` or `add`.
ORIGINS = ("proposed", "given", "added")
PROPOSED, GIVEN, ADDED = range(len(ORIGINS))

# Whether the trial answers the run's question. One that is outside lies beyond the revised space,
# or was run on an earlier model. One that is barred is not known to meet the cheap constraints
# that are Python functions, which only a process that has them can check.
STANDINGS = ("counted", "outside", "barred", "retracted")
COUNTED, OUTSIDE, BARRED, RETRACTED = range(len(STANDINGS))

# How an attempt ended.
SUCCEEDED, UNSUCCESSFUL = "succeeded", "failed"
INTERRUPTED = "interrupted"  # by Ctrl-C, an exception or a change of its inputs
CUT_SHORT = "cut short"  # by the death of its driver or, for a program, of its supervisor
WORKER_DIED = "worker died"  # perhaps because of another trial
CRASHED = "crashed"  # in a process that ran nothing else

BY_HAND = -1  # the owner of a trial from `nioptim ask`, which the user runs without any process


class Attempt(NamedTuple):
    """One try at running a trial. Only a trial's last attempt can be open."""

    retry: int = 0  # how often `retry` had opened the trial again
    owner: int = 0  # the token of the process that holds it; 0 if none does
    version: int = 0  # of the simulator
    started: float | None = None  # in seconds since 1970
    seconds: float | None = None
    ending: str = ""  # empty while it is open
    reason: str = ""  # why it did not succeed
    folder: str = ""  # of a program, as a path from the folder of the run's file
    ticket: str = ""  # a random name that the folder holds too, and that proves it to be this one's
    discarded: bool = False  # whether the folder is to be removed, or has been


class Rows(NamedTuple):
    """Some trials, as columns."""

    ids: np.ndarray
    design: np.ndarray  # the id of the first trial of the same design
    generation: np.ndarray
    origin: np.ndarray
    status: np.ndarray
    standing: np.ndarray
    version: np.ndarray  # of the simulator that gave the result, or is to give it
    codes: np.ndarray
    told: Told
    attempts: list[tuple[Attempt, ...]]


class Revision(NamedTuple):
    """One change to a run other than an ask or a tell."""

    time: str  # in UTC
    trials: int  # how many had finished
    kind: str  # "revise", "retract", "retry" or "add_table"
    change: str  # in words, for people only
