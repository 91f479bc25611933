"""Splines and other stateful transforms, over gaps and beyond the range of the sample."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError, FormulaError

from ..helpers import QUICK


@pytest.mark.parametrize(
    "term",
    [
        "bs({}, df=5)",
        "bs({}, 4, degree=2)",
        "cr({}, df=3, constraints='center')",
        "cc({}, df=3)",
        "center({})",
        "I(scale({}) ** 2)",
        "bs(standardize({}), df=4):x2",
    ],
)
@pytest.mark.parametrize("lag", ["x3.shift(2)", "x3.groupby(s).diff()"])
def test_a_transform_of_a_lag_equals_that_of_the_stored_lag(data, term, lag):
    data = data.assign(stored=eval(lag, {}, dict(data.items())))
    inline, stored = (
        dml.plr(f"y ~ d | x1 + {term.format(code)}", data).sample for code in (lag, "stored")
    )
    assert inline.nobs == len(data) - 2
    assert_allclose(inline.controls, stored.controls, atol=1e-12)


def test_a_tensor_product_loses_the_rows_that_either_side_lacks(data):
    model = dml.plr("y ~ d | te(cr(x1.shift(), df=3), cr(x2.shift(-1), df=3))", data)
    assert model.sample.controls.shape == (len(data) - 2, 9)


def test_an_infinite_value_is_not_taken_for_a_gap(data):
    with pytest.raises(DataError, match="infinite or undefined"):
        dml.plr("y ~ d | bs(np.log(s.shift() * w), df=4)", data)


def test_new_data_beyond_the_knots_are_told_the_range(data):
    results = dml.plr("y ~ d | age", data.assign(age=18 + data.index % 47)).fit(**QUICK)
    old = pd.DataFrame({"age": [30, 90]})
    with pytest.raises(FormulaError, match="range 18 to 64, and these values run from 30 to 90"):
        results.conditional_effects("bs(age, df=4)").predict(old)
    with pytest.raises(FormulaError, match="range 18 to 70"):
        results.conditional_effects("bs(age, df=4, upper_bound=70)").predict(old)
    for remedy in ("bs(age, df=4, upper_bound=90)", "cr(age, df=3, constraints='center')"):
        assert np.isfinite(results.conditional_effects(remedy).predict(old)).all(axis=None)


def test_a_counterfactual_beyond_the_knots_or_through_a_lag_is_told(data):
    def casf(term):
        shift = lambda frame: frame.assign(x1=frame.x1 + 1)  # noqa: E731
        dml.casf(f"y ~ x2 | {term} + residual(x2 ~ z + x1)", data, counterfactual=shift)

    with pytest.raises(FormulaError, match=f"range {data.x1.min():g} to {data.x1.max():g}"):
        casf("bs(x1, df=4)")
    with pytest.raises(DataError, match="counterfactual leaves the term .* missing in 1 rows"):
        casf("cr(x1.shift(), df=3)")
