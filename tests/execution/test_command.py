import json
import subprocess
import sys
import time

import pytest

import nioptim as ni
from nioptim.core._text import decode, parse_number


@pytest.fixture
def python(tmp_path):
    def make(code, *args, **options):
        return ni.Command(
            [sys.executable, "-S", "-c", code, *args], folder=tmp_path / "trials", **options
        )

    return make


def test_each_trial_has_a_folder(python, tmp_path):
    command = python("import sys; print('log'); print(float(sys.argv[1]) ** 2, -1)", "{{x0}}")
    opt = ni.ALO([(-1, 1)], max_evals=5).fit(command)
    assert opt.history_["value"].tolist() == pytest.approx(opt.history_["x0"] ** 2)
    folder = tmp_path / "trials" / "trial-000003"
    assert json.loads((folder / "parameters.json").read_text()) == {"x0": opt.history_["x0"][3]}
    assert (folder / "stdout.log").read_text().startswith("log\n")


def test_no_shell_sees_the_values(python):
    text = "a; touch b $(c) {{name}}"
    assert python("import sys; print(len(sys.argv[1]))", "{name}")({"name": text}).value == len(
        text
    )


def test_templates_and_patterns(python, tmp_path):
    template = tmp_path / "in.template"
    template.write_bytes(b"caf\xe9 { keep }\r\ndrag = 9\r\ndrag = {{c:.2f}}D+03\r\ng: {n}\r\n")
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


def test_a_stray_byte_does_not_garble_the_rest():
    assert decode("Gîsô".encode() + b"\xb5", pytest.fail) == "Gîsô\ufffd"
