"""Periods and start dates mean the same in every coding, or the user is told."""

import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from benchmarks.panel_designs import staggered
from dml_ustat.errors import DataError, DataWarning

from ..helpers import QUICK, assert_same


@pytest.fixture
def panel():
    """Periods `t` from 0 to 5, and starts `g` of 2 and 4, or NaN."""
    data = staggered(150, np.random.default_rng(0), periods=6, starts=(2003, 2005))
    return data.assign(t=data.year - 2001, g=(data.start - 2001).where(data.start > 0))


def did(data, formula="y ~ start", **options):
    return dml.did(formula, data, **{"unit": "firm", "time": "year"} | options)


def coded(panel, times, starts=None, never=np.nan):
    starts = dict(enumerate(times if starts is None else starts))
    start = [never if np.isnan(g) else starts[g] for g in panel.g]
    return panel.assign(year=pd.Series(times).to_numpy()[panel.t], start=pd.Series(start))


MONTHS = pd.period_range("2010-10", periods=6, freq="M")
FIRSTS = MONTHS.to_timestamp()
TWELFTHS = 2010 + np.arange(9, 15) / 12
CODINGS = {
    "float32 time": (TWELFTHS.astype("float32"), TWELFTHS, 0),
    "float32 start": (TWELFTHS, TWELFTHS.astype("float32"), 0),
    "two decimals": (TWELFTHS, TWELFTHS.round(2), 0),
    "yyyymm": (MONTHS.strftime("%Y%m").astype(int), None, 0),
    "yyyymmdd": (FIRSTS.strftime("%Y%m%d").astype(int), None, 0),
    "yyyyq": ([20103, 20104, 20111, 20112, 20113, 20114], None, 0),
    "yyyy.mm": (MONTHS.strftime("%Y.%m").astype(float), None, 0),
    "Stata's days": ((FIRSTS - pd.Timestamp(1960, 1, 1)).days, None, np.nan),
    "periods and mid-month": (MONTHS, FIRSTS + pd.Timedelta(days=20), pd.NaT),
    "text months and mid-month": (MONTHS.astype(str), FIRSTS + pd.Timedelta(days=20), pd.NaT),
    "text quarters": ([f"{2003 + k // 4}q{k % 4 + 1}" for k in range(6)], None, "never"),
    "text dates": (FIRSTS.astype(str), None, "0"),
    "text years": ([str(2001 + k) for k in range(6)], None, ""),
    "month ends": (MONTHS.to_timestamp(how="end").normalize(), FIRSTS, pd.NaT),
    "one time zone": (FIRSTS.tz_localize("Europe/Berlin"), FIRSTS, pd.NaT),
}


@pytest.mark.parametrize("name", CODINGS)
def test_every_coding_gives_the_same_event_study(panel, name):
    found = did(coded(panel, *CODINGS[name])).fit().aggregate("dynamic")
    assert_same(found, did(panel).fit().aggregate("dynamic"), 1e-9)


@pytest.mark.parametrize("name", ["yyyymm", "periods and mid-month"])
def test_a_month_that_is_not_in_the_data_still_counts(panel, name):
    found, expected = (did(d[d.t != 4]).fit() for d in (coded(panel, *CODINGS[name]), panel))
    assert found.aggregate("dynamic").params["3"] == expected.aggregate("dynamic").params["3"]


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda p: p.assign(year=p.t, start=p.g.mask(p.firm < 5, 0)), "'start' is read as never"),
        (lambda p: p.assign(year=p.t + 1, start=p.g.mask(p.firm < 5, -1) + 1), "read as never"),
        (lambda p: p.assign(year=p.t + 1, start=p.g.notna()), "like an indicator"),
        (lambda p: p.assign(start=p.start.mask(p.firm < 5, -9)), "holds -9, which is before"),
        (lambda p: p.assign(start=p.start.mask(p.firm < 5, 99)), "holds 99, which is before"),
        (lambda p: coded(p, FIRSTS, never=pd.Timestamp(0)), "holds 1970-01-01"),
        (lambda p: coded(p, FIRSTS, FIRSTS + pd.Timedelta(days=9)), "partly treated"),
        (lambda p: p.assign(start=p.start + 0.5 * (p.start > 0)), "partly treated"),
        (lambda p: p.assign(firm=p.firm.astype(str).where(p.t < 3, p.firm)), "'0', 0"),
        (lambda p: p.assign(firm="f" + p.firm.astype(str) + np.where(p.t > 3, " ", "")), "spaces"),
    ],
)  # fmt: skip
def test_a_coding_with_another_reading_is_announced(panel, change, words):
    with pytest.warns(DataWarning) as caught:
        try:
            did(change(panel), comparison="not-yet")
        except DataError as error:  # nothing is left under the reading that was announced
            assert "No cohort" in str(error)
    assert words in str(caught[0].message)


def test_codings_with_one_reading_are_not(panel):
    did(panel.assign(year=panel.t - 2, start=(panel.g - 2).replace(0, 1)))
    did(panel.assign(start=panel.start.mask(panel.firm < 5, 1999)))
    two = panel[panel.t.isin([1, 2])]
    did(two.assign(year=two.t - 1, start=two.g == 2))


def test_ids_of_clusters_and_fixed_effects_are_checked_too(panel):
    panel["id"] = "f" + panel.firm.astype(str) + np.where(panel.t > 3, " ", "")
    for formula, cluster in (("y ~ I(t * x1) | 1 | id", None), ("y ~ x1 | x2", "id")):
        with pytest.warns(DataWarning, match="'id' has levels that differ only by case or spaces"):
            dml.plr(formula, panel, cluster=cluster)


def test_units_without_a_start_are_counted(panel):
    text = " ".join(str(did(coded(panel, range(2001, 2007))).fit()).split())
    assert f"no start (never treated): {panel.g.isna().sum() // 6}" in text


def test_a_cohort_that_cannot_be_used_is_named(panel):
    with pytest.warns(DataWarning, match="cohort 2005 has no effect in any period.*period 2004"):
        results = did(panel[(panel.start != 2005) | (panel.year != 2004)]).fit()
    assert "cohort 2005" in results.aggregate().cautions[0]
    with pytest.warns(DataWarning, match="has no effect in 2006"):
        did(panel[(panel.start > 0) | (panel.year != 2006)])
    did(panel[(panel.start != 2005) | (panel.year != 2006)])  # no observation is left unused


def test_a_gap_in_a_control_costs_only_the_comparisons_that_read_it(panel):
    panel["kind"] = np.where(panel.x2 > 0, "a", "b")
    unread = (panel.t == 5) | (panel.t >= panel.g)
    holed = panel.assign(x1=panel.x1.mask(unread), kind=panel.kind.mask(unread))
    whole, found = (
        did(d, "y ~ start | x1 + kind").fit("additive", n_rep=1) for d in (panel, holed)
    )
    assert_same(found, whole)
    read = (panel.t == 0) & (panel.firm < 20)
    gapped, dropped = (
        did(d, "y ~ start | x1").fit(folds=panel.firm[d.index] % 5, **QUICK)
        for d in (panel.assign(x1=panel.x1.mask(read)), panel[~read])
    )
    assert_same(gapped, dropped, 1e-9)


def test_what_no_reading_saves_is_refused(panel):
    with pytest.raises(DataError, match=r"'company' \(given as unit\)"):
        did(panel, unit="company")
    with pytest.raises(DataError, match="No unit of 'row' is seen twice"):
        did(panel.assign(row=range(len(panel))), unit="row")
    with pytest.raises(DataError, match="'01/03/2010'.*pd.to_datetime"):
        did(coded(panel, [f"01/0{k}/2010" for k in range(3, 9)]))
