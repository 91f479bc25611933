import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.learners.limits import Limits
from dml_ustat.learners.named import NAMED
from dml_ustat.learners.quadratic import quadratic

from .test_learners import training


def skewed(n=500):
    """Return a lognormal column beside a normal one, and a point at 20 times its maximum."""
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.lognormal(0, 2, n), rng.normal(size=n)])
    return x, np.array([[20 * x[:, 0].max(), 0.0]]), rng


def test_limits_are_the_range_widened_by_the_interquartile_range():
    x = np.column_stack([np.arange(101.0), np.arange(101) > 90])
    limits = Limits.around(x)
    assert limits.held(x) is x
    far = np.array([[-900.0, -1], [900, 3]])
    np.testing.assert_array_equal(limits.held(far), [[-50, 0], [150, 1]])
    lifted = limits.without(np.array([True, False]))
    np.testing.assert_array_equal(lifted.held(far), [[-900, 0], [900, 1]])


def test_trimming_spares_a_rare_dummy():
    x = np.column_stack([np.append(np.arange(100.0), 900), np.arange(101) > 97])
    limits = Limits.around(x, trim=10)
    np.testing.assert_array_equal([limits.low, limits.high], [[-40, 0], [140, 1]])


@pytest.mark.parametrize("learner", [NAMED["auto"], NAMED["additive"], quadratic])
@pytest.mark.parametrize("strength", [0.1, 1])
def test_a_curve_in_a_skewed_column_is_not_carried_far_beyond_the_data(learner, strength):
    x, far, rng = skewed()
    y = strength * np.log(x[:, 0]) + x[:, 1] + rng.normal(size=len(x))
    assert y.min() < learner(training(x, y))(far).item() < y.max() + y.std()


def test_a_clear_line_is_carried_on():
    x, far, rng = skewed()
    y = 0.1 * x[:, 0] + x[:, 1] + rng.normal(size=len(x))
    np.testing.assert_allclose(NAMED["auto"](training(x, y))(far), 0.1 * far[:, 0], rtol=0.1)


def test_a_probability_is_constant_far_beyond_the_data():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (4000, 1))
    predict = NAMED["auto"](training(x, 1.0 * (rng.random(4000) < expit(x[:, 0]))))
    np.testing.assert_allclose(predict(np.array([[10.0], [100.0]])), expit(2), atol=0.05)


def test_one_observation_in_a_tail_does_not_set_its_probability():
    x, _, rng = skewed()
    treated = 1.0 * (rng.random(len(x)) < expit(np.log(x[:, 0]) / 3))
    x[0, 0], treated[0] = 5 * x[:, 0].max(), 0
    assert NAMED["auto"](training(x, treated))(x[:1]) > 0.6


def firms():
    """One firm's sales are 30 times the next one's. The effect is 1 + log(sales) / 2."""
    x, _, rng = skewed(600)
    x[0, 0] = 30 * x[:, 0].max()
    size, noise = np.log(x[:, 0]) / 2, rng.normal(size=(2, 600))
    d, t = size + noise[0], 1 * (rng.random(600) < expit(size / 2))
    outcomes = {"y": d + size + noise[1], "w": t * (1 + size) + size + noise[1]}
    return pd.DataFrame({"sales": x[:, 0], "age": x[:, 1], "d": d, "t": t, **outcomes})


@pytest.mark.parametrize(("model", "left"), [(dml.plr, "y ~ d"), (dml.ate, "w ~ t")])
def test_one_giant_firm_moves_an_estimate_no_more_than_in_logs(model, left):
    levels, logs = (
        model(f"{left} | {sales} + age", firms()).fit(n_rep=1, n_jobs=1)
        for sales in ("sales", "np.log(sales)")
    )
    assert abs(levels.params.item() - logs.params.item()) < logs.bse.item()
    assert levels.bse.item() < 1.3 * logs.bse.item()


def test_a_saved_cate_keeps_its_limits(tmp_path):
    data = firms()[1:]
    cate = dml.ate("w ~ t | sales + age", data).fit(n_rep=1, n_jobs=1).cate()
    cate.save(tmp_path / "cate.dml")
    new = pd.DataFrame({"sales": [0.1, 10, 1e4, 1e6], "age": 0.0})
    for own in (cate, dml_ustat.load(tmp_path / "cate.dml")):
        small, large, giant, colossal = own.predict(new)
        assert small < large
        assert giant == colossal
