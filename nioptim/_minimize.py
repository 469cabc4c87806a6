"""scipy's interface."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._optimizer import Optimizer
from ._public import public
from .algorithms._registry import make_optimizer
from .analysis._progress_plots import LiveConvergence
from .space._space import make_space

_CALLED_OFF = 99  # scipy's status for it
_MESSAGES = {
    "max_evals": "The budget of evaluations was used.",
    "target": "The target was reached.",
    "max_time": "The time limit was reached.",
    "patience": "The best value stopped improving.",
    "exhausted": "No untried point is left.",
    "callback": "The callback stopped the run.",
    "all_failed": "Every evaluation failed.",
    None: "Other processes are still running trials.",
}


@public
def minimize(
    fun: Callable[..., Any],
    space: Any = None,
    *,
    method: Any = "auto",
    args: Any = (),
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    executor: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a black-box function without derivatives, and return scipy's kind of result.

    It also serves as a method of scipy's: ``scipy.optimize.minimize(f, x0, bounds=bounds,
    method=nioptim.minimize, options={"max_evals": 1000})``. Derivatives are then ignored,
    and a run that the callback stops has scipy's status 99 and no success.

    Parameters
    ----------
    fun : callable or Problem
        Called as ``fun(x, *args)``.
    space : pairs, Bounds or dict, optional
        As for `Optimizer`. A problem brings its own.
    method : str, Optimizer or its class, default="auto"
        A key of ``OPTIMIZERS``, or an optimiser to clone.
    args : tuple, default=()
        More arguments for `fun`.
    bounds : pairs or Bounds, optional
        scipy's name for `space`.
    callback : callable, optional
        Called after each generation with the best ``x`` or, if its one parameter is named
        ``intermediate_result``, the result so far. Returning True or raising StopIteration
        stops the run.
    vectorized : bool, default=False
        As for `Optimizer.fit`.
    executor : Executor, optional
        As for `Optimizer.fit`.
    **options : dict
        Parameters of the optimiser, such as ``max_evals`` and ``random_state``. ``constraints``
        may also hold scipy's dicts.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``nfev``, ``nit``, ``success`` (a feasible point was found),
        ``status`` (0 on success), ``message`` and the fitted ``optimizer``.
    """
    if from_scipy := {"jac", "hess", "hessp"} <= options.keys():  # with x0 second
        options, bounds, space = _scipy_options(options, bounds, space), None, None
    if bounds is not None and space is not None:
        raise ValueError("Give space or bounds, not both. A first point goes in x0=.")
    if space is not None or bounds is not None:
        options["space"] = bounds if space is None else space

    args = _as_arguments(fun, args)
    optimizer = make_optimizer(method, **options).fit(
        _WithArgs(fun, args) if args else fun,
        vectorized=vectorized,
        executor=executor,
        callback=None if callback is None else _adapt(callback, from_scipy),
    )
    result = _so_far(optimizer)
    message = _MESSAGES[optimizer.stop_reason_]
    if result.x is not None and not optimizer.feasible_:
        message += " No feasible point was found."
    success = optimizer.feasible_
    result.update(success=success, status=int(not success), message=message, optimizer=optimizer)
    if from_scipy and optimizer.stop_reason_ == "callback":
        result.update(success=False, status=_CALLED_OFF)
    return result


def _as_arguments(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """Return `args` as a tuple. As in scipy's minimize, a list is one argument if it can be."""
    if isinstance(args, list):
        try:
            inspect.signature(fun).bind(None, args)
        except TypeError:  # differential_evolution spreads it
            return tuple(args)
        except ValueError:  # it has no signature
            pass
    return args if isinstance(args, tuple) else (args,)


def _scipy_options(options: dict[str, Any], bounds: Any, x0: np.ndarray) -> dict[str, Any]:
    """Return the optimiser's parameters for a call from ``scipy.optimize.minimize``."""
    options = {k: v for k, v in options.items() if k not in ("jac", "hess", "hessp")}
    if bounds is None:
        raise ValueError("nioptim searches a box, so scipy.optimize.minimize needs bounds=.")
    if "tol" in options:
        raise ValueError("nioptim has no tol. Stop by max_evals, target or patience in options.")
    if "disp" in options:
        options.setdefault("verbose", int(bool(options.pop("disp"))))
    pairs = np.column_stack([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else list(bounds)
    if len(pairs) not in (1, len(x0)):
        raise ValueError(f"x0 has {len(x0)} variables, and bounds has {len(pairs)} pairs.")
    box = make_space(list(pairs) * (len(x0) // len(pairs))).span  # one pair may stand for all
    space = np.column_stack([box.low, box.high])
    return options | {"space": space, "x0": np.clip(x0, box.low, box.high)}


@dataclass
class _WithArgs:
    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args)

    def _identity(self) -> dict[str, Any]:
        """Return what a fingerprint takes for this objective: its function, with `...` for x."""
        return {"": partial(self.function, ..., *self.args)}


def _so_far(optimizer: Optimizer) -> OptimizeResult:
    return OptimizeResult(
        x=optimizer.best_x_,
        fun=optimizer.best_value_,
        nfev=optimizer.n_evals_,
        nit=optimizer.n_iter_,
    )


def _adapt(callback: Callable[..., Any], from_scipy: bool) -> Callable[[Optimizer], Any]:
    """Return a callback for `Optimizer.fit` that calls one of scipy's kind."""
    if isinstance(callback, LiveConvergence):
        return callback
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-ins have no signature
        wants_result = False

    def call(optimizer: Optimizer) -> Any:
        result = _so_far(optimizer)
        if result.x is None:  # nothing has succeeded yet
            run = optimizer._run
            result.x = run.as_trials(np.array([run.trials.size - 1]))[0].x
        try:
            returned = callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            return True
        # scipy ignores what a callback returns, so one may well return a count or an array.
        return isinstance(returned, bool | np.bool_) and returned if from_scipy else returned

    return call
