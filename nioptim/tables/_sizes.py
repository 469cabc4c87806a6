"""How large a table may be."""

from ..core._checks import MOST_TRIALS

MOST_BYTES = 500_000_000
TOP = 200  # lines without a better header, after which the search for one ends
LONGEST_PREAMBLE = 10_000  # lines


class TooLarge(ValueError):
    """A table is past these limits."""


def check_size(*, n_rows: int = 0, n_bytes: int = 0) -> None:
    if n_rows > MOST_TRIALS or n_bytes > MOST_BYTES:
        raise TooLarge(
            f"a table may have at most {MOST_TRIALS:,} rows and {MOST_BYTES:,} bytes. Split it."
        )
