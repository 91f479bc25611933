"""Replicate weights, against fits that are run again under each one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import Survey
from dml_ustat.errors import DataWarning

from ..helpers import QUICK, assert_same
from .surveyed import REPLICATES, surveyed

FORMULA = "y ~ d | x1 + x2"
MODELS = {
    "plr": FORMULA,
    "ate": FORMULA,
    "att": FORMULA,
    "late": "y ~ [d ~ z] | x1 + x2",
    "gini": "y ~ x1 + x2",
    "atkinson": "y ~ x3 + x2",
    "auc": "d ~ z + x2",
}


@pytest.fixture
def data():
    return surveyed()


def published(method="sdr", **more):
    return Survey(weights="w", replicates=REPLICATES, method=method, **more)


def again(name, data, results, columns):
    """Return the estimates under other weights, with the same folds and predictions."""
    fixed = {"folds": results.folds, "predictions": results.predictions}
    models = (getattr(dml, name)(MODELS[name], data, weights=column) for column in columns)
    return np.array([model.fit(**fixed).params for model in models])


@pytest.mark.parametrize("name", MODELS)
def test_each_replicate_solves_the_moment_again(data, name):
    model = getattr(dml, name)(MODELS[name], data, survey=published())
    results = model.fit(**QUICK)
    errors = again(name, data, results, REPLICATES) - results.params.to_numpy()
    # The Atkinson index rescales its predictions, which a replicate holds fixed.
    rtol = 0.02 if name == "atkinson" else 1e-6
    assert_allclose(results.bse, np.sqrt(4 / 12 * (errors**2).sum(axis=0)), rtol=rtol)
    plain = getattr(dml, name)(MODELS[name], data, weights="w").fit(**QUICK)
    assert results.info["fits"] == plain.info["fits"] and results.df_resid == 11
    assert_allclose(results.params, plain.params)


@pytest.mark.filterwarnings("ignore:The replicates do not suit")  # one set serves for all
@pytest.mark.parametrize(
    ("method", "more", "scale"),
    [
        ("jk1", {}, 11 / 12),
        ("jkn", {"rscales": [0.5] * 12}, 0.5),
        ("brr", {}, 1 / 12),
        ("fay", {"rho": 0.5}, 4 / 12),
        ("bootstrap", {}, 1 / 11),
        ("bootstrap", {"scale": 0.3}, 0.3),
    ],
)
def test_each_method_has_its_scale_and_centres_on_the_mean(data, method, more, scale):
    results = dml.plr(FORMULA, data, survey=published(method, **more)).fit(**QUICK)
    assert_allclose(results.bse**2, scale * 12 * again("plr", data, results, REPLICATES).var())


def test_negative_replicates_are_accepted(data):
    data.loc[::40, REPLICATES[:3]] *= -1
    results = dml.plr(FORMULA, data, survey=published()).fit(**QUICK)
    u, v = (data[c] - results.predictions[k][0] for c, k in [("y", "outcome"), ("d", "treatment")])
    slopes = (u * v) @ data[REPLICATES] / ((v * v) @ data[REPLICATES])
    assert_allclose(results.bse**2, 4 * ((slopes - results.params["d"]) ** 2).mean())
    assert dml.qte(FORMULA, data, survey=published()).fit(**QUICK).bse.gt(0).all()


def test_factors_in_place_of_weights_draw_a_warning(data):
    with pytest.warns(DataWarning, match="multiply each by the weights"):
        dml.plr(FORMULA, data.assign(w=1000 * data.w), survey=published())


def test_the_own_jackknife_deletes_each_psu(data):
    design = Survey(weights="w", cluster="unit", strata="stratum", method="jackknife")
    results = dml.plr(FORMULA, data, survey=design).fit(**QUICK)
    u, v = (data[c] - results.predictions[k][0] for c, k in [("y", "outcome"), ("d", "treatment")])
    weights = [data.w * (data.unit != k) * (1 + (data.stratum == k // 2)) for k in range(16)]
    slopes = np.array([w @ (u * v) / (w @ v**2) for w in weights])
    assert_allclose(results.bse**2, ((slopes - results.params["d"]) ** 2).sum() / 2)


def test_a_jackknifed_quantile_uses_its_influence_values(data):
    fits = [
        dml.qte(FORMULA, data, survey=Survey(cluster="home", method=method)).fit(**QUICK)
        for method in (None, "jackknife")
    ]
    assert_same(*fits, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("qte", FORMULA),
        ("cvar", FORMULA),
        ("pliv", "y ~ [d ~ z + x3] | x1 + x2"),
        ("missing_ustat", "seen ~ x1 + x3"),
        ("sample_selection", "seen ~ x1 + x2 | propensity(s ~ x1 + x2 + x3)"),
        ("pairwise_difference", "seen ~ x1 + x2 | propensity(s ~ x1 + x2 + x3)"),
        ("generated_plr", "y ~ d | x1 + propensity(s ~ x1 + x3)"),
    ],
)
def test_random_half_samples_agree_with_the_plain_variance(data, name, formula):
    halves = np.random.default_rng(1).choice([0.5, 1.5], (len(data), 48)) * data[["w"]].to_numpy()
    design = Survey(weights="w", replicates=halves, method="fay", rho=0.5)
    plain, replicated = (
        getattr(dml, name)(formula, data, **options).fit(**QUICK)
        for options in ({"weights": "w"}, {"survey": design})
    )
    assert_allclose(replicated.bse, plain.bse, rtol=0.35)


def test_derived_results_keep_the_replicates_and_save_them(data, tmp_path):
    results = dml.ate(FORMULA, data, survey=published()).fit(**QUICK)
    iop = dml.gini("y ~ x1 + x2", data, survey=published()).fit(**QUICK)
    derived = results.group_effects("s"), results.potential_outcomes(), iop.partial_effects()
    for found in (results, iop, *derived):
        assert found.cov_type == "12 sdr replicates" and found.df_resid == 11
        found.save(tmp_path / "fit.dml")
        assert dml_ustat.load(tmp_path / "fit.dml").tidy().equals(found.tidy())
    gap = results.potential_outcomes().t_test([1, -1])
    assert_allclose(gap.sd, results.bse)


def test_the_dot_leaves_the_replicates_out(data):
    model = dml.plr("y ~ d | .", data[["y", "d", "x1", "w", *REPLICATES]], survey=published())
    assert model.sample.controls.shape[1] == 1
