"""Codes for missing values."""

import numpy as np
import pytest

import dml_ustat.formula.api as dml
from dml_ustat.design.data.codes import missing_codes
from dml_ustat.errors import DataError, DataWarning

RNG = np.random.default_rng(0)
INCOME, AGE = np.exp(RNG.normal(10, 1, 2000)).round(), RNG.integers(18, 66, 2000)


@pytest.mark.parametrize("code", [-9, -99, 999, 99999, 999.9])
@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (dml.plr, "v ~ d | x1"),
        (dml.plr, "y ~ v | x1"),
        (dml.ate, "y ~ d | I(v**2)"),
        (dml.ate, "y ~ I(v > 40) | x1"),
        (dml.pliv, "y ~ [d ~ v] | x1"),
        (dml.generated_plr, "y ~ d | imputed(v ~ x1)"),
        (dml.generated_plr, "y ~ d | propensity(d ~ v)"),
    ],
)
def test_a_mass_point_in_any_role(data, function, formula, code):
    data["v"] = np.where(data.index % 40 == 0, code, AGE[:400])
    with pytest.warns(DataWarning, match=f"'v' holds {code} in 10 rows.*replace"):
        function(formula, data)


def test_codes_in_weights_and_dummies(data):
    data.loc[:4, ["w", "d"]] = 9999, 9
    with pytest.warns(DataWarning, match="'w' holds 9999"):
        dml.gini("y ~ x1", data, weights="w")
    with pytest.raises(DataError, match="recode 9 as NaN"):
        dml.ate("y ~ d | x1", data)


def test_several_codes():
    assert missing_codes(np.r_[AGE, 998, 999, 999, 999, -8, -9, -9]).keys() == {
        "998",
        "999",
        "-8",
        "-9",
    }
    assert missing_codes(np.r_[INCOME, 0, -1, -1]) == {"-1": 2}


@pytest.mark.parametrize("terms", ["C(v)", "v + I(v == -99)", "v.replace(-99, 0)"])
def test_a_code_that_the_formula_deals_with(data, terms):
    dml.gini(f"y ~ {terms}", data.assign(v=np.where(data.index < 9, -99, AGE[:400])))


@pytest.mark.parametrize(
    "values",
    [
        INCOME,
        np.minimum(INCOME, 99_999),
        INCOME * (AGE > 40),
        np.minimum(AGE + 36, 99),
        AGE + 1934,
        AGE % 20 - 9,
        AGE % 3 - 1,
        np.r_[AGE % 8, 9, 9, 9],
        np.r_[AGE - 18, 98, 99],
        np.r_[INCOME + 5000, 999, 999],
    ],
)
def test_top_codes_zeros_years_and_scales_are_clean(values):
    assert not missing_codes(values)
