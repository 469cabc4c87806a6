"""Each algorithm can do what it is for. Figures belong to the benchmarks."""

import numpy as np
import pytest

import nioptim as ni
from nioptim.algorithms.baselines._de import _others

NINE = [cls for cls in ni.OPTIMIZERS.values() if "unbiased" in cls().get_params()]
NINE.remove(ni.MOALO)  # with one objective, its archive is a single point
SPHERE = ni.problems.get("sphere", 10, shift=3)


def ellipsoid(dim):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((dim, dim)))[0]
    return lambda x: ((x - 1) @ rotation) ** 2 @ np.logspace(0, 6, dim)


@pytest.mark.parametrize(
    "optimizer",
    [
        *(cls(unbiased=True) for cls in NINE),
        ni.PSO(),
        ni.DE(),
        ni.DE(variant="classic", mutation=0.7),
        ni.GSA(),
        ni.CMAES(),
        ni.MFO(),
        ni.ACO(),
        ni.ALO(unbiased=True, survivors="ants", walk="levy", start="opposition"),
    ],
    ids=repr,
)
def test_a_moved_sphere_is_solved(optimizer):
    optimizer.set_params(max_evals=12_000, target=1e-4, random_state=0)
    assert optimizer.fit(SPHERE).best_value_ < 1e-4


def test_particles_do_not_stick_to_the_bounds():
    near_a_corner = np.resize([80.0, -80.0], 30)
    opt = ni.PSO([(-100, 100)] * 30, max_evals=15_000, random_state=0)
    assert (
        opt.fit(lambda x: np.sum((x - near_a_corner) ** 2, axis=1), vectorized=True).best_value_ < 5
    )


@pytest.mark.parametrize("cls", [ni.ALO, ni.AOA, ni.AFT])
def test_an_opposition_start_keeps_the_better_half(cls):
    opt = cls(SPHERE.space, unbiased=False, start="opposition", max_evals=999)
    points = np.array([trial.x for trial in opt.ask()])
    np.testing.assert_allclose(points[:30], -points[30:])
    opt.tell(range(60), SPHERE(points))
    assert len(opt.ask()) == 30
    kept = opt._run.proposer.memory.algorithm.points
    np.testing.assert_allclose(np.sort(SPHERE(100 * kept)), np.sort(SPHERE(points))[:30])


def test_the_remaining_rivals():
    assert ni.GA(max_evals=12_000, random_state=0).fit(SPHERE).best_value_ < 0.1
    assert (
        ni.GWO(max_evals=12_000, random_state=0).fit(ni.problems.get("sphere", 10)).best_value_
        < 1e-30
    )


@pytest.mark.parametrize("cls", NINE)
def test_unbiased_forms_commute_with_translation(cls, make_context, teach):
    def propose(offset):
        optimizer, context = cls(unbiased=True), make_context(60, 4, 0.8)
        rng = np.random.default_rng(1)
        points = 0.01 * rng.standard_normal((60, 4)) + offset
        state = optimizer._start(points.copy(), context)
        teach(optimizer, state, context, points, rng.random(60))
        return optimizer._propose(state, context) - offset

    np.testing.assert_allclose(propose(np.array([0.2, -0.1, 0.0, 0.15])), propose(0.0), atol=1e-12)


def test_de_draws_distinct_members():
    rows = np.array([np.arange(4), *_others(np.random.default_rng(0), 4, [4] * 3)]).T
    assert (np.sort(rows) == np.arange(4)).all()


def test_lshade_shrinks_to_four():
    sizes = np.bincount(ni.DE(max_evals=3000, random_state=0).fit(SPHERE).history_["generation"])
    assert (sizes[0], sizes[-2]) == (30, 4)


def test_cmaes_learns_a_rotated_valley():
    opt = ni.CMAES([(-5, 5)] * 8, max_evals=5000, random_state=0).fit(ellipsoid(8), vectorized=True)
    assert opt.best_value_ < 1e-8


def test_cmaes_on_and_near_the_bounds():
    centre = np.array([7, -7, 4.999, -4.999, 0])
    opt = ni.CMAES([(-5, 5)] * 5, max_evals=2000, random_state=0).fit(
        lambda x: np.sum((x - centre) ** 2)
    )
    np.testing.assert_allclose(opt.best_x_, centre.clip(-5, 5), atol=1e-6)


def test_cmaes_on_integers():
    space = {f"n{i}": ni.Integer(-20, 20) for i in range(5)} | {
        f"r{i}": (-20, 20) for i in range(5)
    }
    opt = ni.CMAES(space, max_evals=3000, restarts=False, random_state=0)
    assert opt.fit(lambda x: np.sum((x - 7) ** 2, axis=1), vectorized=True).best_value_ < 1e-8


def test_cmaes_restarts_with_twice_the_population():
    opt = ni.CMAES(max_evals=6000, random_state=0).fit(ni.problems.get("rastrigin", 3, shift=0))
    assert {7, 14, 28} <= set(np.bincount(opt.history_["generation"]))


def test_cmaes_is_diagonal_in_high_dimensions():
    opt = ni.CMAES(max_evals=15_000, target=1e-2, random_state=0)
    opt.fit(ni.problems.get("sphere", 150, shift=0))
    assert opt._run.proposer.memory.algorithm.gaussian.covariance.shape == (150,)
    assert opt.best_value_ < 1e-2


@pytest.mark.parametrize("cls", [ni.ALO, ni.AFT, ni.DE])
def test_screening_helps(cls):
    problem = ni.problems.get("schwefel_1_2", 4, shift=0)
    result = ni.compare(
        [cls(), ni.Screened(optimizer=cls())], problem, n_runs=3, max_evals=150, random_state=0
    )
    plain, screened = result.summary()["median"]
    assert screened < plain / 3


@pytest.mark.parametrize("inner", [None, ni.Auto()])
def test_screened_needs_a_plain_optimiser(inner):
    with pytest.raises((TypeError, ValueError), match=r"such as|itself"):
        ni.Screened(optimizer=inner).fit(SPHERE)
