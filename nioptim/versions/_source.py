"""Fingerprints a Python objective by its source, so that a run notices when it is another one.

The fingerprint has the code of the objective and of the user's functions that it names, the
constant numbers that those name, and the plain arguments that are bound to them. It never has an
object's state, or anything else that could differ when the same script is simply run again.
"""

import ast
import copy
import gc
import inspect
import linecache
import os
import pickle
import random
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ._fingerprint import OBJECTIVE, Fingerprint, Part, code_digest, digest

_OURS = os.path.dirname(os.path.dirname(__file__))
_INSTALLED = re.compile(
    rf"{re.escape(_OURS + os.sep)}|{re.escape(sysconfig.get_path('stdlib'))}|<frozen|.*-packages\b"
)
# What a clock, the machine or a scheduler gives is a number, but no constant.
_VOLATILE = re.compile(
    r"(\b(time|monotonic|perf_counter|process_time)(_ns)?|timestamp|cpu_count|getpid|Get_\w+)\(\)"
    r"|sched_getaffinity|'(SLURM|PBS|SGE|LSB|OMP)_"
)
_MUTATORS = re.compile("append|extend|insert|pop|remove|clear|update|setdefault|add|fill|sort")
_LOGGING = re.compile(r"print|\w*log\w*\.(debug|info|warning)", re.IGNORECASE)
_MOST_HELD = 10_000  # objects that are searched for a random generator
_LONGEST = 60  # characters of a value that is kept as text


class Source(NamedTuple):
    """What a function's source says."""

    digest: str = ""  # empty if the source cannot be found
    names: tuple[tuple[str, ...], ...] = ()  # each name that it reads, split at its dots
    rebound: frozenset[str] = frozenset()  # its file's names that are no constants
    mutated: frozenset[str] = frozenset()  # and those whose contents its file changes
    outputs: Mapping[str, str] = {}  # if it ends by returning a dict, a digest for each key


class Reach:
    """All that an objective reaches by name: as `parts` by label, or else as `objects`."""

    def __init__(self, things: Mapping[str, Any], methods: Any = ("__call__",)) -> None:
        self.parts: dict[str, Part] = {}
        self.objects: list[Any] = []  # whose state is not looked at
        self._seen: set[int] = set()
        self._classes: dict[type, None] = {}
        self._attributes = {"__init__", *methods}  # a method counts only if something names it
        for label, thing in things.items():
            self._visit(label, thing, Source(), is_bound=True)
        while members := [*self._new_members()]:
            for label, member in members:
                self._visit(label, member, Source())

    def fingerprint(self) -> Fingerprint:
        return Fingerprint(parts=self.parts)

    def _new_members(self) -> Iterator[tuple[str, Any]]:
        for cls in [*self._classes]:
            for name in sorted(self._attributes & vars(cls).keys()):
                member = vars(cls)[name]
                member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                if isinstance(member, FunctionType) and id(member) not in self._seen:
                    yield f"{cls.__name__}.{name}", member

    def _note(self, label: str, text: str) -> None:
        while self.parts.setdefault(label, text) != text:  # two files use one name
            label += "'"

    def _visit(self, label: str, thing: Any, where: Source, is_bound: bool = False) -> None:
        """Take in something that is called `label` in the source `where`."""
        name = label.rpartition(" ")[2].rpartition(".")[2]
        if name in where.rebound or isinstance(thing, ModuleType):
            return
        if (text := _plain(thing, is_bound, name not in where.mutated)) is not None:
            return self._note(label, text if len(text) <= _LONGEST else digest(text))
        if isinstance(thing, FunctionType):
            return self._visit_function(label, thing, (), {})
        if isinstance(thing, partial):
            if isinstance(thing.func, FunctionType):
                return self._visit_function(label, thing.func, thing.args, thing.keywords)
            for key, value in [*enumerate(thing.args), *thing.keywords.items()]:
                self._visit(f"the argument {key}", value, where, is_bound=True)
            return self._visit(label, thing.func, where)
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        owner = thing.__self__ if isinstance(thing, MethodType) else thing
        cls = owner if isinstance(owner, type) else type(owner)
        self._classes |= dict.fromkeys(filter(_is_users_class, cls.__mro__))
        if isinstance(thing, MethodType) or not hasattr(cls, "_identity"):
            self.objects.append(owner)
        if isinstance(thing, MethodType):
            self._visit(label, thing.__func__, where)
        elif hasattr(cls, "_identity") and thing is not cls:  # one of ours, which says what it is
            for key, part in thing._identity().items():
                self._visit(key or label, part, Source(), is_bound=True)
        elif (inner := inspect.getattr_static(thing, "__wrapped__", None)) is not None:
            self._visit(label, inner, where)
        elif callable(thing):
            self._note(label, _public_name(thing if hasattr(thing, "__name__") else cls))

    def _visit_function(self, label: str, function: Any, args: Any, keywords: Any) -> None:
        code, is_new = function.__code__, id(function) not in self._seen
        self._seen.add(id(function))
        is_installed = _INSTALLED.match(code.co_filename)
        source = Source() if is_installed else _source(code, code.co_filename)
        if is_installed and hasattr(function, "__wrapped__"):
            return self._visit(label, partial(function.__wrapped__, *args, **keywords), source)
        if is_installed:
            self._note(label, _public_name(function))
        elif label == OBJECTIVE and source.outputs:  # so that one more output is no change
            self.parts[label] = "a function that returns a dict"
            self.parts |= {f"the code for {key}": each for key, each in source.outputs.items()}
        elif source.digest:
            self._note(label, source.digest)
        else:  # bytecode is comparable only within one version of Python
            self._note(f"{label} ({sys.implementation.cache_tag})", digest(_bytecode(code)))
        parameters = code.co_varnames[: code.co_argcount]
        bound = dict(zip(parameters[::-1], (function.__defaults__ or ())[::-1]))
        bound = {} if is_installed else bound | (function.__kwdefaults__ or {})
        bound |= dict(zip([*parameters, *range(len(args))], args)) | keywords
        for name, value in bound.items() if is_new or args or keywords else ():
            if value is not ...:  # which stands for the point
                self._visit(f"the argument {name}", value, source, is_bound=True)
        scope = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # it is yet to be assigned
                scope[name] = cell.cell_contents
        for first, *rest in source.names if is_new else ():
            self._attributes.update(rest)
            if first in scope or (first in function.__globals__ and first not in code.co_varnames):
                thing = scope[first] if first in scope else function.__globals__[first]
                while rest and _is_users_namespace(thing) and rest[0] in vars(thing):
                    self._visit(first, thing, source)
                    thing, first = vars(thing)[rest[0]], f"{first}.{rest.pop(0)}"
                self._visit(first, thing, source)


def _is_users_class(cls: type) -> bool:
    functions = (m for m in vars(cls).values() if isinstance(m, FunctionType))
    return any(not _INSTALLED.match(m.__code__.co_filename) for m in functions)


def _is_users_namespace(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__) if isinstance(thing, type) else thing
    if not isinstance(module, ModuleType):
        return isinstance(thing, type)
    path = vars(module).get("__file__")
    return module.__name__ == "__main__" or bool(path and not _INSTALLED.match(path))


def _public_name(thing: Any) -> str:
    """Return a name that holds when a library moves its private files."""
    return str(thing.__name__).lstrip("_")


def _plain(value: Any, with_text: bool, with_contents: bool) -> str | None:
    """Return numbers, or plain data that holds some, as text; None for anything else.

    Numbers are rounded, since another machine may compute their last bits differently. Text counts
    only in an argument, and not if it is a path, since folders move.
    """
    if isinstance(value, Number | np.bool_):
        return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)
    if isinstance(value, str | None):
        return repr(value) if with_text and not re.search(r"[/\\]", value or "") else None
    if not (with_contents or isinstance(value, tuple)):
        return None
    if type(value).__name__ in ("ndarray", "Series", "DataFrame"):
        return array_digest(array) if (array := np.asarray(value)).dtype.kind in "biufc" else None
    if not isinstance(value, dict | list | tuple):
        return None
    with suppress(RecursionError):
        items = value.items() if isinstance(value, dict) else (("", item) for item in value)
        texts = [(key, _plain(item, with_text, with_contents)) for key, item in items]
        shown = [f"{key}: " * (key != "") + text for key, text in texts if text is not None]
        return (
            f"[{', '.join(sorted(shown) if isinstance(value, dict) else shown)}]" if shown else None
        )
    return None


def array_digest(array: np.ndarray) -> str:
    """Return a digest of numbers that their type, layout and last bits do not change."""
    numbers = (
        array.astype(complex).ravel().view(float)
        if array.dtype.kind == "c"
        else array.astype(float)
    )
    sizes = np.abs(np.nan_to_num(numbers, posinf=0, neginf=0))
    fractions, powers = np.frexp(np.where(sizes < 1e-14 * sizes.max(initial=0), 0, numbers))
    rounded = np.ldexp(fractions.astype(np.float32).astype(float), powers) + 0.0
    return digest(
        repr(array.shape).encode() + np.where(np.isnan(rounded), np.nan, rounded).tobytes()
    )


def _bytecode(code: Any) -> str:
    if not isinstance(code, CodeType):
        return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)
    return repr([code.co_code, code.co_names, *map(_bytecode, code.co_consts)])


@lru_cache(1024)
def _source(code: CodeType, filename: str) -> Source:
    linecache.checkcache(filename)
    text = "" if filename == "<string>" else "".join(linecache.getlines(filename))
    functions, rebound, mutated = _file(text)
    # Of the lambdas on one line, this is the innermost whose body spans all of its instructions.
    places = [
        ((a, c), (b, d)) for a, b, c, d in code.co_positions() if a and b and c is not None and d
    ]
    for node in functions.get((code.co_name, code.co_firstlineno), [])[::-1]:
        body = node.body if isinstance(node, ast.Lambda) else None
        span: Any = body and (
            (body.lineno, body.col_offset),
            (body.end_lineno, body.end_col_offset),
        )
        if span is None or all(span[0] <= start and end <= span[1] for start, end in places):
            tree = _Quiet().visit(copy.deepcopy(node))
            if isinstance(tree, ast.FunctionDef):  # a decorator's own code is reached by itself
                tree.name, tree.decorator_list = "", []
            names = tuple(sorted(_names(tree)))
            return Source(code_digest(tree), names, rebound, mutated, _by_output(tree))
    return Source()


def _by_output(function: Any) -> dict[str, str]:
    """Return, by key of the dict that a function ends by returning, a digest of what gives it.

    That is all of the function but its other keys, and the assignments that only they use.
    """
    *steps, last = function.body if isinstance(function.body, list) else [ast.Return(function.body)]
    result = last.value if isinstance(last, ast.Return) else None
    if not (isinstance(result, ast.Dict) and all(isinstance(k, ast.Constant) for k in result.keys)):
        return {}
    found, in_any = {}, _needed_by(result, steps)
    for key, value in zip(result.keys, result.values):
        own = _needed_by(value, steps)
        # A step that no key uses must be there for its side effect.
        kept = [
            function.args,
            value,
            *(step for step in steps if step in own or step not in in_any),
        ]
        found[ast.unparse(key or value)] = code_digest(kept)
    return found


def _needed_by(value: ast.AST, steps: list[ast.stmt]) -> list[ast.AST]:
    """Return an expression, the plain assignments that it rests on, and all other steps."""
    needed = [value]
    for step in steps[::-1]:
        target = step.targets[0] if isinstance(step, ast.Assign) and not step.targets[1:] else None
        used = {names[0] for each in needed for names in _names(each)}
        needed += [step] * (not isinstance(target, ast.Name) or target.id in used)
    return needed


class _Quiet(ast.NodeTransformer):
    """Takes out what only prints or logs, so that a progress message is no part of a model."""

    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        call = node.value
        is_message = isinstance(call, ast.Call) and _LOGGING.fullmatch(ast.unparse(call.func))
        return None if is_message and not re.search(r"file=(?!sys\.)", ast.unparse(call)) else node


def _names(tree: ast.AST) -> set[tuple[str, ...]]:
    """Return each name that is read, with the attributes that follow it."""
    found = set()
    for node in ast.walk(tree):
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        if isinstance(node, ast.Name) or attributes:
            found.add((getattr(node, "id", ""), *attributes))
    return found


@lru_cache(16)
def _file(text: str) -> tuple[dict[tuple[str, int], list[Any]], frozenset[str], frozenset[str]]:
    """Return a file's functions by name and first line, and its `rebound` and `mutated` names."""
    functions: dict[tuple[str, int], list[Any]] = {}
    rebound, mutated = set[str](), set[str]()
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(text)):
            match node:
                case ast.Lambda() | ast.FunctionDef():
                    first = [*getattr(node, "decorator_list", ()), node][0].lineno
                    functions.setdefault((getattr(node, "name", "<lambda>"), first), []).append(
                        node
                    )
                case ast.Global(names) | ast.Nonlocal(names):
                    rebound.update(names)
                case ast.Assign([ast.Name(name)], value):
                    is_derived = not rebound.isdisjoint(names[0] for names in _names(value))
                    if _VOLATILE.search(ast.unparse(value)) or (is_derived and not node.col_offset):
                        rebound.add(name)
                case (
                    ast.Subscript(value, _, ast.Store() | ast.Del())
                    | ast.AugAssign(value)
                    | ast.keyword("out", value)
                ):
                    mutated.update(names[-1] for names in _names(value))
                case ast.Attribute(value, method) if _MUTATORS.fullmatch(method):
                    mutated.update(names[-1] for names in _names(value))
    return functions, frozenset(rebound), frozenset(mutated)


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
            codes = [
                thing.__code__,
                *(c for c in thing.__code__.co_consts if hasattr(c, "co_names")),
            ]
            waiting += [thing.__globals__.get(name) for code in codes for name in code.co_names]
            waiting += [thing.__closure__, thing.__defaults__, thing.__kwdefaults__]  # type: ignore[list-item]
        elif len(waiting) < _MOST_HELD:
            waiting += gc.get_referents(thing)[:_MOST_HELD]
    return found
