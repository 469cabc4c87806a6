"""The ledger as users read it."""

import numpy as np

from ..space._space import Space
from ..storage._rows import ADDED
from ._ledger import Ledger

OWN_COLUMNS = ("id", "generation", "status", "value", "violation")


def history(ledger: Ledger, *, with_points: bool) -> dict[str, np.ndarray]:
    ids = ledger.finished()
    status = np.where(ledger.stage[ids] == ADDED, "added", "ok")
    columns = {
        "id": ids,
        "generation": ledger.generation[ids],
        "status": np.where(np.isnan(ledger.value[ids]), "failed", status),
        "value": ledger.value[ids],
        "violation": ledger.violation[ids],
    }
    if with_points:
        for name, column in ledger.space.columns(ledger.codes(ids)).items():
            columns[column_name(name, ledger.space)] = column
    return columns


def convergence(ledger: Ledger) -> np.ndarray:
    """Return the best value up to and including each generation that has a result."""
    ids = ledger.finished()
    if not len(ids):
        return np.empty(0)
    generations = ledger.generation[: ledger.size]
    ends = np.searchsorted(generations, np.arange(generations[ids[-1]] + 1), "right") - 1
    return ledger.goal.values(np.minimum.accumulate(ledger.cost[: ledger.size])[ends])


def column_name(variable: str, space: Space) -> str:
    """Name a variable's column, so that one called "value" hides nothing."""
    name = variable
    while name in OWN_COLUMNS or (name != variable and name in space.names):
        name = f"x_{name}"
    return name
