"""A simulator that changes during a run, and designs of the user's own."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nioptim as ni
from nioptim.cli._main import main

SPACE = {"a": (0, 1), "n": ni.Integer(1, 9)}
STUDY = """
max_evals = {budget}
constants = {{ cells = {cells} }}
variables = {{ a = {{ low = 0, high = 1 }} }}
optimizer = {{ name = "de", population_size = 4, random_state = 0 }}
[outputs]
raw = {{ {source} }}
cost = {{ formula = "raw + cells", goal = "minimize" }}
"""
PROGRAM = '[command]\nargs = ["echo", "{{a}}"]\ncopy = "case"\n'


def search(**params):
    return ni.DE(SPACE, **{"max_evals": 8, "population_size": 4, "random_state": 0} | params)


def coarse(x):
    return x["a"]


def fine(x):
    return x["a"] + 10


@pytest.fixture
def nioptim(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()

    def call(action, *words, budget=4, cells=10, program=True, code=0):
        text = STUDY.format(budget=budget, cells=cells, source="pattern = '(.+)'" * program)
        Path("s.toml").write_text(text + PROGRAM * program)
        assert main([action, "s.toml", *words]) == code
        return "".join(capsys.readouterr())

    return call


def test_a_change_is_refused_until_it_is_declared_a_new_model(nioptim):
    assert "changed" not in nioptim("run", "-q")
    words = "the constant cells is 20, not 10"
    assert f"since the last result, {words}" in nioptim("status", cells=20)
    assert "changed" not in nioptim("status")  # looking has recorded nothing
    before = Path("s.db").read_bytes()
    Path("more.csv").write_text("a,raw\n0.5,0.5\n")
    for command in (["run", "-q"], ["ask"], ["add", "more.csv"]):
        refusal = nioptim(*command, budget=6, cells=20, code=2)
        assert words in refusal and "--same-model" in refusal and "--new-model" in refusal
    assert Path("s.db").read_bytes() == before
    assert words in nioptim("best", cells=20)
    nioptim("report", cells=20)
    assert words in Path("s.html").read_text(encoding="utf-8")

    assert "4 results, now only a guide" in nioptim("revise", "--new-model", budget=8, cells=20)
    assert "changed" not in nioptim("run", "-q", budget=8, cells=20)
    opt = ni.load("s.db")
    history = opt.history_
    assert opt.outside_.tolist() == [0, 1, 2, 3] and opt.best_value_ == history["cost"][4:].min()
    assert history["version_of_model"].tolist() == [0] * 4 + [1] * 4
    assert np.allclose(history["cost"] - history["raw"], [10] * 4 + [20] * 4)
    nioptim("export", "-o", "all.csv", cells=20)
    copy = ni.DE({"a": (0, 1)}, direction={"cost": "minimize"}).add_table("all.csv")
    assert (copy.outside_.tolist(), copy.best_value_) == ([0, 1, 2, 3], opt.best_value_)


def test_an_export_is_not_added_again_under_new_constants(nioptim):
    nioptim("run", "-q")
    nioptim("export", "-o", "old.csv")
    nioptim("revise", "--new-model", cells=5)
    assert "Added 0 results" in nioptim("add", "old.csv", cells=5)


def test_a_new_model_is_taken_back_while_it_has_no_trials(nioptim):
    nioptim("run", "-q")
    nioptim("ask", "-n", "1", budget=8)
    best = ni.load("s.db").best_value_
    shown = nioptim("revise", "--new-model")
    assert "withdrawn: 4." in shown and "--same-model takes it back" in shown
    assert "taken back" in nioptim("revise", "--same-model")
    assert ni.load("s.db").best_value_ == best

    nioptim("revise", "--new-model", cells=20)
    assert "The model has changed" in nioptim("revise", "--same-model", cells=20)
    nioptim("revise", "--new-model", cells=20)
    nioptim("run", "-q", budget=8, cells=20)
    assert "already" in nioptim("revise", "--same-model", cells=20)
    assert ni.load("s.db").outside_.tolist() == [0, 1, 2, 3]


def test_a_harmless_change_and_a_later_one(nioptim):
    nioptim("run", "-q")
    Path("case/mesh").write_text("1")
    assert "harmless" in nioptim("revise", "--same-model")
    assert "already" in nioptim("revise", "--same-model")
    assert "changed" not in nioptim("run", "-q", budget=6)
    assert not len(ni.load("s.db").outside_)
    Path("case/mesh").write_text("22")
    assert "the copied file mesh differs" in nioptim("status")


def test_a_case_that_is_edited_during_a_run(nioptim):
    nioptim("run", "-q")
    opt, command = ni.load_study("s.toml")
    with pytest.raises(ni.StorageError, match="the copied file m is new"):
        opt.set_params(max_evals=12).fit(
            command, callback=lambda _: not Path("case/m").write_text("1")
        )
    assert opt.n_evals_ == 8
    assert opt.revise(same_model=True).fit(command).n_evals_ == 12


def test_told_results_keep_the_constants_that_they_were_asked_with(nioptim):
    nioptim("ask", "-n", "1", program=False)
    nioptim("ask", "-n", "1", cells=20, program=False)
    for key in "01":
        nioptim("tell", key, "raw=1", cells=30, program=False)
    assert ni.load("s.db").history_["cost"].tolist() == [11, 21]


@pytest.mark.parametrize("stored", [False, True])
def test_results_of_an_earlier_model_are_never_best_again(stored, tmp_path):
    opt = search(storage=tmp_path / "run.db" if stored else None).fit(coarse)
    best = opt.best_x_
    (late,) = opt.set_params(max_evals=20).ask(1)
    opt.revise(new_model=True).revise(new_model=True)
    opt.tell(late, -1.0)  # it was under way on the old model
    assert (opt.best_x_, opt.pending, len(opt.revisions_)) == (None, [], 1)
    opt = pickle.loads(pickle.dumps(opt)).fit(fine).revise(space=SPACE | {"a": (0, 2)})
    assert opt.best_value_ >= 10 and len(opt.outside_) == 9
    assert any(x == best for x in pd.DataFrame(opt.history_)[[*SPACE]][9:].to_dict("records"))


def test_a_process_with_the_old_model_stops(tmp_path):
    old = search(storage=tmp_path / "run.db")
    first, second = old.ask(2)
    old.tell(first, 1.0)
    ni.load(old.storage).revise(new_model=True)
    old.tell(second, 0.5)
    with pytest.raises(ni.StorageError, match="a new model"):
        old.ask()
    with pytest.raises(ni.StorageError, match="a new model"):
        old.add({"a": 0.5, "n": 1}, 0.0)
    assert ni.load(old.storage).outside_.tolist() == [0, 1]


@pytest.mark.parametrize("stored", [False, True])
def test_enqueued_designs_go_first(stored, tmp_path):
    opt = search(storage=tmp_path / "run.db" if stored else None, max_evals=12)
    opt.tell(opt.ask(1), [0.5])
    designs = [{"a": 0.125 * n, "n": n} for n in range(1, 7)]
    opt.enqueue(designs[0]).enqueue(designs[1:3]).enqueue(pd.DataFrame(designs[3:4]))
    opt.enqueue({"a": [0.625, 0.75], "n": [5, 6], "status": ["failed"] * 2})
    with pytest.raises(ValueError, match="has not handed it out"):
        opt.tell(4, 1.0)
    opt = pickle.loads(pickle.dumps(opt))
    assert [trial.x for trial in opt.ask(3)] == designs[:3]
    opt.revise(space=SPACE | {"n": ni.Integer(1, 5)})  # which withdraws the last
    assert [trial.x for trial in opt.ask(2)] == designs[3:5]
    assert opt.fit(coarse).n_evals_ == 12 and opt.history_["n"][1:].max() == 5


def test_an_enqueued_design_reopens_a_run_that_met_its_target():
    opt = search(target=2).enqueue({"a": 0.5, "n": 1}).fit(coarse)
    assert (opt.n_evals_, opt.stop_reason_) == (1, "target")
    assert opt.enqueue({"a": 0.0, "n": 1}).fit(coarse).best_value_ == 0


@pytest.mark.parametrize(
    ("bad", "words"), [({"a": 2, "n": 1}, "a"), ({"a": 0.9, "n": 1}, "breaks a constraint")]
)
def test_a_bad_design_enqueues_none(bad, words):
    opt = search(constraints=lambda x: x["a"] - 0.8)
    with pytest.raises(ValueError, match=words):
        opt.enqueue([{"a": 0.25, "n": 1}, bad])
    assert opt.ask(1)[0].x != {"a": 0.25, "n": 1}


def test_the_command_enqueues_a_table(nioptim):
    nioptim("run", "-q")
    Path("mine.csv").write_text("name;A [m]\nfirst;0,25\nsecond;0,5\n")
    assert "raise max_evals to 6" in nioptim("enqueue", "mine.csv")
    assert json.loads(nioptim("status", "--format", "json"))["enqueued"] == 2
    nioptim("run", "-q", budget=6)
    assert ni.load("s.db").history_["raw"][4:].tolist() == [0.25, 0.5]


def test_a_revised_formula_takes_a_new_constant_or_loses_its_value(nioptim):
    nioptim("ask", "-n", "1", program=False)
    nioptim("tell", "0", "raw=1", program=False)
    study = Path("s.toml").read_text().replace("cells = 10", "cells = 10, k = 300")
    Path("s.toml").write_text(study.replace("raw + cells", "raw * k"))
    assert ni.load_study("s.toml")[0].revise().best_value_ == 300
    Path("s.toml").write_text(study.replace("raw + cells", "raw * more") + "more = {}")
    with pytest.raises(ValueError, match="No result has a number for 'cost'"):
        ni.load_study("s.toml")[0].revise()


def test_constants_hold_where_the_program_is_missing(nioptim):
    nioptim("run", "-q")
    Path("case").rmdir()
    assert "cells is 50, not 10. " in nioptim("ask", budget=5, cells=50, code=2)
    nioptim("revise", "--same-model", cells=50)
    nioptim("ask", "-n", "1", budget=5, cells=50)
    nioptim("tell", "4", "raw=1", budget=5, cells=50)
    assert ni.load("s.db").history_["cost"][4] == 51


def test_a_new_model_has_its_own_outputs_and_the_old_scales():
    opt, x = search(direction={"f": "minimize"}, limits={"g": (None, 0)}), {"a": [0.5], "n": [1]}
    opt.add_table(x | {"f": [1], "g": [1000]})
    opt.revise(space=SPACE | {"a": (0, 0.4)}).revise(new_model=True)  # with none that is best
    opt.revise(space=SPACE, limits={"g": (None, 0), "s": (None, 9)})
    opt.add_table(x | {"f": [1], "g": [1000], "s": [7]})
    opt.add({"a": 0.1, "n": 1}, {"f": 1, "g": 2000, "s": 7})
    assert opt.outside_.tolist() == [0] and opt.history_["violation"][1:].tolist() == [0.5, 1]


def test_an_enqueued_design_does_not_displace_x0():
    opt = search(x0={"a": 0.75, "n": 2}).add_table({"a": [0.5], "n": [1], "value": [1]})
    opt.enqueue({"a": 0.25, "n": 3})
    assert [trial.x["a"] for trial in opt.ask(2)] == [0.25, 0.75]
