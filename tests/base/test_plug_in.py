"""The plug-in estimates and their naive standard errors, against other ways to get them."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from benchmarks.designs import excluded_selection
from dml_ustat import load

from ..helpers import QUICK

SELECTED = "y ~ x1 + x2 | propensity(s ~ x1 + x2 + z)"


@pytest.mark.parametrize("function", [dml.gini, dml.generalized_entropy, dml.atkinson])
def test_an_index_treats_the_fitted_values_as_incomes(function, data, tmp_path):
    design = {"weights": "w", "cluster": "home"}
    function("y ~ x1 + x2", data, **design).fit(**QUICK).save(tmp_path / "r.dml")
    results = load(tmp_path / "r.dml")
    fitted = sm.WLS(data.y, sm.add_constant(data[["x1", "x2"]]), data.w).fit().fittedvalues
    as_incomes = function("y ~ x1", data.assign(y=fitted), **design).fit(**QUICK)
    assert_allclose(results.plugin["iop"], as_incomes.params["total"])
    assert_allclose(results.plugin_bse["iop"], as_incomes.bse["total"])
    assert_allclose(results.plugin_bse["total"], results.bse["total"])
    assert results.plugin_bse["iop"] < results.bse["iop"] / 2


def test_ahn_and_powell_by_a_matrix_of_pairs():
    data = excluded_selection(500, np.random.default_rng(0))
    results = dml.pairwise_difference(SELECTED, data, bandwidth=0.2).fit(**QUICK)
    p = sm.Logit(data.s, sm.add_constant(data[["x1", "x2", "z"]])).fit(disp=0).predict()
    x, y, s = data[["x1", "x2"]].to_numpy(), data.y.fillna(0).to_numpy(), data.s.to_numpy()
    u, dx, dy = (p[:, None] - p) / 0.2, x[:, None] - x, y[:, None] - y
    weights = (abs(u) < 1) * (1 - u**2) ** 2 * (1 - 3 * u**2) * np.outer(s, s)
    inverse = np.linalg.inv(np.einsum("ij,ija,ijb->ab", weights, dx, dx))
    slopes = inverse @ np.einsum("ij,ija,ij->a", weights, dx, dy)
    rows = 2 * np.einsum("ij,ija->ia", weights * (dy - dx @ slopes), dx) @ inverse
    assert_allclose(results.plugin, slopes, rtol=1e-4)
    assert_allclose(results.plugin_bse, np.linalg.norm(rows, axis=0), rtol=1e-4)


def test_robinson_has_the_spread_of_its_estimate_when_the_first_step_hardly_matters():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        data = excluded_selection(400, rng)
        data["y"] = (data.x1 + data.x2 + 6 * rng.normal(size=400)).where(data.s == 1)
        results = dml.sample_selection(SELECTED, data).fit(**QUICK, n_folds=3)
        found.append([results.plugin, results.plugin_bse])
    estimates, errors = np.moveaxis(found, 1, 0)
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.25)


def test_generated_models_have_one_and_models_without_a_plug_in_none(data):
    results = dml.generated_plr("y ~ d | propensity(d ~ x1 + z) + x2", data).fit(**QUICK)
    assert_allclose(results.plugin_bse, results.plain_dml().bse)  # its moment is orthogonal
    assert dml.plr("y ~ d | x1", data).fit(**QUICK).plugin_bse is None
