"""Difference in differences on repeated cross-sections."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from benchmarks.panel_designs import CONTROLS, sections, states
from dml_ustat import Survey
from dml_ustat.errors import DataError, DataWarning
from dml_ustat.testing import check_model

from ..helpers import QUICK, assert_near, assert_same


@pytest.fixture
def people():
    data = sections(400, np.random.default_rng(0), periods=3, starts=(2002, 2003))
    return data.assign(w=1 + data.index % 4, psu=data.index % 31, stratum=data.index % 31 % 3)


def did(data, formula="y ~ start", **options):
    return dml.did(formula, data, time="year", panel=False, **options)


def test_without_controls_it_is_the_interaction_of_a_regression(people):
    two = people.query("year < 2003 and start < 2003").eval("post = year - 2001")
    regression = sm.WLS.from_formula("y ~ post * I(start / 2002)", two, weights=two.w)
    known, results = regression.fit(cov_type="HC0"), did(people, weights="w").fit()
    assert_allclose(results.params["2002:2002"], known.params.iloc[-1])
    assert_allclose(results.bse["2002:2002"], known.bse.iloc[-1])


def test_the_jackknife_deletes_each_psu(people):
    results = did(people, survey=Survey(weights="w", cluster="psu", method="jackknife")).fit()
    deleted = [
        did(people[people.psu != k], weights="w").fit().aggregate().params for k in range(31)
    ]
    gaps = np.ravel(deleted) - results.aggregate().params.iloc[0]
    assert_allclose(results.aggregate().bse, np.sqrt(gaps @ gaps * 30 / 31))


def test_the_published_example(real):
    data = real("panels/sim_rc").eval("year = post + 1").eval("start = 2 * d")
    results = did(data, "y ~ start | x1 + x2 + x3 + x4").fit("linear", cross_fit=False)
    assert_allclose(results.params, -0.1678, atol=1e-4)
    assert_allclose(results.bse, 0.2009, rtol=0.02)


def test_a_curved_trend_is_adjusted_for():
    data = sections(4000, np.random.default_rng(0)).eval("y = y + 3 * (year - 2001) * x2**2")
    results = did(data, f"y ~ start | {CONTROLS}").fit("additive", n_rep=1, n_folds=3, n_jobs=1)
    assert_near(results, 1, within=0.25)
    assert did(data).fit().params.iloc[0] > 1.5


def test_states_that_adopt_get_regression_adjustment():
    sizes = {2002: 8, 2003: 7, 0: 25}
    data = states(sizes, np.random.default_rng(0), 3, members=30, panel=False)
    results = did(data, f"y ~ start | {CONTROLS}", cluster="state").fit(**QUICK)
    assert len(results.predictions) == 3  # the comparison group's regression in each period
    assert_near(results.aggregate(), 1, within=0.6)


def test_it_conforms_under_a_survey_design(people, tmp_path):
    model = did(people, "y ~ start | x1", weights="w", cluster="psu", strata="stratum")
    check_model(model, skip="other rows")
    results = model.fit(**QUICK)
    results.save(tmp_path / "r.dml")
    assert_same(
        dml_ustat.load(tmp_path / "r.dml").aggregate("dynamic"), results.aggregate("dynamic")
    )


def test_an_observation_needs_its_own_controls(people):
    people.loc[people.index[:5], "x1"] = np.nan
    results = did(people, "y ~ start | x1").fit(**QUICK)
    assert results.info["dropped"] == {"missing x1": 5}
    assert_same(results, did(people.iloc[5:], "y ~ start | x1").fit(**QUICK))


def test_an_empty_or_lonely_cell_is_named(people):
    cell = (people.start == 2003) & (people.year == 2002)
    with pytest.raises(DataError, match="cohort 2003 has no observation in the period 2002"):
        did(people[~cell])
    with pytest.raises(DataError, match="comparison group of the cohort 2002 has no .* 2003"):
        did(people[(people.start > 0) | (people.year < 2003)])
    with pytest.warns(DataWarning, match="Too few observations.*'2003:2002'"):
        did(people[~cell | (cell.cumsum() == 1)]).fit()
    with pytest.raises(DataError, match="panel=False"):
        dml.did("y ~ start", people, unit=people.index.to_series(), time="year")
