"""Constants, formulas in templates, verdicts on logs, sourced scripts, and the model's parts."""

import errno
import os
import pickle
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import nioptim as ni
from nioptim.programs import _environment
from nioptim.programs._template import fill

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh and bash")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    Path(path).chmod(0o755)


def sh(script, **options):
    return ni.Command(["sh", "-c", script], **options)


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("{{L / 3:.4f}} {{ -L }} {{L * 2}}", "0.5000 -1.5 3.0"),
        ("{{2*n}} {{n / 2:d}} {{0.1 * n}} {{n / 4}} {{2 * ceil(L)}}", "60 15 3 7.5 4"),
        ("{{gone + 1}} [{{gone}}] {{-0 * L}}", "1 [] 0.0"),
        ("{{1, 2}} {{a + b}} {L / 3} {{1e5}} {{x.L}}", None),
        ('{{n, -1}} {{"L": 1}} {{ L | upper }} \\bf{{L n}} ${{ L.x }} { {n + 1} }', None),
    ],
)
def test_a_placeholder_may_be_a_formula(template, filled):
    assert fill(template, {"L": 1.5, "n": 30}, ["gone"]) == (filled or template)


def test_constants_serve_arguments_templates_and_formulas():
    write("in", "{{kind}} = {{cells * k}}")
    outputs = {"y": r"fine = (\S+)", "z": {"formula": "y / cells"}}
    constants = {"cells": np.int64(20), "kind": "fine"}
    command = sh("grep {{kind}} in", templates=["in"], outputs=outputs, constants=constants)
    assert command({"k": 0.5}).value == {"y": 10, "z": 0.5}
    with pytest.raises(ValueError, match="both a constant and a variable"):
        command({"cells": 1})
    with pytest.raises(ValueError, match=r"the arguments: \{\{k \* kind\}\} is a bad formula"):
        ni.RandomSearch({"k": (0, 1)}).fit(sh("echo {{k * kind}}", constants=constants))


def test_double_braces_that_hold_no_arithmetic_get_a_warning():
    with pytest.warns(UserWarning, match="is no formula, and is left as typed"):
        opt = ni.RandomSearch({"k": (0, 1)}, max_evals=1).fit(sh("echo 2 # {{k, 1}}"))
    assert opt.best_value_ == 2
    with pytest.raises(ValueError, match="there is no function 'most'"):
        fill("{{most(k, 1)}}", {"k": 1})


def test_a_file_may_have_a_star_in_its_name():
    assert sh("echo 1 >'y*'; sleep 0.02; echo 2 >y2", output="y*")({}).value == 1


def test_a_program_that_cannot_start_raises_the_systems_error():
    write("solver", "\x7fELF")
    with pytest.raises(OSError, match="could not be run") as caught:
        ni.Command(["./solver"])({})
    assert caught.value.errno == errno.ENOEXEC


def test_a_formula_with_no_value_fails_only_its_trial():
    assert sh("echo {{1 / k}}")({"k": 0}).note.startswith("{{1 / k}} is inf")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constants": {"y": 1}, "outputs": {"y": "(.)"}}, "both a constant and an output"),
        ({"constants": {"e": 1}}, "another name"),
        ({"constants": {"a": [1]}}, "constants.a must be"),
        ({"require": ["("]}, "In require.*not a regular expression"),
        ({"fail_if": "x|"}, "In fail_if.*no text"),
        ({"outputs": {"y": {"column": 1, "last": 5}}}, "outputs.y.*reduce"),
        ({"outputs": {"y": {"formula": "1", "reduce": "max"}}}, "reduce goes with"),
        ({"outputs": {"y": {"column": 2, "axis": 1}, "y_axis": "(.)"}}, "y_axis, which is taken"),
        ({"source": 3}, "source must be"),
    ],
)
def test_mistakes_are_caught_early(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sh("true", **options)


@pytest.mark.parametrize(
    ("script", "note"),
    [
        ("echo converged; echo steady >&2", ""),
        ("echo converged", "the program never printed 'steady'"),
        ("echo converged; echo ' *ERROR  in a' >&2", "the program printed '*ERROR in a'"),
        ("exit 3", "exit code 3"),
    ],
)
def test_a_log_must_or_must_not_hold_a_line(script, note):
    command = sh(f"{script}; echo 1", require=["^converged", "steady"], fail_if=r"\*ERROR")
    outcome = command({})
    assert (outcome.value, outcome.note.partition(" (see")[0]) == (None if note else 1, note)


def test_a_wildcard_reads_what_was_written_last():
    write("case/out/900/f[1]", "9")
    write("in", "8")
    options = {"copy": "case", "templates": {"out/800/f[1]": "in"}, "output": "out/*/f[1]"}
    assert "wrote no */f[1]" in sh("true", **options)({}).note
    both = "mkdir out/20 out/100; echo 20 > out/20/f[1]; echo 100 > out/100/f[1]; "
    assert sh(both + "touch -t 200001010000 out/100/*", **options)({}).value == 20
    assert sh(both + "touch -r out/20/* out/100/*", **options)({}).value == 100
    assert Path("trials/point/out/900/f[1]").exists()


@pytest.mark.parametrize("reduce", ["last", "max"])
def test_doubt_stops_the_run_and_the_trial_is_read_again_once_it_is_settled(reduce):
    def fit(**options):
        script = r"echo >> ../count; printf 'elem sxx\n1 412\n2 250\n3 12\n'"
        opt = ni.RandomSearch(
            [(0, 1)], direction={"s": "minimize"}, max_evals=3, storage="run.db", on_error="record"
        )
        return opt.fit(sh(script, outputs={"s": {"column": "sxx"} | options}))

    for _ in range(2):
        with pytest.raises(ValueError, match=r"outputs.s: .*3 rows.*not run again"):
            fit()
    assert Path("trials/count").read_text() == "\n"
    assert fit(reduce=reduce).history_["s"].tolist() == [12 if reduce == "last" else 412] * 3
    assert Path("trials/count").read_text() == "\n" * 3


def test_an_axis_is_a_second_curve_of_the_same_table():
    text = r"t v\n0 5\n1 6\n\nt w z\n7 0 0\n"
    outputs = {"v": {"column": "v", "axis": "t"}, "top": {"formula": "max(v * v_axis)"}}
    found = ni.Command(["printf", text], outputs=outputs)({}).value
    assert (found["v"].tolist(), found["v_axis"].tolist(), found["top"]) == ([5, 6], [0, 1], 6)
    with pytest.raises(ValueError, match="'v' is a curve"):
        ni.RandomSearch([(0, 1)], direction={"v": "minimize"}).fit(sh("true", outputs=outputs))


def test_a_sourced_script_sets_the_environment_once_for_each_process(monkeypatch):
    name = "a $(touch b) 'rc"
    write(name, 'echo noise; echo $# >> count; export PATH="$PWD/bin:$PATH" A=1$JOB; unset GONE')
    write("bin/solver", "#!/bin/sh\necho $B$JOB$GONE")
    monkeypatch.setenv("GONE", "9")
    monkeypatch.setenv("JOB", "3")
    command = ni.Command(["solver"], source=name, env={"B": "${A}2"})
    assert [command({}).value, command({}).value] == [1323, 1323]
    assert (Path("count").read_text(), Path("b").exists()) == ("0\n", False)

    _environment._changes.cache_clear()  # as on a cluster's worker
    monkeypatch.setenv("JOB", "4")
    assert pickle.loads(pickle.dumps(command))({}).value == 1424


@pytest.mark.parametrize(
    ("text", "message"),
    [("echo no licence >&2; false", "rc failed: exit code 1: no licence"), ("exit 0", "ended")],
)
def test_a_script_that_fails_is_named(text, message):
    with pytest.raises(FileNotFoundError, match="source must be a script"):
        sh("true", source="rc")
    write("rc", text)
    with pytest.raises(OSError, match=message):
        sh("true", source=["rc"])


def test_the_model_names_what_has_changed_and_nothing_else(monkeypatch, tmp_path):
    def model(**options):
        steps = [["./mesh"], [sys.executable, "post.py", "{{k}}"]]
        given = {"constants": {"cells": 20}, "outputs": {"y": {"column": "Cd"}}} | options
        return ni.Command(
            steps=steps, copy="case", templates=["case/system/d"], **given
        )._fingerprint()

    def changed(**options):
        return {
            re.sub(" (differs|is .*)", "", words) for words in model(**options).changes_from(first)
        }

    for file in ("mesh", "post.py", "case/0/U", "case/system/d"):
        write(f"old/{file}", "1")
    monkeypatch.chdir("old")
    first = model()
    assert (first.constants, first.readings) == ({"cells": 20}, {"y": "column 'Cd'"})
    assert first.inputs["the copied file 0/U"][0] == "sha256:6b86b273ff34"
    monkeypatch.chdir(shutil.copytree(tmp_path / "old", tmp_path / "new"))
    write("case/0/.U.swp", "an editor's")
    assert not changed(timeout=5, keep="best", retries=1, folder="elsewhere")
    assert not changed(outputs={"y": {"column": "Cd", "reduce": "last"}, "z": {"formula": "y"}})
    assert changed(outputs={"y": {"column": "Cd", "reduce": "max"}}) == {"the reading of y"}
    assert changed(require=["End"]) == {"the patterns of require"}
    for file, label in {
        "mesh": "the program mesh",
        "post.py": "the program post.py",
        "case/0/U": "the copied file 0/U",
        "case/system/d": "the template system/d",
    }.items():
        write(file, "22")
        assert changed() == {label}
        first = model()

    for number in range(100):
        write(f"case/parts/{number}", "")
    first = model()
    os.rename("case/parts/7", "case/parts/seven")
    assert changed() == {"the copied folder parts"}
