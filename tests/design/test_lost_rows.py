"""Gaps that follow a 0/1 role."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError, DataWarning

CASES = [
    (dml.pairwise_difference, "seen ~ x1 + x2 | propensity(s ~ x1 + x2 + x3)"),
    (dml.att, "y ~ s | x2"),
    (dml.late, "y ~ [d ~ s] | x2"),
    (dml.auc, "s ~ x2"),
    (dml.generated_plr, "y ~ s | propensity(s ~ x2)"),
]


@pytest.mark.parametrize(("function", "formula"), CASES)
def test_a_column_that_exists_for_one_class(data, function, formula):
    with pytest.raises(DataError, match="'x2' is missing in .* 's' is 0"):
        function(formula, data.assign(x2=data.x2.where(data.s == 1)))
    with pytest.warns(DataWarning, match="'x2' is missing in .* 's' is 0"):
        function(formula, data.assign(x2=data.x2.where((data.s == 1) | (data.index < 80))))
    function(formula, data.assign(x2=data.x2.where(data.index % 3 == 0)))


def test_a_predictor_that_is_missing_with_the_outcome(data):
    data["x2"] = data.x2.where((data.s == 1) | (data.index < 80))
    with pytest.warns(DataWarning, match="'x2' is missing in .*'seen'"):
        dml.missing_ustat("seen ~ x1 + x2", data)


@pytest.mark.parametrize("indicator", ["I(seen > 0)", "I(hours > 0)", "works"])
def test_an_indicator_that_is_blank_for_the_unselected(data, indicator):
    data = data.assign(hours=data.w.where(data.s == 1), works=data.s.replace(0, np.nan))
    with pytest.warns(DataWarning, match="taken as not selected"):
        model = dml.pairwise_difference(f"seen ~ x1 | propensity({indicator} ~ x1 + x3)", data)
    assert_array_equal(model.sample.generated[0].target, data.s)


def test_an_outcome_with_both_zeros_and_gaps(data):
    formula = "np.log(seen) ~ x1 | propensity({} ~ x1 + x3)"
    assert dml.sample_selection(formula.format("seen.notna()"), data).sample.nobs == 400
    data.loc[:199, "seen"] = data.seen.fillna(0)
    with pytest.warns(DataWarning, match="dropped as missing"):
        dml.sample_selection(formula.format("I(seen > 0)"), data)
    assert dml.sample_selection(formula.format("I(seen.fillna(0) > 0)"), data).sample.nobs == 400
