"""What a program is given, and what is said when it fails."""

import os
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import nioptim as ni
from nioptim.programs._template import fill

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def fit(command, variable=(0.0, 1.0)):
    return ni.RandomSearch({"k": variable}, max_evals=1, random_state=0).fit(command)


@given(st.floats(-1e300, 1e300))
@example(1.963948439837872e-05)
@example(-0.00012345678901234567)
@example(-1.2345678901234567e-100)
def test_a_bare_placeholder_fits_in_20_characters(number):
    text = fill("{{A}}", {"A": number})
    assert len(text) <= 20
    assert float(text) == pytest.approx(number, rel=1e-12, abs=0)
    assert text == repr(number) or len(repr(number)) > 20


FILLED = {"{{a}}": "0.25", "{{a:.1e}}": "2.5e-01", "{{ b }}": "{a}", "{{4 * a}}": "1.0"}
AS_TYPED = st.text("{}:$a .5f\n", max_size=8).filter(lambda text: "{{" not in text)


@given(st.lists(st.sampled_from([*FILLED, "{a}", "${a}", "{a:.1f}"]) | AS_TYPED))
@example(["{{a}}", 'print(f"{a}")'])
def test_any_template_changes_at_its_placeholders_and_nowhere_else(parts):
    filled = fill("\n".join(parts), {"a": 0.25, "b": "{a}"})
    assert filled == "\n".join(map(FILLED.get, parts, parts))


def test_an_argument_takes_single_braces_too():
    assert fill("{a:.1f} ${a} {c} {{a}}", {"a": 0.25}, is_argument=True) == "0.2 ${a} {c} 0.25"


@pytest.mark.parametrize("piece", ["{", "{{ ", " ", "{a:", "a "])
def test_a_long_template_is_quick(piece):
    started = os.times().user
    fill("{{" + piece * 30_000, {"a": 1})
    assert os.times().user - started < 1


@pytest.mark.parametrize(
    ("template", "variable", "reason"),
    [
        ("{{k:.4f}}", (1e-6, 4e-5), "gives the program 0 for values from 1e-06 to 4e-05"),
        ("{{k:.6f}}", ni.Real(1e-7, 1, log=True), "gives the program 0 for"),
        ("{{k / 1e6:.2f}}", (0, 1), "gives the program 0 for"),
        ("{{k:.1f}}", [0.11, 0.12, 0.5, 0.9], "0.1 for values from 0.11 to 0.12"),
        ("{{k:10.4f}}{{k:10.4f}}", (1, 2000000.37), "wider than its field"),
        ("GRID    {{-k:8.4f}}     0.0", (1, 200), "wider than its field"),
        ("{{k:.999999999f}}", (0, 1), "more than 999 characters"),
        ("{{tiny:.4f}}", (0, 1), "gives the program 0 for"),
        ("{{K/2}}", (0, 1), "Is k meant"),
        (r"\vec{k}", (0, 1), None),
        ("{{chrd/2}}", (0, 1), "Is chord meant"),
        ("k = {k:.3f}", (0, 1), "needs double braces"),
        ('print(f"{k}")', (0, 1), "needs double braces"),
        ('k = {{k}}\nprint(f"{k}")', (0, 1), None),
        ('j, k = read()\nprint(f"{k}")', (0, 1), None),
        ("k = {{k:5.2f}}, {{k:.0f}} {{k:12.4e}}{{k:12.4e}}", (0, 2e6), None),
    ],
)
def test_a_value_that_would_miss_the_program_is_refused_at_once(template, variable, reason):
    write("in", template)
    command = ni.Command(["echo", "1"], templates=["in"], constants={"chord": 1, "tiny": 1.5e-5})
    with pytest.raises(ValueError, match=reason) if reason else nullcontext():
        fit(command, variable)
    assert Path("trials").exists() == (reason is None)


def test_a_design_that_overflows_its_field_is_not_run():
    write("in", "{{k:6.2f}}{{k:6.2f}}")
    assert "wider than its field" in ni.Command(["echo", "1"], templates=["in"])({"k": 1e4}).note


def test_a_template_in_the_case_is_filled_only_where_it_lies():
    write("case/0/U", "{{k}}\n")
    write("case/1/U", "-{{k}}\n")
    templates = ["case/0/U", "case/1/U"]
    with pytest.raises(ValueError, match="filled where it lies, as 0/U"):
        ni.Command(["cat", "U"], copy="case", templates=templates)
    write("case/U", "7\n")
    for file, value in (("0/U", 2), ("1/U", -2), ("U", 7)):
        assert ni.Command(["cat", file], copy="case", templates=templates)({"k": 2}).value == value
    with pytest.raises(ValueError, match=r"U holds \{\{k\}\}, but is copied as it is"):
        fit(ni.Command(["cat", "U"], copy="case", templates=templates[:1]))
    with pytest.raises(ValueError, match="would both be written to U"):
        ni.Command(["true"], templates=templates)


def test_env_is_expanded():
    write("bin/solver", '#!/bin/sh\n[ "$KEPT" = \'$NO_SUCH\' ] && echo "$TWICE" | cat\n')
    Path("bin/solver").chmod(0o755)
    env = {"PATH": f"{Path('bin').absolute()}:${{PATH}}", "N": 4, "TWICE": "$N$N"}
    assert ni.Command(["solver"], env=env | {"KEPT": "$NO_SUCH"})({}).value == 44


@pytest.mark.parametrize(
    ("out", "err", "reason"),
    [
        (
            "error = 0.1\n *ERROR reading *SOLID: no material\n\n  card 7\n *ERROR in gen\n",
            "",
            "*ERROR reading *SOLID: no material card 7",
        ),
        (
            "continuity errors : 1e-9\n",
            "--> FOAM FATAL ERROR: \ncannot find file\n\n#0 Foam::error\nFOAM exiting\n",
            "--> FOAM FATAL ERROR: cannot find file",
        ),
        ("Error on line 3 :\n r1 a b\n", "STOP 1\n", "Error on line 3 : r1 a b; STOP 1"),
        ("ERROR: 1.5e-3\nError: 0.2\n", "slow\nout of memory\n", "out of memory"),
        ("", "Traceback (most recent call last):\n  log(ERROR)\nKeyError: 3\n", "KeyError: 3"),
    ],
)
def test_a_failure_quotes_the_line_that_names_the_error(out, err, reason):
    script = 'printf %s "$0"; printf %s "$1" >&2; exit 201'
    steps = [["sh", "-c", "echo ERROR of no harm"], ["sh", "-c", script, out, err]]
    assert ni.Command(steps=steps)({}).note.startswith(f"sh: exit code 201: {reason} (see")
