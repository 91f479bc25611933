"""Effects projected on terms, against DoubleML, statsmodels and a known curve."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from benchmarks.designs import four_arms
from dml_ustat import PLR, load
from dml_ustat.errors import DataError, IdentificationWarning, OptionError

from ..helpers import QUICK, assert_same
from .test_sensitivity import FORMULA, peer_fit

SPLINE = "bs(x1, df=4)"


@pytest.mark.parametrize(("function", "score"), [(dml.plr, "PLR"), (dml.ate, "ATE")])
def test_the_projection_equals_doublemls(data, function, score):
    peer, given = peer_fit(data, score)
    known = peer.cate(patsy.dmatrix(SPLINE, data, return_type="dataframe"))
    curve = function(FORMULA, data).fit(**given).conditional_effects(SPLINE)
    assert_allclose([curve.params, curve.bse], [known.coef, known.se], rtol=1e-8)


def test_weights_clusters_and_bands_against_statsmodels(data):
    results = dml.plr(FORMULA, data, weights="w", cluster="home").fit(**QUICK)
    fits = results.predictions
    y, v = data.y - fits["outcome"][0], data.d - fits["treatment"][0]
    groups = {"groups": data.home, "use_correction": False}
    peer = sm.WLS(y, np.c_[v, v * data.x1], data.w).fit(cov_type="cluster", cov_kwds=groups)
    grid = pd.DataFrame({"x1": np.linspace(-2, 2, 9)}, list("abcdefghi"))
    line, basis = results.conditional_effects("x1"), np.c_[np.ones(9), grid.x1]
    found, count = line.predict(grid), data.home.nunique()
    assert_allclose(found.estimate, basis @ peer.params)
    assert_allclose(found.se, peer.t_test(basis).sd * np.sqrt(count / (count - 1)))
    band = line.predict(pd.DataFrame({"x1": np.tan(np.linspace(-1.56, 1.56, 200))}), True)
    scheffe = np.sqrt(2 * 3.07)  # F(2, 126) at 5%: exact for the whole of a line
    assert_allclose((band.upper - band.estimate) / band.se, scheffe, rtol=0.01)
    assert found.index.equals(grid.index) and len(line.predict()) == len(data)


def test_the_curve_does_not_depend_on_how_the_terms_are_written(data):
    results = dml.ate(FORMULA, data).fit("linear", n_jobs=1)
    one, other = (
        results.conditional_effects(f"x1 + I((x1 + {origin})**2)").predict(data[:20])
        for origin in (0, 50)
    )
    assert_allclose(one, other, rtol=1e-5)


def test_groups_are_a_case_of_it_also_for_a_nonlinear_moment(data):
    class Logged(PLR):
        def moment(self, params, sample, fitted):
            return super().moment(np.exp(params), sample, fitted)

    results = dml.plr(FORMULA, data).fit(**QUICK)
    groups, points = results.group_effects("z"), pd.DataFrame({"z": [0, 1]})
    found = results.conditional_effects("C(z)").predict(points)
    assert_allclose([found.estimate, found.se], [groups.params, groups.bse])
    logged = Logged.from_formula(FORMULA, data).fit(**QUICK).group_effects("z")
    assert_allclose(np.exp(logged.params), groups.params, rtol=1e-6)


def test_each_arm_has_its_line_and_saved_results_draw_it(tmp_path):
    data = four_arms(6000, np.random.default_rng(0)).assign(
        g=lambda d: np.where(d.x1 > 0, "p", "n")
    )
    results = dml.ate("y ~ C(arm) | x1 + x2 + g", data).fit("additive", n_rep=1, n_jobs=1)
    lines = results.conditional_effects("x2")
    assert_allclose(lines.params, [0.5, 1, -0.5, 0, 0.5, 0], atol=0.14)
    at_one = lines.predict(pd.DataFrame({"x2": [1]}), param="C(arm)[T.c]")
    assert abs(at_one.estimate[0] - 1.5) < 0.2
    lines.save(tmp_path / "r.dml")
    assert_same(loaded := load(tmp_path / "r.dml"), lines)
    assert loaded.plot().axes[0].get_xlabel() == "x2"
    ticks = results.conditional_effects("g").plot().axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["g = n", "g = p"]
    plt.close("all")
    with pytest.raises(OptionError, match="right after conditional_effects"):
        loaded.predict(data)


def test_mistakes_are_named(data):
    results = dml.plr(FORMULA, data).fit(**QUICK)
    with pytest.warns(IdentificationWarning, match="'x3' is not among the controls"):
        results.conditional_effects("x1 + x3")
    with pytest.raises(DataError, match=r"'x1', 'I\(2 \* x1\)' are constant or collinear"):
        results.conditional_effects("x1 + x2 + I(2 * x1)")
    with pytest.raises(DataError, match="'seen' is missing"):
        results.conditional_effects("seen")
    with pytest.raises(DataError, match="lacks the columns 'x1'"):
        results.conditional_effects("x1").predict(data[["x2"]])
