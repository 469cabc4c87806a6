"""A progress bar or, where stderr is a log, a line now and then."""

import sys
import time
from collections.abc import Callable

_LEAST_SECONDS, _SHARE = 10, 0.1  # between lines: at least that long, and that share of the time


def can_redraw() -> bool:
    """Return whether stderr is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Bar:
    """Shows progress. `remark` may be slow, so it is called only when something is drawn."""

    def __init__(
        self, label: str, total: int, done: int, unit: str, remark: Callable[[], str] = str
    ) -> None:
        from tqdm.auto import tqdm

        self._remark, self._started, self._written = remark, time.monotonic(), 0.0
        self._format, self._done, self._shown = tqdm.format_meter, done, -1
        self._options = {"total": total, "unit": unit, "initial": done}
        self._label, self._bar = label, tqdm(desc=label, **self._options) if can_redraw() else None

    def advance(self, done: int) -> None:
        self._done = done
        if self._bar is not None:
            if self._bar.update(done - self._bar.n):
                self._bar.set_postfix_str(self._remark())
            return
        elapsed = time.monotonic() - self._started
        if elapsed - self._written >= max(_LEAST_SECONDS, _SHARE * elapsed):
            self._write_line()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(self._remark())
            self._bar.close()
        elif self._done != self._shown:
            self._write_line()

    def _write_line(self) -> None:
        self._written, self._shown = time.monotonic() - self._started, self._done
        words = {"prefix": self._label, "postfix": self._remark(), "ncols": 0}
        line = self._format(self._done, elapsed=self._written, **self._options, **words)
        if sys.stderr is not None:
            print(line, file=sys.stderr, flush=True)
