"""One call of the objective, wherever it runs."""

import os
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Report(NamedTuple):
    ids: np.ndarray
    returned: Any
    error: BaseException | None


@dataclass
class Job:
    """Returns an exception as data, so that the rest of its batch survives."""

    objective: Callable[[Any], Any]
    argument: Any
    ids: np.ndarray
    home: int = field(default_factory=os.getpid)

    def __call__(self) -> Report:
        try:
            return Report(self.ids, self.objective(self.argument), None)
        except Exception as error:
            return Report(self.ids, None, error if os.getpid() == self.home else _portable(error))

    def __dask_tokenize__(self) -> str:
        return os.urandom(16).hex()  # or Dask would merge calls that look alike


def _portable(error: Exception) -> Exception:
    """Make an exception fit to send home, with the traceback that pickle would drop."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker:\n{trace}")
    return error
