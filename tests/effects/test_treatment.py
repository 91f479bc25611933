import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import dml_ustat.formula.api as dml
from benchmarks.designs import X, confounded
from dml_ustat.errors import DataError, DataWarning, IdentificationWarning, OverlapWarning

from ..helpers import QUICK, assert_near, assert_same, people

PLAIN, IV = "y ~ d | x1 + x2", "y ~ [d ~ z] | x1 + x2"
PARTIAL = {"ml_l": "outcome", "ml_m": "treatment", "ml_g": "structural"}
PARTIAL_IV = {"ml_l": "outcome", "ml_m": "instrument", "ml_r": "treatment", "ml_g": "structural"}
ARMS = {
    "ml_g0": "outcome0",
    "ml_g1": "outcome1",
    "ml_m": "propensity",
    "ml_r0": "treatment0",
    "ml_r1": "treatment1",
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("function", "options", "peer", "score", "names"),
    [
        (dml.plr, {}, "PLR", "partialling out", PARTIAL),
        (dml.plr, {"score": "iv-type"}, "PLR", "IV-type", PARTIAL),
        (dml.pliv, {}, "PLIV", "partialling out", PARTIAL_IV),
        (dml.pliv, {"score": "iv-type"}, "PLIV", "IV-type", PARTIAL_IV),
        (dml.ate, {}, "IRM", "ATE", ARMS),
        (dml.att, {}, "IRM", "ATTE", ARMS),
        (dml.late, {}, "IIVM", "LATE", ARMS),
    ],
)
def test_equals_doubleml(data, function, options, peer, score, names):
    doubleml = pytest.importorskip("doubleml")
    instrumented, folds = "IV" in peer, data.index % 4
    learners = [LinearRegression()] + [
        LogisticRegression(C=1e4) if names is ARMS else LinearRegression()
    ] * (1 + instrumented)
    frame = doubleml.DoubleMLData(data, "y", "d", ["x1", "x2"], "z" if instrumented else None)
    theirs = getattr(doubleml, f"DoubleML{peer}")(
        frame, *learners, *[LinearRegression()] * (score == "IV-type"), score=score
    )
    theirs.set_sample_splitting(
        [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(4)]
    )
    theirs.fit()
    model = function(IV if instrumented else PLAIN, data, **options)
    given = {
        names[k]: v[:, 0, 0]
        for k, v in theirs.predictions.items()
        if names[k] in model.nuisances(model.sample)
    }
    ours = model.fit(folds=folds, predictions=given)
    assert_allclose(
        [ours.params["d"], ours.bse["d"]], [theirs.coef[0], theirs.se[0]], atol=1e-8, rtol=0
    )


@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (dml.plr, f"y ~ d | {X}", {"score": "iv-type"}),
        (dml.pliv, f"w ~ [t ~ d + d:x1] | {X}", {"score": "iv-type"}),
        (dml.att, f"y ~ d | {X}", {}),
        (dml.late, f"w ~ [t ~ d] | {X}", {}),
    ],
)
@pytest.mark.parametrize("method", ["dml1", "dml2"])
def test_known_truth(function, formula, options, method):
    model = function(formula, confounded(1500, np.random.default_rng(0)), **options)
    assert_near(model.fit(n_rep=1, n_folds=3, n_jobs=1, method=method), 1, within=0.25)


def test_several_treatments_are_least_squares_on_the_residuals(data):
    data["arm"] = np.resize(["a", "b", "c"], 400)
    results = dml.plr("y ~ d + arm | x1 + x2", data, weights="w").fit(**QUICK)
    assert list(results.params.index) == ["d", "arm[T.b]", "arm[T.c]"]
    v = results.model.sample.treatment - results.predictions["treatment"].to_numpy()
    wls = sm.WLS(data.y - results.predictions["outcome"][0], v, data.w).fit(cov_type="HC0")
    assert_allclose(results.params, wls.params)
    assert_allclose(results.cov_params(), wls.cov_params())


def test_dml1_averages_the_folds(data):
    results = dml.plr(PLAIN, data).fit(method="dml1", **QUICK)
    u, v = data.y - results.predictions["outcome"][0], data.d - results.predictions["treatment"][0]
    by = results.folds[0]
    assert_allclose(
        results.params["d"], ((u * v).groupby(by).sum() / (v * v).groupby(by).sum()).mean()
    )


def test_one_sided_compliance_fits_no_classifier(data):
    results = dml.late(IV, data.assign(d=data.d * data.z)).fit(**QUICK)
    assert (results.predictions["treatment0"] == 0).all(axis=None)
    assert all(
        word in str(results) for word in ("one-sided", "First-stage F", "Propensity score range")
    )


def test_potential_outcomes_and_group_effects(data):
    data["g"] = np.where(data.x1 > 0, "high", "low")
    results = dml.ate(PLAIN, data, weights="w", cluster="home").fit(**QUICK)
    arms = results.potential_outcomes()
    assert_allclose(arms.t_test([-1, 1]).effect, results.params)
    assert_allclose(arms.t_test([-1, 1]).sd.ravel(), results.bse)
    score = results.params["d"] + results.influence["d"]
    dummies = np.c_[data.g == "high", data.g == "low"] * 1.0
    wls = sm.WLS(score, dummies, data.w).fit(cov_type="cluster", cov_kwds={"groups": data.home})
    groups = results.group_effects("g")
    assert list(groups.params.index) == ["g[high]", "g[low]"]
    assert_allclose(groups.params, wls.params)
    assert_allclose(groups.cov_params(), wls.cov_params() * 398 / 399)
    assert_allclose(
        groups.equality_test().statistic, wls.wald_test([1, -1], scalar=True).statistic * 399 / 398
    )
    with pytest.raises(DataError, match="Merge groups"):
        results.group_effects("x1")


def test_group_effects_of_plr_find_a_difference():
    data = people(2000).eval("y = d * (1 + 2 * s) + x1 + x3")
    groups = dml.plr("y ~ d | x1 + x2 + s + z", data).fit(**QUICK).group_effects("s")
    assert_near(groups, [1, 3], within=[0.4, 0.27])
    assert groups.equality_test().pvalue < 1e-6 and "Test of equal effects" in str(groups)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.IdentificationWarning")
@pytest.mark.parametrize(("strength", "seed"), [(1, 0), (0.03, 3), (0.06, 2), (0, 1)])
def test_anderson_rubin_set_inverts_the_score_test(strength, seed):
    data = people(400, seed).eval(f"t = {strength} * x2 + x3").eval("y = t + 0.9 * x3 + 0.3 * x1")
    zero = np.zeros(400)
    given = {"outcome": zero, "treatment": zero, "instrument": zero}
    found = dml.pliv("y ~ [t ~ x2] | s", data).fit(predictions=given).conf_set(0.1)

    def accepted(value):
        score = data.x2 * (data.y - value * data.t)
        return 400 * score.mean() ** 2 / score.var(ddof=0) <= stats.chi2.isf(0.1, 1)

    for value in [*np.linspace(-6, 8, 141), -1e9, 1e9]:
        assert any(a <= value <= b for a, b in found) == accepted(value)
    assert np.isinf(found).any() == (strength < 0.05)


def test_a_weak_first_stage_points_to_the_robust_set(data):
    for function in (dml.late, dml.pliv):
        with pytest.warns(IdentificationWarning, match=r"conf_set\(\)") as caught:
            function("y ~ [d ~ s] | x1", data).fit("linear", n_jobs=1)
        assert len(caught) == 1
    strong = dml.late(IV, people(4000)).fit(**QUICK | {"n_rep": 3})
    assert_allclose(strong.conf_set(), strong.conf_int(), atol=0.1 * strong.bse["d"])


def test_the_att_clips_only_large_propensities(data):
    p = np.where(data.index % 2, 0.001, 0.5)
    model, given = dml.att(PLAIN, data), {"outcome0": 0 * p, "propensity": p}
    weights = data.d - (1 - data.d) * p / (1 - p)
    assert_allclose(model.fit(predictions=given).params, weights @ data.y / data.d.sum())
    with pytest.warns(OverlapWarning, match="^200 of 400"):
        model.fit(predictions=given | {"propensity": 1 - p})


def test_a_group_or_its_arm_in_few_clusters(data):
    firm = data.index // 10
    results = dml.ate(PLAIN, data, cluster=firm).fit(**QUICK)
    with pytest.warns(DataWarning, match=r"few clusters.*: group\[1\] on 3\.") as caught:
        groups = results.group_effects(firm < 3)
    assert len(caught) == 1 and "few clusters" in str(groups) and not results.cautions
    with pytest.warns(DataWarning, match=r"in an arm.*d\[1\] on 2\."):
        results.group_effects((firm < 2) | ((firm < 20) & (data.d == 0)))
    assert not results.group_effects(firm < 20).cautions


def test_few_clusters_per_instrument_get_two_stage_least_squares(data):
    data = data.eval("t = x1 + x2 + z + x3").eval("y = t + x3 * (1 + x1**2)")
    formula, instruments = "y ~ [t ~ x1 + x2 + z] | s", data[["x1", "x2", "z"]].to_numpy()
    given = {"outcome": 0 * data.y, "treatment": 0 * data.y, "instrument": 0 * instruments}
    firm = data.index % 40
    results = dml.pliv(formula, data, cluster=firm).fit(predictions=given)
    predicted = sm.OLS(data.t, instruments).fit().fittedvalues
    slope = predicted @ data.y / (predicted @ data.t)
    totals = (predicted * (data.y - slope * data.t)).groupby(firm).sum()
    se = np.sqrt(totals @ totals * 40 / 39) / (predicted @ data.t)
    assert_allclose([results.params["t"], results.bse["t"]], [slope, se])
    assert "2SLS" in str(results) and results.j_test().pvalue > 0.01
    asked, efficient = (
        dml.pliv(formula, data, weighting=w).fit(predictions=given) for w in ("2sls", "auto")
    )
    assert_allclose(asked.params, slope)
    assert abs(efficient.params["t"] - slope) > 0.01 and "efficient GMM" in str(efficient)


@pytest.mark.parametrize(
    ("function", "left"), [(dml.plr, "d"), (dml.plr, "d + x3"), (dml.pliv, "x3 + [d ~ z]")]
)
def test_the_iv_type_score_ignores_the_origin_of_the_treatment(data, function, left):
    moved = data.assign(d=data.d + 2000, x3=data.x3 - 500)
    a, b = (
        function(f"y ~ {left} | x1 + x2", frame, weights="w", score="iv-type").fit(
            LinearRegression(), folds=data.index % 4, n_jobs=1
        )
        for frame in (data, moved)
    )
    assert_same(a, b, 1e-6)
    assert_same(b.model.fit(folds=b.folds, predictions=b.predictions), b)
    assert list(b.scores.index)[-1] == "structural"
    if function is dml.plr:
        assert_same(a.group_effects("s"), b.group_effects("s"), 1e-6)
