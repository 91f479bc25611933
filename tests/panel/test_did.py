"""Difference in differences against means by hand, published figures and known truth."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from benchmarks.panel_designs import CONTROLS, staggered
from dml_ustat import Survey
from dml_ustat.errors import DataError, DataWarning, FormulaError, OptionError

from ..helpers import NO_FIT, QUICK, Spy, assert_near, assert_same

PANEL = {"unit": "firm", "time": "year"}
KINDS = ["simple", "dynamic", "group", "calendar"]


@pytest.fixture
def panel():
    data = staggered(300, np.random.default_rng(0), periods=5)
    return data.assign(w=1 + data.firm % 3, state=data.firm % 40)


def did(data, formula="y ~ start", **options):
    return dml.did(formula, data, **PANEL, **options)


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
def test_without_controls_it_is_a_difference_of_weighted_means(panel, comparison):
    panel = panel.sample(frac=0.9, random_state=0)
    results = did(panel, weights="w", comparison=comparison).fit(**NO_FIT)
    y, units = panel.pivot(index="firm", columns="year", values="y"), panel.groupby("firm").first()
    for name, estimate in results.params.items():
        cohort, year = map(int, name.split(":"))
        change = (y[year] - y[min(cohort, year) - 1]).dropna()
        start, w = units.start[change.index], units.w[change.index]
        later = (start > year) & (start != cohort) & (comparison == "not-yet")
        shares = [w * rows / (w @ rows) for rows in (start == cohort, (start == 0) | later)]
        assert_allclose(estimate, (shares[0] - shares[1]) @ change)
        variance = sum(np.sum((s * (change - s @ change)) ** 2) for s in shares)
        assert_allclose(results.bse[name] ** 2, variance * 300 / 299)
    assert len(results.params) == 8 and results.nobs == len(panel)


def test_the_published_effects_and_aggregates(real):
    data = real("panels/mpdta")
    cells, totals = real("panels/mpdta_published_attgt"), real("panels/mpdta_published_aggregates")
    for (covariates, comparison), known in cells.groupby(["covariates", "controls"]):
        formula = 'lemp ~ Q("first.treat")' + " | lpop" * (covariates == "lpop")
        options = {"unit": "countyreal", "time": "year", "comparison": comparison.replace("_", "-")}
        results = dml.did(formula, data, **options).fit("linear", n_jobs=1)
        assert list(results.params.index) == [f"{r.group}:{r.time}" for r in known.itertuples()]
        gaps = np.abs(results.params.to_numpy() - known.att)
        assert (gaps < (1e-4 if covariates == "none" else known.bootstrap_se / 2)).all()
        assert_allclose(results.bse, known.bootstrap_se, rtol=0.2)
    for kind, known in totals.groupby("type"):
        found = results.aggregate(kind)  # the last of the groups has no covariates
        assert list(found.params.index) == list(known.level)
        assert_allclose(found.params, known.att, atol=1e-4)
        assert_allclose(found.bse, known.bootstrap_se, rtol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_an_aggregates_influence_is_its_derivative_in_a_units_weight(panel, kind):
    panel["y"] += 5 * (panel.start == 2003) * (panel.year >= 2003)  # so that the shares matter
    firm = panel.firm[panel.start == 2003].iloc[0]
    weights = (np.ones(len(panel)), 1 + 1e-6 * (panel.firm == firm))
    base, moved = (did(panel, weights=w).fit().aggregate(kind) for w in weights)
    derivative = (moved.params - base.params) * 300 / 1e-6
    assert_allclose(derivative, base.influence.iloc[firm], rtol=1e-4, atol=1e-5)


def test_curved_trends_are_learnt_and_fail_the_test_when_they_are_not():
    data = staggered(2500, np.random.default_rng(0))
    learnt = did(data, f"y ~ start | {CONTROLS}").fit(n_rep=1, n_jobs=1, n_folds=3)
    assert_near(learnt.aggregate("dynamic"), [1.25, 0, 0, 1, 1.5], within=0.25)
    assert did(data).fit().pretrend_test().pvalue < 0.01 < learnt.pretrend_test().pvalue


@pytest.mark.parametrize("wrong", ["outcome", "propensity"])
def test_either_nuisance_may_be_wrong(wrong):
    rng = np.random.default_rng(0)
    data = staggered(8000, rng, periods=2, starts=(2002,))
    treated = (rng.logistic(size=8000) < data.x1[::2]).to_numpy().repeat(2)
    after = data.year == 2002
    data = data.assign(start=2002 * treated, y=after * (2 * data.x1 + treated) + rng.random(16000))
    given = {f"{wrong}[2002:2002]": np.full(8000, 0.3)}
    assert_near(did(data, "y ~ start | x1").fit(predictions=given, **QUICK), 1, within=0.15)


def test_no_fit_sees_the_units_that_it_predicts_and_equal_fits_are_shared(panel):
    Spy.log.clear()
    results = did(panel, "y ~ start | x1", cluster="state").fit(Spy(), n_rep=1, n_jobs=1)
    assert not any(fit["trained"] & fit["predicted"] for fit in Spy.log)
    assert len(Spy.log) == 5 * (6 + 2)  # the cohorts share two changes, and each has one propensity
    assert (results.folds.groupby(panel.state).nunique() == 1).all(axis=None)


def test_controls_are_read_before_the_change(panel):
    moved = panel.assign(x1=panel.x1 + (panel.year >= 2004) * panel.y)
    assert_allclose(
        *(did(f, "y ~ start | x1").fit(**QUICK).aggregate().params for f in (panel, moved))
    )


@pytest.mark.parametrize("never", [np.nan, np.inf, 9999])
def test_ways_to_say_never(panel, never):
    other = panel.assign(start=panel.start.astype(float).replace(0, never))
    assert_same(did(other).fit(), did(panel).fit())


def test_dates_gaps_arrays_and_the_dot(panel):
    expected = did(panel, "y ~ start | x1").fit(**QUICK)
    dates = {y: pd.Timestamp(y, 7, 1) for y in range(2001, 2006)}
    start = panel.start.map(dates) - pd.Timedelta(days=30)
    dated = panel.assign(year=panel.year.map(dates), start=start, firm="f" + panel.firm.astype(str))
    results = did(dated[["y", "start", "x1", "firm", "year"]], "y ~ start | .").fit(**QUICK)
    assert_same(results, expected)
    assert results.params.index[1] == "2003-07-01:2003-07-01"
    assert_same(results.aggregate("dynamic"), expected.aggregate("dynamic"))
    arrays = dml_ustat.DID(panel.y, panel.start, panel.x1, unit=panel.firm, time=panel.year)
    assert_same(arrays.fit(**QUICK), expected)
    gapped = did(panel[panel.year % 2 == 1]).fit()
    assert list(gapped.aggregate("dynamic").params.index) == ["overall", "-1", "0", "1", "2"]


def test_units_that_cannot_be_compared_are_counted(panel):
    panel.loc[panel.firm < 7, "start"] = 2001
    results = did(panel.drop(index=[51, 102])).fit()
    text = " ".join(str(results).split())
    assert "first period: 7" in text and "pair of periods: 2" in text and results.nobs == 1463
    adopters = did(panel[panel.start > 0], comparison="not-yet").fit()
    assert list(adopters.params.index) == ["2003:2002", "2003:2003"]


def test_designs_groups_saving_and_plots(panel, tmp_path):
    survey = Survey(weights="w", cluster="state", method="jackknife")
    model = did(panel, "y ~ start | x1", survey=survey)
    results = model.fit(**QUICK)
    linearised = did(panel, "y ~ start | x1", weights="w", cluster="state").fit(**QUICK)
    assert_allclose(results.bse, linearised.bse, rtol=0.1)
    results.save(tmp_path / "r.dml")
    for copy in (dml_ustat.load(tmp_path / "r.dml"), pickle.loads(pickle.dumps(results))):
        assert str(copy.aggregate("group")) == str(results.aggregate("group"))
        assert copy.plot().axes[0].get_xlabel() == "Time since adoption"
    plt.close("all")
    halves = did(panel).fit_by(panel.firm % 2)
    assert_allclose(halves[1].params, did(panel[panel.firm % 2 == 1]).fit().params)


def test_mistakes_are_named(panel):
    with pytest.raises(DataError, match="'start' varies within 1 units of 'firm' .3."):
        did(panel.assign(start=panel.start.mask(panel.index == 17, 2002)))
    with pytest.raises(DataError, match="firm = 0 at year = 2002"):
        did(pd.concat([panel, panel.iloc[[1]]]))
    with pytest.raises(DataError, match="comparison='not-yet'"):
        did(panel[panel.start > 0])
    with pytest.raises(DataError, match="cluster 'year' varies within"):
        did(panel, cluster="year")
    with pytest.raises(FormulaError, match="controls after a bar"):
        did(panel, "y ~ start + x1")
    with pytest.raises(OptionError, match="unit= and time="):
        dml.did("y ~ start", panel)
    with pytest.warns(DataWarning, match="weights vary"):
        did(panel, weights=panel.year - 2000).fit()
