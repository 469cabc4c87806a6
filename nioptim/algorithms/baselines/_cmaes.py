"""CMA-ES with restarts."""

from dataclasses import dataclass

import numpy as np

from ..._optimizer import Optimizer
from ..._public import public
from ...core._checks import check_number, check_option
from ...core._goal import WORST, ranks
from ...core._hooks import Context, Record, Results, overwrite
from ._gaussian import Gaussian, adapt, new_gaussian, sample, usual_size
from ._restarts import StagnationHistory, has_ended, new_watch, observe

_PENALTY = 10.0  # in whole populations of rank, for a squared half-width outside
FULL_UP_TO = 100  # dimensions


@dataclass
class Strategy(Record):
    """The state of CMA-ES, from its latest restart on."""

    record: np.complex128  # the incumbent's cost, over all restarts
    gaussian: Gaussian
    since: int  # results of earlier generations belong to an earlier start
    points: np.ndarray  # results that wait for a whole population
    costs: np.ndarray
    watch: StagnationHistory


@public
class CMAES(Optimizer):
    """The covariance matrix adaptation evolution strategy (Hansen, 2016), active, with restarts.

    The search starts from the best point of a uniform first generation, or of `x0`. When it has
    converged or stalled, it starts again from a random point with twice the population (IPOP;
    Auger and Hansen, 2005). Discrete variables keep enough spread to change. By default the
    population is ``4 + 3 ln(d)``. It also takes every parameter of `Optimizer`.

    Parameters
    ----------
    sigma : float, default=0.2
        The first standard deviation, as a share of each variable's range.
    restarts : bool, default=True
        Whether to start again.
    diagonal : bool, optional
        Learn only a scale for each variable, in time and memory linear in their number (Ros and
        Hansen, 2008). By default, above 100 variables.
    """

    sigma: float = 0.2
    restarts: bool = True
    diagonal: bool | None = None

    def _default_population_size(self, dim: int, max_evals: int) -> int:
        return usual_size(dim)

    def _start(self, points: np.ndarray, context: Context) -> Strategy:
        check_number("sigma", self.sigma, 1e-15, 1)
        check_option("restarts", self.restarts, (False, True))
        check_option("diagonal", self.diagonal, (None, False, True))
        return self._launch(WORST, points[0], len(points), 0, context)

    def _launch(
        self, best_cost: np.complex128, mean: np.ndarray, size: int, since: int, context: Context
    ) -> Strategy:
        """Return the state of a start from `mean`, with a population of that `size`."""
        diagonal = context.dim > FULL_UP_TO if self.diagonal is None else self.diagonal
        gaussian = new_gaussian(mean, 2 * self.sigma, size, diagonal=diagonal)
        waiting = np.empty((0, context.dim)), np.empty(0, complex)
        return Strategy(best_cost, gaussian, since, *waiting, new_watch())

    def _propose(self, state: Strategy, context: Context) -> np.ndarray:
        gaussian = state.gaussian
        if self.restarts and has_ended(state.watch, gaussian, state.record, context):
            # A population that cannot converge in what is left of the budget is no use.
            affordable = (context.max_evals - context.used) // (10 * context.dim + 50)
            size = max(context.population_size, min(2 * gaussian.size, affordable))
            mean = context.rng.uniform(-0.8, 0.8, context.dim)
            overwrite(state, self._launch(state.record, mean, size, context.generation, context))
        # While results lag, propose only what the next step still needs, so it is taken on time.
        return sample(state.gaussian, state.gaussian.size - len(state.costs), context.rng)

    def _update(self, state: Strategy, results: Results, context: Context) -> None:
        gaussian, best = state.gaussian, results.costs.argmin()
        is_new_best = results.costs[best] < state.record
        state.record = min(state.record, results.costs[best])
        if results.generation <= 0:  # no samples of ours, so they can only show where to go
            if is_new_best:
                gaussian.mean = results.points[best].copy()
            return
        if results.generation < state.since:
            return
        state.points = np.concatenate([state.points, results.proposed])
        state.costs = np.concatenate([state.costs, results.costs])
        size = gaussian.size
        while len(state.costs) >= size:
            points, costs = state.points[:size], state.costs[:size]
            # Beyond a bound everything looks alike, so a wide search would drift off there. The
            # penalty fades as it narrows, which leaves an optimum on a bound within easy reach.
            outside = np.sum((points - points.clip(-1, 1)) ** 2, axis=1)
            order = np.argsort(ranks(costs) / size + _PENALTY * outside, kind="stable")
            adapt(gaussian, points[order], context)
            observe(state.watch, np.sort(costs))
            state.points, state.costs = state.points[size:], state.costs[size:]
