"""Base periods, anticipation, windows and the bounds of Rambachan and Roth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from benchmarks.panel_designs import staggered
from dml_ustat.errors import DataWarning, OptionError

from ..helpers import QUICK, assert_same


@pytest.fixture
def panel():
    return staggered(400, np.random.default_rng(0), periods=7, starts=(2004, 2005, 2007, 2008))


def did(data, formula="y ~ start", **options):
    return dml.did(formula, data, unit="firm", time="year", **options)


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
@pytest.mark.parametrize("base", ["varying", "universal"])
@pytest.mark.parametrize("ahead", [0, 1, 2])
def test_each_effect_is_a_difference_of_means(panel, comparison, base, ahead):
    results = did(panel, comparison=comparison, base=base, anticipation=ahead).fit()
    y = panel.pivot(index="firm", columns="year", values="y")
    start = panel.groupby("firm").start.first().replace(0, np.inf)
    for name, estimate in results.params.items():
        cohort, year = map(int, name.split(":"))
        before = cohort - ahead - 1 if base == "universal" else min(cohort - ahead, year) - 1
        eligible = start > 2007 if comparison == "never" else start != cohort
        others, change = eligible & (start - ahead > max(year, before)), y[year] - y[before]
        assert year != before
        assert_allclose(estimate, change[start == cohort].mean() - change[others].mean())
    assert len(results.params) == 18


def test_anticipation_counts_periods_for_dates_and_codes(panel):
    expected = did(panel, anticipation=1).fit()
    months = pd.date_range("2010-06", periods=8, freq="MS")
    for coded in (months, 100 * months.year + months.month):
        to_month = dict(zip(range(2001, 2009), coded, strict=True))
        monthly = panel.assign(year=panel.year.map(to_month), start=panel.start.map(to_month))
        assert_same(did(monthly, anticipation=1).fit(), expected)


def test_anticipation_is_no_pre_trend_and_needs_a_base_period(panel):
    panel["y"] = np.random.default_rng(0).normal(size=len(panel)) + (panel.year == panel.start - 1)
    assert did(panel).fit().pretrend_test().pvalue < 1e-6
    assert did(panel, anticipation=1).fit().pretrend_test().pvalue > 0.01
    with pytest.warns(DataWarning, match="no base period for the cohorts 2004,"):
        results = did(panel, anticipation=3).fit()
    assert results.nobs == (panel.start != 2004).sum()
    with pytest.raises(OptionError, match="anticipation=6 leaves no base period"):
        did(panel, anticipation=6)


def test_a_universal_base_is_drawn_as_zero_but_is_no_row(panel, tmp_path):
    results = did(panel, "y ~ start | x1", base="universal", anticipation=1).fit(**QUICK)
    results.aggregate("dynamic").save(tmp_path / "study.dml")
    study = dml_ustat.load(tmp_path / "study.dml")
    assert "-2" not in study.params and "-1" in study.params and "one-period" not in str(study)
    (base,) = (line for line in study.plot().axes[0].lines if line.get_label() == "Base period")
    assert base.get_xydata().tolist() == [[-2, 0]]
    varying = did(panel).fit()
    assert "one-period" in str(varying.aggregate("dynamic"))
    assert "one-period" in varying.plot().axes[0].get_title("left")
    plt.close("all")


def test_a_window_and_a_balanced_event_study(panel):
    results = did(panel).fit()
    whole, part = results.aggregate("dynamic"), results.aggregate("dynamic", window=(-2, 1))
    assert list(part.params.index) == ["overall", "-2", "-1", "0", "1"]
    assert_allclose(part.bse[1:], whole.bse[part.bse.index[1:]])
    assert_allclose(part.params["overall"], whole.params[["0", "1"]].mean())
    assert list(results.aggregate("dynamic", window=(-2, -1)).params.index) == ["-2", "-1"]
    balanced = results.aggregate("dynamic", balance=2)
    early = did(panel[panel.start != 2007]).fit().aggregate("dynamic", window=(-9, 2))
    assert_same(balanced, early, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("dynamic", {"window": (8, 9)}, "no estimate in it.*from -5 to 3"),
        ("dynamic", {"window": (2, 1)}, "first and last"),
        ("dynamic", {"window": 3}, "first and last"),
        ("dynamic", {"balance": 4}, "keeps no cohort.*is 3"),
        ("group", {"balance": 1}, "belong to kind='dynamic'"),
    ],
)
def test_a_bad_window_is_named(panel, kind, options, message):
    with pytest.raises(OptionError, match=message):
        did(panel).fit().aggregate(kind, **options)


def test_the_universal_event_study_of_the_counties(real):
    options = {"unit": "countyreal", "time": "year", "base": "universal"}
    results = dml.did('lemp ~ Q("first.treat")', real("panels/mpdta"), **options).fit()
    known = [0.0033064, 0.0250218, 0.0244587, -0.0199318, -0.0509574, -0.1372587, -0.1008114]
    assert_allclose(results.aggregate("dynamic").params[1:], known, atol=1e-7)


def test_the_bounds_need_one_base_with_periods_on_both_sides(panel):
    with pytest.raises(OptionError, match="base='universal'"):
        did(panel).fit().aggregate("dynamic").honest_did_inputs()
    results = did(panel, base="universal", anticipation=1).fit()
    inputs = results.aggregate("dynamic", window=(-4, 1)).honest_did_inputs()
    assert (inputs["num_pre_periods"], inputs["num_post_periods"]) == (2, 3)
    with pytest.raises(OptionError, match="both sides"):
        results.aggregate("dynamic", window=(-1, 2)).honest_did_inputs()


def test_the_published_bounds_for_the_medicaid_expansion(real):
    honest, data = pytest.importorskip("moderndid.didhonest"), real("panels/ehec")
    data = data[(data.year <= 2015) & (data.yexp2 != 2015)]
    results = dml.did("dins ~ yexp2", data, unit="stfips", time="year", base="universal").fit()
    inputs = results.aggregate("dynamic").honest_did_inputs()
    grid = {"grid_lb": 0.01, "grid_ub": 0.08, "grid_points": 71}
    found = honest.create_sensitivity_results_rm(**inputs, m_bar_vec=[1], **grid)
    assert_allclose([found["lb"][0], found["ub"][0]], [0.0171, 0.0720], atol=0.002)
