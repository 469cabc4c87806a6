import moocore
import numpy as np
import pytest

from nioptim.core._fronts import hypervolume


@pytest.mark.parametrize("units", [[1e8, 1, 1, 1, 1, 1], [1e200, 1e200, 1e-200, 1e-200, 1, 1e-3]])
def test_an_estimate_does_not_depend_on_the_units(units):
    front = np.abs(np.random.default_rng(0).normal(size=(200, 6)))
    front /= np.linalg.norm(front, axis=1, keepdims=True)
    exact = moocore.hypervolume(front, ref=np.full(6, 1.1)) * np.exp(np.log(units).sum())
    assert hypervolume((front + 3) * units, np.multiply(units, 4.1)) == pytest.approx(exact, 0.01)
