"""A run's live page. It only reads the file, and sends a browser only what that lacks."""

import secrets
import threading
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis._view import RunView
from ..run._opening import visit_run
from ..run._run import Run
from ._activity import activity
from ._figures import describe_columns, describe_fit, describe_progress, packed, rows_that_fit
from ._pages import to_json
from ._report import run_page
from ._sections import importance_section, render, sections, uncertainty_section


class _SlowSection:
    """A section that is renewed in the background, so that no request waits for it."""

    def __init__(self, make: Callable[..., str], growth: float) -> None:
        """It is renewed when the trials have grown by that factor, and when the run ends."""
        self._make, self._growth, self._busy = make, growth, threading.Lock()
        self._text, self._count = "", -1

    def expire(self) -> None:
        """Have it renewed at the next request."""
        self._count = -1

    def latest(self, view: RunView) -> str:
        """Return the HTML that it has now, and start renewing it if that is due."""
        text, count = self._text or self._make(view, waiting=True), len(view.ids)
        is_due = count > self._growth * self._count or (view.stop_reason and count != self._count)
        if is_due and self._busy.acquire(False):
            self._count = count
            threading.Thread(target=self._renew, args=(view,), daemon=True).start()
        return text

    def _renew(self, view: RunView) -> None:
        try:
            self._text = self._make(view)
        finally:
            self._busy.release()


class LivePage:
    """The routes of a run's live page.

    Within an *epoch*, trials only join the list of results and leave the Pareto front. So two
    counts say what a browser has. A revision, or a new column, begins another epoch.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._slow = {
            "importance": _SlowSection(importance_section, 1.1),
            "uncertainty": _SlowSection(uncertainty_section, 1),
        }
        self._run: Run | None = None
        self._kind: Any = None
        self._serial: int | None = None
        self._refresh()

    @property
    def routes(self) -> dict[str, Any]:
        return {"GET /": self.page, "GET /update": self.update}

    def page(self, query: dict[str, Any]) -> str:
        with self._lock:
            state = self._changes_since({})
            return run_page(self._view, state.pop("parts"), state, live=True)

    def update(self, query: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            return self._changes_since(query)

    def _changes_since(self, known: dict[str, Any]) -> dict[str, Any]:
        """Return what a browser lacks, given the cursor that it was last sent."""
        run, view = self._refresh(), self._view
        with run.reading():  # a slow section may be reading curves
            parts = self._sections | {"activity": render("activity", activity(run, view))}
        parts |= {name: section.latest(view) for name, section in self._slow.items()}
        checksums = {name: _checksum(text) for name, text in parts.items()} | self._checksums
        counts = {"epoch": self._epoch, "rows": len(self._order), "left": len(self._left)}
        changes = {
            "cursor": counts | checksums,
            "parts": {
                name: text for name, text in parts.items() if known.get(name) != checksums[name]
            },
            "total": len(view.ids),
        }
        changes |= {
            name: data for name, data in self._charts.items() if known.get(name) != checksums[name]
        }
        if known.get("epoch") != self._epoch:
            rows = packed(self._table, rows_that_fit(view, len(self._table)))
            return changes | {"columns": self._columns, "rows": rows}
        if len(ids := self._order[int(known.get("rows", 0)) :]):
            changes["rows"] = packed(self._table, np.searchsorted(view.ids, ids))
            changes["left"] = self._left[int(known.get("left", 0)) :].tolist()
        return changes

    def _refresh(self) -> Run:
        """Return the run, after rebuilding the page's data if its file has changed."""
        if (run := self._run) is None:
            run, self._serial, self._kind = visit_run(self._path), None, None
            run.configure(replace(run.settings, max_evals=None))  # so that it follows the file's
        self._run = None  # if the file has been replaced, the next request opens the new one
        with run.reading():
            if (serial := run.file.serial if run.file else None) != self._serial:
                self._rebuild(run)
            self._run, self._serial = run, serial
        return run

    def _rebuild(self, run: Run) -> None:
        self._view = view = RunView(run)
        self._table, curve = view.table(), view.best_so_far()
        self._sections = sections(view, curve)
        self._charts = {"progress": describe_progress(view, curve), "fit": describe_fit(view)}
        self._checksums = {name: _checksum(to_json(data)) for name, data in self._charts.items()}
        self._columns, front = describe_columns(view, self._table), view.ids[view.front]
        types = [
            isinstance(column, list) or column.dtype.kind in "OU" for column in self._table.values()
        ]
        if (kind := (self._columns, types, view.limit_sizes, len(view.revisions))) != self._kind:
            self._kind, self._epoch = kind, secrets.token_hex(4)
            for section in self._slow.values():
                section.expire()
            self._order = self._left = self._front = view.ids[:0]
        self._order = np.append(self._order, np.setdiff1d(view.ids, self._order))
        if view.goal.several:
            self._left, self._front = np.append(self._left, np.setdiff1d(self._front, front)), front


def _checksum(text: str) -> str:
    return str(zlib.crc32(text.encode()))
