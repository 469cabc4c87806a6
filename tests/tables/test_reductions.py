"""Many rows of a program's table, or many matches of a pattern, as one output."""

from contextlib import nullcontext

import numpy as np
import pytest

from nioptim.programs import _logs
from nioptim.programs._output import read
from nioptim.tables._numbers import Unsettled

STEPS = """
 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

         7  1.000000E-01 -2.000000E-01  0.000000E+00

 stresses (elem, integ.pnt.,sxx,syy) for set WEB and time  0.1000000E+01

         1   1  5.000000E+01  1.234567-100
         1   2 -1.030000E+02  0.000000E+00

 stresses (elem, integ.pnt.,sxx,syy) for set RIB and time  0.1000000E+01

         2   1  9.000000E+02  0.000000E+00

 displacements (vx,vy,vz) for set TIP and time  0.2000000E+01

         7  3.000000E-01 -4.000000E-01  0.000000E+00

 stresses (elem, integ.pnt.,sxx,syy) for set WEB and time  0.2000000E+01

         1   1  7.000000E+00  0.000000E+00
         1   2 -3.800000E+00  0.000000E+00
"""
PAGE = "\f\nIndex   time   v\n----------------\n"
PAGED = f"Circuit: v in\n{PAGE}0\t0.0\t1\t\n1\t0.1\t2\t\n{PAGE}2\t0.2\t3\t\n\nTotal time = 0.01\n"
RESTARTED = "it cd\n1 9\n2 8\n3 7\nit cd\n2 1\n3 2\n"
LOADS = "Load case 1\nu = 1\nWarning: slow\nu = 2\n\nLoad case 2\nu = 3\n"
CASES = "Load case 1\n1 5\n2 6\nLoad case 2\n3 7\n4 8\n"


@pytest.fixture
def output(tmp_path):
    def read_text(text, part="value", **spec):
        (path := tmp_path / "out").write_text(text)
        return np.asarray(getattr(read(path, {"reduce": "none"} | spec), part)).tolist()

    return read_text


@pytest.mark.parametrize(
    ("text", "spec"),
    [
        ("# t cd\n1 3\n2 -4\n3 1\nEnd\n", {"column": "cd"}),
        ("# t cd\n1 3\n2 -4\n3 1\nEnd\n", {"column": 2}),
        ("cd = 3\ncl = nan\ncd = -4\ncd = 1\n", {"pattern": r"cd = (\S+)"}),
        ('{"cd": [3, -4, 1]}', {"key": "cd"}),
    ],
)
def test_each_reduction_of_each_source(output, text, spec):
    expected = {"none": [3, -4, 1], "last": 1, "first": 3, "min": -4, "max": 3, "absmax": 4}
    expected |= {"mean": 0, "sum": 0, "std": (26 / 3) ** 0.5, "rms": (26 / 3) ** 0.5}
    for reduce, value in expected.items():
        assert output(text, **spec, reduce=reduce) == pytest.approx(value)
    assert output(text, **spec, reduce="mean", last=2) == -1.5
    with pytest.raises(ValueError, match=r"has 3 \w+, fewer than last = 4"):
        output(text, **spec, last=4)


@pytest.mark.parametrize("column", ["cd", 2])
@pytest.mark.parametrize(
    "row", ["2 NaN", "2 ****", "NaN NaN", "**** ****", "2 -inf", "2 diverged", "2", "oops NaN"]
)
def test_a_bad_row_is_never_dropped(output, row, column):
    for rows in ([row, "3 0.5", "4 0.5"], ["1 0.5", row, "3 0.5"], ["0 0.5", "1 0.5", row]):
        text = "Run A\nit cd\n" + "\n".join(rows)
        # With no heading, a line of words above the rows or below them is none of them.
        is_outside = column == 2 and row == "oops NaN" and row != rows[1]
        for after in [] if is_outside else [{}, {"after": "Run A"}]:
            with pytest.raises(
                ValueError, match=r"finite|cells|may be a row|another table|several"
            ):
                output(text, column=column, reduce="max", **after)
    if row != "oops NaN":  # which may be a title
        assert output(f"it cd\n1 9\n{row}\n3 1\n4 2\n5 3", column=column, last=2) == [2, 3]


@pytest.mark.parametrize(
    ("text", "spec", "curve"),
    [
        (PAGED, {"column": "v"}, [1, 2, 3]),
        (PAGED, {"column": 3}, [1, 2, 3]),
        (PAGED, {"column": "v", "after": "^Circuit"}, [1, 2, 3]),
        (PAGED, {"column": 3, "after": "^Circuit"}, [1, 2, 3]),
        (PAGED, {"column": "time", "table": "v"}, [0, 0.1, 0.2]),
        (RESTARTED, {"column": "cd", "last": 2}, [1, 2]),
        (RESTARTED, {"column": "cd", "after": "it cd"}, [1, 2]),
        ("it cd\n1 5\nWarning: slow\n50 6\n\n51 7", {"column": "cd"}, [5, 6, 7]),
        ("it cd\n1 5\nWarning: slow\n50 6\n\n51 7", {"column": 2}, [5, 6, 7]),
        ("Writing cd to a file\n4 threads\nit cd cl\n1 5 0\n2 6 0", {"column": "cd"}, [5, 6]),
        ("4 threads\nit cd cl\n5 5 0\n6 6 0", {"column": 2}, [5, 6]),
        ("| x | cd |\n|--|--|\n| 2 | 5 |\n|--|--|\n| 1 | 6 |", {"column": "cd"}, [5, 6]),
        ("t;cd\n1;1,250\n2;0,5", {"column": "cd"}, [1.25, 0.5]),
        ("1 1\n2 0,5", {"column": 2}, [1, 0.5]),
        ("part cd\nwing 5\ntail 6", {"column": "cd"}, [5, 6]),
        ("part cd\nwing 1.5\ntail 2.0\nTotal 3.5", {"column": "cd"}, [1.5, 2]),
        (LOADS, {"pattern": r"u = (\S+)", "after": "Load case 1"}, [1, 2]),
        (LOADS, {"pattern": r"u = (\S+)", "after": "Load case 2"}, [3]),
        ("Run idle\nu = 1\nRun climb\nu = 2", {"pattern": r"u = (\S+)", "after": "idle"}, [1]),
        ("id,part,m\n1,spar,3\n2,rib,1\n,Total,4", {"column": "m"}, [3, 1]),
        ("case,s,note\ngust,300,Yield exceeded.\ntaxi,1,\nx,5,ok", {"column": "s"}, [300, 1, 5]),
        ("Wing\nn  s\n1  9\n2  8\n\nTail\nn  s\n3  50", {"column": "s", "after": "Wing"}, [9, 8]),
        ("case 1: a\nu = 1\ncase 12: b c\nu = 3", {"pattern": "u = (.*)", "after": "case 1"}, [1]),
        ("id,m\n1,3.0\n2,1.0\n,4.0", {"column": "m"}, [3, 1]),
        ("m\n3.0\n1.0\n-----\n4.0", {"column": "m"}, [3, 1]),
        ("m\n-----\n3.0\n1.0\n4.0", {"column": "m"}, [3, 1, 4]),
        ("t U\n1 (1 2 3)\n2 (4 5 6)", {"column": "U_y"}, [2, 5]),
        (CASES, {"column": 2, "after": "case 1"}, [5, 6]),
        (CASES, {"column": 2, "after": "case"}, [7, 8]),
        ("A:\n1 5\n2 6\n\nB:\n1 7", {"column": 2, "after": "A:"}, [5, 6]),
        (STEPS, {"column": 3, "after": "stresses"}, [7, -3.8]),
        (STEPS, {"column": 3, "after": r"WEB.*0\.1"}, [50, -103]),
        (STEPS, {"column": "sxx", "after": r"WEB.*0\.1"}, [50, -103]),
        (STEPS, {"column": "syy", "after": r"WEB.*0\.1"}, [1.234567e-100, 0]),
        (STEPS, {"column": "vy", "after": r"TIP.*0\.1"}, [-0.2]),
        ("f = 1\nfinal\nf = 2\nf = 3", {"pattern": r"f = (\S+)", "after": "final"}, [2, 3]),
        ("f = nan\nf = 2\nf = 3", {"pattern": r"f = (\d+)", "last": 2}, [2, 3]),
    ],
)
def test_which_rows_are_read(output, text, spec, curve):
    assert output(text, **spec) == curve


@pytest.mark.parametrize(
    ("text", "spec", "reason"),
    [
        (RESTARTED, {"column": "cd"}, "another table.*`after`"),
        (RESTARTED, {"column": 2, "last": 3}, "another table.*`after`"),
        (STEPS, {"column": "sxx"}, "another table.*`after`"),
        (STEPS, {"column": "sxx", "after": r"TIP.*0\.1"}, "no rows lie"),
        (STEPS, {"column": 3, "after": "strains"}, "nothing matches after"),
        ("rank time\n0 12\n\nit cd\n1 5", {"column": 2}, "several tables"),
        ("it cd\n1 5\n2 6\nit cd\n", {"column": "cd"}, "no rows"),
        ("1 5 0\n2\nrestarted\n3 6 0", {"column": 2}, "1 cells for 3"),
        ("1 5 0\n2 6 0\nWarning: slow\n3 7", {"column": 2}, "2 cells for 3"),
        ("A:\n1 5\n2 6\n\nWarning: x\n3 NaN", {"column": 2, "after": "A:"}, "not a finite"),
        ("part cd\nwing failed\ntail 6", {"column": "cd"}, "the header may be"),
        ("A:\npart cd\nwing 5\nfin failed\ntail 6", {"column": "cd", "after": "A:"}, "may be a"),
        ("wing 5\ntail 6", {"column": 2}, "give its heading"),
        (PAGED, {"column": "t", "table": "v"}, "the table has no column 't'"),
        ("f = 1\nf = nan\nf = 3", {"pattern": r"f = (\d+)"}, "nan is not a finite"),
        ("f = ***\nf = 3", {"pattern": r"f = (\d+)"}, "nan is not a finite"),
        ("f = 1e-5\nf = 3", {"pattern": r"f = (\d+)"}, "without its exponent"),
        ('{"f": [1, null]}', {"key": "f"}, "nan is not a finite.*f.1"),
        ('{"f": [[1]]}', {"key": "f"}, "'f.0' is a list"),
        ("Idle\nu = 1\nClimb\nu = 2", {"pattern": r"u = (\S+)", "after": "Idle"}, "may end"),
        (
            "Time = 1\nu = 1\nTime = 2\nu = 2",
            {"pattern": r"u = (.*)", "after": "e = 1"},
            "one step",
        ),
        ("Part     Mass\nMain spar  30\nSkin     12", {"column": "Mass"}, "may be a row"),
        ("case,s,u\ngust,,\ntaxi,100,1", {"column": "s"}, "may be a row"),
        ("case  s\ngust  100\nElapsed: 932.2", {"column": "s"}, "may be a row"),
        ("time,cd\n0,1\n1,1\n2,9\n3,9\n2,2\n3,2", {"column": "cd"}, "goes back to 2"),
        (
            "== Cruise ==\nfailed\n== Climb ==\nu = 2",
            {"pattern": "u = (.*)", "after": "Cr"},
            "nothing",
        ),
        (
            "Idle (a)\nu = 1\n\nClimb, hot\nu = 2",
            {"pattern": "u = (.*)", "after": "Idle"},
            "may end",
        ),
        ('{"f": 2}\n{"f": 1}', {"key": "f"}, "only its last line"),
        ("case  s\ngust  100\n\nhard landing  300", {"column": "s"}, "may be a row"),
        ("f = 1\nf = None", {"pattern": r"f = (\d+)"}, "nan is not a finite"),
        ('{"f": []}', {"key": "f"}, "empty"),
    ],
)
def test_doubt_is_said(output, text, spec, reason):
    with pytest.raises(ValueError, match=reason):
        output(text, **spec)


@pytest.mark.parametrize("spec", [{"column": "cd"}, {"column": 2}, {"pattern": r"^\d+ (\S+)"}])
def test_rows_may_span_blocks(output, monkeypatch, spec):
    monkeypatch.setattr(_logs, "_BLOCK", 64)
    monkeypatch.setattr(_logs, "_OVERLAP", 30)
    rows = "".join("it cd\n" * (n % 15 == 0) + f"{n} {n / 8}\n" for n in range(40))
    for pad in range(0, 12, 2):
        text = f"Stage one\nof 2\n{rows}{'.' * pad}"
        for after in ({}, {"after": r"one\nof"}):
            assert output(text, **spec, **after) == [n / 8 for n in range(40)]


def test_the_extent_is_described(output):
    assert output(PAGED, "extent", column="v", reduce="last") == "last of 3 rows"
    assert output(PAGED, "extent", column=3, reduce="mean", last=2) == (
        "mean of the last 2 of 3 rows"
    )
    assert output(RESTARTED, "extent", column="cd", reduce="last") == "last of 2 rows"
    assert output("f = 1", "extent", pattern="f = (.*)", reduce="last") == ""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("elem sxx\n1 412", 412),
        ("Time sxx\n1 412\n2 12", 12),
        ("cpu Iter sxx\n3 1 412\n3 2 12", 12),
        ("at sxx\n12:30:01 412\n12:30:02 12", 12),
        ("elem sxx\n1 412\n2 250\n3 12", None),
        ("elem t sxx\n1 2 412\n2 3 12", None),
        ("T sxx\n300 412\n400 12", None),
        ("time elem sxx\n1 1 412\n1 2 12", None),
    ],
)
def test_the_last_row_is_the_default_only_if_it_is_the_latest(tmp_path, text, value):
    (path := tmp_path / "out").write_text(text)
    if value is None:
        with pytest.raises(Unsettled, match='reduce = "last" or "max"'):
            read(path, {"column": "sxx"})
    else:
        assert read(path, {"column": "sxx"}).value == value


def test_uneven_steps_are_weighted_or_refused(output):
    times = [0, 1e-6, *np.linspace(0.01, 0.1, 10), 0.1 + 1e-6, 0.5, 1]  # a duty of a tenth
    text = "Index time v\n" + "".join(f"{n} {t} {int(0 < t <= 0.1)}\n" for n, t in enumerate(times))
    for reduce, value in {"mean": 0.1, "integral": 0.1, "rms": 0.1**0.5, "std": 0.3}.items():
        assert output(text, column="v", axis="time", reduce=reduce) == pytest.approx(value)
    assert output(text, column=3, axis=2, reduce="integral", last=3) == 0
    with pytest.raises(Unsettled, match='axis = "time"'):
        output(text, column="v", reduce="mean")
    assert output(text, column="v", reduce="max") == 1


def test_only_an_integral_may_follow_an_axis_that_turns(output):
    loop = "x f\n0 0\n0 2\n3 2\n3 0\n0 0"
    assert output(loop, column="f", axis="x", reduce="integral") == 6
    with pytest.raises(ValueError, match="must rise or fall"):
        output(loop, column="f", axis="x", reduce="mean")


@pytest.mark.parametrize(
    ("texts", "spec", "curve"),
    [
        (["t T\n1 900\n2 800\n3 0", "t T\n3 400\n4 300"], {"column": "T"}, [900, 800, 400, 300]),
        (["t T\n1 900\n2 800", "t T\n3 400"], {"column": 2, "last": 2}, [800, 400]),
        (["0 9\n1 8", "0 4\n1 3"], {"column": 2}, [4, 3]),  # the same line, sampled later
        (["0 9\n1 8", "2 4\n3 3"], {"column": 2}, None),
        (["t T\n1 900\n2 800", "t T\n1 400\n2 300"], {"column": "T"}, None),
        (["T = 900", "T = 400"], {"pattern": "T = (.*)"}, None),
        (["T = 900", "T = 400"], {"pattern": "T = (.*)", "last": 1}, [400]),
    ],
)
def test_the_files_of_a_restart_are_joined_or_refused(tmp_path, texts, spec, curve):
    for name, text in zip("ab", texts):
        (tmp_path / name).write_text(text)
    with nullcontext() if curve else pytest.raises(Unsettled, match="several files"):
        found = read(tmp_path / "b", spec | {"reduce": "none"}, [tmp_path / "a"])
        assert found.value.tolist() == curve
