"""Terms whose value in one row depends on other rows."""

import numpy as np
import pandas as pd  # noqa: F401 (formulas use it)
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning

from ..helpers import QUICK, assert_same

CASF = "y ~ {} + x1 | residual(x2 ~ x1 + x3)"


def previous(x):
    return np.roll(x, 1)


def zscore(x):
    return (x - x.mean()) / x.std()


def middle(x):
    return float(np.median(x))


def shift(frame):
    return frame.assign(x2=frame.x2 + 0.5)


@pytest.mark.parametrize(
    "term",
    [
        "x2.shift()",
        "x2.cumsum()",
        "x2.rolling(3, center=True).mean()",
        "w.pct_change().fillna(0)",
        "np.diff(x2, prepend=0)",
        "x2.groupby(s).shift(fill_value=0)",
        "x2.ffill()",
        "previous(x2)",
    ],
)
@pytest.mark.parametrize("formula", ["seen ~ {} | x1", "seen ~ d | {}"])
def test_neighbours_are_those_of_the_data(data, term, formula):
    data.loc[[10, 50], "x2"] = np.nan
    data["ready"] = eval(term, globals(), dict(data.items()))
    got, want = (
        dml.plr(formula.format(spelling), data, subset=data.x3 > -1).sample
        for spelling in (term, "ready")
    )
    assert_array_equal(np.c_[got.treatment, got.controls], np.c_[want.treatment, want.controls])


def test_rows_without_a_lag_are_counted(data):
    assert dml.gini("y ~ x1.shift(2)", data).sample.layout.dropped == {"missing x1.shift(2)": 2}


def test_a_running_sum_that_a_gap_would_spoil(data):
    data.loc[3, "x1"] = np.nan
    with pytest.warns(DataWarning, match="cumsum.*order of the rows"):
        assert dml.gini("y ~ np.cumsum(x1.values)", data).sample.nobs == 399


def test_other_statistics_are_those_of_the_sample(data):
    controls = dml.gini("seen ~ zscore(x1) + I(x2 - x2.mean())", data).sample.controls
    assert_allclose(controls.mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "fixed"),
    [
        ("I(x2 - np.mean(x2))", "I(x2 - {mean})"),
        ("I((x2 - x2.mean()) / x2.std())", "I((x2 - {mean}) / {sd})"),
        ("I(x2 - middle(x2))", "I(x2 - {median})"),
        ("x2 + I(x2 > x2.quantile(0.5))", "x2 + I(x2 > {median})"),
    ],
)
def test_a_counterfactual_keeps_the_statistics_of_the_sample(data, term, fixed):
    data["x2"] += data.x3  # so that the instrument matters
    fixed = fixed.format(mean=data.x2.mean(), sd=data.x2.std(), median=data.x2.median())
    fits = [
        dml.casf(CASF.format(t), data, counterfactual=shift).fit(**QUICK) for t in (term, fixed)
    ]
    assert_same(*fits, rtol=1e-8)


@pytest.mark.parametrize("term", ["x2.rank()", "pd.qcut(x2, 4, labels=False)", "zscore(x2)"])
def test_a_counterfactual_that_a_term_would_undo(data, term):
    with pytest.warns(DataWarning, match="depends on the other rows") as caught:
        model = dml.casf(CASF.format(term), data, counterfactual=shift)
    assert term in str(caught[0].message) and len(model.sample.layout.cautions) == 1


@pytest.mark.parametrize("term", ["x2 + x1.rank()", "x2.clip(-1, 1)", "x2 + x1.shift()"])
def test_a_counterfactual_that_is_safe_is_silent(data, term):
    dml.casf(CASF.format(term), data, counterfactual=shift)
