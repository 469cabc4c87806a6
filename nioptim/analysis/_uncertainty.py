"""Parameter uncertainty of a fit: standard errors and correlations, from the existing trials."""

import math
import textwrap
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._public import public_in
from ..core._checks import check_option
from ..run._warnings import of_short_curves
from ..space._axes import Numeric
from ..tables._table import Table, show, some_of
from ._combinations import undetermined_warnings
from ._errors import StandardErrors, embedded, unknown_errors
from ._estimate import BestFit, constraint_normals
from ._findings import bounds_reached
from ._matched import HUGE_RESIDUAL, best_matched
from ._residuals import sigma_warnings
from ._view import RunView

# Of the optimum from the best trial, in standard errors: what can be measured, and what matters.
_LEAST_OFFSET, _MOST_OFFSET = 0.3, 1.0
_MOST_EXCESS, _LINEAR_REACH = 0.2, 0.02  # of chi-square over its least; of a step in the cube
_STRONG, _MOST_PAIRS = 0.5, 10  # the correlations that are shown
_WIDTH = 100  # characters


@public_in("nioptim.diagnostics")
@dataclass(repr=False, eq=False)
class Uncertainty:
    """The result of `uncertainty`. It prints as a report of the fit.

    Attributes
    ----------
    values : dict
        The best value of each continuous variable.
    standard_errors : dict
        For each of those, in its own units. It is NaN if it cannot be given, for a reason among
        the `warnings`, and infinite if the variable is known only to be undetermined.
    intervals : dict
        The 95% confidence interval of each, as (low, high). On a log scale it is symmetric in the
        logarithm.
    correlation : ndarray of shape (n, n)
        Between their estimates, in the order of `values`.
    undetermined : list of str
        Those that the data do not determine: the interval is wider than the variable's range, or
        it moves only with such a variable.
    unexplored : list of str
        Those for which there are too few trials near the best to tell.
    on_bounds : dict
        "low" or "high", for each that is at an end of its range.
    held : dict
        The values of the discrete and fixed variables, which the errors take as known.
    reduced_chi_square : float
        The sum of the squared residuals over their sigmas, for each degree of freedom.
    degrees_of_freedom : int
        The measurements, less the continuous variables, plus the constraints that hold them.
    warnings : list of str
        Every reason to doubt the errors, and the combinations that the data determine.
    plain_errors : dict
        The standard errors if the noise were independent and even, as ``curve_fit`` assumes.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlation: np.ndarray
    undetermined: list[str]
    unexplored: list[str]
    on_bounds: dict[str, str]
    held: dict[str, Any]
    reduced_chi_square: float
    degrees_of_freedom: int
    warnings: list[str]
    plain_errors: dict[str, float]

    def __repr__(self) -> str:
        notes, warnings = (
            [textwrap.fill(text, _WIDTH, subsequent_indent="  ") for text in texts]
            for texts in (self._notes(), self.warnings)
        )
        return "\n".join(filter(None, [repr(self._table()), *notes, *warnings]))

    def _table(self) -> Table:
        """Return a row of text for each variable, with the digits that its error warrants."""
        rows = []
        for name, value in self.values.items():
            error = self.standard_errors[name]
            is_known = math.isfinite(error)
            notes = {
                "undetermined": name in self.undetermined,
                "too few trials": name in self.unexplored,
                f"at its {self.on_bounds.get(name)} bound": name in self.on_bounds,
            }
            share = f" ({float(f'{100 * error / abs(value):.2g}'):g}%)" if value else ""
            ends = " to ".join(rounded(end, error) for end in self.intervals[name])
            rows.append(
                {
                    "variable": name,
                    "value": rounded(value, error),
                    "standard error": f"{rounded(error, error)}{share}" if is_known else "-",
                    "95% interval": ends if is_known else "-",
                    "note": ", ".join(note for note, applies in notes.items() if applies),
                }
            )
        table = Table._from_rows(rows)
        return Table({name: column for name, column in table.items() if any(column)})

    def _notes(self) -> list[str]:
        """Return a sentence each on chi-square, the strongest correlations, and what is held."""
        notes, names = [], list(self.values)
        if not math.isnan(self.reduced_chi_square):
            notes.append(
                f"Reduced chi-square: {self.reduced_chi_square:.3g}, with "
                f"{self.degrees_of_freedom:,} degrees of freedom."
            )
        pairs = [
            p for p in combinations(range(len(names)), 2) if abs(self.correlation[p]) > _STRONG
        ]
        if pairs := sorted(pairs, key=lambda pair: -abs(self.correlation[pair]))[:_MOST_PAIRS]:
            texts = (f"{names[i]} and {names[j]} {self.correlation[i, j]:+.3f}" for i, j in pairs)
            notes.append(f"Strongest correlations: {', '.join(texts)}.")
        if held := [f"{name} = {show(value)}" for name, value in self.held.items()]:
            notes.append(f"Held, as discrete or fixed: {some_of(held)}.")
        return notes


def rounded(value: float, error: float) -> str:
    """Return a value down to the second digit of its error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), 15)
    if 1 <= abs(value) < 1e6 and abs(value) >= 10 ** (digits - 1):
        return f"{float(f'{value:.{digits}g}'):.0f}"
    return f"{value:#.{digits}g}"


def uncertainty(run: Any, *, absolute_sigma: bool = False) -> Uncertainty:
    """Give the standard errors and correlations of a fit to measurements, with no further trials.

    The Jacobian of the residuals is estimated from the trials around the best, and so is its own
    error. Standard errors are given only where that leaves them good to about a fifth.

    As in `scipy.optimize.curve_fit`, the errors are scaled by the scatter of the residuals, so the
    sigmas only weigh measurements against each other, and the intervals use Student's t. With no
    more measurements than variables, the sigmas are taken as they are. Where the residuals show
    noise that is unequal, correlated or unlike among the matches, the errors allow for it.

    Parameters
    ----------
    run : Optimizer
        A run that has a `nioptim.Match` and kept its points, by any algorithm.
    absolute_sigma : bool, default=False
        Take the sigmas as they are, as in ``curve_fit``. Use it if some matches are priors.

    Returns
    -------
    uncertainty : Uncertainty
        The errors, and any reasons to doubt them.
    """
    check_option("absolute_sigma", absolute_sigma, (False, True))
    return estimate_uncertainty(RunView(run), absolute_sigma)


def estimate_uncertainty(view: RunView, absolute_sigma: bool = False) -> Uncertainty:
    """Return what `uncertainty` does, for a view of the run."""
    matched, space, codes = best_matched(view), view.space, view.codes[view.best]
    free = np.flatnonzero((space.levels == 0) & space.active(codes))
    axes, names = [space.axes[i] for i in free], np.array(space.names, object)[free]
    values, best, ends = codes[free], view.best_point[free], bounds_reached(view, codes)
    derivatives = np.array([_derivative(axis, value) for axis, value in zip(axes, values)])
    equalities, near = constraint_normals(view, free)
    fit = BestFit(view, matched, free, equalities, absolute_sigma)

    errors, warnings, chi_square = unknown_errors(len(free)), [], math.nan
    if np.abs(residuals := fit.residuals).max() > HUGE_RESIDUAL:
        warnings.append("The best trial is too far from the data to judge.")
    elif fit.freedom < 1 and not absolute_sigma and any(m.match.sigma is None for m in matched):
        warnings.append("With no more measurements than variables, errors need each Match's sigma.")
    else:
        inside = np.array([name not in ends for name in names], bool)
        fit, errors, warnings = _held_back(fit, near, inside, names)
        chi_square = float(residuals @ residuals / fit.freedom) if fit.freedom > 0 else math.nan
        if (vague := errors.undetermined).any():
            covariance = fit.t**2 * errors.covariance[np.ix_(vague, vague)]
            warnings += undetermined_warnings(
                names[vague], values[vague], derivatives[vague], covariance
            )
        warnings += [*_search_warnings(view, names, errors, fit.freedom), *errors.warnings]
        warnings += sigma_warnings(matched, fit.freedom) + of_short_curves(view.reasons.values())
        errors = errors.withheld() if _is_far(errors, fit.freedom) else errors

    on_bounds = {
        name: ends[name]
        for name, place, error in zip(names, best, errors.values)
        if name in ends and not 1 - abs(place) > error
    }
    if on_bounds:
        beyond = "The best fit may lie beyond it, and then no interval holds."
        warnings.insert(0, f"At an end of its range: {some_of(list(on_bounds))}. {beyond}")
    sizes = errors.values * derivatives
    reach = fit.t + errors.offset * (errors.offset > _MOST_OFFSET)
    return Uncertainty(
        values=dict(zip(names, values.tolist())),
        standard_errors=dict(zip(names, sizes.tolist())),
        intervals=dict(zip(names, map(_interval, axes, values, reach * sizes))),
        correlation=errors.correlation,
        undetermined=names[errors.undetermined].tolist(),
        unexplored=names[errors.unexplored].tolist(),
        on_bounds=on_bounds,
        held={name: value for name, value in view.best_x.items() if name not in names},
        reduced_chi_square=chi_square,
        degrees_of_freedom=fit.freedom,
        warnings=warnings,
        plain_errors=dict(zip(names, (errors.plain * derivatives).tolist())),
    )


def _may_be_held_back(errors: StandardErrors) -> bool:
    """Tell whether the trials leave a direction unexplored, or point to a better fit."""
    return bool(errors.unexplored.any() or errors.offset > _MOST_OFFSET)


def _held_back(
    fit: BestFit, near: np.ndarray, inside: np.ndarray, names: np.ndarray
) -> tuple[BestFit, StandardErrors, list[str]]:
    """Return the errors, along any constraint or bound against which the search has pressed.

    `near` are the normals of the constraints there, and `inside` marks the variables off bounds.
    """
    errors, warnings = fit.errors(), []
    if near.shape > fit.normals.shape and _may_be_held_back(errors):
        errors = (fit := fit._replace(normals=near)).errors()
        warnings.append(
            "A constraint holds the fit back. The errors are those along it, and hold only if the "
            "truth lies on it too."
        )
    if errors.unexplored[~inside].any() and inside.any():
        others = fit._replace(free=fit.free[inside]).errors(fit.free[~inside])
        if not others.unexplored.any():
            errors, known = embedded(others, inside), some_of(names[~inside].tolist())
            warnings.append(f"The errors take {known} as known, and may otherwise be far larger.")
    return fit, errors, warnings


def _search_warnings(
    view: RunView, names: np.ndarray, errors: StandardErrors, freedom: int
) -> list[str]:
    """Return a warning if too few trials lie near the best, or the search has not converged."""
    if view.lacks_constraints and _may_be_held_back(errors):
        return [
            "A cheap constraint may hold the fit back. To allow for it, load with constraints=."
        ]
    if errors.unexplored.any():
        advice = ", or enqueue designs that move each variable a little to either side of the best"
        advice *= not view.region  # which such designs may break
        return [
            "There are too few trials near the best to tell how well the data determine "
            f"{some_of(names[errors.unexplored].tolist())}. Run on{advice}."
        ]
    if errors.offset <= _MOST_OFFSET and not _is_far(errors, freedom):
        return []
    is_held_back = view.goal.several or view.goal.limits or view.region
    is_given = np.isfinite(errors.values).any() and not _is_far(errors, freedom)
    outcome = "the intervals are that much wider" if is_given else "no errors are given"
    cause = ", or a limit or another objective holds it back"
    return [
        f"The search has not converged{cause * bool(is_held_back or view.constraints.size)}: a "
        f"better fit lies about {errors.offset:.1f} standard errors away, so {outcome}."
    ]


def _is_far(errors: StandardErrors, freedom: int) -> bool:
    """Tell whether the optimum is so far off that its errors may be other than these."""
    step = errors.offset * errors.values[np.isfinite(errors.values)].max(initial=0)
    is_scatter_off = errors.offset**2 > _MOST_EXCESS * freedom > 0
    return errors.offset > _LEAST_OFFSET and (is_scatter_off or step > _LINEAR_REACH)


def _derivative(axis: Any, value: float) -> float:
    """Return the derivative of a continuous variable by its coordinate in the cube."""
    if isinstance(axis, Numeric):
        return float(axis.span.high / 2 - axis.span.low / 2) * (value if axis.log else 1)
    ends = np.clip(axis.encode(np.array(value)) + np.array([-1e-5, 1e-5]), -1, 1)
    return float(np.ptp(axis.decode(ends)) / np.ptp(ends))


def _interval(axis: Any, value: float, half_width: float) -> tuple[float, float]:
    """Return the value ± `half_width`, which on a log scale is symmetric in the logarithm."""
    ends = np.array([-half_width, half_width])
    with np.errstate(over="ignore"):
        low, high = value * np.exp(ends / value) if getattr(axis, "log", False) else value + ends
    return float(low), float(high)
