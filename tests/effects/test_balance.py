"""Balance and effective sample sizes, against their formulas."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.stats.weightstats import DescrStatsW

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import OptionError, OverlapWarning

from ..helpers import QUICK, people

PLAIN, IV = "y ~ d | x1 + x2", "y ~ [d ~ z] | x1 + x2"
GENERATED = "y ~ d | propensity(d ~ x1 + x2)"


def inverse(arm, p):
    return (1 - arm) / (1 - p), arm / p


def odds(arm, p):
    return (1 - arm) * p / (1 - p), arm


def overlap(arm, p):
    return (1 - arm) * p, arm * (1 - p)


def everyone(arm, p):
    return 1 + 0 * arm, arm / p


@pytest.mark.parametrize(
    ("function", "formula", "arm", "weigh"),
    [
        (dml.ate, PLAIN, "d", inverse),
        (dml.att, PLAIN, "d", odds),
        (dml.late, IV, "z", inverse),
        (dml.plr, PLAIN, "d", overlap),
        (dml.qte, PLAIN, "d", inverse),
        (dml.lqte, IV, "z", inverse),
        (dml.generated_ate, GENERATED, "d", inverse),
        (dml.generated_plr, GENERATED, "d", overlap),
        (dml.missing_ustat, "seen ~ x1 + x2", "s", everyone),
    ],
)
def test_balance_is_that_of_the_estimators_weights(data, function, formula, arm, weigh):
    results = function(formula, data, weights="w").fit(**QUICK)
    p = results.predictions.get("propensity", results.predictions.get("treatment"))[0]
    x, factors = data[["x1", "x2"]], weigh(data[arm], p)
    before = [DescrStatsW(x, data.w * (factor > 0)) for factor in factors]
    after = [DescrStatsW(x, data.w * factor) for factor in factors]
    spread = np.sqrt((before[0].var + before[1].var) / 2)
    table = results.balance()
    assert list(table.index) == ["x1", "x2"]
    assert_allclose(table.before, (before[1].mean - before[0].mean) / spread)
    assert_allclose(table.after, (after[1].mean - after[0].mean) / spread)
    sizes = [group.sum_weights**2 / (group.weights**2).sum() for group in after]
    assert_allclose(list(table.attrs["effective_size"].values()), sizes)
    assert f"{sizes[1]:,.0f} of {data[arm].sum():,.0f}" in str(results)


def test_a_policy_compares_its_followers_with_all_rows(data):
    data = data.assign(rule=data.x1 > 0)
    results = dml.causal_ustat(PLAIN, data, kernel="gini", policy="rule").fit(**QUICK)
    table = results.balance()
    assert table.attrs["rows"] == {"all": 400, "d=policy": (data.d == data.rule).sum()}


def test_weighting_removes_an_imbalance_and_the_report_is_saved(tmp_path):
    results = dml.ate("y ~ d | x1 + x2 + z", people(3000)).fit("linear", n_rep=3, n_jobs=1)
    results.save(tmp_path / "ate.dml")
    loaded = dml_ustat.load(tmp_path / "ate.dml")
    table = loaded.balance()
    assert table.equals(results.balance()) and table.attrs == results.balance().attrs
    assert table.before["z"] > 1 and table.after.abs().max() < 0.05
    ax = loaded.plot("balance").axes[0]
    assert ax.get_yticklabels()[0].get_text() == "z"
    drawn = {line.get_label(): line.get_xdata()[0] for line in ax.lines}
    assert [drawn["Before"], drawn["After weighting"]] == list(table.loc["z"])
    plt.close("all")


def test_a_few_rows_that_carry_the_estimate_draw_a_warning_though_none_is_clipped(data):
    p = np.where(data.index < 12, np.where(data.d == 1, 0.012, 0.988), 0.5)
    given = {"outcome0": 0 * p, "outcome1": 0 * p, "propensity": p}
    with pytest.warns(
        OverlapWarning, match=r"^A few observations dominate.*dml\.att.*dml\.plr"
    ) as caught:
        dml.ate(PLAIN, data).fit(predictions=given)
    assert len(caught) == 1


def test_the_att_warns_of_treated_rows_without_counterparts_though_none_is_clipped(data):
    wall = data.x1 > 1
    given = {"outcome0": 0 * data.y, "propensity": np.where(wall, 0.95, 0.5)}
    with pytest.warns(OverlapWarning, match=f"^The {wall.sum()} of .* no untreated counterparts"):
        dml.att(PLAIN, data.assign(d=data.d.mask(wall, 1))).fit(predictions=given)


def test_uneven_sampling_weights_and_idle_controls_are_no_lack_of_overlap():
    data = people(3000).eval("w = exp(1.5 * x3)")
    assert not dml.ate(PLAIN, data, weights="w").fit(**QUICK).cautions
    rng = np.random.default_rng(0)
    rare = data.assign(d=1.0 * (rng.random(3000) < expit(1.5 * data.x1 - 4.5)))
    results = dml.att(PLAIN, rare).fit(**QUICK)
    assert results.balance().attrs["effective_size"]["d=0"] < 600 and not results.cautions


def test_a_continuous_treatment_has_no_balance(data):
    with pytest.raises(OptionError, match="one 0/1 treatment"):
        dml.plr("y ~ x3 | x1", data).fit(**QUICK).balance()
