"""An orthonormal basis of some columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dml_ustat.learners.whiten import whitening


@pytest.mark.parametrize("nobs", [300, 20_001, 45_000])
def test_the_basis_is_orthonormal_in_all_rows_and_has_the_rank_of_the_columns(nobs):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(nobs, 3)), rng.uniform(0.5, 2, nobs)
    last_row = np.arange(nobs) == nobs - 1
    x = np.column_stack([x, x[:, 0] + x[:, 1], last_row])
    basis = x @ whitening(x, weights)
    assert_allclose(basis.T * weights @ basis / weights.sum(), np.eye(4), atol=1e-9)
