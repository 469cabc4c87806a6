"""The surrogate layer's parts, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

import nioptim as ni
from nioptim.algorithms.surrogate._acquisition import log_expected_improvement, log_feasibility
from nioptim.algorithms.surrogate._archive import (
    neighbours,
    new_archive,
    remember,
    without_penalties,
)
from nioptim.algorithms.surrogate._surrogate import Prediction, Surrogate
from nioptim.algorithms.surrogate._trust_region import TrustRegion, best_point
from nioptim.core._goal import WORST, make_costs
from nioptim.models._additive import AdditiveProcess
from nioptim.models._gaussian_process import LENGTHS, POWER, GaussianProcess
from nioptim.models._priors import GLOBAL, LOCAL, NOISY
from nioptim.models._warping import Ratios, Warpings

AXES, AT = np.arange(3), np.array([0.2, -0.1, 0.3])


def cloud(count, dim=3, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, dim))


def wavy(points):
    return np.column_stack([np.sin(3 * points).sum(axis=1), np.cos(points @ [1, 2, 0])])


def archive_of(points, outputs, context, capacity=400):
    outputs = np.reshape(outputs, (len(points), -1))
    costs = make_costs(outputs[:, 1:].clip(0).sum(axis=1), outputs[:, 0])
    costs[np.isnan(outputs[:, 0])] = WORST
    archive = new_archive(context)
    results = ni.Results(points, costs, np.arange(len(points)), points, outputs[:, 1:], 0)
    remember(archive, results, capacity, context)
    return archive


@pytest.fixture
def fitted(make_context):
    """Fit a surrogate of a function's outputs, on the whole cube."""

    def fit(function, dim=2, count=30, whitener=None, **changes):
        context, points = replace(make_context(4, dim), **changes), cloud(count, dim)
        archive = archive_of(points, [function(point) for point in context.snap(points)], context)
        return Surrogate(archive, [], context, np.zeros(dim), whitener)

    return fit


@pytest.mark.parametrize("ratios", [None, Ratios(np.array([0.6, 0, 0.3]), np.arange(3) == 2)])
def test_the_likelihoods_gradient(ratios):
    points = cloud(25)
    remoteness = np.sum(points**2, axis=1)
    model = GaussianProcess(
        points, wavy(points), np.array([0, 1, 1]), LOCAL, remoteness=remoteness, ratios=ratios
    )
    at = np.array([-1, -0.5, -1.5, 0.5, 0.1, -5, -4, 0.3, 0.2, -0.3])
    expected = approx_fprime(at, lambda at: model.loss(at)[0], 1e-6)
    np.testing.assert_allclose(model.loss(at)[1], expected, rtol=1e-3, atol=1e-3)


def test_predictions_follow_the_textbook():
    points, priors = cloud(12), LOCAL._replace(noise=(-4, 1), lengths=(0.2, 1))
    values = points @ [[1.0], [2], [3]]
    model = GaussianProcess(points, values, AXES, priors, effort=0)

    def kernel(a, b):
        a, b = a / np.exp(0.2), b / np.exp(0.2)
        r = np.sqrt(5) * np.linalg.norm(a - b) / np.exp(priors.range[0])
        terms = [(a @ b) ** 2, a**2 @ b**2, (a @ a) * (b @ b), (1 + r + r * r / 3) * np.exp(-r)]
        return 1 + a @ b + np.exp([mean for mean, _ in priors[:4]]) @ terms

    gram = np.array([[kernel(a, b) for b in points] for a in points]) + np.exp(-4) * np.eye(12)
    cross, targets = np.array([kernel(AT, b) for b in points]), model.warping(values)[:, 0]
    size = targets @ np.linalg.solve(gram, targets) / 12
    variance = size * (kernel(AT, AT) - cross @ np.linalg.solve(gram, cross))
    expected = [cross @ np.linalg.solve(gram, targets), variance**0.5]
    np.testing.assert_allclose(np.ravel(model.predict(AT[None])), expected, rtol=1e-7)


def test_the_fit_finds_which_variable_matters_and_is_calibrated():
    points, unseen = cloud(50), cloud(300, seed=1)
    truth = [np.sin(5 * p[:, :1]) + 0.3 * p[:, 1:2] for p in (points, unseen)]
    errors = []
    for effort in (0, 30):
        model = GaussianProcess(points, truth[0], AXES, LOCAL, effort=effort)
        means, deviations = model.predict(unseen)
        errors.append(np.abs(model.warping.invert(means) - truth[1]).mean())
    assert errors[1] < errors[0] / 5
    assert model.hyperparameters[LENGTHS] < model.hyperparameters[LENGTHS + 1 :].min() - 1
    scores = np.abs(means - model.warping(truth[1])) / deviations
    assert np.mean(scores < 2) > 0.85
    assert np.mean(scores) > 0.1  # and not by being vague


def test_the_noise_is_measured():
    points = cloud(120)
    values = np.sum(points**2, axis=1) + 0.2 * np.random.default_rng(1).standard_normal(120)
    model = GaussianProcess(points, values[:, None], AXES, LOCAL._replace(noise=NOISY))
    assert model.noise[0] * values.std() == pytest.approx(0.2, rel=0.2)
    assert model.is_quadratic


def test_a_power_law_is_warped_straight():
    points, unseen = cloud(20), cloud(50, seed=1)
    truth = [np.prod((1 + 0.95 * p) ** [1, -2, 3], axis=1)[:, None] for p in (points, unseen)]
    model = GaussianProcess(
        points, truth[0], AXES, LOCAL, ratios=Ratios(np.full(3, 0.95), np.zeros(3, bool)), effort=60
    )
    assert abs(model.hyperparameters[POWER]) < 0.05
    np.testing.assert_allclose(model.warping.invert(model.mean(unseen)), truth[1], rtol=0.05)


@pytest.mark.parametrize("size", [1e-300, 1, 1e300])
def test_every_warping_keeps_order_and_can_be_undone(size):
    values = size * np.exp(np.linspace(0, 4, 9))[:, None]
    offered = Warpings(values, is_margin=False)
    for index in range(len(offered.log_odds)):
        warping = offered.take(np.array([index]))
        assert (np.diff(warping(values)[:, 0]) > 0).all()
        np.testing.assert_allclose(warping.invert(warping(values)), values, rtol=1e-6)


def test_a_believed_point_lowers_the_doubt_and_leaves_the_mean():
    points = cloud(15)
    model = GaussianProcess(points, wavy(points), AXES, LOCAL)
    before = model.predict(AT[None])
    model.believe(AT)
    np.testing.assert_allclose(model.predict(AT[None])[0], before[0])
    assert (model.predict(AT[None])[1] < before[1] / 50).all()


@pytest.mark.parametrize("whitener", [np.diag([1.0, 2, 3]), np.eye(3) + 0.3])
def test_the_surrogates_derivatives(fitted, whitener):
    ends = {"low": np.array([1.0, -1, 0.1]), "high": np.full(3, 9.0)}
    surrogate = fitted(lambda x: wavy(x[None])[0], 3, whitener=whitener, **ends)
    values, jacobian = surrogate.bounds(AT, 2, 0)
    means, deviations = surrogate.predict(AT[None])
    np.testing.assert_allclose(values, (means - [2, 0] * deviations)[0], atol=1e-7)
    expected = approx_fprime(AT, lambda x: surrogate.bounds(x, 2, 0)[0], 1e-6)
    np.testing.assert_allclose(jacobian, expected, atol=2e-3)


def test_the_surrogates_curvature(fitted):
    surrogate = fitted(lambda x: wavy(x[None])[0, 0], 3, whitener=np.eye(3) + 0.3)
    expected = approx_fprime(np.zeros(3), lambda x: surrogate.bounds(x, 0, 0)[1][0], 1e-6)
    np.testing.assert_allclose(surrogate.hessian(), expected, atol=1e-3)


def test_an_additive_model_predicts_between_the_lines_that_it_has_seen():
    def ripples(points):
        return np.sin(7 * points).sum(axis=1, keepdims=True)

    points, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 50, 3))
    model = AdditiveProcess(np.ones(3), points, ripples(points), AXES, GLOBAL)
    means, deviations = model.predict(unseen)
    assert np.std(model.warping.invert(means) - ripples(unseen)) < 0.3 * ripples(unseen).std()
    model.believe(unseen[0])
    believed = model.predict(unseen)
    np.testing.assert_allclose(believed[0], means, atol=1e-9)
    assert believed[1][0] < deviations[0]


def test_acquisitions():
    means = np.array([[0.3, -1], [-2, 0.5], [4, 0], [900, 0]])
    prediction = Prediction(means, np.full((4, 2), 0.5))
    found = log_expected_improvement(prediction, 1)
    expected = [stats.norm(m, 0.5).expect(lambda y: 1 - y, lb=-9, ub=1) for m in means[:3, 0]]
    np.testing.assert_allclose(np.exp(found[:3]), expected, rtol=1e-3)
    assert -np.inf < found[3] < found[2]
    np.testing.assert_allclose(
        np.exp(log_feasibility(prediction)), stats.norm.cdf(-2 * means[:, 1])
    )


WHOLE, SMALL = (TrustRegion(np.zeros(2), radius * np.eye(2)) for radius in (2, 0.1))
DIAMOND = TrustRegion(np.zeros(2), np.array([[1.0, 1], [1, -1]]))


@pytest.mark.parametrize(
    ("function", "region", "expected"),
    [
        (lambda x: (x[0] - 0.5) ** 2 + 50 * (x[0] + x[1]) ** 2, WHOLE, [0.5, -0.5]),
        (lambda x: np.sum((x - [0.5, 0.05]) ** 2), SMALL, [0.1, 0.05]),
        (lambda x: np.sum((x - [3, 0.2]) ** 2), WHOLE, [1, 0.2]),
        (lambda x: np.sum((x - [3, 0.2]) ** 2), DIAMOND, [1, 0.2]),
        (lambda x: [1e9 * (3 * x[0] + 4 * x[1]), 1e-6 * (x @ x - 0.25)], WHOLE, [-0.3, -0.4]),
        (lambda x: [x.sum(), 0.8 - x.sum()], SMALL, [0.1, 0.1]),  # none is feasible
        (lambda x: [-x.sum(), *(x[0] + np.linspace(0.2, 0.9, 7)), x[1] - 0.1], WHOLE, [-0.9, 0.1]),
    ],
)
def test_the_trust_regions_best_point(fitted, function, region, expected):
    np.testing.assert_allclose(best_point(fitted(function), region), expected, atol=2e-3)


def test_the_reals_make_up_for_rounding(fitted):
    def snap(points):
        return np.column_stack([np.round(2 * points[:, 0]) / 2, points[:, 1]])

    def valley(x):
        return (x[0] - 0.4) ** 2 + 9 * (x[1] - x[0]) ** 2

    surrogate = fitted(valley, levels=np.array([5, 0]), snap=snap)
    np.testing.assert_allclose(best_point(surrogate, WHOLE), [0.5, 0.5], atol=2e-3)


def test_a_cheap_constraint_is_followed(fitted):
    surrogate = fitted(
        lambda x: x @ [3, 4], _excess=lambda p: np.sum(p**2, 1, keepdims=True) - 0.25
    )
    np.testing.assert_allclose(best_point(surrogate, WHOLE), [-0.3, -0.4], atol=1e-3)


def test_confidence_explores_and_caution_stays_inside(fitted):
    surrogate = fitted(lambda x: [np.abs(x - 0.6).sum(), np.abs(x).sum() - 0.9], count=10)
    plain, bold, wary = (
        surrogate.predict(best_point(surrogate, WHOLE, *step)[None])
        for step in ((0, 0), (20, 0), (0, 2))
    )
    assert bold.deviations[0, 0] > 1.2 * plain.deviations[0, 0]
    assert wary.means[0, 1] < -1.9 * plain.deviations[0, 1]


def test_failures_are_one_more_constraint(fitted):
    surrogate = fitted(lambda x: np.nan if x[0] > 0.3 else -x[0], count=60)
    assert (surrogate.costs(np.array([[0.8, 0], [-0.5, 0]])) == WORST).tolist() == [True, False]
    # Far from the edge the model is flat, and a local solver has nothing to follow.
    across_edge = TrustRegion(np.array([0.25, 0]), 0.15 * np.eye(2))
    assert best_point(surrogate, across_edge)[0] == pytest.approx(0.3, abs=0.06)


def test_the_archive_keeps_the_best_and_the_latest(make_context):
    archive = archive_of(cloud(100), np.arange(100.0), make_context(4, 3), capacity=20)
    assert archive.numbers.tolist() == [0, 1, *range(82, 100)]


def test_a_crowd_does_not_fill_a_neighbourhood(make_context):
    points = np.vstack([0.1 + 1e-6 * cloud(50), cloud(30, seed=1)])
    rows = neighbours(archive_of(points, points[:, 0], make_context(4, 3)), points, 20)
    assert len(rows) == 20
    assert pdist(points[rows]).min() > 0.01


def test_a_penalty_counts_as_a_failure(make_context):
    context = make_context(4, 3)
    for worst, failed in ((1e3, 2), (9, 0)):
        archive = archive_of(cloud(6), [1, 2, 3, 4, worst, worst], context)
        assert np.sum(without_penalties(archive, context).costs == WORST) == failed
