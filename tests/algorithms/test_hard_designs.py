"""Auto on designs with many variables, with catalogues, with thin regions and with many basins."""

import numpy as np
import pytest

import nioptim as ni

AREAS = [0.11, 0.14, 0.2, 0.31, 0.44, 0.77, 0.79, 1.0, 1.46, 2.13, 2.62, 2.63, 3.84, 5.74, 9.3, 14]


def five_wells(deepest, rng):
    centres = [deepest]
    while len(centres) < 5:
        if np.linalg.norm(centres - (centre := rng.uniform(0.1, 0.9, 3)), axis=1).min() > 0.35:
            centres.append(centre)
    depths = np.array([1, 0.8, 0.7, 0.6, 0.5])
    return lambda x: -np.max(depths * np.exp(-np.sum((centres - x) ** 2, axis=1) / 0.045))


@pytest.mark.parametrize("places", [(0.1, 0.9), (0.45, 0.55)], ids=["corner", "middle"])
def test_the_deepest_well_is_found_wherever_it_lies(places):
    found = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        opt = ni.Auto([(0, 1)] * 3, max_evals=60, target=-0.81, random_state=seed)
        found += opt.fit(five_wells(rng.choice(places, 3), rng)).stop_reason_ == "target"
    assert found >= 7  # About 80% are. This leaves room for another processor's rounding.


def test_a_basin_is_predicted_from_others_that_share_its_values():
    opt = ni.Auto([(-5, 5)] * 4, max_evals=120, target=-150, random_state=0)
    assert opt.fit(lambda x: np.sum(x**4 - 16 * x**2 + 5 * x) / 2).stop_reason_ == "target"


@pytest.mark.parametrize("seed", range(6))
def test_it_slides_along_a_limit_to_the_next(seed):
    def tank(x):
        radius, wall = x
        return ni.Outcome(radius * wall, [5 / (radius**2 * wall) / 4e4 - 1, radius / wall / 30 - 1])

    least = (30 * 5 / 4e4) ** (2 / 3) / 30
    opt = ni.Auto([(0.01, 0.5), (0.001, 0.05)], max_evals=60, target=1.001 * least)
    assert opt.set_params(random_state=seed).fit(tank).stop_reason_ == "target"


@pytest.mark.parametrize("seed", range(3))
def test_it_gets_into_a_thin_region(seed):
    def plates(x):
        """Two pairs of limits are nearly parallel, so that their multipliers are large."""
        first, second = x[:4] @ x[:4], x[4:] @ x[4:]
        limits = [
            first - 1,
            1 - first + 0.05 * (0.5 - x[0]),
            second - 1,
            1 - second + 0.05 * (0.5 - x[4]),
        ]
        return ni.Outcome(x.sum(), limits)

    opt = ni.Auto([(-1, 2)] * 8, max_evals=100, target=10, random_state=seed)
    assert opt.fit(plates).feasible_


def bars(count):
    """Return a determinate truss's weight and limits, for its areas; and its least weight."""
    forces = np.linspace(1, 8, count) ** 1.5
    sag = forces.sum() / 3

    def rate(areas):
        return ni.Outcome(
            areas.sum(), [*forces / areas / 4 - 1, np.sum(forces**2 / areas) / sag / 9 - 1]
        )

    return rate, forces.sum() / 3


def test_thirty_bars_keep_gaining():
    rate, least = bars(30)
    opt = ni.Auto([(0.1, 35)] * 30, max_evals=300, target=1.03 * least, random_state=0)
    assert opt.fit(rate).stop_reason_ == "target"


@pytest.mark.parametrize("areas", [AREAS, AREAS[::-1]], ids=["rising", "falling"])
def test_the_best_sizes_in_a_catalogue_are_found(areas):
    rate, _ = bars(4)
    designs = np.stack(np.meshgrid(*[AREAS[3:]] * 4), axis=-1).reshape(-1, 4)
    lightest_first = designs[designs.sum(axis=1).argsort()]
    least = next(x.sum() for x in lightest_first if max(rate(x).constraints) <= 0)
    opt = ni.Auto(dict.fromkeys("abcd", areas), max_evals=40, target=least + 1e-9, random_state=0)
    assert opt.fit(lambda x: rate(np.array([*x.values()]))).stop_reason_ == "target"


@pytest.mark.parametrize("choices", [[0.1, 1, np.inf], [1, 1.0, 2], [0, 1e-3, 1], [-8, -1, 0.5]])
def test_any_list_of_numbers_can_be_searched(choices):
    opt = ni.Auto({"c": choices, "x": (0, 1)}, max_evals=20, random_state=0)
    opt.fit(lambda x: (x["c"] != choices[1]) + (x["x"] - 0.3) ** 2)
    assert opt.best_value_ < 1e-3


@pytest.mark.filterwarnings("ignore:Outliers", "ignore:.*diverged")
def test_a_penalty_in_both_objectives_is_as_good_as_nan():
    def volume(failure, seed):
        def both(x):
            return [failure] * 2 if x[2] > 0.6 else [np.sum((x - 0.2) ** 2), np.sum((x - 0.7) ** 2)]

        opt = ni.Auto([(0, 1)] * 3, direction=["minimize"] * 2, max_evals=30, random_state=seed)
        return opt.fit(both).hypervolume([1, 1])

    for seed in range(3):
        assert volume(1e20, seed) > 0.96 * volume(np.nan, seed)


@pytest.mark.parametrize("seed", range(5))
def test_a_minimum_just_inside_a_bound_of_a_huge_range(seed):
    opt = ni.Auto([(-1e3, 1e12)] * 2, max_evals=2000, target=1e-6, random_state=seed)
    assert opt.fit(lambda x: np.sum((x - [3, 7]) ** 2)).stop_reason_ == "target"


def test_no_sweep_is_begun_that_the_budget_cannot_end():
    opt = ni.Auto([(-5, 5)] * 300, max_evals=300, random_state=0)
    assert [*opt.fit(lambda x: np.sum((x - 1) ** 2)).strategy_] == ["initial design", "CMA-ES"]


@pytest.mark.filterwarnings("error")
def test_many_pending_trials_do_not_overflow_the_model():
    opt = ni.Auto([(-5, 5)] * 5, max_evals=200, random_state=0)
    running = opt.ask(64)
    while running:
        trial = running.pop(0)
        opt.tell(trial, ni.Outcome(trial.x.sum(), [trial.x @ trial.x - 4]))
        running += opt.ask(1)
    assert opt.best_value_ < -4


@pytest.mark.parametrize("seed", range(3))
def test_a_widened_range_is_searched_beside_the_best(seed):
    def bowl(x):
        return (x["a"] - 0.5) ** 2 + (x["b"] - 0.3) ** 2

    opt = ni.Auto({"a": (1, 10), "b": (0, 1)}, max_evals=20, random_state=seed).fit(bowl)
    opt.revise(space={"a": (0.1, 10), "b": (0, 1)}).set_params(max_evals=24).fit(bowl)
    assert (opt.history_["a"][20:] < 1).all()
