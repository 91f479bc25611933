"""A hint, followed, gives what was meant."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError, DmlError, FormulaError


@pytest.mark.parametrize("title", ["", "Survey of 2019\n", "Survey,,,\nAll adults,,,\n"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}])
def test_the_options_that_read_a_file_well(data, title, separator, options):
    if (title, separator) == ("", ","):
        return
    text = title.replace(",", separator) + data[["y", "d", "x1", "w"]].to_csv(
        sep=separator, index=False
    )
    with pytest.raises(DmlError) as caught:
        dml.ate("y ~ d | .", pd.read_csv(io.StringIO(text)), **options)
    advice = re.findall(r"(sep|skiprows)=('.+?'|\d+)", str(caught.value))
    mended = pd.read_csv(io.StringIO(text), **{key: eval(value) for key, value in advice})
    assert dml.ate("y ~ d | .", mended, **options).sample.nobs == len(data)


def test_a_misspelling_is_not_blamed_on_the_file(data):
    data = data.assign(**{"father educ": 1.0, "kind": "educ"})
    with pytest.raises(FormulaError, match="no column 'educ'. Choose from"):
        dml.gini("y ~ educ", data)


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("log(w)", "np.log("),
        ("ln(w)", "np.log("),
        ("Sqrt(w)", "np.sqrt("),
        ("log1p(w)", "np.log1p("),
        ("factor(s)", "C(x)"),
        ("math.log(w)", "np.log("),
    ],
)
def test_functions_of_other_languages(data, term, hint):
    with pytest.raises(FormulaError, match=re.escape(hint)):
        dml.gini(f"y ~ {term}", data)


@pytest.mark.parametrize("levels", [["control", "aid"], [1, 2], ["none", "cash", "food"]])
def test_no_level_is_presumed_to_be_the_treated_one(data, levels):
    data["arm"] = np.resize(levels, len(data))
    for function, formula in [(dml.qte, "y ~ arm | x1"), (dml.late, "y ~ [d ~ arm] | x1")]:
        with pytest.raises(DataError) as caught:
            function(formula, data)
        assert all(f"I(arm == {level!r})" in str(caught.value) for level in levels)


@pytest.mark.parametrize(
    "build",
    [
        lambda f: dml.plr("np.log(y * s) ~ d | x1", f),
        lambda f: dml.plr("y ~ d | C(pd.cut(x1, [0, 1, 9]))", f),
        lambda f: dml.plr("seen ~ d | x1", f, missing="raise"),
        lambda f: dml.plr("y ~ d | x1 + copy", f.assign(copy=f.d + f.x1)),
        lambda f: dml.atkinson("I(y * s) ~ x1", f, epsilon=1),
        lambda f: dml.gini("I(y * s) ~ x1", f).fit("loglinear", n_jobs=1),
    ],
)
def test_a_remedy_that_can_bias_the_estimate_says_so(data, build):
    with pytest.raises(DataError, match="(Leaving|Drop).* biases the"):
        build(data)
