"""The ALO paper's window: runs algorithms on a problem, for a page to draw as they go."""

import threading
import warnings
from typing import Any

import numpy as np

from .._optimizer import Optimizer
from ..algorithms._registry import OPTIMIZERS
from ..space._space import make_space
from ..tables._table import show
from ._experiment import LIMITS, Experiment, catalogue
from ._pages import template

_MOST_STEPS, _MOST_POINTS = 400, 2000  # that are drawn of each algorithm's run


class Toolbox:
    """The toolbox's routes. It runs one experiment at a time, and a new one stops the last."""

    def __init__(self) -> None:
        self._lock, self._active = threading.Lock(), _ActiveRun(0, None)

    @property
    def routes(self) -> dict[str, Any]:
        return {
            "GET /": self.page,
            "GET /events": self.events,
            "POST /start": self.start,
            "POST /stop": self.stop,
        }

    def page(self, query: dict[str, Any]) -> str:
        algorithms = {key: cls.__name__ for key, cls in OPTIMIZERS.items()}
        return template("toolbox.html").render(
            title="nioptim toolbox",
            live=True,
            problems=catalogue(),
            algorithms=algorithms,
            limits=LIMITS,
        )

    def start(self, form: dict[str, Any]) -> dict[str, Any]:
        experiment = Experiment(form)
        problem, first = experiment.problem, experiment.optimizers[0]
        space: Any = make_space(first.space or problem.space)
        with self._lock:
            self._active.stopped.set()
            self._active = active = _ActiveRun(self._active.number + 1, experiment)
        threading.Thread(target=active.run, daemon=True).start()
        best = None if problem.best_x is None else space.codes(problem.best_x, anywhere=True)
        return {
            "number": active.number,
            "code": experiment.code,
            "names": [type(optimizer).__name__ for optimizer in experiment.optimizers],
            "axes": [
                {"name": n, "range": [a.low, a.high]} for n, a in zip(space.names[:2], space.axes)
            ],
            "optimum": None if best is None else best[:2].tolist(),
        }

    def stop(self, form: dict[str, Any]) -> dict[str, Any]:
        self._active.stopped.set()
        return {}

    def events(self, query: dict[str, Any]) -> dict[str, Any]:
        active = self._active
        if int(query.get("number", 0)) != active.number:
            raise ValueError("Another tab has started a run of its own.")
        done = active.done  # read first, so that no event comes after it
        return {"events": active.events[int(query.get("since", 0)) :], "done": done}


class _ActiveRun:
    """An experiment that runs in a thread, and the events that it leaves for the page."""

    def __init__(self, number: int, experiment: Any) -> None:
        self.number, self._experiment = number, experiment
        self.events: list[dict[str, Any]] = []
        self.stopped, self.done = threading.Event(), experiment is None

    def run(self) -> None:
        warnings.filterwarnings(
            "ignore", "No feasible point|All .* trials failed"
        )  # the page says so
        try:
            for index, optimizer in enumerate(self._experiment.optimizers):
                if not self.stopped.is_set():
                    self._run(index, optimizer)
        except Exception as error:  # nobody is there to catch it, and the page is waiting
            self.events.append({"error": f"{type(error).__name__}: {error}"})
        finally:
            self.done = True

    def _run(self, index: int, optimizer: Optimizer) -> None:
        budget, drawn = optimizer.max_evals or 0, 0

        def note(optimizer: Optimizer) -> bool:
            nonlocal drawn
            trials, stops = optimizer._run.trials, self.stopped.is_set()
            if stops or optimizer.done or trials.n_told - drawn >= budget / _MOST_STEPS:
                ids = np.arange(drawn, trials.n_told)
                ids = ids[ids % (1 + budget // _MOST_POINTS) == 0]
                value = optimizer.best_value_ if optimizer.feasible_ else None
                points, drawn = trials.codes(ids)[:, :2].tolist(), trials.n_told
                self.events.append({"index": index, "used": drawn, "best": value, "points": points})
            return stops

        x = optimizer.fit(self._experiment.problem, callback=note).best_x_
        values = [] if x is None else list(x.values()) if isinstance(x, dict) else x.tolist()
        caveat = " (infeasible)" * (x is not None and not optimizer.feasible_)
        result = {
            "value": "every trial failed" if x is None else show(optimizer.best_value_) + caveat,
            "used": optimizer.n_evals_,
            "x": ", ".join(f"{value:.5g}" for value in values[:8]) + ", ..." * (len(values) > 8),
        }
        self.events.append({"index": index, "result": result})
        del optimizer._run  # its points may take gigabytes
