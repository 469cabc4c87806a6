"""Measurements that an output is to match."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._public import public
from ._checks import check_option
from ._told import if_complex, labels_of, read_curve

# Of a squared residual, as in scipy's least_squares.
_LOSSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda z: z,
    "soft_l1": lambda z: 2 * np.expm1(np.log1p(z) / 2),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}
# A printed axis may fall short by a share of the position, up to a share of the data's span; or by
# a share of the step between two measurements.
_OF_POSITION, _OF_SPAN, _OF_STEP = 1e-5, 1e-3, 1e-2
ENDS_EARLY = 'To let a curve that ends early keep its last value, give its Match beyond="hold"'


class Mismatch(ValueError):
    """An output cannot be compared with its measurements."""


@public
class Match:
    """Measurements that an output is to match, as a value in the dict ``direction``.

    All of a run's matches make one objective, the output ``rms_misfit``: the root mean square of
    the residuals over their sigmas. It is near 1 when a fit is as good as the noise allows.

    Parameters
    ----------
    data : float or array-like of shape (n,)
        The measurements. NaN marks a gap. A number applies to every value of the output, so 0 suits
        an output that is already the residuals.
    sigma : float or array-like of shape (n,), optional
        The standard deviation of each measurement. By default all have the same weight, of 1.
    at : array-like of shape (n,), optional
        Where each was taken, such as its time.
    axis : str, optional
        The output that holds the simulator's own positions. Its curve is then interpolated linearly
        to `at`, which it must cover. By default the curve has one value for each measurement.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"}, default="linear"
        As in `scipy.optimize.least_squares`. All but the first give less weight to residuals
        beyond one sigma.
    beyond : {"fail", "hold"}, default="fail"
        What becomes of a curve that ends before the data do, as a discharge does at its cut-off:
        its trial fails, or it keeps its last value.
    """

    beyond = "fail"
    _labels: Any = None  # the index of the data, if they came as a pandas Series

    def __init__(
        self,
        data: Any,
        *,
        sigma: Any = None,
        at: Any = None,
        axis: str | None = None,
        loss: str = "linear",
        beyond: str = "fail",
    ) -> None:
        check_option("beyond", beyond, ("fail", "hold"))
        check_option("loss", loss, list(_LOSSES))
        if not isinstance(axis, str | None):
            raise TypeError("axis must be the name of an output. The measured positions go in at.")
        if axis is not None and at is None:
            raise ValueError("With axis, at must give the measured positions.")
        self.data, self.axis, self.loss = _numbers("data", data), axis, loss
        self.sigma = None if sigma is None else _numbers("sigma", sigma)
        self.at = None if at is None else _numbers("at", at)
        self.beyond, self._labels = beyond, labels_of(data)
        for name, given in (("sigma", sigma), ("at", at)):
            self._check_labels(name, labels_of(given))

        if np.isinf(self.data).any() or np.isnan(self.data).all():
            raise ValueError("data must be finite numbers, with NaN only for gaps.")
        for name, given in (("sigma", self.sigma), ("at", self.at)):
            if given is not None and given.ndim and self.data.ndim and len(given) != len(self.data):
                raise ValueError(f"{name} has {len(given)} values, and data has {len(self.data)}.")
        if self.at is not None and self.at.size != self.data.size > 1:
            raise ValueError("at needs a position for each measurement.")
        measured, sigmas, places = self._columns()
        if not (np.isfinite(sigmas) & (sigmas > 0))[~np.isnan(measured)].all():
            raise ValueError("sigma must be positive and finite for every measurement.")
        if not np.isfinite(places)[~np.isnan(measured)].all():
            raise ValueError("at must be finite for every measurement.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Match) and self._describe() == other._describe()

    def __hash__(self) -> int:
        return hash((self.data.size, self.axis, self.loss))

    def __repr__(self) -> str:
        given = {"": self.data, "sigma=": self.sigma, "at=": self.at}
        parts = [
            f"{name}<{values.size:,} values>" if values.ndim else f"{name}{values:g}"
            for name, values in given.items()
            if values is not None
        ]
        parts += [f"axis={self.axis!r}"] * (self.axis is not None)
        parts += [f"loss={self.loss!r}"] * (self.loss != "linear")
        parts += [f"beyond={self.beyond!r}"] * (self.beyond != "fail")
        return f"Match({', '.join(parts)})"

    def _describe(self) -> dict[str, Any]:
        """Return its arguments as JSON data, with None for NaN."""
        arrays = {"data": self.data, "sigma": self.sigma, "at": self.at}
        beyond = {} if self.beyond == "fail" else {"beyond": self.beyond}
        return {
            name: None if values is None else np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
            for name, values in arrays.items()
        } | {"axis": self.axis, "loss": self.loss, **beyond}

    def _check_labels(self, name: str, labels: Any) -> None:
        """Refuse a Series whose index is not the data's. Either order could be the one meant."""
        if labels and self._labels and labels != self._labels[: len(labels)]:
            raise ValueError(
                f"{name} and the data are Series with different indexes. Put them in one order, as "
                "with reindex, or give either as an array."
            )

    def _columns(self) -> tuple[np.ndarray, ...]:
        """Return the data, the sigmas and the positions, all of one shape."""
        sigma, at = 1.0 if self.sigma is None else self.sigma, 0.0 if self.at is None else self.at
        return tuple(np.broadcast_arrays(self.data, sigma, at))

    def _compare(self, name: str, outputs: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
        """Return the positions, data, sigmas and simulated values at each measurement.

        Gaps are left out. Raise Mismatch, with the reason, if the output `name` cannot be compared
        with the data.
        """
        simulated = np.ravel(np.asarray(outputs[name], float))
        data, sigma, at = columns = self._columns()
        if not len(simulated):
            raise Mismatch("it has 0 values")
        if self.axis is None and data.ndim and len(data) != len(simulated):
            if len(simulated) > len(data) or self.beyond == "fail":
                advice = f". {ENDS_EARLY}" * (len(simulated) < len(data))
                raise Mismatch(
                    f"it has {len(simulated):,} values, and the data have {len(data):,}{advice}"
                )
            simulated = np.pad(simulated, (0, len(data) - len(simulated)), "edge")
        shape = simulated.shape if self.axis is None else data.size
        data, sigma, at = (np.broadcast_to(column, shape) for column in columns)
        kept = ~np.isnan(data)
        if self.axis is not None:
            simulated = self._interpolated(simulated, outputs[self.axis], at, at[kept])
        at, simulated = np.flatnonzero(kept) if self.at is None else at[kept], simulated[kept]
        if not (finite := np.isfinite(simulated)).all():
            raise Mismatch(f"it is {simulated[~finite][0]} at {at[~finite][0]:g}")
        return at, data[kept], sigma[kept], simulated

    def _interpolated(
        self, curve: np.ndarray, positions: Any, at: np.ndarray, needed: np.ndarray
    ) -> np.ndarray:
        axis = np.ravel(np.asarray(positions, float))
        if len(axis) != len(curve):
            raise Mismatch(
                f"it has {len(curve):,} values, and its axis {self.axis!r} has {len(axis):,}"
            )
        ends = axis[[0, -1]] if axis[0] != axis[-1] else needed[[0, -1]]
        sign = -1 if ends[0] > ends[1] else 1
        if not (np.isfinite(axis).all() and (sign * np.diff(axis) >= 0).all()):
            raise Mismatch(f"its axis {self.axis!r} is not numbers in order")
        rising, places = sign * axis, np.unique(sign * needed)
        starts_late = rising[0] - places[0] > _slack(places)
        if starts_late or (
            self.beyond == "fail" and places[-1] - rising[-1] > _slack(places[::-1])
        ):
            covered = f"it covers {axis.min():.10g} to {axis.max():.10g}"
            advice = f". {ENDS_EARLY}" * (not starts_late)
            raise Mismatch(
                f"{covered}, and the data cover {needed.min():.10g} to {needed.max():.10g}{advice}"
            )
        return _at_jumps(np.interp(sign * at, rising, curve), sign * at, rising, curve)

    def _residuals(self, name: str, outputs: Mapping[str, Any]) -> np.ndarray:
        """Return the weighted residuals, transformed so that their squares sum to the loss."""
        _, data, sigma, simulated = self._compare(name, outputs)
        with np.errstate(over="ignore"):
            plain = (simulated - data) / sigma
            if self.loss == "linear":
                return plain
            return np.sign(plain) * np.sqrt(_LOSSES[self.loss](plain**2))


def _numbers(name: str, given: Any) -> np.ndarray:
    is_number = np.isscalar(given) or getattr(given, "ndim", 1) == 0
    values = None if isinstance(given, bool) else read_curve([given] if is_number else given, name)
    if values is None:
        raise TypeError(
            f"{name} must be a number or a 1-D array of numbers, not {given!r:.80}."
            + if_complex(given)
        )
    values = values.reshape(()) if is_number else values
    values.flags.writeable = False
    return values


def _slack(places: np.ndarray) -> float:
    """Return by how much an axis may fall short of the first of these ordered positions."""
    first, second, last = places[[0, 1 % len(places), -1]]
    rounding = _OF_POSITION * abs(first)
    rounding = min(rounding, _OF_SPAN * abs(last - first) or rounding)
    return float(max(rounding, _OF_STEP * abs(second - first)))


def _at_jumps(
    values: np.ndarray, at: np.ndarray, axis: np.ndarray, curve: np.ndarray
) -> np.ndarray:
    """Return the values, with a position that both repeat equally often paired off in order."""
    for place in np.intersect1d(axis[1:][np.diff(axis) == 0], at).tolist():
        rows, own = np.flatnonzero(at == place), curve[axis == place]
        if len(rows) == len(own):
            values[rows] = own[:: -1 if at[0] > at[-1] else 1]
    return values
