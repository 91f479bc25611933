import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from dml_ustat.inference.estimate import aggregate
from dml_ustat.inference.survey import Survey
from dml_ustat.learners import penalised as riesz
from dml_ustat.selection.smoother import Smoother
from dml_ustat.ustat import sums as pairs


@pytest.mark.parametrize("seed", range(8))
def test_sorted_sums_equal_matrix_sums(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 80)
    x, y, w = rng.normal(size=(3, n)).round(seed % 3)
    groups = np.unique(rng.integers(4, size=n), return_inverse=True)[1] if seed % 2 else None
    same = np.ones((n, n)) if groups is None else groups[:, None] == groups
    dx, dy = x[:, None] - x, y[:, None] - y
    assert_allclose(
        pairs.ranked_differences(x, y, w, groups), same * np.sign(dx) * dy @ w, atol=1e-10
    )
    assert_allclose(pairs.concordance(x, y, w, groups), same * np.sign(dx * dy) @ w, atol=1e-10)
    kernel = Polynomial([1, 0, -1]) * Polynomial(rng.normal(size=5))
    for scale in (0.3, 200):
        expected = same * (np.abs(dx * scale) < 1) * kernel(dx * scale) @ w
        assert_allclose(
            pairs.kernel_sums(x * scale, w[:, None], kernel, groups)[:, 0], expected, atol=1e-9
        )


def test_stratified_cluster_variance_by_hand():
    values, weights = np.array([[1.0], [3], [2], [8], [5], [5]]), np.array([1.0, 2, 1, 1, 3, 2])
    survey = Survey(weights, np.array([0, 0, 1, 2, 3, 4]), np.array([0, 0, 0, 1, 1, 1]))
    t = weights * (values[:, 0] - 4.2) / 10
    assert_allclose(
        survey.cov(values), 2 * np.var([t[0] + t[1], t[2]], ddof=1) + 3 * np.var(t[3:], ddof=1)
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_median_over_splits_is_the_papers_and_positive_semidefinite(seed):
    rng = np.random.default_rng(seed)
    params, roots = rng.normal(size=(5, 4)), rng.normal(size=(5, 4, 2))
    covs = roots @ roots.transpose(0, 2, 1)
    point, cov = aggregate(params, covs, "median")
    assert_allclose(point, np.median(params, axis=0))
    assert_allclose(
        np.diag(cov), np.median([np.diag(c) for c in covs] + (params - point) ** 2, axis=0)
    )
    assert np.linalg.eigvalsh(cov).min() > -1e-12


def test_the_smoother_finds_levels_and_slopes():
    x = np.random.default_rng(0).random(20000)
    smoother = Smoother(x, np.c_[2 * x + 1, np.sin(4 * x)], np.ones(len(x)), 0.02)
    at = np.linspace(0.1, 0.9, 9)
    assert_allclose(smoother(at), np.c_[2 * at + 1, np.sin(4 * at)], atol=0.01)
    assert_allclose(smoother.slope(at), np.c_[0 * at + 2, 4 * np.cos(4 * at)], atol=0.1)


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
