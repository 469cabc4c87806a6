"""A study that changes while it runs."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nioptim as ni

SPACE = {"a": (0, 1), "n": ni.Integer(0, 5), "c": ["x", "y", "z"]}


def model(x):
    cost = (x["a"] - 1.4) ** 2 + (x["n"] - 2) ** 2 + {"y": 0, "w": -1}.get(x["c"], 1)
    return {"cost": cost + x.get("b", 0) ** 2, "size": x["a"] + x["n"]}


@pytest.fixture(params=["memory", "file"])
def make(request, tmp_path):
    def build(cls=ni.DE, space=SPACE, **params):
        storage = tmp_path / "run.db" if request.param == "file" else None
        params = {"direction": {"cost": "minimize"}, "max_evals": 32, "random_state": 0, **params}
        return cls(space, storage=storage, **params)

    return build


def reopened(opt):
    return ni.load(opt.storage) if opt.storage else pickle.loads(pickle.dumps(opt))


def more(opt, count, objective=model):
    return opt.set_params(max_evals=opt.n_evals_ + count, warm_start=True).fit(objective)


@pytest.mark.parametrize("make", ["file"], indirect=True)
def test_a_wider_range_and_a_new_choice_are_searched(make):
    opt = make(ni.Auto).fit(model)
    before = pd.DataFrame(opt.history_)
    assert opt.revise(space=SPACE | {"a": (0, 2), "c": ["w", "z", "y", "x"]}) is opt
    assert opt.set_params(max_evals=100).fit(model).n_evals_ == 100
    for run in (opt, reopened(opt)):
        pd.testing.assert_frame_equal(pd.DataFrame(run.history_)[:32], before)
        assert run.best_x_ == {"a": pytest.approx(1.4, abs=0.02), "n": 2, "c": "w"}
        (revision,) = run.revisions_
        assert (revision["kind"], revision["trials"]) == ("revise", 32)
        assert "a.high was 1.0, and is now 2.0" in revision["change"]
    assert "a.high was 1.0" in ni.report(opt)


@pytest.mark.parametrize("name", ni.OPTIMIZERS)
def test_what_is_left_outside_stays_but_cannot_be_best(name, tmp_path):
    options = {"unbiased": True} if name == "aoa" else {}
    cls = partial(ni.OPTIMIZERS[name], **options, direction={"cost": "minimize"}, random_state=0)
    opt = cls(SPACE, max_evals=12, storage=tmp_path / "run.db").fit(model)
    before, best = opt.history_, opt.best_x_
    narrow = {"a": (0.5, 0.5), "n": ni.Integer(3, 99), "c": ["z", "x"]}
    assert opt.revise(space=narrow).best_x_ is None
    opt = cls(narrow, max_evals=24, storage=opt.storage).fit(model)
    for column in SPACE:
        assert opt.history_[column][:12].tolist() == before[column].tolist()
    assert opt.best_value_ == opt.history_["cost"][12:].min()
    assert set(opt.history_["c"][12:]) <= {"z", "x"}
    assert opt.revise(space=SPACE).best_x_ == best


def test_a_new_variable_needs_its_old_value(make):
    opt = make(ni.Auto, max_evals=12, x0={"a": 0.5, "n": 1, "c": "x"}).fit(model)
    best, wider = opt.best_x_, {"b": (-1, 1), **SPACE}
    for arguments, message in [
        ({"space": wider}, r"no value for \['b'\]"),
        ({"space": wider, "fill": {"bb": 0}}, "'bb'"),
        ({"space": wider, "fill": {"b": "none"}}, "'b'"),
        ({"space": {"a": (0, 1), "n": SPACE["n"]}}, "Pin each"),
        ({"limits": {"sise": (0, 1)}}, "No result has a number for 'sise'"),
        ({"direction": "maximize"}, "must keep its form"),
    ]:
        with pytest.raises(ValueError, match=message):
            opt.revise(**arguments)
        assert (opt.space, opt.best_x_, opt.revisions_) == (SPACE, best, [])
    opt.revise(space=wider, fill={"b": 0})
    assert reopened(opt).best_x_ == {"b": 0, **best}
    assert more(opt, 8).history_["b"][12:].any()


def test_limits_and_the_goal_move_to_any_output(make):
    opt = make().fit(model)
    frame = pd.DataFrame(opt.history_)
    assert (
        opt.revise(limits={"size": (None, 2)}).best_value_ == frame.cost[frame["size"] <= 2].min()
    )
    opt.revise(direction={"size": "maximize"})
    assert reopened(opt).best_value_ == frame["size"][frame["size"] <= 2].max()
    assert opt.revise(limits={}).best_value_ == frame["size"].max()
    assert (opt.direction, opt.limits) == ({"size": "maximize"}, None)
    assert len(opt.revise(space=SPACE, limits={}).revisions_) == 3


def test_a_result_without_a_needed_output_waits_outside(make):
    opt = make(max_evals=8).fit(model)
    more(opt.revise(same_model=True), 4, lambda x: model(x) | {"noise": 1})
    assert opt.revise(limits={"noise": (0, 2)}).best_value_ == opt.history_["cost"][8:].min()
    assert (set(opt.history_["status"]), opt.outside_.tolist()) == ({"ok"}, list(range(8)))


def test_a_result_that_was_under_way_is_kept_though_it_lacks_one(make):
    opt = make()
    first, second = opt.ask(2)
    opt.tell(first, model(first.x))
    opt = reopened(opt.revise(limits={"size": (None, 9)}))
    opt.tell(second, {"cost": -9})
    assert (opt.history_["cost"][1], opt.outside_.tolist()) == (-9, [1])
    with pytest.raises(ValueError, match="Unknown trial id 2"):
        opt.tell(2, model(first.x))
    with pytest.raises(ValueError, match="lacks the output 'size'"):
        opt.tell(opt.ask(1)[0], {"cost": 1})


def test_old_stops_do_not_end_a_revised_run(make):
    opt = make(patience=4, max_evals=99).fit(lambda x: {"cost": 1, "size": 2})
    count = opt.n_evals_
    opt.set_params(target=5).revise(direction={"size": "minimize"}, same_model=True)
    assert reopened(opt).fit(model).n_evals_ > count


def test_a_revision_leaves_anothers_in_place(tmp_path):
    first = ni.Auto(SPACE, direction={"cost": "minimize"}, max_evals=8, storage=tmp_path / "run.db")
    ni.load(first.fit(model).storage).revise(space=SPACE | {"a": (0, 2)}, limits={"size": (0, 5)})
    first.set_params(max_evals=12).revise(direction={"cost": "maximize"}).fit(model)
    assert (first.limits, first.space["a"]) == ({"size": (0, 5)}, ni.Real(0, 2))


def test_open_trials_across_a_revision(make):
    opt = make(ni.Auto, population_size=12)
    trials = opt.ask(8)
    opt.revise(space=SPACE | {"a": (0, 0.5)})
    assert opt.pending == [trial for trial in trials if trial.x["a"] <= 0.5] != trials
    opt.tell(trials, [model(trial.x) for trial in trials])
    opt.fit(model)
    assert (opt.n_evals_, opt.done) == (32, True)
    assert opt.best_x_["a"] <= 0.5 >= opt.history_["a"][8:].max()


def test_a_retracted_result_counts_for_nothing(make):
    opt = make(ni.Auto, max_evals=16)
    trials = opt.ask()
    opt.tell(trials, [{"cost": -99}, *(model(trial.x) for trial in trials[1:])])
    with pytest.raises(ValueError, match="Trial 9 has no result"):
        opt.retract([0, 9])
    opt.retract(trials[0]).retract([0]).fit(model)
    for run in (opt, reopened(opt)):
        assert run.history_["status"].tolist() == ["retracted"] + ["ok"] * 15
        assert run.best_value_ == run.history_["cost"][1:].min() == run.convergence_[-1]
        assert [revision["change"] for revision in run.revisions_] == ["trial 0"]


def test_the_search_does_not_learn_what_is_retracted():
    runs = [ni.DE([(0, 1)] * 2, max_evals=40, random_state=0) for _ in range(2)]
    for opt, wrong in zip(runs, (-99, 99)):
        opt.tell(opt.ask(), [wrong, 1, 2, 3])
        opt.retract(0).fit(np.sum)
    np.testing.assert_array_equal(*(opt.history_["x0"] for opt in runs))


def test_failed_trials_are_retried_at_no_cost(make):
    opt = make(ni.Auto, max_evals=12).fit(lambda x: model(x) if x["c"] == "y" else None)
    failed = np.flatnonzero(opt.history_["status"] == "failed").tolist()
    with pytest.raises(ValueError, match="cannot be retried"):
        opt.retry(range(12))
    assert [trial.id for trial in opt.retry(failed[0]).pending] == failed[:1]
    assert [trial.id for trial in reopened(opt.retry()).pending] == failed
    calls = []
    opt.revise(same_model=True).fit(lambda x: calls.append(x) or model(x))
    assert (len(calls), opt.n_evals_, opt.notes_) == (len(failed), 12, {})
    assert set(opt.history_["status"]) == {"ok"}


def test_another_question_is_refused_until_it_is_revised(make):
    opt, wider = make(max_evals=8).fit(model), SPACE | {"a": (0, 2)}
    for change in ({"space": wider}, {"limits": {"size": (0, 3)}}):
        other = make(**change) if opt.storage else opt.set_params(**change)
        with pytest.raises(ValueError, match="revise"):
            other.ask()
    assert other.revise().limits == {"size": (0, 3)}
    assert more(other, 4).n_evals_ == 12


def test_another_process_follows_or_stops_and_loses_nothing(tmp_path):
    path = tmp_path / "run.db"
    worker = ni.Auto(SPACE, direction={"cost": "minimize"}, max_evals=60, storage=path)
    first, second = worker.ask(2)
    ni.load(path).revise(space=SPACE | {"n": ni.Integer(0, 99), "c": ["w", "x", "y", "z"]})
    worker.tell(first, model(first.x))
    assert max(trial.x["n"] for trial in worker.ask(12)) > 5
    owner = ni.load(path)
    owner.revise(space=owner.space | {"b": (-1, 1)}, fill={"b": 0})
    worker.tell(second, model(second.x))
    with pytest.raises(ni.StorageError, match=r"revised the run .* new variables \['b'\]"):
        worker.ask()
    assert owner.history_["c"].tolist() == [first.x["c"], second.x["c"]]
    owner.retract(first)
    assert worker.history_["status"].tolist() == ["retracted", "ok"]


def test_running_trials_are_told_before_a_fit_stops_for_a_revision(tmp_path):
    opt, calls = ni.DE([(0, 1)], max_evals=40, storage=tmp_path / "run.db"), []

    revised = threading.Event()

    def objective(x):
        calls.append(x)
        if x is calls[0]:
            ni.load(opt.storage).revise(space=[(0, 1)] * 2, fill={"x1": 0})
            revised.set()
        return float(revised.wait(30))

    with ThreadPoolExecutor(3) as pool, pytest.raises(ni.StorageError, match="revised"):
        opt.fit(objective, executor=pool)
    assert opt.n_evals_ == len(calls)


def test_going_on_beats_starting_afresh():
    def f(x):
        return np.sum(np.cosh(x - [1.5, 0.2, 0.7, 0.4]) - 1) + (x[0] * x[1] - 0.3) ** 2

    wide = [(0, 2), *[(0, 1)] * 3]
    opt = ni.Auto([(0, 1)] * 4, max_evals=60, random_state=0).fit(f).revise(space=wide)
    assert more(opt, 32, f).best_value_ < 1e-3
    assert opt.best_value_ < ni.Auto(wide, max_evals=32, random_state=0).fit(f).best_value_


ACTIONS = st.lists(st.tuples(st.sampled_from("aatttrfyl"), st.integers(1, 9)), max_size=20)


@settings(max_examples=10)
@given(actions=ACTIONS)
def test_a_file_and_memory_agree_whatever_happens(actions, tmp_path_factory, assert_same_history):
    def play(opt, reopen):
        waiting = opt.ask(2)
        for action, n in actions:
            opt = reopen(opt)
            if action == "a":
                waiting += opt.ask(n)
            elif action in "tf" and waiting:
                trial = waiting.pop(n % len(waiting))
                opt.tell(trial, model(trial.x) if action == "t" else None)
            elif action == "r":
                opt.revise(space=SPACE | {"a": (0, n / 5), "c": ["x", "y", "z", "w"][n % 3 :]})
            elif action == "y":
                waiting = list({*waiting, *opt.retry().pending})
            elif action == "l":
                opt.retract(opt.history_["id"][n - 1 : n])
        return opt

    params = {"direction": {"cost": "minimize"}, "max_evals": 200, "random_state": 0}
    path = tmp_path_factory.mktemp("runs") / "run.db"
    memory = play(ni.Auto(SPACE, **params), lambda opt: opt)
    stored = play(ni.Auto(SPACE, **params, storage=path), reopened)
    assert_same_history(memory, stored)
    assert (memory.pending, memory.best_x_) == (stored.pending, stored.best_x_)


MIGRATION = """
import os, shutil, sys
import nioptim as ni
from nioptim.storage import _schema

steps = [_schema.STEPS[1][0], *_schema.STEPS[4][:3], "DROP TABLE old_trials"]
ni.OPTIMIZERS  # imported once, and not in each child
for cut in range(len(steps) + 1):
    path = shutil.copy(sys.argv[1], f"{sys.argv[2]}/{cut}.db")
    if os.fork() == 0:
        opt = ni.load(path)
        connection = opt._run.file._connect(True, False)
        connection.execute("PRAGMA cache_size = 1")  # so that changed pages reach the disk early
        fatal = [*steps, "COMMIT"][cut]
        connection.set_trace_callback(lambda sql: sql == fatal and os.kill(os.getpid(), 9))
        opt.tell(opt.pending[0], None)
        os._exit(0)
    assert os.WIFSIGNALED(os.wait()[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
def test_a_kill_during_the_migration_loses_nothing(root, tmp_path, run_script, assert_same_history):
    fixture = root / "tests/storage/formats/v1.db"
    ran = run_script(MIGRATION, fixture, tmp_path)
    assert ran.returncode == 0, ran.stderr
    original = tmp_path / "original"
    original.write_bytes(fixture.read_bytes())
    for path in tmp_path.glob("*.db"):
        opt = ni.load(path)
        assert_same_history(opt, ni.load(original))
        assert opt.fit(lambda x: ni.Outcome(x["chord"], [0, 0])).n_evals_ == 30
    assert ni.report(ni.load(original))
    assert original.read_bytes() == fixture.read_bytes()  # only reading does not migrate it
