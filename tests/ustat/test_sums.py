import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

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
