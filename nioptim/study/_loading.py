"""Opens a study file from Python."""

import os
from pathlib import Path

from .._optimizer import Optimizer
from .._public import public
from ..programs._command import Command
from ._study import Study


@public
def load_study(path: str | os.PathLike[str]) -> tuple[Optimizer, Command | None]:
    """Read a study file, to run it or to look at its results from Python.

    ``optimizer.fit(command)`` starts or continues the same stored run as ``nioptim run``.

    Parameters
    ----------
    path : path
        The study's ``.toml`` file.

    Returns
    -------
    optimizer : Optimizer
        With the study's space, goals and storage, and its ``workers`` as ``n_jobs``. With a
        ``[cluster]`` that is left unset, since only ``nioptim run`` submits jobs: `fit` works on
        this machine, or on the executor that it is given.
    command : Command or None
        None if the study names no program in ``[command]``.
    """
    study = Study(Path(path).expanduser())
    optimizer = study.optimizer().set_params(n_jobs=None if study.cluster else study.workers)
    return optimizer, study.command() if study.has_command else None
