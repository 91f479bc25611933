"""Powers outside I(), and carets."""

import re

import pytest

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning, FormulaError


@pytest.mark.parametrize(
    ("function", "formula", "remedy"),
    [
        (dml.gini, "y ~ x1 + x1 ** 3", "I(x1**3)"),
        (dml.gini, "y ~ s * (x1 + x1**2)", "I(x1**2)"),
        (dml.gini, "y ~ np.log(w)**2", "I(np.log(w)**2)"),
        (dml.gini, "y ~ (x1)**2", "I((x1)**2)"),
        (dml.gini, "y ~ x1 + x1*x1", "I(x1**2)"),
        (dml.gini, "y ~ x1:x1", "I(x1**2)"),
        (dml.gini, "y ~ x1 + s^2", "I(s**2)"),
        (dml.plr, "y**2 ~ d | x1", "I(y**2)"),
        (dml.plr, "y ~ x2 + x2**2 | x1", "I(x2**2)"),
        (dml.pliv, "y ~ [d ~ x3**2] | x1", "I(x3**2)"),
        (dml.generated_plr, "y ~ d | propensity(d ~ x1**2)", "I(x1**2)"),
    ],
)
def test_a_power_that_is_not_one(data, function, formula, remedy):
    with pytest.warns(DataWarning, match=re.escape(remedy)):
        function(formula, data)


@pytest.mark.parametrize("term", ["x1^2", "I(x1^2)", "x1**0.5", "(x1 + x2)^2"])
def test_a_power_that_cannot_be_computed(data, term):
    with pytest.raises(FormulaError, match=r"I\(x1?\*\*"):
        dml.gini(f"y ~ {term}", data)


@pytest.mark.parametrize("terms", ["(x1 + x2)**2", "I(x1**2)", "x1*x2", "I(s ^ z)", "(.)**2"])
def test_interactions_and_true_powers_are_silent(data, terms):
    dml.gini(f"y ~ {terms}", data[["y", "x1", "x2", "s", "z"]])
