"""Several objectives, from the optimisers to the files."""

import itertools
import json
import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

import nioptim as ni
from nioptim.cli._main import main

BOX = [(0, 1)] * 3
BOTH = ["minimize", "maximize"]
NAMED = {"mass": "minimize", "stiffness": "maximize"}
ABLE = [ni.Auto, ni.NSGA2, ni.MOALO, ni.RandomSearch]


def pair(x):
    x = np.asarray(x)
    away = np.sum((x[..., 1:] - 0.3) ** 2, axis=-1)
    return np.stack([x[..., 0] + away, np.sqrt(x[..., 0]) - away], axis=-1)


def beam(x):
    mass, stiffness = pair(x)
    return {"mass": 1e6 * mass, "stiffness": 1e-6 * stiffness, "stress": 1 - x[0]}


def told(values, direction=BOTH, **params):
    opt = ni.RandomSearch(BOX, direction=direction, random_state=0, **params)
    opt.tell(opt.ask(len(values)), values)
    return opt


def rows(*columns):
    return st.lists(st.tuples(*columns), min_size=1, max_size=12)


SMALL = st.integers(0, 3)


@given(rows(SMALL, SMALL, SMALL, st.sampled_from([-1, -1, 1, None])), st.data())
def test_the_front_and_its_volume_agree_with_counting(results, data):
    opt = ni.RandomSearch(BOX, direction=[*BOTH, "minimize"])
    trials = opt.ask(len(results))
    for row in data.draw(st.permutations(range(len(results)))):
        *values, margin = results[row]
        opt.tell(trials[row], margin and ni.Outcome(values, [margin]))
        opt.pareto_  # noqa: B018  # it is kept up as it is read
    losses = {k: np.array([a, -b, c]) for k, (a, b, c, g) in enumerate(results) if g == -1}
    front = [
        key
        for key, mine in losses.items()
        if not any((other <= mine).all() and (other < mine).any() for other in losses.values())
    ]
    assert sorted(opt.pareto_["id"]) == front
    cells = itertools.product(range(3), range(-3, 1), range(4))
    count = sum(any((mine <= cell).all() for mine in losses.values()) for cell in cells)
    assert opt.hypervolume([3, -1, 4]) == pytest.approx(count)


@pytest.mark.parametrize("scale", [1, 1e9])
def test_the_knee_and_choices_within_limits(scale):
    points = [(0, 0), (1, 8), (2, 9), (3, 5), (10, 10)]
    opt = told([{"mass": scale * m, "stiffness": s, "cost": s % 2} for m, s in points], NAMED)
    assert opt.best_value_.tolist() == [scale, 8]
    assert opt.choose()["id"] == 1
    assert opt.choose({"mass": (None, 3 * scale)})["id"] == 2
    assert opt.choose({"stiffness": (9.5, None)})["id"] == opt.choose(by="stiffness")["id"] == 4
    assert opt.choose({"mass": (2.5 * scale, 5 * scale)})["id"] == 3  # though it is dominated
    assert opt.choose({"cost": (None, 0), "mass": (None, 3 * scale)})["id"] == 1
    assert opt.hypervolume({"stiffness": 0, "mass": 10 * scale}) == pytest.approx(80 * scale)
    with pytest.raises(ValueError, match="stiffness from 0 to 10"):
        opt.choose({"stiffness": (11, None)})
    with pytest.raises(ValueError, match="'weight'"):
        opt.choose({"weight": (0, 1)})
    with pytest.raises(ValueError, match="needs 2 values"):
        opt.hypervolume([1])


def test_a_hollow_front_gives_its_middle():
    angles = np.linspace(0, np.pi / 2, 9)
    opt = told(np.column_stack([np.cos(angles), -np.sin(angles)]))
    assert opt.choose()["id"] == 4


@pytest.mark.parametrize("cls", ABLE)
def test_one_seed_gives_one_history(cls, tmp_path, assert_same_history):
    params = {"direction": BOTH, "max_evals": 16, "population_size": 4, "random_state": 0}
    opt = cls(BOX, **params).fit(lambda x: tuple(pair(x)))
    assert list(opt.pareto_) == list(opt.history_)
    assert {"value_0", "value_1"} <= opt.history_.keys()
    assert_same_history(opt, cls(BOX, **params).fit(pair, vectorized=True))
    path = tmp_path / "run.db"
    while trials := cls(BOX, **params, storage=path).ask():
        for trial in trials[::-1]:
            ni.load(path).tell(trial.id, pd.Series(pair(trial.x)))
    for copy in (ni.load(path), pickle.loads(pickle.dumps(opt))):
        assert_same_history(opt, copy)
        assert copy.direction == BOTH
        assert copy.hypervolume() == opt.hypervolume() == opt.convergence_[-1]


@pytest.mark.parametrize("cls", ABLE)
def test_mixed_spaces_limits_and_failures(cls):
    def simulate(x):
        if x["n"] == 5:
            return None
        mass = x["t"] * x["n"] + (x["alloy"] == "b") + x.get("rib", 0)
        return {"mass": mass, "stiffness": np.sqrt(x["t"] * x["n"]), "stress": 1 / x["t"]}

    space = {
        "t": ni.Real(0.1, 2, log=True),
        "n": ni.Integer(1, 5),
        "alloy": ["a", "b"],
        "rib": ni.Real(0, 1, when={"alloy": ["b"]}),
    }
    opt = cls(space, direction=NAMED, limits={"stress": (None, 4)}, max_evals=24, random_state=0)
    front = opt.set_params(constraints=lambda x: x["t"] * x["n"] - 6).fit(simulate).pareto_
    assert len(front["id"]) > 2
    assert (front["stress"] <= 4).all()
    assert (front["t"] * front["n"] <= 6).all()
    assert (np.diff(front["mass"]) >= 0).all()


@pytest.mark.parametrize("cls", ABLE)
@pytest.mark.parametrize("values", [(0, 0), (1e300, -1e300), None])
def test_awkward_values(cls, values):
    opt = cls(BOX, direction=BOTH, max_evals=20, random_state=0)
    if values is None:
        with pytest.warns(ConvergenceWarning, match="All 20"):
            opt.fit(lambda x: [1.0, np.nan])
        assert opt.hypervolume() == len(opt.pareto_["id"]) == 0
        assert np.isnan(opt.best_value_).tolist() == [True, True]
    else:
        assert len(opt.fit(lambda x: x[0] * np.multiply(values, [1, -1])).pareto_["id"]) > 1


def test_auto_finds_the_front_whatever_the_scales():
    opt = ni.Auto(BOX, direction=NAMED, max_evals=48, random_state=0).fit(beam)
    assert opt.hypervolume([1e6, 0]) > 0.62  # of 2/3
    history = pd.DataFrame(opt.history_)
    assert not history.duplicated(["generation", "x0", "x1", "x2"]).any()
    assert list(opt.strategy_) == ["initial design", "Gaussian processes"]


def test_auto_evolves_ten_objectives_on_a_large_budget():
    problem = ni.problems.get("dtlz2", dim=70, n_objectives=10)  # too wide for models
    auto, random = (
        cls(max_evals=1500, random_state=0).fit(problem) for cls in (ni.Auto, ni.RandomSearch)
    )
    assert auto.hypervolume([5] * 10) > 1.2 * random.hypervolume([5] * 10)


@pytest.mark.parametrize("opt", [ni.NSGA2(), ni.MOALO(unbiased=True)], ids=repr)
def test_the_baselines_converge(opt):
    opt.set_params(max_evals=2000, random_state=0).fit(ni.problems.get("zdt1", dim=4))
    assert opt.hypervolume([1, 1]) > 0.62  # of 2/3


@pytest.mark.parametrize("value", [1.0, [1.0], [1, 2, 3], np.ones(3), ni.Outcome([1, 2, 3], [0])])
def test_a_value_of_the_wrong_length_changes_nothing(value):
    opt = ni.NSGA2(BOX, direction=BOTH)
    trials = opt.ask(2)
    with pytest.raises(ValueError, match="needs 2 values"):
        opt.tell(trials, [[1, 2], value])
    assert opt.pending == trials


@pytest.mark.parametrize(
    ("opt", "message"),
    [
        (ni.ALO(), "Auto, NSGA2, MOALO or RandomSearch"),
        (ni.Screened(optimizer=ni.DE()), "Screened takes one objective"),
        (ni.Auto(target=0), "target takes one objective"),
        (ni.Auto(noisy=True), "noisy takes one objective"),
        (ni.Auto(direction=["minimize"] * 11), "1 to 10 objectives"),
    ],
)
def test_refusals_come_before_any_evaluation(opt, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        opt.set_params(storage=tmp_path / "run.db").fit(ni.Problem(None, BOX, direction=BOTH))
    assert not list(tmp_path.iterdir())


def test_patience_counts_from_the_last_new_point_on_the_front():
    values = iter([(0, 0), (1, 1), (2, 0), (2, 2), (1, 1), *[(5, 0)] * 9])
    opt = ni.RandomSearch(BOX, direction=BOTH, patience=4, population_size=2)
    assert (opt.fit(lambda x: next(values)).n_evals_, opt.stop_reason_) == (8, "patience")


@pytest.mark.parametrize("stored", [False, True])
def test_a_run_gains_and_loses_objectives(stored, tmp_path):
    params = {"direction": {"mass": "minimize"}, "max_evals": 12, "random_state": 0}
    opt = ni.Auto(BOX, **params, target=-1, storage=tmp_path / "run.db" if stored else None)
    opt.fit(beam).revise(direction=NAMED).set_params(max_evals=20).fit(beam)
    first = opt.pareto_["id"][0]
    assert first not in opt.retract(first).pareto_["id"]
    assert (opt.revise(limits={"stress": (None, 0.5)}).pareto_["stress"] <= 0.5).all()
    opt.revise(direction={"stiffness": "maximize"}).set_params(max_evals=28).fit(beam)
    assert opt.pareto_["value"].tolist() == [opt.best_value_]

    single = ni.DE(BOX, **params).fit(beam)
    with pytest.raises(ValueError, match="DE takes one"):
        single.revise(direction=NAMED)
    assert single.revisions_ == []


def test_compare_gives_both_indicators():
    problems = [ni.problems.get("zdt1", dim=3), "welded_beam_trade_off", "three_bar_truss"]
    args = (["nsga2", "randomsearch"], problems)
    result = ni.compare(*args, n_runs=3, max_evals=300, random_state=0)
    assert result.directions == ["maximize", "maximize", "minimize"]
    summary = result.summary()
    assert summary["hypervolume"][0] > summary["hypervolume"][1] > 0
    assert summary["igd_plus"][0] < summary["igd_plus"][1]
    assert np.isnan(summary["igd_plus"][4:]).all()
    np.testing.assert_allclose(result.curves[..., -1], result.values)
    other = ni.compare(*args, n_runs=3, max_evals=300, random_state=0, indicator="igd_plus")
    np.testing.assert_array_equal(other.values[:2], result.indicators["igd_plus"][:2])
    with pytest.raises(ValueError, match="ALO takes one"):
        ni.compare(["alo"], problems, max_evals=9)


@pytest.mark.parametrize(("count", "collections", "colourbars"), [(2, 1, 0), (3, 1, 1), (5, 0, 0)])
def test_the_plot_suits_the_number_of_objectives(count, collections, colourbars):
    opt = ni.RandomSearch(max_evals=30).fit(ni.problems.get("dtlz2", n_objectives=count))
    ax = ni.plot.front(opt)
    assert (len(ax.collections), len(ax.figure.axes) - 1) == (collections, colourbars)
    assert ni.plot.front(opt, [1, "value_0"]).get_xlabel() == "value_1 (minimize)"
    assert ni.plot.convergence([opt, opt]).get_ylabel() == "hypervolume"
    plt.close("all")


STUDY = """
max_evals = 6
{top}
[variables]
t = {{ low = 0, high = 1 }}
[optimizer]
name = "nsga2"
random_state = 0
x0 = [[0.1], [0.4], [0.9]]
[command]
args = ['{python}', "-Sc", "t = {{t}}; print('m', t, 's', t - t * t); print(t, t - t * t, -1)"]
keep = "best"
{outputs}
"""
OUTPUTS = """[outputs]
mass = { pattern = 'm (\\S+)', goal = "minimize" }
stiffness = { pattern = 's (\\S+)', goal = "maximise" }"""


@pytest.mark.parametrize(
    ("top", "outputs", "first"),
    [("", OUTPUTS, "mass"), ('direction = ["minimize", "maximise"]', "", "value_0")],
)
def test_a_study_from_run_to_export(top, outputs, first, tmp_path, monkeypatch, capsys):
    def nioptim(*words, code=0):
        assert main(words) == code
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY.format(top=top, outputs=outputs, python=sys.executable))
    assert "Its knee" in nioptim("run", "s.toml", "-q")
    front = ni.load("s.db").pareto_
    assert 1 < len(front["id"]) < 6
    assert sorted(int(p.name[-6:]) for p in tmp_path.glob("s-trials/*")) == sorted(front["id"])
    best = json.loads(nioptim("best", "s.db", "--format", "json"))
    assert [row["id"] for row in best["front"]] == front["id"].tolist()
    limit = f"{first}<={front[first][1]}"
    within = json.loads(nioptim("best", "s.db", "--within", limit, "--format", "json"))
    assert within["id"] == front["id"][1]
    nioptim("best", "s.db", "--within", f"{first}<=-1", code=1)
    nioptim("export", "s.db", "--front", "-o", "front.csv")
    assert pd.read_csv("front.csv")["id"].tolist() == front["id"].tolist()
    assert "Added 0" in nioptim("add", "s.db", "front.csv")
    assert json.loads(nioptim("status", "s.db", "--format", "json"))["direction"] == BOTH
    nioptim("report", "s.db")
    assert "The knee of the front" in (tmp_path / "s.html").read_text(encoding="utf-8")


def test_the_command_tells_a_sequence(tmp_path):
    opt = ni.NSGA2(BOX, direction=BOTH, storage=(path := str(tmp_path / "run.db")))
    opt.ask(3)
    (tmp_path / "told.json").write_text('{"id": 1, "value": [3, 4], "constraints": [-1]}')
    assert main(["tell", path, "0", "1", "2", "-1"]) == 0
    assert main(["tell", path, str(tmp_path / "told.json")]) == 0
    assert main(["tell", path, "2", "1"]) == 2
    assert opt.pareto_["value_1"].tolist() == [2, 4]
