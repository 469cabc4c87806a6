import json
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni
from nioptim.storage._codec import dump_state, load_state
from nioptim.storage._run_file import FORMAT_VERSION, RunFile

BOX = [(-5, 5)] * 2
FORMATS = Path(__file__).parent / "formats"


def sphere(x):
    return float((x - 1) @ (x - 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a run?#é.db"


@pytest.fixture
def alo(path):
    return lambda **params: ni.ALO(
        **{"space": BOX, "max_evals": 40, "random_state": 0, "storage": path, **params}
    )


def execute(path, statement, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def test_open_trials_come_back_and_run_first(alo, path, assert_same_history):
    first, second, third = alo().ask(3)
    alo().tell(second, sphere(second.x))
    resumed, calls = ni.load(path), []
    assert resumed.pending == [first, third]
    resumed.fit(lambda x: calls.append(x) or sphere(x))
    np.testing.assert_array_equal(calls[:2], [first.x, third.x])
    assert_same_history(resumed, alo(storage=None).fit(sphere))


def test_resuming_does_not_replay(alo, monkeypatch):
    alo().fit(sphere)
    monkeypatch.setattr(ni.ALO, "_update", pytest.fail)
    with pytest.warns(UserWarning, match="Nothing was evaluated"):
        assert alo().fit(sphere).n_evals_ == 40


def test_a_larger_budget_extends_the_run(alo, path):
    before = alo().fit(sphere).history_["value"]
    np.testing.assert_array_equal(alo(max_evals=70).fit(sphere).history_["value"][:40], before)
    assert (ni.load(path).n_evals_, ni.load(path).max_evals, ni.ALO(storage=path).done) == (
        70,
        70,
        True,
    )


def test_load_brings_back_the_settings(path):
    space = {"n": ni.Integer(1, 9), "c": [(1, 2), None], "r": ni.Real(0, 1)}
    ni.AFT(space, alpha0=1.5, direction="maximize", patience=99, storage=path).ask()
    opt = ni.load(path, n_jobs=2)
    assert (type(opt), opt.alpha0, opt.direction, opt.patience, opt.n_jobs) == (
        ni.AFT,
        1.5,
        "maximize",
        99,
        2,
    )
    assert {trial.x["c"] for trial in opt.pending} == {(1, 2), None}
    assert pickle.loads(pickle.dumps(opt)).pending == opt.pending


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"space": [(-5, 5), (-5, 6)]}, "x1.high was 5.0, and is now 6.0"),
        ({"space": [(-5, 5)]}, r"variables were \['x0', 'x1'\]"),
        ({"direction": "maximize"}, "direction was 'minimize'"),
        ({"unbiased": True}, "unbiased was False"),
        ({"population_size": 7}, "population_size was 4"),
    ],
)
def test_a_different_run_is_refused(alo, path, params, message):
    alo().ask()
    before = path.read_bytes()
    with pytest.raises(ni.StorageError, match=message):
        alo(**params).ask()
    with pytest.raises(ni.StorageError, match="algorithm was 'ALO', and is now 'AFT'"):
        ni.AFT(BOX, storage=path).ask()
    assert path.read_bytes() == before


DAMAGE = {
    "not a nioptim run": lambda path: path.write_text("id,value\n" * 99),
    "is not a nioptim": lambda path: execute(path, "PRAGMA application_id = 7"),
    "newer nioptim": lambda path: execute(path, f"PRAGMA user_version = {FORMAT_VERSION + 1}"),
    "damaged": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "trial is missing": lambda path: execute(path, "DELETE FROM trials WHERE id = 3"),
    "trial is unreadable": lambda path: execute(path, "UPDATE trials SET x = 'text' WHERE id = 3"),
    "settings are unreadable": lambda path: execute(path, "UPDATE run SET identity = '{}'"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_is_named_and_left_alone(alo, path, message):
    alo().fit(sphere)
    DAMAGE[message](path)
    before = path.read_bytes()
    for attempt in (alo().ask, lambda: ni.load(path)):
        with pytest.raises(ni.StorageError, match=message):
            attempt()
    assert path.read_bytes() == before


def test_mistakes_create_no_file(alo, path):
    with pytest.raises(FileNotFoundError):
        ni.load(path)
    with pytest.raises(ValueError, match="x0"):
        alo(x0=[9, 9]).ask()
    with pytest.raises(ni.StorageError, match="folder does not exist"):
        alo(storage=path / "run.db").ask()
    assert not path.exists()


def test_a_deleted_file_is_noticed(alo, path):
    opt = alo()
    trials = opt.ask()
    path.unlink()
    with pytest.raises(ni.StorageError, match="Cannot use"):
        opt.tell(trials[0], 1.0)


def test_a_commit_waits_for_the_disk(alo, monkeypatch):
    monkeypatch.setattr(RunFile, "_connect", RunFile._connect.__wrapped__)
    opt = alo()
    opt.ask()
    assert opt._run.file._connection.execute("PRAGMA synchronous").fetchall() == [(2,)]  # FULL


def test_a_long_note_is_cut(alo):
    opt = alo()
    opt.tell(opt.ask(1), [ni.Outcome(0.5, note="start" + "x" * 10**6 + "end")])
    note = alo().notes_[0]
    assert (note[:5], note[-3:], len(note) < 11_000) == ("start", "end", True)


def test_a_full_disk_loses_nothing(alo):
    opt = alo()
    first, second = opt.ask(2)
    opt.tell(first, 1.0)
    connection, long = opt._run.file._connection, ni.Outcome(0.5, note="\U0001f4be" * 10_000)
    connection.execute("PRAGMA max_page_count = 1")
    with pytest.raises(ni.StorageError, match="disk is full"):
        opt.tell(second, long)
    assert (opt.best_value_, opt.pending) == (1, [second])
    connection.execute("PRAGMA max_page_count = 9999")
    opt.tell(second, long)
    assert alo().best_value_ == 0.5


@pytest.mark.parametrize(
    ("cls", "cause"),
    [
        (ni.ALO, "version"),
        (ni.AFT, "damage"),
        (ni.DE, "version"),
        (ni.CMAES, "damage"),
        (ni.Auto, "version"),
    ],
)
def test_an_unusable_state_goes_on_from_the_trials(path, cls, cause, monkeypatch):
    budget = 48 if cls is ni.Auto else 200
    # CMA-ES starts again with its first spread, which at the default hides where its mean is.
    options = {"sigma": 0.03} if cls is ni.CMAES else {}
    opt = cls(BOX, max_evals=budget, random_state=0, storage=path, **options).fit(
        sphere, callback=lambda o: o.n_evals_ >= budget / 2
    )
    before = opt.history_["value"]
    if cause == "version":
        monkeypatch.setattr(cls, "_state_version", 99)
    else:
        execute(path, "UPDATE state SET data = ?", pickle.dumps(pytest.fail))
    with pytest.warns(UserWarning, match="goes on from its recorded trials"):
        after = ni.load(path).fit(sphere).history_["value"]
    assert len(after) == budget
    np.testing.assert_array_equal(after[: len(before)], before)
    assert after[len(before) :][:20].min() < np.median(before[:10]) / 10


def test_cheap_constraints_must_be_passed_again(alo, path):
    alo(constraints=lambda x: x[0]).fit(sphere)
    with pytest.raises(ValueError, match="constraints="):
        ni.load(path, max_evals=60).ask()
    assert (
        ni.load(path, max_evals=60, constraints=lambda x: x[0]).fit(sphere).history_["x0"].max()
        <= 0
    )


def test_an_unknown_algorithm_can_still_be_read(path):
    class Mine(ni.ALO):
        pass

    value = Mine(BOX, max_evals=20, storage=path).fit(sphere).best_value_
    assert ni.load(path).best_value_ == value
    with pytest.raises(ValueError, match="belongs to Mine"):
        ni.load(path, max_evals=30).ask()


def test_state_is_restored_bit_for_bit():
    state = ni.State(
        a=np.asfortranarray(np.eye(3)[:2]), z=np.complex128(1j), n=2**100, rest=[None, "é", np.inf]
    )
    copy = load_state(dump_state(state))
    assert (copy.a.flags.f_contiguous, type(copy.z), copy.n, copy.rest) == (
        True,
        np.complex128,
        2**100,
        state.rest,
    )
    np.testing.assert_array_equal(copy.a, state.a)
    with pytest.raises(TypeError, match="not ndarray"):
        dump_state(ni.State(a=np.array([print])))


@pytest.mark.filterwarnings("ignore:This release cannot use the algorithm's state")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.filterwarnings("ignore:Trial 2 failed, since it diverged")
def test_every_released_format_opens_whole(version, path):
    shutil.copy(FORMATS / f"v{version}.db", path)
    expected = json.loads((FORMATS / f"v{version}.json").read_text(encoding="utf-8"))
    opt = ni.load(path)
    found = {
        "history": {name: column.tolist() for name, column in opt.history_.items()},
        "notes": {key: note.partition(" (see ")[0] for key, note in opt.notes_.items()},
        "pending": {trial.id: trial.x for trial in opt.pending},
    }
    if version > 1:
        found |= {"best": opt.best_outputs_, "revisions": opt.revisions_}
    assert json.dumps(found, default=list) == json.dumps(expected)
    assert path.read_bytes() == (FORMATS / f"v{version}.db").read_bytes()
    more = {"stress": 0, "v": [0, 1, 2], "t": [0, 1, 2]}
    margins = [0] * opt._run.ranking.n_constraints
    opt.revise(same_model=version >= 5)  # from then on, a run knows its objective
    opt.fit(
        lambda x: ni.Outcome({"cost": x["chord"], **more} if version > 1 else x["chord"], margins)
    )
    assert (ni.load(path).n_evals_, execute(path, "PRAGMA user_version")) == (
        30,
        [(FORMAT_VERSION,)],
    )


HOLDER = """
import sys
from nioptim.run._opening import visit_run
run = visit_run(sys.argv[1])
print(*run.ask(1), flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
def test_a_live_process_keeps_its_trials_and_a_dead_one_does_not(alo, path):
    opt = alo()
    opt.tell(opt.ask(1), [2.0])
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        held = int(holder.stdout.readline())
        assert (opt.fit(sphere).n_evals_, opt.pending, opt.done) == (39, [], False)
        holder.kill()
    assert [trial.id for trial in opt.pending] == [held]
    assert opt.fit(sphere).done


def test_load_does_not_change_autos_generations(path, assert_same_history):
    problem = ni.problems.get("ackley", 2, shift=0)
    make = partial(ni.Auto, problem.space, max_evals=2400, random_state=0)
    make(storage=path).ask()
    resumed, whole = (
        opt.fit(problem, vectorized=True, callback=lambda o: o.n_evals_ >= 300)
        for opt in (ni.load(path), make())
    )
    assert len(set(np.bincount(whole.history_["generation"]))) > 1
    assert_same_history(resumed, whole)


def test_failures_with_constraints_can_be_resumed(path):
    opt = ni.Auto(BOX, max_evals=40, storage=path)
    for _ in range(3):
        opt.tell(opt.ask(4), [ni.Outcome(np.nan, [1.0, 2.0])] * 4)
    assert ni.load(path).fit(sphere).n_evals_ == 40


def test_a_path_from_home(alo, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    trials = alo(storage="~/run.db").ask()
    assert alo(storage="~/run.db").pending == trials


def test_constraints_added_later_are_not_forgotten(alo, path):
    alo().fit(sphere)
    alo(max_evals=50, constraints=lambda x: x[0]).fit(sphere)
    with pytest.raises(ValueError, match="constraints="):
        ni.load(path, max_evals=60).ask()


def test_choices_with_one_label(alo, path):
    alo(space={"f": [("g", lambda: 1), ("g", lambda: 2)]}).fit(lambda x: x["f"][1]())
    assert len(set(ni.load(path).history_["f"])) == 2
