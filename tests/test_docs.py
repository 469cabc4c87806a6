"""The README, the manual's snippets and the examples run, and the public names are documented."""

import inspect
import re
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import nioptim as ni

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = {page.name: page.read_text(encoding="utf-8") for page in sorted(ROOT.glob("docs/*.md"))}
EXAMPLES = {path: path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("examples/*.py"))}
# These examples need their own larger budgets to draw a good picture, but not to run.
BUDGETS = {"propeller.py": 24, "propeller_trade_off.py": 32, "compare_optimizers.py": 120}
MODULES = (ni, ni.problems, ni.plot, ni.diagnostics)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def stored_runs(text):
    return set(re.findall(r'storage="(.+?)"', text))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(PAGES[page], "python")])
def test_snippets_run(page):
    names = {"__name__": "__main__"}
    for block in blocks(PAGES[page], "python"):
        exec(block, names)
    assert names["ni"] is ni


def test_the_readme_and_then_the_examples_run_twice_in_one_folder(monkeypatch, capfd):
    def run(program):
        code = EXAMPLES.get(program, program)
        if program in EXAMPLES and program.name in BUDGETS:
            code = re.sub(r"max_evals=\d+", f"max_evals={BUDGETS[program.name]}", code)
        exec(code, {"__name__": "__main__", "__file__": str(program)})  # each stands alone
        shown = capfd.readouterr()
        assert shown.out
        assert "feasible: False" not in shown.out
        assert "Warning" not in shown.err
        return shown.out

    monkeypatch.setattr("sys.argv", ["python"])
    commands = [c.strip() for block in blocks(README, "bash") for c in block.split("&&")]
    # Installing and testing are left to .ci/run.
    commands = [c for c in commands if not re.search("-m venv|bin/pip|bin/pytest", c)]
    first = [ROOT / command.removeprefix(".venv/bin/python ") for command in commands]
    assert first == [ROOT / "examples" / "quickstart.py"]
    programs = dict.fromkeys([*first, *blocks(README, "python"), *EXAMPLES])
    printed = {program: run(program) for program in programs}

    assert not ni.diagnostics.findings(ni.load(*re.findall(r"watch (\w+\.db)", README))).on_bounds
    for program in programs:
        if stored_runs(EXAMPLES.get(program, program)):  # the others read nothing from the folder
            assert run(program) == printed[program]


def test_no_two_pages_or_examples_store_a_run_under_one_name():
    codes = ["".join(blocks(page, "python")) for page in [README, *PAGES.values()]]
    names = Counter(name for code in [*codes, *EXAMPLES.values()] for name in stored_runs(code))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_table_swallows_the_paragraph_after_it():
    """Markdown takes every line up to the next blank one as a row."""
    swallowed = [
        f"{name}: {line}"
        for name, text in {"README.md": README, **PAGES}.items()
        for line in re.findall(r"^ *\|.*\n *([^|\s].*)", text, re.MULTILINE)
    ]
    assert swallowed == []


def test_no_page_has_a_name_that_sphinx_overwrites():
    assert not PAGES.keys() & {"search.md", "genindex.md"}


def test_the_readme_links_to_every_page_and_to_nothing_else():
    links = set(re.findall(r"\]\(docs/([\w-]+\.\w+)", README))
    assert {link for link in links if not (ROOT / "docs" / link).exists()} == set()
    assert PAGES.keys() - links == {"index.md"}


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
