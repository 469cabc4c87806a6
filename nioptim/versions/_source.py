"""Reads a function's source: a digest of its code, and the names that its result may rest on."""

import ast
import copy
import dis
import linecache
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from ._fingerprint import code_digest, digest

_OURS = os.path.dirname(os.path.dirname(__file__))
is_installed = re.compile(
    rf"{re.escape(_OURS + os.sep)}|{re.escape(sysconfig.get_path('stdlib'))}|<frozen"
    r"|.*\b(site|dist)-packages\b"
).match
_CLOCK = r"\b((time|monotonic|perf_counter|process_time)(_ns)?|\w*timer|timestamp|now|today)\(\)"
# What a clock, the machine, a scheduler or a drawn seed gives is no constant.
_VOLATILE = re.compile(
    rf"{_CLOCK}|(cpu_count|getpid|Get_\w+)\(|sched_getaffinity|'(SLURM|PBS|SGE|LSB|OMP)_"
    r"|randint|randrange|randbits|urandom|\.entropy"
)
_LOGGING = re.compile(
    r"print|(tqdm\.)+write|\w*log\w*\.(debug|info|warning|error|write)", re.IGNORECASE
)

Path = tuple[str, ...]  # a name, and the attributes and keys that follow it


class Source(NamedTuple):
    """What a function's source says."""

    digest: str = ""  # empty if the source cannot be found, or is no longer what runs
    is_stale: bool = False  # whether its file has been edited since it was imported
    paths: tuple[Path, ...] = ()  # all that it reads
    imports: tuple[str, ...] = ()  # the modules that it imports itself
    texts: str = ""  # all that it spells out, which may name scripts that it runs
    outputs: Mapping[str, str] = {}  # if it ends by returning a dict, a digest for each key
    # These two are of the names that its file, or a module that this imports, assigns.
    volatile: frozenset[str] = frozenset()  # those that differ each time that it is run
    spelt: Mapping[str, set[str]] = {}  # by name, the texts that its assignments spell out


@lru_cache(1024)
def source_of(code: CodeType, filename: str) -> Source:
    tree, compiled = _parsed(_text(filename))
    # A notebook compiles its cells in a way of its own, and never edits one in place.
    is_stale = os.path.isfile(filename) and bytecode(code) not in compiled
    nodes = (n for n in ast.walk(tree) if not is_stale and _is_source(n, code))
    if (node := [None, *nodes][-1]) is None:  # of the lambdas on one line, the innermost
        names = sorted({*globals_of(code), *code.co_freevars, *code.co_varnames})
        # Nothing shows which of its numbers come from a clock.
        paths, unsure = tuple((name,) for name in names), frozenset(names)
        return Source(is_stale=os.path.isfile(filename), paths=paths, volatile=unsure)
    own = _Quiet().visit(copy.deepcopy(node))
    if isinstance(own, ast.FunctionDef):  # a decorator's own code is reached by itself
        own.name, own.decorator_list = "", []
    volatile, spelt = set[str](), dict[str, set[str]]()
    for name, value in _assignments(tree, code.co_firstlineno):
        if _VOLATILE.search(ast.unparse(value)) or any(volatile & {*p} for p in _paths(value)):
            volatile.add(name)
        spelt.setdefault(name, set()).update(texts_in(value))
    named = tuple(sorted({*_paths(own)})), tuple(imported(own)), " ".join(texts_in(own))
    return Source(code_digest(own), False, *named, _by_output(own), frozenset(volatile), spelt)


def _text(filename: str) -> str:
    linecache.checkcache(filename)
    return "" if filename == "<string>" else "".join(linecache.getlines(filename))


@lru_cache(64)
def _parsed(text: str) -> tuple[ast.AST, set[str]]:
    """Return a file's tree, and the `bytecode` of each function in it."""
    with suppress(SyntaxError, ValueError, RecursionError):
        tree = ast.parse(text)
        flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        return tree, set(map(bytecode, _nested(compile(tree, "", "exec", flags, True))))
    return ast.Module([], []), set()


def _nested(code: CodeType) -> list[CodeType]:
    return [code, *(each for c in code.co_consts if isinstance(c, CodeType) for each in _nested(c))]


@lru_cache(1024)
def globals_of(code: CodeType) -> set[str]:
    steps = (step for each in _nested(code) for step in dis.get_instructions(each))
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def bytecode(code: Any) -> str:
    """Return a digest of compiled code, which is comparable only within one version of Python."""
    if not isinstance(code, CodeType):
        return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)
    return digest(repr([code.co_code, code.co_names, *map(bytecode, code.co_consts)]))


def _is_source(node: Any, code: CodeType) -> bool:
    """Tell whether a node is where a function was defined, or is a lambda around that."""
    if not isinstance(node, ast.Lambda | ast.FunctionDef):
        return False
    first = [*getattr(node, "decorator_list", ()), node][0].lineno
    if (getattr(node, "name", "<lambda>"), first) != (code.co_name, code.co_firstlineno):
        return False
    body: Any = node.body
    return isinstance(body, list) or all(
        (body.lineno, body.col_offset) <= (a, c)
        and (b, d) <= (body.end_lineno, body.end_col_offset)
        for a, b, c, d in code.co_positions()
        if a and b and c is not None and d
    )


def _assignments(node: Any, line: int) -> Iterator[tuple[str, ast.expr]]:
    """Yield the names and values that a function on this line can see being assigned."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom) and line:
            for module in (sys.modules.get(name) for name in imported(child)):
                if isinstance(module, ModuleType) and is_users_module(module):
                    yield from _assignments(
                        _parsed(_text(vars(module).get("__file__") or ""))[0], 0
                    )
        elif isinstance(child, ast.Assign | ast.AnnAssign) and child.value:
            for target in child.targets if isinstance(child, ast.Assign) else [child.target]:
                yield from ((path[-1], child.value) for path in _paths(target))
        elif (
            not isinstance(child, ast.FunctionDef)
            or child.lineno < line <= (child.end_lineno or 0)
            or any(isinstance(step, ast.Global) for step in child.body)
        ):
            yield from _assignments(child, line)


def is_users_module(module: ModuleType) -> bool:
    place = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), "")
    return module.__name__ == "__main__" or bool(place and not is_installed(place))


def imported(tree: ast.AST, package: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield the full name of all that some code imports, and of the modules that hold those."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = [*package[: len(package) + 1 - level if level else 0], *filter(None, [module])]
            yield from filter(None, [".".join(start)])
            yield from (".".join([*start, alias.name]) for alias in node.names)


def texts_in(tree: ast.AST) -> list[str]:
    """Return the texts that some code spells out, other than docstrings."""
    alone = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    nodes = (
        node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in alone
    )
    return [node.value for node in nodes if isinstance(node.value, str)]


def _by_output(function: Any) -> dict[str, str]:
    """Return, by key of the dict that a function ends by returning, a digest of what gives it.

    That is all of the function but its other keys, and the assignments that only they use.
    """
    *steps, last = function.body if isinstance(function.body, list) else [ast.Return(function.body)]
    result = last.value if isinstance(last, ast.Return) else None
    outputs: dict[str, ast.expr] = {}
    while isinstance(result, ast.Name):  # the dict is built by the last steps
        match steps.pop() if steps else None:
            case ast.Assign([ast.Name(result.id)], value):
                result = value
            case ast.Assign([ast.Subscript(ast.Name(result.id), ast.Constant(key))], value) if all(
                path[0] != result.id for path in _paths(value)
            ):
                outputs.setdefault(repr(key), value)
            case _:
                return {}
    match result:
        case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
            outputs = {ast.unparse(k or value): value for k, value in zip(keys, values)} | outputs
        case ast.Call(ast.Name("dict"), [], keywords) if all(each.arg for each in keywords):
            outputs = {repr(each.arg): each.value for each in keywords} | outputs
        case _:
            return {}
    found, in_any = {}, _needed_by(ast.Tuple([*outputs.values()]), steps)
    for key, value in outputs.items():
        own = _needed_by(value, steps)
        # A step that no key uses must be there for its side effect.
        kept = [step for step in steps if step in own or step not in in_any]
        found[key] = code_digest([function.args, value, *kept])
    return found


def _needed_by(value: ast.AST, steps: list[ast.stmt]) -> list[ast.AST]:
    """Return an expression, the plain assignments that it rests on, and all other steps."""
    needed = [value]
    for step in steps[::-1]:
        target = step.targets[0] if isinstance(step, ast.Assign) and not step.targets[1:] else None
        used = {path[0] for each in needed for path in _paths(each)}
        needed += [step] * (not isinstance(target, ast.Name) or target.id in used)
    return needed


class _Quiet(ast.NodeTransformer):
    """Takes out what only prints, logs or reads a clock, which is no part of a model."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        call = node.value
        is_message = isinstance(call, ast.Call) and _LOGGING.fullmatch(ast.unparse(call.func))
        return None if is_message and not re.search(r"file=(?!sys\.)", ast.unparse(call)) else node

    def visit_If(self, node: ast.If) -> ast.AST | None:
        self.generic_visit(node)
        has_call = any(isinstance(each, ast.Call) for each in ast.walk(node.test))
        return node if node.body or node.orelse or has_call else None

    def visit_BinOp(self, node: ast.expr) -> ast.AST:
        calls = (each for each in ast.iter_child_nodes(node) if isinstance(each, ast.Call))
        is_timed = any(re.fullmatch(rf"[\w.]*{_CLOCK}", ast.unparse(call)) for call in calls)
        return ast.Constant(0) if is_timed else self.generic_visit(node)

    visit_Compare = visit_BinOp


def _paths(node: ast.AST, after: Path = ()) -> Iterator[Path]:
    """Yield each path in some code. One that begins with no name, as in ``f().a``, has ""."""
    match node:
        case ast.Name(name):
            yield (name, *after)
        case ast.Attribute(value, key) | ast.Subscript(value, ast.Constant(str(key))):
            yield from _paths(value, (key, *after))
        case ast.Call(ast.Attribute(value, "get"), [ast.Constant(str(key)), *rest]):
            yield from (*_paths(value, ("get", key)), ("", *after))
            yield from (path for default in rest for path in _paths(default))
        case _:
            yield from [("", *after)] * bool(after)
            yield from (path for child in ast.iter_child_nodes(node) for path in _paths(child))
