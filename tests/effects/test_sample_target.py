"""The effect on the treated in this sample."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import dml_ustat.formula.api as dml
from dml_ustat.errors import OptionError

from ..helpers import QUICK, assert_same

PLAIN = "y ~ d | x1 + x2"


def test_its_standard_error_is_the_spread_about_the_samples_own_effect():
    errors, ses = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x, noise = rng.normal(size=(2, 500))
        p, effect = expit(0.7 * x - 0.5), 1 + 5 * x
        d = 1.0 * (rng.random(500) < p)
        data = pd.DataFrame({"y": x + d * effect + (1 + d) * noise, "d": d, "x": x})
        known = {"outcome0": x, "outcome1": x + effect, "propensity": p}
        results = dml.att("y ~ d | x", data, target="sample").fit(predictions=known)
        errors.append(results.params["d"] - effect[d == 1].mean())
        ses.append(results.bse["d"])
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) / np.mean(ses) < 1.15
    assert (
        dml.att("y ~ d | x", data).fit(predictions={"outcome0": x, "propensity": p}).bse["d"]
        > 2 * ses[-1]
    )


def test_the_estimate_is_unchanged_and_its_variance_follows_the_design(data):
    design = {"weights": "w", "cluster": "home"}
    model = dml.att(PLAIN, data, target="sample", **design)
    results = model.fit(**QUICK)
    assert_allclose(results.params, dml.att(PLAIN, data, **design).fit(**QUICK).params)
    g0, g1, p = (results.predictions[name][0] for name in ("outcome0", "outcome1", "propensity"))
    noise = np.where(data.d == 1, data.y - g1, (g0 - data.y) * p / (1 - p))
    mean = sm.WLS(noise / np.average(data.d, weights=data.w), np.ones(400), data.w)
    assert_allclose(results.bse, mean.fit(cov_type="cluster", cov_kwds={"groups": data.home}).bse)
    assert "treated in this sample" in " ".join(str(results).split())
    assert_same(model.fit(folds=results.folds, predictions=results.predictions), results)


def test_an_unknown_target_is_refused(data):
    with pytest.raises(OptionError, match="Did you mean 'sample'"):
        dml.att(PLAIN, data, target="samples")
