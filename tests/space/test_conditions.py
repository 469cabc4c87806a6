"""Variables that exist only for some choices."""

import pickle

import numpy as np
import pytest

import nioptim as ni

SPACE = {
    "gap": ni.Real(0, 1, when={"duct": ["yes"]}),
    "duct": ["no", "yes"],
    "lip": ni.Categorical(["round", "sharp"], when={"duct": "yes"}),
    "radius": ni.Integer(1, 4, when={"lip": ["round"]}),
    "pitch": (0, 1),
}


def f(x):
    assert ("gap" in x) == ("lip" in x) == (x["duct"] == "yes")
    assert ("radius" in x) == (x.get("lip") == "round")
    return (x["pitch"] - 0.3) ** 2 + (x.get("gap", 0) - 0.6) ** 2 + abs(x.get("radius", 0) - 2) / 9


@pytest.mark.parametrize("name", ni.OPTIMIZERS)
def test_every_optimiser_leaves_out_what_is_absent(name):
    options = {"unbiased": True} if name == "aoa" else {}
    history = ni.OPTIMIZERS[name](SPACE, max_evals=24, random_state=0, **options).fit(f).history_
    np.testing.assert_array_equal(np.isnan(history["gap"]), history["duct"] == "no")
    assert [lip is None for lip in history["lip"]] == (history["duct"] == "no").tolist()


def test_auto_finds_the_best_branch_and_it_can_be_stored(tmp_path, assert_same_history):
    opt = ni.Auto(max_evals=150, target=1e-4, random_state=0, storage=tmp_path / "run.db")
    assert opt.fit(ni.Problem(f, SPACE)).best_value_ < 1e-4
    assert ni.load(opt.storage).best_x_ == opt.best_x_
    copy = ni.Auto(SPACE).add_table(opt.history_)
    assert pickle.loads(pickle.dumps(copy)).best_x_ == opt.best_x_
    with pytest.raises(ni.StorageError, match=r"gap\.when was"):
        ni.Auto(SPACE | {"gap": (0, 1)}, storage=opt.storage).ask()


def test_points_that_differ_only_in_what_is_absent_are_one():
    space = {name: SPACE[name] for name in ("duct", "lip", "radius")}
    opt = ni.ALO(space, max_evals=50, random_state=0).fit(len)
    assert (opt.n_evals_, opt.stop_reason_) == (6, "exhausted")


def test_a_new_conditional_variable_needs_no_fill():
    opt = ni.Auto({"duct": ["no"], "pitch": (0, 1)}, max_evals=8, random_state=0).fit(f)
    best = opt.best_x_
    assert opt.revise(space=SPACE).best_x_ == best
    with pytest.raises(ValueError, match="needs the variables"):
        opt.add({"duct": "yes", "pitch": 0.5}, 1.0)


def test_a_branch_can_be_closed_and_opened_but_not_erased(tmp_path):
    opt = ni.Auto(SPACE, max_evals=16, random_state=0, storage=tmp_path / "run.db").fit(f)
    gaps = opt.history_["gap"]
    with pytest.raises(ValueError, match=r"erase .*\['gap'\]"):
        opt.revise(space=SPACE | {"gap": ni.Real(0, 1, when={"duct": ["no"]})}, fill={"gap": 0})
    opt.revise(space=SPACE | {"duct": ["no"]})
    assert ni.load(opt.storage, max_evals=20).fit(f).best_x_.keys() == {"duct", "pitch"}
    np.testing.assert_array_equal(opt.revise(space=SPACE).history_["gap"][:16], gaps)


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ({"dukt": ["yes"]}, "no variable"),
        ({"duct": ["maybe"]}, "not one of"),
        ({"duct": []}, "no value"),
        ({"pitch": [0.5]}, "a choice or an integer"),
        ({"radius": [1]}, "rest on each other"),
        ("duct", "must be like"),
    ],
)
def test_a_wrong_condition_is_named(when, message):
    with pytest.raises(ValueError, match=f"'lip'.*{message}"):
        ni.Auto(SPACE | {"lip": ni.Categorical(["round"], when=when)}).ask()
