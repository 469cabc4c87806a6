"""CMA-ES guided by a surrogate, for budgets of tens of evaluations a variable."""

import copy
import math
from collections.abc import Callable

import numpy as np

from ..._optimizer import Optimizer
from ...core._goal import WORST, has_value, ranks
from ...core._hooks import Context, Results, State
from ..baselines._gaussian import (
    Gaussian,
    adapt,
    frame,
    new_gaussian,
    reshape,
    sample,
    to_normal,
    usual_size,
)
from ..baselines._restarts import has_ended, new_watch, observe
from ..models._archive import new_archive, remember
from ..models._surrogate import FIRST_SETTINGS, Surrogate
from ..models._trust_region import constrained_point, newton_point

_SIGMA = 0.3
_CHECKED = 12  # how many of the latest predictions are compared with their results
_TRUSTED = 0.25  # Kendall's tau between them, above which the model stands in for evaluations
_RESHAPING = 0.17  # how far the covariance moves towards the inverse Hessian, for 4 trials
_PULL = 0.3  # how far the mean then moves to the best point
_MOST_FITTED = 320
_RADII = (2.0, 0.5, 1.0, 4.0)  # of the trust regions, in typical sample lengths

Predict = Callable[[np.ndarray], np.ndarray]


class Guided(Optimizer):
    """Evaluates a surrogate's minima and its favourite samples, as in lq-CMA-ES (Hansen, 2019).

    While the model predicts the order of new results, it ranks the other samples, drives extra
    steps, and bends the covariance towards its curvature. While it does not, this is CMA-ES.
    """

    def _start(self, points: np.ndarray, context: Context) -> State:
        state = State(record=np.complex128(WORST))
        _launch(state, points[0], usual_size(context.dim), context)
        return state

    def _update(self, state: State, results: Results, context: Context) -> None:
        best = results.costs.argmin()
        is_record = results.costs[best] < state.record
        state.record = min(state.record, results.costs[best])
        if results.generation < state.since and not is_record:
            return
        remember(state.archive, results, 3 * _fitted_count(context.dim) // 2 + 10, context)
        if results.generation <= 0:
            if is_record:
                state.gaussian.mean = results.points[best].copy()
                if (
                    len(results.costs) > 2 * context.dim + 10
                ):  # another method's: go on at its scale
                    leaders = results.points[np.argsort(results.costs)[: context.dim + 2]]
                    state.gaussian.sigma = float(np.clip(leaders.std(axis=0).max(), 1e-4, _SIGMA))
            return
        state.points = np.concatenate([state.points, results.points])
        state.costs = np.concatenate([state.costs, results.costs])
        for generation, predicted in state.forecasts:
            if generation == results.generation:
                pairs = np.column_stack([predicted[results.slots], results.costs])
                state.checks = np.concatenate([state.checks, pairs])[-_CHECKED:]

    def _propose(self, state: State, context: Context) -> np.ndarray:
        rng, count = context.rng, context.population_size
        if has_ended(state.watch, state.gaussian, state.record, context):
            size = min(state.gaussian.size * 3 // 2, 4 * usual_size(context.dim))
            _launch(state, rng.uniform(-0.8, 0.8, context.dim), size, context)
        gaussian, archive = state.gaussian, state.archive
        if has_value(archive.costs).sum() < context.dim + 2:
            if len(state.costs) >= gaussian.size:
                _step(state, state.points, state.costs, context)
            # With nothing to go on, nowhere is more promising than anywhere else.
            lost = (archive.costs == WORST).all() and not state.since
            return (
                rng.uniform(-1, 1, (count, context.dim)) if lost else sample(gaussian, count, rng)
            )

        view = copy.deepcopy(gaussian)  # the model's coordinates, which later steps must not move
        view.mean = archive.points[archive.costs.argmin()]
        distances = np.sum(to_normal(gaussian, archive.points) ** 2, axis=1)
        rows = _nearest(distances, has_value(archive.costs), _fitted_count(context.dim))
        offsets = to_normal(view, archive.points[rows])
        model = Surrogate(
            offsets, archive.costs[rows], archive.constraints[rows], state.settings, context
        )
        state.settings = model.settings

        def predict(points: np.ndarray) -> np.ndarray:
            return model.costs(to_normal(view, context.snap(points)))

        minima = _minima(model, view, offsets, count, context)
        self._learn(state, model, view, predict, minima, context)

        wanted = count - len(minima)
        if len(state.samples) < wanted:
            state.samples = np.concatenate(
                [state.samples, sample(gaussian, wanted, rng).clip(-1, 1)]
            )
        order = np.argsort(predict(state.samples), kind="stable")
        points = np.concatenate([minima, state.samples[order[:wanted]]])
        state.samples = state.samples[np.sort(order[wanted:])]
        state.forecasts = [*state.forecasts[-7:], [context.generation, predict(points)]]
        return points

    def _learn(
        self,
        state: State,
        model: Surrogate,
        view: Gaussian,
        predict: Predict,
        minima: np.ndarray,
        context: Context,
    ) -> None:
        gaussian, told = state.gaussian, len(state.costs)
        trusted = told and _agreement(*state.checks.T) >= _TRUSTED
        if not trusted and told < gaussian.size:
            return
        unknown = state.samples[: max(gaussian.size - told, 0)]
        if len(unknown) + told >= 2:
            points = np.concatenate([state.points, unknown])
            _step(state, points, np.concatenate([state.costs, predict(unknown)]), context)
        if trusted:
            for _ in range(max(1, context.population_size // 3)):  # steps on the model alone
                points = sample(gaussian, gaussian.size, context.rng).clip(-1, 1)
                points[: len(minima[:1])] = minima[:1]
                adapt(gaussian, points[np.argsort(predict(points), kind="stable")], context)
            if (
                not state.archive.costs.real.any()
            ):  # a constraint bends the search more than curvature
                change = to_normal(view, view.mean + frame(gaussian).T)
                share = min(0.6, _RESHAPING * context.population_size / 4)
                reshape(gaussian, change @ model.hessian() @ change.T, share)
            gaussian.mean = gaussian.mean + _PULL * (view.mean - gaussian.mean)
        state.samples = sample(
            gaussian, max(gaussian.size, 4 * context.population_size - 8), context.rng
        ).clip(-1, 1)


def _launch(state: State, mean: np.ndarray, size: int, context: Context) -> None:
    state.gaussian = new_gaussian(mean, _SIGMA, size)
    state.since, state.watch, state.archive = (
        context.generation,
        new_watch(),
        new_archive(context.dim),
    )
    state.settings = np.array(FIRST_SETTINGS)
    state.samples = np.empty((0, context.dim))  # of this step, and not yet evaluated
    state.points, state.costs = np.empty((0, context.dim)), np.empty(0, complex)  # evaluated
    state.forecasts, state.checks = [], np.empty((0, 2), complex)


def _step(state: State, points: np.ndarray, costs: np.ndarray, context: Context) -> None:
    adapt(state.gaussian, points[np.argsort(costs, kind="stable")], context)
    observe(state.watch, np.sort(state.costs))
    state.points, state.costs = state.points[:0], state.costs[:0]


def _fitted_count(dim: int) -> int:
    return min((dim + 1) * (dim + 2), _MOST_FITTED)  # twice a quadratic's coefficients


def _nearest(distances: np.ndarray, good: np.ndarray, count: int) -> np.ndarray:
    """Return the nearest `count` good rows, and every failure."""
    order = np.argsort(distances, kind="stable")
    return order[~good[order] | (np.cumsum(good[order]) <= count)]


def _minima(
    model: Surrogate, view: Gaussian, known: np.ndarray, count: int, context: Context
) -> np.ndarray:
    """Return the model's new minima in a few trust regions, for a quarter of a generation."""
    dim, held, axes = context.dim, context.levels > 0, frame(view)
    gradient, hessian = model.gradients(np.zeros(dim))[0], model.hessian()
    found = []
    for radius in math.sqrt(dim) * np.array(_RADII[: max(1, count // 4)]):
        if model.targets.shape[1] > 1:
            caution = 10 ** context.rng.uniform(-4, -1)
            point = constrained_point(model, view.mean, axes, held, radius, caution)
        else:
            point = newton_point(gradient, hessian, view.mean, axes, held, radius)
        offset = to_normal(view, point[None])
        if np.abs(known - offset).max(axis=1).min() > 1e-7:
            found.append(point)
            known = np.concatenate([known, offset])
    return np.reshape(found, (-1, dim))


def _agreement(predicted: np.ndarray, true: np.ndarray) -> float:
    """Return Kendall's tau-a, without scipy's overhead."""
    first, second = (np.sign(r[:, None] - r) for r in (ranks(predicted), ranks(true)))
    return float(np.sum(first * second)) / max(len(true) * (len(true) - 1), 1)
