"""Auto after a change of model."""

import numpy as np
import pytest

import nioptim as ni
from nioptim.models._gaussian_process import GaussianProcess
from nioptim.models._priors import LOCAL
from nioptim.models._two_level import TwoLevelProcess

BOX = [(-1, 1)] * 4


def fine(x):
    return float(np.sum(np.arange(1, 5) * (x - 0.4) ** 2) + (x[0] - x[1]) ** 2)


def coarse(x):
    return 1.1 * fine(x + 0.05) + 3


def after(earlier, count, space=BOX, **params):
    """Return an optimiser that has the earlier model's results at random points."""
    opt = ni.Auto(space, max_evals=count, random_state=0, **params)
    for x in np.random.default_rng(0).uniform(-1, 1, (60, 4)):
        opt.add(x, earlier(x))
    return opt.revise(new_model=True)


def test_a_few_exact_values_correct_many_approximate_ones():
    inputs, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 46, 4))
    approximate = np.arange(46) >= 6
    values = np.array([[coarse(x) if a else fine(x)] for x, a in zip(inputs, approximate)])
    shared = {"variables": np.arange(4), "priors": LOCAL}
    start = GaussianProcess(inputs[6:], values[6:], **shared).hyperparameters
    errors = [
        np.std(model.warping.invert(model.mean(unseen))[:, 0] - list(map(fine, unseen)))
        for model in (
            TwoLevelProcess(approximate, inputs, values, hyperparameters=start, **shared),
            GaussianProcess(inputs[:6], values[:6], **shared),
        )
    ]
    assert errors[0] < errors[1] / 5


@pytest.mark.parametrize("size", [None, 1])
def test_a_biased_model_saves_runs(size):
    opt = after(coarse, 10, population_size=size).fit(fine)
    fresh = ni.Auto(BOX, max_evals=10, population_size=size, random_state=0).fit(fine)
    assert opt.best_value_ < fresh.best_value_ / 10
    assert list(opt.strategy_) == ["earlier model", "Gaussian process"]


def test_a_misleading_model_is_dropped():
    opt = after(lambda x: -fine(x), 5).fit(fine)
    assert opt._run.proposer.memory.algorithm.approximation is None


def test_it_resumes_exactly_and_copes_with_failures_and_limits(tmp_path, assert_same_history):
    def limited(model):
        return lambda x: None if x[3] > 0.7 else ni.Outcome(model(x), [x[0] - 0.2])

    whole = after(limited(coarse), 12).fit(limited(fine))
    after(limited(coarse), 8, storage=tmp_path / "run.db").fit(limited(fine))
    assert_same_history(whole, ni.load(tmp_path / "run.db", max_evals=12).fit(limited(fine)))
    assert whole.feasible_ and whole.best_value_ < 0.2


def test_a_front_is_found_from_the_earlier_one():
    def both(model):
        return lambda x: [model(x), model(-x)]

    ways = ["minimize"] * 2
    guided = after(both(coarse), 8, direction=ways).fit(both(fine))
    fresh = ni.Auto(BOX, direction=ways, max_evals=8, random_state=0).fit(both(fine))
    assert guided.hypervolume([8, 8]) > fresh.hypervolume([8, 8])
