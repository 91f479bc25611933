"""The learnt optimal instrument."""

import numpy as np
import pandas as pd
import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import PLIV
from dml_ustat.errors import EstimationError, IdentificationWarning, OptionError
from dml_ustat.testing import check_model


def draw(n=250, count=40, strength=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x, (u, v) = rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    z = rng.normal(size=(n, count)) + 0.3 * x[:, :1]
    d = strength * z[:, 0] + x[:, 0] + 0.6 * u + 0.8 * v
    return 0.5 * d + x[:, 0] + u, d, z, x


def test_it_is_split_sample_two_stage_least_squares_with_linear_learners():
    y, d, z, x = draw(count=5)
    folds, x1 = np.arange(250) % 5, np.column_stack([np.ones(250), x])
    both, found = np.column_stack([x1, z]), np.empty((250, 3))
    for k in range(5):
        train = folds != k
        targets = np.column_stack([y, d, both @ np.linalg.lstsq(both[train], d[train])[0]])
        found[~train] = (targets - x1 @ np.linalg.lstsq(x1[train], targets[train])[0])[~train]
    outcome, treatment, instrument = found.T
    estimate = instrument @ outcome / (instrument @ treatment)
    se = np.linalg.norm(instrument * (outcome - estimate * treatment)) / (instrument @ treatment)
    results = PLIV(y, d, z, x, optimal_instrument=True).fit("linear", folds=folds, n_jobs=1)
    assert results.params.iloc[0] == pytest.approx(estimate)
    assert results.bse.iloc[0] == pytest.approx(se, rel=0.01)


def test_more_instruments_than_observations_give_a_set_and_are_saved(tmp_path):
    results = PLIV(*draw(n=120, count=130), optimal_instrument=True).fit("postlasso", n_rep=2)
    ((low, high),) = results.conf_set()
    assert low < 0.5 < high < low + 0.6
    assert not results.cautions
    assert results.selected["first_stage"].filter(like="z").round().tolist() == [1] + [0] * 129
    results.save(tmp_path / "fit.dml")
    assert dml_ustat.load(tmp_path / "fit.dml").conf_set() == [(low, high)]


def test_irrelevant_instruments_are_refused_or_called_weak():
    model = PLIV(*draw(strength=0), optimal_instrument=True)
    with pytest.raises(EstimationError, match="instruments are weak.*selected none"):
        model.fit("postlasso", n_rep=1)
    with pytest.warns(IdentificationWarning, match="first stage is weak"):
        model.fit("ridge", n_rep=1, n_jobs=1)


def test_it_takes_fixed_effects():
    y, d, z, x = draw(n=600, count=3)
    firm = np.arange(600) // 6
    effect = 3 * np.random.default_rng(1).normal(size=100)[firm]
    data = pd.DataFrame(z + effect[:, None], columns=["a", "b", "c"])
    data = data.assign(y=y + effect, d=d + effect, x=x[:, 0], firm=firm)
    model = dml.pliv("y ~ [d ~ a + b + c] | x | firm", data, optimal_instrument=True)
    within = dml.pliv("y ~ [d ~ a] | x | firm", data).fit("linear", n_rep=1, n_jobs=1)
    results = model.fit("postlasso", n_rep=1)
    assert results.params["d"] == pytest.approx(within.params["d"], abs=0.02)


def test_it_passes_the_checks_of_any_model():
    check_model(PLIV(*draw(n=400, count=3), optimal_instrument=True))


@pytest.mark.parametrize("options", [{"optimal_instrument": "yes"}, {"score": "iv-type"}])
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match="optimal_instrument"):
        PLIV(*draw(count=2), **{"optimal_instrument": True} | options)
