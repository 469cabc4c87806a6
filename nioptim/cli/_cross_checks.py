"""Checks results against their run before they are told, since a tell is final."""

import math
import warnings

import numpy as np

from ..core._trial import Outcome
from ..run._ledger import Ledger
from ..run._run import Run


def check_constraint_counts(ledger: Ledger, ids: list[int], outcomes: list[Outcome]) -> None:
    """A constraint that goes missing would make its trial look feasible."""
    expected = ledger.constraints.shape[1]
    for key, outcome in zip(ids, outcomes):
        if (
            outcome.value is not None
            and math.isfinite(outcome.value)
            and (count := len(outcome.constraints)) != expected
        ):
            if expected:
                raise ValueError(
                    f"Nothing was told: trial {key} has {count} constraints, and earlier ones "
                    f"have {expected}."
                )
            if ledger.best is not None:
                warnings.warn(
                    "Earlier results had no constraints, and count as feasible.", stacklevel=1
                )


def check_designs(run: Run, designs: dict[int, dict[str, float]]) -> None:
    """Catch a sheet from another study, or one column sorted alone. Rounding passes."""
    for key, design in designs.items():
        asked = (
            run.space.named(run.ledger.codes(np.array(key))) if 0 <= key < run.ledger.size else {}
        )
        for name, shown in design.items():
            if isinstance(true := asked.get(name), int | float) and not isinstance(true, bool):
                digits = len(f"{shown:.12f}".rstrip("0").partition(".")[2])
                if abs(shown - true) > max(0.6 * 10.0**-digits, 0.06 * abs(true)):
                    raise ValueError(
                        f"Nothing was told: the table has {name} = {shown:g} for trial {key}, "
                        f"which was asked with {true:g}. If so, drop the column."
                    )
