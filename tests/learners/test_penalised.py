import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from dml_ustat.learners import penalised as riesz


def test_the_gram_form_is_the_lasso():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    y = 3 + x[:, 0] - 0.5 * x[:, 1] + rng.normal(size=200)
    b = np.c_[np.ones(200), x]
    path = riesz._path(
        b.T @ b / 200, (b.T @ y / 200)[:, None], np.arange(7) == 0, np.array([[0.1]]), 1.0
    )
    lasso = Lasso(0.1).fit(x, y)
    assert_allclose(path[:, 0, 1], np.r_[lasso.intercept_, lasso.coef_], atol=1e-3)


@pytest.mark.parametrize("penalty", riesz.L1_SHARES)
def test_a_riesz_estimate_converges_to_a_known_representer(penalty):
    """For normal x, the representer of the average derivative is x itself."""
    errors = []
    for n in (400, 40000):
        x = np.random.default_rng(0).normal(size=(4, n // 4, 1))
        atoms, slopes = x ** np.arange(4), np.arange(4) * x ** np.array([0, 0, 1, 2])
        grams, moments = atoms.transpose(0, 2, 1) @ atoms, slopes.sum(axis=1)[..., None]
        coefs = riesz.penalised(grams, moments, np.full(4, n / 4), np.arange(4) == 0, penalty)
        errors.append(np.mean((atoms @ coefs - x) ** 2))
    assert errors[1] < min(errors[0], 0.002)
