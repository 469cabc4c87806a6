"""Sends an objective's exception back from a worker, with its class and its traceback."""

import pickle
import traceback
from collections.abc import Iterator
from contextlib import suppress
from typing import Any


class PortableError:
    """A wrapper that unpickles as the exception, even if that cannot be pickled itself."""

    def __init__(self, error: BaseException) -> None:
        cls, trace = type(error), "".join(traceback.format_exception(error))
        state = {name: _dumps(value) for name, value in vars(error).items()}
        kind = cls.__module__, cls.__name__, id(cls)
        self._contents = _dumps(error), kind, _dumps(error.args), state, str(error), trace

    def __reduce__(self) -> tuple[Any, ...]:
        return _unwrap, self._contents


def _dumps(value: Any) -> bytes:
    with suppress(Exception):
        return pickle.dumps(value)
    return b""


def _loads(data: bytes) -> Any:
    with suppress(Exception):
        return pickle.loads(data)
    return None


def _unwrap(
    whole: bytes,
    kind: tuple[str, str, int],
    args: bytes,
    state: dict[str, bytes],
    text: str,
    trace: str,
) -> BaseException:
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
    return error


def _subclasses(cls: type[BaseException]) -> Iterator[type[BaseException]]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
