"""Marks what users may name."""

from collections.abc import Callable
from typing import Any, TypeVar

Named = TypeVar("Named")


class _Address(str):
    """Reads as a public module's name, but as a key of ``sys.modules`` it finds the private one.

    Pickle writes the text of a class's ``__module__``, and `inspect` looks its file up by it.
    """

    home: str

    def __hash__(self) -> int:
        return hash(self.home)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.home)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def public_in(module: str) -> Callable[[Named], Named]:
    """Make pickles name a class or function by its public address, so that its file can move."""

    def mark(item: Any) -> Any:
        if not isinstance(item, type):  # a function's code knows its file
            item.__module__ = module
            return item
        address, line = _Address(module), vars(item).get("__firstlineno__")
        address.home, item.__module__ = item.__module__, address
        if line is not None:  # Python 3.13 forgets it when the module changes
            item.__firstlineno__ = line  # type: ignore[attr-defined]
        return item

    return mark


public = public_in("nioptim")
