"""Powers and products of a calendar year give the centred fit, or are told to be centred."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError, IdentificationWarning

from ..helpers import QUICK, assert_same

CUBIC = "year + I(year**2) + I(year**3)"


def years(first, last, n=1000):
    rng = np.random.default_rng(0)
    x, v, u = rng.normal(size=(3, n))
    year = rng.integers(first, last + 1, n)
    time = (year - year.mean()) / year.std()
    d = x + time**3 + v
    data = pd.DataFrame({"y": d * (1 + time / 2) + time**3 + u, "d": d, "x": x, "year": year})
    return data.assign(firm=data.index // 5), data.assign(firm=data.index // 5, year=year - 2000)


@pytest.mark.parametrize("formula", [f"y ~ d | x + {CUBIC}", f"y ~ d | x + {CUBIC} | firm"])
def test_a_cubic_among_the_controls(formula):
    assert_same(*(dml.plr(formula, data).fit(**QUICK) for data in years(2012, 2020)), 1e-6)


def test_what_rounding_makes_collinear_is_told_to_be_centred():
    data = years(2001, 2015)[0]
    with pytest.raises(DataError, match="treatments .* centre it"):
        dml.plr(f"y ~ d + d:({CUBIC}) | x + year", data)
    with pytest.raises(DataError, match="instruments .* centre it"):
        dml.pliv(f"y ~ [d ~ {CUBIC}] | x", data)
    with pytest.raises(DataError, match="terms .* centre it"):
        dml.plr("y ~ d | x + year", data).fit(**QUICK).conditional_effects(CUBIC)
    with pytest.raises(DataError, match=r"collinear\. Drop one"):
        dml.plr("y ~ d + I(2 * d) | x", data)


@pytest.mark.parametrize(("first", "terms"), [(1930, CUBIC), (2016, "year + I(year**2)")])
def test_conditional_effects_do_not_depend_on_the_origin(first, terms):
    raw, centred = (
        dml.plr("y ~ d | x + year", data).fit(**QUICK).conditional_effects(terms).predict()
        for data in years(first, 2020)
    )
    assert_allclose(raw, centred, rtol=2e-3, atol=1e-3)


def test_a_learner_whose_errors_swamp_an_interaction_is_told():
    raw, centred = (dml.plr("y ~ d + d:year | x + year", data) for data in years(1990, 2010))
    with pytest.warns(IdentificationWarning, match="'d', 'd:year' are nearly collinear.*centre"):
        swamped = raw.fit("lasso", n_rep=1, n_jobs=1)
    assert swamped.params.iloc[1] < centred.fit("lasso", n_rep=1, n_jobs=1).params.iloc[1] / 2
    assert_allclose(raw.fit(**QUICK).params.iloc[1], centred.fit(**QUICK).params.iloc[1], rtol=1e-6)


def test_so_are_the_default_learner_and_a_logit_beside_least_squares():
    data = years(1990, 2010, 400)[0].assign(t=lambda frame: 1.0 * (frame.d > 0))
    for formula, learner in (("d + d:year", "auto"), ("t + t:year", "linear")):
        with pytest.warns(IdentificationWarning, match="nearly collinear"):
            dml.plr(f"y ~ {formula} | x + year", data).fit(learner, n_rep=1, n_jobs=1, n_folds=2)
