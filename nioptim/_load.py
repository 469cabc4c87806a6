"""Opens a stored run without its constructor call."""

import os
from typing import Any

from ._optimizer import Optimizer
from ._public import public
from .algorithms._registry import OPTIMIZERS
from .algorithms._screened import Screened
from .run._opening import Absent, read_header, stored_settings
from .run._question import stored_question
from .space._description import restore_space
from .space._literals import from_literal


@public
def load(path: str | os.PathLike[str], **params: Any) -> Optimizer:
    """Open a stored run, to read it or to go on with it. No code in the file is ever run.

    A run of an algorithm that is not in ``OPTIMIZERS`` can be read and told, but not continued.
    Choices that are not plain data come back as labels.

    Parameters
    ----------
    path : path
        The file that was given as ``storage``.
    **params : dict
        Parameters to set, such as a larger ``max_evals``, ``n_jobs``, or the run's cheap
        ``constraints``, which no file can hold.

    Returns
    -------
    optimizer : Optimizer
        The optimiser, with its run open.
    """
    file, identity, options = read_header(path)
    with file.reading_settings():
        optimizer = _rebuild(identity["algorithm"]).set_params(
            storage=file.path,
            **stored_question(identity).goal.arguments(),
            **stored_settings(identity, options),
        )
        space = restore_space(identity["space"])
    optimizer.set_params(**params)._current()
    if "population_size" not in params and not optimizer._fixes_size():
        optimizer.population_size = None
    if optimizer.space is None and not identity["facts"]:
        optimizer.space = space
    return optimizer


def _rebuild(description: dict[str, Any]) -> Optimizer:
    """Return the optimiser that a stored description names, or a stand-in if it is unknown."""
    cls = {**OPTIMIZERS, "screened": Screened}.get(description["name"].lower())
    if cls is None or cls.__name__ != description["name"]:
        return _Unknown(description=description)
    parameters = {
        name: _rebuild(value)
        if isinstance(value, dict) and "name" in value
        else from_literal(value)
        for name, value in description["parameters"].items()
    }
    return cls(**parameters)


class _Unknown(Absent, Optimizer):
    """The optimiser of a run whose algorithm this process has no class for."""

    description: Any = None

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return load, (self.storage,), self.__getstate__()
