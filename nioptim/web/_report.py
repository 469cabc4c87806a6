"""A run as one self-contained HTML page."""

import os
from pathlib import Path
from typing import Any

from .._public import public
from ..analysis._view import RunView
from ..core._access import access_of
from ..tables._table import save
from ._figures import describe_columns, describe_fit, describe_progress, packed, rows_that_fit
from ._pages import template
from ._sections import importance_section, sections, uncertainty_section


@public
def report(run: Any, path: str | os.PathLike[str] | None = None) -> str:
    """Describe a run, finished or not, in one HTML page that needs no other file and no network.

    It begins with `nioptim.diagnostics.findings`. Then come any fit to measurements, the best
    design, convergence, any Pareto front, the variables' importance, the trials, limits, revisions
    and failures.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        The run. For a stored one, pass ``nioptim.load(path)``.
    path : path, optional
        A file to write.

    Returns
    -------
    page : str
        The HTML.
    """
    view = RunView(run)
    table, curve = view.table(), view.best_so_far()
    state = {
        "columns": describe_columns(view, table),
        "progress": describe_progress(view, curve),
        "fit": describe_fit(view),
        "rows": packed(table, rows_that_fit(view, len(table))),
        "total": len(view.ids),
    }
    parts = sections(view, curve) | {
        "importance": importance_section(view),
        "uncertainty": uncertainty_section(view),
    }
    return save(run_page(view, parts, state, live=False), path, access_of(view.storage))


def run_page(view: RunView, parts: dict[str, str], state: dict[str, Any], *, live: bool) -> str:
    title = Path(view.storage or f"{view.name} run").name
    return template("run.html").render(title=title, parts=parts, state=state, live=live)
