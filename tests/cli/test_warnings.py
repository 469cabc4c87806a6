"""What the command says of results that may mislead."""

import json
import sys
from pathlib import Path

import pytest

from nioptim.cli._main import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
STUDY = """
max_evals = 8
[variables]
a = { low = 1e-5, high = 9e-5 }
[outputs]
lift = { pattern = 'lift = (\\S+)', goal = "maximize" }
drag = { pattern = 'drag = (\\S+)' }
moment = { pattern = 'moment = (\\S+)' }
glide = { formula = "lift / drag" }
[command]
args = ["sh", "model.sh", "{{a}}"]
[optimizer]
name = "randomsearch"
random_state = 0
"""
MODEL = """
case $PWD in *6) echo lift = 9.9e9;; *) echo lift = $1;; esac
echo drag = 0.00012, done
"""


@pytest.fixture(autouse=True)
def study(cli):
    Path("s.toml").write_text(STUDY)
    Path("model.sh").write_text(MODEL)


def test_check_marks_text_and_tries_a_long_number(cli):
    shown = cli("check", "s.toml")
    assert "'0.00012,' (text)" in shown
    assert "its formula needs drag, which is the text '0.00012,'" in shown
    assert len(Path("s-trials/check/stdout.log").read_text().split()[2]) > 15


def test_run_best_status_and_the_report_all_warn(cli, capsys):
    said = []
    for words in (["run", "s.toml", "-q"], ["best", "s.db"]):
        assert main(words) == 0
        said.append(capsys.readouterr().err)
    cli("report", "s.db")
    said += [cli("status", "s.db"), Path("s.html").read_text(encoding="utf-8")]
    for text in said:
        assert "far outside the others: lift is 9.9e+09 in trial 6" in text
        assert "moment has no value in 8 of 8 trials: unreadable stdout.log: nothing" in text
        assert "glide has no value in 8 of 8 trials: its formula needs drag" in text
    assert len(json.loads(cli("status", "s.db", "--format", "json"))["warnings"]) == 3


def test_add_keeps_what_is_outside_and_says_what_gained(cli):
    Path("r.csv").write_text("a,lift,drag\n2e-5,1,1\n1,2,1\n")
    assert "--keep-outside" in cli("add", "s.toml", "r.csv", code=2)
    assert "1 lie outside" in cli("add", "s.toml", "r.csv", "--keep-outside")
    Path("r.csv").write_text("a,lift,drag,mass\n2e-5,1,1,5\n")
    assert "had 1 already, of which 1 gained columns" in cli("add", "s.toml", "r.csv")
