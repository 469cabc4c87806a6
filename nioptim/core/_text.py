"""Text and numbers as other programs write them."""

import codecs
import re
from collections.abc import Callable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter to make room for a three-digit exponent: 1.0-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def decode(data: bytes, on_guess: Callable[[], object] = object) -> str:
    """Decode UTF-8, 16 or 32, marked or not. Anything else is guessed to be cp1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").lstrip("\ufeff")
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > min(len(data), 2000) / 5:  # ASCII in UTF-16 is every other byte zero
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if not broken or len(text) - len(text.encode("ascii", "ignore")) >= 2 * broken:  # a stray byte
        return text.lstrip("\ufeff")
    on_guess()
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def parse_number(text: str) -> float | None:
    """Read one number, in Fortran's forms too; None if the text is not one."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None
