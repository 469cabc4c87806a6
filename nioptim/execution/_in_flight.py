"""Keeps every worker of an executor busy, and tells each result as it ends."""

import queue
from collections import deque
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import numpy as np

from ._dispatch import Dispatcher
from ._job import JobResult, call
from ._workers import POLL_SECONDS, Capacity, ClusterError, Polled, check_arrival, is_death

_UNSENT = "The workers could not be sent the objective, and no budget was spent on it."


class InFlight:
    def __init__(self, dispatcher: Dispatcher, executor: Any, n_jobs: int | None) -> None:
        self.dispatcher, self.run, self.executor = dispatcher, dispatcher.run, executor
        self.capacity = Capacity(executor, n_jobs)
        self.ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self.running: dict[int, Any] = {}
        self.waiting: deque[int] = deque()
        self.alone = False  # whether the running trial must have no other beside it
        self.arrived = False  # whether any job has come back, so workers can load the objective

    def complete(self) -> None:
        try:
            check_arrival(self.executor, self.dispatcher.objective)
        except Exception as error:
            error.add_note(_UNSENT)
            raise
        self._adopt()
        since_callback = 0
        try:
            while self._fill():
                if (key := self._next_ended()) is None:
                    if self.dispatcher.halted() and not self.capacity():
                        break  # no worker is there to finish them
                    continue
                self._collect(key, self.running.pop(key))
                if (since_callback := since_callback + 1) >= self.run.population_size:
                    since_callback = 0
                    self.dispatcher.call_back()
        finally:
            # After Ctrl-C, keep what has ended and leave the rest open.
            for key, future in self.running.items():
                if future.done():
                    self._collect(key, future)
                else:
                    future.cancel()
        if since_callback:
            self.dispatcher.call_back()

    def _next_ended(self) -> int | None:
        """Return a trial that has ended, or None if none does within a moment."""
        for key, future in self.running.items():
            if isinstance(future, Polled) and future.poll():
                return key
        try:
            return self.ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None

    def _fill(self) -> bool:
        """Start trials while a worker is free, and return whether any is running."""
        # Submit one even with no workers, since that makes an adaptive cluster ask for some.
        while len(self.running) < max(self.capacity(), 1) and not self.dispatcher.halted():
            if not (self.waiting or self._next()):
                break
            alone = self.dispatcher.must_run_alone(self.waiting[0])
            if self.running and (alone or self.alone):
                break
            self.alone = alone
            self._submit(np.array([self.waiting.popleft()]))
        return bool(self.running)

    def _adopt(self) -> None:
        self.waiting += self.dispatcher.adopt(max(self.capacity(), 1), self.running).tolist()

    def _next(self) -> bool:
        """Ask for a trial, or else adopt open ones, and return whether any is waiting."""
        try:
            with self.dispatcher.fork_lock:
                self.waiting += self.run.ask(1, one_by_one=True).tolist()
            if not self.waiting:
                self._adopt()
        except ValueError as error:  # such as a revision that this process cannot evaluate
            self.dispatcher.error = error
        return bool(self.waiting)

    def _submit(self, ids: np.ndarray) -> None:
        for key in self.dispatcher.without_hopeless(ids).tolist():
            try:
                future = self.running[key] = self.executor.submit(
                    call, *self.dispatcher.jobs(ids, 1)
                )
            except Exception as error:
                self.dispatcher.error = error
            else:
                if hasattr(future, "add_done_callback"):
                    future.add_done_callback(lambda _, key=key: self.ended.put(key))
                else:
                    self.running[key] = Polled(future)

    def _collect(self, key: int, future: Any) -> None:
        ids, dispatcher = np.array([key]), self.dispatcher
        try:
            result = future.result()
        except (CancelledError, ClusterError, KeyboardInterrupt) as error:
            dispatcher.error = dispatcher.error or error  # no fault of this trial, so it stays open
        except Exception as error:
            self._handle_executor_error(ids, error)
        else:
            self.arrived = True
            dispatcher.tell(result)
            if not result.ran:
                self.waiting.appendleft(key)

    def _handle_executor_error(self, ids: np.ndarray, error: Exception) -> None:
        """Handle an error of the executor. The objective's own come back inside a `JobResult`."""
        # submitit says the same of a job that was cancelled and of one that can never start.
        if is_death(error) or (self.arrived and type(error).__name__ == "UncompletedJobError"):
            self.run.count_crash(ids)
            self.waiting.appendleft(int(ids[0]))
            if isinstance(error, BrokenExecutor):
                self.dispatcher.stop(
                    error,
                    "A worker died, and the pool with it. Go on with a new pool (and warm_start, "
                    "without storage), and these trials are run in subprocesses to find any "
                    "that is to blame",
                    np.append(ids, list(self.running)).astype(int),
                )
        elif self.arrived or isinstance(error, TimeoutError):
            self.dispatcher.tell(JobResult(ids, error=error))
        elif self.dispatcher.error is None:
            error.add_note(_UNSENT)
            self.dispatcher.error = error
