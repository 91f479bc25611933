"""The ridge's path against scikit-learn, one penalty at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge

from dml_ustat.learners.adapter import Adapted
from dml_ustat.learners.ridge import PENALTIES, ridge, ridge_path
from dml_ustat.learners.training import best_of

from .test_learners import training


def one_penalty(size, binary):
    exact_logit = LogisticRegression(C=1 / size, solver="newton-cholesky", tol=1e-10)
    return Adapted.of(exact_logit if binary else Ridge(size))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("shape", [(300, 6), (40, 60)])
def test_the_path_and_the_choice_along_it(shape, binary):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, *shape))
    x[:, 1], x[:, 2] = x[:, 0], 0
    y = x[:, 0] + x[:, 3] + rng.normal(size=len(x))
    data = training(x, 1.0 * (y > 0.5) if binary else y, rng.exponential(size=len(x)))
    peers = [one_penalty(size, binary) for size in PENALTIES]
    expected = np.column_stack([peer(data)(new) for peer in peers])
    assert_allclose(ridge_path(data, PENALTIES)(new), expected, atol=1e-6)
    assert_allclose(ridge(data)(new), best_of(peers, data)(new), atol=1e-6)


def test_a_class_of_one_row_leaves_a_training_set_without_it():
    x = np.random.default_rng(0).normal(size=(60, 3))
    probabilities = ridge(training(x, 1.0 * (np.arange(60) == 0)))(x)
    assert probabilities.min() > 0 and probabilities.mean() == pytest.approx(1 / 60)


def test_a_wide_logit_learns():
    x = np.random.default_rng(0).normal(size=(400, 101))
    assert np.corrcoef(ridge(training(x, 1.0 * (x[:, 0] > 0)))(x), x[:, 0])[0, 1] > 0.7
