"""Studies with constants, curves and measurements, and `check` of a design that has been run."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni
from nioptim.study._study import Study
from nioptim.tables._measurements import read_measurements
from nioptim.tables._sheets import Dialect

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs cat")

STUDY = """
max_evals = 4

[constants]
cells = 20

[variables]
slope = { low = 1, high = 3 }

[outputs]
end = { column = "v" }
cost = { formula = "end * cells" }
v = { column = "v", axis = "t", match = { file = "m.csv", column = "v", axis = "t", sigma = 0.5 } }

[command]
args = ["cat", "table"]
templates = ["table"]
require = ["cells"]

[optimizer]
name = "randomsearch"
random_state = 0
"""


@pytest.fixture
def edit(cli):
    Path("s.toml").write_text(STUDY)
    Path("table").write_text("{{2 * cells}} cells\n\nt v\n0 0\n1 {{slope}}\n2 {{2 * slope}}\n")
    Path("m.csv").write_text("Bench 4\nT [s];V [V];sd\n0,5;1;0,1\n1;;\n1,5;3;0,2\n")

    def change(old, new, file="s.toml"):
        text = Path(file).read_text()
        assert old in text
        Path(file).write_text(text.replace(old, new))

    return change


def test_check_shows_rows_curves_and_the_misfit(cli, edit):
    shown = " ".join(cli("check", "s.toml", "--set", "slope=2").split())
    for part in ("last of 3 rows: 2 4.0", "v 3 values, 0 to 4 match", "rms_misfit 0 minimize"):
        assert part in shown
    edit("1,5;3", "2,5;3", "m.csv")
    assert "it covers 0 to 2, and the data cover 0.5 to 2.5" in cli("check", "s.toml", code=1)
    assert not Path("s.db").exists()


def test_check_runs_a_trial_again_with_changes(cli, edit):
    assert "not been started" in cli("check", "s.toml", "--trial", "best", code=2)
    shown = cli("run", "s.toml", "-q")
    best = json.loads(cli("best", "s.db", "--format", "json"))
    assert best["folder"] == str(Path(f"s-trials/trial-{best['id']:06d}").absolute())
    assert best["folder"] in shown
    assert f"{best['x']['slope']:.7g}\n" in shown

    for trial, folder in (("best", "check"), (str(best["id"]), "check.2")):
        cli("check", "s.toml", "--trial", trial, "--set", "cells=40")
        table = Path("s-trials", folder, "table").read_text()
        assert table.startswith("80 cells")
        assert repr(best["x"]["slope"]) in table
    assert ni.load("s.db").n_evals_ == 4
    for words, message in {
        ("--trial", "99"): "Unknown trial id 99",
        ("--trial", "worst"): "id or best",
        ("--set", "cell=1"): "They are ['cells', 'slope']",
        ("--set", "cells=many"): "must be a number",
        ("--set", "cells"): "NAME=VALUE",
    }.items():
        assert message in cli("check", "s.toml", *words, code=2)
    shutil.rmtree(best["folder"])
    assert "folder" not in cli("best", "s.toml")


def test_python_goes_on_with_the_commands_run(cli, edit):
    cli("run", "s.toml", "-q")
    edit("max_evals = 4", "max_evals = 6")
    opt, command = ni.load_study("s.toml")
    assert opt.n_evals_ == 4
    history = opt.fit(command).history_
    assert history["cost"] == pytest.approx(40 * history["slope"])
    assert history["rms_misfit"] == pytest.approx(abs(history["slope"] - 2) * 5**0.5)
    assert json.loads(cli("status", "s.toml", "--format", "json"))["told"] == 6

    edit("sigma = 0.5", "sigma = 1")
    opt, _ = ni.load_study("s.toml")
    assert opt.revise().history_["rms_misfit"] == pytest.approx(history["rms_misfit"] / 2)
    edit(STUDY[STUDY.index("[command]") : STUDY.index("[optimizer]")], "")
    assert ni.load_study("s.toml")[1] is None


def test_a_loaded_study_keeps_every_limit_and_runs_no_cluster_here(cli, edit):
    cluster = 'cluster = { kind = "slurm", cores = 1, memory = "1GB" }'
    edit("max_evals = 4", f"workers = 16\n{cluster}")
    edit("[optimizer]", "[optimizer]\nlimits = { rms_misfit = [0, 3] }")
    opt, _ = ni.load_study("s.toml")
    assert (opt.n_jobs, opt.limits["rms_misfit"]) == (None, [0, 3])


@pytest.mark.parametrize(
    ("match", "expected"),
    [
        ("0", ni.Match(0)),
        ('{ data = 1.5, sigma = 2, loss = "huber" }', ni.Match(1.5, sigma=2, loss="huber")),
        ('{ file = "one.csv", column = "v" }', ni.Match([1, np.nan, 3])),
        (
            '{ file = "m.csv", column = "v", sigma = "sd" }',
            ni.Match([1, np.nan, 3], sigma=[0.1, np.nan, 0.2]),
        ),
    ],
)
def test_the_forms_of_a_match(edit, match, expected):
    Path("one.csv").write_text("v\n1\n\n3\n")
    edit(
        STUDY[STUDY.index('axis = "t", match') : STUDY.index("\n\n[command]")],
        f"match = {match} }}",
    )
    assert Study(Path("s.toml")).wish.direction == {"v": expected}


@pytest.mark.parametrize(
    "text", ["t,v\n0,\n1,2\n2,3", "t,v\n1,nan\n2,2\n3,3", "t v\n0 nan\n1 2\n2 3", "v\nnan\n2\n3"]
)
def test_measurements_may_begin_with_a_gap(cli, text):
    Path("m.csv").write_text(text)
    columns = read_measurements(Path("m.csv"), ["v"], Dialect())
    np.testing.assert_array_equal(columns["v"], [np.nan, 2, 3])


def test_doubtful_measurements(cli):
    Path("m.csv").write_text("t v i\n0 1 5\n1    6\n")
    with pytest.raises(ValueError, match=r"line 3: .* a gap needs nan"):
        read_measurements(Path("m.csv"), ["t", "v"], Dialect())
    Path("m.csv").write_text("t,v(in)\n0,1\n1,2\n")
    with pytest.raises(ValueError, match="Only a known unit may follow a name"):
        read_measurements(Path("m.csv"), ["v"], Dialect())


def test_a_formula_is_matched_on_another_outputs_axis_and_curves_are_typed(cli, edit):
    match = 'match = { file = "m.csv", column = "v", axis = "t", sigma = 0.5 }'
    edit("[command]", f'w = {{ formula = "v + 0", axis = "v_axis", {match} }}\n[command]')
    edit('require = ["cells"]', 'remark = "only `run` minds this key"')
    cli("ask", "s.toml", "-n", "1")
    cli("tell", "s.toml", "0", "end=4", "v=[0, 2.5, 5]", "v_axis=[0, 1.25, 2.5]")
    assert ni.load("s.db").best_value_ == pytest.approx(0)
    assert "unknown key 'remark'" in cli("run", "s.toml", code=2)


@pytest.mark.parametrize(
    ("old", "new", "file", "message"),
    [
        ('"v" }', '"v", reduce = "avg" }', "s.toml", "outputs.end: reduce must be one of"),
        ('"v" }', '"v", after = "(" }', "s.toml", "outputs.end: after: '('"),
        ('"v" }', '"v", reduce = "none", max = 1 }', "s.toml", "outputs.end is a curve"),
        ('["cells"]', '["*cells"]', "s.toml", "command.require"),
        ('"cat",', '"cat", "{{slope ^ 2}}",', "s.toml", "command.args: {{slope ^ 2}}"),
        ("2 * cells", "2 * cells * n", "table", "In table: {{2 * cells * n}} is a bad formula"),
        ("cells = 20", "cells = 20\nslope = 1", "s.toml", "both a constant and a variable"),
        ("cells = 20", "cells = 20\nv_axis = 1", "s.toml", "both a constant and an output"),
        ("cells = 20", "cells = 20\nworkers = 2", "s.toml", "workers is under [constants]"),
        ("max_evals = 4", 'constraints = ["slope < cells"]', "s.toml", "cells is a constant"),
        ('axis = "t", sigma', "sigma", "s.toml", "name the measured one too"),
        ('axis = "t", sigma', 'axis = "time", sigma', "s.toml", "m.csv: it has no column named"),
        ("sigma = 0.5", "sigma = 0", "s.toml", "outputs.v.match: sigma must be positive"),
        ("sigma = 0.5", "sigma = true", "s.toml", "sigma must be a number"),
        ("1,5;3", "1,5;3 V", "m.csv", "m.csv: line 5: for 'v', '3 V' is not a number"),
    ],
)
def test_a_mistake_is_refused_where_no_program_is_needed(cli, edit, old, new, file, message):
    edit(old, new, file)
    assert message in cli("status", "s.toml", code=2)
