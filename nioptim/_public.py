"""Marks what users may name."""

from collections.abc import Callable
from typing import TypeVar

Named = TypeVar("Named")


def public_in(module: str) -> Callable[[Named], Named]:
    """Make pickles name a class or function by its public address, so that its file can move."""

    def mark(item: Named) -> Named:
        item.__module__ = module
        return item

    return mark


public = public_in("nioptim")
