"""Rules of the layout that import-linter cannot see."""

import re
import subprocess
import sys
from collections import defaultdict

import pytest

import nioptim as ni

LOADED = """
import sys
from nioptim.cli._main import main
try:
    main(sys.argv[1:])
finally:
    print("loaded:", *sorted(sys.modules.keys() & {"numpy", "scipy", "sklearn", "joblib", "tqdm"}))
"""


def test_only_the_goal_takes_costs_apart(root):
    sources = {path.name: path.read_text(encoding="utf-8") for path in root.glob("nioptim/**/*.py")}
    found = {name for name, text in sources.items() if re.search(r"\.(real|imag)\b", text)}
    assert found == {"_goal.py", "_functions.py"}  # the second sums Weierstrass's waves


def test_no_two_classes_share_a_name(root):
    places = defaultdict(list)
    for path in sorted(root.glob("nioptim/**/*.py")):
        for name in re.findall(r"^ *class _*(\w+)[(:[]", path.read_text(encoding="utf-8"), re.M):
            places[name].append(path.relative_to(root).as_posix())
    assert "Auto" in places
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


@pytest.mark.parametrize(
    ("words", "loaded"),
    [
        ("--help", []),
        ("init", []),
        ("tell run.db 0 1.5", ["numpy"]),
        ("status run.db", ["numpy"]),
        ("report run.db", ["numpy", "scipy"]),
    ],
)
def test_the_command_imports_only_what_it_uses(words, loaded, tmp_path):
    ni.Auto([(0, 1)], storage=tmp_path / "run.db").ask()
    command = [sys.executable, "-c", LOADED, *words.split()]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert not ran.stderr
    assert ran.stdout.partition("loaded:")[2].split() == loaded
