import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError


def test_it_is_least_squares_on_logs_rescaled_to_the_training_mean(data):
    model = dml.atkinson("y ~ x1 + x2", data, weights="w")
    results = model.fit("loglinear", n_rep=1, n_jobs=1)
    held_out = results.folds[0] == 2
    train = data[~held_out]
    fit = smf.wls("np.log(y) ~ x1 + x2", train, weights=train.w).fit()
    scale = (train.w @ train.y) / (train.w @ np.exp(fit.fittedvalues))
    expected = scale * np.exp(fit.predict(data[held_out]))
    assert_allclose(results.predictions["outcome"][0][held_out], expected)


def test_a_target_without_a_log_is_named(data):
    data["income"] = data.y.where(data.index > 1, 0)
    with pytest.raises(DataError, match="'income' is zero or negative in 2 rows.*subset="):
        dml.gini("income ~ x1", data).fit("loglinear")
    with pytest.raises(DataError, match="target of 'propensity' is zero"):
        dml.ate("y ~ d | x1", data).fit("loglinear")
