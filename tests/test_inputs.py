"""Points and values in the forms that other libraries hand out, and slips in using a run."""

import dataclasses
import json
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import nioptim as ni
from nioptim.cli._main import main
from nioptim.run.proposals import _memory

SPACE = {"a": (0, 10), "n": ni.Integer(0, 10)}
FRAME = pd.DataFrame({"n": [7, 8], "value": [0.5, 0.25], "a": [1.0, 2.0]})


def test_the_first_fit_goes_on_from_what_was_added_and_the_second_starts_afresh():
    opt = ni.DE(SPACE, max_evals=8)
    opt.add({"a": 1, "n": 7}, -1.0)
    assert (opt.fit(lambda x: 0.0).best_value_, opt.n_evals_) == (-1, 8)
    assert opt.fit(lambda x: 0.0).best_value_ == 0


def test_a_row_of_a_history_whose_variable_is_called_id():
    first, second = (ni.RandomSearch({"id": (5, 9), "od": (10, 20)}, max_evals=1) for _ in "ab")
    second.add(pd.DataFrame(first.fit(lambda x: 0.0).history_).iloc[0], 0.0)
    assert second.best_x_ == first.best_x_


@pytest.mark.parametrize("aims", [["mass"], ["mass", "rear"]])
@pytest.mark.parametrize("exported", [False, True])
def test_an_output_called_front_is_added_with_the_rest(aims, exported, tmp_path):
    goal = {"direction": dict.fromkeys(aims, "minimize"), "max_evals": 1}
    outputs = {"mass": 1.0, "front": 2.0, "rear": 3.0}
    first = ni.RandomSearch(SPACE, **goal, storage=tmp_path / "run.db").fit(lambda x: outputs)
    main(["export", str(first.storage), "-o", str(tmp_path / "run.csv")])
    table = tmp_path / "run.csv" if exported else first.history_
    assert ni.RandomSearch(SPACE, **goal).add_table(table).best_outputs_ == outputs


@pytest.mark.parametrize(
    "row",
    [
        next(FRAME.itertuples()),
        next(FRAME[["n", "a"]].itertuples(index=False)),
        FRAME.iloc[0],
        FRAME.to_records()[0],
        namedtuple("Point", "n a")(7, 1),
    ],
    ids=lambda row: type(row).__name__,
)
def test_a_row_is_matched_by_name(row):
    opt = ni.DE(SPACE)
    opt.add(row, 0.0)
    assert opt.best_x_ == ni.DE(SPACE, x0=row).ask(1)[0].x == {"a": 1, "n": 7}
    assert ni.Problem(lambda x: x["n"] - x["a"], SPACE)(row) == 6


def test_a_dataframe_as_x0_and_as_a_batch():
    assert [t.x for t in ni.DE(SPACE, x0=FRAME).ask(2)] == [{"a": 1, "n": 7}, {"a": 2, "n": 8}]
    assert ni.Problem(lambda x: x["n"] / x["a"], SPACE)(FRAME).tolist() == [7, 4]
    with pytest.raises(ValueError, match="needs the variables"):
        ni.DE(SPACE).add(next(FRAME.rename(columns=str.upper).itertuples()), 0.0)


@pytest.mark.parametrize(
    "x",
    [
        pd.Series([0.05, 0.1]),
        pd.Series({"x1": 0.1, "x0": 0.05}),
        namedtuple("Point", "width height")(0.05, 0.1),
        np.array([0.05, 0.1], np.float32),
        np.array([0.05, 0.1], np.float32).tolist(),
    ],
)
def test_points_of_a_box(x):
    opt = ni.DE([(0, 0.1)] * 2)
    opt.add(x, 0.0)
    assert opt.best_x_[0] == pytest.approx(0.05)
    assert opt.best_x_[1] == 0.1
    with pytest.raises(ValueError, match="outside"):
        opt.add([0, 0.1000001], 0.0)


@pytest.mark.parametrize("missing", [np.ma.masked, pd.NA, np.ma.array([0.0], mask=True)], ids=repr)
def test_a_missing_value_is_a_failure(missing):
    opt = ni.DE(SPACE)
    opt.tell(opt.ask(3), [missing, ni.Outcome(0.0, [missing]), ni.Outcome(1.0, [0])])
    assert (opt.best_value_, opt.history_["status"].tolist()) == (1, ["failed", "failed", "ok"])


@pytest.mark.parametrize("wrap", [lambda v: v, ni.Outcome, lambda v: ni.Outcome([0.0, 1.0], v)])
def test_a_masked_batch(wrap):
    opt = ni.DE(SPACE)
    opt.tell(opt.ask(2), wrap(np.ma.array([-1.0, -1.0], mask=[True, False])))
    assert opt.history_["status"].tolist() == ["failed", "ok"]


class Tensor:
    shape = ()

    def __float__(self):
        return 1.5

    def __array__(self, *args, **kwargs):
        raise RuntimeError("It requires grad.")


@pytest.mark.parametrize(
    "value", [(1.5,), Decimal("1.5"), Fraction(3, 2), np.array(1.5), np.longdouble(1.5), Tensor()]
)
def test_anything_with_a_float_is_a_number(value):
    assert ni.DE(SPACE, max_evals=2).fit(lambda x: value).best_value_ == 1.5


def test_a_trial_of_another_run_is_refused():
    ours, twin, other = (ni.DE([(0, 1)], random_state=seed) for seed in (0, 0, 1))
    (mine,), (same,), (foreign,) = (opt.ask(1) for opt in (ours, twin, other))
    with pytest.raises(ValueError, match="another run"):
        ours.tell(foreign, 0.0)
    assert ours.pending == [mine]
    same.x[:] = 9
    ours.tell(same, 0.0)
    with pytest.raises(ValueError, match="another run"):
        ours.retract([foreign])
    assert json.loads(json.dumps(dataclasses.asdict(ni.DE(SPACE).ask(1)[0])))["id"] == 0


def test_a_run_that_has_ended_says_so(tmp_path):
    opt = ni.DE(SPACE, max_evals=4, storage=tmp_path / "run.db").fit(len)
    with pytest.warns(UserWarning, match="Nothing was evaluated.*raise max_evals.*another file"):
        opt.fit(len)


def test_asking_far_ahead_takes_linear_work(monkeypatch):
    looks, late = [], _memory._late
    monkeypatch.setattr(_memory, "_late", lambda *args: looks.append(0) or late(*args))
    ni.DE({"a": (0, 1), "c": ["x", "y"]}, population_size=10, max_evals=10**6).ask(2000)
    assert len(looks) < 400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 100_000 + "]" * 100_000, "nested more than 50 deep"),
        ("a." * 100_000 + "a = 1", "nested more than 50 deep"),
        ("#" * 10_000_001, "at most 10,000,000 bytes"),
        ("[optimizer]\npopulation_size = 2000000000", "between 1 and 1,000,000"),
    ],
    ids=["brackets", "dots", "bytes", "population"],
)
def test_a_study_beyond_the_limits_of_size(text, message, tmp_path, capsys):
    (study := tmp_path / "s.toml").write_text(text + "\n[variables]\na = { low = 0, high = 1 }")
    assert main(["ask", str(study)]) == 2
    assert message in capsys.readouterr().err


def test_a_table_or_an_ask_beyond_the_limits_of_size(tmp_path):
    (table := tmp_path / "t.csv").write_text("a,n,value\n" + "1,1,1\n" * 2_000_000)
    for source in (table, {"a": range(2_000_000)}):
        with pytest.raises(ValueError, match="at most 1,000,000 rows"):
            ni.DE(SPACE).add_table(source)
    with pytest.raises(ValueError, match="at most 1,000,000 trials"):
        ni.DE(SPACE, max_evals=10**10).ask(10**9)


def test_sizes_that_would_exhaust_memory_are_refused_at_once():
    with pytest.raises(ValueError, match="at most 100,000 trials"):
        ni.RandomSearch([(0, 1)] * 1000).ask(10**6)
    with pytest.raises(ValueError, match="1,000,000 choices"):
        ni.RandomSearch({"n": range(10**9)}).ask()
    with pytest.raises(ValueError, match="at most 1,000,000 rows"):
        ni.RandomSearch([(0, 1)]).add_table(b"x0,value\n" + b"1,2\n" * 1_000_001)
