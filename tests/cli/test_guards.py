"""Slips that would otherwise cost data, or go unnoticed."""

from pathlib import Path

import pytest

import nioptim as ni

STUDY = """
max_evals = 1
variables = { length = { low = 0, high = 1 } }
outputs = { v = { pattern = '^([0-9.e-]+)', match = { file = "m.csv", column = "v" } } }
command = { args = ["cat", "in.txt"], templates = ["in.txt"] }
optimizer = { name = "de" }
"""


@pytest.fixture
def study(cli):
    Path("s.toml").write_text(STUDY)
    Path("m.csv").write_text("v\n1\n2\n")
    Path("in.txt").write_text("{{length}}\n2\n")
    return cli


def test_a_misspelt_formula_is_refused(study):
    Path("in.txt").write_text("1\n2\n{{lenght / 10}} {{a + b}}\n")
    with pytest.raises(ValueError, match="Is length meant"):
        ni.load_study("s.toml")


def test_a_bare_curve_needs_its_name():
    with pytest.raises(TypeError, match=r"needs the outputs \['v'\], not a sequence"):
        ni.DE([(0, 1)] * 2, direction={"v": ni.Match(0)}).fit(lambda x: x)
