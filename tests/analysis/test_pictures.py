import base64
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import nioptim as ni

CAMEL = ni.problems.get("F16")
HOSTILE = '</script><img src=x onerror="alert(1)">$a$'


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    return ni.ALO(max_evals=300, population_size=10, random_state=0).fit(CAMEL)


@pytest.fixture(scope="module")
def awkward():
    def objective(x):
        if x["n"] == 1:
            return ni.Outcome(None, note=HOSTILE)
        return ni.Outcome(x["rate"], [x["n"] - 3])

    space = {HOSTILE: [HOSTILE, None], "rate": ni.Real(1e-5, 1, log=True), "n": ni.Integer(1, 5)}
    return ni.ALO(space, max_evals=60, direction="maximize", random_state=0).fit(objective)


@pytest.fixture
def by_hand():
    """Two generations of three members, on a line."""
    opt = ni.RandomSearch(
        [(0, 10)], population_size=3, max_evals=6, x0=[[0], [4], [10], [3], [4.5], [5]]
    )
    opt.tell(opt.ask(6), [5, 1, 9, 2, 7, 0])
    return opt


def test_diversity_worked_by_hand(by_hand):
    table = ni.diagnostics.diversity(by_hand)
    assert table["diversity"] == pytest.approx([10 / 3, 2 / 3])
    assert table["exploitation"] == pytest.approx([0, 80])


def test_network_worked_by_hand(by_hand):
    network = ni.diagnostics.interaction_network(by_hand, n_clusters=2)
    assert network.edges.tolist() == [[0, 3], [1, 3], [1, 5], [2, 5]]
    assert network.nodes["id"].tolist() == [0, 1, 2, 3, 5]
    assert network.nodes["cluster"].tolist()[:3] == [0, 0, 1]
    assert network.degree_distribution()["count"].tolist() == [2, 3]


def test_lines_show_the_run(run):
    values = run.history_["value"]
    np.testing.assert_array_equal(
        ni.plot.convergence(run).lines[0].get_ydata(), np.minimum.accumulate(values)
    )
    np.testing.assert_allclose(
        ni.plot.mean_fitness(run).lines[0].get_ydata(), values.reshape(30, 10).mean(axis=1)
    )
    np.testing.assert_array_equal(
        ni.plot.trajectory(run, "x1", member=2).lines[0].get_ydata(), run.history_["x1"][2::10]
    )
    assert ni.plot.traps(run).lines[0].get_ydata()[-1] == pytest.approx(run.best_x_[0], abs=0.01)
    assert len(ni.plot.search_history(run, CAMEL).collections[-1].get_offsets()) == 300


@pytest.mark.parametrize(
    "name",
    [
        "convergence",
        "degrees",
        "exploration",
        "mean_fitness",
        "search_history",
        "trajectory",
        "traps",
    ],
)
def test_plots_take_and_return_axes(name, awkward):
    figure, ax = plt.subplots()
    assert getattr(ni.plot, name)(awkward, ax=ax) is ax
    assert ax.has_data()
    figure.canvas.draw()


def test_slices(awkward):
    choice, rate, _ = ni.plot.slices(awkward)
    assert rate.get_xscale() == "log"
    assert choice.get_xticklabels()[1].get_text() == "None"


def test_several_runs_get_bands(run):
    result = ni.compare(["alo", "de"], ["F16", "F17"], n_runs=4, max_evals=60, random_state=0)
    ax = ni.plot.convergence(result, problem="F17")
    assert (len(ax.lines), len(ax.collections), ax.get_title()) == (2, 2, "F17")
    assert len(ni.plot.convergence({"a": [run, run], "b": run}).collections) == 1
    assert [bar.get_width() for bar in ni.plot.ranks(result).patches] == result.friedman()[
        "mean_rank"
    ]


def test_live_convergence():
    live = ni.plot.LiveConvergence(interval=99)
    opt = ni.ALO(max_evals=100).fit(CAMEL, callback=live)
    np.testing.assert_array_equal(live.ax.lines[0].get_ydata(), opt.convergence_)


def test_minimize_takes_the_live_plot_and_its_result_plots():
    live = ni.plot.LiveConvergence()
    result = ni.minimize(CAMEL, method="de", max_evals=1e2, callback=live)
    assert live.ax.lines[0].get_ydata()[-1] == result.fun
    assert ni.plot.convergence(result).lines[0].get_ydata()[-1] == result.fun


def test_a_run_without_points_says_so():
    with pytest.raises(ValueError, match="keep_points=True"):
        ni.plot.slices(ni.ALO(max_evals=9, keep_points=False).fit(CAMEL))


def test_the_report_shows_text_as_text(awkward, tmp_path):
    page = ni.report(awkward, tmp_path / "run.html")
    assert (tmp_path / "run.html").read_text(encoding="utf-8") == page
    assert "<img src=x" not in page
    assert re.findall("<h2>(.*?)<", page)[:3] == [
        "Is it still improving?",
        "Which limit holds it back?",
        "Which range is too tight?",
    ]
    assert HOSTILE in state_of(page)["columns"]["header"]


def state_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def test_the_report_works_while_a_run_is_going(tmp_path):
    opt = ni.ALO(CAMEL.space, storage=tmp_path / "run.db")
    trials = opt.ask()
    assert "30 open" in ni.report(ni.load(opt.storage))
    opt.tell(trials[0], 1e308)
    opt.tell(trials[1], -1e308)
    assert "2 of 2,000 trials told" in ni.report(ni.load(opt.storage))
    with pytest.raises(FileExistsError, match="database"):
        ni.report(opt, opt.storage)


def test_a_report_too_large_to_be_whole_keeps_the_best_trials(run, monkeypatch):
    monkeypatch.setattr("nioptim.web._figures._MOST_CELLS", 400)
    state = state_of(ni.report(run))
    ids = np.frombuffer(base64.b64decode(state["rows"][0]["data"]))
    assert (state["total"], 25 < len(ids) <= 50, run.choose()["id"] in ids) == (300, True, True)


def test_the_report_begins_anew_with_a_new_model():
    opt = ni.RandomSearch([(0, 1)], max_evals=6).fit(lambda x: ni.Outcome(x[0], [-0.5]))
    page = ni.report(opt.revise(new_model=True))
    assert "No trial of the new model has succeeded" in page
    assert "An earlier model gave 6 of the results" in page
    page = ni.report(opt.set_params(max_evals=8).fit(lambda x: ni.Outcome(x[0], [-1])))
    assert state_of(page)["progress"]["first"] == 6
    assert "<td>g1</td><td>-1</td><td>0</td><td>-1</td>" in page
