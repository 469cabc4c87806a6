"""What passes between the user and a run: trials out, outcomes in."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from .._public import public


@public
@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate. Trials are equal when their ids are.

    Attributes
    ----------
    id : int
        Names the trial in `Optimizer.tell`.
    x : ndarray or dict
        The point: a float array for a box, and a dict for a dict of variables.
    """

    id: int
    x: Any
    _absent: tuple[str, ...] = field(default=(), repr=False)  # conditional variables not in x

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)


@public
@dataclass(frozen=True)
class Outcome:
    """A value together with its simulated constraints.

    Parameters
    ----------
    value : float, mapping or None
        The objective's value, or named outputs. None, NaN or infinity marks a failure. For a batch
        of n points, an array of n values, or a mapping of such arrays.
    constraints : sequence of float, default=()
        Each is met when it is ``<= 0``. For a batch, an (n, m) array.
    note : str, default=""
        Text to keep with the trial, such as the reason for a failure.
    """

    value: Any
    constraints: Any = ()
    note: str = ""

    # A `Command` or a search leaves here, as fields, what the note says in words.
    _remarks: ClassVar[Any] = None
