"""What a program is given, and what is said when it fails."""

import os
import sys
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


@given(st.lists(st.sampled_from(["{{a}}", "{a:.1f}", "{{ b }}", "${a}", "{c}", "{ x; }", "\n"])))
def test_a_template_changes_only_at_its_placeholders(parts):
    filled = {"{{a}}": "0.25", "{a:.1f}": "0.2", "{{ b }}": "{a}"}
    assert fill(" ".join(parts), {"a": 0.25, "b": "{a}"}) == " ".join(map(filled.get, parts, parts))


@given(st.text("{}:$ab .5f\n", max_size=20))
def test_any_template_is_filled_or_names_its_fault(text):
    try:
        filled = fill(text, {"a": 0.25})
    except ValueError as error:
        assert "names no variable" in str(error) or "cannot format" in str(error)
    else:
        assert filled == text or "a" in text


@pytest.mark.parametrize("piece", ["{", "{{ ", " ", "{a:", "a "])
def test_a_long_template_is_quick(piece):
    started = os.times().user
    fill("{{" + piece * 30_000, {"a": 1})
    assert os.times().user - started < 1


@pytest.mark.parametrize(
    ("variable", "share"),
    [(ni.Real(1e-8, 1e-5), "100%"), (ni.Real(1e-8, 1e-3, log=True), "7.%"), ([1e-6, 1e-5], "100%")],
)
def test_a_format_that_hides_a_range_is_warned_of(variable, share):
    with pytest.warns(match=rf"\{{\{{k:.4f\}}\}} gives the program 0.0000 for {share}"):
        fit(ni.Command(["echo", "{{k:.4f}}"]), variable)
    fit(ni.Command(["echo", "{{k:.4e}}"]), variable)


def test_a_template_in_the_case_is_filled_where_it_lies():
    write("case/0/U", "{{k}}\n")
    write("case/1/U", "-{{k}}\n")
    write("case/in.template", "{{k}}\n")
    templates = ["case/0/U", "case/1/U", "case/in.template"]
    for file, value in (("0/U", 2), ("1/U", -2), ("U", -2)):
        assert ni.Command(["cat", file], copy="case", templates=templates)({"k": 2}).value == value
    command = ni.Command(["cat", "in"], copy="case", templates={"in": "case/in.template"})
    with pytest.warns(match=r"U holds \{\{k\}\}, but is copied as it is") as caught:
        fit(command)
    assert len(caught) == 2
    with pytest.raises(ValueError, match="would both be written to U"):
        ni.Command(["true"], templates=templates)
    write("case/U", "the case's own")
    with pytest.warns(match="also replaces the case's own U"):
        ni.Command(["true"], copy="case", templates=["case/0/U"])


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
