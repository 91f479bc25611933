"""Cohorts that are too small for a propensity score, and the parametric estimator."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat.formula.api as dml
from benchmarks.panel_designs import CASTLE, CONTROLS, linear, staggered, states
from dml_ustat import Survey
from dml_ustat.errors import OptionError, OverlapWarning

from ..helpers import NO_FIT, QUICK, assert_near, assert_same

pytestmark = pytest.mark.filterwarnings("ignore:.*Too few clusters", "ignore:.*clusters count as")
IN_SAMPLE = {"learner": "linear", "cross_fit": False}


def did(data, formula=f"y ~ start | {CONTROLS}", **options):
    return dml.did(formula, data, unit="firm", time="year", **options)


def two_periods(sizes, seed=0, **options):
    data = states(sizes, np.random.default_rng(seed), 2, **options)
    units = data.groupby("firm").first()
    units["change"] = data.groupby("firm").y.last() - units.y
    return data, units


@pytest.mark.parametrize("members", [1, 2])
def test_the_adjustment_is_least_squares_with_the_exact_jackknife(members):
    data, units = two_periods({2002: 6, 0: 16}, members=members)
    data = data.assign(a=1 * (data.x1 > 0), b=1 * (data.x2 > 0), w=1 + data.firm % 3)
    units = units.assign(a=1 * (units.x1 > 0), b=1 * (units.x2 > 0), w=1 + units.index % 3)
    results = did(data, "y ~ start | a + b", weights="w", cluster="state").fit(**NO_FIT)
    cohort, others = units[units.start > 0], units[units.start == 0]

    def residuals(others):
        fit = sm.WLS.from_formula("change ~ a + b", others, weights=others.w).fit()
        return (cohort.change - fit.predict(cohort)) * cohort.w / cohort.w.sum()

    estimate = residuals(others).sum()
    assert_allclose(results.params, estimate)
    moves = np.array(
        [estimate - residuals(others[others.state != s]).sum() for s in set(others.state)]
    )
    moves -= moves.sum() * others.groupby("state").w.sum().to_numpy() / others.w.sum()
    own = (residuals(others) - estimate * cohort.w / cohort.w.sum()).groupby(cohort.state).sum()
    assert_allclose(results.bse**2, (moves @ moves + own @ own) * 22 / 21, rtol=0.01)


def test_a_curved_trend_is_adjusted_for_without_a_learner():
    data, _ = two_periods({2002: 15, 0: 45})
    data["x1"] *= np.where(data.start > 0, 1.3, 0.9)
    data["y"] = 0.02 * data.y + (data.year == 2002) * (data.x1**2 + (data.start > 0))
    plain = did(data, "y ~ start").fit().params.iloc[0]
    assert abs(did(data, "y ~ start | x1").fit(**NO_FIT).params.iloc[0] - 1) < abs(plain - 1) / 5


def test_intervals_cover_with_fifty_states():
    sizes, covered = {2002: 3, 2003: 18, 0: 29}, []
    for seed in range(120):
        data = states(sizes, np.random.default_rng(seed), 3, curve=linear)
        limits = did(data).fit().aggregate("group").conf_int()
        covered.append((limits[0] <= 1) & (limits[1] >= 1))
    assert (np.mean(covered, axis=0) > 0.9).all()


def test_a_cohort_of_three_has_about_two_degrees_of_freedom():
    results = did(two_periods({2002: 3, 0: 300})[0], "y ~ start").fit()
    reach = (results.conf_int()[1] - results.params) / results.bse
    assert_allclose(reach, stats.t(2).ppf(0.975), rtol=0.03)
    assert_allclose(results.t_test([[1]]).pvalue, results.pvalues)


def test_the_summary_says_which_cohorts_got_which():
    data = staggered(300, np.random.default_rng(0), periods=5)
    data["start"] = data.start.mask(data.firm < 1, 2005)
    results = did(data).fit({"outcome": "linear", "propensity": "linear"}, n_rep=1, n_jobs=1)
    for shown in (results, results.aggregate()):
        assert "by cohort: 2005. Doubly robust: 2003, 2004." in " ".join(str(shown).split())
    assert not any("propensity[2005" in name for name in results.predictions)
    assert_same(did(data).fit(predictions=results.predictions, folds=results.folds), results)


def test_where_whole_states_adopt_it_is_states_that_count():
    data, _ = two_periods({2002: 22, 0: 19}, members=30)
    results = did(data, cluster="state").fit(
        {"propensity": "forest", "outcome": "additive"}, n_rep=1, n_jobs=1
    )
    assert list(results.scores.index) == ["outcome"]
    assert_near(results, 1, within=0.5)


def test_controls_that_cannot_be_balanced_are_a_warning():
    data, _ = two_periods({2002: 10, 0: 30})
    data["south"] = 1 * ((data.start > 0) & (data.firm % 4 > 0))
    with pytest.warns(OverlapWarning, match="standard deviations apart for '2002:2002'"):
        did(data, "y ~ start | x1 + south").fit()


def test_the_castle_panel_does_not_depend_on_the_seed(real):
    formula = "l_homicide ~ first_treat | unemployrt + poverty + l_income"
    model = dml.did(formula, real("panels/castle"), unit="sid", time="year")
    first, second = (model.fit(random_state=seed).aggregate() for seed in (1, 2))
    assert_same(first, second)
    assert_near(first, 0.069398, within=0.15)


def test_the_plot_marks_points_of_one_or_two_units():
    results = did(states(CASTLE, np.random.default_rng(0), 11), "y ~ start").fit()
    (marked,) = (line for line in results.plot().axes[0].lines if "units" in line.get_label())
    assert list(marked.get_xdata()) == [-8, 5]
    plt.close("all")


@pytest.mark.parametrize("panel", [True, False])
def test_in_sample_the_influence_function_has_the_first_steps(panel):
    data = staggered(300, np.random.default_rng(0), periods=2, starts=(2002,))
    owner = data.firm if panel else data.index.to_series()
    options = {"unit": "firm"} if panel else {"panel": False}

    def fit(weights):
        model = dml.did(f"y ~ start | {CONTROLS}", data, time="year", weights=weights, **options)
        return model.fit(**IN_SAMPLE)

    weights = 1.0 + owner % 3
    base, total = fit(weights), weights.groupby(owner).first().sum()
    for unit in range(8):
        derivative = (fit(weights + 1e-4 * (owner == unit)).params - base.params) * total / 1e-4
        assert_allclose(derivative, base.influence.iloc[unit], rtol=1e-3, atol=1e-3)


def test_in_sample_replicates_follow_the_first_steps():
    data = staggered(400, np.random.default_rng(0), periods=2, starts=(2002,))
    data["state"] = data.firm % 25
    results = did(data, survey=Survey(cluster="state", method="jackknife")).fit(**IN_SAMPLE)
    deleted = [did(data[data.state != s]).fit(**IN_SAMPLE).params.iloc[0] for s in range(25)]
    variance = np.sum((np.array(deleted) - results.params.iloc[0]) ** 2) * 24 / 25
    assert_allclose(results.bse, np.sqrt(variance), rtol=0.1)


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
def test_the_published_doubly_robust_effects(real, comparison):
    known = real("panels/mpdta_published_attgt")
    known = known[(known.covariates == "lpop") & (known.controls == comparison.replace("-", "_"))]
    options = {"unit": "countyreal", "time": "year", "comparison": comparison}
    model = dml.did('lemp ~ Q("first.treat") | lpop', real("panels/mpdta"), **options)
    assert_allclose(model.fit(**IN_SAMPLE).params, known.att, atol=1e-4)


def test_in_sample_needs_the_linear_learner_and_a_logit():
    data, _ = two_periods({2002: 10, 0: 30})
    for learner in ("auto", "forest", {"outcome": "linear", "propensity": "lasso"}):
        with pytest.raises(OptionError, match="needs the learner 'linear'"):
            did(data).fit(learner, cross_fit=False)
    with pytest.raises(OptionError, match="only did"):
        dml.plr("y ~ x1 | x2", data).fit(**IN_SAMPLE)
    with pytest.warns(OverlapWarning, match="separate the cohorts 2002"):
        did(data.assign(x1=data.x1 + 10 * (data.start > 0))).fit(**IN_SAMPLE)
    halves = did(data, "y ~ start | x3").fit_by(data.firm % 2, **IN_SAMPLE)
    even = did(data[data.firm % 2 == 0], "y ~ start | x3").fit(**IN_SAMPLE)
    assert_allclose(halves[0].params, even.params)
    assert did(data).fit(**QUICK).params.iloc[0] != did(data).fit(**IN_SAMPLE).params.iloc[0]
