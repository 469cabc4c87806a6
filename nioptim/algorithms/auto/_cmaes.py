"""CMA-ES, guided by a surrogate for as long as that is worth its time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core._goal import WORST, half_gain, has_value, is_feasible, loss_of, ranks, worst_costs
from ...core._hooks import Record, Results, overwrite
from .._population import round_up
from ..baselines._cmaes import CMAES, FULL_UP_TO, Strategy
from ..baselines._gaussian import (
    Gaussian,
    adapt,
    deviations,
    frame,
    new_gaussian,
    reshape,
    rounding,
    sample,
    usual_size,
)
from ..baselines._restarts import has_ended, new_watch, observe
from ..surrogate._archive import Archive, neighbours, subset, without_penalties
from ..surrogate._surrogate import Fit, Surrogate
from ..surrogate._trust_region import TrustRegion, best_point
from ._method import FULL_MODEL, GENERATION, Method, MethodContext
from ._search import MOST_TURNS, TURNING

SIGMA = 0.3  # Each start has this step size at first.
RADII = 4, 1, 2, 0.5  # The surrogate's minima are sought within these many standard deviations.
FITTED = 2.4  # The surrogate is fitted to this many results for each term of a quadratic.
MOST_FITTED = 320  # It is never fitted to more than these.
WIDE_FITTED = 160  # With more variables than FULL_MODEL, it is fitted to this many.
NOISY_FITTED = 120  # Under noise it is fitted to at least this many.
CHECKED = 12  # It is judged by this many of its latest predictions.
TRUSTED = 0.25  # It is trusted if their Kendall's tau with the results is at least this.
PULL = 0.45  # The mean then moves this share of the way to the best point.
NARROW = 0.03  # Equal values end a start only once a standard deviation is below this.

SIGNAL = 4.5  # Under noise, the samples' values are kept this many deviations above the least.
MOST_SIGNAL = 100  # That multiple may rise as far as this.
SIGNAL_RISE = 1.06  # It is multiplied by this at each step for which a quadratic holds.
SIGNAL_FALL = 0.9  # It is multiplied by this at each other step.
WIDENING = 1.05  # The step size grows by this factor while the samples' values are too close.
NOISE_RISE = 1.6  # A quadratic has failed if the noise seems this many times its least estimate.
NOISE_DRIFT = 1.003  # That estimate grows by this factor at each step, so that a fluke fades.
AGREEING = 1.5  # Surrogates' minima are averaged while they agree within this many deviations.

_PLAIN = CMAES()


@dataclass
class Predicted(Record):
    generation: int
    costs: np.ndarray


@dataclass
class Guided(Record):
    strategy: Strategy  # of the ordered variables
    held: np.ndarray  # a point with the choices that are held
    first: int  # the number in the archive of this start's first result
    fits: list[Fit]
    samples: np.ndarray  # of this step, and not yet evaluated
    predictions: list[Predicted]
    checks: np.ndarray  # pairs of predicted and true costs
    favourite: np.ndarray | None  # under noise, the point that the surrogates like best
    averaged: int  # how many surrogates' opinions that is the mean of
    signal: float  # how far above the noise the samples' values are kept
    least_noise: float


class GuidedCMAES(Method[Guided]):
    """Evaluates a surrogate's minima and its favourite samples, as in lq-CMA-ES (Hansen, 2019).

    While the surrogate predicts the order of new results, it ranks the other samples, drives extra
    steps, and turns the covariance towards its curvature. While it does not, this is CMA-ES.
    """

    name = "CMA-ES"

    def start(self, context: MethodContext) -> Guided:
        size = usual_size(int(np.sum(~context.unordered)))
        if not context.is_modelled and context.population_size > GENERATION:
            size = round_up(size, context.population_size)
        # It goes on with a descent that the trust region has left unfinished. The incumbent of one
        # that has ended, or is caught between integers, would only draw it into the same trap.
        valley = context.landscape.frame
        is_trap = (valley is None or context.is_integer.any()) and not context.noisy
        state = _new_start(
            context.incumbent, size, 1, context.archive.count if is_trap else 0, context
        )
        if valley is not None and not is_trap:
            valley = valley[np.ix_(~context.unordered, ~context.unordered)]
            reshape(state.strategy.gaussian, valley / math.sqrt(np.linalg.norm(valley, 2)))
        return state

    def ended(self, state: Guided) -> np.complex128:
        return state.strategy.record if state.strategy.since > 1 else WORST

    def favourite(self, state: Guided) -> np.ndarray | None:
        return state.favourite

    def update(self, state: Guided, results: Results, context: MethodContext) -> None:
        strategy, ordered = state.strategy, ~context.unordered
        if not context.is_modelled:
            return _PLAIN._update(strategy, results, context) if ordered.all() else None
        best = results.costs.argmin()
        if results.generation < 0 and results.costs[best] < strategy.record and not context.noisy:
            strategy.gaussian.mean = results.points[best, ordered]
        strategy.record = min(strategy.record, results.costs[best])
        if results.generation < strategy.since:
            return
        strategy.points = np.concatenate([strategy.points, results.points[:, ordered]])
        strategy.costs = np.concatenate([strategy.costs, results.costs])
        for predicted in state.predictions:
            if predicted.generation == results.generation:
                pairs = np.column_stack([predicted.costs[results.slots], results.costs])
                pairs = pairs[has_value(results.costs)]
                state.checks = np.concatenate([state.checks, pairs])[-CHECKED:]

    def propose(self, state: Guided, context: MethodContext) -> np.ndarray:
        if not context.is_modelled:
            if len(state.strategy.costs) >= state.strategy.gaussian.size:
                _step(state, state.strategy.points, state.strategy.costs, context)
            context.population_size = state.strategy.gaussian.size
            return _PLAIN._propose(state.strategy, context)
        # Fewer points at a time gain nothing here, and would each cost a surrogate.
        count = context.population_size = max(context.population_size, GENERATION)
        rng, ordered = context.rng, ~context.unordered
        # Under noise the far results teach most, so it takes the latest and not the nearest.
        first = context.archive.count - _fitted_count(context) if context.noisy else state.first
        archive = subset(context.archive, context.archive.numbers >= first)
        archive = without_penalties(archive, context)
        if _has_ended(state, archive, context):
            size = min(state.strategy.gaussian.size * 3 // 2, 4 * usual_size(context.dim))
            mean = context.snap(rng.uniform(-0.8, 0.8, (1, context.dim)))[0]
            overwrite(state, _new_start(mean, size, context.generation, archive.count, context))
            archive = subset(archive, archive.numbers < 0)
        strategy, gaussian = state.strategy, state.strategy.gaussian
        if has_value(archive.costs).sum() < len(gaussian.mean) + 2:
            if len(strategy.costs) >= gaussian.size:
                _step(state, strategy.points, strategy.costs, context)
            return _sample(state, count, context)

        centre = state.held = archive.points[archive.costs.argmin()]
        centre = centre if state.favourite is None else state.favourite
        surrogate, local, minima = _model(state, archive, centre, context)
        sigma = gaussian.sigma
        is_noise_dominant = context.noisy and _is_noise_dominant(
            state, surrogate, local, minima, context
        )
        _learn(state, surrogate, local, minima, context)
        if is_noise_dominant and state.favourite is not None:
            # Points near the optimum all look alike, so it is found from those further out.
            gaussian.sigma = max(gaussian.sigma, WIDENING * sigma)
            reshape(gaussian, np.eye(len(gaussian.mean)))  # which keeps it within the cube's size
            gaussian.mean, minima = state.favourite[ordered], minima[:0]
            state.samples = _sample(state, count, context)

        wanted = count - len(minima)
        if len(state.samples) < wanted:
            state.samples = np.concatenate([state.samples, _sample(state, wanted, context)])
        pool = np.vstack([minima, state.samples])
        costs = surrogate.costs(context.snap(pool))
        order = np.argsort(costs[len(minima) :], kind="stable")
        rows = np.append(np.arange(len(minima)), len(minima) + order[:wanted])
        state.samples = state.samples[np.sort(order[wanted:])]
        state.predictions = [*state.predictions[-7:], Predicted(context.generation, costs[rows])]
        return pool[rows]


def _model(
    state: Guided, archive: Archive, centre: np.ndarray, context: MethodContext
) -> tuple[Surrogate, Archive, np.ndarray]:
    """Return a surrogate, the results that it is fitted to, and its new minima that are due."""
    gaussian, ordered = state.strategy.gaussian, np.ix_(~context.unordered, ~context.unordered)
    root, whitener = np.eye(context.dim), np.eye(context.dim)
    root[ordered], whitener[ordered] = _root(gaussian, 1), _root(gaussian, -1).T
    offsets = (archive.points - _with_choices(state, gaussian.mean[None], context)) @ whitener
    local = subset(archive, neighbours(archive, offsets, _fitted_count(context)))
    surrogate, minima = Surrogate(local, state.fits, context, centre, whitener), local.points[:0]
    for radius in RADII[: context.population_size // GENERATION]:
        region, caution = TrustRegion(centre, radius * root), context.rng.uniform(0, 2)
        point = best_point(surrogate, region, 0, caution, reals_only=True)
        known = np.vstack([local.points, minima, context.running])
        if np.abs((known - point) @ whitener).max(axis=1).min() > 1e-7:
            minima = np.vstack([minima, point])
    return surrogate, local, minima


def _root(gaussian: Gaussian, power: int) -> np.ndarray:
    """Return the covariance's square root that is nearest the variables' axes, or its inverse."""
    assert gaussian.axes is not None
    root = (gaussian.axes * gaussian.lengths**power) @ gaussian.axes.T
    scales = (gaussian.sigma * gaussian.stretch) ** power
    return scales[:, None] * root if power > 0 else root * scales


def _fitted_count(context: MethodContext) -> int:
    """Return how many results the surrogate is fitted to."""
    if context.dim > FULL_MODEL:
        return WIDE_FITTED
    count = min(int(FITTED * (context.dim + 1) * (context.dim + 2) / 2), MOST_FITTED)
    return max(count, NOISY_FITTED * context.noisy)


def _new_start(
    point: np.ndarray, size: int, since: int, first: int, context: MethodContext
) -> Guided:
    mean = point[~context.unordered]
    gaussian = new_gaussian(mean, SIGMA, size, diagonal=len(mean) > FULL_UP_TO)
    strategy = Strategy(
        context.best_cost, gaussian, since, mean[None][:0], worst_costs(0), new_watch()
    )
    checks = np.empty((0, 2), complex)
    return Guided(
        strategy, point, first, [], point[None][:0], [], checks, None, 0, SIGNAL, math.inf
    )


def _learn(
    state: Guided, surrogate: Surrogate, local: Archive, minima: np.ndarray, context: MethodContext
) -> None:
    """Adapt the distribution to the results, and to the surrogate too if it has ranked well."""
    strategy, ordered = state.strategy, ~context.unordered
    gaussian, told = strategy.gaussian, len(strategy.costs)
    trusted = told >= GENERATION - 1 and _agreement(*state.checks.T) >= TRUSTED
    if not trusted and told < gaussian.size:
        return
    unknown = state.samples[: max(gaussian.size - told, 0), ordered]
    points = np.concatenate([strategy.points, unknown])
    costs = np.concatenate([strategy.costs, worst_costs(len(unknown))])
    # A failure says nothing against its point, unless the surrogate expects one there.
    if (guessed := costs == WORST).any():
        costs[guessed] = surrogate.costs(
            context.snap(_with_choices(state, points[guessed], context))
        )
    _step(state, points, costs, context)
    if trusted:
        for _ in range(max(1, told // 3)):  # steps on the surrogate alone
            points = _sample(state, gaussian.size, context)
            points[: len(minima[:1])] = minima[:1]
            order = np.argsort(surrogate.costs(context.snap(points)), kind="stable")
            adapt(gaussian, points[order][:, ordered], _of_ordered(context))
        # A constraint steers the search more than curvature does.
        if is_feasible(local.costs[local.costs < WORST]).all():
            hessian = surrogate.hessian()[np.ix_(ordered, ordered)]
            axes = frame(gaussian)
            reshape(gaussian, rounding(axes.T @ hessian @ axes, TURNING * min(told, MOST_TURNS)))
        gaussian.mean = gaussian.mean + PULL * (surrogate.centre[ordered] - gaussian.mean)
    state.samples = _sample(state, max(gaussian.size, 4 * context.population_size - 8), context)


def _is_noise_dominant(
    state: Guided, surrogate: Surrogate, local: Archive, minima: np.ndarray, context: MethodContext
) -> bool:
    """Move the favourite towards the surrogate's. Return whether noise hides the samples' order."""
    centre, model = surrogate.centre, surrogate.models[0]
    candidates = np.vstack([local.points, minima, centre])
    best = candidates[surrogate.costs(candidates).argmin()]
    probes = np.vstack([best, centre, _sample(state, 20, context)])
    lowest, held, *sampled = surrogate.predict(probes).means[:, 0]
    # One surrogate has seen few results. While their minima agree, all are averaged.
    noise = model.noise[0]
    state.averaged = state.averaged + 1 if held - lowest < AGREEING * noise else state.averaged // 2
    mean = centre + (best - centre) / (1 + state.averaged / 2)
    state.favourite = np.where(context.levels > 0, best, mean)
    # The further out a quadratic holds, the better the points there place its minimum.
    size = np.ptp(model.warping.invert(np.array([[lowest], [lowest + noise]])))
    state.least_noise = (
        min(NOISE_DRIFT * state.least_noise, size)
        if 4 * len(candidates) > NOISY_FITTED
        else math.inf
    )
    holds = model.is_quadratic and size < NOISE_RISE * state.least_noise
    state.signal = float(
        np.clip(state.signal * (SIGNAL_RISE if holds else SIGNAL_FALL), SIGNAL, MOST_SIGNAL)
    )
    return bool(np.median(sampled) - lowest < state.signal * noise)


def _has_ended(state: Guided, archive: Archive, context: MethodContext) -> bool:
    """Tell whether CMA-ES's own tests end this start, or its values differ only by rounding."""
    if context.noisy:
        return False
    gaussian, own = state.strategy.gaussian, _of_ordered(context)
    latest = archive.costs[has_value(archive.costs)][-2 * gaussian.size :]
    if len(latest) == 2 * gaussian.size and is_feasible(latest).all() and gaussian.age > 3:
        low, middle = np.sort(latest)[[0, len(latest) * 3 // 4]]
        # Equal values far apart are a plateau, which is no reason to leave.
        narrow = deviations(gaussian)[own.levels == 0].min(initial=0) < NARROW
        if narrow and half_gain(middle, low) <= 1.5 * context.resolution(loss_of(low)):
            return True
    return has_ended(state.strategy.watch, gaussian, context.best_cost, own)


def _of_ordered(context: MethodContext) -> MethodContext:
    """Return the context without the unordered variables, which CMA-ES does not move."""
    levels = context.levels[~context.unordered]
    return (
        replace(context, dim=len(levels), levels=levels) if len(levels) < context.dim else context
    )


def _with_choices(state: Guided, points: np.ndarray, context: MethodContext) -> np.ndarray:
    """Return whole points: these rows of the ordered variables, and the choices held."""
    whole = np.tile(state.held, (len(points), 1))
    whole[:, ~context.unordered] = points
    return whole


def _sample(state: Guided, count: int, context: MethodContext) -> np.ndarray:
    points = sample(state.strategy.gaussian, count, context.rng).clip(-1, 1)
    return context.repair(_with_choices(state, points, context))


def _step(state: Guided, points: np.ndarray, costs: np.ndarray, context: MethodContext) -> None:
    strategy = state.strategy
    adapt(strategy.gaussian, points[np.argsort(costs, kind="stable")], _of_ordered(context))
    observe(strategy.watch, np.sort(strategy.costs))
    strategy.points, strategy.costs = strategy.points[:0], strategy.costs[:0]


def _agreement(predicted: np.ndarray, true: np.ndarray) -> float:
    """Return Kendall's tau-a, without scipy's overhead."""
    first, second = (np.sign(r[:, None] - r) for r in (ranks(predicted), ranks(true)))
    return float(np.sum(first * second)) / max(len(true) * (len(true) - 1), 1)
