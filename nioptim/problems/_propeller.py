"""The ship propeller of the ALO paper, as a design problem."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._public import public_in
from ..core._checks import check_number
from ..core._trial import Outcome
from ._lifting_line import RADII, WIDTH, Loading, optimal_loading
from ._problem import Problem

STATIONS = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0])
# SI units.
_DIAMETER, _REVOLUTIONS, _SPEED, _THRUST, _DEPTH = 2.0, 170 / 60, 5.0, 40e3, 3.048
_WATER, _BRONZE, _ALLOWED_STRESS = 1025.0, 8200.0, 215e6
ADVANCE = _SPEED / (_REVOLUTIONS * _DIAMETER)
THRUST_COEFFICIENT = _THRUST / (_WATER * _REVOLUTIONS**2 * _DIAMETER**4)
_RADIUS = _DIAMETER / 2


@public_in("nioptim.problems")
class Propeller(Problem):
    """The propeller of Mirjalili (2015) on a lifting-line model: maximise its efficiency.

    It is 2 m across, turns at 170 rpm, and gives 40 kN of thrust at 5 m/s. The 20 variables are
    chord and thickness over the diameter, in turn, at each of ten radii. The 40 constraints are
    cavitation and then stress at each of the model's 20 panels, as shares of their limits less
    one. A design for which the model does not converge is a failure.

    Parameters
    ----------
    blades : int, default=5
        The number of blades. The paper has four and five.
    trade_off : bool, default=False
        Make cavitation a second objective, in place of its constraints. The outputs are then
        ``efficiency`` and ``cavitation_margin``, the share of its limit that the worst panel has
        to spare. Both are maximised, and a negative margin cavitates.

    Attributes
    ----------
    radii : ndarray of shape (10,)
        The variables' radii, over the tip's.
    """

    def __init__(self, blades: int = 5, *, trade_off: bool = False) -> None:
        check_number("blades", blades, 2, 12, whole=True)
        self.blades = blades
        self.radii = STATIONS.copy()
        chords = [(0.05, 0.5)] * 9 + [(0.0005, 0.1)]
        thicknesses = [(0.001, round(0.06 - 0.05 * r, 4)) for r in STATIONS[:-1].tolist()]
        space = [pair for both in zip(chords, [*thicknesses, (0.00001, 0.005)]) for pair in both]
        both = dict.fromkeys(("efficiency", "cavitation_margin"), "maximize")
        name, direction = ("propeller_trade_off", both) if trade_off else ("propeller", "maximize")
        super().__init__(self._evaluate, space, name=name, direction=direction)

    def analyze(self, x: Any, *, drag: float | None = None) -> dict[str, Any] | None:
        """Solve the flow around one design.

        Parameters
        ----------
        x : array-like of shape (20,)
            The design.
        drag : float, optional
            One drag coefficient for every section, such as 0.008. By default it
            grows with the section's thickness.

        Returns
        -------
        analysis : dict or None
            ``efficiency``, ``kt`` and ``kq``, and for each panel its ``radius``, ``chord``,
            ``thickness``, ``circulation``, ``lift_coefficient``, ``cavitation`` and ``stress``,
            the last two as shares of their limits. None if the model does not converge.
        """
        sections = np.asarray(x, dtype=float)
        if sections.shape != (20,) or not (sections > 0).all():
            raise ValueError("A propeller needs 20 positive numbers: c/D and t/D at ten radii.")
        chord, thickness = along_blade(sections.reshape(10, 2)).T
        ratio = thickness / chord
        # Hoerner's form factor, scaled to give the usual 0.008 at a thickness of a tenth.
        section_drag = drag if drag is not None else 0.008 * (1 + 2 * ratio + 60 * ratio**4) / 1.206
        loading = optimal_loading(chord, section_drag, self.blades, ADVANCE, THRUST_COEFFICIENT)
        if loading is None:
            return None
        speed = np.hypot(loading.axial, loading.tangential)
        lift = 2 * np.pi * loading.circulation / (speed * chord)
        pressure = _WATER * (speed * _SPEED) ** 2 / 2
        return {
            "efficiency": loading.efficiency,
            "kt": loading.kt,
            "kq": loading.kq,
            "radius": RADII.copy(),
            "chord": chord,
            "thickness": thickness,
            "circulation": loading.circulation,
            "lift_coefficient": lift,
            "cavitation": _cavitation(lift, ratio, pressure),
            "stress": _stress(loading, chord, thickness, lift * pressure, section_drag * pressure),
        }

    def _evaluate(self, x: np.ndarray) -> Outcome:
        analysis = self.analyze(x)
        if analysis is None:
            return Outcome(np.nan, note="the lifting-line model did not converge")
        if isinstance(self.direction, dict):
            values = analysis["efficiency"], float(1 - analysis["cavitation"].max())
            outputs = dict(zip(self.direction, values))
            return Outcome(outputs, tuple((analysis["stress"] - 1).tolist()))
        shares = np.concatenate([analysis["cavitation"], analysis["stress"]])
        return Outcome(analysis["efficiency"], tuple((shares - 1).tolist()))


def along_blade(values: np.ndarray) -> np.ndarray:
    """Interpolate from the stations to the panels, in a coordinate that keeps a round tip round."""
    return PchipInterpolator(-np.sqrt(1 - STATIONS), values)(-np.sqrt(1 - RADII))


def _cavitation(lift: np.ndarray, ratio: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """Return each panel's peak suction, as a share of that at which it cavitates."""
    camber = 0.0679 * np.abs(lift)
    suction = 26.67 * camber**2 + 8.09 * camber + 10 * camber * ratio + 3.033 * ratio
    # With the blade upright, where the water is shallowest; 2500 Pa is the vapour pressure.
    return suction * pressure / (101325 + _WATER * 9.81 * (_DEPTH - RADII * _RADIUS) - 2500)


def _stress(
    loading: Loading, chord: np.ndarray, thickness: np.ndarray, lift: np.ndarray, drag: np.ndarray
) -> np.ndarray:
    """Return each panel's stress, as a share of what is allowed.

    The blade is a cantilever, with each panel's section at its inner edge.
    """
    c, t, r, dr = chord * _DIAMETER, thickness * _DIAMETER, RADII * _RADIUS, WIDTH * _RADIUS
    pitch = np.arctan2(loading.axial, loading.tangential)
    turn = pitch - pitch[:, None]  # [section, loaded panel]
    arms = np.maximum(r - (r - dr / 2)[:, None], 0) * c * dr
    flatwise = np.sum(arms * (lift * np.cos(turn) - drag * np.sin(turn)), axis=1)
    edgewise = np.sum(arms * (lift * np.sin(turn) + drag * np.cos(turn)), axis=1)
    area = np.pi / 4 * c * t  # an ellipse, whose section moduli are A t / 8 and A c / 8
    pull = np.cumsum((_BRONZE * area * dr * r)[::-1])[::-1] * (2 * np.pi * _REVOLUTIONS) ** 2
    return (8 * np.hypot(flatwise / t, edgewise / c) + pull) / area / _ALLOWED_STRESS
