"""Objectives and limits whose formula is a maximum, and which Auto models by their pieces."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import nioptim as ni
from nioptim.models._gaussian_process import GaussianProcess
from nioptim.models._maximum import MaximumModel, near_pieces
from nioptim.models._priors import LOCAL
from nioptim.run.proposals._pieces import piece_readers

HEAD = """
[constants]
k = 3
[variables]
x = { low = -1.0, high = 2.0 }
y = { low = -1.0, high = 2.0 }
[outputs]
a = {}
b = {}
curve = {}
"""


@pytest.fixture
def study(tmp_path):
    def load(outputs, max_evals=4):
        (path := tmp_path / "study.toml").write_text(HEAD + outputs)
        return ni.load_study(path)[0].set_params(storage=None, max_evals=max_evals, random_state=0)

    return load


def simulate(point, length=101):
    """Both max(a, b) and absmax(curve) are least on a kink: 0.5 and 0.125."""
    x, y, t = point["x"], point["y"], np.linspace(0, 1, length)
    return {"a": x**2 + y**2, "b": (x - 1) ** 2 + (y - 1) ** 2, "curve": x + y * t - t**2}


@pytest.mark.filterwarnings("ignore:No feasible point")
def test_the_greatest_piece_is_the_loss_or_the_margin(study):
    opt = study("""
        top = { formula = "max(a, k * b, x)", min = 0.1, max = 5 }
        alias = { formula = "-top", goal = "maximize" }
        low = { formula = "min(min(curve), a)", min = -2, max = 9 }
        ratio = { formula = "max(a, b) / a", max = 2 }
        size = { formula = "abs(a)", max = 2 }
        wide = { formula = "max(abs(curve - 1))", max = 0 }
    """).fit(simulate)
    trials, ids = opt._run.trials, np.arange(4)
    columns = np.hstack([trials.losses(ids), trials.limits(ids)])
    tables = {column: read(ids, 8) for column, read in piece_readers(opt._run.ranking).items()}
    widths = {column: [table.shape[1] for table in tables[column]] for column in tables}
    assert widths == {0: [1, 1, 1], 1: [8, 1], 6: [1, 1, 1], 7: [8, 8]}
    for column, pieces in tables.items():
        np.testing.assert_allclose(np.hstack(pieces).max(axis=1), columns[:, column])


def test_a_peak_that_moves_is_one_piece_and_a_far_or_constant_one_is_none():
    t, heights = np.linspace(0, 1, 41), np.array([[1.0], [2.0], [3.0]])
    curves = heights / (1 + (20 * (t - [[0.2], [0.5], [0.8]])) ** 2)
    np.testing.assert_allclose(near_pieces([curves, heights - 99, 0 * heights], 1), heights)
    assert not near_pieces([0 * heights], 1).size


def test_the_jacobian_of_warped_pieces():
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    pieces = np.column_stack([np.exp(3 * points.sum(axis=1)), 5 - points[:, 0] ** 2])
    model = MaximumModel(GaussianProcess(points, pieces, np.arange(2), LOCAL), pieces, False)
    point = np.array([0.3, 0.1])
    values, jacobian = model.bound(point, 0)
    differences = approx_fprime(point, lambda x: model.bound(x, 0)[0], 1e-6)
    np.testing.assert_allclose(jacobian, differences, rtol=1e-3, atol=1e-6)
    assert model.mean(point[None])[0, 0] == pytest.approx(values.max())


@pytest.mark.parametrize(
    ("outputs", "best"),
    [
        ('f = { formula = "max(a, b)", goal = "minimize" }', 0.5),
        ('f = { formula = "min(-a, -b)", goal = "maximize" }', -0.5),
        ('f = { formula = "absmax(curve)", goal = "minimize" }', 0.125),
        (
            'f = { formula = "x - y", goal = "minimize" }\ng = { formula = "max(a, b)", max = 1 }',
            -1,
        ),
    ],
)
def test_an_optimum_on_a_kink_takes_few_trials(study, outputs, best):
    assert study(outputs, 24).fit(simulate).best_value_ == pytest.approx(best, abs=1e-3)


def test_curves_of_differing_lengths_are_modelled_whole(study):
    def ragged(point):
        return simulate(point, 300 + int(100 * point["x"]))

    split, whole = (
        study(f'f = {{ formula = "{formula}", goal = "minimize" }}', 12).fit(ragged).history_
        for formula in ("absmax(curve)", "1 * absmax(curve)")
    )
    np.testing.assert_array_equal(split["x"], whole["x"])


def test_failures_and_an_earlier_model(study):
    def coarse(point):
        return simulate({**point, "x": point["x"] + 0.05}) if point["y"] < 0.9 else np.nan

    opt = study('f = { formula = "max(a, b)", goal = "minimize" }', 20).fit(coarse)
    opt.revise(new_model=True).set_params(max_evals=32).fit(simulate)
    assert opt.best_value_ == pytest.approx(0.5, abs=1e-3)
