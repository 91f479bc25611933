"""Subpopulations, corrections and degrees of freedom, against sums written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat.formula.api as dml
from dml_ustat import Survey
from dml_ustat.errors import DataError, DataWarning, OptionError

from ..helpers import QUICK, assert_same
from .surveyed import REPLICATES, surveyed

FORMULA = "y ~ d | x1 + x2"
SHORT = {"weights": "w", "cluster": "unit", "strata": "stratum"}


@pytest.fixture
def data():
    return surveyed(psus=4)


def stratum_variances(results, data):
    """Every PSU of the data counts, with zeros for the rows that are not in use."""
    w = data.w[results.influence.index]
    terms = (results.influence["d"] * w / w.sum()).reindex(data.index, fill_value=0)
    totals = terms.groupby([data.stratum, data.unit]).sum().groupby("stratum")
    return totals.var() * totals.size()


@pytest.mark.parametrize("cause", ["subset", "missing", "zero weight"])
def test_left_out_rows_stay_in_the_design(data, cause):
    keep = data.unit % 3 > 0
    changed = {
        "subset": data,
        "missing": data.assign(x1=data.x1.where(keep)),
        "zero weight": data.assign(w=data.w * keep),
    }
    subset = keep if cause == "subset" else None
    results = dml.plr(FORMULA, changed[cause], subset, **SHORT).fit(**QUICK)
    assert_allclose(results.bse**2, stratum_variances(results, data).sum())
    assert results.df_resid == data.unit[keep].nunique() - 8


def test_left_out_rows_without_a_design_leave_it_and_are_counted(data):
    keep = data.unit < 26
    spoilt = data.assign(unit=data.unit.where(keep), w=data.w.where(data.unit < 30, -1))
    results = dml.plr(FORMULA, spoilt, keep, **SHORT).fit(**QUICK)
    assert_same(results, dml.plr(FORMULA, data[keep], **SHORT).fit(**QUICK), 1e-12)
    assert f"Rows outside the design: {(~keep).sum()}" in " ".join(str(results).split())


def test_the_finite_population_correction_as_a_count_or_a_fraction(data):
    data = data.assign(count=4 + data.stratum, fraction=4 / (4 + data.stratum))
    for fpc in ("count", "fraction"):
        results = dml.plr(FORMULA, data, survey=Survey(**SHORT, fpc=fpc)).fit(**QUICK)
        unsampled = 1 - 4 / (4 + np.arange(8))
        assert_allclose(results.bse**2, stratum_variances(results, data) @ unsampled)


def test_psu_numbers_may_restart(data):
    restarting = SHORT | {"cluster": "psu"}
    with pytest.raises(DataError, match="'psu'.*nest=True"):
        dml.plr(FORMULA, data, **restarting)
    nested = dml.plr(FORMULA, data, survey=Survey(**restarting, nest=True))
    assert_same(nested.fit(**QUICK), dml.plr(FORMULA, data, **SHORT).fit(**QUICK))


def test_the_rules_for_a_stratum_of_one_psu(data):
    data = data[data.unit > 2]
    with pytest.raises(DataError, match="single sampling unit.*lonely="):
        dml.plr(FORMULA, data, **SHORT)
    fits = {
        rule: dml.plr(FORMULA, data, survey=Survey(**SHORT, lonely=rule)).fit(**QUICK)
        for rule in ("certainty", "average", "adjust")
    }
    others = stratum_variances(fits["adjust"], data).sum()
    own = (fits["adjust"].influence["d"] * data.w)[data.stratum == 0].sum() / data.w.sum()
    assert_allclose(
        [r.bse["d"] ** 2 for r in fits.values()], [others, others * 8 / 7, others + own**2]
    )


def test_intervals_and_tests_use_t(data):
    results = dml.plr("y ~ d + z | x1 + x2", data, **SHORT).fit(**QUICK)
    assert results.df_resid == 24 and "Degrees of freedom: 24" in " ".join(str(results).split())
    assert list(results.tidy())[2] == "z" and "P>|t|" in str(results)
    assert_allclose(results.conf_int()[1], results.params + stats.t.ppf(0.975, 24) * results.bse)
    assert_allclose(results.pvalues, 2 * stats.t.sf(results.tvalues.abs(), 24))
    assert_allclose(results.t_test("z = 0").pvalue, results.pvalues["z"])
    wald = results.params @ np.linalg.solve(results.cov_params(), results.params)
    assert_allclose(results.wald_test(np.eye(2)).pvalue, stats.chi2.sf(wald, 2))
    assert_allclose(results.f_test(np.eye(2)).pvalue, stats.f.sf(wald * 23 / 48, 2, 23))


def test_without_clusters_or_strata_intervals_are_normal(data):
    results = dml.plr(FORMULA, data, weights="w").fit(**QUICK)
    assert_allclose(results.conf_int()[1], results.params + stats.norm.ppf(0.975) * results.bse)


def test_unequal_clusters_draw_a_warning_and_the_jackknife_fewer_degrees_of_freedom(data):
    data["state"] = np.where(data.unit < 14, data.unit, data.unit % 2)
    with pytest.warns(DataWarning, match="jackknife"):
        plain = dml.plr(FORMULA, data, cluster="state").fit(**QUICK)
    few = dml.plr(FORMULA, data, survey=Survey(cluster="state", method="jackknife")).fit(**QUICK)
    assert plain.df_resid == 13 and 1 <= few.df_resid < 5


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        ({"size": 3}, SHORT | {"fpc": "size"}, "'size' gives a population of 3"),
        ({"size": lambda d: 9 + d.psu}, SHORT | {"fpc": "size"}, "'size' varies within"),
        ({"size": np.nan}, SHORT | {"fpc": "size"}, "'size' is missing"),
        ({"r3": lambda d: d.r3.where(d.psu > 0)}, {}, "'r3' is missing"),
        ({"r3": "high"}, {}, "'r3'"),
        ({}, {"replicates": ["r1", "r99"]}, "'r99'"),
    ],
)
def test_a_bad_design_names_its_column(data, change, design, message):
    if "fpc" not in design:
        design = {"weights": "w", "replicates": REPLICATES, "method": "brr"} | design
    with pytest.raises(DataError, match=message):
        dml.plr(FORMULA, data.assign(**change), survey=Survey(**design))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bbr"}, "Did you mean 'brr'"),
        ({"method": "sdr"}, "replicates="),
        ({"lonely": "drop"}, "lonely="),
        ({"weights": "w", "replicates": REPLICATES}, "method="),
        ({"weights": "w", "replicates": REPLICATES, "method": "fay"}, "rho"),
        ({"weights": "w", "replicates": REPLICATES, "method": "jkn"}, "rscales="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        Survey(**options)


def test_the_two_forms_cannot_be_mixed(data):
    with pytest.raises(OptionError, match="'weights' cannot stand beside survey="):
        dml.plr(FORMULA, data, weights="w", survey=Survey(cluster="unit"))
