"""Models of each objective, each constraint and where trials fail, around a centre."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._goal import WORST, has_value, make_costs
from ...core._hooks import Context, Record
from .. import _constants as c
from ._archive import Archive, joined
from ._gaussian_process import GaussianProcess
from ._misfit import MisfitModel
from ._two_level import TwoLevelProcess

_SHARED, _FAILURES = -1, -2  # the models that belong to no one output


@dataclass
class Fit(Record):
    """One model's hyperparameters, from which its next fit starts."""

    output: int
    hyperparameters: np.ndarray
    count: int  # the archive's, when they were fitted


class Prediction(NamedTuple):
    """Targets, a column for each objective and then for each margin, which is met at or below 0."""

    means: np.ndarray
    deviations: np.ndarray


def one_hot(points: np.ndarray, space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a column for each option of each choice, and the coordinate that each column is of."""
    choices = np.flatnonzero(is_one_hot(space))
    counts = space.levels[choices].astype(int)
    variables = np.repeat(choices, counts)
    options = np.arange(len(variables)) - np.repeat(np.cumsum(counts) - counts, counts)
    cells = np.floor((points[:, variables] + 1) / 2 * space.levels[variables])
    return c.CHOICE_DISTANCE * (cells == options), variables


def is_one_hot(space: Any) -> np.ndarray:
    return space.unordered & (space.levels <= c.MOST_OPTIONS)


class Surrogate:
    """A Gaussian process for each output that matters. It takes points of the cube.

    It sees them as offsets from `centre`, times `whitener`; without those it is global. Along the
    variables' own axes, it learns a length scale and a warping of each. A whitener that turns the
    axes has made the objective round already, so then the prior is a quadratic, which is fitted
    most closely where the values are best.

    The `fits` are those of earlier surrogates, and are brought up to date in place. An
    `approximation` holds an earlier model's results, to which the hyperparameters are then fitted.
    With `by_residuals` the objective is a misfit, and has a `MisfitModel`.
    """

    def __init__(
        self,
        archive: Archive,
        fits: list[Fit],
        context: Context,
        centre: np.ndarray | None = None,
        whitener: np.ndarray | None = None,
        approximation: Archive | None = None,
        *,
        by_residuals: bool = False,
    ) -> None:
        n_own = len(archive.costs)
        archive = archive if approximation is None else joined(archive, approximation)
        self.context, self.n_objectives = context, context.n_objectives
        self.centre = np.zeros(context.dim) if centre is None else centre
        self._width, self._ordered = archive.outputs.shape[1], ~is_one_hot(context)
        whitener = np.eye(context.dim) if whitener is None else whitener
        self._whitener = whitener[np.ix_(self._ordered, self._ordered)]
        offsets = (archive.points - self.centre)[:, self._ordered] @ self._whitener
        self._whitener /= np.sqrt(np.sum(offsets**2) / len(offsets)) or 1.0
        options, choices = one_hot(self.centre[None], context)
        self._options = options * (centre is not None)
        variables = np.append(np.flatnonzero(self._ordered), choices)

        is_turned = np.count_nonzero(self._whitener) > len(self._whitener)
        priors = c.TURNED if is_turned else c.GLOBAL if centre is None else c.LOCAL
        priors, refit = (c.PARETO, c.PARETO_REFIT) if self.n_objectives > 1 else (priors, c.REFIT)
        rates = None if is_turned else self._rates(len(choices))
        inputs, tables = self._inputs(archive.points), _tables(archive, context)
        kept = {fit.output: fit for fit in fits}
        self.models: list[GaussianProcess | MisfitModel] = []
        self.columns: list[int] = []  # the archive's output for each column of a prediction
        for key, (columns, values) in tables.items():
            rows, fit = np.isfinite(values).all(axis=1), kept.get(key)
            known, values, is_noisy = inputs[rows], values[rows], context.noisy or key == _FAILURES
            # Hyperparameters change slowly once there are many points, and cost more to fit.
            due = not fit or archive.count - fit.count >= (len(known) / refit) ** 2
            approximate = np.flatnonzero(rows) >= n_own
            is_alone = tables.keys() <= {0, _FAILURES} and not (is_noisy or approximate.any())
            is_misfit = by_residuals and key == 0 and has_value(archive.costs).any()
            prior = c.RESIDUALS if is_misfit else priors
            shared: dict[str, Any] = {
                "variables": variables,
                "priors": prior._replace(noise=c.NOISY) if is_noisy else prior,
                "hyperparameters": fit.hyperparameters if fit else None,
                "rates": rates,
            }
            model: GaussianProcess | MisfitModel
            if is_misfit and context._residuals:
                effort = c.EFFORT * (due and len(known) > c.MISFIT_FITTED * context.dim + 1)
                residuals = context._residuals(archive.ids[rows])
                model = MisfitModel(known, residuals, effort=effort, is_noisy=is_noisy, **shared)
            else:
                effort = c.EFFORT * due if fit else c.FIRST_EFFORT
                remoteness = (
                    _remoteness(known, values, is_alone) if is_turned else np.zeros(len(known))
                )
                shared["is_margin"] = not 0 <= key < self.n_objectives
                model = _process(known, values, approximate, remoteness, effort, shared)
            if due:
                kept[key] = Fit(key, model.hyperparameters, archive.count)
            self.models.append(model)
            self.columns += columns
        fits[:] = kept.values()
        limits = (model.warping(np.zeros(1)) for model in self.models[self.n_objectives :])
        self._zeros = np.concatenate([np.zeros(self.n_objectives), *limits]).clip(-1e3, 1e3)

    def _rates(self, n_options: int) -> np.ndarray | None:
        """Return how fast each input makes its variable grow, if that is always positive."""
        low, half = self.context.low, self.context.high / 2 - self.context.low / 2
        positive = (low > half * 2e-6) & ~self.context.unordered
        shares = half * positive / np.where(positive, low + half * self.centre + half, 1)
        rates = shares[self._ordered] / self._whitener.diagonal()
        return np.append(rates, np.zeros(n_options)) if rates.max(initial=0) > 0.01 else None

    def _inputs(self, points: np.ndarray) -> np.ndarray:
        offsets = (points - self.centre)[:, self._ordered] @ self._whitener
        if self._ordered.all():
            return offsets
        return np.hstack([offsets, one_hot(points, self.context)[0] - self._options])

    def predict(self, points: np.ndarray) -> Prediction:
        inputs = self._inputs(points)
        means, deviations = zip(*(model.predict(inputs) for model in self.models))
        return Prediction(np.hstack(means) - self._zeros, np.hstack(deviations))

    def values(self, targets: np.ndarray) -> np.ndarray:
        """Return the outputs that the first columns of a prediction stand for."""
        targets, found, start = targets + self._zeros[: targets.shape[1]], [], 0
        for model in self.models:
            if start < targets.shape[1]:
                found.append(model.warping.invert(targets[:, start : start + len(model.noise)]))
                start += len(model.noise)
        return np.hstack(found)

    def outputs(self, points: np.ndarray, confidence: float = 0.0) -> np.ndarray:
        """Return rows like the archive's: objectives' lower bounds, and 0 where no model is."""
        means, deviations = self.predict(points)
        means[:, : self.n_objectives] -= confidence * deviations[:, : self.n_objectives]
        outputs = np.zeros((len(points), self._width + 2))  # the last two are for no output
        outputs[:, self.columns] = self.values(means).clip(-1e100, 1e100)
        return outputs[:, : self._width]

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Return the predicted costs of one objective."""
        inputs = self._inputs(points)
        values = np.hstack([model.warping.invert(model.mean(inputs)) for model in self.models])
        costs = make_costs(values[:, 1:].clip(0, 1e100).sum(axis=1), values[:, 0])
        if self.columns[-1] == _FAILURES:
            costs[values[:, -1] > 0] = WORST
        return costs

    def bounds(self, point: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective's lower confidence bound and the margins, and their Jacobian."""
        inputs = self._inputs(point[None])[0]
        values, slopes = zip(
            *(model.bound(inputs, confidence * (not i)) for i, model in enumerate(self.models))
        )
        return np.concatenate(values) - self._zeros, self._in_cube(np.vstack(slopes))

    @property
    def has_residuals(self) -> bool:
        return isinstance(self.models[0], MisfitModel)

    def residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return residuals whose norm is the objective's predicted target, and their Jacobian."""
        assert isinstance(self.models[0], MisfitModel)
        residuals, jacobian = self.models[0].residuals(self._inputs(point[None])[0])
        return residuals, self._in_cube(jacobian)

    def _in_cube(self, by_inputs: np.ndarray) -> np.ndarray:
        """Return a Jacobian by the cube's coordinates, given one by the models' inputs."""
        jacobian = np.zeros((len(by_inputs), len(self.centre)))
        jacobian[:, self._ordered] = by_inputs[:, : len(self._whitener)] @ self._whitener.T
        return jacobian

    def hessian(self) -> np.ndarray:
        """Return the curvature of the objective's targets at the centre."""
        assert isinstance(self.models[0], GaussianProcess)
        count, hessian = len(self._whitener), np.zeros((len(self.centre),) * 2)
        inner = self.models[0].hessian()[:count, :count]
        hessian[np.ix_(self._ordered, self._ordered)] = self._whitener @ inner @ self._whitener.T
        return hessian

    def believe(self, points: np.ndarray) -> None:
        """Allow for trials that are running."""
        for inputs in self._inputs(points):
            for model in self.models:
                model.believe(inputs)


def _process(
    inputs: np.ndarray,
    values: np.ndarray,
    approximate: np.ndarray,
    remoteness: np.ndarray,
    effort: int,
    options: dict[str, Any],
) -> GaussianProcess:
    """Return a Gaussian process of the values, of two levels if only some are `approximate`."""
    rows = approximate if approximate.any() else slice(None)
    model = GaussianProcess(
        inputs[rows], values[rows], effort=effort, remoteness=remoteness[rows], **options
    )
    if approximate.all() or not approximate.any():
        return model
    options = options | {"hyperparameters": model.hyperparameters, "remoteness": remoteness}
    return TwoLevelProcess(approximate, inputs, values, **options)


def _remoteness(inputs: np.ndarray, values: np.ndarray, by_value: bool) -> np.ndarray:
    """Return how little each result matters: by its value if that is all, else by its distance."""
    if not by_value:
        return np.sum(inputs**2, axis=1) ** c.REMOTENESS
    heights = values[:, 0] / 2 - values.min() / 2
    unit = min(np.median(heights) or heights.max() or 1.0, 1e300)
    return (np.minimum(heights, 1e4 * unit) / unit) ** c.REMOTENESS


def _tables(archive: Archive, context: Context) -> dict[int, tuple[list[int], np.ndarray]]:
    """Return, for each model, the outputs that it has and their values."""
    count, outputs = context.n_objectives, archive.outputs
    tables = {index: ([index], outputs[:, [index]]) for index in range(count)}
    if not has_value(archive.costs).any():
        tables[0] = [0], np.zeros((len(outputs), 1))
    margins = outputs[:, count:].clip(-1e100, 1e100)
    least, most = np.fmin.reduce(margins, axis=0), np.fmax.reduce(margins, axis=0)
    # A constraint that says 0 wherever it is met would leave no room inside.
    margins = np.where((margins == 0) & (least == 0), -most, margins)
    slack = -most / (most - least + 1e-200)  # in ranges, so negative if it has been broken
    order = [index for index in np.argsort(slack, kind="stable") if slack[index] < c.FAR_INSIDE]
    order = [index for index in order if most[index] > least[index]]
    for index in sorted(order[: c.OWN_MODELS]):
        tables[count + int(index)] = [count + int(index)], margins[:, [index]]
    rest = sorted(order[c.OWN_MODELS :])
    if rest and np.isfinite(margins[:, rest]).all(axis=1).any():
        tables[_SHARED] = [count + int(index) for index in rest], margins[:, rest]
    # A failure that no broken constraint explains is one more constraint.
    valued = has_value(archive.costs)
    failed = ~valued & ~(margins > 0).any(axis=1)
    if context._excess is not None:
        failed &= archive.costs == WORST
    if failed.any():
        tables[_FAILURES] = (
            [_FAILURES],
            np.where(valued, -1.0, np.where(failed, 1, np.nan))[:, None],
        )
    return tables
