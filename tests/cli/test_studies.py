"""Studies with named outputs, from the file alone."""

import json
import shutil
import sys
from pathlib import Path

import openpyxl
import pytest

import nioptim as ni

STUDY = f"""
max_evals = 8
constraints = ["height <= 3 * width"]

[variables]
width = {{ low = 0.5, high = 2 }}
height = {{ low = 0.5, high = 4 }}

[outputs]
area = {{ pattern = 'area = (\\S+)', goal = "minimize" }}
stress = {{ file = "out.json", key = "loads.stress", max = 215 }}
merit = {{ formula = "1 / (area * stress)" }}

[command]
args = ['{sys.executable}', "-S", "model.py", "{{{{width}}}}", "{{{{height}}}}"]

[optimizer]
random_state = 0
"""
MODEL = """
import sys
width, height = map(float, sys.argv[1:3])
print("solving\\narea =", width * height)
open("out.json", "w").write('{"loads": {"stress": %r}}' % (300 / width / height**2))
"""


@pytest.fixture
def edit(cli):
    Path("model.py").write_text(MODEL)
    Path("s.toml").write_text(STUDY)

    def change(old, new):
        text = Path("s.toml").read_text()
        assert old in text
        Path("s.toml").write_text(text.replace(old, new))

    return change


def test_check_shows_each_output_and_records_nothing(cli, edit):
    shown = cli("check", "s.toml")
    for part in ("area = 2.88", "loads.stress = 45.6", "<= 215 (met)", "1 / (area * stress)"):
        assert part in shown
    edit("loads.stress", "load.stress")
    assert "there is no 'load' among ['loads']" in cli("check", "s.toml", code=1)
    assert not Path("s.db").exists()


def test_a_study_through_retry_revise_and_retract(cli, edit):
    edit("max_evals = 8", "max_evals = 4")
    Path("model.py").write_text(MODEL + "sys.exit(1)")
    assert "list it in exit_codes" in cli("check", "s.toml", code=1)
    assert "nioptim retry" in cli("run", "s.toml", "-q", code=1)
    edit("[command]", "[command]\nexit_codes = [0, 1]")
    assert cli("retry", "s.toml") == "Reopened 4 failed trials.\n"
    assert "merit" in cli("run", "s.toml", "-q")

    edit('"1 / (area * stress)"', '"1 / area", min = 0.2')
    edit("3 * width", "2 * width")
    edit("[outputs]", 'ribs = { type = "integer", low = 0, high = 3 }\n[outputs]')
    assert "nioptim revise" in cli("run", "s.toml", code=2)
    assert "--fill ribs=" in cli("revise", "s.toml", code=2)
    assert "limits.merit was None" in cli("revise", "s.toml", "--fill", "ribs=0")
    assert "already" in cli("revise", "s.toml")
    cli("run", "s.toml", "-q", "--max-evals", "6")
    history = ni.load("s.db").history_
    assert history["merit"] == pytest.approx(1 / history["area"])
    best = json.loads(cli("best", "s.db", "--format", "json"))
    assert best["x"]["height"] <= 2 * best["x"]["width"]

    cli("retract", "s.toml", str(best["id"]))
    assert json.loads(cli("best", "s.db", "--format", "json"))["id"] != best["id"]
    status = json.loads(cli("status", "s.toml", "--format", "json"))
    assert (status["told"], status["retracted"], status["revisions"]) == (6, 1, 3)
    # The file holds the constraints, so it needs no study file to go on.
    assert all(t.x["height"] <= 2 * t.x["width"] for t in ni.load("s.db", max_evals=60).ask(40))


def test_tell_add_and_export_by_name(cli, edit):
    cli("ask", "s.toml", "-n", "4")
    cli("tell", "s.db", "0", "area=2", "stress=100", "mesh==fine")
    assert "lacks the output 'stress'" in cli("tell", "s.db", "1", "area=2", code=2)
    Path("r.csv").write_text("ID,Area [m2],Stress [MPa]\n,m2,MPa\n1,0.1,300\n2,,\nMean,0.1,300\n")
    assert cli("tell", "s.toml", "r.csv") == (
        "Told 2 results, of which 1 failed. Passed over line 2 (units), line 5 (a summary).\n"
    )
    cli("export", "s.db", "-o", "out.xlsx")
    header, first, *_ = openpyxl.load_workbook("out.xlsx").active.rows
    cells = {name.value: cell for name, cell in zip(header, first)}
    assert (cells["mesh"].value, cells["mesh"].data_type) == ("=fine", "s")
    assert (cells["merit"].value, cells["width"].value) == (0.005, ni.load("s.db").best_x_["width"])
    assert "Told 3" in cli("tell", "s.db", "out.xlsx")
    assert "Added 0 results. The run had 3" in cli("add", "s.db", "out.xlsx")

    shutil.copy("s.toml", "t.toml")
    cli("export", "s.db", "-o", "out.csv")
    assert "Added 3" in cli("add", "t.toml", "out.csv")
    assert ni.load("t.db").best_outputs_ == ni.load("s.db").best_outputs_


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("area * stress", "area * stres", "outputs.merit: 'stres'"),
        ("area * stress", "9**9**9", "outputs.merit"),
        ("area * stress", "merit", "outputs.merit rests on itself"),
        ("3 * width", "area", "constraints[0]: 'area'"),
        ("3 * width", "width.__class__", "constraints[0]: Attribute"),
        ("height <= 3 * width", "height - width", "compares two sides"),
        (', goal = "minimize"', "", "needs a goal"),
        ("max = 215", "maxx = 215", "Did you mean 'max'"),
        ("max = 215", "max = 1, min = 2", "Nothing can meet"),
        ("max = 215", "column = 2", "outputs.stress: It needs exactly one"),
        ("merit =", "width =", "both a variable and an output"),
        ("max_evals = 8", 'direction = "maximize"', "leave out direction"),
    ],
)
def test_a_bad_question_is_refused_by_its_key(cli, edit, old, new, message):
    edit(old, new)
    assert message in cli("ask", "s.toml", code=2)
    assert not Path("s.db").exists()


def test_a_conditional_variable(cli, edit):
    rib = 'rib = ["no", "yes"]\ndepth = { low = 0, high = 1, when = { rib = ["yes"] } }\n'
    edit("[outputs]", rib + "[outputs]")
    edit('"{{height}}"', '"{{height}}", "{{depth}}"')
    edit('3 * width"', '3 * width", "depth >= 0.5"')
    cli("run", "s.toml", "-q", "--max-evals", "4")
    rows = json.loads(cli("export", "s.db", "--format", "json"))
    assert {(row["rib"], row["depth"] and row["depth"] >= 0.5) for row in rows} == {
        ("no", None),
        ("yes", True),
    }


@pytest.mark.parametrize(
    ("example", "programs", "start"),
    [
        ("filter", ["ngspice"], [36, 20, 77, 4]),
        ("aerofoil", ["xfoil", "xvfb-run"], [5, 2, 11, 6]),
    ],
)
def test_the_examples_run_from_their_files_alone(cli, root, example, programs, start):
    if not all(map(shutil.which, programs)):
        pytest.skip(f"needs {programs}")
    shutil.copytree(
        root / "examples" / example, example, ignore=shutil.ignore_patterns("*.db*", "*-trials")
    )
    assert "would succeed" in cli("check", f"{example}/study.toml")
    with Path(example, "study.toml").open("a") as study:
        study.write(f"x0 = {start}\n")  # a good design, which takes a long search to find
    cli("run", f"{example}/study.toml", "-q", "--max-evals", "3")
    opt = ni.load(f"{example}/study.db")
    assert opt.feasible_
    assert opt.best_value_ < -40 if example == "filter" else opt.best_value_ > 60
