"""Results that must not be best, results that must not be dropped, and one best everywhere."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import nioptim as ni
from nioptim.algorithms.surrogate._archive import new_archive, remember, without_penalties
from nioptim.cli._main import main
from nioptim.diagnostics import findings
from nioptim.run._ranking import knee

BOX = [(0, 10)]
diverges = pytest.mark.filterwarnings("ignore:Trial .* failed, since it diverged")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[None, "run.db"], ids=["memory", "file"])
def search(request):
    return partial(ni.RandomSearch, BOX, max_evals=12, random_state=0, storage=request.param)


def stored(**params):
    return ni.RandomSearch(
        BOX, **{"max_evals": 12, "random_state": 0, "storage": "run.db"} | params
    )


def first(x):
    return x[0]


def at_least_five(x):
    return 5 - x[0]


def test_a_result_without_the_margins_of_the_others_is_an_error(search):
    opt = search()
    trials = opt.ask(4)
    with pytest.raises(ValueError, match="has 0 constraints, and other results have 1"):
        opt.tell(trials[:2], [0.0, ni.Outcome(1.0, [-1])])
    opt.tell(trials[:2], [None, ni.Outcome(1.0, [-1])])
    for wrong in (0.0, ni.Outcome(0.0, [-1, -1])):
        with pytest.raises(ValueError, match="other results have 1"):
            opt.tell(trials[2], wrong)
        with pytest.raises(ValueError, match="other results have 1"):
            opt.add([1], wrong)
    assert (opt.best_value_, opt.pending) == (1, trials[2:])


def test_one_that_came_before_any_margin_is_outside_until_a_table_completes_it(search):
    opt = search()
    opt.add([2], -1.0)
    opt.fit(lambda x: ni.Outcome(x[0], [5 - x[0]]))
    assert (opt.best_value_ >= 5, opt.outside_.tolist()) == (True, [0])
    assert opt.add_table({"x0": [2], "value": [-1], "g1": [0]}).best_value_ == -1


def test_a_tightened_constraint_leaves_earlier_results_outside(search):
    opt = search(x0=[2]).fit(first).set_params(constraints=at_least_five)
    x = opt.history_["x0"]
    assert (opt.best_value_, opt.feasible_) == (x[x >= 5].min(), True)
    assert opt.outside_.tolist() == np.flatnonzero(x < 5).tolist()
    assert "the cheap constraints leave out trials 0, " in opt.revisions_[-1]["change"]
    assert opt.set_params(constraints=lambda x: -1).best_value_ == x.min()


def test_so_it_does_in_the_file_for_whoever_lacks_the_function():
    stored(x0=[2]).fit(first)
    best = stored(max_evals=14, constraints=at_least_five).fit(first).best_value_
    assert ni.load("run.db").revise(space=[(0, 11)]).best_value_ == best >= 5


def test_what_is_added_without_the_constraints_waits_for_them():
    best = stored(constraints=at_least_five).fit(first).best_value_
    opt = ni.load("run.db")
    with pytest.warns(UserWarning, match="cannot be best until"):
        opt.add_table({"x0": [2, 5], "value": [2, 5]})
    assert (opt.best_value_, opt.outside_.tolist()) == (best, [12, 13])
    checked = ni.load("run.db", constraints=at_least_five)
    assert (checked.best_value_, checked.outside_.tolist()) == (5, [12])


def test_a_point_on_the_boundary_stays_though_another_machine_rounds_it():
    stored(x0=[5], constraints=at_least_five).fit(first)
    assert ni.load("run.db", constraints=lambda x: 5 - x[0] + 1e-15).best_value_ == 5


@pytest.mark.parametrize("name", ["auto", "alo", "cmaes"])
@pytest.mark.parametrize("wild", [lambda x: -9.9e32, lambda x: -(10 ** (20 + 9 * x[0]))])
def test_a_diverged_result_fails_and_keeps_its_value(name, wild):
    opt = ni.OPTIMIZERS[name](BOX, max_evals=40, random_state=0, x0=[[9], [1], [2], [5]])
    with pytest.warns(UserWarning, match=r"Trial 0 .*diverged.*accept=\[0\]"):
        opt.fit(lambda x: wild(x) if x[0] > 7 else (x[0] - 3) ** 2)
    history = opt.history_
    assert opt.best_x_[0] == pytest.approx(3, abs=0.5)
    assert ((history["status"] == "failed") == (history["x0"] > 7)).all()
    assert (history["value"][0], opt.notes_[0][:11]) == (wild([9]), "it diverged")


@diverges
def test_the_search_forgets_a_result_that_only_later_ones_show_to_have_diverged(search):
    opt = ni.Auto(BOX, max_evals=25, population_size=1, random_state=0, storage=search().storage)
    opt.set_params(x0=[[9], [1]], keep_points=False)
    opt.fit(lambda x: -9.9e32 if x[0] > 7 else (x[0] - 3) ** 2)
    assert opt.best_x_[0] == pytest.approx(3, abs=0.01)


@diverges
@given(st.permutations(range(6)))
def test_the_order_of_tells_does_not_decide_what_has_diverged(order):
    opt, values = ni.RandomSearch(BOX, max_evals=6), [3, -1e30, 1, -9.9e32, 2, 1e32]
    trials = opt.ask(6)
    for index in order:
        opt.tell(trials[index], values[index])
    assert (opt.best_value_, sorted(opt.notes_)) == (1, [1, 3])


@diverges
def test_it_has_diverged_though_all_the_rest_are_zero():
    table = {"x0": range(4), "value": [0, 0, -9.9e32, 0]}
    assert ni.RandomSearch(BOX).add_table(table).best_value_ == 0


@diverges
def test_nor_can_a_limit_or_a_margin_be_met_by_diverging():
    opt = ni.RandomSearch(BOX, direction={"y": "maximize"}, limits={"lift": (2, None)})
    table = {
        "x0": range(5),
        "y": range(5),
        "lift": [3, 1, 9, 9.9e32, 3],
        "g1": [-1, -2, -3, -1, -1e30],
    }
    assert opt.add_table(table).best_value_ == 2
    assert opt.notes_ == {3: "it diverged: lift was 9.9e+32", 4: "it diverged: g1 was -1e+30"}
    assert len(opt.add_table(opt.history_).history_["id"]) == 5


@diverges
def test_a_revision_accepts_what_has_not_diverged(capsys):
    Path("s.toml").write_text("variables = { a = { low = 0, high = 9 } }")
    Path("r.csv").write_text("a,value\n1,3\n2,1\n3,2\n4,-1e20\n5,-1e200\n")
    assert main(["add", "s.toml", "r.csv"]) == main(["best", "s.toml"]) == 0
    assert "--accept 3" in capsys.readouterr().err
    assert main(["revise", "s.toml", "--accept", "1"]) == 2
    assert main(["revise", "s.toml", "--accept", "3"]) == 0
    opt = ni.load("s.db")
    assert (opt.best_value_, list(opt.notes_)) == (-1e20, [4])
    assert (opt.revise(accept=4).best_value_, opt.notes_) == (-1e200, {})


@pytest.mark.parametrize("name", ["auto", "randomsearch"])
@pytest.mark.parametrize("seed", range(4))
def test_steep_functions_and_large_units_have_not_diverged(name, seed):
    for function in (
        lambda x: -np.exp(x[0]),
        lambda x: np.exp(x[0]),
        lambda x: -np.exp(-((x[0] - 50) ** 2)),  # a narrow well
        lambda x: 1.0 if x[0] < 20 else -1e20 * x[0],  # with a penalty
    ):
        opt = ni.OPTIMIZERS[name]([(0, 100)], max_evals=12, random_state=seed).fit(function)
        assert opt.best_value_ == opt.history_["value"].min()


def test_one_rule_finds_the_outliers(make_context):
    values = np.array([1, 2, 3, 4, 5, 6, 1e9, 1e10])
    opt = ni.RandomSearch(BOX).add_table({"x0": range(8), "value": values})
    assert findings(opt).outliers == [6, 7]
    archive, points = new_archive(context := make_context(8, 1)), np.zeros((8, 1))
    remember(
        archive, ni.Results(points, 1j * values, np.arange(8), points, points[:, :0], 0), 9, context
    )
    assert np.isinf(without_penalties(archive, context).costs).tolist() == [False] * 6 + [True] * 2
    front = np.column_stack([values, [9, 3, 2.5, 2, 1.5, 1, 0.5, 0]])
    assert knee(front) == knee(front[:6]) == 1


class Flaky:
    """Raises once, at its seventh call."""

    def __init__(self, error=ZeroDivisionError):
        self.error, self.calls = error, 0

    def __call__(self, x):
        self.calls += 1
        if self.calls == 7:
            raise self.error
        return x[0]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_unfinished_run_goes_on_and_a_finished_one_does_not(error, assert_same_history):
    opt, objective = stored(storage=None), Flaky(error)
    with pytest.raises(error):
        opt.fit(objective)
    assert_same_history(opt.fit(objective), clone(opt).fit(first))
    assert objective.calls == 13
    assert (opt.fit(objective).n_evals_, objective.calls) == (12, 25)


@pytest.mark.parametrize("other", [first, Flaky(), lambda x: 9.0])
def test_another_objective_starts_afresh(other):
    opt, calls = stored(storage=None, max_evals=8), []
    with pytest.raises(ZeroDivisionError):
        opt.fit(Flaky())
    opt.set_params(max_evals=4).fit(other, callback=calls.append)
    assert (opt.n_evals_, len(calls)) == (4, 1)


def test_fit_goes_on_from_what_was_told():
    opt = stored(storage=None)
    opt.tell(opt.ask(3)[:2], [-1.0, -2.0])
    assert (opt.fit(first).best_value_, opt.n_evals_) == (-2, 12)


@pytest.mark.parametrize(
    "params", [{"population_size": 5}, {"random_state": 1}, {"space": [(0, 20)]}, {"x0": [3]}]
)
def test_what_was_added_outlasts_new_parameters(params):
    opt = stored(storage=None)
    opt.add([1], -1.0)
    history = opt.set_params(**params).fit(first).history_
    assert (opt.best_value_, opt.n_evals_) == (-1, 12)
    assert ("x0" in params) == (3 in history["x0"])
    assert np.bincount(history["generation"][1:])[0] == params.get("population_size", 4)


def test_parameters_that_cannot_take_the_results_are_refused():
    opt = ni.RandomSearch({"a": (0, 1)})
    opt.add({"a": 1}, -1.0)
    with pytest.raises(ValueError, match=r"(?s)cannot be dropped.*clone"):
        opt.set_params(space={"b": (0, 1)}).fit(len)
    assert opt.best_value_ == -1


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_run_leaves_what_ask_has_handed_out(capsys):
    text = "max_evals = 4\nvariables.a = { low = 0, high = 1 }\ncommand.args = ['echo', '{{a}}']"
    Path("s.toml").write_text(text)
    assert main(["ask", "s.toml", "-n", "2"]) == main(["run", "s.toml", "-q"]) == 0
    assert "handed out the trials 0, 1" in capsys.readouterr().err
    assert len(list(Path("s-trials").iterdir())) == 2
    assert main(["tell", "s.toml", "0", "-1"]) == main(["retry", "s.toml"]) == 0
    assert "Released from `nioptim ask`: 1." in capsys.readouterr().out
    assert main(["run", "s.toml", "-q"]) == 0
    assert (ni.load("s.db").n_evals_, ni.load("s.db").best_value_) == (4, -1)


def test_a_script_that_is_run_again_repeats_nothing():
    def script(budget, **revision):
        opt = stored(max_evals=budget, noisy=True).revise(**revision)
        for value in (-3.0, -3.0, -4.0):
            opt.add([1], value)
        return opt.enqueue([[2], [2]]).fit(first).history_

    for budget in (4, 6):
        history = script(budget)
        assert [np.sum(history["x0"] == x) for x in (1, 2)] == [3, 2]
    assert script(8, new_model=True)["status"].tolist().count("added") == 3


def test_a_new_x0_is_tried_on_resuming(search):
    opt = search(x0=[1], warm_start=True).fit(first)
    opt = search(x0=[[1], [0.5]]) if opt.storage else opt.set_params(x0=[[1], [0.5]])
    x = opt.set_params(max_evals=16).fit(first).history_["x0"].tolist()
    assert (x.count(1), x.index(0.5), x.count(0.5)) == (1, 12, 1)


@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
@pytest.mark.parametrize("options", [{"n_jobs": 2}, {"timeout": 30}])
def test_copies_that_draw_the_same_noise_are_an_error(options):
    def fit(objective):
        opt = stored(storage=None, noisy=True, max_evals=20, n_jobs=options.get("n_jobs"))
        return opt.fit(objective, timeout=options.get("timeout"))

    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="every trial draws the same noise"):
        fit(lambda x: x[0] + rng.normal())
    assert fit(lambda x: np.random.default_rng().poisson(0.01)).done  # its counts tie by chance


def test_threads_may_share_a_generator():
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(2) as pool:
        opt = stored(storage=None, noisy=True, max_evals=24)
        assert opt.fit(lambda x: x[0] + rng.normal(), executor=pool).best_standard_error_ > 0


def test_under_noise_one_design_is_best_everywhere(capsys):
    draws = {1: [-1.0, -1.2, -0.8, -1.1, -0.9, -1.0], 2: [-2.0, 0.9, 1.0, 0.5, 1.5, 0.3]}
    opt = stored(noisy=True, direction={"y": "minimize"}, max_evals=24)
    opt.enqueue([[2]] * 6 + [[1]] * 6)
    opt.fit(lambda x: {"y": (draws.get(x[0]) or [-1.0 if x[0] == 1 else 5.0]).pop(0), "z": x[0]})
    best = opt.best_value_
    assert (opt.best_x_[0], best) == (1, pytest.approx(-1))
    for chosen in (opt.choose(), opt.choose({"z": (0, 3)}), opt.choose({"y": (None, -0.95)})):
        assert (chosen["id"], chosen["value"], chosen["outputs"]["y"]) == (
            6,
            best,
            pytest.approx(best),
        )
    with pytest.raises(ValueError, match="No feasible trial is within"):
        opt.choose({"y": (None, -1.5)})
    assert opt.convergence_[-1] == best and set(opt.pareto_["x0"]) == {1}
    assert "stayed at -1 " in findings(opt).words["progress"]
    state = json.loads(re.search(r'id="state"[^>]*>(.*?)</script>', ni.report(opt))[1])
    assert state["progress"]["leaders"] == np.flatnonzero(opt.history_["x0"] == 1).tolist()
    assert main(["best", "run.db", "--within", "z<=3", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == best


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_an_earlier_models_failures_are_not_the_new_ones(capsys):
    script = "case $PWD in *[12]) exit 1;; esac; echo {{a}}"
    text = "max_evals = 4\nvariables.a = { low = 0, high = 1 }\n"
    Path("s.toml").write_text(f"{text}command.args = ['sh', '-c', '{script}']")
    assert main(["run", "s.toml", "-q"]) == main(["revise", "s.toml", "--new-model"]) == 0
    assert main(["run", "s.toml", "-q"]) == 1
    said = capsys.readouterr().err
    assert "failed" not in said and "new model has succeeded yet. To go on, raise max_evals" in said
