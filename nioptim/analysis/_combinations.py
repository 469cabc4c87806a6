"""Words for the variables that the data do not determine, such as "only r * c"."""

import numpy as np

from ..tables._table import some_of

_TOGETHER = 0.5  # the least correlation of variables that are named together
_MOST_MULTIPLE, _TOLERANCE = 4, 0.05  # of the whole numbers in a formula


def undetermined_warnings(
    names: np.ndarray, values: np.ndarray, derivatives: np.ndarray, covariance: np.ndarray
) -> list[str]:
    """Return a warning for each group of these variables whose estimates are correlated.

    `derivatives` are those of each value by its coordinate in the cube. `covariance` is in the
    cube, and so scaled that a direction is determined if its variance is under 1.
    """
    deviations = np.sqrt(np.diag(covariance))
    linked = np.abs(covariance) >= _TOGETHER * np.outer(deviations, deviations)
    warnings = []
    for group in np.unique(np.linalg.matrix_power(linked, len(names)), axis=0)[::-1]:
        variances, directions = np.linalg.eigh(covariance[np.ix_(group, group)])
        count, members = np.sum(variances[:-1] < 1), names[group].tolist()
        if not count:
            ranges = "their ranges" if members[1:] else "its range"
            warnings.append(f"The data do not determine {some_of(members)} within {ranges}.")
            continue
        formula = count == 1 and _formula(
            members, values[group], directions[:, 0] / derivatives[group]
        )
        warnings.append(
            f"The data determine {some_of(members[:-1])} and {some_of(members[-1:])} only together"
            f"{f', as {formula}' if formula else ''}. Fix one, or measure something else."
        )
    return warnings


def _formula(names: list[str], values: np.ndarray, gradient: np.ndarray) -> str:
    """Return a product of small powers, or a plain sum, that has this gradient; or else ""."""
    candidates = []
    for weights, is_product in ((gradient * values, True), (gradient, False)):
        if weights.all():
            weights = weights / np.abs(weights).min() * np.sign(weights[0])
            whole = weights.round()
            if np.abs(whole).max() <= (_MOST_MULTIPLE if is_product else 1):
                candidates.append((np.abs(weights / whole - 1).max(), is_product, whole.tolist()))
    if not candidates or min(candidates)[0] > _TOLERANCE:
        return ""
    _, is_product, multiples = min(candidates)
    text = "".join(
        f" {('/*' if is_product else '-+')[n > 0]} {name}" + f"**{abs(n):g}" * (abs(n) > 1)
        for name, n in zip(names, multiples)
    )
    return text[len(" * ") :]
