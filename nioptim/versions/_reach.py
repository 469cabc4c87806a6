"""Fingerprints a Python objective, so that a run notices when it is another one.

The fingerprint has the code of the objective and of the user's functions that it names, and the
plain values that those name or are bound to. It never has an object's state, or anything else that
could differ when the same script is simply run again.
"""

import gc
import inspect
import pickle
import platform
import random
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ._files import of_modules, of_named_scripts
from ._fingerprint import OBJECTIVE, STATE, Fingerprint, Part, digest
from ._source import Path, Source, bytecode, globals_of, is_installed, is_users_module, source_of

# The names of settings that say how something is run, and not what it gives.
_HARMLESS = re.compile(
    r"verbose|debug|quiet|device|pid|(n|num|max)_?(jobs|cores|threads|workers|procs|cpus?)|cpus"
    r"|\w*(api_?key|token|secret|password)",
    re.IGNORECASE,
)
_FULL_PATH = re.compile(r"[/\\~]\S|\w:[/\\]")
_STAMP = re.compile(r"(\d\D*+){6}|[0-9a-f]{8}")  # a date, or a drawn name
# Methods that count without being named, unless a dataclass has made them.
_SPECIAL = re.compile(r"__(init|post_init|call|getitem|getattr|iter|enter|[ri]?(add|sub|mul))__")
_WRAPPED = ("__wrapped__", "__func__", "fget", "func", "pyfunc")  # where wrappers hold a function
_MOST_HELD = 10_000  # objects that are searched for functions, or for a random generator
_MOST_NUMBERS = 100_000  # of a larger array, an even sample counts, and their squares' sum
_LONGEST = 60  # characters of a value that is kept as text


class Reach:
    """All that an objective reaches by name: as `parts` by label, or else as `objects`."""

    def __init__(self, things: Mapping[str, Any], methods: Collection[str] = ()) -> None:
        self._sought = things, methods
        self.parts: dict[str, Part] = {}
        self.values: set[str] = set()  # the labels of the parts that are data, and not code
        self.objects: list[Any] = []  # whose state is not looked at
        self._seen: dict[Any, Any] = {}  # which keeps each alive, so that its id stays its own
        self._classes: dict[type, None] = {}
        self._attributes = {*methods}  # a class's member counts only if something names it
        for label, thing in things.items():
            self._visit(label, thing)
        while members := [*self._new_members()]:
            for label, member in members:
                self._visit(label, member)

    def fingerprint(self) -> Fingerprint:
        return Fingerprint(parts=self.parts)

    def state(self) -> Fingerprint:
        """Look again, and mark the values that have changed, such as counters, as no constants."""
        now = Reach(*self._sought) if self.values else self
        labels = sorted(self.values | now.values)
        changed = (label for label in labels if self.parts.get(label) != now.parts.get(label))
        return Fingerprint(parts=dict.fromkeys(changed, STATE))

    def _is_new(self, key: Any, thing: Any = None) -> bool:
        is_new, self._seen[key] = key not in self._seen, thing
        return is_new

    def _new_members(self) -> Iterator[tuple[str, Any]]:
        for cls in [*self._classes]:
            # An inherited member goes by this class's name, so that to override it is a change.
            bases = filter(_is_users, cls.__mro__[::-1])
            for name, member in sorted({n: m for c in bases for n, m in vars(c).items()}.items()):
                file = member.__code__.co_filename if isinstance(member, FunctionType) else ""
                is_used = (
                    file != "<string>" if _SPECIAL.fullmatch(name) else name in self._attributes
                )
                if is_used and self._is_new((cls, name)):
                    yield f"{cls.__name__}.{name}", member

    def _note(self, label: str, part: Part) -> str:
        while self.parts.setdefault(label, part) != part:  # two files use one name
            label += "'"
        return label

    def _follow(self, label: str, thing: Any, path: Path, where: Source) -> None:
        """Take in what a path leads to through the user's modules, classes and dicts."""
        names, rest = [label], [*path]
        while rest:
            if isinstance(thing, dict) and rest[0] == "get" and rest[1:]:
                del rest[0]
                inside = {rest[0]: thing.get(rest[0])}
            elif isinstance(thing, dict):
                inside = thing
            elif _is_users(thing):
                self._visit(".".join(names), thing)
                inside = dict(vars(thing))
            else:
                break
            if rest[0] not in inside:
                break
            names.append(rest.pop(0))
            thing = inside[names[-1]]
        if where.volatile.isdisjoint(names) or isinstance(thing, np.ndarray) or callable(thing):
            spelt = [where.spelt[name] for name in names if name in where.spelt]
            self._visit(".".join(names), thing, set[str]().union(*spelt) if spelt else None)

    def _visit(self, label: str, thing: Any, spelt: Collection[str] | None = None) -> None:
        """Take in something. If its assignments are known, only text that they have `spelt`."""
        if isinstance(thing, ModuleType) or _is_harmless(re.split(r"[ .]", label)[-1], thing):
            return
        if (text := _plain(thing, spelt)) is not None:
            is_shown = len(text) <= _LONGEST and not re.search("['\"]", text)  # it may be a secret
            self.values.add(self._note(label, text if is_shown else digest(text)))
        if isinstance(thing, dict | list | tuple):
            if len(thing) <= _MOST_HELD and self._is_new(id(thing), thing):
                for key, item in _items(thing):
                    if callable(item):
                        self._visit(f"{label}.{key}", item)
        elif isinstance(thing, FunctionType):
            self._visit_function(label, thing, (), {})
        elif isinstance(thing, partial) and isinstance(thing.func, FunctionType):
            self._visit_function(label, thing.func, thing.args, thing.keywords)
        elif text is None and not isinstance(thing, str) and self._is_new(id(thing), thing):
            self._visit_object(label, thing)

    def _visit_object(self, label: str, thing: Any) -> None:
        owner = thing.__self__ if isinstance(thing, MethodType) else thing
        cls = owner if isinstance(owner, type) else type(owner)
        self._classes |= dict.fromkeys(filter(_is_users, cls.__mro__))
        if isinstance(thing, MethodType) or not hasattr(cls, "_identity"):
            self.objects.append(owner)
        if isinstance(thing, partial):
            for key, value in [*enumerate(thing.args), *thing.keywords.items()]:
                self._visit(f"the argument {key}", value)
        is_instance = not isinstance(thing, type | MethodType)
        if is_instance and hasattr(cls, "_identity"):  # one of ours, which says what it is
            for key, part in thing._identity().items():
                self._visit(key or label, part)
        elif is_instance and hasattr(cls, "_serving"):  # a command
            for kind in thing._fingerprint():
                self.parts |= {f"{key} of {label}": part for key, part in kind.items()}
        elif (inner := _unwrapped(thing)) is not None:
            self._visit(label, inner)
        elif callable(thing) or cls in self._classes:
            self._note(label, _public_name(thing if hasattr(thing, "__name__") else cls))

    def _visit_function(self, label: str, function: Any, args: Any, keywords: Any) -> None:
        code, is_new = function.__code__, self._is_new(id(function), function)
        if is_installed(code.co_filename):
            if hasattr(function, "__wrapped__"):
                return self._visit(label, partial(function.__wrapped__, *args, **keywords))
            source, scope = Source(), {}
            self._note(label, _public_name(function))
        else:
            source, scope = source_of(code, code.co_filename), _scope(function)
            self._note_code(label, source, code)
        for name, value in _bound(function, args, keywords) if is_new or args or keywords else ():
            is_named = source.digest and name in code.co_varnames
            paths = [path[1:] for path in source.paths if path[0] == name] if is_named else [()]
            for path in paths if value is not ... else ():  # which stands for the point
                self._follow(f"the argument {name}", value, path, Source())
        for first, *rest in source.paths if is_new else ():
            self._attributes.update(rest)
            if first in scope:
                self._follow(first, scope[first], (*rest,), source)

    def _note_code(self, label: str, source: Source, code: CodeType) -> None:
        compiled = bytecode(code)
        if label == OBJECTIVE and source.outputs:  # so that one more output is no change
            self.parts[label] = ["a function that returns a dict", compiled]
            self.parts |= {f"the code for {key}": each for key, each in source.outputs.items()}
        elif source.digest or source.is_stale:
            self._note(label, [*filter(None, [source.digest]), compiled])
        else:
            self._note(f"{label} (Python {platform.python_version()})", compiled)
        self.parts |= of_modules(source.imports)
        self.parts |= (scripts := of_named_scripts(source.texts, code.co_filename))
        self.values.update(scripts)  # since it may write them itself


def _bound(function: Any, args: Any, keywords: Any) -> Iterable[tuple[str, Any]]:
    """Return the arguments by their names, with the defaults of a function of the user's."""
    with suppress(TypeError):  # the call is going to raise it
        bound = inspect.signature(function, follow_wrapped=False).bind_partial(*args, **keywords)
        if not is_installed(function.__code__.co_filename):
            bound.apply_defaults()
        return bound.arguments.items()
    return ()


def _scope(function: Any) -> dict[str, Any]:
    """Return what a function can read of its closure and its module."""
    known, code = function.__globals__, function.__code__
    scope = {name: known[name] for name in globals_of(code) if name in known}
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # it is yet to be assigned
            scope[name] = cell.cell_contents
    return scope


def _unwrapped(thing: Any) -> Any:
    held = (name for name in _WRAPPED if inspect.getattr_static(thing, name, None) is not None)
    is_wrapper = not (isinstance(thing, type) or _is_users(type(thing)))
    return next((getattr(thing, n) for n in held if is_wrapper or n == "__wrapped__"), None)


def _is_users(thing: Any) -> bool:
    """Tell whether something is a class or a module, and was not installed."""
    module = sys.modules.get(thing.__module__) if isinstance(thing, type) else thing
    return is_users_module(module) if isinstance(module, ModuleType) else isinstance(thing, type)


def _public_name(thing: Any) -> str:
    """Return a name that holds when a library moves its private files."""
    return str(thing.__name__).lstrip("_")


def _plain(value: Any, spelt: Collection[str] | None) -> str | None:
    """Return plain data as text, less whatever else it holds; None for anything else.

    Numbers are rounded, since another machine may compute their last bits differently.
    """
    if isinstance(value, Number | np.bool_ | Enum | range | None):
        return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)
    if isinstance(value, str):
        is_steady = not _STAMP.search(value) if spelt is None else value in spelt
        return repr(value) if is_steady and not _FULL_PATH.match(value) else None
    kind = type(value).__module__.partition(".")[0], type(value).__name__
    if kind == ("pandas", "DataFrame"):
        value = [column for _, column in value.items()]
    elif kind[0] == "scipy" and hasattr(value, "tocsr"):
        value = value.tocsr().data
    if isinstance(value, np.ndarray) or kind == ("pandas", "Series"):
        if (array := np.asarray(value)).dtype.kind not in "biufc":
            return None
        if step := array.size // _MOST_NUMBERS:
            flat = array.flat[::step] if isinstance(value, np.memmap) else array.ravel("K")
            array = np.append(array.flat[::step], np.einsum("i,i", flat, flat, dtype=complex))
        return array_digest(array)
    if not isinstance(value, dict | list | tuple | set | frozenset):
        return None
    items, is_keyed = _items(value), isinstance(value, dict)
    if is_keyed and any(re.search(r"\d\.\d", str(key)) for key, _ in items):
        return None  # it is a cache of results, by point
    with suppress(RecursionError):
        texts = [(key, _plain(item, spelt)) for key, item in items if not _is_harmless(key, item)]
        shown = [f"{key}: " * is_keyed + text for key, text in texts if text is not None]
        return f"[{', '.join(shown if isinstance(value, list | tuple) else sorted(shown))}]"
    return None


def _items(held: Any) -> list[tuple[Any, Any]]:
    """Return a collection's keys or places with its items, at once: a thread may be changing it."""
    return [*(held.copy().items() if isinstance(held, dict) else enumerate([*held]))]


def _is_harmless(name: Any, value: Any) -> bool:
    return (
        isinstance(name, str)
        and isinstance(value, int | str | None)
        and bool(_HARMLESS.fullmatch(name))
    )


def array_digest(array: np.ndarray) -> str:
    """Return a digest of numbers that their type, layout and last bits do not change."""
    is_complex = array.dtype.kind == "c"
    numbers = array.astype(complex).ravel().view(float) if is_complex else array.astype(float)
    sizes = np.abs(np.nan_to_num(numbers, posinf=0, neginf=0))
    is_zero = sizes < 1e-14 * min(sizes.max(initial=0), 1)  # as sin(pi) is
    fractions, powers = np.frexp(np.where(is_zero & np.isfinite(numbers), 0, numbers))
    rounded = np.ldexp(fractions.astype(np.float32).astype(float), powers) + 0.0
    return digest(
        repr(array.shape).encode() + np.where(np.isnan(rounded), np.nan, rounded).tobytes()
    )


def reach_of(objective: Any) -> Reach:
    return Reach({OBJECTIVE: objective})


def held_generators(objective: Any) -> dict[bytes, Any]:
    """Return the random generators that an objective holds or names, by their states."""
    found, seen, waiting = {}, set[int](), [objective]
    for thing in waiting:
        if id(thing) in seen or isinstance(thing, type | ModuleType | random.SystemRandom):
            continue
        seen.add(id(thing))
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            found[pickle.dumps(thing)] = thing
        elif isinstance(thing, FunctionType):
            waiting += [*_scope(thing).values(), thing.__defaults__, thing.__kwdefaults__]
        elif len(waiting) < _MOST_HELD:
            waiting += gc.get_referents(thing)[:_MOST_HELD]
    return found
