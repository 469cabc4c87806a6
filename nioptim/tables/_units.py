"""Tells a unit in a heading from words that make it another quantity."""

import re
import unicodedata

_SUFFIX = re.compile(r"\[([^\[\]]*+)\]$|\(([^()]*+)\)$|\s/\s*+(\S.*)$")
_LONGEST_HEADING = 300
_METRIC = (
    "m g s A K mol cd N Pa J W V F H C S T Hz Wb Ohm ohm \u03a9 \u2126 L l t rad sr bar eV Wh Ah "
    "VA Nm Pas B bit lm lx P St M cal"
)
_OTHERS = (
    "min h hr hrs d day days yr year years sec secs seconds minutes hours deg degrees degC degF "
    "\u00b0 \u00b0C \u00b0F rpm rps rev in inch ft yd mi mil lb lbs lbf lbm kgf oz psi ksi psf kip "
    "hp kn kt kts knots mph kph atm torr mmHg dB dBA dBm dBi ppm ppb % percent pct wt vol gal gpm "
    "cfm Btu USD EUR GBP $ \u20ac \u00a3 count counts cycles pcs"
)
_UNITS = {
    prefix + unit for prefix in ["", *"fpnu\u00b5\u03bcmcdhkMGT"] for unit in _METRIC.split()
} | set(_OTHERS.split())
_IN_ANY_CASE = {unit.casefold() for unit in _UNITS if len(unit) > 1}


def split_heading(heading: str) -> tuple[str, str]:
    """Return "Stress" and "MPa" for "Stress [MPa]", "Stress (MPa)" or "Stress / MPa"."""
    heading = heading.strip()
    suffix = _SUFFIX.search(heading) if len(heading) <= _LONGEST_HEADING else None
    if suffix is None or not suffix.start():
        return heading, ""
    return heading[: suffix.start()].strip(), (suffix[1] or suffix[2] or suffix[3] or "").strip()


def is_unit(text: str) -> bool:
    """Tell whether the text is made of known units, as "kg/m^3" is, or says that there is none."""
    factors = re.split(r"[\s\d*/^().\u00b7\u22c5\u00b2\u00b3\u00b9\u207b\u2013\u2212-]+", text)
    return all(f in _UNITS or f.casefold() in _IN_ANY_CASE for f in factors if f)


def without_unit(heading: str) -> str:
    """Return the heading less a known unit. "y (std)" and "lift / drag" stay whole."""
    name, suffix = split_heading(heading)
    is_node = heading.strip().casefold() in ("v(in)", "i(in)")  # SPICE's, and not in inches
    return name if is_unit(suffix) and not is_node else heading.strip()


def are_alike(first: str, second: str) -> bool:
    """Tell whether two units are spelt alike, as "N m" and "Nm" are, unlike "mPa" and "MPa"."""
    spellings = {
        re.sub(r"[\s*.^\u00b7\u22c5]|^[-\u2013]$|^1$", "", unit) for unit in (first, second)
    }
    spellings = {unicodedata.normalize("NFKC", spelling) for spelling in spellings}
    return len(spellings) == 1 or (
        len(set(map(str.casefold, spellings))) == 1 and not spellings <= _UNITS
    )
