"""Arithmetic that users type. It is parsed and checked, and never run as Python."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial, reduce
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from keyword import iskeyword
from numbers import Real
from typing import Any

import numpy as np

_LONGEST, _DEEPEST = 20_000, 100  # characters, and levels
_OVER_A_POINT = ("sum", "prod", "mean", "min", "max")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_PLAIN = (
    "abs sqrt exp log log2 log10 sin cos tan sinh cosh tanh floor ceil sign hypot degrees radians"
)
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _PLAIN.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{"min": np.minimum, "max": np.maximum, "pow": np.power, "round": np.rint},
}

# What makes one number of a curve. A NaN in it spreads, except past `first` and `last`.
REDUCTIONS: dict[str, Callable[[np.ndarray], Any]] = {
    "last": lambda curve: curve[-1],
    "first": lambda curve: curve[0],
    "min": np.min,
    "max": np.max,
    "absmax": lambda curve: np.abs(curve).max(),
    "mean": np.mean,
    "std": np.std,
    "rms": lambda curve: np.sqrt(np.mean(curve**2)),
    "sum": np.sum,
}

Values = Mapping[str, Any]  # numbers, or arrays of them
Term = Callable[[Values], Any]


class Formula:
    """Compiled arithmetic on the `known` names. Any other text raises ValueError with the reason.

    With `over`, the name of a vector, it may also sum along that. With `curves`, an array is one
    trial's curve and not a batch, so the `REDUCTIONS` apply.
    """

    def __init__(
        self, text: str, known: Collection[str] | None = None, over: str = "", curves: bool = False
    ) -> None:
        if not isinstance(text, str):
            raise ValueError(f"a formula is text, not {text!r}")
        self._known, self._over, self._curves = known, over, curves
        self.mentions: set[str] = set()
        self.tree = _parse(text)
        self._term = self.compile(self.tree)

    def __call__(self, values: Values) -> Any:
        """Return NaN or infinity where the arithmetic fails."""
        with np.errstate(all="ignore"):
            return self._term(values)

    @property
    def names(self) -> set[str]:
        """The names that need a value. A variable or an output may also take a constant's name."""
        return self.mentions - _CONSTANTS.keys()

    def compile(self, node: ast.expr, depth: int = 0) -> Term:
        """Return a function from values by name to the value of a node."""
        if depth > _DEEPEST:
            raise ValueError(f"it is nested more than {_DEEPEST} deep")
        if isinstance(node, ast.Name):
            return self._name(node.id)
        match node:
            case ast.Call(ast.Name(name), [operand], []) if self._over and name in _OVER_A_POINT:
                return partial(self._along, getattr(np, name), self.compile(operand, depth + 1))
            case ast.Call(ast.Name(name), [operand], []) if self._curves and name in REDUCTIONS:
                term = self.compile(operand, depth + 1)
                return lambda values: REDUCTIONS[name](np.ravel(term(values)))
        function, operands = _operation(node)
        terms = [self.compile(operand, depth + 1) for operand in operands]
        if any(isinstance(n, ast.Name) for operand in operands for n in ast.walk(operand)):
            return lambda values: function(*(term(values) for term in terms))
        with np.errstate(all="ignore"):
            number = function(*(term({}) for term in terms))
        if not np.isfinite(number):
            shown = ast.unparse(node)[:60] if len(terms) < _DEEPEST else "a part of it"
            raise ValueError(f"{shown} is not a finite number")
        return lambda values: number

    def _along(self, function: Any, term: Term, values: Values) -> Any:
        """Return a reduction, such as a sum, of a term over the vector `over`."""
        # A point's rows lie together, so that its sum does not depend on the size of its batch.
        rows = np.broadcast_to(term(values), np.shape(values[self._over])).T
        return function(np.ascontiguousarray(rows), axis=-1)

    def _name(self, name: str) -> Term:
        self.mentions.add(name)
        if not (self._known is None or name in self._known or name in _CONSTANTS):
            known = ", ".join(sorted(self._known)[:30]) or "none"
            raise ValueError(f"{name!r} is not the name of a number. The names are: {known}")
        return lambda values: np.asarray(values.get(name, _CONSTANTS.get(name)), float)


class Rule(Formula):
    """A comparison, as a cheap constraint."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        super().__init__(text, known)
        tree = self.tree
        if not isinstance(tree, ast.Compare) or any(type(op) is ast.NotEq for op in tree.ops):
            raise ValueError("a constraint compares two sides with <=, <, >=, > or ==")
        sides = map(self.compile, [tree.left, *tree.comparators])
        self._comparisons = list(zip(map(type, tree.ops), pairwise(sides)))

    def margins(self, values: Values, tolerance: float) -> list[Any]:
        """Return numbers that are all at most 0 where it holds. An equality has `tolerance`."""
        margins = []
        with np.errstate(all="ignore"):
            for kind, (left, right) in self._comparisons:
                gap = (left(values) - right(values)) * (-1 if kind in (ast.Gt, ast.GtE) else 1)
                if kind is ast.Eq:
                    margins += [gap - tolerance, -gap - tolerance]
                else:
                    margins.append(gap + tolerance * (kind in (ast.Lt, ast.Gt)) * (gap == 0))
        return margins


def check_formulas(formulas: Mapping[str, str], known: Collection[str] | None) -> None:
    """Refuse a formula that is invalid or depends on itself, and name its key."""
    _in_order(tuple(formulas.items()), None if known is None else frozenset([*known, *formulas]))


def inputs_of(formula: str) -> set[str]:
    """Return the names that an output's formula needs."""
    return Formula(formula, curves=True).names


def derive(formulas: Mapping[str, str], values: Values) -> dict[str, Any]:
    """Work out each formula for which `values` has every name, as a number or a curve.

    Text counts as NaN, and so does arithmetic on curves of different lengths.
    """
    numbers: dict[str, Any] = {
        name: value if isinstance(value, Real) or hasattr(value, "__array__") else math.nan
        for name, value in values.items()
    }
    derived = {}
    for name, formula in _in_order(tuple(formulas.items()), None):
        if formula.names <= numbers.keys():
            try:
                result = np.asarray(formula(numbers), float)
            except OSError:  # a stored curve cannot be read
                raise
            except ValueError:
                result = np.array(math.nan)
            derived[name] = numbers[name] = result if result.size > 1 else result.item()
    return derived


@lru_cache(maxsize=16)
def _in_order(
    texts: tuple[tuple[str, str], ...], known: frozenset[str] | None
) -> list[tuple[str, Formula]]:
    """Return the compiled formulas, each after those that it depends on."""
    formulas = {}
    for name, text in texts:
        try:
            formulas[name] = Formula(text, known, curves=True)
        except ValueError as error:
            raise ValueError(f"The formula of outputs.{name}: {error}.") from None
    needs = {name: sorted(f.mentions & formulas.keys()) for name, f in formulas.items()}
    try:
        return [(name, formulas[name]) for name in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        circle = " and ".join(f"outputs.{name}" for name in dict.fromkeys(error.args[1]))
        raise ValueError(f"The formula of {circle} rests on itself.") from None


def _parse(text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise ValueError(f"it is longer than {_LONGEST} characters")
    if "#" in text:
        raise ValueError("it may not hold a #")
    plain = " ".join(text.split()).replace("≤", "<=").replace("≥", ">=").replace("\u2212", "-")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = _tree(plain)
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"{text[:80]!r} cannot be read ({error.args[0]})") from None
    except (RecursionError, MemoryError):
        raise ValueError("it is nested too deep") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):  # as typed: Python would make the micro sign a Greek mu
            node.id = plain.encode()[node.col_offset : node.end_col_offset].decode()
    return tree


def _tree(text: str) -> ast.expr:
    try:
        return ast.parse(text, mode="eval").body
    except SyntaxError:  # a name may be a word of Python's, as lambda is
        masked = re.sub(r"\w+", lambda m: "_" * len(m[0]) if iskeyword(m[0]) else m[0], text)
        return ast.parse(masked, mode="eval").body


def _operation(node: ast.expr) -> tuple[Any, list[ast.expr]]:
    """Return the function that a node applies, and its operands."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return lambda: np.float64(number if number < 1e308 else math.inf), []
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return _chain(node)
        case ast.BinOp(op=ast.BitXor()):
            raise ValueError("write a power as ** and not as ^")
        case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
            tests = [_OPERATORS[type(op)] for op in ops]
            return lambda *sides: _compare(tests, sides), [left, *rights]
        case ast.Call(ast.Name(name), operands, []) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
            if name in ("min", "max") and len(operands) > 1:
                return lambda *numbers: reduce(function, numbers), operands
            if len(operands) != function.nin:
                raise ValueError(f"{name} takes {function.nin} arguments, not {len(operands)}")
            return function, operands
        case ast.Call(ast.Name(name), _, []):
            raise ValueError(f"there is no function {name!r}, only {', '.join(sorted(_FUNCTIONS))}")
    raise ValueError(
        f"{type(node).__name__} is not allowed: only numbers, names, arithmetic, comparisons "
        "and functions such as sqrt"
    )


def _chain(node: ast.expr) -> tuple[Any, list[ast.expr]]:
    """Return a + b - c and the like as one operation, since to Python each term is a level."""
    steps, operands = list[Any](), list[ast.expr]()
    while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        steps.insert(0, _OPERATORS[type(node.op)])
        operands.insert(0, node.right)
        node = node.left

    def apply(result: Any, *others: Any) -> Any:
        for step, other in zip(steps, others):
            result = step(result, other)
        return result

    return apply, [node, *operands]


def _compare(tests: list[Any], sides: tuple[Any, ...]) -> Any:
    """Return 1 where a chain of comparisons holds, 0 where not, and NaN where a side is NaN."""
    holds = reduce(np.logical_and, (test(*pair) for test, pair in zip(tests, pairwise(sides))))
    return np.where(reduce(np.logical_or, map(np.isnan, sides)), math.nan, holds)
