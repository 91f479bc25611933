"""Ids too long for a float."""

import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning

from ..helpers import QUICK, assert_same

BASE = 10**18


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object])
def test_long_ids_stay_distinct(data, dtype):
    def fit(base):
        def ids(values):
            return pd.Series([base + int(value) for value in values], dtype=dtype)

        fold = np.random.default_rng(0).integers(4, size=len(data))[data.home]
        frame = data.assign(g=ids(data.home % 3), unit=ids(data.home), fold=ids(fold))
        if dtype not in ("int64", "uint64"):
            frame.loc[7, "g"] = None
        formula = f"y ~ d | x1 + C(g) + I(unit % 2) + I(unit == {base + 5}):x2"
        results = dml.ate(formula, frame, cluster="unit", strata="g").fit(folds=frame.fold, **QUICK)
        return results, results.group_effects("g")

    for long, short in zip(fit(BASE), fit(0), strict=True):
        assert_same(long, short)
    assert f"g[{BASE + 1}]" in fit(BASE)[1].params


def test_long_integers_are_still_numbers(data):
    data["gdp"] = (data.w * BASE).astype("int64")
    long, floats = (
        dml.gini("y ~ gdp + np.log(gdp) + I(gdp / 1e18) + center(gdp)", frame).sample.controls
        for frame in (data, data.astype(float))
    )
    np.testing.assert_allclose(long, floats)


@pytest.mark.parametrize(("base", "dtype"), [(2.0**54, "float64"), (2.0**25, "float32")])
def test_ids_that_came_as_floats_may_have_merged(data, base, dtype):
    data["unit"] = (data.home + base).astype(dtype)
    with pytest.warns(DataWarning, match=f"'unit'.*{dtype}.*Int64"):
        dml.plr("y ~ d | x1", data, cluster="unit")
    with pytest.warns(DataWarning, match="'unit'.*merged"):
        dml.gini("y ~ C(unit)", data)
