"""A simulator that returns named outputs."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nioptim as ni

SPACE = {"width": (0.1, 5), "height": (0.1, 5)}


def beam(x):
    stress = 300 / (x["width"] * x["height"] ** 2)
    ratio = x["height"] / x["width"]
    return {"mass": x["width"] * x["height"], "stress": stress, "ratio": ratio, "mesh": "fine"}


def study(cls=ni.DE, **params):
    limits = {"stress": (None, 215), "ratio": (1, 3)}
    defaults = {"direction": {"mass": "minimize"}, "limits": limits, "max_evals": 40}
    return cls(SPACE, **{**defaults, "random_state": 0, **params})


def test_limits_hold_and_every_output_is_kept(tmp_path):
    opt, in_memory = (
        study(ni.Auto, max_evals=32, storage=storage).fit(beam)
        for storage in (tmp_path / "run.db", None)
    )
    for run in (opt, ni.load(opt.storage), pickle.loads(pickle.dumps(in_memory))):
        assert run.best_outputs_ == beam(run.best_x_)
        assert run.feasible_
        assert run.best_value_ == pytest.approx(3 * (300 / 215 / 9) ** (2 / 3), rel=1e-4)
        frame = pd.DataFrame(run.history_)
        assert list(frame)[5:] == ["width", "height", "mass", "stress", "ratio", "mesh"]
        met = (frame.stress <= 215) & frame.ratio.between(1, 3)
        assert ((frame.violation == 0) == met).all()
    assert ni.load(opt.storage).limits == opt.limits


@pytest.mark.parametrize("cls", [ni.Auto, ni.DE])
def test_units_do_not_matter_even_to_a_limit_of_zero(cls):
    def run(unit):
        def scaled(x):
            outputs = beam(x)
            return outputs | {"stress": unit * outputs["stress"], "gap": unit * (x["width"] - 2)}

        limits = {"stress": (None, unit * 20), "gap": (0, None), "ratio": (1, 3)}
        return study(cls, limits=limits, max_evals=20).fit(scaled).history_

    plain, large = run(1), run(2.0**30)
    for name in ("width", "violation"):
        np.testing.assert_array_equal(plain[name], large[name])


def test_the_order_of_tells_does_not_change_a_scale():
    runs = [study(ni.DE, limits={"ratio": (None, 0)}, population_size=8) for _ in range(2)]
    for opt, order in zip(runs, (1, -1)):
        for trial in opt.ask()[::order]:
            opt.tell(trial, beam(trial.x))
    np.testing.assert_array_equal(*(opt.history_["violation"] for opt in runs))


def test_columns_serve_for_a_batch(assert_same_history):
    def vectorised(x):
        return beam({"width": x[:, 0], "height": x[:, 1]})

    assert_same_history(study(ni.ALO).fit(beam), study(ni.ALO).fit(vectorised, vectorized=True))
    opt = study()
    trials = opt.ask()
    opt.tell(trials, pd.DataFrame([beam(trial.x) for trial in trials]))
    assert opt.history_["mass"].tolist() == [beam(trial.x)["mass"] for trial in trials]


def test_failures_constraints_and_repeats():
    opt, good = study(), {"mass": 1, "stress": 100, "ratio": 2}
    results = [
        good | {"stress": np.nan},
        None,
        ni.Outcome(good, [0.5]),
        ni.Outcome(good | {"extra": None}, [0]),
    ]
    opt.tell(opt.ask(4), results)
    opt.tell(range(4), results)
    history = opt.history_
    assert history["status"].tolist() == ["failed", "failed", "ok", "ok"]
    assert (history["mass"][0], history["violation"][2]) == (1, 0.5)
    assert opt.notes_[0] == "the output 'stress' was nan"
    with pytest.raises(ValueError, match="contradicts"):
        opt.tell(3, ni.Outcome(good | {"ratio": 2.5}, [0]))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"mass": 1, "ratio": 2}, "lacks the output 'stress'"),
        ({"mass": "1", "stress": 1, "ratio": 2}, "'mass' must be a number"),
        (
            {"mass": 1, "stress": 1, "ratio": 2, "field": [[1, 2], [3, 4]]},
            "'field' must be one real number",
        ),
        ({"mass": 1, "stress": 1, "ratio": 2, "log": "x" * 2000}, "'log' is longer"),
        (1.0, "not a plain number"),
    ],
)
def test_a_wrong_result_is_named_and_changes_nothing(result, message):
    opt = study(on_error="record")
    with pytest.raises((TypeError, ValueError), match=message):
        opt.fit(lambda x: result)
    with pytest.raises((TypeError, ValueError), match=message):
        opt.tell(0, result)
    assert opt.n_evals_ == 0


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"direction": "minimize"}, "direction must name the objective"),
        ({"direction": {"mass": "min"}}, "direction must be one of"),
        ({"direction": {"mass": "minimize", "ratio": "maximize"}, "target": 1}, "target"),
        ({"limits": {"stress": 215}}, "limits must be like"),
        ({"limits": {"stress": (3, 1)}}, "Nothing can meet"),
        ({"limits": {"stress": (None, np.nan)}}, "'stress'"),
    ],
)
def test_a_wrong_goal_is_refused_before_any_evaluation(params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(ni.Auto, **params).fit(pytest.fail)


def test_outputs_need_a_named_objective_and_hide_no_column():
    with pytest.raises(TypeError, match="pass direction="):
        ni.Auto(SPACE).fit(beam)
    opt = study(direction={"value": "maximize"}, limits=None, max_evals=4)
    history = opt.fit(lambda x: {"value": 1, "width": 2, "status": "fine"}).history_
    assert [history[name][0] for name in ("status", "y_status", "y_width")] == ["ok", "fine", 2]
    assert ni.Auto(SPACE, direction=["maximize"], max_evals=4).fit(lambda x: (3,)).best_value_ == 3
