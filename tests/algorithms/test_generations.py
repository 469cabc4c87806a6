"""The size of Auto's generations, which follows its workers while it has surrogates."""

from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import nioptim as ni
from nioptim.execution._workers import ByGeneration


def bowl(x):
    return np.sum((x - 0.3) ** 2, axis=-1)


def auto(max_evals=12, **params):
    return ni.Auto([(0, 1)] * 2, max_evals=max_evals, random_state=0, **params)


def sizes(opt):
    return np.bincount(opt.history_["generation"]).tolist()


@pytest.fixture(autouse=True)
def threads():
    with joblib.parallel_config("threading"):
        yield


@pytest.mark.parametrize("workers", [1, 3, 6])
def test_there_is_a_trial_for_each_worker(workers, assert_same_history):
    fitted, asked = auto(n_jobs=workers).fit(bowl), auto()
    while trials := asked.ask(workers if workers > 1 else None):
        asked.tell(trials, [bowl(trial.x) for trial in trials])
    assert sizes(fitted) == [workers] * (12 // workers)
    assert_same_history(fitted, asked)


def test_a_vectorised_fit_does_not_depend_on_its_workers(assert_same_history):
    alone, shared = (auto(n_jobs=n).fit(bowl, vectorized=True) for n in (1, 3))
    assert sizes(alone) == [4] * 3
    assert_same_history(alone, shared)


def test_a_run_without_surrogates_does_not_either(assert_same_history):
    assert_same_history(*(auto(2000, n_jobs=n, target=1e-9).fit(bowl) for n in (1, 3)))


@pytest.mark.parametrize(("size", "expected"), [(None, [1] * 4 + [3] * 2), (2, [2] * 5)])
def test_a_stored_run_goes_on_with_the_workers_that_it_now_has(size, expected, tmp_path):
    auto(4, storage=tmp_path / "run.db", population_size=size).fit(bowl)
    opt = ni.load(tmp_path / "run.db", max_evals=10, n_jobs=3)
    assert opt.population_size == size
    assert sizes(opt.fit(bowl)) == expected


def test_a_run_that_began_with_the_default_can_be_held_to_fours(tmp_path):
    auto(2, storage=tmp_path / "run.db").fit(bowl)
    opt = auto(10, storage=tmp_path / "run.db", population_size=4).fit(bowl)
    assert sizes(opt) == [1, 1, 4, 4]


def test_a_reproducible_run_keeps_its_first_size(tmp_path, assert_same_history):
    def run(budget, workers, name):
        with ThreadPoolExecutor(workers) as pool:
            opt = auto(budget, storage=tmp_path / name)
            return opt.fit(bowl, executor=ByGeneration(pool, workers))

    run(6, 3, "resumed.db")
    resumed = run(12, 2, "resumed.db")
    assert sizes(resumed) == [3] * 4
    assert_same_history(resumed, run(12, 3, "whole.db"))
