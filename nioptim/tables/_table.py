"""Columns that print well and export safely."""

import codecs
import html
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from .._public import public
from ..core._access import EVERYONE, open_restricted
from ..core._curve import Curve
from ..core._text import parse_number

FilePath = str | os.PathLike[str] | None
_MOST_SHOWN = 4  # values of an array
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{char: "\\" + char for char in "&%$#_{}"},
}


@public
class Table(dict[str, Any]):
    """A dict of equal-length columns, which ``pandas.DataFrame`` takes.

    It prints as a table in a terminal and a notebook. Each export returns its text, and writes it
    too if it is given a path.
    """

    @classmethod
    def _from_rows(cls, rows: list[dict[str, Any]]) -> "Table":
        return cls({name: [row[name] for row in rows] for name in (rows[0] if rows else ())})

    def _take(self, rows: np.ndarray) -> "Table":
        return Table(
            {
                name: column[rows] if isinstance(column, np.ndarray) else [column[r] for r in rows]
                for name, column in self.items()
            }
        )

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*(c.tolist() if isinstance(c, np.ndarray) else c for c in self.values()))

    def _cells(self) -> list[list[str]]:
        return [[show(cell) for cell in row] for row in (self.keys(), *self._rows())]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells)]
        align = [
            str.ljust if len(c) and isinstance(c[0], str) else str.rjust for c in self.values()
        ]
        lines = ("  ".join(f(cell, w) for f, cell, w in zip(align, row, widths)) for row in cells)
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for index, row in enumerate(self._cells())
            for tag in ["td" if index else "th"]
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def to_csv(self, path: FilePath = None) -> str:
        """Export every digit as CSV. Text that a spreadsheet would run gets a leading quote.

        Parameters
        ----------
        path : path, optional
            A file to write.

        Returns
        -------
        text : str
            The table.
        """
        text = "".join(self._csv_lines())
        if path is not None:
            save_pieces([text], path, EVERYONE, self._csv_encoding())
        return text

    def _csv_lines(self) -> Iterator[str]:
        for row in itertools.chain([self.keys()], self._rows()):
            cells = ['""' if len(row) == 1 and not cell else cell for cell in map(_csv_cell, row)]
            yield ",".join(cells) + "\n"

    def _csv_encoding(self) -> str:
        """Return UTF-8, with its mark if need be, or Excel would read it as the local code page."""
        texts = (
            c for c in self.values() if not (isinstance(c, np.ndarray) and c.dtype.kind in "bif")
        )
        is_ascii = all(str(cell).isascii() for cell in itertools.chain(self, *texts))
        return "utf-8" if is_ascii else "utf-8-sig"

    def to_markdown(self, path: FilePath = None) -> str:
        """Export as a Markdown table.

        Parameters
        ----------
        path : path, optional
            A file to write.

        Returns
        -------
        text : str
            The table.
        """
        special = r"([\\`*|<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))"
        header, *rows = ([re.sub(special, r"\\\1", cell) for cell in row] for row in self._cells())
        lines = (header, ["---"] * len(header), *rows)
        return save("".join(f"| {' | '.join(line)} |\n" for line in lines), path)

    def to_latex(self, path: FilePath = None) -> str:
        """Export as a LaTeX ``tabular``, which needs no package.

        Parameters
        ----------
        path : path, optional
            A file to write.

        Returns
        -------
        text : str
            The table.
        """
        escapes = str.maketrans(_LATEX)  # type: ignore[arg-type]
        header, *rows = (
            " & ".join(c.translate(escapes) for c in r) + r" \\" for r in self._cells()
        )
        lines = [rf"\begin{{tabular}}{{{'l' * len(self)}}}", r"\hline", header, r"\hline", *rows]
        return save("\n".join([*lines, r"\hline", r"\end{tabular}", ""]), path)


def show(cell: Any) -> str:
    """Put a value on one printable line."""
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell:.7g}"
    if isinstance(cell, Curve) or (isinstance(cell, np.ndarray) and cell.size > _MOST_SHOWN):
        return f"{cell.size:,} values"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(cell))


def some_of(items: Sequence[Any], most: int = 10) -> str:
    """Return the first few items as a list in words, and a count of the rest."""
    rest = f" and {len(items) - most:,} more" * (len(items) > most)
    return ", ".join(map(show, items[:most])) + rest


def cell_text(cell: Any) -> str:
    """Return all of a value as text: a curve as a JSON list."""
    return json.dumps(cell.as_list()) if isinstance(cell, Curve) else str(cell)


def _csv_cell(cell: Any) -> str:
    """Return a cell for CSV, guarded where a spreadsheet would take it for a formula."""
    if isinstance(cell, int | float):
        return "" if cell != cell else str(cell)
    if isinstance(cell, Curve):
        return f'"{cell_text(cell)}"'
    text = str(cell).replace("\r\n", "\n").replace("\r", "\n")
    if parse_number(text) is None or re.search("[a-df-z]", text, re.IGNORECASE):
        # Where the list separator is a semicolon or a tab, a new cell starts after those too.
        text = re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+\-@])", r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\n]', text) else text


def save(text: str, path: FilePath, access: int = EVERYONE) -> str:
    """Return the text, after writing it to `path` if there is one."""
    if path is not None:
        save_pieces([text], path, access)
    return text


def save_pieces(pieces: Iterable[str], path: Any, access: int, encoding: str = "utf-8") -> None:
    with created(path, access) as file:
        file.writelines(codecs.iterencode(pieces, encoding))


def created(path: Any, access: int) -> BinaryIO:
    """Open a file to be written, unless that would overwrite a database."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(16) == b"SQLite format 3\0":
                raise FileExistsError(f"{path} is a database, perhaps a run: name another file.")
    return open_restricted(path, access)
