import numpy as np
import pytest
from numpy.testing import assert_allclose

from dml_ustat.inference.estimate import aggregate
from dml_ustat.inference.sampling import Sampling


def test_stratified_cluster_variance_by_hand():
    values, weights = np.array([[1.0], [3], [2], [8], [5], [5]]), np.array([1.0, 2, 1, 1, 3, 2])
    survey = Sampling(weights, np.array([0, 0, 1, 2, 3, 4]), np.array([0, 0, 0, 1, 1, 1]))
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
