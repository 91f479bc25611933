"""Data from an XPT file, whose zeros pandas reads as 16 ** -65, give the fit of true zeros."""

import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from dml_ustat import ATE, Survey, datasets

from ..helpers import QUICK, assert_same, people

FALSE_ZERO = 16.0**-65
REPLICATES = [f"r{k}" for k in range(20)]


def examined():
    data = people().assign(w=lambda frame: frame.w * (frame.index % 7 > 0))
    return data.assign(**{r: data.w * (data.home % 20 != k) for k, r in enumerate(REPLICATES)})


def as_read(data):
    return data.astype(float).replace(0.0, FALSE_ZERO)


MODELS = {
    "roles": lambda f: dml.late("y ~ [d ~ z] | x1 + C(s) + I(x2 * (s == 0))", f, weights="w"),
    "selection": lambda f: dml.sample_selection("seen ~ x1 | propensity(s ~ x1 + x3)", f),
    "function": lambda f: dml.ate("y ~ d | x1", f, weights=lambda own: 1.0 * (own.w > 0)),
    "list": lambda f: dml.ate("y ~ d | x1", f, weights=f.w.tolist(), subset=f.w > 0),
    "arrays": lambda f: ATE(f.y.to_numpy(), f.d.tolist(), f[["x1", "s"]], weights=f.w.to_numpy()),
    "replicates": lambda f: dml.ate(
        "y ~ d | x1", f, survey=Survey(weights="w", replicates=f[REPLICATES], method="jk1")
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_role_and_option_reads_them_as_zeros(name):
    given = as_read(examined())
    found, expected = (MODELS[name](f).fit(**QUICK) for f in (given, examined().astype(float)))
    assert_same(found, expected)
    assert found.nobs == expected.nobs
    pd.testing.assert_frame_equal(given, as_read(examined()), check_exact=True)


@pytest.mark.parametrize("dtype", [float, object, "category", "Float64", "double[pyarrow]"])
def test_any_type_of_column_and_the_names_of_levels(dtype):
    found, expected = (
        dml.ate("y ~ d | x1 + s", f.astype({"d": dtype, "s": dtype})).fit(**QUICK)
        for f in (as_read(people()), people())
    )
    pd.testing.assert_series_equal(*(fit.group_effects("s").params for fit in (found, expected)))


def test_a_start_of_zero_is_never_treated():
    panel = datasets.simulate("adoption", 300)
    found, expected = (
        dml.did("y ~ start", f, unit="firm", time="year").fit(**QUICK)
        for f in (as_read(panel), panel)
    )
    assert_same(found, expected)


def test_other_small_numbers_stay():
    data = people().assign(x1=lambda frame: frame.x1 * 1e-70)
    assert np.array_equal(dml.plr("y ~ d | x1", data).sample.controls[:, 0], data.x1)
