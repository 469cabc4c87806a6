"""Text and numbers as other programs write them."""

import re

# All of our users' text has some ASCII in it, and so has zero bytes in these encodings alone.
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "latin_1"]
_NARROW = ["utf_8", "cp1252", "latin_1"]
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter to make room for a three-digit exponent: 1.0-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with a byte order mark or none, or Windows' cp1252."""
    from charset_normalizer import from_bytes

    encodings = _WIDE if b"\0" in data[:8] else _NARROW
    # Logs are full of symbols, which the library would otherwise take for a sign of no text.
    matches = from_bytes(data, cp_isolation=encodings, threshold=99, preemptive_behaviour=False)
    return str(min(matches, key=lambda m: (m.encoding == "latin_1", m.encoding != "utf_8")))


def parse_number(text: str) -> float | None:
    """Read one number, in Fortran's forms too; None if the text is not one."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None
