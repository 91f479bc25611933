"""Bounds under omitted confounders, against DoubleML, sensemakr and a known confounder."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

import dml_ustat.formula.api as dml
from dml_ustat import ATE, PLR, Nuisance, Representer, RieszModel, Survey, load
from dml_ustat.errors import OptionError

from ..helpers import QUICK

FORMULA = "y ~ d | x1 + x2 + z"


def peer_fit(data, score):
    """Return DoubleML's fitted model, and its folds and predictions as options of ours."""
    doubleml = pytest.importorskip("doubleml")
    arrays = doubleml.DoubleMLData(data, "y", "d", ["x1", "x2", "z"])
    folds, rows = data.index.to_numpy() % 4, np.arange(len(data))
    if score == "PLR":
        peer = doubleml.DoubleMLPLR(arrays, LinearRegression(), LinearRegression())
        names = {"outcome": "ml_l", "treatment": "ml_m"}
    else:
        peer = doubleml.DoubleMLIRM(arrays, LinearRegression(), LogisticRegression(), score=score)
        names = {"outcome0": "ml_g0", "outcome1": "ml_g1", "propensity": "ml_m"}
    peer.set_sample_splitting([(rows[folds != k], rows[folds == k]) for k in range(4)]).fit()
    predictions = {ours: peer.predictions[theirs].ravel() for ours, theirs in names.items()}
    return peer, {"folds": folds, "predictions": predictions}


@pytest.mark.parametrize(
    ("function", "score"), [(dml.plr, "PLR"), (dml.ate, "ATE"), (dml.att, "ATTE")]
)
def test_bounds_and_robustness_value_equal_doublemls(data, function, score):
    peer, given = peer_fit(data, score)
    known = peer.sensitivity_analysis(cf_y=0.04, cf_d=0.07, rho=0.8).sensitivity_params
    bias = function(FORMULA, data).fit(**given).sensitivity(0.04, 0.07, 0.8)
    for side in ("lower", "upper"):
        assert_allclose(bias.bounds[side], known["theta"][side], rtol=1e-9)
    assert_allclose(bias.robustness_value, known["rv"], atol=1e-4)
    # DoubleML 0.11 gives each bound the other's standard error; the next test tells which is which.
    errors = (bias.bounds.iloc[0, 2:].to_numpy() - bias.bounds.iloc[0, :2]).abs() / 1.6448536
    assert_allclose(sorted(errors), sorted(np.ravel(list(known["se"].values()))), rtol=1e-6)


@pytest.mark.parametrize("function", [dml.plr, dml.ate])
def test_the_limits_follow_from_the_derivatives_of_the_bounds_in_the_weights(data, function):
    data = data.iloc[:60]
    given = function("y ~ d | x1", data).fit(**QUICK).predictions

    def bounds(weights):
        results = function("y ~ d | x1", data, weights=weights).fit(predictions=given)
        return results.sensitivity(0.3, 0.3).bounds.iloc[0].to_numpy()

    base = bounds(None)
    slopes = [(bounds(1 + 1e-6 * (data.index == row)) - base)[:2] / 1e-6 for row in range(60)]
    reach = 1.644854 * np.linalg.norm(slopes, axis=0)
    assert_allclose(base[2:], base[:2] + reach * [-1, 1], rtol=1e-4)


def test_the_robustness_value_of_darfur(real):
    data = real("darfur")
    controls = "age + farmer_dar + herder_dar + pastvoted + hhsize_darfur + female"
    given = {
        role: smf.ols(f"{name} ~ {controls} + village", data).fit().fittedvalues
        for role, name in (("outcome", "peacefactor"), ("treatment", "directlyharmed"))
    }
    results = dml.plr(f"peacefactor ~ directlyharmed | {controls}", data).fit(predictions=given)
    bias = results.sensitivity()
    assert_allclose(bias.robustness_value, 0.13878, atol=1e-5)
    assert "13.9% of the remaining variation" in " ".join(str(bias.summary()).split())


def test_the_robustness_value_follows_from_the_t_value_of_least_squares(data):
    """The closed form of Cinelli and Hazlett (2020), which R's sensemakr computes."""
    given = {
        role: smf.ols(f"{name} ~ x1 + x2", data).fit().fittedvalues
        for role, name in (("outcome", "y"), ("treatment", "d"))
    }
    ols = smf.ols("y ~ d + x1 + x2", data).fit()
    f2 = ols.tvalues["d"] ** 2 / ols.df_resid
    bias = dml.plr("y ~ d | x1 + x2", data).fit(predictions=given).sensitivity()
    assert_allclose(bias.robustness_value, (np.sqrt(f2**2 + 4 * f2) - f2) / 2)


def test_a_confounder_like_its_benchmark_is_bounded():
    x, twin, hidden, v, u = np.random.default_rng(0).normal(size=(5, 20_000))
    d = x + 0.4 * twin + 0.4 * hidden + v
    data = pd.DataFrame({"x": x, "twin": twin, "d": d, "y": d + x + (twin + hidden) / 2 + u})
    results = dml.plr("y ~ d | x + twin", data).fit(**QUICK)
    true = results.sensitivity(cf_y=1 - 1 / (1 + 0.25 / 1.16), cf_d=0.16 / 1.16)
    assert results.params["d"] > 1.15 and abs(true.bounds.lower["d"] - 1) < 0.02
    short, long = (smf.ols(f"d ~ {right}", data).fit().ssr for right in ("x", "x + twin"))
    marked = results.sensitivity(benchmark={"twin": "twin", "both": ["x", "twin"]})
    assert_allclose(marked.benchmarks.cf_d["twin", "d"], short / long - 1, rtol=0.02)
    short, long = (smf.ols(f"y ~ d + {right}", data).fit().ssr for right in ("x", "x + twin"))
    assert_allclose(marked.benchmarks.cf_y["twin", "d"], short / long - 1, rtol=0.02)
    assert marked.strength.cf_y["d"] == marked.benchmarks.cf_y["both", "d"]
    legend = marked.plot().axes[0].get_legend().get_texts()
    assert "As strong as twin" in [text.get_text() for text in legend]
    plt.close("all")


def test_at_the_robustness_values_the_bound_and_its_limit_are_zero(data, tmp_path):
    survey = Survey(weights="w", cluster="home", method="jackknife")
    model = dml.ate("I(-y) ~ d | x1 + x2", data, survey=survey)
    model.fit("linear", n_rep=3, n_jobs=1).save(tmp_path / "r.dml")
    results = load(tmp_path / "r.dml")
    bias = results.sensitivity()
    for share, column in ((bias.robustness_value, "upper"), (bias.robustness_value_ci, "ci_upper")):
        assert_allclose(results.sensitivity(share["d"], share["d"]).bounds[column], 0, atol=1e-8)
    limits = results.sensitivity(0, 0, alpha=0.025).bounds[["ci_lower", "ci_upper"]]
    assert_allclose(limits, results.conf_int())


def test_the_att_fits_the_treated_outcome_only_when_asked(data):
    results = dml.att(FORMULA, data).fit(**QUICK)
    assert list(results.predictions) == ["outcome0", "propensity"]
    eager = dml.att(FORMULA, data, target="sample").fit(**QUICK)
    assert_allclose(results.sensitivity().bounds.lower, eager.sensitivity().bounds.lower)
    with pytest.raises(OptionError, match="needs 'outcome1' too"):
        dml.att(FORMULA, data).fit(predictions=results.predictions).sensitivity()


class Slope(RieszModel):
    def nuisances(self, sample):
        return {"y": Nuisance(sample.outcome), "d": Nuisance(sample.treatment[:, 0])}

    def moment(self, params, sample, fitted):
        v = sample.treatment[:, 0] - fitted["d"]
        return v * (sample.outcome - fitted["y"] - v * params[0])

    def riesz_representer(self, params, sample, fitted):
        v = sample.treatment[:, 0] - fitted["d"]
        return Representer(v / np.mean(v**2), sample.outcome - fitted["y"] - v * params[0])


class Doubled(ATE):
    def moment(self, params, sample, fitted):
        return super().moment(params / 2, sample, fitted)


def test_a_subclass_gives_its_own_representer_and_inherits_none(data):
    own, ours = (m.from_formula(FORMULA, data).fit(**QUICK) for m in (Slope, PLR))
    assert_allclose(own.sensitivity().robustness_value, ours.sensitivity().robustness_value)
    with pytest.raises(OptionError, match="define riesz_representer"):
        Doubled.from_formula(FORMULA, data).fit(**QUICK).sensitivity()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cf_y": 1}, r"cf_y must be a number in \[0, 1\)"),
        ({"cf_d": -0.1}, "cf_d must be"),
        ({"rho": 2}, "rho must be"),
        ({"benchmark": ["x11"]}, "no control 'x11'. Did you mean 'x1'"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(OptionError, match=message):
        dml.plr(FORMULA, data).fit(**QUICK).sensitivity(**options)


@pytest.mark.parametrize(("column", "share"), [("y", "cf_y"), ("d", "cf_d")])
def test_a_benchmark_stronger_than_all_that_is_left_is_capped(data, column, share):
    data = data.assign(**{column: data[column] + 20 * data.x3})
    bias = dml.plr("y ~ d | x1 + x3", data).fit(**QUICK).sensitivity(benchmark="x3")
    assert bias.benchmarks[share].item() == bias.strength[share].item() == 1
    assert f"its {share} is capped at 100%" in " ".join(bias.as_text().split())


@pytest.mark.parametrize("formula", ["y ~ d + z | x1", "y ~ d | x1 | cell"])
def test_without_confounding_the_limits_are_the_interval_under_two_way_clusters(data, formula):
    data = data.assign(firm=data.index // 20, year=data.index % 20, cell=data.home % 9)
    results = dml.plr(formula, data, cluster=["firm", "year"]).fit(n_folds=2, **QUICK)
    limits = results.sensitivity(0, 0, alpha=0.025).bounds[["ci_lower", "ci_upper"]]
    assert_allclose(limits, results.conf_int(), rtol=1e-9)
