"""Models of each objective, each constraint and where trials fail, around a centre."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._goal import WORST, has_value, is_feasible, loss_of, make_costs
from ...core._hooks import Context, Record
from ...models._additive import AdditiveProcess
from ...models._encoding import Encoding
from ...models._gaussian_process import EFFORT, FIRST_EFFORT, GaussianProcess
from ...models._maximum import MaximumModel, near_pieces
from ...models._misfit import MisfitModel
from ...models._priors import GLOBAL, LOCAL, NOISY, PARETO, RESIDUALS, TURNED
from ...models._two_level import TwoLevelProcess
from ._archive import Archive, joined

REFIT = 18  # A model of n points has its hyperparameters fitted again after (n / REFIT)^2 new ones.
PARETO_REFIT = 30  # This takes its place with several objectives.
MISFIT_FITTED = 1.5  # A misfit's are not fitted until it has this many results for each variable.
REMOTENESS = 1.5  # A point's noise grows with this power of its squared distance, or of its height.
OWN_MODELS = 5  # This many constraints have hyperparameters of their own. The rest share theirs.
FAR_INSIDE = 3  # A constraint that is met by this many times its range has no model.
SEGMENTS = 64  # A curve's peaks are found among the greatest values of this many parts of it.

_SHARED, _FAILURES = -1, -2  # the models that belong to no one output

Model = GaussianProcess | MaximumModel | MisfitModel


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


class Surrogate:
    """A Gaussian process for each output that matters. It takes points of the cube.

    It sees them as offsets from `centre`, times `whitener`; without those it is global. Along the
    variables' own axes, it learns a length scale and a warping of each. A whitener that turns the
    axes has made the objective round already, so then the prior is a quadratic, which is fitted
    most closely where the values are best.

    The `fits` are those of earlier surrogates, and are brought up to date in place. An
    `approximation` holds an earlier model's results, to which the hyperparameters are then fitted.
    With `by_residuals` the objective is a misfit, and has a `MisfitModel`. With `by_pieces`, an
    output whose formula is a maximum has a `MaximumModel`, if its pieces are known.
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
        by_pieces: bool = False,
    ) -> None:
        self._n_own = len(archive.costs)
        archive = archive if approximation is None else joined(archive, approximation)
        self.context, self.n_objectives = context, context.n_objectives
        self._width = archive.outputs.shape[1]
        self._encoding = Encoding(context, archive.points, centre, whitener)
        self.centre, self._is_global = self._encoding.centre, centre is None
        self._ratios = self._encoding.ratios(context.low, context.high, context._is_log)
        priors = TURNED if self._encoding.is_turned else GLOBAL if self._is_global else LOCAL
        self._priors = PARETO if self.n_objectives > 1 else priors
        self._tables = _tables(archive, context)
        # The archive's output for each column of a prediction.
        self.columns = [column for columns, _ in self._tables.values() for column in columns]
        self._by_residuals = by_residuals and bool(has_value(archive.costs).any())
        self._maxima = context._maxima if by_pieces and not context.noisy else {}
        self.models = self._fit(archive, fits)
        self.known = archive.points[: self._n_own]  # and those that it has been made to believe
        best = archive.costs[: self._n_own].min(keepdims=True, initial=WORST)
        # This is the target of the best feasible result, if there is one.
        self.least = self.models[0].warping(loss_of(best))[0] if is_feasible(best)[0] else None
        limits = (model.warping(np.zeros(1)) for model in self.models[self.n_objectives :])
        self._zeros = np.concatenate([np.zeros(self.n_objectives), *limits]).clip(-1e3, 1e3)
        counts = [
            [model.n_pieces] if isinstance(model, MaximumModel) else [1] * len(model.noise)
            for model in self.models
        ]
        self.n_pieces = np.concatenate(counts)  # the rows of `bounds` that each column has

    def _fit(self, archive: Archive, fits: list[Fit]) -> list[Model]:
        """Return a model of each table, and bring `fits` up to date."""
        inputs, kept, models = self._encoding(archive.points), {fit.output: fit for fit in fits}, []
        refit = PARETO_REFIT if self.n_objectives > 1 else REFIT
        for key, (_, values) in self._tables.items():
            rows, fit = np.flatnonzero(np.isfinite(values).all(axis=1)), kept.get(key)
            # Hyperparameters change slowly once there are many points, and cost more to fit.
            due = not fit or archive.count - fit.count >= (len(rows) / refit) ** 2
            models.append(self._model(key, rows, inputs[rows], archive.ids[rows], fit, due))
            if due:
                kept[key] = Fit(key, models[-1].hyperparameters, archive.count)
        fits[:] = kept.values()
        return models

    def _model(
        self,
        key: int,
        rows: np.ndarray,
        inputs: np.ndarray,
        ids: np.ndarray,
        fit: Fit | None,
        due: bool,
    ) -> Model:
        """Return a model of these rows of one table, with new hyperparameters if they are `due`."""
        context, values, approximate = self.context, self._tables[key][1][rows], rows >= self._n_own
        is_noisy, is_misfit = context.noisy or key == _FAILURES, self._by_residuals and key == 0
        priors = RESIDUALS if is_misfit else self._priors
        options: dict[str, Any] = {
            "variables": self._encoding.variables,
            "priors": priors._replace(noise=NOISY) if is_noisy else priors,
            "hyperparameters": fit.hyperparameters if fit else None,
            "ratios": self._ratios,
        }
        if is_misfit and context._residuals:
            effort = EFFORT * (due and len(rows) > MISFIT_FITTED * context.dim + 1)
            residuals = context._residuals(ids)
            return MisfitModel(inputs, residuals, effort=effort, is_noisy=is_noisy, **options)
        effort = EFFORT * due if fit else FIRST_EFFORT
        is_alone = self._tables.keys() <= {0, _FAILURES} and not (is_noisy or approximate.any())
        remoteness = np.zeros(len(rows))
        if self._encoding.is_turned:
            remoteness = _remoteness(inputs, values, is_alone)
        options["is_margin"] = not 0 <= key < self.n_objectives
        is_maximum = key in self._maxima and values.min() < values.max()
        tables = self._maxima[key](ids, SEGMENTS) if is_maximum else []
        pieces = near_pieces(tables, np.sum(inputs**2, axis=1).argmin()) if tables else values[:0]
        if self._is_global and not (options["is_margin"] or approximate.any()):
            return AdditiveProcess(self._encoding.units, inputs, values, effort=effort, **options)
        if not pieces.size:
            return _gaussian_process(inputs, values, approximate, remoteness, effort, options)
        process = _gaussian_process(inputs, pieces, approximate, remoteness, effort, options)
        return MaximumModel(process, pieces, options["is_margin"])

    def predict(self, points: np.ndarray) -> Prediction:
        inputs = self._encoding(points)
        means, deviations = zip(*(model.predict(inputs) for model in self.models))
        return Prediction(np.hstack(means) - self._zeros, np.hstack(deviations))

    def values(self, targets: np.ndarray) -> np.ndarray:
        """Return the outputs that the first columns of a prediction stand for."""
        return self._unwarped(targets + self._zeros[: targets.shape[1]])

    def _unwarped(self, targets: np.ndarray) -> np.ndarray:
        """Return the outputs that the first models' own targets stand for."""
        found, start = [], 0
        for model in self.models:
            if start < targets.shape[1]:
                found.append(model.warping.invert(targets[:, start : start + len(model.noise)]))
                start += len(model.noise)
        return np.hstack(found)

    def outputs(self, points: np.ndarray, confidence: float = 0.0) -> np.ndarray:
        """Return rows like the archive's: lower confidence bounds, and 0 where no model is."""
        means, deviations = self.predict(points)
        means -= confidence * deviations
        outputs = np.zeros((len(points), self._width + 2))  # the last two are for no output
        outputs[:, self.columns] = self.values(means).clip(-1e100, 1e100)
        return outputs[:, : self._width]

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Return the predicted costs of one objective."""
        inputs = self._encoding(points)
        values = self._unwarped(np.hstack([model.mean(inputs) for model in self.models]))
        costs = make_costs(values[:, 1:].clip(0, 1e100).sum(axis=1), values[:, 0])
        if self.columns[-1] == _FAILURES:
            costs[values[:, -1] > 0] = WORST
        return costs

    def bounds(
        self, point: np.ndarray, confidence: float, optimism: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective's lower confidence bound and the margins, and their Jacobian.

        The margins are lower bounds too, by `optimism` deviations. A maximum has a row for each of
        its pieces.
        """
        inputs = self._encoding(point[None])[0]
        confidences = ({0: confidence, _FAILURES: 0}.get(key, optimism) for key in self._tables)
        values, gradients = zip(*(m.bound(inputs, c) for m, c in zip(self.models, confidences)))
        zeros = self._zeros.repeat(self.n_pieces)
        return np.concatenate(values) - zeros, self._encoding.jacobian(np.vstack(gradients))

    @property
    def has_residuals(self) -> bool:
        return isinstance(self.models[0], MisfitModel)

    def residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return residuals whose norm is the objective's predicted target, and their Jacobian."""
        assert isinstance(self.models[0], MisfitModel)
        residuals, jacobian = self.models[0].residuals(self._encoding(point[None])[0])
        return residuals, self._encoding.jacobian(jacobian)

    def hessian(self) -> np.ndarray:
        """Return the Hessian of the objective's targets at the centre."""
        assert not isinstance(self.models[0], MisfitModel)
        return self._encoding.jacobian(self._encoding.jacobian(self.models[0].hessian()).T)

    def believe(self, points: np.ndarray) -> None:
        """Allow for trials that are running."""
        self.known = np.vstack([self.known, points])
        for inputs in self._encoding(points):
            for model in self.models:
                model.believe(inputs)


def _gaussian_process(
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
        return np.sum(inputs**2, axis=1) ** REMOTENESS
    heights = values[:, 0] / 2 - values.min() / 2
    unit = min(np.median(heights) or heights.max() or 1.0, 1e300)
    return (np.minimum(heights, 1e4 * unit) / unit) ** REMOTENESS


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
    order = [index for index in np.argsort(slack, kind="stable") if slack[index] < FAR_INSIDE]
    order = [index for index in order if most[index] > least[index]]
    for index in sorted(order[:OWN_MODELS]):
        tables[count + int(index)] = [count + int(index)], margins[:, [index]]
    rest = sorted(order[OWN_MODELS:])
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
