import pickle

import pytest

import nioptim as ni

SPACE = {"n": ni.Integer(50, 520, step=50), "x": (0, 1)}


def bowl(x):
    return abs(x["n"] - 210) + x["x"]


def test_values_are_whole_multiples_from_low():
    trials = ni.RandomSearch(SPACE, max_evals=300, random_state=0).ask(300)
    assert {trial.x["n"] for trial in trials} == set(range(50, 501, 50))
    assert type(trials[0].x["n"]) is int


@pytest.mark.parametrize("step", [0, -2, 2.5, None, "2"])
def test_a_bad_step_is_refused_by_name(step):
    with pytest.raises(ValueError, match=r"Variable 'n': .*step"):
        ni.Auto({"n": ni.Integer(1, 9, step=step)}).ask()


def test_the_step_is_part_of_a_stored_run(tmp_path):
    opt = ni.Auto(SPACE, max_evals=20, storage=tmp_path / "run.db", random_state=0).fit(bowl)
    assert opt.best_x_["n"] == 200
    assert (
        ni.load(opt.storage).space["n"] == pickle.loads(pickle.dumps(opt)).space["n"] == SPACE["n"]
    )
    finer = SPACE | {"n": ni.Integer(50, 520)}
    with pytest.raises(ni.StorageError, match="step"):
        ni.Auto(finer, storage=opt.storage).ask()
    assert opt.revise(space=finer).set_params(max_evals=40).fit(bowl).best_value_ < 10


def test_a_range_in_when_takes_the_values_on_the_grid():
    space = SPACE | {"y": ni.Real(0, 1, when={"n": ni.Integer(90, 160)})}
    trials = ni.RandomSearch(space, max_evals=100, random_state=0).ask(100)
    assert {trial.x["n"] for trial in trials if "y" in trial.x} == {100, 150}
