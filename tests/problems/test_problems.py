import pickle
import sys

import joblib
import numpy as np
import pytest

import nioptim as ni
from nioptim.problems import _suites, get, names, penalized
from nioptim.problems._classical import CLASSICAL
from nioptim.problems._composition import RECIPES
from nioptim.problems._engineering import DESIGNS
from nioptim.space._space import make_space


def sample(problem, count=5):
    space = make_space(problem.space)
    return space.batch(space.decode(np.random.default_rng(0).uniform(-1, 1, (count, problem.dim))))


def values(returned):
    if isinstance(returned, list):
        return list(map(values, returned))
    return getattr(returned, "value", returned)


@pytest.mark.parametrize("name", names())
def test_a_batch_equals_its_points_after_pickling(name):
    problem = get(name)
    rows, copy = sample(problem), pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(values(problem(rows)), [values(copy(row)) for row in rows])


@pytest.mark.parametrize("shift", [None, 1])
@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_optima(name, shift):
    problem = get(name, shift=shift)
    assert problem(problem.best_x) == pytest.approx(
        problem.best_known, abs=1 if name == "F7" else 1e-8
    )
    assert problem(sample(problem, 2000)).min() > problem.best_known
    assert (shift is None) == np.array_equal(problem.best_x, get(name).best_x)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("F1", 5),
        ("F2", 5),
        ("F3", 2),
        ("F4", 2),
        ("F5", 900),
        ("F6", 4.5),
        ("F9", 5),
        ("F8", -np.sin(1) + 2 * np.sin(2**0.5)),
        ("F10", 20 - 20 * np.exp(-0.2 * 2.5**0.5)),
        ("F11", 5 / 4000 - np.cos(1) * np.cos(2**0.5) + 1),
        ("F12", np.pi / 2 * (10 + 1.5 + 1 / 16)),
        ("F13", 0.9),
    ],
)
def test_values_worked_by_hand(name, expected):
    assert get(name, 2)([1, -2]) == pytest.approx(expected)


def test_the_quartics_noise_is_uniform():
    noise = get("F7", 2)(np.arange(8000).reshape(-1, 2) * 1e-12)
    assert np.histogram(noise, 4, (0, 1))[0] == pytest.approx([1000] * 4, rel=0.1)


@pytest.mark.parametrize("name", [*RECIPES, "bbob-f8"])
def test_composition_and_bbob_optima(name):
    problem = get(name)
    assert problem(problem.best_x) == pytest.approx(problem.best_known, abs=1e-6)
    assert problem(sample(problem, 50)).min() > problem.best_known


@pytest.mark.parametrize("number", [16, 18, 19, 20, 21, 25])
def test_cec2005_against_its_test_vectors(number, root):
    folder = root.parent / "shared" / "data" / "cec2005"
    if not folder.is_dir():
        pytest.skip("needs the official CEC 2005 files")
    numbers = np.array((folder / f"test_data_func{number}.txt").read_text().split(), dtype=float)
    problem = get(f"cec2005-f{number}", 50, data=folder, noise=False)
    np.testing.assert_allclose(problem(numbers[:500].reshape(10, 50)), numbers[500:], rtol=1e-9)


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_at_their_best_known_points(name):
    problem = get(name)
    outcome = problem(problem.best_x)
    assert values(outcome) == pytest.approx(problem.best_known, rel=1e-6, abs=0)
    assert max(getattr(outcome, "constraints", [0])) <= 0
    make_space(problem.space).codes(problem.best_x)  # raises unless it is in the space


@pytest.mark.parametrize(
    ("name", "x", "constraint", "excess"),
    [
        ("welded_beam", [0.194475, 2.57092, 10, 0.201827], 0, 0.2 * 13600),
        ("tension_spring", [0.05, 0.349809, 11.8637], 1, 0.05),
        (
            "rolling_bearing",
            [125, 21.418, 11.356, 0.515, 0.515, 0.4, 0.68, 0.3, 0.02, 0.622],
            0,
            0.3,
        ),
    ],
)
def test_published_records_are_infeasible(name, x, constraint, excess):
    assert get(name)(x).constraints[constraint] > excess


def test_a_problem_brings_its_space_and_direction():
    opt = ni.AFT(max_evals=3000, random_state=0).fit(get("rolling_bearing"))
    assert 75_000 < opt.best_value_ < 81_859.75
    assert type(opt.best_x_["Z"]) is int


def test_a_users_own_problem():
    problem = ni.Problem(
        lambda x: len(x["word"]) + x["n"], {"word": ["a", "bcd"], "n": ni.Integer(0, 3)}
    )
    assert problem({"n": 2, "word": "bcd"}) == 5
    assert ni.ALO().fit(problem).best_x_ == {"word": "a", "n": 0}


def test_penalties():
    truss, x = get("three_bar_truss"), np.array([[0.5, 0.5], [1.0, 1.0]])
    outcome = truss(x)
    assert penalized(truss, weight=10)(x) == pytest.approx(
        [outcome.value[0] + 10 * outcome.constraints[0, 0], outcome.value[1]]
    )
    assert penalized(truss, "death")(x).tolist() == [1e20, outcome.value[1]]
    assert penalized(get("rolling_bearing"), "death")(sample(get("rolling_bearing"))).min() == -1e20


@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
def test_suites_run_in_worker_processes():
    suite = ["cec2017-f5", "cec2019-f4", "bbob-f8"]
    with joblib.parallel_config("multiprocessing"):  # whose workers need not import the suites
        serial, parallel = (
            ni.compare("alo", suite, n_runs=2, max_evals=40, random_state=0, n_jobs=n)
            for n in (1, 2)
        )
    np.testing.assert_array_equal(serial.values, parallel.values)
    assert [get(name).best_known for name in suite[:2]] == [500, 1]


def test_a_missing_extra_is_named(monkeypatch):
    _suites._build.cache_clear()
    monkeypatch.setitem(sys.modules, "ioh", None)
    with pytest.raises(ImportError, match="'suites' extra"):
        get("bbob-f1")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get("rastrigen"), "Did you mean rastrigin"),
        (lambda: get("F16", 3), "has 2 variables"),
        (lambda: get("cec2017-f12", 7), "has data for dim"),
        (lambda: get("welded_beam", shift=1), "Only F1 to F23"),
        (lambda: get("F1", blades=3), "no option 'blades'"),
        (lambda: get("F1", 3)([1, 2]), "takes 3 variables"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
