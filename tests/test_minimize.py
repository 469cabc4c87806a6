import numpy as np
import pytest
from scipy import optimize

import nioptim as ni

BOX = [(-5, 5)] * 2


def shifted(x, centre=1.0):
    return np.sum((x - centre) ** 2)


def test_result():
    result = ni.minimize(shifted, BOX, args=(2,), max_evals=40, random_state=0)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.nfev, type(result.optimizer)) == (True, 40, ni.Auto)
    np.testing.assert_allclose(result.x, 2, atol=1e-4)


@pytest.mark.parametrize("method", ["ALO", ni.ALO, ni.ALO(BOX)])
def test_forms_of_method(method):
    assert type(ni.minimize(shifted, bounds=BOX, method=method, max_evals=9).optimizer) is ni.ALO
    assert not hasattr(method, "_run")


@pytest.mark.parametrize("bounds", [BOX, optimize.Bounds(-5, 5)])
def test_as_a_method_of_scipy(bounds):
    result = optimize.minimize(
        shifted,
        [4, 4],
        args=(0,),
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda x: x[0] - 2},
        method=ni.minimize,
        options={"method": "cmaes", "max_evals": 800, "random_state": 0},
    )
    np.testing.assert_allclose(result.x, [2, 0], atol=0.01)
    assert result.optimizer.history_["value"][0] == 32


def test_callbacks_in_both_of_scipys_styles():
    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    points = []
    assert ni.minimize(shifted, BOX, method="alo", callback=stop).nfev == 60
    result = ni.minimize(shifted, BOX, method="alo", max_evals=40, callback=points.append)
    np.testing.assert_array_equal(points[-1], result.x)


def test_mistakes():
    with pytest.raises(ValueError, match="Unknown optimiser 'alo2'"):
        ni.minimize(shifted, BOX, method="alo2")
    with pytest.raises(ValueError, match="maxiter"):
        ni.minimize(shifted, BOX, maxiter=3)
    with pytest.raises(ValueError, match="needs bounds"):
        optimize.minimize(shifted, [0, 0], method=ni.minimize)


def through_scipy(function=shifted, x0=(4, 4), **more):
    options = {"max_evals": 24, "random_state": 0, **more.pop("options", {})}
    more = {"bounds": BOX, "method": ni.minimize, "options": options} | more
    return optimize.minimize(function, x0, **more)


def test_scipys_looser_arguments(capsys):
    result = through_scipy(
        x0=[9, 0, 0],
        bounds=[(-5, 5)],
        constraints={"type": "INEQ", "fun": lambda x: x[0] - 2},
        options={"disp": True, "max_evals": 12},
    )
    assert (result.x.shape, result.optimizer.history_["x0"][0]) == ((3,), 5)
    assert result.x[0] >= 2
    assert "12/12" in capsys.readouterr().err
    with pytest.raises(ValueError, match="3 variables, and bounds has 2"):
        through_scipy(x0=[0, 0, 0])


def test_an_equality_with_a_feasible_x0_is_optimised():
    result = through_scipy(x0=[4, -4], constraints={"type": "eq", "fun": np.sum})
    assert (result.success, result.fun) == (True, pytest.approx(2, abs=1e-4))


def test_only_true_and_stop_iteration_stop_scipys_run():
    points = []
    result = through_scipy(
        lambda x: shifted(x) if points else np.nan, callback=lambda x: points.append(x) or x
    )
    assert (result.success, result.nfev, np.shape(points)[1:]) == (True, 24, (2,))
    for callback in (lambda x: True, lambda x: next(iter(()))):
        ours = through_scipy(callback=callback)
        theirs = optimize.minimize(shifted, [4, 4], callback=lambda x: next(iter(())))
        assert (ours.success, ours.status, ours.nfev) == (False, theirs.status, 1)
