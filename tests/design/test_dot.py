"""What a dot takes in."""

import numpy as np
import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError, DataWarning, IdentificationWarning


@pytest.fixture
def few(data):
    return data[["y", "d", "z", "x1"]].assign(g=data.home % 3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("index", np.arange(400)),
        ("person", np.random.default_rng(0).permutation(2000)[:400]),
        ("Unnamed: 0", np.arange(400) % 100),
        ("firm_id", np.arange(400) // 8),
        ("record", 10**8 + 7919 * np.arange(400)),
    ],
)
def test_an_id(few, name, values):
    few[name] = values
    for build in (
        lambda: dml.auc("d ~ .", few),
        lambda: dml.generated_plr("y ~ d | propensity(d ~ .)", few),
        lambda: dml_ustat.ATE(few.y, few.d, few[["x1", name]]),
    ):
        with pytest.warns(DataWarning, match=f"'{name}' looks like a row number or an id"):
            build()
    dml.auc(f"d ~ . - Q('{name}')", few)
    dml.auc(f"d ~ . + Q('{name}')", few)


def test_years_and_incomes_are_not_ids(few):
    incomes = np.random.default_rng(0).choice(10**6, 400, replace=False)
    dml.plr("y ~ d | .", few.assign(paid=np.sort(incomes), year=1700 + np.arange(400)))


@pytest.mark.parametrize("blank", [np.nan, None, " "])
@pytest.mark.parametrize("missing", ["drop", "keep", "raise"])
def test_an_empty_column_is_left_out(few, blank, missing):
    with pytest.warns(DataWarning, match="'notes' has no values"):
        model = dml.generated_ate("y ~ d | fitted(z ~ .)", few.assign(notes=blank), missing=missing)
    assert model.sample.generated[0].columns.names == ("x1", "g")
    dml.gini("y ~ . - notes", few.assign(notes=blank), missing=missing)


def test_an_empty_subset_is_not_blamed_on_the_columns(few):
    with pytest.raises(DataError, match="subset is empty"):
        dml.gini("y ~ .", few, subset=few.y < 0)


def test_a_column_that_costs_most_rows(few, data):
    with pytest.warns(DataWarning, match="'rare', which is missing in 300 of 400"):
        dml.gini("y ~ .", few.assign(rare=data.x2[:100]))


@pytest.mark.parametrize(
    ("function", "formula", "controls"),
    [
        (dml.plr, "y ~ d + I(d * g) | .", ["z", "x1", "g"]),
        (dml.plr, "y ~ d:C(g) | .", ["z", "x1", "C(g)[T.1]", "C(g)[T.2]"]),
        (dml.plr, "y ~ d + I(d - g) | .", ["z", "x1"]),
        (dml.plr, "y ~ d*g | .", ["z", "x1"]),
        (dml.pliv, "y ~ [d + d:g ~ z + z:g] | .", ["x1", "g"]),
        (dml.pliv, "y ~ [d ~ z + z:g] | .", ["x1", "g"]),
        (dml.generated_plr, "y ~ d + d:g | propensity(d ~ z + g) + .", ["x1", "g"]),
    ],
)
def test_a_moderator_stays_a_control(few, function, formula, controls):
    assert function(formula, few).sample.control_names == controls


def test_a_moderator_that_would_determine_its_interaction(few):
    few.loc[few.g == 2, "d"] = 1
    with pytest.warns(IdentificationWarning, match="'g' moderates"):
        assert dml.plr("y ~ d + d:C(g) | .", few).sample.control_names == ["z", "x1"]
