"""Earlier results, from tables as people keep them."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.base import clone

import nioptim as ni

SPACE = {"chord": (0.1, 0.4), "blades": ni.Integer(3, 6), "section": ["flat", "max"]}
SHEET = [
    ["Propeller runs, week 1"],
    [],
    ["Run", "Section", "Chord [m]", "BLADES", "Efficiency", "Stress (MPa)", "Mesh"],
    [None, None, "m", "-", "1", "MPa", None],
    [1, "flat", 0.2, 3, 0.61, 180.5, "fine"],
    [2, "Max", 0.3, 4, 0.72, 1230.25, "none"],
    [3, "flat", 0.25, 5, "#N/A", None, None],
    [],
    ["Mean", None, 0.25, 4, 0.665, 705.375],
    ["Total", None, None, None, None, 1410.75],
]


def study(cls=ni.Auto, **params):
    return cls(
        SPACE, direction={"efficiency": "maximize"}, limits={"stress": (None, 215)}, **params
    )


def write(rows, path):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Notes on the runs"])
        sheet = book.create_sheet("runs")
        for row in rows:
            sheet.append(row)
        book.save(path)
    else:
        mark, delimiter = (",", ";") if path.suffix == ".txt" else (".", ",")
        cells = ([str(c).replace(".", mark) * (c is not None) for c in row] for row in rows)
        path.write_text("\n".join(map(delimiter.join, cells)))
    return path


@pytest.mark.parametrize("name", ["runs.csv", "runs.txt", "runs.xlsx"])
def test_an_engineers_sheet(name, tmp_path):
    opt, path = study(storage=tmp_path / "run.db"), write(SHEET, tmp_path / name)
    history = opt.add_table(path).add_table(str(path)).history_
    assert history["status"].tolist() == ["added", "added", "failed"]
    assert history["section"].tolist() == ["flat", "max", "flat"]
    assert (history["stress"][1], history["Mesh"][1]) == (1230.25, "none")
    assert opt.best_x_ == {"chord": 0.2, "blades": 3, "section": "flat"}
    assert (opt.n_evals_, len(opt.revisions_)) == (0, 1)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([9, "flat", 0.5, 3, 0.6, 100], "'chord'.* outside"),
        ([9, "flat", None, 3, 0.6, 100], "'chord'"),
        ([9, "flat", 0.2, 3.5, 0.6, 100], "'blades'"),
        ([9, "round", 0.2, 3, 0.6, 100], "'section'"),
        ([9, "flat", 0.2, 3, 0.6, "100 MPa"], "'stress'.* not a number"),
        (["Mean", None, 0.2, 3, 0.6, 100], "'section'"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_added(row, message, suffix, tmp_path):
    opt = study()
    with pytest.raises(ValueError, match=f"(line|row) 6: .*{message}"):
        opt.add_table(write([*SHEET[:5], row, *SHEET[5:]], tmp_path / f"runs{suffix}"))
    assert not len(opt.history_["id"])


def test_what_a_workbook_leaves_in_doubt(tmp_path):
    path = write([*SHEET[:5], [2, "flat", 0.3, 4, "=0.7+0.02", 100]], tmp_path / "runs.xlsx")
    with pytest.raises(ValueError, match=r"row 6: .*saved without its result"):
        study().add_table(path)
    book = openpyxl.load_workbook(write(SHEET, path))
    book.copy_worksheet(book["runs"])
    book.save(path)
    with pytest.raises(ValueError, match="all hold results"):
        study().add_table(path)
    assert study().add_table(path, sheet="runs").best_value_ == 0.61


@pytest.mark.parametrize(
    "form",
    [
        lambda frame, path: frame,
        lambda frame, path: frame.set_index("chord").convert_dtypes(),
        lambda frame, path: frame.to_dict("list"),
        lambda frame, path: frame.to_csv(path, index=False) or path,
        lambda frame, path: (path.write_text(json.dumps(frame.to_dict("records"))), path)[1],
        lambda frame, path: (path.write_text(json.dumps(frame.to_dict("list"))), path)[1],
    ],
)
def test_another_runs_history(form, tmp_path):
    def simulate(x):
        return None if x["blades"] == 6 else {"efficiency": x["chord"], "stress": 50 * x["blades"]}

    source = study(ni.DE, max_evals=16, random_state=0).fit(simulate).retract(0)
    frame = pd.DataFrame(source.history_)
    opt = study(max_evals=4).add_table(form(frame[frame.columns[::-1]], tmp_path / "runs"))
    pd.testing.assert_frame_equal(
        pd.DataFrame(opt.history_)[frame.columns[3:]],
        frame[frame.columns[3:]][1:].reset_index(drop=True),
    )
    assert len(opt.fit(simulate).history_["id"]) == 19
    assert (
        len(source.revise(space=SPACE | {"chord": (0.1, 0.2)}).add_table(frame).history_["id"])
        == 16
    )


def test_a_history_keeps_its_infeasible_trials_infeasible():
    source = ni.ALO([(0, 1)], max_evals=20, random_state=0).fit(lambda x: ni.Outcome(x[0], 0.5 - x))
    assert ni.DE([(0, 1)]).add_table(source.history_).best_value_ == source.best_value_ >= 0.5


def test_so_does_one_with_named_outputs():
    source = ni.ALO([(0, 1)], direction={"m": "minimize"}, max_evals=20, random_state=0)
    source.fit(lambda x: ni.Outcome({"m": x[0], "G": 1, "T (K)": 2}, 0.5 - x))
    copy = clone(source).add_table(source.history_)
    assert (copy.best_outputs_, copy.feasible_) == (source.best_outputs_, True)
    with pytest.raises(ValueError, match="row 0: A result has 0 constraints"):
        copy.add_table({"x0": [0.1], "m": [0.1]})


def test_a_corrected_row_is_refused_unless_the_old_is_retracted():
    def table(stress):
        return {
            "chord": [0.2],
            "blades": [3],
            "section": ["flat"],
            "efficiency": [1],
            "stress": [stress],
        }

    opt = study().add_table(table(999)).retract(0).add_table(table(999)).add_table(table(99))
    assert (opt.history_["stress"].tolist(), opt.feasible_) == ([999, 99], True)
    with pytest.raises(ValueError, match=r"another result .* trial 1\. .*retract"):
        opt.add_table(table(100))
    both = {name: [*column, *table(100)[name]] for name, column in table(99).items()}
    for run in (opt, study()):
        with pytest.raises(ValueError, match="set noisy"):
            run.add_table(both)


def test_labels_are_neither_summaries_nor_numbers(tmp_path):
    path = tmp_path / "runs.csv"
    header = "case;chord;blades;section;efficiency;stress;version\n"
    path.write_text(header + "Nominal;0,2;3;flat;0,6;100;007\nMax;0,3;3;flat;0,7;150;\n")
    history = study().add_table(path).history_
    assert (history["case"].tolist(), history["version"][0]) == (["Nominal", "Max"], "007")
    path.write_text("x0;y;version\n1;2.500;2.1\n")
    with pytest.raises(ValueError, match="decimals or thousands"):
        ni.ALO([(0, 1)], direction={"y": "minimize"}).add_table(path)
    assert (
        len(ni.ALO([(0, 2)]).add_table({"x0": [1, 2], "value": ["failed", 3]}).history_["id"]) == 2
    )


def test_repeats_within_a_table_all_count_and_a_longer_table_adds_the_rest():
    table = {"x0": [0.5, 0.5, 0.5, 0.1], "value": np.array([1.0, 1.0, 3.0, 9.0])}
    opt = ni.ALO([(0, 1)], noisy=True).add_table({name: table[name][:1] for name in table})
    assert opt.add_table(table).add_table(table).history_["value"].tolist() == [1, 1, 3, 9]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"chord": [0.2], "blades": [3], "efficiency": [1], "stress": [1]},
            "no column named 'section'",
        ),
        (
            {"chord": [0.2], "blades": [3], "section": ["flat"], "efficiency": [1]},
            "output 'stress'",
        ),
        ({"chord": [0.2, 0.3], "blades": [3]}, "differ in length"),
        (3, "A table is"),
    ],
)
def test_a_wrong_table(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study().add_table(table)
