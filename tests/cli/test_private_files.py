"""What a study's files may show, and what may be written over."""

import os
import sys
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.cli._main import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh and permission bits")
STUDY = """max_evals = 2
[variables]
a = { low = 0, high = 1 }
[outputs]
y = { pattern = '(.+)', match = { file = "data/m.csv", column = "y" } }
[optimizer]
name = "de"
[command]
args = ["sh", "-c", "cat in; cat in", "--token=SECRET"]
templates = ["in"]
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for name, text in {"s.toml": STUDY, "in": "{{a}}\n", "data/m.csv": "y\n1\n2\n"}.items():
        Path(name).write_text(text)
    usual = os.umask(0o022)
    yield
    os.umask(usual)


@pytest.mark.parametrize("source", ["s.toml", "in", None])
def test_nothing_is_more_readable_than_what_it_was_made_from(source):
    if source:
        os.chmod(source, 0o600)
    for line in ("run s.toml -q", "report s.db", "export s.db -o all.csv"):
        assert main(line.split()) == 0
    ni.report(ni.load("s.db"), "own.html")
    folder = Path("s-trials/trial-000000")
    for path in ("s.db", "s.db-journal", "s.html", "own.html", "all.csv", folder, folder / "in"):
        assert os.stat(path).st_mode & 0o044 == (0 if source else 0o044), path


def test_no_argument_is_stored_or_shown(capsys):
    main(["run", "s.toml", "-q"])
    Path("s.toml").write_text(STUDY.replace("SECRET", "SECRET2"))
    main(["revise", "s.toml", "--same-model"])
    main(["report", "s.toml"])
    assert "the arguments differ" in capsys.readouterr().out
    assert not any(b"SECRET" in Path(name).read_bytes() for name in ("s.db", "s.html"))


@pytest.mark.parametrize("command", ["export", "report"])
def test_an_input_is_not_written_over(command, capsys):
    main(["run", "s.toml", "-q"])
    for target in ("s.toml", "s.db"):
        for output in ("data/m.csv", "in"):
            before = Path(output).read_text()
            assert main([command, target, "-o", output]) == 2
            assert "is an input of s.toml" in capsys.readouterr().err
            assert Path(output).read_text() == before
