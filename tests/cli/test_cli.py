import json
import sys
from pathlib import Path

import pytest

import nioptim as ni

VARIABLES = """
[variables]
chord = { low = 0.1, high = 0.4 }
blades = { type = "integer", low = 3, high = 6 }
section = { choices = ["=a", "é"] }
[optimizer]
name = "alo"
random_state = 0
"""


@pytest.fixture(autouse=True)
def study(cli):
    Path("s.toml").write_text("max_evals = 8\n" + VARIABLES, encoding="utf-8")


def with_program(script, top=""):
    Path("model.sh").write_text(script)
    command = "[command]\nargs = ['sh', 'model.sh', '{{chord}}']\n"
    text = f"max_evals = 4\n{top}\n{VARIABLES}population_size = 4\n{command}"
    Path("s.toml").write_text(text, encoding="utf-8")


def test_the_written_study_runs_resumes_and_extends(cli):
    cli("init")
    assert "exists already" in cli("init", code=2)
    assert "chord" in cli("run", "study.toml", "--max-evals", "3", "-j", "2")
    cli("run", "study.toml", "--max-evals", "5", "-q")
    assert len(list(Path("study-trials").iterdir())) == 5
    status = json.loads(cli("status", "study.db", "--format", "json"))
    assert (status["algorithm"], status["told"], status["done"]) == ("Auto", 5, True)
    cli("report", "study.db")
    assert "5 of 5 trials told" in Path("study.html").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_program_that_always_fails_stops_early(cli):
    with_program("echo no licence >&2; exit 1")
    assert "no licence" in cli("run", "s.toml", "-q", "--max-evals", "999", code=1)
    assert ni.load("s.db").n_evals_ == 12  # the generation of the tenth failure is the last


DRIVER = """
import os, sys
from nioptim.cli._main import main
os.chdir(sys.argv[1])
os.environ["DRIVER"] = str(os.getpid())
sys.exit(main(["run", "s.toml", "-q"]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
def test_sigterm_ends_the_programs_and_leaves_their_trials_open(cli, run_script, assert_ended):
    second_one_signals = "mkdir ../../first || kill -TERM $DRIVER"
    with_program(f"echo $$ >> ../../pids; {second_one_signals}; exec sleep 600", "workers = 2")
    assert run_script(DRIVER, Path.cwd()).returncode == 130
    assert_ended(*Path("pids").read_text().split())
    assert len(ni.load("s.db").pending) == 2
    with_program("echo $1", "workers = 2\nreproducible = true")
    cli("run", "s.toml")
    assert ni.load("s.db").history_["status"].tolist() == ["ok"] * 4


def test_ask_tell_best_export(cli):
    first, _, _ = json.loads(cli("ask", "s.toml", "-n", "3"))
    assert (
        cli("ask", "s.db", "--pending", "--format", "csv").splitlines()[0]
        == "id,chord,blades,section"
    )
    assert "No trial has succeeded" in cli("best", "s.toml", code=1)
    cli("tell", "s.db", "0", "-1e-3", "-2")
    cli("tell", "s.db", "1", "nan", "--note", "=crash")
    assert "other results have 1" in cli("tell", "s.db", "2", "-5", code=2)
    assert "contradicts" in cli("tell", "s.db", "0", "4", "-2", code=2)
    assert json.loads(cli("best", "s.db", "--format", "json")) == {
        **first,
        "value": -1e-3,
        "feasible": True,
    }

    cli("export", "s.db", "-o", "out.csv")
    assert ",'=crash" in Path("out.csv").read_text(encoding="utf-8")
    assert "Told 2 results, of which 1 failed." in cli("tell", "s.db", "out.csv")
    assert [row["value"] for row in json.loads(cli("export", "s.db", "--format", "json"))] == [
        -1e-3,
        None,
    ]
    assert "database" in cli("export", "s.db", "-o", "s.db", code=2)
    cli("ask", "s.db", "-n", "99")
    assert cli("ask", "s.db", code=3) == "[]\n"


CLEAN = "id,value,g1,note\n0,1.5,-2,\n1,,,café\n2,1234.5,0.25,\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
        ),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r").encode(),
        ("sep=,\nRun 7, the id and value of each\n\n" + CLEAN.replace("\n", "\n,,,\n")).encode(),
        " Note , ID ,VALUE,G1,chord\n,0.0, 1.5D0 ,\u22122,0.3\n"
        'café,1,#N/A,#DIV/0!,\n,2,"1,234.5",.25,\n'.encode(),
        "id;value;g1;note\n0;1,5;-2;\n1;#NV;;café\n2;1.234,5;0,25;\n".encode(),
        b'[{"id": 0, "value": 1.5, "constraints": [-2]},'
        b'{"id": 1, "value": null, "note": "caf\\u00e9"}]\n'
        b'{"ID": 2, "value": "1234.5", "constraints": [0.25], "x": {}}',
    ],
)
def test_tables_as_people_save_them(cli, data):
    cli("ask", "s.toml")
    Path("r.csv").write_bytes(data)
    assert cli("tell", "s.toml", "r.csv") == "Told 3 results, of which 1 failed.\n"
    rows = json.loads(cli("export", "s.db", "--format", "json"))
    assert [(row["value"], row["g1"], row["note"]) for row in rows] == [
        (1.5, -2, ""),
        (None, None, "café"),
        (1234.5, 0.25, ""),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,value\n0,1\n1,1,5\n", "line 3: it has more cells"),
        ("id,value\n0,1\n1", "line 3: it has fewer cells"),
        ("id,value\n0,1\n1,12 kN\n", "line 3: '12 kN' is not a number"),
        ("id,value\n0,1\n1,#####\n", "not a number"),
        ("id;value\n0;1\n1;1.234\n", "--decimal"),
        ("id,value\n0,1\nTotal,1\n1,2\n", "'Total' is not a trial id"),
        ("id,value\n0,1\n77,1\n", "Unknown trial id 77"),
        ("id,value\n0,1\n0,2\n", "contradicts"),
        ("id,chord,value\n0,0.39,1\n", "chord = 0.39 for trial 0"),
        ("id,value,Value\n0,1,2\n", "there are 2"),
        ("id,drag\n0,1\n", "--value-column"),
        ('id,value,note\n0,1,"open\n1,2,\n', "never closed"),
        ("id,value\n", "no results"),
        ("PK\x03\x04", "workbook"),
        ('[{"id": 0, "value": 1}, {"id": 1, "value": true}]', "result 2"),
    ],
)
def test_a_bad_table_is_explained_and_tells_nothing(cli, text, message):
    cli("ask", "s.toml")
    Path("r.csv").write_text(text)
    assert message in cli("tell", "s.toml", "r.csv", code=2)
    assert ni.load("s.db").n_evals_ == 0


@pytest.mark.parametrize(
    "text",
    [
        '{"id": 0, "value": 7, "g": 1, "x": {"value": 0.5}, "outputs": {"value": 9, "g": 3}}',
        "id,value,g\n0,7,1\n",
        "id,value,value (raw),g,note,note,G [mm]\n0,7,8,1,,,500\n",
        '{"trial": 0, "value": 7, "g": 1}\n{"id": 0, "value": 7, "g": 1}',
    ],
)
def test_a_variables_name_hides_no_result(cli, text):
    ni.ALO({"value": (0.5, 0.5), "G": (0, 1)}, storage="odd.db").ask()
    Path("r").write_text(text)
    cli("tell", "odd.db", "r")
    history = ni.load("odd.db").history_
    assert (history["value"][0], history["violation"][0]) == (7, 1)


def test_options_for_tables(cli):
    cli("ask", "s.toml")
    Path("r.csv").write_bytes("id;тяга;stress;time\n0;1.234;5;9\n".encode("cp1251"))
    options = (
        "--encoding",
        "cp1251",
        "--value-column",
        "тяга",
        "--constraint-column",
        "stress",
        "--decimal",
        ",",
    )
    assert "Ignored the columns ['time']" in cli("tell", "s.db", "r.csv", *options)
    history = ni.load("s.db").history_
    assert (history["value"][0], history["violation"][0]) == (1234, 5)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: (
            text.replace('"alo"', "\u201cALO\u201d").replace(" = ", "\u00a0= ").encode("utf-8-sig")
        ),
        lambda text: (
            text.replace("max_evals = 8", 'Max-Evals = "8"')
            .replace("[optimizer]", "[Optimiser]")
            .encode()
        ),
    ],
)
def test_studies_as_people_save_them(cli, spoil):
    Path("t.toml").write_bytes(spoil(Path("s.toml").read_text(encoding="utf-8")))
    assert cli("ask", "t.toml", "-n", "99") == cli("ask", "s.toml", "-n", "99")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_evals", "max_eval", "Did you mean 'max_evals'"),
        ("0.1", "0,1", "decimal point"),
        ("0.1", "0.9", "'chord': low"),
        (", high = 0.4", "", "'chord' needs high"),
        ("{ low = 0.1, high = 0.4 }", "[0.1, 0.4]", "write variable 'chord' as"),
        ('"integer"', '"whole"', "type of variable 'blades'"),
        ('"alo"', '"C:\\alo"', "single quotes"),
        ("random_state", "eta", "unknown key 'eta'"),
    ],
)
def test_a_bad_study_is_explained(cli, old, new, message):
    Path("t.toml").write_text(
        Path("s.toml").read_text(encoding="utf-8").replace(old, new), encoding="utf-8"
    )
    assert message in cli("ask", "t.toml", code=2)
    assert not Path("t.db").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("status nothing.db", "no run at"),
        ("status s.toml", "not been started"),
        ("run s.toml", "[command]"),
        ("run nothing.toml", "No such file"),
        ("report s.toml -o s.toml", "study file"),
        ("ask s.toml -n 0", "above 0"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_other_mistakes(cli, words, message):
    assert message in cli(*words.split(), code=2)
