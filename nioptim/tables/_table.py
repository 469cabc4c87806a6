"""Columns that print well and export safely."""

import csv
import html
import io
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._public import public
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
        buffer = io.StringIO()
        rows = (self.keys(), *self._rows())
        csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
        text = buffer.getvalue()
        # Without the mark, Excel reads UTF-8 as the local code page.
        return save(text, path, "utf-8" if text.isascii() else "utf-8-sig")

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
    return json.dumps(cell.values.tolist()) if isinstance(cell, Curve) else str(cell)


def _csv_cell(cell: Any) -> Any:
    """Return a cell for CSV, quoted where a spreadsheet would take it for a formula."""
    if isinstance(cell, int | float):
        return "" if math.isnan(cell) else cell
    text = cell_text(cell).replace("\r\n", "\n").replace("\r", "\n")
    if parse_number(text) is not None and not re.search("[a-df-z]", text, re.IGNORECASE):
        return text
    # Where the list separator is a semicolon or a tab, a new cell starts after those too.
    return re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


def save(text: str, path: FilePath, encoding: str = "utf-8") -> str:
    """Return the text, after writing it to `path` if there is one."""
    if path is not None:
        save_bytes(text.encode(encoding), path)
    return text


def save_bytes(data: bytes, path: str | os.PathLike[str]) -> None:
    """Write a file, unless that would overwrite a database."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(16) == b"SQLite format 3\0":
                raise FileExistsError(f"{path} is a database, perhaps a run: name another file.")
    Path(path).write_bytes(data)
