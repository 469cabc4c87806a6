"""What Auto has measured of the objective."""

import math
from dataclasses import dataclass

import numpy as np

from ...core._goal import WORST, has_value, loss_of
from ...core._hooks import Context, Record, Results
from ..models._archive import Archive, new_archive, remember

_TRAIL = 100
MANY = 20  # results
_EXACT = 12  # digits, beyond which a value counts as not rounded
_SAMPLE = 40  # values whose digits are counted


@dataclass
class Findings(Record):
    trail: Archive  # the first results, the user's, and each generation that set a record
    began: int  # how much of the budget was gone when Auto took the run over
    inherited: int  # results that came from before that, or from the user
    count: int  # of all results
    digits: int  # the most significant digits that any value has had
    decimals: int  # and the most places after the point
    jitter: float  # the scatter of values at almost one point, as a share of the value
    mismatch: float | None  # how exactly the variables' effects add up, if they do
    coupled: bool  # whether that is less exactly than their blur explains
    scale: float | None  # how far from the user's own point a better one was found
    given: np.complex128  # the best cost among the user's own points
    varied: bool  # whether two values have differed
    constrained: bool  # whether a constraint has been seen
    fenced: bool  # whether a cheap one has turned a point away, or moved it


def new_findings(first: np.ndarray, context: Context) -> Findings:
    return Findings(
        trail=new_archive(context.dim),
        began=context.used,
        inherited=0,
        count=0,
        digits=0,
        decimals=-400,
        jitter=0.0,
        mismatch=None,
        coupled=False,
        scale=None,
        given=WORST,
        varied=False,
        constrained=False,
        fenced=bool((context.repair(first) != first).any()),
    )


def observe(findings: Findings, results: Results, keep: bool, context: Context) -> None:
    costs, before = results.costs, record(findings)
    valued = costs[has_value(costs)]
    if findings.digits < _EXACT and (findings.count < _SAMPLE or costs.min() < before):
        for loss in loss_of(np.sort(valued)[:_SAMPLE]):
            mantissa, _, exponent = f"{abs(loss):.{_EXACT + 1}e}".partition("e")
            digits = len(mantissa.replace(".", "").rstrip("0"))
            findings.digits = max(findings.digits, digits)
            findings.decimals = max(findings.decimals, digits - 1 - int(exponent))
    if not findings.varied and len(valued):
        findings.varied = bool((valued != (before if has_value(before) else valued[0])).any())
    findings.constrained |= bool(results.constraints.size)
    findings.fenced |= bool(((costs < WORST) & ~has_value(costs)).any())
    if keep or costs.min() < before:
        remember(findings.trail, results, _TRAIL, context)
    findings.count += len(costs)


def thinned(results: Results) -> Results:
    """Return the best results that are not near better ones, worst first.

    An earlier search leaves most of its points in one spot, where they show a model nothing of what
    lies around it.
    """
    order = np.argsort(results.costs, kind="stable")[: 20 * _TRAIL]
    points, kept = results.points[order], [0]
    gaps = np.linalg.norm(points - points[0], axis=1)
    room = np.maximum(0.3 * gaps, 0.1)
    while len(kept) < _TRAIL and (apart := gaps > room).any():
        kept.append(int(apart.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[kept[-1]], axis=1))
    return results[order[kept[::-1]]]


def is_inherited(findings: Findings) -> bool:
    """Tell whether it was handed a search, rather than a guess or two."""
    return findings.inherited >= MANY


def record(findings: Findings) -> np.complex128:
    return findings.trail.costs.min(initial=WORST)


def best_point(findings: Findings) -> np.ndarray:
    return findings.trail.points[findings.trail.costs.argmin()]


def is_exact(findings: Findings) -> bool:
    return findings.digits >= _EXACT and not findings.jitter


def has_verdict(findings: Findings) -> bool:
    """Tell whether a constraint that can fail says only that, and so has no slope to follow."""
    told = findings.trail.constraints[has_value(findings.trail.costs)]
    least, most = told.min(axis=0, initial=np.inf), told.max(axis=0, initial=-np.inf)
    return bool((((told == least) | (told == most)).all(axis=0) & (most > 0)).any())


def blur(findings: Findings, loss: float) -> float:
    """Return the least difference between two values near `loss` that means anything."""
    size = abs(float(loss)) if math.isfinite(loss) else 0.0
    step = 0.0
    if findings.digits < _EXACT:
        last = math.floor(math.log10(size)) + 1 - findings.digits if size else -400
        step = 10.0 ** max(last, -findings.decimals, -300) if findings.digits else 0.0
    return max(step / 2, findings.jitter * size, 1e-15 * size)
