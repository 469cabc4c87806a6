"""Intervals under noise that is not plain, with priors, and along constraints."""

import numpy as np
import pytest
from scipy import linalg, optimize, signal, stats

import nioptim as ni
from nioptim.analysis._noise import NoiseModel
from nioptim.diagnostics import findings, uncertainty

X = np.geomspace(1, 100, 50)
TERMS = np.column_stack([np.ones(50), X])
LINE = TERMS @ [1, 2]


def run_around(best, model, direction, space=None, along=None, **options):
    """Return a run with a trial at `best`, and some near it."""
    opt = ni.RandomSearch(space or [(-500, 500)] * len(best), direction=direction, **options)
    along = np.eye(len(best)) if along is None else np.array(along)
    steps = np.random.default_rng(0).normal(0, 0.01, (8, len(along))) @ along
    for x in [best, *(best + steps)]:
        opt.add(x, model(x))
    return opt


def fitted_line(noise, split=50):
    data = LINE + noise
    matches = {n: ni.Match(part) for n, part in zip("yz", np.split(data, [split])) if len(part)}
    best = np.linalg.lstsq(TERMS, data, rcond=None)[0]
    return run_around(best, lambda x: dict(zip(matches, np.split(TERMS @ x, [split]))), matches)


def correlated(rho):
    return lambda rng: signal.lfilter([1], [1, -rho], rng.normal(size=250))[200:]


@pytest.mark.parametrize(
    ("noise", "split", "words"),
    [
        (lambda rng: rng.normal(0, 0.05 * LINE), 50, "unequal"),
        (correlated(0.7), 50, "not independent"),
        (correlated(0.9), 50, "not independent"),
        (lambda rng: rng.normal(0, np.where(X[40] > X, 0.1, 2)), 40, "unlike noise|unequal"),
    ],
)
def test_intervals_hold_where_plain_ones_would_not(noise, split, words):
    found = [uncertainty(fitted_line(noise(np.random.default_rng(n)), split)) for n in range(20)]
    given = [each for each in found if np.isfinite([*each.standard_errors.values()]).all()]
    misses = np.array([np.abs(np.subtract([*each.values.values()], [1, 2])) for each in given])
    errors, plain = (
        [[*getattr(f, n).values()] for f in given] for n in ("standard_errors", "plain_errors")
    )
    assert len(given) >= 10
    assert np.mean(misses < 2 * np.array(errors)) >= 0.85 > np.mean(misses < 2 * np.array(plain))
    assert np.median(misses / errors) > 0.25  # and they are not needlessly wide
    assert sum(any(w in " ".join(each.warnings) for w in words.split("|")) for each in found) >= 16


def test_a_short_match_is_judged_too():
    noise = np.random.default_rng(0).normal(0, np.where(X[47] > X, 0.01, 1))
    found = uncertainty(fitted_line(noise, 47))
    assert "unlike noise" in found.warnings[0] or "unequal" in found.warnings[0]
    assert found.standard_errors["x1"] > 2 * found.plain_errors["x1"]


def test_a_loss_that_has_given_up_on_the_data_gives_no_errors():
    data = LINE + np.random.default_rng(0).normal(0, 0.1, 50) + 9 * (X > 20)
    match = ni.Match(data, sigma=0.1, loss="arctan")
    found = uncertainty(run_around([1, 2], lambda x: {"y": TERMS @ x}, {"y": match}))
    assert np.isnan([*found.standard_errors.values()]).all()
    assert "for outliers" in found.warnings[0]


def test_a_noise_model_agrees_with_its_matrix():
    rng, places = np.random.default_rng(0), np.arange(12)
    model, columns = NoiseModel(rng.uniform(1, 3, 12), 2.5, 0.3), rng.normal(size=(12, 3))
    correlation = 0.7 * np.exp(-np.abs(places - places[:, None]) / 2.5) + 0.3 * np.eye(12)
    covariance = correlation * np.outer(model.sizes, model.sizes)
    assert model.spread(columns) == pytest.approx(columns.T @ covariance @ columns)

    def restricted(covariance):
        contrasts = linalg.null_space(columns[:, :2].T)
        values, matrix = contrasts.T @ columns[:, 2], contrasts.T @ covariance @ contrasts
        variance = values @ np.linalg.solve(matrix, values) / 10
        return stats.multivariate_normal(cov=variance * matrix).logpdf(values), variance

    (log, variance), plain = model.fit(columns), NoiseModel(np.ones(12)).fit(columns)[0]
    assert log - plain == pytest.approx(restricted(covariance)[0] - restricted(np.eye(12))[0])
    assert variance == pytest.approx(restricted(covariance)[1])


def test_a_model_that_misses_a_trend_gets_no_errors():
    found = uncertainty(fitted_line(1e-3 * X**2))
    assert np.isnan([*found.standard_errors.values()]).all()
    assert "drift" in str(found)


def test_data_as_exact_as_the_printed_digits_get_no_errors():
    data = (LINE + np.random.default_rng(0).normal(0, 4e-5, 50)).round(4)
    opt = run_around([1, 2], lambda x: {"y": (TERMS @ x).round(4)}, {"y": ni.Match(data)})
    found = uncertainty(opt)
    assert np.isnan([*found.standard_errors.values()]).all()
    assert "Print more digits" in found.warnings[-1]


@pytest.mark.parametrize("data", [[1.0, 1.01], [0.8, 1.3]])
def test_priors_need_absolute_sigma(data):
    matches = {"y": ni.Match(data, sigma=0.1), "x": ni.Match([0, 0], sigma=1)}
    best = np.full(2, np.mean(data) * 200 / 401)
    opt = run_around(best, lambda x: {"y": [sum(x)] * 2, "x": x}, matches)
    found = uncertainty(opt, absolute_sigma=True)
    assert [*found.standard_errors.values()] == pytest.approx([0.708] * 2, abs=1e-3)
    assert found.intervals["x0"][1] - best[0] == pytest.approx(1.96 * 0.708, abs=1e-2)


@pytest.mark.parametrize("low", [1, -np.inf], ids=["equality", "active limit"])
def test_errors_lie_along_a_constraint(low):
    rng = np.random.default_rng(0)
    parts = rng.uniform(size=(40, 3))
    data = parts @ [0.2, 0.3, 0.5 if low == 1 else 0.6] + rng.normal(0, 0.01, 40)
    (a, b), covariance = optimize.curve_fit(lambda _, a, b: parts @ [a, b, 1 - a - b], None, data)
    opt = ni.Auto(
        [(0, 1)] * 3,
        direction={"y": ni.Match(data)},
        constraints=optimize.LinearConstraint(np.ones(3), low, 1),
        max_evals=32,
        random_state=0,
    ).fit(lambda x: {"y": parts @ x})
    found = uncertainty(opt)
    assert [*found.values.values()] == pytest.approx([a, b, 1 - a - b], abs=1e-3)
    expected = np.sqrt([*np.diag(covariance), covariance.sum()])
    assert [*found.standard_errors.values()] == pytest.approx(expected, 0.05)
    assert found.degrees_of_freedom == 38
    assert [w[:18] for w in found.warnings] == ["A constraint holds"] * (low != 1)


def test_a_distribution_is_no_prior():
    t = np.linspace(0, 5, 40)
    data = 2 * np.exp(-0.907 * t) + np.random.default_rng(0).normal(0, 0.01, 40)
    best, covariance = optimize.curve_fit(lambda t, k: 2 * np.exp(-k * t), t, data)
    space, direction = {"k": stats.norm(0.55, 0.1)}, {"y": ni.Match(data)}
    opt = ni.Auto(space, direction=direction, max_evals=20, random_state=0)
    found = uncertainty(opt.fit(lambda x: {"y": 2 * np.exp(-x["k"] * t)}))
    assert found.values["k"] == pytest.approx(best[0], abs=1e-4)
    assert found.standard_errors["k"] == pytest.approx(covariance[0, 0] ** 0.5, 0.02)


def test_curves_that_end_early_point_to_hold():
    def discharge(x):
        t = np.linspace(0, x["capacity"] * 0.98, 50)
        return {"t": t, "v": 4 - t / x["capacity"]}

    def match(**options):
        return {"v": ni.Match(4 - at / 2, at=at, axis="t", **options)}

    at = np.linspace(0, 2, 30)
    opt = ni.RandomSearch({"capacity": [1, 1.5, 2, 5]}, direction=match()).fit(discharge)
    assert 'beyond="hold"' in opt.notes_[min(opt.notes_)]
    assert "3 trials failed since the curve ends before" in str(findings(opt))
    assert opt.revise(direction=match(beyond="hold")).best_x_ == {"capacity": 2}
    assert not findings(opt).warnings
