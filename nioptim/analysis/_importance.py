"""Variable importance, by permutation on a cross-validated Gaussian process surrogate."""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..models._encoding import Encoding
from ..models._gaussian_process import GaussianProcess
from ..models._priors import GLOBAL
from ..run._history import output_column
from ..tables._table import Table
from ._view import RunView

GOOD_FIT = 0.5  # the least R squared at which a ranking is shown
LEAST_TRIALS, MOST_VARIABLES = 20, 100
NOT_DETERMINED = "A share is no sign that the data determine a variable."  # said of a fit
_MOST_TRIALS, _MOST_OUTPUTS, _FOLDS = 240, 10, 4


class Importance(NamedTuple):
    output: str
    fit: float  # the cross-validated R squared; NaN if there are too few trials
    shares: dict[str, float]  # largest first; none unless the model fits


def importance(run: Any) -> Table:
    """Rank the variables by how much each output depends on them.

    A Gaussian process is fitted to up to 240 well-spread trials, and cross-validated. A
    variable's share is its permutation importance: how much shuffling it moves that surrogate, in
    the region searched. It takes 20 such trials, up to 100 variables, and the first ten outputs
    that are single numbers. In a fit to measurements, a variable can matter and yet be
    undetermined, if another can make up for it: `uncertainty` tells.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        A run that kept its points.

    Returns
    -------
    table : Table
        A row for each ``output`` and ``variable``, with its ``share`` and the model's ``fit``, an R
        squared. Where that is under 0.5 or unknown, the shares are NaN.
    """
    view = RunView(run)
    rows = [
        {"output": output, "variable": name, "share": shares.get(name, np.nan), "fit": fit}
        for output, fit, shares in importances(view)
        for name in shares or view.space.names
    ]
    return Table._from_rows(rows)


def importances(view: RunView) -> list[Importance]:
    """Return the importance of the variables for each numeric output."""
    space, rng = view.space, np.random.default_rng(0)
    rows = np.flatnonzero(~np.isnan(view.inlier_value))
    rows = rng.permutation(rows)[: 20 * _MOST_TRIALS]
    points = space.snap(space.encode(view.codes[rows]))
    spread = _maximin_subset(points) if len(rows) and space.dim <= MOST_VARIABLES else rows[:0]
    with threadpool_limits(1, "blas"):  # at this size, threads make it ten times slower
        return [
            _measure(name, points[spread], column[rows[spread]], view)
            for name, column in list(_outputs(view).items())[:_MOST_OUTPUTS]
        ]


def _outputs(view: RunView) -> dict[str, np.ndarray]:
    """Return the column of each output that is one number, with those of the goal first."""
    if not view.goal.objectives:
        return {"value": view.value}
    names = dict.fromkeys([*view.goal.names, *view.best_outputs])
    columns = {name: view.history[output_column(name, view.space)] for name in names}
    return {name: column for name, column in columns.items() if column.dtype.kind == "f"}


def _maximin_subset(points: np.ndarray) -> np.ndarray:
    """Return the rows of a space-filling subset of the points, by greedy maximin selection.

    A search leaves clusters of near duplicates, among which any model would seem to predict well.
    """
    rows, gaps = [0], np.abs(points - points[0]).max(axis=1)
    while len(rows) < _MOST_TRIALS and gaps.max() > 0.04:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(points - points[rows[-1]]).max(axis=1))
    return np.array(rows)


def _measure(name: str, points: np.ndarray, values: np.ndarray, view: RunView) -> Importance:
    """Return one output's permutation importances, and the surrogate's cross-validated fit."""
    points, values = points[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < LEAST_TRIALS or values.min() == values.max():
        return Importance(name, np.nan, {})
    values = values / np.abs(values).max()
    low, high = np.quantile(values, [0.1, 0.9])
    if high > low:  # so that a few dreadful trials do not decide it
        values = values.clip(2 * low - high, 2 * high - low)
    encoding = Encoding(view.space, points)
    known, source = encoding(points), encoding.variables
    predicted, effects = np.empty(len(values)), np.zeros(view.space.dim)
    rng, shuffles = np.random.default_rng(0), min(8000 // view.space.dim, 1000)
    for fold in range(_FOLDS):
        unseen = np.arange(len(values)) % _FOLDS == fold
        predict = _fit(known[~unseen], source, values[~unseen, None])
        predicted[unseen] = predict(known[unseen])
        rows = np.resize(np.flatnonzero(unseen), shuffles)
        others = known[rng.integers(len(known), size=shuffles)]
        for index in view.space.free:
            shuffled = np.where(source == index, others, known[rows])
            effects[index] += np.sum((predict(shuffled) - predicted[rows]) ** 2)
    fit = float(1 - np.mean((predicted - values) ** 2) / values.var())
    order = np.argsort(-effects, kind="stable").tolist() if fit >= GOOD_FIT else []
    return Importance(name, fit, {view.space.names[i]: effects[i] / effects.sum() for i in order})


def _fit(known: np.ndarray, source: np.ndarray, values: np.ndarray) -> Any:
    """Return the predictor of a Gaussian process. `source` gives each column's variable."""
    model = GaussianProcess(known, values, source, GLOBAL._replace(noise=(-5, 4)), effort=30)
    return lambda points: model.warping.invert(model.mean(points))[:, 0].clip(
        values.min(), values.max()
    )
