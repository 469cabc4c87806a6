"""The *pieces* of an objective or a limit that is a maximum: the numbers it is the greatest of."""

import ast
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core._hooks import PieceReader
from ...space.region._formula import Formula, Term, Values
from .._ranking import Ranking
from .._trials import Trials

_LARGEST = 1e100  # of a piece that can be modelled

Signed = list[tuple[int, ast.expr]]  # expressions, each with a factor of 1 or -1


class Maximum(NamedTuple):
    """A loss or a margin that is the greatest of ``sign * term - bound``, over a limit's size."""

    terms: list[tuple[int, Term]]
    bound: float
    limit: int | None  # its index in the goal; None for an objective


def piece_readers(ranking: Ranking) -> dict[int, PieceReader]:
    """Return a reader for each column, of the losses and then the margins, that is a maximum."""
    goal, texts = ranking.goal, ranking.trials.question.formulas
    formulas = {name: Formula(text, curves=True) for name, text in texts.items()}
    columns: list[tuple[str | None, int, float, int | None]] = [
        (aim.output, int(sign), 0.0, None) for aim, sign in zip(goal.aims, goal.signs)
    ]
    for index, (output, low, high) in enumerate(goal.limits):  # in the order of `Goal.margins`
        ends = ((-1, low), (1, high))
        columns += [(output, sign, sign * end, index) for sign, end in ends if end is not None]
    readers: dict[int, PieceReader] = {}
    for column, (name, sign, bound, limit) in enumerate(columns):
        if name in formulas and (pieces := _split(sign, formulas[name].tree, formulas)):
            terms = [(factor, formulas[name].compile(node)) for factor, node in pieces]
            readers[column] = partial(_tables, ranking, Maximum(terms, bound, limit))
    return readers


def _split(
    sign: int, node: ast.expr, formulas: Mapping[str, Formula], is_inner: bool = False
) -> Signed:
    """Return the expressions whose greatest element is ``sign * node``; none if it is no maximum.

    An absolute value is split only if it `is_inner`, an argument of a maximum.
    """
    match node:
        case ast.Name(name) if name in formulas:
            return _split(sign, formulas[name].tree, formulas, is_inner)
        case ast.UnaryOp(ast.USub(), operand):
            return _split(-sign, operand, formulas, is_inner)
        case ast.Call(ast.Name(name), operands) if name == ("max" if sign > 0 else "min"):
            parts = [(sign, operand) for operand in operands]
        case ast.Call(ast.Name(name), [operand]) if sign > 0 and (
            name == "absmax" or (name == "abs" and is_inner)
        ):
            parts = [(1, operand), (-1, operand)]
        case _:
            return []
    return [piece for part in parts for piece in _split(*part, formulas, True) or [part]]


def _tables(ranking: Ranking, maximum: Maximum, ids: np.ndarray, segments: int) -> list[np.ndarray]:
    """Return a table of each term, or none if a trial lacks one or its curves differ in length."""
    size = 1.0 if maximum.limit is None else ranking.sizes[maximum.limit]
    known, tables = [_values(ranking.trials, key) for key in ids.tolist()], []
    for sign, term in maximum.terms:
        rows, lengths = [], set()
        with np.errstate(all="ignore"):
            for values in known:
                try:
                    curve = sign * np.ravel(term(values))
                except ValueError:  # an output is text, or two curves do not fit together
                    return []
                lengths.add(len(curve))
                rows.append((_segment_maxima(curve, segments) - maximum.bound) / size)
        if len(lengths) != 1 or not (np.abs(rows) < _LARGEST).all():
            return []
        tables.append(np.array(rows))
    return tables


def _values(trials: Trials, key: int) -> Values:
    """Return what a trial's formulas were worked out from, as in `Question.with_formulas`."""
    space = trials.space
    x = dict.fromkeys(space.names, 0) | space.named(trials.codes(np.array(key)))
    return trials.versions.constants(int(trials.version[key])) | x | trials.outputs.get(key, {})


def _segment_maxima(curve: np.ndarray, segments: int) -> np.ndarray:
    """Return the greatest value in each of so many equal parts, or all of a shorter curve."""
    count = min(segments, len(curve))
    return np.maximum.reduceat(curve, np.arange(count) * len(curve) // count)
