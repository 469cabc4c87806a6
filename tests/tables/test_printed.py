"""Tables and numbers as programs print them."""

import math
import random
import runpy
import time
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nioptim.programs import _logs
from nioptim.programs._output import read, read_plain
from nioptim.tables._columns import Layout
from nioptim.tables._results import read_results
from nioptim.tables._rows import plain_lines
from nioptim.tables._sheets import Dialect
from nioptim.tables.printed._column import PrintedTable

NAN = pytest.approx(math.nan, nan_ok=True)
CPU_USE = "99.5% CPU use with 4 MPI tasks x 1 OpenMP threads"
FORCES = (
    "# CofR : (0 0 0)\n#\n# Time   \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
    "1   \t(0.3 -2 0)\t(4 5 6)\n2   \t(0.27 -1.8 0)\t(7 8 9)\n"
)
NESTED = (
    "# Time\tforces(pressure viscous)\tmoments(pressure viscous)\n"
    "1\t((1 2 3) (4 5 6)) ((7 8 9) (10 11 12))\n"
)
EXTREMES = "# Time\tfield\tmin\tlocation(min)\tmax\n2\tp\t-1.5\t(0.1 0.2 0.3)\t2.5\n"
BEAM = """
 displacements (vx,vy,vz) for set NALL and time  0.1000000E+01

         1  0.000000E+00  0.000000E+00  0.000000E+00
         2  2.380952E-04 -6.000000E-03  0.000000E+00

 forces (fx,fy,fz) for set TIP and time  0.1000000E+01

         3  1.000000E+00  2.000000E+00  3.000000E+00

 stresses (elem, integ.pnt.,sxx,syy) for set EALL and time  0.1000000E+01

         1   1  5.000000E+07  1.000000E-08

 total force (fx,fy,fz) for set FIX and time  0.1000000E+01

       -1.000000E+03 -2.000000E-11 -9.000000E-12
"""


def last_cell(text, column):
    table = PrintedTable(plain_lines(text) + "\n", column, last=1)
    return table.cell(table.last_rows[-1], column)


@pytest.fixture
def log(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "out").write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("column", ["cd", 2])
@pytest.mark.parametrize(
    ("first", "delimiter"),
    [
        *((f, " ") for f in ("NaN", "-nan", "-nan(ind)", "1.#QNAN", "Infinity", "-inf", "****")),
        ("\x1b[31m0.5\x1b[0m", " "),
        ("*12", " "),
        *(("", delimiter) for delimiter in ",;\t"),
    ],
)
def test_the_last_row_is_the_last_whatever_it_begins_with(log, first, delimiter, column):
    above = f"res{delimiter}cd\n0.9{delimiter}0.01\n{first}{delimiter}"
    assert read(log(above + "NaN\n"), {"column": column, "reduce": "last"}).value == NAN
    assert read(log(above + "7.5\nEnd\n"), {"column": column, "reduce": "last"}).value == 7.5


@pytest.mark.parametrize(
    ("text", "column", "value"),
    [
        ("it cd\n2 0.02\n\nrank seconds\n0 12.5", "cd", 0.02),
        ("it cd\n2 0.02\n\n# rank seconds\n0 12.5\n1 13.5", "cd", 0.02),
        ("it cd\n2 0.02\nrank host seconds\n0 n1 12.5", "cd", 0.02),
        ("it cd\n2 0.02\n12:30:01 42 s", "cd", 0.02),
        ("it cd t\n2 0.02 5\n12:30:01 42 s", "cd", 0.02),
        ("it cd\n2 0.02\n*** END ***\n*********\nInf norm is small\nTotal 9", "cd", 0.02),
        ("it cd\n2 0.02\n" + "done\n" * 50, "cd", 0.02),
        ("it cd\n1 0.5\nrefining mesh\n2 0.4\n\nWarning: slow\n3 0.25", "cd", 0.25),
        ("it Ux p\n1 0.5 1\nfor Ux, residual=1e-3\n2 0.25 1\nDone with Ux, bye", "Ux", 0.25),
        ("t U_x\n1 0.25\nWriting U", "U_x", 0.25),
        ("# x cd\n\t0.5 0.25", "x", 0.5),
        ("at cd\n12:30:01 0.5\n12:30:02 0.25\nEnd", "cd", 0.25),
        ("3 warnings\n12:30:01 0.5\n12:30:02 0.25\nEnd", 2, 0.25),
        ("part cd\nwing 0.5\ntail 0.25\n\nrank seconds\n0 12.5", "cd", 0.25),
        ("it cd\n1 0.5\n**** ****", "cd", "****"),
        ("it cd state\n1 0.5 ok\n**** 0.25 ok", "cd", 0.25),
        ("| it | cd |\n|---|---|\n| 1 | 0.25 |\n+---+", "cd", 0.25),
        ("# it cd\n1,0.25", "cd", 0.25),
        ("it,\tcd,\tcl\n1,\t0.25,\t2", "cd", 0.25),
        ("it cd\n1 0,25", "cd", 0.25),
        ("1 0,5\n2 0,25", 2, 0.25),
        ("it\tcd\n1\t0,5\n2\t1,250", "cd", 1.25),
        ("it;cd\n1;1.250", "cd", 1.25),
        ("it cd\n1 1,234.50", "cd", 1234.5),
        ("it,cd\n1,234.50", 1, 1),
        ("t Cd (N) Cl [N m]\n1 0.25 2", "Cd", 0.25),
        ("Index   time   v(out)\n-----\n0\t1e-4\t0.25\t\n\nTotal time = 0.018", "v(out)", 0.25),
        ("# Time\tU\n1\t(1 0.25 3)", "U_y", 0.25),
        (
            "it  cd\n1  0.5\n/a/sim.py:12: RuntimeWarning: overflow\n  y = exp(x)\n2  0.25",
            "cd",
            0.25,
        ),
        ("   mass  max stress\n0  10.0        50.0\n1  20.0        40.0", "mass", 20),
        ("Iter   Cost   Step\n0   2.5\n1   0.5   1.0\n2   0.25   0.1", "Cost", 0.25),
        ("# time, cd\n0 0.5\n1 0.25", "cd", 0.25),
        ('@ s0 legend "U"\n@ s1 legend "T"\n@ s2 legend "p"\n1.0 -5001.1 300.2 1.6', "U", -5001.1),
        ('("Time Step" "cd" "flow-time")\n2 0.32 0.02', "cd", 0.32),
        (f"{' '.join('abcdefghijk')}\n{'7 ' * 11}\n{CPU_USE}", "e", 7),
        (f"{' '.join('abcdefghijk')}\n{'7 ' * 11}\n\n{CPU_USE}", 5, 7),
        ("it,cd,state\n1,0.5,slow\n2,0.25,steady", "cd", 0.25),
        (FORCES, "total_x", 0.27),
        (FORCES, "viscous_z", 9),
        (FORCES, 3, -1.8),
        (NESTED, "moments_pressure_y", 8),
        (NESTED, 13, 12),
        (EXTREMES, "max", 2.5),
        (EXTREMES, "location(min)_y", 0.2),
        (BEAM, "vy", -0.006),
        (BEAM, "sxx", 5e7),
        (BEAM, "fx", -1000),
    ],
)
def test_a_table_is_found_by_its_header_and_shape(text, column, value):
    assert last_cell(text, column) == value


@pytest.mark.parametrize(
    ("text", "column", "reason"),
    [
        ("it cd\n2 0.02\n\nrank seconds\n3 12.5", "cd", "another table"),
        ("it cd\n2 0.02\n\nTime of each rank:\n0 12.5", "cd", "another table"),
        ("it cd\n\nrank seconds\n0 12.5", "cd", "the header may be"),
        ("part cd\nwing 0.5\n\nSummary:\ncells 400", "cd", "another table"),
        ("part cd cl\nwing 0.5 1\nElapsed 12 s", "cd", "a row or a message"),
        ("it cd\n1 0.5\nlast NaN", "cd", "a row or a message"),
        ("it cd\n1 0.5\n\nWarning: x\nNaN", "cd", "a row or a message"),
        ("it cd\n1 0.5\n12*******", "cd", "1 cells for 2"),
        ("part cd\nwing 0.5\ntail", "cd", "a row or a message"),
        ("iter cd\n1 0.50\n2 0.30\n\nCPU time per rank (s):\n0 12.50\n1 13.10", "cd", "another t"),
        ("it cd\n1 0.5\n2 0.4\n\nNode stress\n3 215.0", "cd", "another table"),
        ("it cd\n1 0.5\n2 0.4\n\nnode stress\n3 215.0", "cd", "another table"),
        ("it cd\n1 0.5\n2 0.4\n\nnode disp.\n101 215.0", "cd", "another table"),
        ("it cd\n1 0.50\n2 0.40\n\nStage 2: fine mesh\n1 0.25", "cd", "another table"),
        ("it cd\n1 0.5\n\na b c\n1 2 3\n\n2 0.25", "cd", "another table"),
        ("it cd\n2 0.3\n\nrank seconds\n0 13.1", 2, "a heading, or `after`"),
        ("it cd\n2 0.02\nrank seconds\n0 12.5", "cd", "another table"),
        ("t  cd\n1  0.5\n2  0.4\nRestart run\n2  0.3", "cd", "another table"),
        ("a cd\n0 0.5\n2 0.4\n\nFlaps down\n0 0.9", "cd", "another table"),
        ("it res cd\n1 1 0.5\n2 1 0.4\nprobe  u\n1  1.5\n3 nan nan", "cd", "another table|row"),
        (BEAM, 1, "a heading, or `after`"),
        ("it cd\n1 0.5\n2 diverged", "cd", "a row or a message"),
        ("cd err cl err\n1 2 3 4", "err", "several columns"),
        ("it\tcd\n1\t1,250", "cd", "decimals or thousands"),
        ("1,234.50", 1, "may be decimal"),
        ("t,y (std)\n1,2", "y", r"The last has 't', 'y \(std\)'"),
        (FORCES, "Fx", "The last has 'Time', 'total_x', 'total_y'"),
        (NESTED, "Fx", "'forces_pressure_x'"),
        (BEAM, "Fx", "The last has 'fx', 'fy', 'fz'"),
        ("# Time\tU\n1\t(1 2 3)", "U", "has .*'U_x'"),
        (EXTREMES, 4, "give the heading"),
    ],
)
def test_doubt_is_said(text, column, reason):
    with pytest.raises(ValueError, match=reason):
        last_cell(text, column)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32"])
def test_a_log_is_read_alike_wherever_its_blocks_end(log, monkeypatch, encoding):
    monkeypatch.setattr(_logs, "_BLOCK", 128)
    for pad in range(12):
        lines = "".join(f"\u00b5\u20ac = {n}\r\n" for n in range(40))
        spec = {"pattern": "^\u00b5\u20ac = (.*)$", "reduce": "none"}
        assert read(log(lines + "." * pad, encoding), spec).value.tolist() == [*range(40)]


def test_a_long_line_of_dots_is_quick(log):
    started = time.process_time()
    assert read(log(f"{'.' * 50_000}\n{'.' * 50_000} 3 N\n"), {"pattern": r"(\S+) N$"}).value == 3
    assert time.process_time() - started < 1


@pytest.mark.parametrize(
    ("line", "count", "numbers"),
    [
        ("1,234.50", 1, None),
        ("-1,234.50 -2", 1, None),
        ("1.234,5", 1, None),
        ("1\u202f234.5", 1, None),
        ("1,234.50", 2, [1, 234.5]),
        ("1, 234.50", 1, [1, 234.5]),
        ("0.5,-2,3", 1, [0.5, -2, 3]),
        ("\x1b[32m0.5\x1b[0m\n\x1b[0m", 1, [0.5]),
    ],
)
def test_a_last_line(log, line, count, numbers):
    if numbers:
        assert [reading.value for reading in read_plain(log(line), count)] == numbers
    else:
        with pytest.raises(ValueError, match="ambiguous"):
            read_plain(log(line), count)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("cd = 0.5\ncd = -nan\n", r"cd = ([\d.]+)", NAN),
        ("cd = 0.5 N\ncd = ****** N\n", r"cd = ([\d.]+) N", NAN),
        ("cd = 0.5\ncl = nan\n", r"cd = ([\d.]+)", 0.5),
        ("0.5\n*******\n", r"^([\d.]+)$", 0.5),
        ("cd = 0.5\n\x1b[1mcd = 0.25\x1b[0m\n", r"^cd = (\S+)", 0.25),
        ("cd = \x1b[32m0.25\x1b[0m\n", r"= ([\d.]+)", 0.25),
    ],
)
def test_a_pattern_misses_no_later_result(log, text, pattern, value):
    assert read(log(text), {"pattern": pattern}).value == value


@pytest.mark.parametrize("number", ["1.5e-05", "1.5e3", "1,250.50", "-0.2"])
def test_a_pattern_may_not_cut_a_number_short(log, number):
    with pytest.raises(ValueError, match=r"without|no minus sign"):
        read(log(f"cd = 0.5\ncd = {number}"), {"pattern": r"cd = ([\d.]+)"})


LAYOUT = Layout(False, {"x": "x"}, {}, (), {"cd": "cd"}, ["cd"])
NUMBERS = st.floats(-1e30, 1e30) | st.integers(-9999, 9999).map(lambda n: n / 1000)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=4),
    form=st.sampled_from(["{!r}", "{:.3f}", "{:12.4E}", "{:g}"]),
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", " \t", "   ", " | "]),
    commas=st.booleans(),
    title=st.sampled_from(["", "Run 7, of 9\n\n", "# 2 cases\n"]),
    mark=st.sampled_from(["", "# "]),
    unit=st.sampled_from(["", " [N]", " (N)"]),
)
def test_programs_and_users_tables_give_the_right_numbers_or_say_why(
    rows, form, delimiter, commas, title, mark, unit
):
    cells = [[form.format(number) for number in row] for row in rows]
    body = "\n".join(map(delimiter.join, cells))
    body = body.replace(".", ",") if commas and "," not in delimiter else body
    text, expected = f"{title}{mark}x{delimiter}cd{unit}\n{body}\n", [float(c) for _, c in cells]

    def users():
        entries = read_results(text.encode(), LAYOUT, Dialect()).entries
        return [entry.outcome.value["cd"] for entry in entries]

    for got, right in (
        (lambda: last_cell(text + "End\n", "cd"), expected[-1]),
        (lambda: last_cell(text + "End\n", 2), expected[-1]),
        (users, expected),
    ):
        try:
            assert got() == right
        except ValueError as error:
            assert "decimals or thousands" in str(error)
            assert commas or delimiter == ";"


PIECES = [
    "x",
    "cd",
    "1",
    "0.5",
    "nan",
    "e",
    "12:30",
    "\n",
    "\n",
    " ",
    " ",
    *'\t,;|"()[]*#-\0\r\u00b2\u0663',
]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_above_a_table_leaves_its_number_or_none(text):
    table = f"{text}\n\nstep  drag  lift\n1  0.75  8\n2  0.125  9\n"
    assert last_cell(table, "drag") == 0.125
    with suppress(ValueError):
        assert last_cell(table, 2) == 0.125
    for column in ("cd", 2):  # and nothing but a ValueError is raised
        with suppress(ValueError):
            last_cell(f"x cd\n1 2\n{text}", column)
    with suppress(ValueError):
        read_results(f"x,cd\n{text}".encode(), LAYOUT, Dialect())


@pytest.mark.parametrize(("misleads", "least"), [(False, 0.95), (True, 0.75)])
def test_a_generated_log_gives_the_planted_numbers_or_none(log, misleads, least):
    generate, count = runpy.run_path(Path(__file__).with_name("generated_logs.py"))["generate"], 0
    for seed in range(500):
        text, column, numbers = generate(random.Random(seed), misleads)
        with suppress(ValueError):
            assert read(log(text), {"column": column}).value == numbers[-1], text
            assert read(log(text), {"column": column, "reduce": "none"}).value.tolist() == numbers
            count += 1
    assert count >= least * 500


@pytest.mark.parametrize("piece", [" ", "(", "[", "1", "1,", "(1 ", "*", '"', "cd ", "a(", "\t"])
def test_a_long_line_is_quick(piece):
    started = time.process_time()
    for text in (f"x cd{piece * 2000}\n1 2", f"x cd\n1 2\nnote{piece * 2000}\n1{piece * 2000}"):
        for attempt in (
            lambda text: last_cell(text, "cd"),
            lambda text: last_cell(text, 2),
            lambda text: read_results(text.encode(), LAYOUT, Dialect()),
        ):
            with suppress(ValueError):
                attempt(text)
    assert time.process_time() - started < 1
