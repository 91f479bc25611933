import numpy as np
from numpy.testing import assert_allclose

from dml_ustat.selection.smoother import Smoother


def test_the_smoother_finds_levels_and_slopes():
    x = np.random.default_rng(0).random(20000)
    smoother = Smoother(x, np.c_[2 * x + 1, np.sin(4 * x)], np.ones(len(x)), 0.02)
    at = np.linspace(0.1, 0.9, 9)
    assert_allclose(smoother(at), np.c_[2 * at + 1, np.sin(4 * at)], atol=0.01)
    assert_allclose(smoother.slope(at), np.c_[0 * at + 2, 4 * np.cos(4 * at)], atol=0.1)
