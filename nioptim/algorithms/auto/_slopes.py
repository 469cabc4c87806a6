"""Slopes from finite differences, whose steps are sized to the blur of the values."""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Record

LARGEST = 1e100


@dataclass
class Slopes(Record):
    """In the real variables, with a row for the value and one for each constraint."""

    origin: np.ndarray  # where they were last measured
    first: np.ndarray
    second: np.ndarray | None  # along each variable, once differences have been central
    moves: np.ndarray  # between the latest origins
    changes: np.ndarray  # that those made to `first`


def difference_steps(
    x: np.ndarray,
    loss: float,
    blur: float,
    radius: float,
    known: Slopes | None,
    central: bool,
    least: float,
) -> np.ndarray:
    """Return a row for each move of one variable. None leaves the cube, or exceeds `radius`."""
    widths = np.full(len(x), 2 * np.sqrt(blur / abs(loss)) if loss else 1e-8)
    if known is not None and known.second is not None and len(known.first) == 1:
        best = 3 * np.sqrt(blur / (np.abs(known.second[0]) + 1e-100))  # Moré and Wild (2012)
        widths = np.minimum(best, 10 * widths)
    if central:  # wide enough for the curvature to show
        widths = np.maximum(3 * widths, min(1e-5, 1e-4 * radius))
    widths = widths.clip(max(least, min(1e-10, 1e-6 * radius) + 1e-15), min(0.1, radius))
    inward = np.diag(np.where(x > 0, -widths, widths))
    return (
        np.vstack([inward, inward * np.where(np.abs(x) + widths > 1, 2, -1)]) if central else inward
    )


def measure(x: np.ndarray, steps: np.ndarray, rises: np.ndarray, known: Slopes | None) -> Slopes:
    """Work out the slopes from what `steps` did to each output. A NaN keeps the old slope."""
    dim, runs = len(x), steps.sum(axis=1)
    chords = (rises.T / np.where(runs, runs, np.nan)).clip(-LARGEST, LARGEST)
    second = None if known is None else known.second
    if len(runs) > dim:
        second = 2 * (chords[:, :dim] - chords[:, dim:]) / (runs[:dim] - runs[dim:] + 1e-200)
        second = np.nan_to_num(second).clip(-LARGEST, LARGEST)
    first = chords[:, :dim] - (0 if second is None else second * runs[:dim] / 2)
    if known is None:
        empty = np.empty((0, dim)), np.empty((0, *first.shape))
        return Slopes(x, np.nan_to_num(first), second, *empty)

    first, moves, changes = (
        np.where(np.isnan(first), known.first, first),
        known.moves,
        known.changes,
    )
    if (x != known.origin).any():
        kept = 60 if first.size <= 100 else 20
        moves = np.concatenate([moves[1 - kept :], [x - known.origin]])
        changes = np.concatenate([changes[1 - kept :], [first - known.first]])
    return Slopes(x, first, second, moves, changes)
