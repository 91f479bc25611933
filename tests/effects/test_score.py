import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from dml_ustat import ScoreModel

from ..helpers import assert_near, assert_same


@pytest.mark.parametrize("construction", ["likelihood", "gmm"])
def test_an_orthogonalised_score_undoes_shrinkage(construction):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 10))
    d = x[:, 0] + rng.normal(size=4000)
    y = 1.0 * (rng.random(4000) < expit(0.5 * d + x[:, 0]))

    class Logit(ScoreModel):
        def score(self, params, coefs, sample):
            both = np.c_[sample.treatment, sample.controls]
            scores = both * (sample.outcome - expit(both @ np.r_[params, coefs]))[:, None]
            return (
                scores if construction == "likelihood" else np.c_[scores, scores[:, 0] * both[:, 2]]
            )

        def preliminary(self, sample):
            fit = LogisticRegression(fit_intercept=False).fit(
                np.c_[sample.treatment, sample.controls], sample.outcome
            )
            return fit.coef_[0, :1], 0.8 * fit.coef_[0, 1:]

    Logit.construction = construction
    results, mle = Logit(y, d, x).fit(n_rep=1), sm.Logit(y, np.c_[d, x]).fit(disp=0)
    assert_near(results, mle.params[0], within=0.03, errors=0.8)
    assert_allclose(results.bse.iloc[0], mle.bse[0], rtol=0.1)
    naive = sm.GLM(y, d, sm.families.Binomial(), offset=x @ mle.params[1:] * 0.8).fit()
    assert naive.params[0] - mle.params[0] > 1.5 * mle.bse[0]


@pytest.mark.parametrize("construction", ["likelihood", "gmm"])
@pytest.mark.parametrize("width", [5, 40])
def test_an_orthogonalised_score_ignores_origins(construction, width):
    class Logit(ScoreModel):
        def score(self, params, coefs, sample):
            x = np.c_[sample.treatment, sample.controls, np.ones(sample.nobs)]
            return x * (sample.outcome - expit(x @ np.r_[params, coefs]))[:, None]

        def preliminary(self, sample):
            x = np.c_[sample.treatment, sample.controls]
            fit = LogisticRegression(C=0.05, tol=1e-10).fit(x - x.mean(axis=0), sample.outcome)
            slopes = fit.coef_[0]
            return slopes[:1], np.r_[slopes[1:], fit.intercept_ - x.mean(axis=0) @ slopes]

    Logit.construction = construction
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, width))
    d = x[:, 0] + rng.normal(size=600)
    y = 1.0 * (rng.random(600) < expit(0.5 * d + x[:, 0]))
    moved = Logit(y, d + 100, x + np.resize([2000, 40, 0], width))
    assert_same(moved.fit(n_rep=1, n_folds=3), Logit(y, d, x).fit(n_rep=1, n_folds=3), 2e-3)
