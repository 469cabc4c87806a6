"""Results of another simulator are never ranked with this one's, and an ordinary resume goes on."""

import json
import re
import runpy
import shutil
import sqlite3
import sys
import textwrap
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

import nioptim as ni
from nioptim.cli._main import main

BOX = [(-5, 5)]
needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def search(max_evals=4, **params):
    return ni.RandomSearch(BOX, max_evals=max_evals, random_state=0, storage="run.db", **params)


def defined(source):
    """Return the `f` that a script defines, as a new process would have it."""
    path = Path(f"script{len(list(Path().glob('script*')))}.py").absolute()
    path.write_text("import functools, time, numpy as np\n" + textwrap.dedent(source))
    return runpy.run_path(str(path))["f"]


CHANGES = {
    "its code": ("def f(x): return (x[0] - 1) ** 2", "- 1", "- 3"),
    "a lambda beside another": ("g, f = lambda x: 0, lambda x: x[0] + 1", "+ 1", "+ 2"),
    "a helper": ("def g(v): return v * 2\ndef f(x): return g(x[0])", "* 2", "* 8"),
    "a constant": ("K = 2\ndef f(x): return K * x[0]", "= 2", "= 8"),
    "a helper's constant": ("K = 2\ndef g(): return K\ndef f(x): return g() * x[0]", "= 2", "= 8"),
    "a constant in a comprehension": ("K = 2\nf = lambda x: sum([K * v for v in x])", "= 2", "= 8"),
    "an array": ("T = np.array([1.0, 2.0])\nf = lambda x: T.sum() * x[0]", "2.0", "8.0"),
    "a dict": ("P = {'k': 2}\nf = lambda x: P['k'] * x[0]", ": 2", ": 8"),
    "a class's constant": ("class P:\n  k = 2\nf = lambda x: P.k * x[0]", "= 2", "= 8"),
    "a closure": ("def make(k): return lambda x: k * x[0]\nf = make(2)", "(2)", "(8)"),
    "a default": ("def f(x, k=2): return k * x[0]", "=2", "=8"),
    "a partial": (
        "f = functools.partial(lambda x, mesh: len(mesh), mesh='coarse')",
        "coarse",
        "fine",
    ),
    "a method": (
        "class M:\n  def g(s): return 2\n  def __call__(s, x): return s.g()\nf = M()",
        "2",
        "8",
    ),
    "a named object's method": (
        "class M:\n  def g(s): return 2\nm = M()\nf = lambda x: m.g()",
        "2",
        "8",
    ),
    "under a decorator": ("@functools.cache\ndef g(): return 2\nf = lambda x: g()", "2", "8"),
    "a text": ("MESH = 'coarse'\nf = lambda x: len(MESH)", "coarse", "fine"),
    "a deck of input": ("DECK = 'R1 1 2 4700, C1 2 0 100n'\nf = lambda x: len(DECK)", "47", "56"),
    "a controller called pid": ("pid = lambda: 2\nf = lambda x: pid()", "2", "8"),
    "what was None": ("CAP = None\nf = lambda x: CAP or 0", "None", "40"),
    "a key that was absent": ("P = {}\nf = lambda x: P.get('k', 0)", "{}", "{'k': 4}"),
    "an array that is filled in": ("T = np.zeros(3)\nT[1] = 2\nf = lambda x: T.sum()", "2", "8"),
    "a small entry": ("T = np.array([2e11, 1e-4])\nf = lambda x: T[1]", "-4", "-5"),
    "a large array": ("T = np.zeros(400_000)\nT[7] = 2\nf = lambda x: T[7]", "= 2", "= 8"),
    "a function in a dict": ("G = {'a': lambda: 2}\nf = lambda x: G['a']()", "2", "8"),
    "a vectorised helper": ("g = np.vectorize(lambda: 2)\nf = lambda x: g()", "2", "8"),
    "a constant on self": ("class M:\n  K = 2\n  def f(s, x): return s.K\nf = M().f", "2", "8"),
    "a static method": ("class M:\n  g = staticmethod(lambda: 2)\nf = lambda x: M.g()", "2", "8"),
    "a new override": (
        "class A:\n  def g(s): return 2\nclass B(A): pass\nb = B()\nf = lambda x: b.g()",
        "pass",
        "g = lambda s: 8",
    ),
    "a new keyword": ("f = functools.partial(lambda x, **k: len(k))", "len(k))", "len(k), a=1)"),
    "a library's function": ("from numpy import sum as f", "sum", "max"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_function_is_refused_and_nothing_is_lost(change):
    source, old, new = CHANGES[change]
    search().fit(defined(source))
    before = Path("run.db").read_bytes()
    with pytest.raises(ni.StorageError, match=r"same_model=True.*new_model=True"):
        search(8).fit(defined(source.replace(old, new)))
    assert Path("run.db").read_bytes() == before
    assert search(8).fit(defined(source)).n_evals_ == 8


HARMLESS = {
    "comments and layout": (
        "def f(x): return x[0] * 2",
        '\n# Doubled.\ndef f(x: np.ndarray) -> float:\n  """Twice."""\n  return (x[0]*2)  # so',
    ),
    "a new name": ("def f(x): return x[0]", "def g(x): return x[0]\nf = g"),
    "the rest of a lambda's line": ("f, n = lambda x: x[0], 4", "f, n = lambda x: x[0], 8"),
    "what it does not name": (
        "N = 4\ndef g(): 1\nf = lambda x: 0",
        "N = 8\ndef g(): 2\nf = lambda x: 0",
    ),
    "a message": (
        "N = 4\ndef f(x):\n  print(N)\n  return 0",
        "N = 8\ndef f(x):\n  print(N, x)\n  return 0",
    ),
    "a clock": 2 * ("t0 = time.time()\nend = t0 + 9\nf = lambda x: time.time() > end",),
    "a clock as an argument": 2 * ("f = lambda x, t0=time.time(): time.time() - t0",),
    "a date as an argument": 2 * ("f = lambda x, name=f'run-{time.time()}': len(name)",),
    "a drawn seed": 2 * ("if True:\n  S: int = np.random.randint(2**30)\nf = lambda x: S",),
    "a drawn name": 2 * ("import tempfile\nD = tempfile.mktemp(dir='')\nf = lambda x: len(D)",),
    "the budget beside a constant": tuple(
        f"C = dict(k=2, budget={n})\nf = lambda x: C['k']" for n in (4, 8)
    ),
    "a local's namesake": tuple(f"i = {n}\nf = lambda x: sum(i for i in x)" for n in (4, 8)),
    "how it is run": tuple(f"N_JOBS = {n}\nf = lambda x: min(N_JOBS, 0)" for n in (4, 8)),
    "a new message": ("def f(x): return 0", "def f(x):\n  if x[0] > 0: print(x)\n  return 0"),
    "a counter": 2 * ("n = time.time_ns() % 2**20\ndef f(x):\n  global n\n  n += 1\n  return 0",),
    "an object's state": 2 * ("rng = np.random.default_rng()\nf = lambda x: rng.random()",),
    "a cache": 2 * ("c = {0: np.random.rand()}\ndef f(x):\n  c[x[0]] = 1\n  return 0",),
    "a folder": (
        "f = functools.partial(lambda x, d: 0, d='/a/b')",
        "f = functools.partial(lambda x, d: 0, d='/c')",
    ),
    "rounding": (
        "T = np.array([0.1, 0.0])\nf = lambda x: T[0]",
        "T = np.array([0.1 + 1e-17 * 2, 1e-18])\nf = lambda x: T[0]",
    ),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_an_ordinary_resume_is_never_refused(change):
    before, after = HARMLESS[change]
    search().fit(defined(before))
    assert search(8).fit(defined(after)).n_evals_ == 8


def test_the_same_script_goes_on_in_one_process_whatever_it_has_counted():
    f = defined("""
        calls, n = [], np.empty(1)
        class Stats: calls = 0
        def record(into): into.append(1)
        def f(x):
            record(calls)
            n[0], Stats.calls = x[0], Stats.calls + 1
            return 0
    """)
    assert [search(budget).fit(f).n_evals_ for budget in (2, 4, 6)] == [2, 4, 6]


@pytest.mark.parametrize(
    ("ending", "old", "new"),
    [
        ("return {'a': a}", "return {", "b = a + 1\n  return {'b': b, "),
        ("return dict(a=a)", "a=a", "a=a, b=1"),
        ("out = {'a': a}\n  return out", "return", "out['b'] = 1\n  return"),
    ],
)
def test_one_more_output_is_no_change_but_an_edit_of_another_is(ending, old, new):
    source = f"def f(x):\n  a = x[0] * 2\n  {ending}"
    named = partial(search, direction={"a": "minimize"})
    named().fit(defined(source))
    more = source.replace(old, new)
    assert "b" in named(8).fit(defined(more)).history_
    with pytest.raises(ni.StorageError, match="the code for 'a' differs"):
        named(12).fit(defined(more.replace("* 2", "* 3")))


@needs_a_shell
@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("inner_model.py", "def f(x):\n  import inner_model\n  return 0"),
        ("m.sh", "import os\nf = lambda x: os.system('sh m.sh')"),
        ("m.sh", "import nioptim\nc = nioptim.Command(['sh', 'm.sh'])\nf = lambda x: c(x)"),
    ],
)
def test_the_files_that_a_function_runs_are_watched(file, source, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path(file).write_text("k=2" + "\necho $k" * file.endswith("sh"))
    search(2).fit(defined(source))
    Path(file).write_text("k=8")
    with pytest.raises(ni.StorageError, match=file):
        search(8).fit(defined(source))


def test_a_file_that_was_edited_after_its_import_is_not_taken_for_the_code_that_runs():
    old = defined("f = lambda x: 1")
    Path("script0.py").write_text(Path("script0.py").read_text().replace(": 1", ": 40"))
    search().fit(old)
    with pytest.raises(ni.StorageError):
        search(8).fit(defined("f = lambda x: 40"))
    assert search(8).fit(defined("f = lambda x: 1")).n_evals_ == 8


def test_no_text_that_a_function_names_is_stored():
    search().fit(defined("A = {'user': 'swordfish'}\nf = lambda x, b='marlin': len([A, b])"))
    assert not re.search(b"swordfish|marlin", Path("run.db").read_bytes())


def test_the_command_that_a_refusal_names_settles_it():
    ni.minimize(defined("f = lambda x: -9"), BOX, max_evals=4, storage="my run.db")
    again = partial(ni.minimize, defined("f = lambda x: 1"), BOX, max_evals=8, storage="my run.db")
    with pytest.raises(ni.StorageError, match=r"`nioptim revise 'my run\.db' --same-model`"):
        again()
    assert main(["revise", "my run.db", "--new-model"]) == 0
    assert again().fun == 1


def test_source_that_cannot_be_found_is_no_change():
    search().fit(defined("f = lambda x: x[0]"))
    assert search(8).fit(eval("lambda x: x[0]")).n_evals_ == 8
    assert search(12).fit(eval("lambda x:  x[0]")).n_evals_ == 12


def test_a_digest_is_the_same_on_every_python():
    """The two Pythons of continuous integration parse f-strings and generics differently."""
    search().fit(defined("def f(x, *a, k=None):\n  s = f'{x[0]:{3}.1f}{k!r}'\n  return len(s[1:])"))
    parts = ni.load("run.db")._run.trials.versions.current.fingerprint.parts
    assert (parts["the objective"][0], parts["the argument k"]) == ("sha256:cf37185ab493", "None")


def test_other_arguments_and_another_problem_are_refused():
    def f(x, centre):
        return (x[0] - centre) ** 2

    ni.minimize(f, BOX, args=(1,), max_evals=4, storage="args.db")
    with pytest.raises(ni.StorageError, match="the argument centre is 2, not 1"):
        ni.minimize(f, BOX, args=(2,), max_evals=8, storage="args.db")
    assert ni.minimize(f, BOX, args=(1.0,), max_evals=8, storage="args.db").nfev == 8

    get = partial(ni.problems.get, dim=1)
    search().fit(get("sphere", shift=0))
    for other in (get("sphere", shift=1), get("rastrigin", shift=0)):
        with pytest.raises(ni.StorageError, match="The model has changed"):
            search(8).fit(other)
    assert search(8).fit(get("sphere", shift=0)).n_evals_ == 8


@pytest.mark.parametrize("model", ["same", "new"])
def test_a_declaration_settles_it_even_from_another_process(model):
    old, new = defined("f = lambda x: x[0] - 100"), defined("f = lambda x: x[0]")
    search().fit(old)
    ni.load("run.db").revise(**{f"{model}_model": True})
    opt = search(8).fit(new)
    assert (opt.best_value_ < -90, len(opt.outside_)) == (
        (True, 0) if model == "same" else (False, 4)
    )
    with pytest.raises(ni.StorageError):  # it held for one change
        search(12).fit(defined("f = lambda x: 2 * x[0]"))


def test_a_run_in_memory_is_not_continued_with_another_function():
    opt = ni.RandomSearch(BOX, max_evals=4, warm_start=True).fit(defined("f = lambda x: -9"))
    with pytest.raises(ValueError, match="same_model"):
        opt.set_params(max_evals=8).fit(defined("f = lambda x: 1"))


@pytest.mark.filterwarnings("ignore:All 4 trials failed")
def test_a_run_with_no_success_may_change_freely():
    search().fit(defined("f = lambda x: None"))
    assert search().retry().fit(defined("f = lambda x: 1")).best_value_ == 1


def test_added_results_do_not_bind_a_run_to_a_function_that_never_returned():
    search().add([0], 5.0)
    with pytest.raises(NameError):
        search().fit(defined("f = lambda x: typo"))
    assert search().fit(defined("f = lambda x: 9")).best_value_ == 5


def test_a_revision_that_adds_a_variable_expects_a_new_function():
    opt = ni.RandomSearch({"a": (0, 1)}, max_evals=4, storage="run.db")
    opt.fit(defined("f = lambda x: x['a']"))
    ni.load("run.db").revise(space={"a": (0, 1), "b": (0, 1)}, fill={"b": 0})
    assert ni.load("run.db", max_evals=8).fit(defined("f = lambda x: x['a'] + x['b']")).done
    with pytest.raises(ni.StorageError):
        ni.load("run.db", max_evals=9).fit(defined("f = lambda x: x['a'] - x['b']"))


FILES = {
    "s.toml": f"""
        constants = {{ k = 2 }}
        variables = {{ a = {{ low = 0, high = 1 }} }}
        optimizer = {{ name = "randomsearch", random_state = 0 }}
        [outputs]
        y = {{ pattern = 'y = (.*)', goal = "minimize" }}
        z = 'typo = (.*)'
        [command]
        args = ['{sys.executable}', "-S", "model.py", "{{{{a}}}}", "{{{{k}}}}"]
        source = ["setup.sh", "../installed.sh"]
        env = {{ CELLS = "10" }}
        keep = "best"
    """,
    "model.py": """
        import sys, lib.physics
        print('y =', float(sys.argv[1]) * int(sys.argv[2]))
        print('z = 1')
    """,
    "lib/physics.py": "from . import data\nG = 9.81",
    "lib/data.py": """
        RHO = 1000
        def later():
            sys.path.append("../src"), run("../mesh")
            import units
    """,
    "lib/plots.py": "DPI = 100",
    "setup.sh": 'export MESH=coarse\n. "$PWD/more.sh"',
    "more.sh": "export ORDER=1\n. ./site.env",
    "site.env": "SITE=north",
    "src/units.py": "INCH = 25.4",
    "mesh": "#!/bin/sh\nlevel=3",
    "../installed.sh": "export RELEASE=12",
}


@pytest.fixture
def study(tmp_path, monkeypatch, capsys):
    (tmp_path / "study/lib").mkdir(parents=True)
    (tmp_path / "study/src").mkdir()
    monkeypatch.chdir("study")
    for name, text in FILES.items():
        Path(name).write_text(textwrap.dedent(text))

    def run(budget, file="s.toml", old="", new=""):
        Path(file).write_text(Path(file).read_text().replace(old, new))
        return main(["run", "s.toml", "-q", "--max-evals", str(budget)]), capsys.readouterr().err

    assert run(1)[0] == 0
    return run


@needs_a_shell
def test_each_part_of_a_study_is_watched(study):
    for file, old, new, words in [
        ("s.toml", "k = 2", "k = 8", "the constant k is 8, not 2"),
        ("s.toml", '"10"', '"20"', "env differs"),
        ("s.toml", "y = (.*)", "y = (...)", "the reading of y"),
        ("setup.sh", "coarse", "fine", "the script setup.sh differs"),
        ("more.sh", "1", "2", "the script more.sh differs"),
        ("site.env", "north", "south", "the script site.env differs"),
        ("src/units.py", "25.4", "25", "the script units.py differs"),
        ("mesh", "3", "4", "the script mesh differs"),
        ("lib/physics.py", "9.81", "1.62", "the script lib/physics.py differs"),
        ("lib/data.py", "1000", "1025", "the script lib/data.py differs"),
    ]:
        code, said = study(2, file, old, new)
        assert (code, words in said, "--new-model" in said) == (2, True, True)
        Path(file).write_text(textwrap.dedent(FILES[file]))
    assert len(list(Path("s-trials").iterdir())) == ni.load("s.db").n_evals_ == 1


@needs_a_shell
def test_what_changes_no_result_of_a_study_is_no_change(study, tmp_path, monkeypatch):
    (tmp_path / "python3.99").symlink_to(sys.executable)
    edits = [
        ("model.py", "import", "# The model.\r\nimport"),
        ("setup.sh", "export MESH", "# The mesh.\n\nexport MESH"),
        ("more.sh", "ORDER=1", "ORDER=1  # for now\n#export ORDER=2"),
        ("lib/plots.py", "100", "300"),
        ("../installed.sh", "12", "13"),
        ("s.toml", sys.executable, str(tmp_path / "python3.99")),
        ("s.toml", "typo = ", "z = "),
        ("s.toml", "[outputs]", "[outputs]\nmore = 'z = (.*)'"),
    ]
    for file, old, new in edits:
        Path(file).write_text(Path(file).read_text().replace(old, new))
    monkeypatch.chdir(shutil.move(tmp_path / "study", tmp_path / "moved"))
    code, said = study(2)
    assert (code, said.count("warning"), "z has no value in 1 of 2 trials" in said) == (0, 1, True)


@needs_a_shell
def test_a_new_models_folders_are_kept_beside_the_old_best(study):
    assert study(3, "s.toml", "k = 2", "k = 800")[0] == 2
    assert main(["revise", "s.toml", "--new-model"]) == study(3)[0] == 0
    assert len(list(Path("s-trials").iterdir())) == 2
    assert ni.load("s.db").best_value_ > 2


@needs_a_shell
def test_a_run_that_was_stored_mixed_names_no_best(root, capsys):
    shutil.copytree(root / "tests/storage/formats/v4-studies", ".", dirs_exist_ok=True)
    opt = ni.load("mixed.db")
    assert (opt.n_evals_, opt.best_x_, opt.feasible_, len(opt.pareto_["id"])) == (3, None, False, 0)
    with pytest.raises(ValueError, match="from trial 2 on, the constant k is 8, not 2"):
        opt.choose()
    assert "No design is best" in ni.report(opt)
    assert (main(["best", "mixed.db"]), main(["run", "mixed.toml", "--max-evals", "4"])) == (1, 2)
    assert capsys.readouterr().err.count("--new-model") == 2
    assert main(["revise", "mixed.toml", "--new-model"]) == 0
    capsys.readouterr()
    assert main(["best", "mixed.toml", "--format", "json"]) == 0
    best = json.loads(capsys.readouterr().out)
    assert (best["value"], Path(best["folder"]).name) == (24, "trial-000002")


@needs_a_shell
@pytest.mark.parametrize("text", ["1e-3", "2.10", "2"])
def test_a_text_that_format_4_stored_is_not_taken_for_another_number(text, root):
    shutil.copytree(root / "tests/storage/formats/v4-studies", ".", dirs_exist_ok=True)
    with closing(sqlite3.connect("mixed.db")) as db, db:
        for old in "28":
            words = [f'"the constant k": "{each}"' for each in (old, text)]
            db.execute("UPDATE run SET options = replace(options, ?, ?)", words)
    Path("mixed.toml").write_text(Path("mixed.toml").read_text().replace("k = 8", f"k = '{text}'"))
    assert main(["run", "mixed.toml", "-q"]) == 0


@needs_a_shell
def test_a_command_that_an_earlier_release_pickled_is_the_same_model():
    Path("m.sh").write_text("echo 1")
    Path("env.sh").write_text("export A=1")
    command, old = ni.Command(["sh", "m.sh"], source="env.sh"), ni.Command.__new__(ni.Command)
    old.__setstate__({name: v for name, v in vars(command).items() if "_own" not in name})
    search(2).fit(old)
    assert search(3).fit(command).n_evals_ == 3
