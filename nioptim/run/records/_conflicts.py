"""Distinguishes a result that is told twice from one that contradicts the first."""

import math

import numpy as np

from ...core._told import Told


def unrepeated_rows(ids: list[int], told: Told, earlier: dict[int, str]) -> np.ndarray:
    """Return the rows that are their trials' first results, in the order of ids.

    `earlier` has the known results as `show_result` gives them. Raise if a row contradicts one.
    """
    news = {}
    for row, key in enumerate(ids):
        now = show_result(told, row)
        if key not in earlier:
            earlier[key], news[key] = now, row
        elif earlier[key] != now:
            raise ValueError(
                f"Trial {key} was already told {earlier[key]}, which {now} contradicts. "
                "To correct a result, retract it and add the right one."
            )
    return np.array([news[key] for key in sorted(news)], dtype=np.int64)


def show_result(told: Told, row: int) -> str:
    """Return a result as text, which is the same for equal results."""
    if math.isnan(value := float(told.values[row])):
        return "a failure"
    outputs = sorted(told.outputs.get(row, {}).items())
    named = {k: v + 0.0 if isinstance(v, float) else v for k, v in outputs if v == v}
    listed = (told.constraints[row][~np.isnan(told.constraints[row])] + 0.0).tolist()
    return repr(named or value + 0.0) + (f" with constraints {listed}" if listed else "")
