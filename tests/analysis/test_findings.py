import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import loguniform

import nioptim as ni
from nioptim.diagnostics import findings, importance

BOX = [(0, 1)] * 3


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (np.arange(10.0), None),
        (1 + 0.5 ** np.arange(40), True),
        (0.8 ** np.arange(40), False),
        (-np.arange(40.0), False),
        (np.zeros(40), True),
    ],
)
def test_levelling_off(values, verdict):
    opt = ni.RandomSearch(BOX)
    opt.tell(opt.ask(len(values)), values)
    assert findings(opt).levelled_off is verdict


def test_active_and_broken_limits():
    limits = {"stress": (None, 215), "thrust": (39.8e3, 40.2e3), "noise": (None, 80), "sag": (0, 1)}
    opt = ni.RandomSearch(BOX, direction={"mass": "minimize"}, limits=limits)
    outputs = {"mass": 1, "stress": 214, "thrust": 40e3, "noise": 60, "sag": 2}
    opt.add([0.5] * 3, ni.Outcome(outputs, [0, -5]))
    found = findings(opt)
    assert (found.active, found.broken) == (["stress <= 215", "g1"], ["sag <= 1"])
    assert (found.on_bounds, found.revise) == ({}, "")


@pytest.mark.parametrize(
    ("space", "x", "sides"),
    [
        ([(1, 5), (0, 1), (-1, 1)], [1.001, 0.5, 1], {"x0": "low", "x2": "high"}),
        (
            {
                "n": ni.Integer(3, 6),
                "rate": ni.Real(1e-4, 1, log=True),
                "plate": ni.Real(0.5, 2, step=0.25),
                "duct": ["no", "yes"],
                "gap": ni.Real(1000, 1000.1, when={"duct": ["yes"]}),
                "fixed": (2, 2),
            },
            {"n": 6, "rate": 1e-4, "plate": 0.5, "duct": "yes", "gap": 1000.1, "fixed": 2},
            {"n": "high", "rate": "low", "plate": "low", "gap": "high"},
        ),
    ],
)
def test_the_revise_that_is_offered_takes_the_design_off_its_bounds(space, x, sides):
    opt = ni.RandomSearch(space)
    opt.add(x, 0.0)
    found = findings(opt)
    assert found.on_bounds == sides
    exec(found.revise, {"opt": opt, "ni": ni})
    assert (findings(opt).on_bounds, opt.best_value_, len(opt.revisions_)) == ({}, 0, 1)


def test_importance_ranks_each_output_and_shows_nothing_for_noise():
    rng = np.random.default_rng(0)

    def simulate(x):
        return {
            "a": 3 * x["u"] + x["v"],
            "b": np.sin(4 * x["v"]) * (x["w"] == "on"),
            "c": rng.random(),
        }

    space = {"u": (0, 1), "v": (0, 1), "w": ["off", "on"]}
    opt = ni.RandomSearch(space, direction={"a": "minimize"}, max_evals=60, random_state=0)
    table = importance(opt.fit(simulate))
    assert table["variable"][:3] == ["u", "v", "w"]
    assert table["share"][:3] == pytest.approx([0.9, 0.1, 0], abs=0.06)
    assert (table["variable"][5], min(table["fit"][:6]) > 0.9) == ("u", True)
    assert (np.isnan(table["share"][6:]).all(), table["fit"][6] < 0.2) == (True, True)
    labels = [text.get_text() for text in ni.plot.importance(opt).get_legend().get_texts()]
    assert "c: no model fits" in labels
    plt.close("all")
    assert "the model does not fit" in ni.report(opt)


def test_a_typed_formula():
    problem = ni.problems.formula("sum(i * x**2) / d + prod(x) - max(x1, min(x))", [(-5, 5)] * 2)
    assert problem([[1, 2], [0, 0]]).tolist() == [4.5, 0]
    moved = ni.problems.formula("mean(x**2)", [(-5, 5)] * 2, shift=0)
    best = ni.minimize(moved, method="cmaes", max_evals=400, random_state=0)
    assert (best.fun < 1e-6, np.abs(best.x).max() > 0.1) == (True, True)


@pytest.mark.parametrize("space", [[(1, 2)], {"a": (1, 2)}])
def test_the_revise_suits_a_space_that_came_from_a_problem(space):
    problem = ni.Problem(lambda x: x["a" if isinstance(x, dict) else 0], space)
    opt = ni.DE(max_evals=200, random_state=0).fit(problem)
    exec(findings(opt).revise, {"opt": opt, "ni": ni, "problem": problem})
    assert (findings(opt).on_bounds, len(opt.revisions_)) == ({}, 1)


def test_a_range_is_tight_if_it_is_for_a_fifth_of_the_front():
    opt = ni.RandomSearch([(0, 1)] * 2, direction=["minimize"] * 2)
    for k in range(10):
        opt.add([0 if k < 2 else 0.5, 1 if k == 9 else 0.5], [k, (9 - k) ** 2])
    assert findings(opt).on_bounds == {"x0": "low"}


def test_findings_that_an_earlier_release_pickled():
    found = ni.diagnostics.findings(ni.RandomSearch([(0, 1)], max_evals=5).fit(sum))
    del found.warnings, found.outliers
    again = pickle.loads(pickle.dumps(found))
    assert again.outliers == [] and found.words["progress"] in repr(again)


def test_a_count_is_not_widened_to_zero_and_unchecked_constraints_are_named():
    opt = ni.RandomSearch({"t": (1, 9), "n": ni.Integer(1, 4)}, constraints=lambda x: -1)
    opt.add({"t": 1, "n": 1}, 0.0)
    found = findings(opt)
    assert found.wider["n"] == ni.Integer(1, 4) and "'t'" in found.revise
    assert "'n'" not in found.revise and "functions are not checked" in found.words["limits"]


def test_a_loguniform_variable_has_a_logarithmic_axis():
    opt = ni.RandomSearch({"C": loguniform(1e-3, 1e3)}, max_evals=9).fit(lambda x: x["C"])
    assert np.ravel(ni.plot.slices(opt))[0].get_xscale() == "log"
    plt.close("all")
