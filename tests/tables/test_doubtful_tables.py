"""Users' tables that could be misread, and what a run keeps of them."""

import io
import re
import time
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import nioptim as ni
from nioptim.analysis._view import RunView
from nioptim.tables import _sizes
from nioptim.tables._workbooks import write_workbook


def plain(**params):
    return ni.RandomSearch({"a": (0, 100)}, **params)


def named(*outputs, **params):
    limits = dict.fromkeys(outputs[1:], (None, 9))
    return plain(direction={outputs[0]: "minimize"}, limits=limits, **params)


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book, *edits):
    """Return the workbook's bytes, with each (pattern, replacement) made in its XML."""
    book.save(source := io.BytesIO())
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target := io.BytesIO(), "w") as new:
        for name in old.namelist():
            data = old.read(name)
            for pattern, replacement in edits:
                data = re.sub(pattern, replacement, data)
            new.writestr(name, data)
    return target.getvalue()


def test_formulas_that_were_never_calculated():
    book = book_of(["a", "value"], [2, "=A2-2"], [3, "=A3-3"])
    zeros, calculated = (rb"<v ?/>|<v></v>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b"")
    with pytest.raises(ValueError, match=r"row 2: .*saved without its result"):
        plain().add_table(saved(book, zeros))  # as XlsxWriter leaves them
    assert plain().add_table(saved(book, zeros, calculated)).history_["value"].tolist() == [0, 0]
    supplied = saved(book, zeros, (b"3</f><v>0", b"3</f><v>5"))
    assert plain().add_table(supplied).history_["value"].tolist() == [0, 5]


def test_a_hidden_sheet_is_skipped_unless_named():
    book = book_of(["a", "value"], [1, 10])
    book.copy_worksheet(book.active).title = "old"
    book["old"]["B2"], book["old"].sheet_state = 99, "hidden"
    assert plain().add_table(saved(book)).best_value_ == 10
    assert plain().add_table(saved(book), sheet="old").best_value_ == 99
    book.active["B1"] = "remark"
    with pytest.raises(ValueError, match=r"only the hidden sheets \['old'\]"):
        plain().add_table(saved(book))


def test_merged_cells_are_filled_and_hidden_rows_mentioned():
    book = book_of(["a", "y", "z"], [1, 5, 6], [2, None, 7], [3, 8], [4, 1, 2])
    for cells in ("B2:B3", "B4:C4", "A5:A6", "B5:B6", "C5:C6"):
        book.active.merge_cells(cells)
    book.active.row_dimensions[3].hidden = True
    with pytest.warns(match="Hidden rows are read too: row 3"):
        history = named("y", "z").add_table(saved(book)).history_
    assert (history["y"].tolist(), history["z"].tolist()) == ([5, 5, 8, 1], [6, 7, 8, 2])


@pytest.mark.parametrize("top", [[["a", "y [%]"]], [["a", "y"], ["m", "%"]], [["a", "y"]]])
def test_a_percentage_under_the_unit_percent_is_refused(top):
    book = book_of(*top, [1, 0.35])
    book.active.cell(len(top) + 1, 2).number_format = "0%"
    if "%" in str(top):
        with pytest.raises(ValueError, match="'35%' is not a number"):
            named("y").add_table(saved(book))
    else:
        assert named("y").add_table(saved(book)).best_value_ == 0.35


def test_the_limits_hold_and_blanks_cost_nothing(monkeypatch):
    book = book_of(["a", "value"], *([n / 10, n] for n in range(300)))
    for row in range(1, 301):
        book.active.cell(row, 16384).font = Font(bold=True)
    data, started = saved(book), time.process_time()
    assert len(plain().add_table(data).history_["id"]) == 300
    assert time.process_time() - started < 1
    for most in (10, 299):
        monkeypatch.setattr(_sizes, "MOST_TRIALS", most)
        with pytest.raises(ValueError, match=f"^a table may have at most {most} rows"):
            plain().add_table(data)


def test_many_variables_go_out_and_in_quickly():
    opt = ni.RandomSearch([(0, 1)] * 3000)
    opt.add(np.zeros(3000), 1.0)
    started = time.process_time()
    table = RunView(opt).table().to_csv().encode()
    assert len(opt.add_table(table).history_["id"]) == 1
    assert time.process_time() - started < 2


@pytest.mark.parametrize(
    "heading", ["y / drag", "y (std)", "y+", "Y+ [-]", "y(f)", "y / weight", "y*", "|y|"]
)
def test_another_quantity_is_not_taken_for_an_output(heading):
    with pytest.raises(ValueError, match="lacks the output 'y'"):
        named("y", "drag").add_table({"a": [1], heading: [2], "drag": [3]})
    opt = named("y", "drag").add_table({"a": [1], heading: [2], "drag": [3], "y (N m)": [4]})
    assert (opt.best_value_, len(opt.best_outputs_)) == (4, 3)


def test_a_short_row_between_blanks_is_refused():
    with pytest.raises(ValueError, match="line 3: fewer cells"):
        named("y").add_table(b"a mass y z\n1 2 3 4\n2 5 6\n")


def test_a_later_table_may_not_change_a_unit(tmp_path):
    named("y", "stress", storage=tmp_path / "run.db").add_table(b"a,y,stress [MPa]\n1,2,200")
    opt = ni.load(tmp_path / "run.db")
    for text in ("a,y,stress [GPa]\n2,1,0.9", "a,y,stress\n-,N,mPa\n2,1,0.9"):
        with pytest.raises(ValueError, match=r"'stress' in .Pa, and the table of trial 0 .* MPa"):
            opt.add_table(text.encode())
    opt.add_table(b"a,y,stress (MPA)\n3,1,9").add_table(b"a,y,stress\n4,1,9").retract([0, 1])
    assert opt.add_table(b"a,y,stress [GPa]\n2,0,0.9").best_value_ == 0
    assert opt.notes_ == {}


@pytest.mark.parametrize("form", ["export", "history"])
def test_an_earlier_models_rows_stay_an_earlier_models(tmp_path, form):
    source = plain(max_evals=3, random_state=0).fit(lambda x: x["a"] - 500)
    source.revise(new_model=True).set_params(max_evals=5).fit(lambda x: x["a"])
    table = RunView(source).table().to_csv().encode() if form == "export" else source.history_
    plain(storage=tmp_path / "run.db").add_table(table).add_table(table)
    copy = ni.load(tmp_path / "run.db")
    assert copy.best_value_ == source.best_value_ > 0
    assert copy.history_["version_of_model"].tolist() == [-1, -1, -1, 0, 0]
    assert plain().add_table(copy.history_).best_value_ == source.best_value_
    assert copy.set_params(max_evals=2).fit(lambda x: x["a"]).best_value_ > 0


def test_versions_that_are_declared_the_same_are_exported_as_one(tmp_path):
    source = plain(max_evals=3, storage=tmp_path / "run.db").fit(lambda x: x["a"] - 500)
    source.revise(same_model=True).set_params(max_evals=5).fit(lambda x: x["a"])
    assert plain().add_table(RunView(source).table()).best_value_ == source.best_value_ < 0


def test_long_integers_stay_exact_in_a_workbook():
    space = {"seed": [2**60 + 1, 2**60 + 3]}
    source = ni.RandomSearch(space).add_table({"seed": space["seed"], "value": [2, 1]})
    table = RunView(source).table()
    data = write_workbook([list(table), *table._rows()])
    assert ni.RandomSearch(space).add_table(data).best_x_ == {"seed": 2**60 + 3}


def test_units_are_passed_over_and_other_words_kept():
    table = {"A / mm": [1], "Y (KG/M^3)": [2], "T [\u00b0C]": [3], "Cd(f)": [4]}
    assert named("y").add_table(table).best_outputs_ == {"y": 2, "T": 3, "Cd(f)": 4}


@pytest.mark.parametrize(
    "text",
    [
        "# a y\n1 0.5\n",
        "a [m s]  y [N]\n1\t0.5\n",
        "# a\t(x y z)\n1\t(9 0.5 9)\n",
        "a,\ty\n1,\t0.5\n",
        "a\ty\tlimit g1\n1\t0.5\t3\n",
    ],
)
def test_a_programs_table_can_be_added(text):
    opt = named("y").add_table(text.encode())
    assert (opt.best_x_, opt.best_value_, opt.feasible_) == ({"a": 1}, 0.5, True)


def test_two_numbers_are_not_one():
    with pytest.raises(ValueError, match="is not a number"):
        plain().add_table(b"a,value\n1,0.5 100\n")


@pytest.mark.parametrize("output", ["value", "y"])
def test_a_status_of_failed_is_a_failure(output):
    opt = plain() if output == "value" else named("y")
    table = {"a": [1, 2, 3], output: [5, 0, "blew up"], "Status": ["ok", "FAILED", "failed"]}
    assert opt.add_table(table).add_table(table).history_["status"].tolist()[1:] == ["failed"] * 2
    assert (opt.best_value_, opt.notes_[1]) == (5, "its status was failed")


def test_only_a_plain_success_counts():
    words = ["Converged", "", "running", "not converged", "timeout", "killed", "FAIL"]
    opt = plain().add_table({"a": range(7), "value": range(7, 0, -1), "status": words})
    assert opt.history_["status"].tolist() == ["added"] * 2 + ["failed"] * 4
    for word in ("suspect", 0, "?"):
        with pytest.raises(ValueError, match="not known to be a success or a failure"):
            opt.add_table({"a": [9], "value": [0], "status": [word]})


def test_the_same_table_with_more_columns(tmp_path):
    table = {"a": [1, 2], "y": [5, 6]}
    opt = named("y", storage=tmp_path / "run.db").add_table(table)
    other = ni.load(tmp_path / "run.db")
    table |= {"mass": [7, 8], "g1": [1, -1], "note": ["", "fine mesh"]}
    opt.add_table(table).add_table(table)
    for run in (opt, other, ni.load(tmp_path / "run.db")):
        assert (run.history_["mass"].tolist(), run.best_value_) == ([7, 8], 6)
        assert (run.notes_, len(run.revisions_)) == ({1: "fine mesh"}, 2)


def test_outputs_keep_their_names_through_a_history():
    source = named("y")
    source.add({"a": 1}, outputs := {"y": 2, "status": "failed", "id": 7, "a": 3})
    assert named("y").add_table(source.history_).best_outputs_ == outputs


def test_results_outside_the_space_are_kept_on_request(tmp_path):
    space = {"a": (0, 1), "kind": ["flat"]}
    opt = ni.RandomSearch(space, storage=tmp_path / "run.db")
    table = {"a": [0.5, 2, 0.5], "kind": ["flat", "flat", "round"], "value": [3, 2, 1]}
    with pytest.raises(ValueError, match=r"row 1: .*outside.*keep_outside=True"):
        opt.add_table(table)
    with pytest.raises(ValueError, match=r"row 2: .*'kind'"):
        opt.add_table(table | {"kind": ["flat", "flat", ""]}, keep_outside=True)
    opt.add_table(table, keep_outside=True).add_table(table)
    opt = ni.load(tmp_path / "run.db")
    assert (list(opt.outside_), opt.best_value_) == ([1, 2], 3)
    assert opt.history_["kind"].tolist() == table["kind"]
    assert opt.revise(space=space | {"kind": ["round", "flat"]}).best_value_ == 1
