from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LogisticRegression, QuantileRegressor

import dml_ustat.formula.api as dml
from benchmarks import designs
from dml_ustat import FirstStep, GeneratedModel, GeneratedPLR, Nuisance, ParametricStep, datasets
from dml_ustat.base.plan import Request
from dml_ustat.errors import (
    DataError,
    DataWarning,
    IdentificationWarning,
    OptionError,
    OverlapWarning,
)
from dml_ustat.generated.autoencoder import Autoencoder
from dml_ustat.learners.training import Training

from ..helpers import NO_FIT, QUICK, Spy, assert_near, assert_same, people

FIRST = frozenset({0})


def workings(model):
    """Return the inside of the first split, and the rows of its first fold."""
    given = dict.fromkeys(("folds", "predictions"))
    request = Request(n_folds=5, random_state=0, progress=False, **QUICK, **given)
    with model._fitting(model._plan(request)) as store:
        steps = model._three_steps(store, 0, {})
    return steps, steps.rows[0]


def agree_in_expectation(ours, theirs, atoms):
    gaps = (ours - theirs)[:, None] * atoms
    assert np.abs(gaps.mean(axis=0) / gaps.std(axis=0)).max() * np.sqrt(len(gaps)) < 4
    assert np.abs((theirs[:, None] * atoms).mean(axis=0)).max() > 8 * gaps.std(
        axis=0
    ).max() / np.sqrt(len(gaps))


def test_linearization_of_propensity_adjustment_is_that_of_5_1():
    data = datasets.simulate("propensity", 20000)
    steps, rows = workings(dml.generated_plr(data.attrs["formula"], data, nested=False))
    closed = -(data.y.to_numpy()[rows] - steps.fitted(FIRST, 0)["outcome"])
    agree_in_expectation(
        steps.slopes_in_regressors(0, FIRST)[:, 0, 0], closed, data.to_numpy()[rows, 2:]
    )


def test_linearization_of_the_ate_is_that_of_appendix_b():
    data = datasets.simulate("propensity", 60000)
    steps, rows = workings(dml.generated_ate(data.attrs["formula"], data, nested=False))
    v, (y, d) = steps.generated(FIRST)[rows], data[["y", "d"]].to_numpy()[rows].T

    def h(arm, shift=0.0):
        return steps.fitted(FIRST, 0, v + shift).at("outcome", arm * np.ones(len(v)))

    def slope(arm):
        return (h(arm, 1e-3) - h(arm, -1e-3)) / 2e-3

    p = v[:, 0]
    alpha, alpha_slope = d / p - (1 - d) / (1 - p), -d / p**2 - (1 - d) / (1 - p) ** 2
    fitted = (
        steps.regressions.atoms("outcome", rows, v)
        @ steps.second_representers(FIRST)["outcome"].ravel()
    )
    assert np.mean((fitted - alpha) ** 2) < 0.03 * alpha.var()
    closed = slope(1) - slope(0) + alpha_slope * (y - h(d)) - alpha * slope(d)
    ours, z = steps.slopes_in_regressors(0, FIRST)[:, 0, 0], data.to_numpy()[rows, 2:]
    weight = (p * (1 - p))[:, None] * z  # as in the Riesz problem
    assert_allclose(ours @ weight / len(z), closed @ weight / len(z), atol=0.03)
    assert np.abs(closed @ weight / len(z)).max() > 0.3


def test_linearization_of_the_casf_is_that_of_5_3():
    data = datasets.simulate("control_function", 40000)
    model = dml.casf(
        data.attrs["formula"],
        data,
        counterfactual=lambda f: f.assign(d=f.d + 1),
        dictionary="linear",
        nested=False,
    )
    steps, rows = workings(model)
    z = data.to_numpy()[rows, 2:]
    # Here h = ... + v / 2, and the second representer is 1 + z6.
    agree_in_expectation(
        -steps.slopes_in_regressors(0, FIRST)[:, 0, 0], -0.5 + 0.5 * (1 + z[:, 5]), z
    )


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.OverlapWarning")
@pytest.mark.parametrize("nested", [True, False])
def test_a_shrunk_first_step_biases_plain_dml_only(nested):
    class Tilted(LogisticRegression):
        def fit(self, x, y):
            super().fit(x, y).coef_[0, :2] *= 0.8
            return self

    data = datasets.simulate("propensity", 6000)
    results = dml.generated_plr(data.attrs["formula"], data, nested=nested).fit(
        Tilted(), n_rep=1, n_jobs=1
    )
    assert_near(results, 1, within=0.08, errors=3)
    assert abs(results.plain_dml().params["d"] - 1) > 3 * results.bse["d"]
    assert all(word in str(results) for word in ("plug-in", "plain DML", "three-step"))
    data = datasets.simulate("control_function", 6000)
    draws = (data - data.mean()).assign(d=lambda f: f.d + 1)
    with pytest.warns(DataWarning, match="Monte Carlo error"):
        results = dml.casf(data.attrs["formula"], data, counterfactual=draws, nested=nested).fit(
            Lasso(0.12), n_rep=1, n_jobs=1
        )
    assert_near(results, 2, within=0.08, errors=3)
    assert 2 - results.plain_dml().params["casf"] > 3 * results.bse["casf"]


def test_nested_fits_leave_out_one_two_and_three_folds(data):
    folds = data.index % 5
    Spy.log.clear()
    dml.generated_ate("y ~ d | propensity(d ~ x1 + z)", data).fit(Spy(), folds=folds, n_jobs=1)
    assert sorted(len(f["trained"]) // 80 for f in Spy.log) == [2] * 10 + [3] * 10 + [4] * 5
    with pytest.raises(OptionError, match="at least 4 folds.*nested=False"):
        dml.generated_ate("y ~ d | propensity(d ~ x1)", data).fit(n_folds=3, **NO_FIT)


@pytest.mark.parametrize(
    ("design", "formula", "options"),
    [
        (designs.one_factor, "y ~ d | embedding(., dim=1)", {}),
        (designs.one_factor, "y ~ d | embedding(., dim=2)", {"penalty": "ridge"}),
        (designs.imputation, "y ~ d | imputed(v ~ .)", {"penalty": "elastic-net"}),
        (designs.imputation, "y ~ d | imputed(v ~ .) + fitted(z4 ~ z1) + z3", {"nested": False}),
        (
            designs.imputation,
            "y ~ d | imputed(v ~ .)",
            {"dictionary": lambda x: np.c_[x, x**2, np.sin(x)]},
        ),
    ],
)
def test_known_truth(design, formula, options):
    data = design(1500, np.random.default_rng(0))
    results = dml.generated_plr(formula, data, **options).fit("additive", n_rep=1, n_jobs=1)
    assert_near(results, 1, within=0.11)
    assert results.nobs == 1500 and results.bse["d"] < 0.04


def test_autoencoder_gradients_and_influence():
    z = designs.one_factor(400, np.random.default_rng(0)).filter(like="z").to_numpy()
    network = Autoencoder(1, Training(z, z[:, 0], np.ones(400), None, np.arange(6), False, 0))
    up = np.random.default_rng(1).normal(size=(400, 1))
    step = 1e-6 * np.random.default_rng(2).normal(size=len(network.params))
    before, predicted = (up * network.codes(z)).sum(), network.code_gradient(z, up) @ step
    error = np.abs(network.influence(z).mean(axis=0)).max()
    network.params += step
    assert_allclose((up * network.codes(z)).sum() - before, predicted, rtol=1e-3)
    assert error < 0.02  # at the optimum, the mean influence is zero
    network.params[:6] += 0.05 * np.resize([1, -1], 6)  # one correction step undoes a tilt
    tilted = np.corrcoef(network.codes(z)[:, 0], z.mean(axis=1))[0, 1]
    network.params += network.influence(z).mean(axis=0)
    assert 1 - np.corrcoef(network.codes(z)[:, 0], z.mean(axis=1))[0, 1] < (1 - tilted) / 3


class MeanOfRegressor(GeneratedModel):
    param_names = ["mean"]

    def moment(self, params, sample, fitted):
        return fitted.generated[:, 0] - params[0]


def test_the_mean_of_a_fitted_value_has_the_influence_of_the_target():
    data = people(4000)
    results = MeanOfRegressor.from_formula("y ~ fitted(x3 ~ x1 + s)", data).fit(**QUICK)
    assert_allclose(results.influence["mean"], data.x3 - data.x3.mean(), atol=1e-5)


def test_an_own_first_step_with_a_generalized_error():
    """The mean of a conditional median: its variance adds that of a sample median, pi / 2."""

    class Median(MeanOfRegressor):
        def first_steps(self, sample):
            return {
                "median": FirstStep(
                    sample.outcome, sample.controls, error=lambda g, s: 0.5 - (s.outcome <= g)
                )
            }

    data = people(1500).eval("y = 1 + x1 + x3")
    model = Median.from_formula("y ~ x1", data, nested=False, dictionary="linear")
    results = model.fit(QuantileRegressor(alpha=0), n_rep=1, n_folds=3, n_jobs=1)
    assert_near(results, 1, within=0.17)
    assert_allclose(results.bse, np.sqrt((1 + np.pi / 2) / 1500), rtol=0.1)


def test_a_parametric_first_step_equals_the_automatic_one():
    def design(sample):
        return np.c_[np.ones(sample.nobs), sample.instrument]

    class Parametric(GeneratedPLR):
        formula_roles = GeneratedModel.formula_roles

        def first_steps(self, sample):
            def probability(coefs, s):
                return expit(design(s) @ coefs)

            def score(coefs, s):
                return design(s) * (s.treatment[:, 0] - probability(coefs, s))[:, None]

            return {"logit": ParametricStep(score, probability, np.zeros(11))}

    data = datasets.simulate("propensity", 4000)
    z = " + ".join(data.columns[2:])
    own = Parametric.from_formula(f"y ~ [d ~ {z}] | 1", data).fit(n_rep=1)
    automatic = dml.generated_plr(data.attrs["formula"], data).fit(**QUICK)
    assert abs(own.params["d"] - automatic.params["d"]) < 0.5 * automatic.bse["d"]
    assert_allclose(own.bse, automatic.bse, rtol=0.1)
    assert own.plain_dml().bse["d"] > 1.5 * own.bse["d"]


def test_over_identified_gmm():
    class Twice(GeneratedModel):
        def nuisances(self, sample):
            return {"both": Nuisance(np.c_[sample.outcome, sample.treatment])}

        def moment(self, params, sample, fitted):
            y, d = (np.c_[sample.outcome, sample.treatment] - fitted["both"]).T
            return np.c_[d, d * fitted.generated[:, 0]] * (y - d * params[0])[:, None]

    data = designs.imputation(1500, np.random.default_rng(0))
    results = Twice.from_formula("y ~ d | imputed(v ~ .)", data, nested=False).fit(
        "additive", n_rep=1, n_jobs=1
    )
    assert_near(results, 1, within=0.11)
    assert results.j_test().pvalue > 0.001


@pytest.fixture(scope="module")
def control():
    data = datasets.simulate("control_function", 2000)
    return data.attrs["formula"], data


def test_a_curve_and_the_sampling_error_of_a_function(control):
    formula, data = control
    shifts = {c: lambda f, c=c: f.assign(d=f.d + c) for c in (0, 0.5, 1)}
    curve = dml.casf(formula, data, counterfactual=shifts, dictionary="linear").fit(**QUICK)
    assert list(curve.params.index) == ["casf[0]", "casf[0.5]", "casf[1]"]
    # With no shift, the CASF is the mean outcome.
    assert_allclose(curve.params.iloc[0], data.y.mean(), atol=0.01)
    assert_allclose(curve.bse.iloc[0], data.y.sem(), rtol=0.02)
    slope = curve.t_test([-1, 0, 1])
    assert abs(slope.effect[0] - 2) < 3 * slope.sd[0] < curve.bse.iloc[0]


def test_an_own_dictionary_is_integrated_like_the_built_in_one(control):
    formula, data = control
    point = pd.DataFrame({"d": [1.0], **{f"z{k}": [0.0] for k in range(1, 6)}})
    own, linear = (
        dml.casf(formula, data, counterfactual=point, dictionary=d).fit(**QUICK)
        for d in (lambda x: x, "linear")
    )
    assert_near(linear, 2, within=0.12)
    assert_same(own, linear, 1e-6)


def test_bad_counterfactuals(control):
    formula, data = control
    with pytest.raises(DataError, match="lacks the columns 'z5'"):
        dml.casf(formula, data, counterfactual=data.drop(columns="z5"))
    with pytest.raises(OptionError, match="counterfactual must be"):
        dml.casf(formula, data)
    options = {"nested": False, "dictionary": "linear"}
    with pytest.warns(OverlapWarning, match="values of 'd' lie outside"):
        dml.casf(formula, data, counterfactual=lambda f: f.assign(d=f.d + 20), **options).fit(
            **QUICK
        )
    with pytest.warns(IdentificationWarning, match="no instrument"):
        dml.casf("y ~ d + z1 | residual(d ~ z1)", data, counterfactual=lambda f: f, **options).fit(
            **QUICK
        )


def test_a_counterfactual_with_a_misspelt_column(control):
    with pytest.raises(DataError, match="adds the columns 'D' and changes no regressor"):
        dml.casf(*control, counterfactual=lambda f: f.assign(D=f.d + 1))


def shifted(frame):
    return frame.assign(d=frame.d + 1)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.OverlapWarning")
@pytest.mark.parametrize("nested", [True, False])
def test_the_correction_does_not_overshoot_from_a_first_step_that_is_far_off(nested):
    data = datasets.simulate("propensity", 2000)
    model = dml.generated_ate(data.attrs["formula"], data, nested=nested)
    results = model.fit(LogisticRegression(C=0.01), n_rep=1, n_folds=4, n_jobs=1)
    assert abs(results.params["d"] - 1) < 0.15 and "recalibrated" in str(results)
    assert "recalibrated" not in str(model.fit(n_folds=4, **QUICK))
    data = datasets.simulate("control_function", 2000)
    model = dml.casf(data.attrs["formula"], data, counterfactual=shifted, nested=nested)
    for learner in (Lasso(0.4), RandomForestRegressor(10, min_samples_leaf=20, max_features=2)):
        results = model.fit(learner, n_rep=1, n_folds=4, n_jobs=1)
        assert abs(results.params["casf"] - data.y.mean() - 2) < 0.07


@pytest.mark.parametrize("function", [dml.generated_plr, dml.generated_ate])
def test_the_order_of_many_controls_does_not_matter(function):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1200, 26)), columns=list("abcdefghijklmnopqrstuvwxyz"))
    data[["b", "c", "e"]] = 1.0 * (data[["b", "c", "e"]] > 0)
    data["d"] = 1.0 * (data.a**2 - 1 + 2 * rng.normal(size=1200) > 0)
    data = data.eval("v = v + z").eval("y = y + d + a**2 + z")
    controls = [name for name in data if name not in "ydvz"]
    first, last = (
        function(f"y ~ d | fitted(v ~ z) + {' + '.join(names)}", data, nested=False).fit(
            n_folds=3, **QUICK
        )
        for names in (controls, controls[::-1])
    )
    assert_same(first, last, 5e-3)
    assert abs(last.params["d"] - 1) < 0.25


@pytest.mark.parametrize("function", [partial(dml.casf, counterfactual=shifted), dml.generated_plr])
def test_a_control_function_needs_an_instrument_that_matters(function):
    data = people(1000).eval("d = x1 + x1**2 + x2**2 + x3").eval("y = d + x1 + x3 + y")
    left, right = ("d", " + x1") if function is dml.generated_plr else ("d + x1", "")

    def fit(instrument):
        formula = f"y ~ {left} | residual(d ~ x1 + {instrument}){right}"
        return function(formula, data, nested=False).fit("additive", n_rep=1, n_folds=3, n_jobs=1)

    with pytest.warns(IdentificationWarning, match=r"weak \(F = .* for 'w'"):
        fit("w")
    assert not fit("x2").cautions  # it matters only through its square
