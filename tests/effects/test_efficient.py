import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat.errors import OptionError

from ..helpers import assert_near, assert_same

ADDITIVE = {"learner": "additive", "n_rep": 1, "n_jobs": 1, "n_folds": 4}


def unequal_noise(n, seed=0):
    """The error's variance is 0.25 or 9, by the sign of the treatment, which x predicts."""
    x, v, u = np.random.default_rng(seed).normal(size=(3, n))
    d = 0.5 * x + v
    return pd.DataFrame({"x": x, "d": d, "y": d + np.sin(x) + np.where(d > 0, 3, 0.5) * u})


def test_it_is_more_precise_and_its_standard_error_is_right():
    found = []
    for seed in range(40):
        data = unequal_noise(800, seed)
        fits = [
            dml.plr("y ~ d | x", data, score=s).fit(**ADDITIVE)
            for s in ("partialling-out", "efficient")
        ]
        found.append([[fit.params["d"], fit.bse["d"]] for fit in fits])
    (_, plain_se), (estimate, se) = np.mean(found, axis=0)
    spread = np.std(found, axis=0)[1, 0]
    assert abs(estimate - 1) < 0.025 and se < 0.7 * plain_se and 0.75 < se / spread < 1.3


def test_it_is_centred_so_that_an_error_in_the_outcomes_fit_does_no_harm():
    data = unequal_noise(20000)
    model, wrong = dml.plr("y ~ d | x", data, score="efficient"), {"outcome": 2 + 0.5 * data.x}
    assert_near(model.fit(predictions=wrong, **ADDITIVE), 1, within=0.06)


def test_with_a_constant_variance_it_is_the_usual_score(data):
    plain = dml.plr("y ~ d | x1", data).fit(**ADDITIVE)
    constant = {"variance": data.y * 0 + 2, "precision": data.y * 0 + 1, "tilt": data.y * 0}
    model = dml.plr("y ~ d | x1", data, score="efficient")
    assert_same(model.fit(folds=plain.folds, predictions=plain.predictions | constant), plain, 1e-9)
    with pytest.raises(OptionError, match="score='efficient' is not known"):
        dml.pliv("y ~ [d ~ z] | x1", data, score="efficient")


def test_units_do_not_matter():
    data = unequal_noise(500)
    one, other = (
        dml.plr("y ~ d | x", frame, score="efficient").fit(**ADDITIVE)
        for frame in (data, data.assign(y=1000 * data.y + 5))
    )
    assert_allclose(other.params, 1000 * one.params, rtol=1e-6)
