"""Automatic debiasing against representers and estimands that are known in closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import dml_ustat.formula.api as dml
from benchmarks.functionals import Effect
from dml_ustat import FunctionalModel
from dml_ustat.errors import DataError, EstimationError, OptionError, OverlapWarning
from dml_ustat.testing import check_model

from ..helpers import NO_FIT, QUICK, assert_near, assert_same

ONCE = {"n_rep": 1, "n_jobs": 1, "n_folds": 3}
TWO = "y ~ d | x1 + x2"


class Shift(FunctionalModel):
    param_names = ["shift"]

    def functional(self, regression, sample):
        return regression(sample.treatment + 0.5) - regression()


def normal(n, seed=0):
    """Given x, d is normal with a variance of 1. The slope is 1, and the noise's variance too."""
    x1, x2, v, u = np.random.default_rng(seed).normal(size=(4, n))
    d, t = 0.6 * x1 + v, 1.0 * (np.random.default_rng(seed + 1).random(n) < expit(x1))
    return pd.DataFrame({"y": d + x1 + u, "d": d, "t": t, "x1": x1, "x2": x2, "v": v})


@pytest.mark.parametrize("method", ["auto", "dictionary", "lightgbm"])
def test_the_representer_is_the_density_ratio(method):
    data = normal(4000)
    results = Shift.from_formula(TWO, data).fit(
        {"outcome": "linear", "representer": method}, **ONCE
    )
    known = np.exp(0.5 * data.v - 0.125) - 1
    assert np.mean((results.predictions["representer"][0] - known) ** 2) < 0.2 * known.var()
    assert_near(results, 0.5, within=0.04)
    assert_allclose(results.bse, np.sqrt(np.expm1(0.25) / 4000), rtol=0.12)


def test_the_representer_corrects_a_regression_that_knows_nothing():
    model, learners = dml.average_derivative(TWO, normal(4000)), {"representer": "dictionary"}
    with pytest.warns(match="predicted a constant"):
        results = model.fit(learners | {"outcome": DummyRegressor()}, **ONCE | {"n_folds": 2})
    assert_near(results, 1, within=0.12)


def test_the_ate_as_a_functional_is_the_ate():
    data = normal(3000).eval("y = y + t * (1 + x2)")
    ours, usual = (
        build("y ~ t | x1 + x2", data).fit(**QUICK) for build in (Effect.from_formula, dml.ate)
    )
    assert abs(ours.params.iloc[0] - usual.params.iloc[0]) < usual.bse.iloc[0] / 3
    assert_allclose(ours.bse, usual.bse, rtol=0.1)
    strengths = (fit.sensitivity().robustness_value for fit in (ours, usual))
    assert_allclose(*strengths, rtol=0.1)
    groups = (fit.group_effects(data.x2 > 0).params for fit in (ours, usual))
    assert_allclose(*groups, atol=0.05)


def test_the_standard_error_of_a_derivative_is_the_efficient_one():
    data = normal(4000).eval("y = y + d * x2").assign(w=lambda f: 1 + (f.x2 > 0))
    results = dml.average_derivative(TWO, data, weights="w").fit(
        {"outcome": "auto", "representer": "dictionary"}, **ONCE
    )
    mean, shares = np.average(data.x2, weights=data.w), data.w / data.w.sum()
    assert_near(results, 1 + mean, within=0.07)
    assert_allclose(results.bse**2, shares**2 @ (1 + (data.x2 - mean) ** 2), rtol=0.15)


def test_the_derivative_in_a_discrete_treatment_is_a_difference_between_its_values():
    data = normal(2000).assign(d=lambda f: f.d.round().clip(-3, 3)).eval("y = d**3 + x1 + y - d")
    results = dml.average_derivative(TWO, data).fit(**ONCE)
    up, down = (data.d + 1).clip(upper=3), (data.d - 1).clip(lower=-3)
    assert_near(results, np.mean((up**3 - down**3) / (up - down)), within=0.15)


def test_policies_on_the_treatment_on_a_control_and_from_draws():
    data = normal(3000)
    policies = {
        "dose": lambda f: f.assign(d=f.d + 0.5),
        "control": lambda f: f.assign(x1=f.x1 + 0.25),
        "draws": normal(5000, seed=5).eval("d = d + 0.3"),
    }
    results = dml.policy_effect(TWO, data, counterfactual=policies).fit(**QUICK)
    assert_near(results, [0.5, 0.25, 0.3], within=[0.04, 0.03, 0.15])
    assert_allclose(
        results.params.iloc[0], Shift.from_formula(TWO, data).fit(**QUICK).params, rtol=0.01
    )
    assert results.sensitivity(benchmark="x2").robustness_value.gt(0).all()


def test_a_linear_regression_is_corrected_to_the_curve():
    data, doses = normal(6000).eval("y = y + sin(2 * d)"), np.array([-0.8, 0, 0.8])
    results = dml.dose_response(TWO, data, at=doses).fit(**QUICK)
    assert_near(results, doses + np.sin(2 * doses), within=0.15)
    assert results.plot().axes[0].get_xlabel() == "d"
    plt.close("all")


def test_a_bend_that_the_learner_finds_is_not_smoothed_away():
    data = normal(3000).eval("y = 3 * abs(d) + 0.1 * x2 * x1")
    learners = {"outcome": "lightgbm", "representer": "dictionary"}
    results = dml.dose_response(TWO, data, at=[0], bandwidth=0.5).fit(learners, **ONCE)
    assert abs(results.params.item()) < 0.25  # the local quadratic alone gives 0.6


def test_the_standard_error_of_a_dose_follows_the_kernel():
    data = normal(4000).eval("y = y - 0.6 * x1 - x1").eval("d = v")
    results = dml.dose_response(TWO, data, at=[0], bandwidth=0.2).fit(**QUICK)
    kernel_variance = 27 / 16 / (2 * np.sqrt(np.pi)) / (4000 * 0.2 * 0.3989)
    assert_allclose(results.bse**2, kernel_variance, rtol=0.2)


def test_no_prediction_has_seen_its_own_outcome_or_treatment():
    data, folds = normal(600), np.arange(600) % 3
    other = data.copy()
    other.loc[(folds == 0) & (data.index > 0), ["y", "d"]] *= 0.9
    fits = (Shift.from_formula(TWO, f).fit("linear", folds=folds, n_jobs=1) for f in (data, other))
    first, second = (pd.concat(fit.predictions, axis=1) for fit in fits)
    assert_allclose(first.iloc[0], second.iloc[0], rtol=1e-9)
    assert not np.allclose(first.iloc[1], second.iloc[1])


def test_a_subclass_conforms_and_may_subtract_the_outcome():
    class LessOutcome(Shift):
        def functional(self, regression, sample):
            return regression(sample.treatment + 0.5) - sample.outcome

    data = normal(1500).assign(w=lambda f: 1 + f.index % 2, home=lambda f: f.index % 300)
    check_model(Shift.from_formula(TWO, data, weights="w", cluster="home"))
    assert_same(*(kind.from_formula(TWO, data).fit(**QUICK) for kind in (Shift, LessOutcome)), 0.1)


@pytest.mark.parametrize(
    "functional",
    [
        lambda g, s: g() ** 2,
        lambda g, s: np.maximum(g(1) - g(0), 0),
        lambda g, s: g(1) * g(0),
        lambda g, s: g(g()),
        lambda g, s: g() - g().mean(),
        lambda g, s: np.log(g()),
    ],
)
def test_a_functional_that_is_not_linear_is_refused(functional):
    kind = type("Wrong", (Shift,), {"functional": staticmethod(functional)})
    with pytest.raises(EstimationError, match="linear in the regression"):
        kind.from_formula(TWO, normal(200)).fit(**NO_FIT)


def test_poor_support_is_a_warning():
    data = normal(1000)
    with pytest.warns(OverlapWarning) as caught:
        dml.policy_effect(TWO, data, counterfactual=lambda f: f.assign(d=f.d + 3)).fit(**QUICK)
    assert "outside the range of 'd'" in str(caught[0].message)
    tight = data.eval("d = x1 + 0.1 * v")
    with pytest.warns(OverlapWarning, match="Riesz representer of 'shift'"):
        Shift.from_formula(TWO, tight).fit(**QUICK)


def test_mistakes_are_named():
    data = normal(200)
    for build in (dml.average_derivative, dml.dose_response):
        with pytest.raises(DataError, match="'t' is binary.*dml.ate"):
            build("y ~ t | x1", data)
    with pytest.raises(DataError, match="'d' enters several terms"):
        dml.average_derivative("y ~ d + I(d**2) | x1", data)
    with pytest.raises(OptionError, match="at has 9.*outside the data"):
        dml.dose_response(TWO, data, at=[0, 9])
    with pytest.raises(OptionError, match="within 3 bandwidths"):
        dml.dose_response(TWO, data.eval("d = d + 20 * t"), at=[10], bandwidth=0.5)
    with pytest.raises(DataError, match="changes no regressor"):
        dml.policy_effect(TWO, data, counterfactual=lambda f: f)
    with pytest.raises(OptionError, match="representer='forest'"):
        Shift.from_formula(TWO, data).fit({"representer": "forest"})


def test_a_subclass_can_decline_the_undersmoothing():
    class Smooth(Shift):
        outcome_use = "plain"

    data, errors = normal(600), []
    for model in (Smooth, Shift):
        results = model.from_formula(TWO, data).fit({"representer": "dictionary"}, **ONCE)
        errors.append(np.mean((results.predictions["outcome"][0] - data.d - data.x1) ** 2))
    assert errors[0] < errors[1] / 2
