"""How the charts show long names and absent variables."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

import nioptim as ni
from nioptim.analysis._labels import shortened
from nioptim.analysis._view import RunView


@pytest.mark.parametrize(
    ("texts", "labels"),
    [
        (["short", "short", "LogisticRegression()"], ["short", "short", "LogisticReg…"]),
        (["Forest(max_depth=3)", "Forest(max_depth=5)"], ["For…depth=3)", "For…depth=5)"]),
    ],
)
def test_a_label_shows_where_its_text_differs(texts, labels):
    assert shortened(texts, 12) == labels


def test_labels_differ_wherever_their_texts_do():
    labels = shortened([f"model__{a}__imputer__strategy_{b}" for a in "ab" for b in "xy"], 12)
    assert (len(set(labels)), max(map(len, labels))) == (4, 12)


def test_a_searchs_absent_parameter_is_blank_and_its_none_is_not():
    dicts = [{"constant": [None]}, {"quantile": [0.5]}]
    search = ni.NatureSearchCV(DummyRegressor(), dicts, optimizer=ni.RandomSearch, n_iter=2, cv=2)
    table = RunView(search.fit(np.eye(4), np.arange(4))).table()
    cells = sorted(map(str, zip(table["constant"].tolist(), table["quantile"].tolist())))
    assert cells == ["(None, nan)", "(nan, 0.5)"]
