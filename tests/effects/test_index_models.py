"""The partially linear logit and Poisson models, against GLMs and their true nuisances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError

ONE_SPLIT = {"n_rep": 1, "n_jobs": 1}
FAMILIES = {"logit": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def draw(kind, n=4000):
    """The Poisson outcome is overdispersed, and no count."""
    rng = np.random.default_rng(0)
    x1, x2 = rng.normal(size=(2, n))
    d, b = 0.6 * x1 + rng.normal(size=n), 1.0 * (rng.logistic(size=n) < x2)
    index = 0.4 * d - 0.5 * b + 0.4 * x1 - 0.3 * x2
    binary, counts = rng.logistic(size=n) < index, rng.poisson(np.exp(index))
    y = 1.0 * binary if kind == "logit" else counts * rng.gamma(4, size=n)
    return pd.DataFrame({"y": y, "d": d, "b": b, "x1": x1, "x2": x2, "w": rng.uniform(0.3, 3, n)})


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_linear_learner_gives_the_glm_and_its_robust_error(kind, weighted):
    data = draw(kind)
    weights = data.w if weighted else None
    regressors = sm.add_constant(data[["d", "b", "x1", "x2"]])
    glm = sm.GLM(data.y, regressors, FAMILIES[kind], var_weights=weights).fit(cov_type="HC0")
    model = getattr(dml, kind)("y ~ d + b | x1 + x2", data, weights=weights)
    results = model.fit("linear", **ONE_SPLIT)
    assert ((results.params - glm.params[["d", "b"]]).abs() < 0.3 * results.bse).all()
    assert_allclose(results.bse, glm.bse[["d", "b"]], rtol=0.06)  # cross-fitting adds noise


def test_the_linear_learner_fits_the_poisson_regression_out_of_fold():
    data, folds = draw("poisson", 600), np.arange(600) % 3
    results = dml.poisson("y ~ d | x1 + x2", data).fit("linear", folds=folds, n_jobs=1)
    x, train = sm.add_constant(data[["d", "x1", "x2"]]), folds > 0
    glm = sm.GLM(data.y[train], x[train], FAMILIES["poisson"]).fit()
    assert_allclose(results.predictions["outcome"].iloc[~train, 0], glm.predict(x[~train]), 1e-6)


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_score_is_orthogonal_at_the_true_nuisances_and_needs_its_weights(kind):
    rng, n = np.random.default_rng(1), 40_000
    x = rng.normal(size=n)
    p, g = expit(np.sin(2 * x)), np.cos(x) + 0.5 * (kind == "logit")
    d, means = 1.0 * (rng.random(n) < p), FAMILIES[kind].link.inverse(np.array([g, g + 2]))
    mean, variance = np.where(d, means[1], means[0]), FAMILIES[kind].variance(means)
    y = 1.0 * (rng.random(n) < mean) if kind == "logit" else rng.poisson(mean)
    tilted = p * variance[1] / (p * variance[1] + (1 - p) * variance[0])
    model = getattr(dml, kind)("y ~ d | x", pd.DataFrame({"y": y, "d": d, "x": x}))
    right, wrong = ({"outcome": mean, "treatment": m, "index": g + 2 * m} for m in (tilted, p))
    results = model.fit(predictions=right, **ONE_SPLIT)
    assert abs(results.params["d"] - 2) < 3 * results.bse["d"]
    assert model.check_orthogonality(predictions=right).orthogonal.all()
    assert not model.check_orthogonality(predictions=wrong).orthogonal["index"]


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_default_removes_nonlinear_confounding(kind):
    rng = np.random.default_rng(2)
    x = rng.uniform(-2, 2, 1500)
    d = np.abs(x) + rng.normal(size=1500)
    index = 0.3 * d + 1.5 * np.abs(x) - 2
    y = 1.0 * (rng.logistic(size=1500) < index) if kind == "logit" else rng.poisson(np.exp(index))
    model = getattr(dml, kind)("y ~ d | x", pd.DataFrame({"y": y, "d": d, "x": x}))
    default, linear = model.fit(**ONE_SPLIT), model.fit("linear", **ONE_SPLIT)
    assert abs(default.params["d"] - 0.3) < 3 * default.bse["d"] < linear.params["d"] - 0.3


@pytest.mark.parametrize("kind, method", [("logit", "odds_ratios"), ("poisson", "rate_ratios")])
def test_ratios_are_exponentials_and_survive_saving(kind, method, tmp_path):
    results = getattr(dml, kind)("y ~ d | x1", draw(kind, 400)).fit("linear", **ONE_SPLIT)
    results.save(tmp_path / "saved.dml")
    ratios = getattr(dml_ustat.load(tmp_path / "saved.dml"), method)(alpha=0.1)
    assert_allclose(np.log(ratios), np.column_stack([results.params, results.conf_int(0.1)]))
    (line,) = (line for line in str(results.summary(0.1)).splitlines() if "ratio, d" in line)
    assert_allclose([float(word) for word in line.split()[-3:]], ratios.loc["d"], atol=1e-3)


@pytest.mark.parametrize(
    "kind, formula, message",
    [
        ("logit", "y ~ d | x1", "outcome 'y' must be binary"),
        ("logit", "I((b == 1) | (d > 0)) ~ b | x1", "is 1 wherever 'b' is not 0"),
        ("poisson", "I(y - 1) ~ d | x1", r"negative in \d+ rows"),
        ("poisson", "I(y * b) ~ b | x1", "is 0 wherever 'b' is not 1"),
        ("plr", "np.log(y) ~ d | x1", r"dml\.poisson"),
    ],
)
def test_bad_outcomes_are_refused_when_the_model_is_built(kind, formula, message):
    with pytest.raises(DataError, match=message):
        getattr(dml, kind)(formula, draw("poisson", 300))
