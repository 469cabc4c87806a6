"""Files in the forms that solvers and instruments write."""

import tomllib
from pathlib import Path

import pytest

from nioptim.programs._output import read

SAMPLES = tomllib.loads(Path(__file__).with_name("solver_formats.toml").read_text("utf-8"))


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_is_read_with_any_line_end_and_encoding(tmp_path, name):
    text, path = SAMPLES[name]["text"], tmp_path / "out"
    for data in (
        text.encode(),
        text.replace("\n", "\r\n").encode("cp1252"),
        (text + "\n\n").encode("utf-16"),
        text.rstrip().encode("utf-8-sig"),
    ):
        path.write_bytes(data)
        for spec in SAMPLES[name]["reads"]:
            assert read(path, spec).value == pytest.approx(spec["value"], rel=1e-9), spec
