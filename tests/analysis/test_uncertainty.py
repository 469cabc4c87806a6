"""Standard errors, from designs that are laid around a known optimum."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, stats

import nioptim as ni
from nioptim.analysis._jacobian import _deviance
from nioptim.diagnostics import uncertainty

T = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(1).normal(0, 0.02, len(T))
SPACE = {"a": (0, 5), "r": ni.Real(0.1, 10, log=True)}


def charge(a, r, c=1.0, t=T, **others):
    return a * (1 - np.exp(-t / (r * c)))


DATA = charge(2, 1) + NOISE
BEST, COVARIANCE = optimize.curve_fit(lambda t, a, r: charge(a, r), T, DATA, [2, 1])
ERRORS = np.sqrt(np.diag(COVARIANCE))


def cloud(centre=BEST, count=14, seed=0):
    """Return the centre, and points from 0.01% to 10% away."""
    sizes = np.append(0, np.logspace(-4, -1, count))[:, None]
    return centre * (
        1 + sizes * np.random.default_rng(seed).uniform(-1, 1, (count + 1, len(centre)))
    )


def run_of(points, space=SPACE, match=None, model=charge, **options):
    direction = match if isinstance(match, dict) else {"v": match or ni.Match(DATA)}
    opt = ni.RandomSearch(space, direction=direction, **options)
    for point in points:
        outputs = model(**(x := dict(zip(space, point))))
        opt.add(x, outputs if isinstance(outputs, dict) else {"v": outputs.round(6)})
    return opt


def errors_of(found):
    return list(found.standard_errors.values())


@pytest.mark.parametrize("r", [SPACE["r"], (0.1, 10), stats.norm(1, 0.5)])
def test_the_errors_are_those_of_curve_fit_on_any_scale(r):
    found = pickle.loads(pickle.dumps(uncertainty(run_of(cloud(), SPACE | {"r": r}))))
    assert errors_of(found) == pytest.approx(ERRORS, rel=0.01)
    assert found.correlation == pytest.approx(COVARIANCE / np.outer(ERRORS, ERRORS), abs=0.01)
    assert found.intervals["a"] == pytest.approx(
        stats.t.interval(0.95, 38, BEST[0], ERRORS[0]), 1e-4
    )
    assert (found.warnings, found.undetermined, found.unexplored) == ([], [], [])


def test_the_likelihoods_gradient():
    rng = np.random.default_rng(0)
    given, logs = (rng.normal(size=(12, 2)), rng.normal(size=(12, 3))), rng.normal(size=4) / 2
    expected = optimize.approx_fprime(logs, lambda x: _deviance(x, *given)[0], 1e-6)
    assert _deviance(logs, *given)[1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (charge, "determine r and c only together, as r * c."),
        (lambda a, r, c: charge(a, r / c**2), "as r / c**2."),
        (lambda a, r, c: charge(a + 1 - c, r), "as a - c."),
        (lambda a, r, c: charge(a, r * c**0.7), "r and c only together."),
        (lambda a, r, c: charge(a, r), "do not determine c "),
    ],
)
def test_what_the_data_do_not_determine_is_named(model, words):
    found = uncertainty(run_of(cloud([*BEST, 1], 24), SPACE | {"c": (0.2, 5)}, model=model))
    assert [words in warning for warning in found.warnings] == [True]
    for name, error, expected in zip("arc", errors_of(found), [*ERRORS, None]):
        assert error == (np.inf if name in found.undetermined else pytest.approx(expected, 0.05))


def test_a_variable_in_a_wide_range_is_as_undetermined_as_its_partner():
    found = uncertainty(run_of(cloud([*BEST, 1], 24), SPACE | {"r": (0, 1e3), "c": (0.5, 2)}))
    assert found.undetermined == ["r", "c"]
    assert "as r * c" in found.warnings[-1]


@pytest.mark.parametrize(
    "points",
    [cloud()[:4], BEST * cloud([1]), BEST + 1e-6 * (cloud() - BEST)],
    ids=["few", "in a line", "lost in rounding"],
)
def test_unexplored_is_not_taken_for_undetermined(points):
    found = uncertainty(run_of(points))
    assert ("r" in found.unexplored, found.undetermined) == (True, [])
    assert np.isnan(errors_of(found)).all()
    assert "too few trials near the best" in str(found)


def test_only_trials_that_count_and_share_the_held_values_are_used():
    space = SPACE | {"c": [1, 2], "n": (3, 3)}
    opt = run_of([(*point, c, 3) for c in (1, 2) for point in cloud()], space)
    opt.add([*BEST * 1.001, 1, 3], None)
    opt.add([*BEST * 1.002, 1, 3], {"v": DATA})
    found = uncertainty(opt.retract(31))
    assert (found.held, errors_of(found)) == ({"c": 1, "n": 3}, pytest.approx(ERRORS, 0.01))


def test_a_variable_that_never_left_its_bound_is_taken_as_known():
    points = [(BEST[0], r) for (r,) in cloud(BEST[1:])]
    found = uncertainty(run_of(points, SPACE | {"a": (0, BEST[0])}))
    assert (found.on_bounds, found.unexplored) == ({"a": "high"}, ["a"])
    alone = np.linalg.inv(COVARIANCE)[1, 1] ** -0.5
    assert errors_of(found) == pytest.approx([np.nan, alone], 0.03, nan_ok=True)


@pytest.mark.parametrize(
    ("centre", "match", "words"),
    [
        (BEST * [1.2, 1], ni.Match(DATA), "has not converged"),
        (BEST, ni.Match(DATA + 0.05 * np.sin(5 * T)), "not independent noise"),
        (BEST, ni.Match(DATA, sigma=0.002), "times its sigma"),
    ],
)
def test_reasons_for_doubt(centre, match, words):
    assert words in " ".join(uncertainty(run_of(cloud(centre), match=match)).warnings)


def test_several_matches_with_gaps_are_one_fit():
    halves = {
        name: ni.Match(np.where((T < 2) == early, DATA, np.nan))
        for name, early in (("p", True), ("q", False))
    }
    opt = run_of(cloud(), match=halves, model=lambda **x: dict.fromkeys("pq", charge(**x)))
    assert errors_of(uncertainty(opt)) == pytest.approx(ERRORS, 0.01)
    opt.revise(direction={"p": ni.Match(DATA), "q": ni.Match(DATA + 9 * NOISE[::-1])})
    assert "Give each its sigma" in " ".join(uncertainty(opt).warnings)


def test_a_robust_loss_keeps_an_outlier_out_of_the_errors():
    match = ni.Match(DATA + 5 * (T == 0), sigma=0.02, loss="huber")
    found = uncertainty(run_of(cloud(), match=match))
    assert (errors_of(found), found.warnings) == (pytest.approx(ERRORS, 0.2), [])


def test_a_noisy_simulator():
    rng = np.random.default_rng(0)
    points = [BEST] * 8 + [*BEST * rng.uniform(0.9, 1.1, (20, 2))]
    opt = run_of(points, model=lambda **x: charge(**x) + rng.normal(0, 0.003, len(T)), noisy=True)
    assert errors_of(uncertainty(opt)) == pytest.approx(ERRORS, 0.1)


@pytest.mark.parametrize(("sigma", "errors"), [(0.01, [0.01, 0.005]), (None, [np.nan] * 2)])
def test_with_no_degrees_of_freedom_the_sigmas_are_believed(sigma, errors):
    match = dict.fromkeys("pq", ni.Match(2, sigma=sigma))
    opt = run_of(cloud([2, 1]), match=match, model=lambda a, r: {"p": a, "q": 2 * r})
    assert errors_of(uncertainty(opt)) == pytest.approx(errors, 0.01, nan_ok=True)
    assert "<td>q</td><td>2</td>" in ni.report(opt)


def test_a_run_without_a_fit_says_so():
    with pytest.raises(ValueError, match="Match"):
        uncertainty(ni.RandomSearch(SPACE, max_evals=2).fit(lambda x: x["a"]))
    with pytest.raises(ValueError, match="No trial has succeeded"):
        uncertainty(run_of([[1, 1]]).retract(0))


def test_a_long_stored_curve_is_drawn_thinned_with_its_worst_point(tmp_path):
    t = np.linspace(0, 5, 10_000)
    data = charge(2, 1, t=t) + np.random.default_rng(0).normal(0, 0.02, len(t))
    data[4321] = 3
    options = {"model": lambda **x: charge(**x, t=t), "storage": tmp_path / "run.db"}
    run_of(cloud([2, 1], 8), match=ni.Match(data, at=t), **options)
    curve, residuals, variables = ni.plot.fit(opt := ni.load(tmp_path / "run.db"))
    plt.close("all")
    assert len(drawn := curve.lines[0].get_ydata()) < 1100
    assert (max(drawn), residuals.dataLim.y0) == (
        3,
        pytest.approx(charge(2, 1, t=t[4321]) - 3, 1e-3),
    )
    assert variables.get_yticklabels()[0].get_text().endswith(" ± 0.00043")
    page = ni.report(opt)
    assert "95% interval" in page
    assert "no sign that the data determine" in page
