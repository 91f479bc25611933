"""pandas arguments whose index differs from the data's."""

import numpy as np
import pandas as pd
import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning

from ..helpers import QUICK, assert_same


@pytest.fixture
def shuffled(data):
    return data.sample(frac=1, random_state=0)


@pytest.mark.parametrize("option", ["weights", "cluster"])
def test_an_option_under_a_new_index(shuffled, option):
    renumbered = (shuffled.home + 1).reset_index(drop=True)
    with pytest.warns(DataWarning, match=f"index of {option}.*by label"):
        model = dml.gini("y ~ x1", shuffled, **{option: renumbered})
    assert len(model.sample.layout.cautions) == 1


def test_an_array_under_a_new_index(shuffled):
    with pytest.warns(DataWarning, match="index of treatment.*by label"):
        model = dml_ustat.ATE(shuffled.y, shuffled.d.reset_index(drop=True), shuffled.x1)
    assert len(model.sample.layout.cautions) == 1
    with pytest.warns(DataWarning, match="index of controls.*by position"):
        dml_ustat.ATE(shuffled.y.to_numpy(), shuffled.d, shuffled.x1.sort_index())


def test_folds_and_groups_under_a_new_index(shuffled):
    model, labels = dml.plr("y ~ d | x1 + s", shuffled), pd.Series(np.arange(400) % 2)
    with pytest.warns(DataWarning, match="index of folds"):
        results = model.fit(folds=labels, **QUICK)
    with pytest.warns(DataWarning, match="index of by"):
        results.group_effects(labels)


def test_one_possible_match_is_silent(data, shuffled):
    def fit(frame, weights):
        return dml.plr("y ~ d | x1", frame, weights=weights).fit(**QUICK)

    some = shuffled[:300]
    assert_same(fit(some, data.w), fit(some, "w"))
    assert_same(fit(some, some.w.reset_index(drop=True)), fit(some, "w"))
    assert_same(fit(shuffled, shuffled.w[::-1]), fit(shuffled, "w"))
