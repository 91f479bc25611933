import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import ndtri
from scipy.stats import norm

import dml_ustat.formula.api as dml
from benchmarks.designs import excluded_selection
from dml_ustat import PairwiseDifference, datasets
from dml_ustat.errors import DataError, IdentificationWarning, OptionError

from ..helpers import QUICK, Spy, assert_near, assert_same, people

FORMULA = "y ~ x1 + x2 | propensity(s ~ x1 + x2 + z)"
both = pytest.mark.parametrize("function", [dml.sample_selection, dml.pairwise_difference])


@pytest.fixture
def data():
    return excluded_selection(500, np.random.default_rng(0))


@both
def test_known_truth_where_least_squares_is_biased(function):
    data = excluded_selection(8000, np.random.default_rng(1))
    model = function(FORMULA, data)
    results = model.fit(n_rep=1, n_folds=4, n_jobs=1)
    assert_near(results, [1, 1], within=0.09)
    assert smf.ols("y ~ x1 + x2", data).fit().params["x1"] - 1 > 6 * results.bse["x1"]
    curve = results.selection_curve().query("0.2 < propensity < 0.9")
    assert_allclose(
        curve.selection, -0.8 * norm.pdf(ndtri(curve.propensity)) / curve.propensity, atol=0.12
    )
    truth = norm.cdf(0.2 + 0.7 * data.x1 - 0.4 * data.x2 + data.z + 0.3 * data.x1 * data.z)
    assert model.check_orthogonality(predictions={"propensity": truth}).orthogonal.all()


@both
def test_origins_and_unselected_outcomes_do_not_matter(function, data):
    expected = function(FORMULA, data).fit(**QUICK)
    moved = function(FORMULA, data.assign(y=data.y + 1000, x1=data.x1 + 50)).fit(**QUICK)
    assert_same(moved, expected, 1e-6)
    wages = data.assign(wage=np.exp(data.y).fillna(0))
    logged = function(FORMULA.replace("y ~ x1", "np.log(wage) ~ x1", 1), wages).fit(**QUICK)
    assert_same(logged, expected, 1e-9)
    assert logged.nobs == 500 and f"Selected observations: {int(data.s.sum())}" in " ".join(
        str(logged).split()
    )
    if expected.plugin is not None:
        assert_allclose(moved.plugin, expected.plugin, rtol=1e-6)


@pytest.mark.parametrize("pairs", ["within", "all"])
@pytest.mark.parametrize("bandwidth", [None, 0.05])
@pytest.mark.parametrize("left", ["x1 + x2", "x1 + [x2 ~ v]"])
def test_sorted_sums_equal_the_pairs_one_by_one(data, pairs, bandwidth, left):
    class Naive(PairwiseDifference):
        def pair_moment(self, params, i, j):
            (p, q), h = (i.fitted["propensity"], j.fitted["propensity"]), i.fitted["bandwidth"]
            u, z = (
                (p - q) / h,
                (i.instrument - j.instrument if "v" in left else i.treatment - j.treatment),
            )
            d, e = ~np.isnan(i.outcome), ~np.isnan(j.outcome)
            kernel = 105 / 64 * (1 - 5 * u**2 + 7 * u**4 - 3 * u**6) * (np.abs(u) < 1)
            slope = 105 / 64 * (-10 * u + 28 * u**3 - 18 * u**5) * (np.abs(u) < 1)
            error = np.nan_to_num(i.outcome - j.outcome) - (i.treatment - j.treatment) @ params
            alpha = (i.fitted["term"] - j.fitted["term"]) * slope / h**2 * p * q
            return z * (error * kernel / h * d * e + alpha * ((d - p) - (e - q)))[:, None]

    class Unsorted(PairwiseDifference):
        def pair_moment(self, params, i, j):
            return super().pair_moment(params, i, j)

    extra = people(500)
    data = data.assign(w=extra.w, home=extra.home, v=data.x2 + extra.x1)
    options = {"weights": "w", "cluster": "home", "pairs": pairs, "bandwidth": bandwidth}
    formula = f"y ~ {left} | propensity(s ~ x1 + x2 + z)"
    fast, *slow = (
        m.from_formula(formula, data, **options).fit(n_folds=3, **QUICK)
        for m in (PairwiseDifference, Naive, Unsorted)
    )
    for other in slow:
        assert_same(fast, other, 1e-8)
        assert_allclose(fast.influence, other.influence, atol=1e-6)


def test_cross_fitting_is_nested(data):
    Spy.log.clear()
    dml.sample_selection(FORMULA, data).fit(Spy(), folds=data.index % 5, n_jobs=1)
    assert sorted(len(f["trained"]) // 100 for f in Spy.log) == [3] * 10 + [4] * 5 + [5]


def test_a_gap_in_a_selected_row_follows_missing(data):
    data.loc[data.index[data.s == 1][:3], "y"] = np.nan
    assert dml.sample_selection(FORMULA, data).fit(**QUICK).info["dropped"] == {"missing y": 3}
    with pytest.raises(DataError, match="'y' in 3 rows"):
        dml.sample_selection(FORMULA, data, missing="raise")


@both
@pytest.mark.parametrize("value", [0, 1])
def test_everyone_or_no_one_selected(function, data, value):
    with pytest.raises(DataError, match="'s' has only one class"):
        function(FORMULA, data.assign(s=value, y=data.x1))


def test_no_exclusion_needs_more_than_one_index():
    data = datasets.simulate("selection", 2000)
    results = dml.sample_selection(data.attrs["formula"], data).fit(n_rep=1, n_jobs=1)
    assert_near(results, np.ones(10), within=[0.16, 0.7] + [0.34] * 8)
    probit = people(2000).eval("s = x1 + x2 > x3").eval("y = x1 + x2 + x3")
    with pytest.warns(IdentificationWarning, match="single linear index"):
        dml.sample_selection("y ~ x1 + x2 | propensity(s ~ x1 + x2)", probit).fit(n_rep=1, n_jobs=1)


@both
def test_mroz_return_to_schooling_is_near_heckmans(function):
    """Wooldridge (Introductory Econometrics, example 17.5) finds 0.109 (0.016)."""
    selection = "inlf ~ educ + exper + age + kidslt6 + kidsge6 + nwifeinc"
    formula = f"np.log(wage) ~ educ + exper + expersq | propensity({selection})"
    results = function(formula, datasets.load("mroz")).fit(n_rep=1, n_jobs=1)
    assert results.nobs == 753 and abs(results.params["educ"] - 0.109) < 0.025


def test_a_bandwidth_that_matches_no_pairs(data):
    with pytest.raises(OptionError, match="pairs of selected observations"):
        dml.pairwise_difference(FORMULA, data, bandwidth=1e-6).fit(**QUICK)


@both
@pytest.mark.parametrize("learner", ["linear", "additive"])
def test_an_excluded_variable_must_move_selection(function, learner):
    data = people(1500).eval("s = x1 + x2 > x3").eval("y = x1 + x2 + x3")
    model = function("y ~ x1 + x2 | propensity(s ~ x1 + x2 + w + C(I(home % 7)))", data)
    with pytest.warns(IdentificationWarning, match="excluded variables barely move it"):
        model.fit(learner, n_rep=1, n_folds=3, n_jobs=1)
