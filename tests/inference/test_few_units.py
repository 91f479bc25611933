"""A standard error or a joint test that rests on too few independent units is announced."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat
import dml_ustat.formula.api as dml
from benchmarks.panel_designs import cohorts
from dml_ustat import Survey
from dml_ustat.errors import DataWarning

from ..helpers import QUICK, people

TOO_FEW = "Too few .* behind the standard error of"
pytestmark = pytest.mark.filterwarnings("ignore:'.*' is . in only")


def did(data, **options):
    return dml.did("y ~ start", data, unit="firm", time="year", **options).fit()


def quietly(work, *arguments, **options):
    with pytest.warns(DataWarning, match=TOO_FEW):
        return work(*arguments, **options)


def test_the_count_is_kishs_of_the_clusters_leverage(data):
    results = dml.plr("y ~ x3 | x1", data, weights="w", cluster="home").fit(**QUICK)
    squares = data.w * (data.x3 - results.predictions["treatment"][0]) ** 2
    shares = squares.groupby(data.home).sum() / squares.sum()
    assert_allclose(results.split_estimates[0].units, 1 / (shares**2).sum(), rtol=1e-6)


@pytest.mark.parametrize("function, formula", [(dml.plr, "d"), (dml.pliv, "[d ~ z]")])
def test_a_dose_that_varies_in_one_firm(function, formula):
    rng = np.random.default_rng(0)
    data = cohorts({0: 40}, rng).assign(x=rng.normal(size=480))
    data["z"] = (data.firm == 3) * rng.normal(size=480)
    data["d"] = data.z + 0.01 * data.z**2
    with pytest.warns(DataWarning, match=f"{TOO_FEW} 'd': in effect 1"):
        function(f"y ~ {formula} | x | firm + year", data).fit(**QUICK)


def test_a_level_of_one_observation_in_a_projection(data):
    data["kind"] = np.where(data.index == 7, "rare", "usual")
    results = dml.ate("y ~ d | x1 + kind", data).fit(**QUICK)
    with pytest.warns(DataWarning, match=f"{TOO_FEW} 'Intercept'"):
        results.conditional_effects("kind")


@pytest.mark.parametrize("function, formula", [(dml.ate, "y ~ d | x1"), (dml.gini, "y ~ x1")])
def test_a_subpopulation_in_one_psu_of_a_replicate_design(function, formula):
    data, psu = people(2000), np.arange(2000) % 10
    replicates = data.w.to_numpy()[:, None] * (psu[:, None] != np.arange(10)) * 10 / 9
    survey = Survey(weights="w", replicates=replicates, method="jk1")
    function(formula, data, survey=survey).fit(**QUICK)
    with pytest.warns(DataWarning, match="Too few primary sampling units .* in effect 1"):
        function(formula, data, survey=survey, subset=psu == 3).fit(**QUICK)


def test_a_cell_has_welchs_degrees_of_freedom():
    results = did(cohorts({2002: 8, 0: 30}, np.random.default_rng(0), 2))
    welch = (1 / 8 + 1 / 30) ** 2 / (1 / (64 * 7) + 1 / (900 * 29))
    assert_allclose(results.split_estimates[0].units, 1 + welch)


def test_one_comparison_unit_and_a_cohort_in_one_cluster():
    data = cohorts({2002: 20, 0: 20}, np.random.default_rng(0), 2)
    quietly(did, data[data.firm <= 20])
    with pytest.warns(DataWarning) as caught:
        did(data, cluster=data.firm.clip(19))
    assert any("in effect 1.0" in str(warning.message) for warning in caught)


def test_an_average_of_thin_cohorts_is_sound_but_its_ends_are_not(tmp_path):
    sizes = dict.fromkeys(range(2003, 2012), 3) | {2003: 1, 0: 25}
    quietly(did, cohorts(sizes, np.random.default_rng(0))).save(tmp_path / "r.dml")
    results = dml_ustat.load(tmp_path / "r.dml")
    assert not any("behind the" in caution for caution in results.aggregate().cautions)
    study = quietly(results.aggregate, "dynamic")
    with pytest.warns(DataWarning, match="band cannot cover '9'"):
        band = study.conf_int(simultaneous=True)
    assert np.isinf(band[1]).to_dict() == {name: name == "9" for name in study.params.index}
    factors = (band[1] - study.params) / study.bse
    assert factors["8"] > factors["7"] > factors["0"] > 2.8


def test_more_restrictions_than_the_clusters_can_carry():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1200, 16)), columns=[*"yabcefghijklmnop"])
    model = dml.plr("y ~ a + b + c + e + f + g + h + i + j + k + l + m + n | p", data,
                    cluster=data.index % 12)  # fmt: skip
    results = model.fit(**QUICK)
    for test in (results.wald_test, results.f_test):
        with pytest.warns(DataWarning, match="too few independent units to test 13"):
            assert "Test fewer" in str(test(np.eye(13)))
    size = stats.f.sf(stats.chi2.isf(0.05, 5) * 7 / 55, 5, 7)  # Hotelling's T-squared
    with pytest.warns(DataWarning, match=f"test 5 restrictions.* {size:.0%} of the time. Use f_"):
        results.wald_test(np.eye(13)[:5])
    assert results.f_test(np.eye(13)[:5]).df_denom == 7


def test_the_pretrend_test_has_its_size_and_some_power_with_thin_cohorts():
    sizes, rejections = {2004: 10, 2006: 1, 2007: 7, 2009: 2, 2011: 5, 0: 25}, []
    for seed in range(60):
        data = cohorts(sizes, np.random.default_rng(seed))
        data["y"] += 0.6 * data.year * (data.start > 0) * (seed >= 50)
        rejections.append(quietly(did, data).pretrend_test().pvalue < 0.05)
    assert sum(rejections[:50]) <= 6 and all(rejections[50:])


def test_it_tests_every_cell_of_large_cohorts_and_prints_a_table():
    data = cohorts({2004: 200, 2005: 200, 0: 200}, np.random.default_rng(0), 5)
    data["y"] += data.year * data.start.map({2004: 0.4, 2005: -0.4, 0: 0})  # the leads cancel
    results = did(data)
    test, before = results.pretrend_test(), [0, 1, 4, 5, 6]
    gaps, cov = results.params.iloc[before], results.cov_params().iloc[before, before]
    assert_allclose(test.statistic, gaps @ np.linalg.solve(cov, gaps) * 595 / 599 / 5)
    assert test.pvalue < 1e-6 and "F(5, 595)" in repr(test) and "<table" in test._repr_html_()
    assert "all 5 cohort-period effects" in str(test)


def test_it_says_when_it_cannot():
    with pytest.warns(DataWarning, match="Too few clusters"):
        results = did(cohorts({2006: 2, 0: 48}, np.random.default_rng(0)))
    with pytest.warns(DataWarning, match="Pre-trends cannot be tested"):
        assert "cannot be tested" in str(results.pretrend_test())


@pytest.mark.filterwarnings("ignore:Too few")
@pytest.mark.parametrize("kind", ["simple", "dynamic", "group"])
def test_aggregates_keep_the_jackknife(kind):
    data = cohorts({2003: 20, 2004: 16, 0: 24}, np.random.default_rng(0), 4)
    data["state"] = np.searchsorted([14, 17, 20, 30, 33, 36, 52, 56], data.firm, side="right")
    found = did(data, survey=Survey(cluster="state", method="jackknife")).aggregate(kind)
    deleted = pd.DataFrame([did(data[data.state != s]).aggregate(kind).params for s in range(9)])
    assert_allclose(found.bse**2, 8 * ((deleted - found.params) ** 2).mean())
