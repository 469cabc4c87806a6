"""One call of the objective, wherever it runs, and the way home for its result or its exception."""

import os
import pickle
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core._records import CRASHED, SUCCEEDED, UNSUCCESSFUL
from ..core._told import snapshot
from ..programs._process import FIT_ID, Interrupted, is_interrupted
from ..versions._reach import held_generators
from ._subprocess import Died, call_in_subprocess


class JobResult(NamedTuple):
    ids: np.ndarray
    ending: str = ""  # how the attempt ended; empty if it is still open, as when it never began
    returned: Any = None
    error: Any = None  # the objective's exception
    reason: str = ""  # why it has not returned
    seconds: float | None = None
    draws: Any = None  # the states from which a copy's generators drew, and its process and thread

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (
            tuple(self._replace(error=None)),
            self.error is not None and _packed(self.error),
        )


class JobOptions(NamedTuple):
    """The options that many jobs share."""

    fit_id: str
    deadline: float | None = None  # after which no job starts, even if a pool has queued it
    timeout: float | None = None
    noisy_driver: int = 0  # the driver's process, if copies of the objective must draw new noise
    is_elsewhere: bool = False  # whether another job may begin before the driver reads this one's
    config: Mapping[str, Any] = {}  # those of scikit-learn's settings that are not its defaults


@dataclass
class Job:
    """A call of the objective. It returns an exception as data, so that other jobs carry on."""

    objective: Any
    argument: Any
    ids: np.ndarray
    options: JobOptions
    in_subprocess: bool = False

    def is_called_off(self) -> bool:
        fit_id, deadline, *_ = self.options
        return is_interrupted(fit_id) or (deadline is not None and time.time() >= deadline)

    def __call__(self) -> JobResult:
        if self.is_called_off():
            return JobResult(self.ids)
        if isinstance(self.argument, np.memmap):  # as joblib sends a large one
            self.argument = np.array(self.argument)
        outer = FIT_ID.set(self.options.fit_id)
        try:
            return self._in_subprocess() if self.in_subprocess else self._guarded(Exception)
        except Interrupted:
            return JobResult(self.ids)
        finally:
            FIT_ID.reset(outer)

    def _guarded(self, caught: type[BaseException]) -> JobResult:
        try:
            return self._evaluate()
        except Interrupted:
            raise
        except caught as error:
            return JobResult(self.ids, error=error)

    def _evaluate(self) -> JobResult:
        is_copy = self.options.noisy_driver and self.options.noisy_driver != os.getpid()
        generators, draws = held_generators(self.objective) if is_copy else {}, None
        started = time.perf_counter()
        returned = (
            self._call_elsewhere() if self.options.is_elsewhere else self.objective(self.argument)
        )
        seconds = (time.perf_counter() - started) / len(self.ids)
        if is_copy:
            used = [state for state, each in generators.items() if pickle.dumps(each) != state]
            draws = used, (os.getpid(), threading.get_ident())
        return JobResult(self.ids, SUCCEEDED, returned, None, "", seconds, draws)

    def _call_elsewhere(self) -> Any:
        if not self.options.config:
            return snapshot(self.objective(self.argument))
        from sklearn import config_context

        with config_context(**self.options.config):
            return snapshot(self.objective(self.argument))

    def _in_subprocess(self) -> JobResult:
        timeout = self.options.timeout
        try:
            return call_in_subprocess(self._evaluate_in_subprocess, timeout)
        except TimeoutError:
            reason = f"timeout after {timeout:g} s"
            return JobResult(self.ids, UNSUCCESSFUL, reason=reason, seconds=timeout)
        except Died as death:
            return JobResult(self.ids, CRASHED, reason=str(death))

    def _evaluate_in_subprocess(self) -> JobResult:
        result = self._guarded(BaseException)
        try:
            pickle.dumps(result.returned)
        except Exception as error:
            return JobResult(self.ids, error=error)
        return result

    def __dask_tokenize__(self) -> str:
        return os.urandom(16).hex()  # or Dask would merge calls that look alike


def changed_config() -> dict[str, Any]:
    """Return what this thread has changed of scikit-learn's settings. Each thread has its own."""
    from sklearn import get_config

    with ThreadPoolExecutor(1) as fresh:
        defaults = fresh.submit(get_config).result()
    return {name: value for name, value in get_config().items() if value != defaults[name]}


def call(job: Job) -> JobResult:
    return job()


def _packed(error: BaseException) -> tuple[Any, ...]:
    """Return what `_unpack` needs to rebuild an exception, even one that cannot be pickled."""
    cls, trace = type(error), "".join(traceback.format_exception(error))
    state = {name: _dumps(value) for name, value in vars(error).items()}
    kind = cls.__module__, cls.__name__, id(cls)
    return _dumps(error), kind, _dumps(error.args), state, str(error), trace


def _dumps(value: Any) -> bytes:
    with suppress(Exception):
        return pickle.dumps(value)
    return b""


def _loads(data: bytes) -> Any:
    with suppress(Exception):
        return pickle.loads(data)
    return None


def _unpack(fields: tuple[Any, ...], packed: Any) -> JobResult:
    if not packed:
        return JobResult(*fields)
    whole, kind, args, state, text, trace = packed
    error = _loads(whole)
    # Pickle may not find a class defined in a script or function, or may misuse its __init__.
    if error is None or str(error) != text:
        module, name, address = kind
        known = [
            c for c in _subclasses(BaseException) if (c.__module__, c.__name__) == (module, name)
        ]
        error = RuntimeError(f"{name}: {text}")
        with suppress(Exception):
            cls = max(reversed(known), key=lambda cls: id(cls) == address)
            rebuilt = cls.__new__(cls)
            rebuilt.args = _loads(args) or (text,)
            vars(rebuilt).update({key: _loads(value) for key, value in state.items()})
            error = rebuilt
    error.add_note(f"In the worker:\n{trace}")
    return JobResult(*fields)._replace(error=error)


def _subclasses(cls: type[BaseException]) -> Iterator[type[BaseException]]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
