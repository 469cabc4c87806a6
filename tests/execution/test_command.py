import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni
from nioptim.core._text import decode, parse_number
from nioptim.programs import _logs


@pytest.fixture
def python(tmp_path):
    def make(code, *args, **options):
        return ni.Command(
            [sys.executable, "-S", "-c", code, *args], folder=tmp_path / "trials", **options
        )

    return make


def test_each_trial_has_a_folder(python, tmp_path):
    command = python("import sys; print('log'); print(float(sys.argv[1]) ** 2, -1)", "{{x0}}")
    opt = ni.ALO([(-1, 1)], max_evals=2).fit(command)
    assert opt.history_["value"].tolist() == pytest.approx(opt.history_["x0"] ** 2)
    folder = tmp_path / "trials" / "trial-000001"
    assert json.loads((folder / "parameters.json").read_text()) == {"x0": opt.history_["x0"][1]}
    assert (folder / "stdout.log").read_text().startswith("log\n")


def test_no_shell_sees_the_values(python):
    text = "a; touch b $(c) {{name}}"
    assert python("import sys; print(len(sys.argv[1]))", "{name}")({"name": text}).value == len(
        text
    )


def test_templates_and_patterns(python, tmp_path):
    template = tmp_path / "in.template"
    template.write_bytes(b"caf\xe9 { keep }\r\ndrag = 9\r\ndrag = {{c:.2f}}D+03\r\ng: {{n}}\r\n")
    command = python(
        "import shutil; shutil.copy('case/in.dat', 'out')",
        templates={"case/in.dat": template},
        output="out",
        value=r"drag = (\S+)$",
        constraints=[r"g: (\S+)"],
    )
    assert command({"c": 0.126, "n": -4}) == ni.Outcome(130.0, [-4.0])
    assert (tmp_path / "trials/point/out").read_bytes().startswith(b"caf\xe9 { keep }\r\n")


@pytest.mark.parametrize(
    ("code", "options", "reason"),
    [
        ("raise SystemExit('mesh is inverted')", {}, "exit code 1: mesh is inverted"),
        ("import os; os.kill(os.getpid(), 9)", {}, "killed by signal 9"),
        ("print('done in 3 s')", {}, "not a list of numbers"),
        ("print('1,5')", {}, "may be decimal"),
        ("print('NaN')", {}, "reported [nan]"),
        ("print('f = ****')", {"value": r"f = (\S+)"}, "'****'"),
        ("print(1)", {"output": "forces"}, "wrote no forces"),
    ],
)
def test_a_failure_has_its_reason(python, code, options, reason):
    outcome = python(code, **options)([0.0])
    assert outcome.value is None
    assert reason in outcome.note


@pytest.mark.parametrize(
    ("text", "spec", "value"),
    [
        ("state: solving\nstate: done", {"pattern": r"state: (\w+)"}, "done"),
        ('{"a": {"b.c": [1, 2.5]}}', {"key": "a.b.c"}, "leads nowhere|not a number"),
        ('{"a": [{"cd": 1}, {"cd": 2.5}]}', {"key": "a.-1.cd"}, 2.5),
        ('starting\n{"cd": 0.25}', {"key": "cd"}, 0.25),
        (
            "# Force coefficients\n# Time\tCd \tCl\n1\t0.9\t0.1\n2\t0.8\t0.2\n",
            {"column": "Cd"},
            0.8,
        ),
        ('t,"drag, N"\n1,3\n2,4.5\n\n', {"column": "drag, N"}, 4.5),
        ("t;cd\n1;0,25\n", {"column": "cd"}, 0.25),
        (
            " alpha   CL   Top Xtr\n ----- ---- -------\n 4.0 0.71 0.39\n",
            {"column": "Top Xtr"},
            0.39,
        ),
        (" alpha   CL\n ----- ----\n", {"column": "CL"}, "no rows"),
        ("t cd cl\n1 2 3\n2 4", {"column": "cd"}, "2 cells for 3 columns"),
        ("t Cd [N] Cl [N]\n1 0.5 2\nElapsed 12 s", {"column": "Cd"}, 0.5),
        ("name cd\nwing 0.5", {"column": "cd"}, 0.5),
        ("1 2 3\n4 5 6", {"column": 3, "reduce": "last"}, 6),
    ],
)
def test_named_outputs(python, text, spec, value):
    outcome = python(f"print({text!r})", outputs={"y": spec})({})
    if value != "done" and isinstance(value, str):
        assert np.isnan(outcome.value["y"])
        assert re.search(f"y: .*({value})", outcome.note)
    else:
        assert outcome == ni.Outcome({"y": value}, [])


def test_only_a_needed_output_fails_a_trial(python):
    outputs = {name: f"{name} = (.*)" for name in "abc"} | {"d": {"formula": "a * x0"}}
    command = python("print('a = 2\\nb = ****')", outputs=outputs)
    with pytest.warns(match="c has no value in 2 of 2 trials"):
        opt = ni.ALO([(0, 1)], direction={"d": "minimize"}, max_evals=2).fit(command)
    assert opt.best_outputs_["d"] == 2 * opt.best_x_[0]
    assert "c: unreadable" in opt.notes_[0]
    with pytest.warns(match="b: '.*' is not a number"):
        opt.set_params(limits={"b": (0, 1)}).fit(command)
    with pytest.raises(ValueError, match=r"lack \['z'\]"):
        opt.set_params(limits={"z": (0, 1)}).fit(command)


def test_all_of_a_long_log_is_searched(python, monkeypatch):
    monkeypatch.setattr(_logs, "_BLOCK", 1000)
    monkeypatch.setattr(_logs, "_OVERLAP", 100)
    code = "print('f = 1\\nf = 12345\\n' + 'residual f\\n' * {}, end='')"
    for lines in (88, 90, 91, 92, 5000):  # about where a block ends, and far from there
        assert python(code.format(lines), value=r"^f = (\S+)")([0.0]).value == 12345


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_case_folder_steps_and_standard_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case/system").mkdir(parents=True)
    Path("case/system/scale").write_text("10\n")
    Path("case/mesh").write_text('#!/bin/sh\nread n; [ "$n" -gt 0 ] && echo "$n" > "$PWD/cells"\n')
    Path("case/mesh").chmod(0o555)
    Path("input").write_text("{{n}}\n")
    command = ni.Command(
        steps=[["./mesh"], ["sh", "-c", "echo $(( $(cat cells) * $(cat system/scale) ))"]],
        copy="case",
        templates=["input"],
        stdin="input",
    )
    assert command({"n": 4}).value == 40
    assert command({"n": 0}).note.startswith("mesh: exit code 1")
    assert Path("trials/point.2/stdout.log").read_text() == ""
    assert not Path("case/cells").exists()
    stale = ni.Command(["true"], copy="case", output="system/scale")
    assert "wrote no scale" in stale({}).note


@pytest.mark.parametrize("keep", ["all", "failed", "best"])
def test_which_folders_are_kept(python, keep, tmp_path):
    code = "import sys; x = float(sys.argv[1]); print(x if x > 0.1 else 'no')"
    opt = ni.ALO([(0, 1)], max_evals=4, x0=[[0.5], [0.05], [0.2], [0.7]])
    opt.fit(python(code, "{x0}", keep=keep))
    kept = {"all": [0, 1, 2, 3], "failed": [1], "best": [1, 2]}[keep]
    assert {int(path.name[6:]) for path in (tmp_path / "trials").iterdir()} == set(kept)


def test_retries(python):
    code = "import os; print(7 if os.getcwd().endswith('.3') else 'no')"
    assert python(code, retries=2)([0.0]).value == 7


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh and ps")
def test_a_timeout_ends_the_whole_group(tmp_path):
    command = ni.Command(["sh", "-c", "sleep 60 & echo $!; wait"], folder=tmp_path, timeout=0.5)
    assert "timeout after 0.5 s" in command([0.0]).note
    child = (tmp_path / "point" / "stdout.log").read_text().strip()
    for _ in range(100):
        state = subprocess.run(["ps", "-o", "stat=", "-p", child], capture_output=True).stdout
        if state.strip()[:1] in (b"", b"Z"):
            return
        time.sleep(0.05)
    pytest.fail("The grandchild is still running.")


def test_mistakes_are_caught_early(python):
    with pytest.raises(TypeError, match="must be a list"):
        ni.Command("solver --fast")
    with pytest.raises(FileNotFoundError, match="no-such-solver"):
        ni.Command(["no-such-solver"])
    with pytest.raises(ValueError, match="one group"):
        python("", value="drag")
    with pytest.raises(ValueError, match="trial's folder"):
        python("", output="../shared.txt")
    with pytest.raises(ValueError, match="add 'commands' to templates"):
        python("", stdin="commands")
    with pytest.raises(ValueError, match=r"outputs\.y: 'cord'"):
        python("", outputs={"y": {"formula": "cord"}})({"chord": 1})
    with pytest.raises(ValueError, match="names no variable"):
        python("", "{{cord}}")({"chord": 1})


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.0D+03", 1e3),
        ("-.5d-1", -0.05),
        ("0.25-100", 2.5e-101),
        ("\u22122", -2),
        ("1_0", None),
        ("1-2", None),
        ("", None),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert decode("id;value\n1;é\n".encode(encoding)) == "id;value\n1;é\n"


def test_a_log_that_ends_within_a_character_keeps_its_numbers():
    assert decode("T = 3.5 \u00b0C\n\u00b5".encode()[:-1]).startswith("T = 3.5 ")
