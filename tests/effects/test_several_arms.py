import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from benchmarks.designs import four_arms
from dml_ustat import load
from dml_ustat.errors import DataError, FormulaError, OverlapWarning
from dml_ustat.testing import check_model

from ..helpers import NO_FIT, QUICK, assert_near, assert_same

FORMULA = "y ~ C(arm) | x1 + x2"


@pytest.fixture
def trial():
    return four_arms(800, np.random.default_rng(0)).assign(w=np.linspace(1, 3, 800))


def test_the_effects_and_their_covariance_by_hand(trial):
    results = dml.ate(FORMULA, trial, weights="w").fit(**QUICK)
    p, share = results.predictions["propensity"].to_numpy(), (trial.w / trial.w.sum()).to_numpy()
    assert_allclose(p.sum(axis=1), 1)
    scores = np.empty((800, 4))
    for k, arm in enumerate("abcd"):
        g = results.predictions[f"outcome{k}"][0]
        scores[:, k] = g + (trial.arm == arm) * (trial.y - g) / p[:, k]
    gaps = scores[:, 1:] - scores[:, :1]
    terms = (gaps - share @ gaps) * share[:, None]
    assert_allclose(results.params, share @ gaps)
    assert_allclose(results.cov_params(), terms.T @ terms)
    assert_allclose(results.potential_outcomes().params, share @ scores)


def test_the_default_finds_the_truth_where_raw_means_do_not():
    data = four_arms(3000, np.random.default_rng(0))
    results = dml.ate(FORMULA, data).fit(n_rep=1, n_jobs=1, n_folds=3)
    assert_near(results, [0.5, 1, -0.5], within=0.2)
    means = data.groupby("arm").y.mean()
    assert abs(means["b"] - means["a"] - 0.5) > 0.3


def test_another_base_gives_the_same_potential_outcomes(trial):
    first = dml.ate(FORMULA, trial).fit(**QUICK)
    other = dml.ate("y ~ C(arm, Treatment('c')) | x1 + x2", trial).fit(**QUICK, folds=first.folds)
    one, two = (results.potential_outcomes().params for results in (first, other))
    assert list(two.index) == ["arm=c", "arm=a", "arm=b", "arm=d"]
    assert_allclose(two, one[two.index], rtol=1e-6)


def test_overlap_and_balance_by_arm_are_saved(trial, tmp_path):
    model = dml.ate(FORMULA, trial)
    results = model.fit(**QUICK)
    assert_same(model.fit(folds=results.folds, predictions=results.predictions), results, 1e-12)
    results.save(tmp_path / "r.dml")
    balance = load(tmp_path / "r.dml").balance()
    assert balance.before["arm=b", "x1"] > 0.25 > 2 * abs(balance.after["arm=b", "x1"])
    assert balance.attrs["rows"]["arm=d"] == (trial.arm == "d").sum()
    assert len(results.plot("overlap").axes[0].get_yticklabels()) == 4
    plt.close("all")
    with pytest.warns(OverlapWarning, match="propensity scores of 'arm=b' were below"):
        dml.ate(FORMULA, trial, trim=0.15).fit(**QUICK)
    check_model(model)


def test_mistakes_show_the_formula_or_name_the_arm(trial):
    for frame in (trial, trial.assign(arm=trial.arm.map(ord))):
        with pytest.raises(DataError, match=r"dml.ate\('y ~ C\(arm\) \|"):
            dml.ate("y ~ arm | x1", frame)
    with pytest.raises(FormulaError, match=r"dml.ate\('y ~ C\(arm\) \|"):
        dml.att(FORMULA, trial)
    with pytest.raises(FormulaError, match="compared with a base"):
        dml.ate("y ~ C(arm, Sum) | x1", trial)
    with pytest.raises(DataError, match="'arm=0' is 1 in 3 "):
        dml.ate(FORMULA, trial.assign(arm=trial.arm.mask(trial.index < 3, "0"))).fit(**NO_FIT)
