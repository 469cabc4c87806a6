"""CMA-ES guided by a surrogate, for budgets of tens of evaluations a variable."""

import math
from dataclasses import dataclass

import numpy as np

from ...core._goal import WORST, half_gain, has_value, is_feasible, loss_of, ranks, worst_costs
from ...core._hooks import Record, Results, overwrite
from ..baselines._gaussian import (
    Gaussian,
    adapt,
    deviations,
    new_gaussian,
    reshape,
    sample,
    usual_size,
)
from ..baselines._restarts import Watch, has_ended, new_watch, observe
from ..models._archive import Archive, new_archive, remember
from ..models._surrogate import FIRST_SETTINGS
from ._findings import blur, is_inherited
from ._local_model import LocalModel, fitted_count
from ._method import Brief, Method

_SIGMA = 0.3
_CHECKED = 12  # how many of the latest predictions are compared with their results
_TRUSTED = 0.25  # Kendall's tau between them, above which the model stands in for evaluations
_RESHAPING = 0.17  # how far the covariance moves towards the inverse Hessian, for 4 trials
_PULL = 0.3  # how far the mean then moves to the best point
_AUDIBLE = 4.5  # how far above the noise the samples' values must rise, to teach anything
_RADII = (2.0, 0.5, 1.0, 4.0)  # of the trust regions, in typical sample lengths


@dataclass
class Forecast(Record):
    generation: int
    costs: np.ndarray


@dataclass
class Search(Record):
    record: np.complex128  # the best cost of any start
    since: int  # results of earlier generations belong to an earlier start
    gaussian: Gaussian
    watch: Watch
    archive: Archive
    settings: np.ndarray  # of the surrogate
    samples: np.ndarray  # of this step, and not yet evaluated
    points: np.ndarray  # those that are
    costs: np.ndarray
    forecasts: list[Forecast]
    checks: np.ndarray  # pairs of predicted and true costs
    favourite: np.ndarray | None  # the point that the model likes best
    averaged: int  # how many models' opinions that is the mean of
    audible: float  # how far above the noise the samples' values are kept
    quietest: float  # the least noise seen, in the values' units


class Guided(Method[Search]):
    """Evaluates a surrogate's minima and its favourite samples, as in lq-CMA-ES (Hansen, 2019).

    While the model predicts the order of new results, it ranks the other samples, drives extra
    steps, and bends the covariance towards its curvature. While it does not, this is CMA-ES.
    """

    name = "guided CMA-ES"

    def start(self, brief: Brief) -> Search:
        trail, dim = brief.findings.trail, brief.dim
        order = np.argsort(trail.costs, kind="stable")
        sigma = _SIGMA
        if brief.findings.scale:
            sigma = min(sigma, brief.findings.scale / math.sqrt(dim))
        elif is_inherited(brief.findings) and brief.findings.count < 2 * brief.findings.inherited:
            sigma = 0.2
        elif len(order) > 2 * dim + 20:  # another method's results: go on at their scale
            sigma = float(np.clip(trail.points[order[: dim + 2]].std(axis=0).max(), 1e-4, sigma))
        gaussian = new_gaussian(trail.points[order[0]], sigma, usual_size(dim))
        state = _new_search(gaussian, trail.costs[order[0]], 0)
        near = np.abs(trail.points - gaussian.mean).max(axis=1) < 100 * sigma
        state.archive = Archive(trail.points[near], trail.costs[near], trail.constraints[near])
        return state

    def since(self, state: Search) -> int:
        return state.since

    def favourite(self, state: Search, brief: Brief) -> np.ndarray | None:
        return state.favourite

    def update(self, state: Search, results: Results, brief: Brief) -> None:
        best = results.costs.argmin()
        is_record = results.costs[best] < state.record
        state.record = min(state.record, results.costs[best])
        if results.generation < state.since and not is_record:
            return
        remember(state.archive, results, 3 * fitted_count(brief) // 2 + 10, brief)
        if results.generation < 0:
            if is_record and state.favourite is None:  # under noise, a record may be luck
                state.gaussian.mean = results.points[best].copy()
            return
        state.points = np.concatenate([state.points, results.points])
        state.costs = np.concatenate([state.costs, results.costs])
        for forecast in state.forecasts:
            if forecast.generation == results.generation:
                pairs = np.column_stack([forecast.costs[results.slots], results.costs])
                pairs = pairs[has_value(results.costs)]
                state.checks = np.concatenate([state.checks, pairs])[-_CHECKED:]

    def propose(self, state: Search, brief: Brief) -> np.ndarray:
        rng, count = brief.rng, brief.population_size
        if _has_ended(state, brief):
            size = min(state.gaussian.size * 3 // 2, 4 * usual_size(brief.dim))
            gaussian = new_gaussian(rng.uniform(-0.8, 0.8, brief.dim), _SIGMA, size)
            overwrite(state, _new_search(gaussian, state.record, brief.generation))
        gaussian, archive = state.gaussian, state.archive
        if has_value(archive.costs).sum() < brief.dim + 2:
            if len(state.costs) >= gaussian.size:
                _step(state, state.points, state.costs, brief)
            return brief.repair(sample(gaussian, count, rng))

        centre = (
            archive.points[archive.costs.argmin()] if state.favourite is None else state.favourite
        )
        model = LocalModel(archive, gaussian, centre, state.settings, brief)
        state.settings, minima = model.surrogate.settings, model.minima(_radii(brief))
        drowned = brief.noisy and _listen(state, model, minima, brief)
        _learn(state, model, minima, brief)
        if drowned and state.favourite is not None:
            # Points near the optimum all look alike, so it is found from those further out.
            gaussian.sigma = max(gaussian.sigma, 1.05 * model.sigma)
            gaussian.mean, minima = state.favourite.copy(), minima[:0]
            state.samples = _sample(gaussian, count, brief)

        if _is_young(brief) and is_inherited(brief.findings):
            # The best of the old results is hard to beat at first, which is no reason to close in.
            gaussian.sigma = max(gaussian.sigma, 0.9 * model.sigma)
        wanted = count - len(minima)
        if len(state.samples) < wanted:
            state.samples = np.concatenate([state.samples, _sample(gaussian, wanted, brief)])
        order = np.argsort(model.costs(state.samples), kind="stable")
        points = np.concatenate([minima, state.samples[order[:wanted]]])
        state.samples = state.samples[np.sort(order[wanted:])]
        state.forecasts = [*state.forecasts[-7:], Forecast(brief.generation, model.costs(points))]
        return points


def _new_search(gaussian: Gaussian, record: np.complex128, since: int) -> Search:
    dim = len(gaussian.mean)
    return Search(
        record=record,
        since=since,
        gaussian=gaussian,
        watch=new_watch(),
        archive=new_archive(dim),
        settings=np.array(FIRST_SETTINGS),
        samples=np.empty((0, dim)),
        points=np.empty((0, dim)),
        costs=worst_costs(0),
        forecasts=[],
        checks=np.empty((0, 2), complex),
        favourite=None,
        averaged=0,
        audible=_AUDIBLE,
        quietest=math.inf,
    )


def _learn(state: Search, model: LocalModel, minima: np.ndarray, brief: Brief) -> None:
    gaussian, told = state.gaussian, len(state.costs)
    trusted = told and _agreement(*state.checks.T) >= _TRUSTED
    if not trusted and told < gaussian.size:
        return
    unknown = state.samples[: max(gaussian.size - told, 0)]
    if len(unknown) + told >= 2:
        points = np.concatenate([state.points, unknown])
        costs = np.concatenate([state.costs, worst_costs(len(unknown))])
        guessed = np.arange(len(costs)) >= told
        if not model.surrogate.crashes_cluster:  # then a crash says nothing against its point
            guessed |= costs == WORST
        costs[guessed] = model.costs(points[guessed])
        _step(state, points, costs, brief)
    if trusted:
        for _ in range(max(1, brief.population_size // 3)):  # steps on the model alone
            points = _sample(gaussian, gaussian.size, brief)
            points[: len(minima[:1])] = minima[:1]
            adapt(gaussian, points[np.argsort(model.costs(points), kind="stable")], brief)
        # A constraint bends the search more than curvature does.
        if is_feasible(state.archive.costs[state.archive.costs < WORST]).all():
            share = min(0.6, _RESHAPING * brief.population_size / 4)
            reshape(gaussian, model.hessian(gaussian), share)
        gaussian.mean = gaussian.mean + _PULL * (model.centre - gaussian.mean)
    state.samples = _sample(gaussian, max(gaussian.size, 4 * brief.population_size - 8), brief)


def _is_young(brief: Brief) -> bool:
    return brief.used < 8 * brief.dim


def _listen(state: Search, model: LocalModel, minima: np.ndarray, brief: Brief) -> bool:
    """Move the favourite towards the model's. Return whether noise drowns the samples' values."""
    rivals = np.concatenate([state.archive.points, minima, [model.centre]])
    best = rivals[model.costs(rivals).argmin()]
    probes = np.vstack([best, model.centre, _sample(state.gaussian, 20, brief)])
    lowest, held, *sampled = model.heights(probes)
    # One model has seen few results. While they differ by less than the noise, all are averaged.
    state.averaged = (
        state.averaged + 1 if held - lowest < 1.5 * model.surrogate.noise else state.averaged // 2
    )
    mean = model.centre + (best - model.centre) / (1 + state.averaged / 3)
    state.favourite = np.where(brief.levels > 0, best, mean)
    # The further out a quadratic holds, the better the points there place its minimum.
    noise = model.surrogate.noise * float(model.surrogate.unit)
    state.quietest = min(1.003 * state.quietest, noise) if len(rivals) > 30 else math.inf
    holds = model.surrogate.is_quadratic and noise < 1.6 * state.quietest
    state.audible = float(np.clip(state.audible * (1.06 if holds else 0.9), _AUDIBLE, 100))
    return bool(np.median(sampled) - lowest < state.audible * model.surrogate.noise)


def _has_ended(state: Search, brief: Brief) -> bool:
    """Add to CMA-ES's own tests that the latest values differ by no more than their blur."""
    if brief.noisy:
        return False
    latest = state.archive.costs[has_value(state.archive.costs)][-2 * state.gaussian.size :]
    if len(latest) == 2 * state.gaussian.size and is_feasible(latest).all():
        low, middle = np.sort(latest)[[0, len(latest) * 3 // 4]]
        # Equal values far apart are a plateau, which is no reason to leave.
        narrow = deviations(state.gaussian)[brief.levels == 0].min(initial=0) < 0.03
        if narrow and half_gain(middle, low) <= 1.5 * blur(brief.findings, loss_of(low)):
            return True
    return has_ended(state.watch, state.gaussian, state.record, brief)


def _sample(gaussian: Gaussian, count: int, brief: Brief) -> np.ndarray:
    return brief.repair(sample(gaussian, count, brief.rng).clip(-1, 1))


def _step(state: Search, points: np.ndarray, costs: np.ndarray, brief: Brief) -> None:
    adapt(state.gaussian, points[np.argsort(costs, kind="stable")], brief)
    observe(state.watch, np.sort(state.costs))
    state.points, state.costs = state.points[:0], state.costs[:0]


def _radii(brief: Brief) -> np.ndarray:
    """Return those of the trust regions, for a quarter of a generation."""
    length, wanted = math.sqrt(brief.dim), max(1, brief.population_size // 4)
    if _is_young(brief) and is_inherited(brief.findings):
        wanted = max(wanted, min(2, brief.population_size))
    elif _is_young(brief):  # the model has seen little
        length *= 0.4
    return length * np.array(_RADII[:wanted])


def _agreement(predicted: np.ndarray, true: np.ndarray) -> float:
    """Return Kendall's tau-a, without scipy's overhead."""
    first, second = (np.sign(r[:, None] - r) for r in (ranks(predicted), ranks(true)))
    return float(np.sum(first * second)) / max(len(true) * (len(true) - 1), 1)
