"""The manual's snippets and the examples run, and the public names are the documented ones."""

import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import nioptim as ni

ROOT = Path(__file__).parents[1]
SNIPPETS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}
MODULES = (ni, ni.problems, ni.plot, ni.diagnostics)


@pytest.mark.parametrize("page", SNIPPETS)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in SNIPPETS[page]:
        exec(block, names)
    plt.close("all")
    assert names["ni"] is ni


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(script, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    shown = capfd.readouterr()
    assert shown.out
    assert "feasible: False" not in shown.out
    assert "Warning" not in shown.err


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_public_names_are_deliberate_and_documented(module):
    reference = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    public = {
        name: value
        for name in dir(module)
        if not name.startswith("_") and not inspect.ismodule(value := getattr(module, name))
    }
    assert public.keys() <= set(module.__all__)
    for name, value in public.items():
        assert value.__doc__
        assert re.search(rf":: {module.__name__}\.{name}\b", reference), name
