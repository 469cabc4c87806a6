"""Tries the incumbent with each other option of its choices."""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Record
from .. import _constants as c
from ._method import Brief, Method


@dataclass
class Sweep(Record):
    due: int  # how many results there are when the next one begins
    turns: list[int]  # the choices that this one has yet to try


class OtherOptions(Method[Sweep]):
    """An option's small effect may only show once the other variables have settled."""

    name = "other options"

    def start(self, brief: Brief) -> Sweep:
        return Sweep(0, [])

    def is_ready(self, state: Sweep, brief: Brief) -> bool:
        return bool(state.turns) or brief.archive.count >= state.due

    def propose(self, state: Sweep, brief: Brief) -> np.ndarray:
        if not state.turns:
            state.turns = brief.rng.permutation(np.flatnonzero(brief.unordered)).tolist()
            state.due = round(c.SWEEP * brief.archive.count) + 1
        index, centre = state.turns.pop(), brief.incumbent
        count = int(brief.levels[index])
        options = brief.rng.choice(count, min(count, c.MOST_SWEPT), replace=False)
        points = np.tile(centre, (len(options), 1))
        points[:, index] = (2 * options + 1) / count - 1
        points = brief.snap(points)
        return points[points[:, index] != centre[index]]
