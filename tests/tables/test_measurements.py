"""Measurements as instruments write them, and how a curve is laid beside them."""

import numpy as np
import pandas as pd
import pytest

import nioptim as ni
from nioptim.cli._main import main
from nioptim.tables._measurements import read_measurements
from nioptim.tables._sheets import Dialect


@pytest.fixture
def column(tmp_path):
    def read(text, name, *others):
        (path := tmp_path / "m.csv").write_text(text)
        return read_measurements(path, [name, *others], Dialect(), name)[name].tolist()

    return read


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("mode,v\nidle,1\ncruise,2\nmax,3", "v", [1, 2, 3]),
        ("mode,v\nidle,1\ncruise,2\nmean,1.7", "v", [1, 2, 1.7]),
        ("mode,v\nidle,1\ncruise,2\nmean,1.5\nmax,2", "v", [1, 2]),
        ("part,v\nA,1\nB,2\nC,4\nD,8\nTotal,15\nMean,3.75\nSD,3.1", "v", [1, 2, 4, 8]),
        ("batch,t,v\n1,0,5\n2,1,6\nR1,2,7", "v", [5, 6, 7]),
        ("id,v\n1,5\n2,6\nspare,7", "v", [5, 6, 7]),
        ("f,Z',Z''\n1,2,3", "Z'", [2]),
        ("f,Z' (Ohm),Z'' (Ohm)\n1,2,3", "Z''", [3]),
        ("t,V+,V-\n1,2,3", "V-", [3]),
        ("t,T\n1,2", "T", [2]),
        ("".join(f"setting {n},{n}\n" for n in range(449)) + "t,v\n0,1\n1,2", "v", [1, 2]),
        ("t,v\n0,1\n1,2\n\nSample rate,1000\nOperator,lab", "v", [1, 2]),
        ("t v\n0 1\n1 2\nEnd", "v", [1, 2]),
        ("X,v,Start,Increment,\nSequence,Volt,-4e-06,2e-06\n0,1,\n1,2,", "v", [1, 2]),
        ("t,v\n0,1\n1,2\nt,v\n2,3", "v", [1, 2, 3]),
    ],
)
def test_what_is_read(column, text, name, values):
    assert column(text, name) == values


@pytest.mark.parametrize(
    ("text", "names", "reason"),
    [
        ("f,-Im(Z)\n1,2", ["Im(Z)"], "no header"),
        ("f,Z''\n1,2", ["Z'"], "no header"),
        ("t,v\n0,1\n,2", ["v", "t"], "line 3: 'v' has a value, but 't' has none"),
        ("t,v\n0,1\n1,2\n\nf,gain,phase\n1,2,3", ["v"], "line 5: .*another table"),
        ("t,v\n0,1\n1,2\n\nt,v\n0.5,3", ["v"], "line 5: another table"),
    ],
)
def test_what_is_refused(column, text, names, reason):
    with pytest.raises(ValueError, match=reason):
        column(text, *names)


def test_a_load_case_may_be_called_like_a_summary():
    table = b"case,a,value\nidle,1,5\ncruise,2,4\nall,4,1\n"
    assert ni.RandomSearch({"a": (0, 9)}).add_table(table).best_value_ == 1


def misfit(match, **outputs):
    opt = ni.RandomSearch([(0, 1)], direction={"v": match})
    opt.add([0], outputs)
    return opt.notes_.get(0) or opt.best_value_


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_curve_must_cover_the_data_wherever_they_begin(start):
    at = start + np.linspace(0, 100, 11)
    assert "it covers" in misfit(ni.Match(at, at=at, axis="t"), v=at[:2], t=at[:2])
    held = ni.Match(np.minimum(at, at[1]), at=at, axis="t", beyond="hold")
    assert misfit(held, v=at[:2], t=at[:2]) == 0
    assert "it covers" in misfit(held, v=at[1:], t=at[1:])


def test_a_first_step_may_be_just_after_zero():
    assert misfit(ni.Match([1, 1], at=[0, 1e-3], axis="t"), v=[1, 1], t=[1e-11, 1e-3]) == 0
    sweep = ni.Match(1, at=np.logspace(0, 9, 10), axis="t")
    assert "it covers" in misfit(sweep, v=[1, 1], t=[1e3, 1e9])


@pytest.mark.parametrize("order", [1, -1])
def test_a_jump_matches_itself(order):
    t, v = [0, 1, 1, 2], [3.9, 3.9, 4, 4]
    assert misfit(ni.Match(v, at=t, axis="t"), v=v[::order], t=t[::order]) == 0


def test_series_are_not_matched_against_their_labels():
    data = pd.Series([1.0, 2.0, 3.0], index=[*"abc"])
    assert misfit(ni.Match(data), v=data) == misfit(ni.Match(data), v=[1, 2, 3]) == 0
    assert misfit(ni.Match(data.clip(upper=2), beyond="hold"), v=data[:2]) == 0
    with pytest.raises(ValueError, match="different indexes"):
        misfit(ni.Match(data), v=data[::-1])
    with pytest.raises(ValueError, match="different indexes"):
        ni.Match(data, sigma=data[::-1])


def test_slips_are_named():
    with pytest.raises(ValueError, match="Only some matches have a sigma"):
        ni.DE([(0, 1)], direction={"v": ni.Match(1, sigma=0.1), "i": ni.Match(2)}).ask()
    for attempt in (lambda: ni.Match([1j, 2]), lambda: misfit(ni.Match([1, 2]), v=[1j, 2])):
        with pytest.raises(TypeError, match="complex"):
            attempt()


def test_infinities_come_back_from_a_json_export(tmp_path):
    path, export = str(tmp_path / "run.db"), str(tmp_path / "all.json")
    opt = ni.RandomSearch([(0, 1)], direction={"y": "minimize"}, storage=path)
    opt.add([0.5], {"y": 1, "gain": [-np.inf, 3], "q": np.inf, "word": "NaN or Infinity"})
    assert main(["export", path, "-o", export]) == 0
    assert len(opt.add_table(export).history_["id"]) == 1
    copy = ni.RandomSearch([(0, 1)], direction={"y": "minimize"}).add_table(export).best_outputs_
    assert (copy["gain"].tolist(), copy["q"], copy["word"]) == (
        [-np.inf, 3],
        np.inf,
        "NaN or Infinity",
    )
