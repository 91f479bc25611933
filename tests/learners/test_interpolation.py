import numpy as np
import pytest

from dml_ustat.learners.auto.columns import with_curves
from dml_ustat.learners.interpolation import interpolate


@pytest.mark.parametrize("count", [2, 50, 300])
@pytest.mark.parametrize("rows", [40, 5_000])
def test_it_is_numpys_at_between_and_beyond_the_knots(rows, count):
    rng = np.random.default_rng(0)
    knots, table = np.sort(rng.lognormal(size=count)), rng.normal(size=(count, 3))
    x = np.concatenate([rng.lognormal(size=rows), knots, [-np.inf, -1, np.inf]])
    expected = np.column_stack([np.interp(x, knots, own) for own in table.T])
    np.testing.assert_allclose(interpolate(x, knots, table), expected, atol=1e-11)
    ones = np.ones((len(x), 1))
    joined = with_curves([ones], x[:, None], [(0, knots, table)] * 2, [-ones])
    np.testing.assert_allclose(joined, np.hstack([ones, expected, expected, -ones]), atol=1e-11)
