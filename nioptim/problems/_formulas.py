"""A problem from a formula that someone has typed."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..core._checks import check_number, make_generator
from ..space._space import make_space
from ..space.region._formula import Formula
from ._problem import Problem


def formula(text: str, space: Any, shift: int | None = None) -> Problem:
    """Build a problem from arithmetic, which is parsed as in a study file and never run as code.

    Parameters
    ----------
    text : str
        The value to minimise, such as ``"sum(x**2 - cos(3 * x)) + x0 * x1"``. Beside a study file's
        functions it has ``sum``, ``prod``, ``mean``, ``min`` and ``max`` over the whole point
        ``x``, whose variables are numbered by ``i`` from 1 to ``d``.
    space : pairs or Bounds
        The box. Its variables are also ``x0``, ``x1`` and so on.
    shift : int, optional
        A seed that moves the function, by up to 40% of each range.

    Returns
    -------
    problem : Problem
        The problem.
    """
    check_number("shift", shift, 0, whole=True, optional=True)
    box = make_space(list(space) if isinstance(space, dict) else space)
    try:
        parsed = Formula(text, [*box.names, "x", "i", "d"], over="x")
    except ValueError as error:
        raise ValueError(f"In the formula: {error}.") from None
    offset = np.zeros(box.dim)
    if shift is not None:
        (rng,) = make_generator(shift).spawn(1)
        offset = rng.uniform(-0.4, 0.4, box.dim) * (box.span.high - box.span.low)
    if _rows(parsed, np.zeros((2, box.dim + 1))).shape[0] > 1:
        raise ValueError("The formula gives a value for each variable. Put sum( ) around it.")
    return Problem(partial(_evaluate, text, offset), space, name=text, vectorized=True)


def _rows(parsed: Formula, x: np.ndarray) -> np.ndarray:
    """Return the formula at each point: one row, or one for each variable if it has no sum."""
    values = {f"x{index}": column for index, column in enumerate(x.T)}
    whole = {"x": x.T, "i": np.arange(1, x.shape[1] + 1)[:, None], "d": x.shape[1]}
    return np.atleast_2d(parsed(values | whole))


@lru_cache(maxsize=32)
def _parsed(text: str) -> Formula:
    """Return the compiled formula. A problem keeps only the text, which can be pickled."""
    return Formula(text, over="x")


def _evaluate(text: str, offset: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.broadcast_to(_rows(_parsed(text), x - offset)[0], len(x)).astype(float)
