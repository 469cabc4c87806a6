"""Auto on a misfit: the model of the residuals, its steps, and runs that have more to cope with."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import nioptim as ni
from nioptim.algorithms.auto import _plan
from nioptim.algorithms.surrogate._trust_region import ITERATIONS, TrustRegion, gauss_newton
from nioptim.models._gaussian_process import EFFORT
from nioptim.models._misfit import MisfitModel
from nioptim.models._priors import RESIDUALS

TIMES, AT = np.linspace(0, 4, 30), np.array([0.2, -0.1, 0.3])
SPACE = {"height": (0.5, 5.0), "rate": (0.1, 3.0), "floor": (-1.0, 2.0)}
TRUTH = {"height": 2.0, "rate": 0.7, "floor": 0.3}


def decay(height, rate, floor, power=1):
    return height * np.exp(-rate * TIMES**power) + floor


DATA = decay(**TRUTH)


def simulate(x):
    return {"curve": decay(**x), "slope": x["height"] * x["rate"]}


def auto(max_evals, space=SPACE, data=DATA, **options):
    direction = {"curve": ni.Match(data)}
    return ni.Auto(space, direction=direction, max_evals=max_evals, random_state=0, **options)


def model_of(residuals, count=9):
    points = np.random.default_rng(0).uniform(-1, 1, (count, 3)) * (np.arange(count) > 0)[:, None]
    table = np.array([residuals(point) for point in points])
    return MisfitModel(points, table, np.arange(3), RESIDUALS, effort=EFFORT), points, table


def bent(point):
    return decay(*(point / 2 + [1.5, 1, 0])) - DATA


def test_the_step_is_that_of_a_plain_loop():
    def linearise(x):
        return bent(x), approx_fprime(x, bent)

    plain = np.zeros(3)
    for _ in range(ITERATIONS):
        plain -= np.linalg.lstsq(*linearise(plain)[::-1], rcond=None)[0]
    region = TrustRegion(np.zeros(3), 9 * np.eye(3))
    found = gauss_newton(linearise, region, region.centre, np.ones(3, bool))
    np.testing.assert_allclose(found, plain, atol=1e-5)


def test_the_step_keeps_to_its_region_the_cube_and_the_free_variables():
    def step(goal, radius, free):
        region = TrustRegion(np.zeros(3), radius * np.eye(3))
        return gauss_newton(lambda x: (x - goal, np.eye(3)), region, region.centre, np.array(free))

    short = step(AT, 0.1, [True] * 3)
    assert 0.075 < np.linalg.norm(short) <= 0.1
    np.testing.assert_allclose(np.cross(short, AT), 0, atol=1e-12)
    np.testing.assert_allclose(step(np.array([3, 0.5, 0.5]), 9, [True, True, False]), [1, 0.5, 0])


@pytest.mark.parametrize("confidence", [0, 2])
def test_the_bound_has_its_gradient(confidence):
    model = model_of(bent)[0]
    value, gradient = model.bound(AT, confidence)
    mean, deviation = model.predict(AT[None])
    np.testing.assert_allclose(value, (mean - confidence * deviation)[0])
    differences = [
        (model.bound(AT + step, confidence)[0] - model.bound(AT - step, confidence)[0]) / 2e-3
        for step in 1e-3 * np.eye(3)
    ]
    np.testing.assert_allclose(gradient[0], np.ravel(differences), rtol=1e-3)


def test_the_model_meets_its_results_in_few_columns_whatever_their_lengths():
    def long(point):
        return np.append(np.tile(bent(point), 300), np.nan if point[0] > 0 else 1.0)

    model, points, table = model_of(long)
    misfits = np.sqrt(np.nanmean(table**2, axis=1))
    np.testing.assert_allclose(model.warping.invert(model.mean(points))[:, 0], misfits, rtol=1e-3)
    assert len(model.residuals(AT)[0]) <= len(points) + 1


@pytest.mark.parametrize(("size", "budget"), [(None, 18), (4, 32)])
def test_a_curve_is_fitted_in_a_few_runs(size, budget):
    opt = auto(budget, population_size=size, target=1e-5).fit(simulate)
    assert opt.best_value_ < 1e-5
    assert list(opt.strategy_) == ["initial design", "Gauss-Newton"]


def test_it_starts_close_around_a_guess():
    guess = {"height": 1.0, "rate": 2.0, "floor": 1.0}
    history = auto(4, x0=guess, population_size=1).fit(simulate).history_
    assert all(np.ptp(history[name]) < 0.11 * np.ptp(SPACE[name]) for name in SPACE)


def test_a_fit_leaves_points_that_show_the_jacobian_in_six_digits():
    def printed(x):
        return {"curve": [float(f"{y:.6g}") for y in decay(**x)]}

    opt = auto(24, data=DATA + 0.01 * np.cos(9 * TIMES), population_size=1).fit(printed)
    offsets = np.column_stack(
        [(opt.history_[name] - opt.best_x_[name]) / np.ptp(SPACE[name]) for name in SPACE]
    )
    near = offsets[np.abs(offsets).max(axis=1) < 0.01]
    assert np.linalg.svd(near)[1][2] > 5e-5


@pytest.mark.parametrize("kind", ["limit", "simulated", "cheap"])
def test_it_keeps_to_constraints(kind):
    def excess(x):
        return x["height"] * x["rate"] - 1

    def outcome(x):
        return ni.Outcome(simulate(x), [excess(x)])

    options = {"limit": {"limits": {"slope": (None, 1)}}, "cheap": {"constraints": [excess]}}
    opt = auto(20, **options.get(kind, {})).fit(outcome if kind == "simulated" else simulate)
    assert -0.01 < excess(opt.best_x_) <= 0


@pytest.mark.filterwarnings("ignore:.*fail")
def test_it_goes_round_failures():
    def fragile(x):
        return {"curve": decay(**x) * (np.nan if x["rate"] > 1.2 or x["height"] > 3 else 1)}

    assert auto(40, target=1e-3).fit(fragile).best_value_ < 1e-3


@pytest.mark.filterwarnings("ignore:.*fail")
def test_one_success_is_enough_to_go_on_from(monkeypatch):
    monkeypatch.setattr(_plan, "RESTARTING", 0)
    monkeypatch.setattr(_plan, "OPENING", 8)
    monkeypatch.setattr(_plan, "LONG_OPENING", 0)
    monkeypatch.setattr(_plan, "SURVEY_AFTER", 0)
    opt = auto(16, x0=TRUTH).fit(lambda x: {"curve": DATA + (1 if x == TRUTH else np.nan)})
    assert opt.best_value_ == pytest.approx(1)


def test_it_fits_integers_choices_and_logarithms():
    space = SPACE | {
        "height": ni.Integer(1, 6),
        "rate": ni.Real(0.01, 10, log=True),
        "power": ni.Categorical([2, 1]),
    }
    assert auto(40, space, target=1e-3).fit(simulate).best_x_ == pytest.approx(
        TRUTH | {"power": 1}, rel=1e-2
    )


def test_it_sees_through_noise():
    rng = np.random.default_rng(0)
    opt = auto(40, noisy=True).fit(lambda x: {"curve": decay(**x) + rng.normal(0, 0.02, 30)})
    assert np.abs(decay(**opt.best_x_) - DATA).max() < 0.05


def test_it_leaves_a_poor_basin():
    opt = auto(60, {"rate": (1.0, 12.0)}, np.sin(9 * TIMES), x0={"rate": 2.0}, population_size=1)
    opt.set_params(target=1e-4).fit(lambda x: {"curve": np.sin(x["rate"] * TIMES)})
    assert opt.best_value_ <= 1e-4


def test_it_works_under_an_executor():
    with ThreadPoolExecutor(2) as pool:
        assert auto(40, n_jobs=2, target=1e-3).fit(simulate, executor=pool).best_value_ <= 1e-3


def test_it_learns_from_added_results_and_new_measurements():
    opt = auto(8, population_size=1)
    for shift in 0.05 * np.vstack([np.eye(3), -np.ones(3)]):
        x = {name: value + step for (name, value), step in zip(TRUTH.items(), shift)}
        opt.add(x, simulate(x))
    assert opt.fit(simulate).best_value_ < 1e-4
    opt.revise(direction={"curve": ni.Match(DATA + 0.2)}).set_params(max_evals=16)
    assert opt.fit(simulate).best_x_ == pytest.approx(TRUTH | {"floor": 0.5}, rel=1e-3)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_residuals_may_be_of_any_size(scale):
    opt = auto(12, population_size=4, data=scale * DATA).fit(
        lambda x: {"curve": scale * decay(**x)}
    )
    assert opt.best_value_ <= 0.1 * scale
